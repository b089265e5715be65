"""The calibrated posterior of the dependence."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.dependence.bayes.calibration import PARAMETRIC
from bayes_br.dependence.bayes.predictive import predictive_groups
from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS, sampler_variables
from bayes_br.dependence.bayes.variables import vectors_from
from bayes_br.dependence.ensembles import FittedCopula, paired_by_years
from bayes_br.dependence.fitting.step_one import StepOne, fit_step_one
from bayes_br.dependence.fitting.two_step import fit_two_step
from bayes_br.dependence.resampling.bootstrap import TRUSTS_THE_MODEL
from bayes_br.dependence.resampling.jackknife import year_deviations
from bayes_br.dependence.result import Result
from bayes_br.dependence.risk.questions import warn_of_own_shapes
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import ConvergenceError, check_count
from bayes_br.inference.deviations import Deviations
from bayes_br.inference.display import Card
from bayes_br.inference.ensemble import Ensemble, chains_mixed
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.intervals import POSTERIOR
from bayes_br.inference.priors import Priors, priors_from_dict, priors_to_dict
from bayes_br.inference.sampling.compat import InferenceData, groups_of, idata_from
from bayes_br.inference.sampling.diagnostics import Diagnostics
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array
from bayes_br.margins.bayes.posterior import MarginalPosterior, surface_draws
from bayes_br.margins.fit import MarginalFit
from bayes_br.parallel import RandomSeed, generator_for

# Files that do not list the groups of PyMC mark them with this.
_IDATA = "idata_"


@dataclass(frozen=True)
class Run:
    """How a posterior was drawn."""

    sampler: str
    calibration: str
    random_seed: int
    branch: float


class Posterior(Result):
    """Draws from the calibrated posterior, from `Model.sample` or `Model.posterior_from`.

    Estimates are posterior medians, and intervals have equal tails.

    Attributes
    ----------
    idata
        What the installed PyMC returns, for ArviZ. Its `log_likelihood` and `log_prior` are for
        `az.psense`. `az.loo` means nothing for a pairwise likelihood; use `backtest` or `compare`.
    diagnostics : Diagnostics
        R-hat, bulk ESS and divergences, or k-hat for "laplace".
    priors : Priors
        Those in force. It is empty if you wrote them yourself in PyMC.
    random_seed : int
        Reproduces the draws; or, for your own draws, their calibration.
    auto_backtest : bool
        Set it to False to ask about risk without the quick `backtest`.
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
        years: Deviations | None,
    ) -> None:
        draws, parameters = groups_of(idata)["posterior"], spec_of(model).parameters
        self._is_joint = MARGIN_COEFFICIENTS in draws
        variables = sampler_variables(parameters, self._is_joint and draws.sizes["margin_basis"])
        self._chains = vectors_from(draws, variables)
        self._vectors = self._chains.reshape(-1, self._chains.shape[2])
        psi = self._vectors[chains_mixed(len(self._vectors)), : parameters.size]
        median = np.median(psi, axis=0)
        copula = FittedCopula(parameters, np.vstack([median, median, psi]), run.branch)
        details = {"calibration": run.calibration}
        ensemble = Ensemble("posterior", POSTERIOR, len(copula.psi), None, copula, details)
        super().__init__(model, step_one, ensemble, warnings)
        self.idata = idata
        self.priors = priors
        self.diagnostics = diagnostics
        self.random_seed = run.random_seed
        self._run, self._years = run, years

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
        if not self._is_joint:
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
        `predictive_check`. Its `posterior_chain` and `posterior_draw` say which draw made each.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> post = br.Model(fields, br.BrownResnick()).sample(method="laplace", progressbar=False)
        >>> post.sample_posterior_predictive(5)["posterior_predictive"]["maxima"].dims
        ('chain', 'draw', 'time', 'site')
        """
        check_count("draws", draws)
        rng = generator_for(random_seed, "predictive")
        rows = rng.choice(len(self._vectors), draws, replace=draws > len(self._vectors))
        groups = groups_of(self.idata)
        groups |= predictive_groups(
            "posterior", self._spec, self._step_one, self._vectors[rows], rng
        )
        for dim, at in zip(("chain", "draw"), divmod(rows, self._chains.shape[1]), strict=True):
            labels = groups["posterior"][dim].values[at]
            groups["posterior_predictive"].coords[f"posterior_{dim}"] = "draw", labels
        return idata_from(groups)

    @cached_property
    def _drawn(self) -> Ensemble:
        return self._dependence[1]

    def _paired(self) -> tuple[Ensemble, Array | None]:
        if self._is_joint:
            return self._drawn, None
        years = self._years
        if years is None:  # it was calibrated without a jackknife, by the user, or before format 3
            with suppress(ConvergenceError):
                fit = fit_two_step(self._spec, self._step_one, quiet=True)
                years = fit.free.in_psi(year_deviations(fit))
        return paired_by_years(self._drawn, years)

    @property
    def _for_fields(self) -> Ensemble:
        warn_of_own_shapes(self._spec)
        return self._joint

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        groups = groups_of(self.idata)
        settings = {
            "idata": list(groups),
            "run": asdict(self._run),
            "priors": priors_to_dict(self.priors),
            "diagnostics": asdict(self.diagnostics),
        }
        groups |= self._years.to_groups() if self._years else {}
        return "posterior", settings, groups | self._step_one.to_groups()

    def __card__(self) -> Card:
        chains, draws = self._chains.shape[:2]
        facts = {
            "calibration": self._run.calibration,
            "draws": f"{chains} x {draws} by {self._run.sampler}, seed {self.random_seed}",
            "diagnostics": str(self.diagnostics),
        }
        trusts = self._run.calibration.startswith(PARAMETRIC)
        return self._describe("Posterior", facts, *[TRUSTS_THE_MODEL] * trusts)


def restore_posterior(model: DependenceModel, saved: Saved) -> Posterior:
    """A saved result of the kind "posterior"."""
    older = [name for name in saved.groups if name.startswith(_IDATA)]
    groups = {n.removeprefix(_IDATA): saved.groups[n] for n in saved.settings.get("idata", older)}
    return Posterior(
        model,
        idata_from(groups),
        step_one=fit_step_one(spec_of(model), saved.groups),
        priors=priors_from_dict(saved.settings["priors"]),
        diagnostics=Diagnostics(**saved.settings["diagnostics"]),
        run=Run(**saved.settings["run"]),
        warnings=tuple(saved.settings["warnings"]),
        years=Deviations.from_groups(saved.groups),
    )
