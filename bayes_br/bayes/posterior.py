"""The calibrated posterior of the dependence."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.bayes.builder import build_for_nuts, checked_priors
from bayes_br.bayes.calibration import calibrate
from bayes_br.bayes.compat import InferenceData, groups_of, idata_from, low_rank_adaptation
from bayes_br.bayes.laplace import sample_laplace
from bayes_br.bayes.marginal_posterior import MarginalPosterior
from bayes_br.bayes.predictive import fields_for_draws, observed_group, predictive_group
from bayes_br.bayes.sampling import Diagnostics, diagnose, run_nuts
from bayes_br.bayes.variables import draws_from, vectors_from, with_reported
from bayes_br.errors import DataError, check_choice, check_count, listing, warn
from bayes_br.frequentist.bootstrap import Bootstrap
from bayes_br.frequentist.step_one import StepOne, fit_step_one
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, child_seeds, resolve_seed
from bayes_br.results.base import Estimates, Quantity, Result
from bayes_br.results.display import Card
from bayes_br.results.storage import Saved, library_versions
from bayes_br.spec.default_priors import MARGIN_COEFFICIENTS, SMOOTH, sampler_variables
from bayes_br.spec.dependence import DependenceSpec
from bayes_br.spec.priors import Priors

_IDATA = "idata_"
_DRAWS_FOR_SIMULATED = 200
# A calibrated posterior is close to normal, so NUTS can take long steps after little tuning.
_QUICK_NUTS = {"tune": 250, "target_accept": 0.7}
_CAUTIOUS_NUTS = {"tune": 800, "target_accept": 0.95}


@dataclass(frozen=True)
class Run:
    """How a posterior was drawn."""

    sampler: str
    calibration: str
    random_seed: int
    branch: float


class Posterior(Result):
    """Draws from the calibrated posterior, from `Model.sample`.

    Estimates are posterior medians, and intervals have equal tails.

    Attributes
    ----------
    idata
        What the installed PyMC returns, for ArviZ. It has no `log_likelihood` group, since
        `az.loo` means nothing for a pairwise likelihood; use `compare`.
    diagnostics
        The worst `r_hat` and bulk `ess` and the `divergences`, or `k_hat` for "laplace".
    priors
        The priors in force.
    random_seed : int
        Reproduces the draws.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> model = br.Model(fields, br.BrownResnick())
    >>> post = model.sample(method="laplace", random_seed=1, progressbar=False)
    >>> post.converged, post.summary().index.tolist()
    (True, ['range', 'smoothness'])
    """

    method = "posterior"

    def __init__(
        self,
        model: DependenceSpec,
        step_one: StepOne,
        idata: InferenceData,
        priors: Priors,
        diagnostics: Diagnostics,
        run: Run,
        warnings: tuple[str, ...],
    ) -> None:
        self.model, self.idata, self.priors, self.diagnostics = model, idata, priors, diagnostics
        self.warnings, self.versions = warnings, library_versions()
        self.random_seed = run.random_seed
        self._step_one, self._run, self._branch = step_one, run, run.branch
        draws = groups_of(idata)["posterior"]
        variables = sampler_variables(model.parameters, draws.sizes.get("margin_basis", 0))
        self._chains = vectors_from(draws, variables)
        self._vectors = self._chains.reshape(-1, self._chains.shape[2])
        self._psi = self._vectors[:, : model.parameters.size]

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, bulk ESS at least 400, no divergences, and k-hat at most 0.7."""
        return self.diagnostics.converged

    @cached_property
    def margins(self) -> Any:
        """The margins' posterior for `joint=True`; otherwise their fit, if they have one."""
        if MARGIN_COEFFICIENTS not in self.priors or self.model.marginal is None:
            return self._step_one.fit
        draws = self._chains[..., self.model.parameters.size :]
        margins = MarginalPosterior.from_draws(self.model.marginal, draws)
        margins.diagnostics = self.diagnostics
        return margins

    def sample_posterior_predictive(
        self, draws: int = 100, *, random_seed: RandomSeed = None
    ) -> InferenceData:
        """A copy of `idata` with a whole record of fields for each of some draws.

        They are `maxima` in the group `posterior_predictive`, with the data's gaps, for ArviZ and
        `predictive_check`.
        """
        check_count("draws", draws)
        rng = np.random.default_rng(child_seeds(resolve_seed(random_seed), 1, "predictive")[0])
        predictive = predictive_group(self.model, self._simulate(None, draws, rng))
        added = {"posterior_predictive": predictive, "observed_data": observed_group(self.model)}
        return idata_from(groups_of(self.idata) | added)

    def _estimate(self, quantity: Quantity, prob: float) -> Estimates:
        step = max(1, len(self._psi) // _DRAWS_FOR_SIMULATED) if quantity.simulated else 1
        values = quantity.back(quantity.of(self._psi[::step]))
        lower, median, upper = np.quantile(values, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
        return Estimates(median, values.std(axis=0, ddof=1), lower, upper)

    def _centre(self) -> Array:
        return np.median(self._psi, axis=0)

    def _margin_variables(self) -> tuple[str, ...]:
        return self._step_one.variables

    def _simulate(self, table: pd.DataFrame | None, size: int, rng: np.random.Generator) -> Array:
        vectors = rng.choice(self._vectors, size, replace=size > len(self._vectors))
        return fields_for_draws(self.model, self._step_one, vectors, table, rng)

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings = {
            "run": asdict(self._run),
            "priors": self.priors.to_dict(),
            "diagnostics": asdict(self.diagnostics),
        }
        groups = {_IDATA + name: group for name, group in groups_of(self.idata).items()}
        return "posterior", settings, groups | self._step_one.to_groups()

    def _card(self) -> Card:
        chains, draws = self._chains.shape[:2]
        facts = {
            "calibration": self._run.calibration,
            "draws": f"{chains} x {draws} by {self._run.sampler}, seed {self.random_seed}",
            "diagnostics": str(self.diagnostics),
        }
        return self._describe("Posterior", facts)


def restore_posterior(model: DependenceSpec, saved: Saved) -> Posterior:
    groups = {n.removeprefix(_IDATA): g for n, g in saved.groups.items() if n.startswith(_IDATA)}
    return Posterior(
        model,
        fit_step_one(model, saved.groups),
        idata_from(groups),
        Priors.from_dict(saved.settings["priors"]),
        Diagnostics(**saved.settings["diagnostics"]),
        Run(**saved.settings["run"]),
        tuple(saved.settings["warnings"]),
    )


def sample_posterior(
    model: DependenceSpec,
    draws: int | None,
    how: str | Bootstrap,
    overrides: Mapping[str, Any] | None,
    joint: bool,
    method: str,
    keywords: Mapping[str, Any],
    random_seed: RandomSeed,
    **run: Any,
) -> Posterior:
    """The work of `Model.sample`."""
    check_choice("method", method, ("nuts", "laplace"))
    priors, seed = checked_priors(model, overrides, joint), resolve_seed(random_seed)
    is_smoothed = SMOOTH in priors.values()
    draws = {"nuts": 1000, "laplace": 2000}[method] if draws is None else draws
    check_count("draws", draws, {"nuts": 4, "laplace": 100}[method])
    if method == "laplace" and is_smoothed:
        raise DataError("A learned roughness is far from normal. Use method='nuts' with it.")
    if refused := sorted({"var_names", "return_inferencedata", "model"} & set(keywords)):
        raise DataError(f"sample does not take {listing(refused)}. Use pm.sample on to_pymc().")
    if method == "laplace" and keywords:
        raise DataError(f"method='laplace' does not take {listing(keywords)}, which is for NUTS.")

    calibration = calibrate(model, how, joint, seed, run)
    variables = sampler_variables(model.parameters, calibration.n_margin_coefficients)
    if method == "laplace":
        vectors, diagnostics = sample_laplace(
            calibration.likelihood, variables, priors, draws, seed, **run
        )
        posterior = draws_from(vectors[None], model.parameters, variables, calibration.branch)
        idata = idata_from({"posterior": posterior})
    else:
        defaults = _CAUTIOUS_NUTS if is_smoothed else _QUICK_NUTS
        settings = low_rank_adaptation()
        if joint and keywords.get("nuts_sampler", "nutpie") == "nutpie":
            # Its gradient is many short kernels, between which threads would fight for the GIL.
            defaults = {**defaults, "cores": 1}
            # Far from the peak, the first trees would grow to a thousand steps and gain nothing.
            settings |= {} if is_smoothed else {"maxdepth": 5}
        idata = run_nuts(
            build_for_nuts(calibration, priors),
            seed,
            nutpie_settings=settings,
            **{"draws": draws, "progressbar": run["progressbar"], **defaults, **keywords},
        )
        groups = groups_of(idata)
        groups["posterior"] = with_reported(
            groups["posterior"], model.parameters, variables, calibration.branch
        )
        idata = idata_from(groups)
        diagnostics = diagnose(idata)
    for message in diagnostics.problems:
        warn(message)
    sampler = "NUTS" if method == "nuts" else "Laplace with importance sampling"
    return Posterior(
        model,
        calibration.two_step.step_one,
        idata,
        priors,
        diagnostics,
        Run(sampler, calibration.description, seed, calibration.branch),
        calibration.warnings + diagnostics.problems,
    )
