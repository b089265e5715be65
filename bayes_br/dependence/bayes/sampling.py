"""Drawing the calibrated posterior, by NUTS or by the Laplace method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.dependence.bayes.builder import build, checked_priors
from bayes_br.dependence.bayes.calibrated import Calibration
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.bayes.laplace import sample_laplace
from bayes_br.dependence.bayes.log_densities import log_likelihood_group, log_prior_group
from bayes_br.dependence.bayes.posterior import Posterior, Run
from bayes_br.dependence.bayes.priors import SMOOTH
from bayes_br.dependence.bayes.variables import draws_from, vectors_from, with_named_parameters
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import DataError, Remedy, check_choice, check_count, listing, warn_each
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.priors import Priors
from bayes_br.inference.sampling.compat import idata_from, low_rank_adaptation
from bayes_br.inference.sampling.diagnostics import Diagnostics, diagnose
from bayes_br.inference.sampling.expansion import MAX_ERROR, Expansion, exact_values, expand
from bayes_br.inference.sampling.keywords import check_keywords
from bayes_br.inference.sampling.nuts import run_nuts
from bayes_br.kernels.compile import Array
from bayes_br.parallel import Workers

_DEFAULT_DRAWS = {"nuts": 1000, "laplace": 2000}
_FEWEST_DRAWS = {"nuts": 4, "laplace": 100}
# A calibrated posterior is close to normal, so NUTS can take long steps after little tuning.
_QUICK_NUTS = {"tune": 250, "target_accept": 0.7}
_CAUTIOUS_NUTS = {"tune": 800, "target_accept": 0.95}
_SHORTEST_STEPS = _CAUTIOUS_NUTS | {"target_accept": 0.99}
_STEERING = frozenset({"target_accept", "nuts", "nuts_sampler_kwargs", "step"})

_Drawn = tuple[dict[str, xr.Dataset], Diagnostics]


class Request:
    """How a posterior is to be drawn. It is checked when it is made, before any long work."""

    def __init__(
        self, draws: int | None, method: str, exact: bool, seed: int, workers: Workers, others: Any
    ) -> None:
        check_choice("method", method, _DEFAULT_DRAWS)
        check_choice("exact", exact, (True, False))
        self.method, self.exact, self.seed, self.workers = method, exact, seed, workers
        self.draws = _DEFAULT_DRAWS[method] if draws is None else draws
        self.keywords = {name: value for name, value in others.items() if value is not None}
        check_count("draws", self.draws, _FEWEST_DRAWS[method])
        if refused := sorted({"var_names", "return_inferencedata", "model"} & set(self.keywords)):
            raise DataError(f"sample does not take {listing(refused)}. Use pm.sample on to_pymc().")
        if method == "laplace" and (unused := listing(self.keywords)):
            raise DataError(
                Remedy("method", method), f" does not take {unused}, which is for NUTS."
            )
        check_keywords(self.keywords)


def sample_posterior(
    model: DependenceModel, request: Request, calibration: Any, priors: Any, joint: bool
) -> Posterior:
    """The work of `Model.sample`."""
    spec, method, seed = spec_of(model), request.method, request.seed
    in_force = checked_priors(spec, priors, joint)
    if method == "laplace" and SMOOTH in in_force.values():
        raise DataError(
            "A learned roughness is far from normal. Use ", Remedy("method", "nuts"), " with it."
        )
    calibrated = calibrate(spec, calibration, joint, seed, request.workers)
    groups, diagnostics = _Job(calibrated, in_force, request).run()
    groups["log_prior"] = log_prior_group(groups["posterior"], in_force)
    warn_each(diagnostics.problems)
    sampler = "NUTS" if method == "nuts" else "Laplace with importance sampling"
    return Posterior(
        model,
        idata_from(groups),
        step_one=calibrated.two_step.step_one,
        priors=in_force,
        diagnostics=diagnostics,
        run=Run(sampler, calibrated.description, seed, calibrated.two_step.branch),
        warnings=calibrated.warnings + diagnostics.problems,
        years=calibrated.two_step.free.in_psi(calibrated.years),
    )


@dataclass(frozen=True)
class _Job:
    """One posterior to draw."""

    calibration: Calibration
    priors: Priors
    request: Request

    def run(self) -> _Drawn:
        """With the expansion if it holds at the draws that it gives, and otherwise without."""
        request, likelihood = self.request, self.calibration.likelihood
        draw = self._laplace if request.method == "laplace" else self._nuts
        budget = request.draws / 2 if request.method == "laplace" else np.inf
        if not request.exact and (expansion := expand(likelihood, request.workers, budget)):
            groups, diagnostics = draw(expansion)
            points = likelihood.to_normal(self._vectors(groups))
            if (error := expansion.error_at(points, request.workers)) <= MAX_ERROR:
                return groups, replace(diagnostics, expansion_error=error)
        return draw(None)

    def _vectors(self, groups: Mapping[str, xr.Dataset]) -> Array:
        return np.concatenate(vectors_from(groups["posterior"], self.calibration.variables))

    def _values(self, expansion: Expansion | None, title: str, points: Array) -> Array:
        exact = partial(exact_values, self.calibration.likelihood)
        points = self.calibration.likelihood.to_normal(points)
        return (expansion.values if expansion else exact)(points, self.request.workers, title)

    def _laplace(self, expansion: Expansion | None) -> _Drawn:
        found, request = self.calibration, self.request
        log_likelihood = partial(self._values, expansion, "Laplace")
        vectors, values, diagnostics = sample_laplace(
            found, log_likelihood, self.priors, request.draws, request.seed
        )
        named = found.spec.parameters, found.variables, found.two_step.branch
        draws = draws_from(vectors[None], *named)
        return {
            "posterior": draws,
            "log_likelihood": log_likelihood_group(draws, values),
        }, diagnostics

    def _nuts(self, expansion: Expansion | None) -> _Drawn:
        groups, diagnostics = self._tuned_chains(expansion)
        values = self._values(expansion, "", self._vectors(groups))
        groups["log_likelihood"] = log_likelihood_group(groups["posterior"], values)
        return groups, diagnostics

    def _tuned_chains(self, expansion: Expansion | None) -> _Drawn:
        """NUTS with the settings that suit this model, unless the keywords say otherwise."""
        # Near a bound the posterior is lopsided, and long steps diverge.
        if SMOOTH not in self.priors.values() and not self.calibration.likelihood.nears_a_bound:
            groups, diagnostics = self._chains(expansion, _QUICK_NUTS)
            if not diagnostics.divergences or self.request.keywords.keys() & {*_STEERING, "tune"}:
                return groups, diagnostics
        groups, diagnostics = self._chains(expansion, _CAUTIOUS_NUTS)
        if not diagnostics.divergences or self.request.keywords.keys() & _STEERING:
            return groups, diagnostics
        return self._chains(expansion, _SHORTEST_STEPS)

    def _chains(self, expansion: Expansion | None, tuning: Mapping[str, Any]) -> _Drawn:
        found, request = self.calibration, self.request
        defaults = {"draws": request.draws, "progressbar": request.workers.progressbar, **tuning}
        likelihood = found.likelihood.in_psi(expansion or found.likelihood)
        groups = run_nuts(
            build(found.spec, self.priors, found.variables, likelihood)[0],
            request.seed,
            nutpie_settings=low_rank_adaptation(),
            guide=found.likelihood.as_normal(),
            **defaults | request.keywords,
        )
        groups["posterior"] = with_named_parameters(
            groups["posterior"], found.spec.parameters, found.variables, found.two_step.branch
        )
        return groups, diagnose(groups)
