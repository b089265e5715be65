"""The jackknife over years, through both steps. It does not rely on the model being right."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import orth

from bayes_br.dependence.ensembles import delta_ensemble, drawn_ensemble
from bayes_br.dependence.fitting.step_one import Sample
from bayes_br.dependence.fitting.two_step import Refit, TwoStep
from bayes_br.dependence.resampling.replicates import Refits, rows_by_year
from bayes_br.dependence.result import Result
from bayes_br.dependence.spec import DependenceModel, DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, Message, warn_each
from bayes_br.inference.deviations import FEWEST_YEARS, Deviations, jackknife_groups
from bayes_br.inference.display import Card
from bayes_br.inference.ensemble import Ensemble
from bayes_br.kernels.compile import Array
from bayes_br.parallel import LOCAL, Workers, run_tasks

_FALLBACK = (
    "There is no jackknife, so the intervals fall back on parametric replicates. They trust the "
    "model, and on real records may be too narrow. "
)


class JackknifeRun(Refits):
    """The estimates without each group of years."""

    noun = "refits of the jackknife"

    @property
    def dof(self) -> int:
        return len(self.succeeded) - 1

    @cached_property
    def covariance(self) -> Array:
        """(n - 1) / n times the sum of squares, over n refits, about their mean.

        From few years it is near singular. So with fewer than two degrees of freedom a parameter,
        it is shrunk towards the sandwich, scaled to the jackknife's overall size.
        """
        free, deviations = self.two_step.free, self.deviations.matrix
        size, covariance = deviations.shape[1], deviations.T @ deviations
        weight = 1 - self.dof / (2 * size)
        if weight <= 0 or free.is_singular:
            return covariance
        has_sandwich = len(free.scores) >= 2 * size
        target = free.sandwich if has_sandwich else np.linalg.inv(free.information)
        overall = np.trace(np.linalg.lstsq(target, covariance)[0]) / size
        return (1 - weight) * covariance + weight * overall * target

    @cached_property
    def deviations(self) -> Deviations:
        """The bias is that of each parameter's overall level. For effects it is too noisy.

        With a threshold it is all noise: the likelihood jumps when a refit moves a value across.
        """
        fit = self.two_step
        found = Deviations.of_jackknife(self.vectors - fit.free.psi)
        bias = found.bias * fit.spec.parameters.levels(len(found.bias)) * (not fit.spec.threshold)
        return replace(found, bias=fit.free.limited(bias))


class Jackknife(Result):
    """The fit again without each year in turn, from `Fit.jackknife`.

    Its intervals are as wide as the years of the record really differ, whether or not the model is
    right. With n years, the variance is (n - 1) / n times the refits' sum of squares, and
    intervals take Student's t with n - 1 degrees of freedom. Each parameter's overall level is
    corrected for bias, unless the model has a threshold. The effects of covariates are not.

    Attributes
    ----------
    n, n_failed : int
        The refits that were run, and those among them that did not converge. A record of more
        than 100 years is left out in 100 groups of years.
    share_lost : float
        The share of values that the refits' margins could not take.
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
    >>> jack = br.Model(fields, br.BrownResnick()).fit().jackknife(progressbar=False)
    >>> jack.summary().index.tolist(), jack.n
    (['range', 'smoothness'], 60)
    """

    def __init__(self, model: DependenceModel, run: JackknifeRun) -> None:
        fit = run.two_step
        ensemble = delta_ensemble(fit, "jackknife", run.covariance, run.deviations.bias, run.dof)
        super().__init__(model, fit.step_one, ensemble, fit.warnings + run.warnings)
        self._two_step, self._run = fit, run
        self.n, self.n_failed = len(run.vectors), run.n_failed
        self.share_lost = run.lost

    @property
    def replicates(self) -> pd.DataFrame:
        """The estimates without each year, or group from that year on. One that failed is NaN."""
        maxima = self._spec.maxima
        first = maxima["year"].values[[rows[0] for rows in jackknife_groups(maxima)]]
        return self._run.table().set_axis(pd.Index(first, name="without"))

    @cached_property
    def _drawn(self) -> Ensemble:
        fit, deviations = self._two_step, self._run.deviations
        return drawn_ensemble(fit, "jackknife", fit.vector - deviations.bias, deviations)

    def _margin_deviations(self) -> Deviations | None:
        is_joint = self._two_step.is_joint
        return self._run.deviations[self._spec.parameters.size :] if is_joint else None

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        return "jackknife", *self._run.to_saved()

    def __card__(self) -> Card:
        left_out = "a year" if self.n == self._spec.times["year"].nunique() else "some years"
        refits = f"{self.n}, each without {left_out}, {self._run.tally}"
        return self._describe("Jackknife", {"refits": refits})


def run_jackknife(two_step: TwoStep, workers: Workers) -> JackknifeRun:
    """Run the refits, and warn of those that fail."""
    if not len(two_step.vector):
        raise DataError("Every parameter is fixed, so there is nothing for a jackknife to refit.")
    _check_years(two_step.spec)
    run = _refit_each(two_step, workers)
    warn_each(run.warnings)
    return run


def jackknife_if_possible(
    two_step: TwoStep, workers: Workers
) -> tuple[JackknifeRun | None, tuple[str, ...]]:
    """The jackknife; or None, with the warning to give when parametric replicates stand in."""
    try:
        return run_jackknife(two_step, workers), ()
    except (DataError, ConvergenceError) as error:
        return None, (Message(_FALLBACK, error),)


def year_deviations(two_step: TwoStep) -> Deviations | None:
    """Those of the dependence, to pair with the margins' own; None if too many refits fail."""
    if not len(two_step.vector):
        return Deviations.of_jackknife(np.empty((len(jackknife_groups(two_step.spec.maxima)), 0)))
    run = _refit_each(two_step, LOCAL)
    return None if run.has_failed else run.deviations


def _check_years(spec: DependenceSpec) -> None:
    fewest = FEWEST_YEARS
    if (margins := spec.marginal) is not None and not margins.is_surface:
        # A site's margins must still have enough values without one year.
        most_a_year = spec.times.groupby([margins.group, "year"]).size().max()
        fewest = max(fewest, -(-margins.fewest // most_a_year) + 1)
    rows_by_year(spec, "the jackknife", fewest)
    groups = jackknife_groups(spec.maxima)
    for one in spec.parameters.regressions.values():
        columns = orth(spec.parameters.basis[:, one.part])
        if any(np.linalg.norm(columns[rows], 2) > 1 - 1e-9 for rows in groups):
            raise DataError(
                f"A term of {one.name}={one.design.formula!r} rests on a single year, so the "
                "jackknife cannot leave that year out. Only a parametric bootstrap applies, which "
                "trusts the model. For a change over the years, use '~ year' or "
                "'~ spline(year, 3)'."
            )


def jackknife_samples(two_step: TwoStep) -> list[Sample]:
    """Step one is the margins' own jackknife, so that each year moves both in the same refit."""
    groups, maximum = jackknife_groups(two_step.spec.maxima), two_step.step_one.maximum
    is_apart = maximum is not None and not two_step.is_joint
    margins = maximum.jackknife_refits if maximum and is_apart else [None] * len(groups)
    times = np.arange(len(two_step.spec.times))
    return [Sample(np.delete(times, g), None, m) for g, m in zip(groups, margins, strict=True)]


def _refit_each(two_step: TwoStep, workers: Workers) -> JackknifeRun:
    samples = jackknife_samples(two_step)
    found = run_tasks(_refit, two_step, samples, workers, "Jackknife")
    return JackknifeRun.of(two_step, found)


def _refit(two_step: TwoStep, sample: Sample) -> Refit:
    return two_step.refit(sample, two_step.free.psi)._replace(margins=None)
