"""The bootstrap through both steps, with basic intervals."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.dependence.fitting.result import FittedResult
from bayes_br.dependence.fitting.two_step import Refit, TwoStep
from bayes_br.dependence.resampling.replicates import Refits, Resampler
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import DataError, check_count, warn
from bayes_br.inference.display import Card
from bayes_br.inference.quantity import Estimates, Quantity
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array
from bayes_br.parallel import child_seeds, run_tasks

# The fewest that give a 90% interval, which the repr shows.
MIN_REPLICATES = 19


TRUSTS_THE_MODEL = (
    "These intervals rest on parametric replicates alone, so they trust the model. Real records "
    "vary more than it does, and then they are too narrow. Check them against fit.jackknife(), or "
    "report those of Model.sample() with its default calibration."
)


@dataclass(frozen=True, eq=False)
class BootstrapRun:
    """The estimate of each replicate."""

    refits: Refits
    kind: str
    random_seed: int

    @property
    def two_step(self) -> TwoStep:
        return self.refits.fit

    @property
    def errors(self) -> Array:
        """How far each replicate that succeeded lies from the truth in its world."""
        return self.refits.succeeded - _origin(self.two_step, self.kind)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.refits.warnings("replicates")

    @classmethod
    def from_saved(cls, two_step: TwoStep, saved: Saved) -> Self:
        settings, vectors = saved.settings, saved.groups["replicates"]["psi"].values
        refits = Refits(two_step, vectors, settings.get("share_lost"))
        return cls(refits, settings["bootstrap_kind"], settings["random_seed"])


class Bootstrap(FittedResult):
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

    _method = "bootstrap"

    def __init__(self, model: DependenceModel, run: BootstrapRun) -> None:
        super().__init__(model, run.two_step)
        self._run, self._psi = run, self._psi_of(run.refits.succeeded)
        self.warnings += run.warnings
        self.kind = run.kind
        self.n, self.n_failed = len(run.refits.vectors), run.refits.n_failed
        self.share_lost = run.refits.lost
        self.random_seed = run.random_seed
        self._trusts_model = run.kind == "parametric"

    @property
    def replicates(self) -> pd.DataFrame:
        """Each replicate's own estimates, uncorrected and unbounded. One that failed is NaN."""
        return self._table_of(self._run.refits.vectors).rename_axis("replicate")

    def _estimate(self, quantity: Quantity, prob: float) -> Estimates:
        least = int(np.ceil(2 / (1 - prob) - 1 - 1e-9))
        if len(self._psi) < least:
            raise DataError(
                f"A {100 * prob:g}% interval needs at least {least} replicates, and there are "
                f"{len(self._psi)}. Run more, or lower prob."
            )
        ends = self._psi_of(np.stack([self._two_step.free.psi, _origin(self._two_step, self.kind)]))
        values = quantity.of(np.vstack([ends, self._psi]))
        reflected = values[0] - (values[2:] - values[1])
        bounds = np.quantile(reflected, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="weibull")
        sd = quantity.back(reflected).std(axis=0, ddof=1)
        return Estimates(quantity.back(reflected.mean(axis=0)), sd, *quantity.back(bounds))

    def _centre(self) -> Array:
        return self._psi_of(self._two_step.free.psi - self._run.errors.mean(axis=0))

    def _vectors(self, n: int, rng: np.random.Generator) -> Array:
        errors = self._run.errors
        return self._two_step.free.psi - errors[np.resize(rng.permutation(len(errors)), n)]

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings, groups = self._two_step.to_saved()
        settings |= {"bootstrap_kind": self.kind, "random_seed": self.random_seed}
        vectors = self._run.refits.vectors
        groups["replicates"] = xr.Dataset({"psi": (("replicate", "coordinate"), vectors)})
        return "bootstrap", settings | {"share_lost": self.share_lost}, groups

    def _card(self) -> Card:
        how = "parametric" if self.kind == "parametric" else "by years"
        run = f"{self.n} {how}, {self._run.refits.tally}, seed {self.random_seed}"
        if len(self._psi) < MIN_REPLICATES:
            return Card("Bootstrap", {**self._spec.describe(), "replicates": run})
        notes = [TRUSTS_THE_MODEL] if self._trusts_model else []
        return self._describe("Bias-corrected bootstrap", {"replicates": run}, *notes)


def run_bootstrap(
    two_step: TwoStep, n: int, kind: str, seed: int, *, executor: Executor | None, progressbar: bool
) -> BootstrapRun:
    """Run the replicates, and warn of those that fail."""
    check_count("The number of replicates", n, MIN_REPLICATES)
    if not len(two_step.vector):
        raise DataError("Every parameter is fixed, so there is nothing to bootstrap.")
    found = run_tasks(
        _replicate,
        (Resampler(two_step, kind), _origin(two_step, kind)),
        child_seeds(seed, n, "bootstrap"),
        executor=executor,
        progressbar=progressbar,
        description="Bootstrap",
    )
    run = BootstrapRun(Refits.of(two_step, found), kind, seed)
    for message in run.warnings:
        warn(message)
    return run


def _origin(two_step: TwoStep, kind: str) -> Array:
    """The truth in the replicates' world: what they are simulated at, or what the data give."""
    return two_step.vector if kind == "parametric" else two_step.free.psi


def _replicate(shared: tuple[Resampler, Array], seed: np.random.SeedSequence) -> Refit:
    resampler, start = shared
    return resampler.fit.refit(resampler.sample(seed), start)
