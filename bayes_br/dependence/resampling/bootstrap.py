"""The bootstrap through both steps, with basic intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.clustering import CLUSTERED
from bayes_br.dependence.ensembles import drawn_ensemble, ensemble_at, paired_by_years
from bayes_br.dependence.fitting.two_step import Refit, TwoStep
from bayes_br.dependence.resampling.jackknife import year_deviations
from bayes_br.dependence.resampling.replicates import Refits, Resampler
from bayes_br.dependence.result import Result
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import DataError, check_count, warn, warn_each
from bayes_br.inference.deviations import Deviations
from bayes_br.inference.display import Card
from bayes_br.inference.ensemble import Ensemble
from bayes_br.inference.intervals import PERCENTILE, BasicBootstrap, Rule
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array
from bayes_br.parallel import Workers, child_seeds, run_tasks

# The fewest that give a 90% interval, which the repr shows.
MIN_REPLICATES = 19


TRUSTS_THE_MODEL = (
    "These intervals rest on parametric replicates alone, so they trust the model. Real records "
    "vary more than it does, and then they are too narrow. Check them against fit.jackknife(), or "
    "report those of Model.sample() with its default calibration."
)


@dataclass(frozen=True, eq=False)
class BootstrapRun(Refits):
    """The estimate of each replicate.

    `margin_errors` has how far each one's GEV coefficients lie from the fit's, where those are
    fitted in a step of their own. Files from before format 3 lack them.
    """

    noun = "replicates"

    kind: str
    random_seed: int
    margin_errors: Array | None

    @property
    def errors(self) -> Array:
        """How far each replicate that succeeded lies from the truth in its world."""
        errors = self.succeeded - _origin(self.two_step, self.kind)
        return errors + (self.two_step.free.limited(bias := errors.mean(axis=0)) - bias)

    @classmethod
    def from_saved(cls, fit: TwoStep, saved: Saved, *_: Any) -> Self:
        kind, seed = saved.settings["bootstrap_kind"], saved.settings["random_seed"]
        kept = saved.groups["replicates"].get("margin_errors")
        return super().from_saved(fit, saved, kind, seed, None if kept is None else kept.values)


class Bootstrap(Result):
    """Replicates of the fit, margins included, from `Fit.bootstrap`.

    For a quantity h on its link scale (log range, or logit(theta - 1)), the values
    2 h(estimate) - h(replicate) give the bias-corrected estimate by their mean, and the basic
    interval by their quantiles (Davison and Hinkley, 1997).

    Attributes
    ----------
    kind : str
        "parametric" or "years".
    n, n_failed : int
        The replicates that were run, and those among them that did not converge.
    share_lost : float or None
        The share of values that the replicates' margins could not take; None if not recorded.
    random_seed : int
        Reproduces the replicates.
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
    >>> boot = br.Model(fields, br.BrownResnick()).fit().bootstrap(50, progressbar=False)
    >>> boot.summary().index.tolist(), boot.replicates.shape
    (['range', 'smoothness'], (50, 2))
    """

    def __init__(self, model: DependenceModel, run: BootstrapRun) -> None:
        fit = run.two_step
        self._two_step, self._run, self._estimate = fit, run, fit.free.psi - run.errors.mean(axis=0)
        rule: Rule = BasicBootstrap()
        draws = np.vstack([_origin(fit, run.kind), run.succeeded])
        if fit.free.profiles:  # the errors are then turned round in its normal coordinates
            rule, draws = PERCENTILE, fit.free.psi - run.errors
        ensemble = ensemble_at(fit, "bootstrap", rule, self._estimate, fit.free.psi, draws)
        super().__init__(model, fit.step_one, ensemble, fit.warnings + run.warnings)
        self.kind = run.kind
        self.n, self.n_failed = len(run.vectors), run.n_failed
        self.share_lost = run.lost
        self.random_seed = run.random_seed

    @property
    def replicates(self) -> pd.DataFrame:
        """Each replicate's own estimates, uncorrected. One that failed is NaN."""
        return self._run.table().rename_axis("replicate")

    @cached_property
    def _deviations(self) -> Deviations:
        fit = self._two_step
        found = Deviations.of_bootstrap(self._run.vectors - _origin(fit, self.kind))
        return replace(found, bias=fit.free.limited(found.bias))

    @cached_property
    def _drawn(self) -> Ensemble:
        return drawn_ensemble(self._two_step, "bootstrap", self._estimate, self._deviations)

    def _margin_deviations(self) -> Deviations | None:
        if self._two_step.is_joint:
            return self._deviations[self._spec.parameters.size :]
        errors = self._run.margin_errors
        return None if errors is None else Deviations.of_bootstrap(errors)

    def _paired(self) -> tuple[Ensemble, Array | None]:
        if self._two_step.is_joint or self._run.margin_errors is not None:
            return self._drawn, None
        fit = self._two_step
        return paired_by_years(self._drawn, fit.free.in_psi(year_deviations(fit)))

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings, groups = self._run.to_saved()
        settings |= {"bootstrap_kind": self.kind, "random_seed": self.random_seed}
        if (errors := self._run.margin_errors) is not None:
            groups["replicates"]["margin_errors"] = ("replicate", "margin_coefficient"), errors
        return "bootstrap", settings, groups

    def __card__(self) -> Card:
        how = "parametric" if self.kind == "parametric" else "by years"
        run = f"{self.n} {how}, {self._run.tally}, seed {self.random_seed}"
        if self.n - self.n_failed < MIN_REPLICATES:
            return Card("Bootstrap", {**self._spec.describe(), "replicates": run})
        notes = [TRUSTS_THE_MODEL] if self.kind == "parametric" else []
        return self._describe("Bias-corrected bootstrap", {"replicates": run}, *notes)


def run_bootstrap(
    two_step: TwoStep, n: int, kind: str, seed: int, workers: Workers
) -> BootstrapRun:
    """Run the replicates, and warn of those that fail."""
    check_count("The number of replicates", n, MIN_REPLICATES)
    if not len(two_step.vector):
        raise DataError("Every parameter is fixed, so there is nothing to bootstrap.")
    if kind == "parametric" and (index := two_step.step_one.extremal_index) < CLUSTERED:
        warn(
            "Parametric replicates have independent days, but the record's extremal index is "
            f"{index:.2f}, so their intervals are too narrow. Use fit.jackknife() or "
            "fit.bootstrap(kind='years')."
        )
    resampler, seeds = Resampler(two_step, kind), child_seeds(seed, n, "bootstrap")
    found = run_tasks(_replicate, (resampler, _origin(two_step, kind)), seeds, workers, "Bootstrap")
    errors, maximum = None, two_step.step_one.maximum
    if maximum is not None and not two_step.is_joint:
        lost = np.full(maximum.vector.shape, np.nan, np.float32)
        errors = np.array([lost if one.margins is None else one.margins for one in found])
    run = BootstrapRun.of(two_step, found, kind, seed, errors)
    warn_each(run.warnings)
    return run


def _origin(two_step: TwoStep, kind: str) -> Array:
    """The truth in the replicates' world: what they are simulated at, or what the data give."""
    return two_step.vector if kind == "parametric" else two_step.free.psi


def _replicate(shared: tuple[Resampler, Array], seed: np.random.SeedSequence) -> Refit:
    resampler, start = shared
    fit, maximum = resampler.fit, resampler.fit.step_one.maximum
    found = fit.refit(resampler.sample(seed), start)
    if maximum is None or found.margins is None:
        return found._replace(margins=None)
    # As errors they need only single precision, which halves the memory and the file.
    return found._replace(margins=(found.margins - maximum.vector).astype(np.float32))
