"""The calibrated posterior of the dependence."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.dependence.bayes.calibration import JACKKNIFE, PARAMETRIC
from bayes_br.dependence.bayes.predictive import fields_for_draws, observed_group, predictive_group
from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS, sampler_variables
from bayes_br.dependence.bayes.variables import vectors_from
from bayes_br.dependence.fitting.step_one import StepOne, fit_step_one
from bayes_br.dependence.resampling.bootstrap import TRUSTS_THE_MODEL
from bayes_br.dependence.risk.questions import RiskResult
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import check_count
from bayes_br.inference.display import Card
from bayes_br.inference.priors import Priors, priors_from_dict, priors_to_dict
from bayes_br.inference.quantity import Estimates, Quantity
from bayes_br.inference.sampling.compat import InferenceData, groups_of, idata_from
from bayes_br.inference.sampling.diagnostics import Diagnostics
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array
from bayes_br.margins.bayes.posterior import MarginalPosterior, surface_draws
from bayes_br.margins.fit import MarginalFit
from bayes_br.parallel import RandomSeed, generator_for

_IDATA = "idata_"
_DRAWS_FOR_SIMULATED = 200


@dataclass(frozen=True)
class Run:
    """How a posterior was drawn."""

    sampler: str
    calibration: str
    random_seed: int
    branch: float


class Posterior(RiskResult):
    """Draws from the calibrated posterior, from `Model.sample`.

    Estimates are posterior medians, and intervals have equal tails.

    Attributes
    ----------
    idata
        What the installed PyMC returns, for ArviZ. It has no `log_likelihood` group, since
        `az.loo` means nothing for a pairwise likelihood; use `compare`.
    diagnostics : Diagnostics
        R-hat, bulk ESS and divergences, or k-hat for "laplace".
    priors : Priors
        Those in force.
    random_seed : int
        Reproduces the draws.
    model : Model
        With its data.
    warnings : tuple of str
        Every warning that the work gave.
    versions : dict
        Of the libraries that computed the result.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> model = br.Model(fields, br.BrownResnick())
    >>> post = model.sample(method="laplace", random_seed=1, progressbar=False)
    >>> post.converged, post.summary().index.tolist()
    (True, ['range', 'smoothness'])
    """

    _method = "posterior"

    def __init__(
        self,
        model: DependenceModel,
        idata: InferenceData,
        *,
        step_one: StepOne,
        priors: Priors,
        diagnostics: Diagnostics,
        run: Run,
        warnings: tuple[str, ...],
    ) -> None:
        super().__init__(model, warnings, run.branch)
        self.idata = idata
        self.priors = priors
        self.diagnostics = diagnostics
        self.random_seed = run.random_seed
        self._step_one, self._run = step_one, run
        self._trusts_model = run.calibration.startswith(PARAMETRIC)
        self._uses_jackknife = run.calibration.startswith(JACKKNIFE)
        draws, parameters = groups_of(idata)["posterior"], self._spec.parameters
        variables = sampler_variables(parameters, draws.sizes.get("margin_basis", 0))
        self._chains = vectors_from(draws, variables)
        self._vectors = self._chains.reshape(-1, self._chains.shape[2])
        self._psi = self._vectors[:, : parameters.size]

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, bulk ESS at least 400, no divergences, and k-hat at most 0.7."""
        return self.diagnostics.converged

    @cached_property
    def margins(self) -> MarginalPosterior | MarginalFit | None:
        """The margins' posterior for `joint=True`; otherwise their fit, if they have one."""
        maximum = self._step_one.maximum
        if maximum is None:
            return None
        if MARGIN_COEFFICIENTS not in self.priors:
            return MarginalFit(self.model, maximum)
        draws = self._chains[..., self._spec.parameters.size :]
        return MarginalPosterior(
            self.model,
            maximum.spec,
            {"posterior": surface_draws(maximum.spec, draws)},
            diagnostics=self.diagnostics,
            random_seed=self.random_seed,
        )

    def sample_posterior_predictive(
        self, draws: int = 100, *, random_seed: RandomSeed = None
    ) -> InferenceData:
        """A copy of `idata` with a whole record of fields for each of some draws.

        They are `maxima` in the group `posterior_predictive`, with the data's gaps, for ArviZ and
        `predictive_check`.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> post = br.Model(fields, br.BrownResnick()).sample(method="laplace", progressbar=False)
        >>> post.sample_posterior_predictive(5)["posterior_predictive"]["maxima"].dims
        ('chain', 'draw', 'time', 'site')
        """
        check_count("draws", draws)
        rng = generator_for(random_seed, "predictive")
        predictive = predictive_group(self._spec, self._simulate(None, draws, rng))
        added = {"posterior_predictive": predictive, "observed_data": observed_group(self._spec)}
        return idata_from(groups_of(self.idata) | added)

    def _estimate(self, quantity: Quantity, prob: float) -> Estimates:
        step = max(1, len(self._psi) // _DRAWS_FOR_SIMULATED) if quantity.simulated else 1
        values = quantity.back(quantity.of(self._psi[::step]))
        lower, median, upper = np.quantile(values, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
        return Estimates(median, values.std(axis=0, ddof=1), lower, upper)

    def _centre(self) -> Array:
        return np.median(self._psi, axis=0)

    def _draws(self, n: int, rng: np.random.Generator) -> Array:
        return self._psi[np.resize(rng.permutation(len(self._psi)), n)]

    def _margin_variables(self) -> tuple[str, ...]:
        return self._step_one.variables

    def _simulate(self, table: pd.DataFrame | None, size: int, rng: np.random.Generator) -> Array:
        vectors = rng.choice(self._vectors, size, replace=size > len(self._vectors))
        return fields_for_draws(self._spec, self._step_one, vectors, table, rng)

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings = {
            "run": asdict(self._run),
            "priors": priors_to_dict(self.priors),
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
        return self._describe("Posterior", facts, *[TRUSTS_THE_MODEL] * self._trusts_model)


def restore_posterior(model: DependenceModel, saved: Saved) -> Posterior:
    """A saved result of the kind "posterior"."""
    groups = {n.removeprefix(_IDATA): g for n, g in saved.groups.items() if n.startswith(_IDATA)}
    return Posterior(
        model,
        idata_from(groups),
        step_one=fit_step_one(model._spec, saved.groups),
        priors=priors_from_dict(saved.settings["priors"]),
        diagnostics=Diagnostics(**saved.settings["diagnostics"]),
        run=Run(**saved.settings["run"]),
        warnings=tuple(saved.settings["warnings"]),
    )
