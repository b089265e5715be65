"""Drawing the calibrated posterior, by NUTS or by the Laplace method."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.dependence.bayes.builder import build, checked_priors
from bayes_br.dependence.bayes.calibrated import Calibration
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.bayes.laplace import sample_laplace
from bayes_br.dependence.bayes.posterior import Posterior, Run
from bayes_br.dependence.bayes.priors import SMOOTH, Variable, sampler_variables
from bayes_br.dependence.bayes.variables import draws_from, vectors_from, with_named_parameters
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import DataError, Remedy, check_choice, check_count, listing, warn
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.priors import Priors
from bayes_br.inference.sampling.compat import idata_from, low_rank_adaptation
from bayes_br.inference.sampling.diagnostics import Diagnostics, diagnose
from bayes_br.inference.sampling.expansion import MAX_ERROR, Expansion, expand
from bayes_br.inference.sampling.keywords import check_keywords
from bayes_br.inference.sampling.nuts import run_nuts

_DEFAULT_DRAWS = {"nuts": 1000, "laplace": 2000}
_FEWEST_DRAWS = {"nuts": 4, "laplace": 100}
# A calibrated posterior is close to normal, so NUTS can take long steps after little tuning.
_QUICK_NUTS = {"tune": 250, "target_accept": 0.7}
_CAUTIOUS_NUTS = {"tune": 800, "target_accept": 0.95}
_SHORTEST_STEPS = _CAUTIOUS_NUTS | {"target_accept": 0.99}
_STEERING = frozenset({"target_accept", "nuts", "nuts_sampler_kwargs", "step"})

_Drawn = tuple[dict[str, xr.Dataset], Diagnostics]


def sample_posterior(
    model: DependenceModel,
    draws: int | None,
    *,
    calibration: Any,
    priors: Mapping[str, Any] | None,
    joint: bool,
    method: str,
    seed: int,
    executor: Executor | None,
    progressbar: bool,
    keywords: Mapping[str, Any],
    exact: bool = False,
) -> Posterior:
    """The work of `Model.sample`."""
    spec = spec_of(model)
    check_choice("method", method, _DEFAULT_DRAWS)
    check_choice("exact", exact, (True, False))
    in_force = checked_priors(spec, priors, joint)
    draws = _DEFAULT_DRAWS[method] if draws is None else draws
    keywords = {name: value for name, value in keywords.items() if value is not None}
    _check_request(method, draws, in_force, keywords)

    calibrated = calibrate(
        spec, calibration, joint=joint, seed=seed, executor=executor, progressbar=progressbar
    )
    job = _Job(calibrated, in_force, draws, seed, executor, progressbar, keywords)
    groups, diagnostics = job.run(method, exact)
    for message in diagnostics.problems:
        warn(message)
    sampler = "NUTS" if method == "nuts" else "Laplace with importance sampling"
    return Posterior(
        model,
        idata_from(groups),
        step_one=calibrated.two_step.step_one,
        priors=in_force,
        diagnostics=diagnostics,
        run=Run(sampler, calibrated.description, seed, calibrated.two_step.branch),
        warnings=calibrated.warnings + diagnostics.problems,
        years=calibrated.years,
    )


def _check_request(method: str, draws: int, priors: Priors, keywords: Mapping[str, Any]) -> None:
    check_count("draws", draws, _FEWEST_DRAWS[method])
    if method == "laplace" and SMOOTH in priors.values():
        raise DataError(
            "A learned roughness is far from normal. Use ", Remedy("method", "nuts"), " with it."
        )
    if refused := sorted({"var_names", "return_inferencedata", "model"} & set(keywords)):
        raise DataError(f"sample does not take {listing(refused)}. Use pm.sample on to_pymc().")
    if method == "laplace" and keywords:
        raise DataError(
            Remedy("method", "laplace"), f" does not take {listing(keywords)}, which is for NUTS."
        )
    check_keywords(keywords)


@dataclass(frozen=True)
class _Job:
    """One posterior to draw."""

    calibration: Calibration
    priors: Priors
    draws: int
    seed: int
    executor: Executor | None
    progressbar: bool
    keywords: Mapping[str, Any]

    def run(self, method: str, exact: bool) -> _Drawn:
        """With the expansion if it holds at the draws that it gives, and otherwise without."""
        draw = self._laplace if method == "laplace" else self._nuts
        budget = self.draws / 2 if method == "laplace" else np.inf
        expansion = None if exact else expand(self.calibration.likelihood, self.executor, budget)
        if expansion is not None:
            groups, diagnostics = draw(expansion)
            vectors = np.concatenate(vectors_from(groups["posterior"], self._variables))
            if (error := expansion.error_at(vectors, self.executor)) <= MAX_ERROR:
                return groups, replace(diagnostics, expansion_error=error)
        return draw(None)

    @property
    def _variables(self) -> list[Variable]:
        found = self.calibration
        return sampler_variables(found.spec.parameters, found.n_margin_coefficients)

    def _laplace(self, expansion: Expansion | None) -> _Drawn:
        found, variables = self.calibration, self._variables
        vectors, diagnostics = sample_laplace(
            *(found.likelihood, expansion, variables, self.priors, self.draws, self.seed),
            executor=self.executor,
            progressbar=self.progressbar,
        )
        posterior = draws_from(
            vectors[None], found.spec.parameters, variables, found.two_step.branch
        )
        return {"posterior": posterior}, diagnostics

    def _nuts(self, expansion: Expansion | None) -> _Drawn:
        """NUTS with the settings that suit this model, unless the keywords say otherwise."""
        if SMOOTH not in self.priors.values():
            groups, diagnostics = self._chains(expansion, _QUICK_NUTS)
            # Near a bound the posterior is lopsided, and long steps diverge.
            if not diagnostics.divergences or self.keywords.keys() & {*_STEERING, "tune"}:
                return groups, diagnostics
        groups, diagnostics = self._chains(expansion, _CAUTIOUS_NUTS)
        if not diagnostics.divergences or self.keywords.keys() & _STEERING:
            return groups, diagnostics
        return self._chains(expansion, _SHORTEST_STEPS)

    def _chains(self, expansion: Expansion | None, tuning: Mapping[str, Any]) -> _Drawn:
        found = self.calibration
        defaults = {"draws": self.draws, "progressbar": self.progressbar, **tuning}
        likelihood = expansion or found.likelihood
        groups = run_nuts(
            build(found.spec, self.priors, found.n_margin_coefficients, likelihood)[0],
            self.seed,
            nutpie_settings=low_rank_adaptation(),
            guide=found.likelihood.as_normal(),
            **defaults | dict(self.keywords),
        )
        groups["posterior"] = with_named_parameters(
            groups["posterior"], found.spec.parameters, self._variables, found.two_step.branch
        )
        return groups, diagnose(groups)
