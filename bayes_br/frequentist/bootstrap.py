"""The bootstrap through both steps, with basic intervals."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import DataError, check_count, warn
from bayes_br.frequentist.newton import maximise
from bayes_br.frequentist.replicates import Resampler, failure_warnings, succeeded
from bayes_br.frequentist.step_two import REPLICATE_TOLERANCE
from bayes_br.frequentist.two_step import TwoStep, TwoStepResult
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, child_seeds, resolve_seed, run_tasks
from bayes_br.results.base import Estimates, Quantity
from bayes_br.results.display import Card
from bayes_br.spec.objective import Objective
from bayes_br.spec.parameters import Parameters

# The fewest that give a 90% interval, which the repr shows.
MIN_REPLICATES = 19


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

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> boot = br.Model(fields, br.BrownResnick()).fit().bootstrap(50, progressbar=False)
    >>> boot.summary().index.tolist(), boot.replicates.shape
    (['range', 'smoothness'], (50, 2))
    """

    method = "bootstrap"

    def __init__(self, two_step: TwoStep, psi: Array, kind: str, random_seed: int) -> None:
        super().__init__(two_step)
        self._all_psi, self._psi = psi, succeeded(psi)
        self.kind, self.random_seed = kind, random_seed
        self.n, self.n_failed = len(psi), len(psi) - len(self._psi)
        self.warnings += failure_warnings(self.n_failed, self.n)
        self._origin = origin_of(two_step, kind)
        self._errors = self._psi - self._origin

    @property
    def replicates(self) -> pd.DataFrame:
        """Each replicate's own estimates, uncorrected and unbounded. One that failed is NaN."""
        parameters = self.model.parameters
        coefficients = parameters.coefficients(self._all_psi, self._branch)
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
        values = quantity.of(np.vstack([self._two_step.free.psi, self._origin, self._psi]))
        reflected = values[0] - (values[2:] - values[1])
        bounds = np.quantile(reflected, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="weibull")
        sd = quantity.back(reflected).std(axis=0, ddof=1)
        return Estimates(quantity.back(reflected.mean(axis=0)), sd, *quantity.back(bounds))

    def _centre(self) -> Array:
        return self._two_step.free.psi - self._errors.mean(axis=0)

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings, groups = self._two_step.to_saved()
        settings |= {"bootstrap_kind": self.kind, "random_seed": self.random_seed}
        groups["replicates"] = xr.Dataset({"psi": (("replicate", "coordinate"), self._all_psi)})
        return "bootstrap", settings, groups

    def _card(self) -> Card:
        how = "parametric" if self.kind == "parametric" else "by years"
        run = f"{self.n} {how}, {self.n_failed} failed, seed {self.random_seed}"
        if len(self._psi) < MIN_REPLICATES:
            return Card("Bootstrap", {**self.model.describe(), "replicates": run})
        return self._describe("Bias-corrected bootstrap", {"replicates": run})


def origin_of(two_step: TwoStep, kind: str) -> Array:
    """The truth in the replicates' world: what they are simulated at, or what the data give."""
    return two_step.psi if kind == "parametric" else two_step.free.psi


def run_bootstrap(
    two_step: TwoStep,
    n: int,
    kind: str,
    random_seed: RandomSeed,
    executor: Executor | None,
    progressbar: bool,
) -> Bootstrap:
    check_count("The number of replicates", n, MIN_REPLICATES)
    if not two_step.model.parameters.size:
        raise DataError("Every parameter is fixed, so there is nothing to bootstrap.")
    seed = resolve_seed(random_seed)
    shared = Resampler(two_step, kind), two_step.model.parameters, origin_of(two_step, kind)
    found = run_tasks(
        _replicate,
        shared,
        child_seeds(seed, n, "bootstrap"),
        executor=executor,
        progressbar=progressbar,
        description="Bootstrap",
    )
    bootstrap = Bootstrap(two_step, np.array(found), kind, seed)
    for message in bootstrap.warnings[len(two_step.warnings) :]:
        warn(message)
    return bootstrap


def _replicate(shared: tuple[Resampler, Parameters, Array], seed: np.random.SeedSequence) -> Array:
    resampler, parameters, start = shared
    if (replicate := resampler.draw(seed)) is not None:
        objective = Objective(parameters, *replicate)
        found = maximise(objective.second_order, start, tolerance=REPLICATE_TOLERANCE)
        if found.converged and found.is_peak:
            return found.psi
    return np.full(len(start), np.nan)
