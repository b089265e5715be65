"""The bootstrap through both steps, with basic intervals."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.dependence.fitting.result import TwoStepResult
from bayes_br.dependence.fitting.step_two import REPLICATE_TOLERANCE
from bayes_br.dependence.fitting.two_step import TwoStep
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.dependence.resampling.replicates import Resampler, failure_warnings, succeeded
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import DataError, check_count, warn
from bayes_br.inference.display import Card
from bayes_br.inference.newton import maximise
from bayes_br.inference.quantity import Estimates, Quantity
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array
from bayes_br.parallel import child_seeds, run_tasks

# The fewest that give a 90% interval, which the repr shows.
MIN_REPLICATES = 19


@dataclass(frozen=True, eq=False)
class BootstrapRun:
    """The estimate of each replicate, as (replicate, psi), with NaN where one failed."""

    two_step: TwoStep
    psi: Array
    kind: str
    random_seed: int

    @property
    def errors(self) -> Array:
        """How far each replicate that succeeded lies from the truth in its world."""
        return succeeded(self.psi) - _origin(self.two_step, self.kind)

    @property
    def n_failed(self) -> int:
        return len(self.psi) - len(succeeded(self.psi))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Beyond those of the fit."""
        return failure_warnings(self.n_failed, len(self.psi))

    @classmethod
    def from_saved(cls, two_step: TwoStep, saved: Saved) -> Self:
        kind, seed = saved.settings["bootstrap_kind"], saved.settings["random_seed"]
        return cls(two_step, saved.groups["replicates"]["psi"].values, kind, seed)


class Bootstrap(TwoStepResult):
    """Replicates of the two-step fit, from `Fit.bootstrap`.

    For a quantity h on its link scale (log range, or logit(theta - 1)), the values
    2 h(estimate) - h(replicate) give the bias-corrected estimate by their mean, and the basic
    interval by their quantiles (Davison and Hinkley, 1997).

    Attributes
    ----------
    kind : str
        "parametric" or "years".
    n, n_failed : int
        The replicates that were run, and those among them that did not converge.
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
        self._run, self._psi = run, succeeded(run.psi)
        self.warnings += run.warnings
        self.kind = run.kind
        self.n = len(run.psi)
        self.n_failed = run.n_failed
        self.random_seed = run.random_seed

    @property
    def replicates(self) -> pd.DataFrame:
        """Each replicate's own estimates, uncorrected and unbounded. One that failed is NaN."""
        parameters = self._spec.parameters
        coefficients = parameters.coefficients(self._run.psi, self._branch)
        columns = [
            block.link.inverse(coefficients[name])
            if block.design.is_constant
            else coefficients[name]
            for name, block in parameters.blocks.items()
        ]
        return pd.DataFrame(np.hstack(columns), columns=parameters.labels).rename_axis("replicate")

    def _estimate(self, quantity: Quantity, prob: float) -> Estimates:
        least = int(np.ceil(2 / (1 - prob) - 1 - 1e-9))
        if len(self._psi) < least:
            raise DataError(
                f"A {100 * prob:g}% interval needs at least {least} replicates, and there are "
                f"{len(self._psi)}. Run more, or lower prob."
            )
        origin = _origin(self._two_step, self.kind)
        values = quantity.of(np.vstack([self._two_step.free.psi, origin, self._psi]))
        reflected = values[0] - (values[2:] - values[1])
        bounds = np.quantile(reflected, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="weibull")
        sd = quantity.back(reflected).std(axis=0, ddof=1)
        return Estimates(quantity.back(reflected.mean(axis=0)), sd, *quantity.back(bounds))

    def _centre(self) -> Array:
        return self._two_step.free.psi - self._run.errors.mean(axis=0)

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings, groups = self._two_step.to_saved()
        settings |= {"bootstrap_kind": self.kind, "random_seed": self.random_seed}
        groups["replicates"] = xr.Dataset({"psi": (("replicate", "coordinate"), self._run.psi)})
        return "bootstrap", settings, groups

    def _card(self) -> Card:
        how = "parametric" if self.kind == "parametric" else "by years"
        run = f"{self.n} {how}, {self.n_failed} failed, seed {self.random_seed}"
        if len(self._psi) < MIN_REPLICATES:
            return Card("Bootstrap", {**self._spec.describe(), "replicates": run})
        return self._describe("Bias-corrected bootstrap", {"replicates": run})


def run_bootstrap(
    two_step: TwoStep, n: int, kind: str, seed: int, *, executor: Executor | None, progressbar: bool
) -> BootstrapRun:
    """Run the replicates, and warn of those that fail."""
    check_count("The number of replicates", n, MIN_REPLICATES)
    parameters = two_step.spec.parameters
    if not parameters.size:
        raise DataError("Every parameter is fixed, so there is nothing to bootstrap.")
    found = run_tasks(
        _replicate,
        (Resampler(two_step, kind), parameters, _origin(two_step, kind)),
        child_seeds(seed, n, "bootstrap"),
        executor=executor,
        progressbar=progressbar,
        description="Bootstrap",
    )
    run = BootstrapRun(two_step, np.array(found), kind, seed)
    for message in run.warnings:
        warn(message)
    return run


def _origin(two_step: TwoStep, kind: str) -> Array:
    """The truth in the replicates' world: what they are simulated at, or what the data give."""
    return two_step.psi if kind == "parametric" else two_step.free.psi


def _replicate(shared: tuple[Resampler, Parameters, Array], seed: np.random.SeedSequence) -> Array:
    resampler, parameters, start = shared
    if (replicate := resampler.draw(seed)) is not None:
        objective = Objective(parameters, *replicate)
        found = maximise(objective.second_order, start, tolerance=REPLICATE_TOLERANCE)
        if found.converged and found.is_peak:
            return found.psi
    return np.full(len(start), np.nan)
