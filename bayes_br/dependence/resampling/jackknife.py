"""The jackknife over years, through both steps. It does not rely on the model being right."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.dependence.fitting.result import NormalResult
from bayes_br.dependence.fitting.two_step import Refit, Sample, TwoStep
from bayes_br.dependence.resampling.replicates import MIN_YEARS, Refits, rows_by_year
from bayes_br.dependence.spec import DependenceModel, DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, Message, warn
from bayes_br.inference.display import Card
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array, Indices
from bayes_br.parallel import run_tasks

# More refits than this would hardly steady the variance, so neighbouring years then go together.
_MOST_GROUPS = 100
_FALLBACK = (
    "There is no jackknife, so the intervals fall back on parametric replicates. They trust the "
    "model, and on real records may be too narrow. "
)


@dataclass(frozen=True, eq=False)
class JackknifeRun:
    """The estimates without each group of years."""

    refits: Refits

    @property
    def two_step(self) -> TwoStep:
        return self.refits.fit

    @property
    def dof(self) -> int:
        return len(self.refits.succeeded) - 1

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.refits.warnings("refits of the jackknife")

    @cached_property
    def covariance(self) -> Array:
        """(n - 1) / n times the sum of squares, over n refits, about their mean.

        From few years it is near singular. So with fewer than two degrees of freedom a parameter,
        it is shrunk towards the sandwich, scaled to the jackknife's overall size.
        """
        free, found = self.two_step.free, self.refits.succeeded
        n, size = self.refits.vectors.shape
        deviations = found - found.mean(axis=0)
        covariance = (n - 1) * deviations.T @ deviations / len(found)
        weight = 1 - self.dof / (2 * size)
        if weight <= 0 or free.is_singular:
            return covariance
        has_sandwich = len(free.scores) >= 2 * size
        target = free.sandwich if has_sandwich else np.linalg.inv(free.information)
        overall = np.trace(np.linalg.lstsq(target, covariance)[0]) / size
        return (1 - weight) * covariance + weight * overall * target

    @cached_property
    def bias(self) -> Array:
        """Of each parameter's overall level. For the effects of covariates it is too noisy."""
        fit, n = self.two_step, len(self.refits.vectors)
        bias = (n - 1) * (self.refits.succeeded.mean(axis=0) - fit.free.psi)
        blocks = fit.spec.parameters.blocks.values()
        levels = [block.part.start for block in blocks if block.design.has_intercept]
        return np.where(np.isin(np.arange(len(bias)), levels), bias, 0.0)

    @classmethod
    def from_saved(cls, two_step: TwoStep, saved: Saved) -> Self:
        vectors = saved.groups["replicates"]["psi"].values
        return cls(Refits(two_step, vectors, saved.settings["share_lost"]))


class Jackknife(NormalResult):
    """The fit again without each year in turn, from `Fit.jackknife`.

    Its intervals are as wide as the years of the record really differ, whether or not the model is
    right. With n years, the variance is (n - 1) / n times the refits' sum of squares, and
    intervals take Student's t with n - 1 degrees of freedom. Each parameter's overall level is
    corrected for bias, and the effects of covariates are not.

    Attributes
    ----------
    n, n_failed : int
        The refits that were run, and those among them that did not converge. A record of more
        than 100 years is left out in 100 groups of years.
    share_lost : float
        The share of values that the refits' margins could not take.
    model : Model
        With its data.
    warnings : tuple of str
        Every warning that the work gave.
    versions : dict
        Of the libraries that computed the result.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> jack = br.Model(fields, br.BrownResnick()).fit().jackknife(progressbar=False)
    >>> jack.summary().index.tolist(), jack.n
    (['range', 'smoothness'], 60)
    """

    _method = "jackknife"
    _uses_jackknife = True

    def __init__(self, model: DependenceModel, run: JackknifeRun) -> None:
        super().__init__(model, run.two_step)
        self._run = run
        self._covariance, self._bias, self._dof = run.covariance, run.bias, run.dof
        self.warnings += run.warnings
        self.n, self.n_failed = len(run.refits.vectors), run.refits.n_failed
        self.share_lost = run.refits.lost

    @property
    def replicates(self) -> pd.DataFrame:
        """The estimates without each year, or group from that year on. One that failed is NaN."""
        first = self._spec.times["year"].to_numpy()[[rows[0] for rows in _groups(self._spec)]]
        return self._table_of(self._run.refits.vectors).set_axis(pd.Index(first, name="without"))

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings, groups = self._two_step.to_saved()
        vectors = self._run.refits.vectors
        groups["replicates"] = xr.Dataset({"psi": (("replicate", "coordinate"), vectors)})
        return "jackknife", settings | {"share_lost": self.share_lost}, groups

    def _card(self) -> Card:
        left_out = "a year" if self.n == self._spec.times["year"].nunique() else "some years"
        refits = f"{self.n}, each without {left_out}, {self._run.refits.tally}"
        return self._describe("Jackknife", {"refits": refits})


def run_jackknife(
    two_step: TwoStep, *, executor: Executor | None, progressbar: bool
) -> JackknifeRun:
    """Run the refits, and warn of those that fail."""
    if not len(two_step.vector):
        raise DataError("Every parameter is fixed, so there is nothing for a jackknife to refit.")
    found = run_tasks(
        _without,
        two_step,
        _groups(two_step.spec),
        executor=executor,
        progressbar=progressbar,
        description="Jackknife",
    )
    run = JackknifeRun(Refits.of(two_step, found))
    for message in run.warnings:
        warn(message)
    return run


def jackknife_if_possible(
    two_step: TwoStep, *, executor: Executor | None, progressbar: bool
) -> tuple[JackknifeRun | None, tuple[str, ...]]:
    """The jackknife; or None, with the warning to give when parametric replicates stand in."""
    try:
        _groups(two_step.spec)
    except DataError as error:
        return None, (Message(_FALLBACK, error),)
    try:
        return run_jackknife(two_step, executor=executor, progressbar=progressbar), ()
    except ConvergenceError as error:
        return None, (Message(_FALLBACK, error),)


def _groups(spec: DependenceSpec) -> list[Indices]:
    fewest = MIN_YEARS
    if (margins := spec.marginal) is not None and not margins.is_surface:
        # A site's margins must still have enough values without one year.
        most_a_year = spec.times.groupby([margins.group, "year"]).size().max()
        fewest = max(fewest, -(-margins.fewest // most_a_year) + 1)
    years = rows_by_year(spec, "the jackknife", fewest)
    years = [rows for rows in years if not np.isnan(spec.maxima.values[rows]).all()]
    runs = np.array_split(np.arange(len(years)), min(len(years), _MOST_GROUPS))
    return [np.concatenate([years[k] for k in run]) for run in runs]


def _without(two_step: TwoStep, left_out: Indices) -> Refit:
    rows = np.delete(np.arange(len(two_step.spec.times)), left_out)
    return two_step.refit(Sample(rows=rows), two_step.free.psi)
