"""The Anderson-Darling test of fitted margins, by parametric bootstrap."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_br.errors import ConvergenceError, DataError, check_count, warn
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.distribution import from_log_frechet, to_log_frechet
from bayes_br.margins.arrays import GEVParameters, gathered
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.parallel import Workers, child_seeds, run_tasks

# A record counts as rounded if this share of its values lie on one grid.
_ON_GRID = 0.95


class _Null(NamedTuple):
    """What a replicate needs."""

    gev: GEVParameters
    gaps: Array  # (time, site): NaN at gaps, and 0 elsewhere
    members: Indices
    step: Array  # (site,): 0 where the values are not rounded
    origin: Array  # (site,)
    refit: Callable[[Array], GEVParameters]


def goodness_of_fit(maximum: MarginalMaximum, n: int, seed: int, workers: Workers) -> xr.Dataset:
    """See `MarginalFit.goodness_of_fit`."""
    check_count("n", n, 19)
    if maximum.spec.thresholds:
        raise DataError(
            "This test is for block maxima. Check a tail above a threshold with "
            "br.plot.gev_quantiles and br.threshold_stability."
        )
    spec, gev = maximum.spec, maximum.gev_at()
    step, origin = np.array([rounding(column) for column in spec.maxima.values.T]).T
    gaps = np.where(np.isnan(spec.values), np.nan, 0.0)
    null = _Null(gev, gaps, spec.members(spec.group), step, origin, maximum.refit)
    observed = _statistic(null, spec.values, gev)
    seeds = child_seeds(seed, n, "goodness of fit")
    simulated = np.array(run_tasks(_replicate, null, seeds, workers, "GEV fits"))
    counted = (~np.isnan(simulated)).sum(axis=0)
    pvalue = (1 + (simulated >= observed).sum(axis=0)) / (1 + counted)
    pvalue[np.isnan(observed)] = np.nan
    if (short := (counted < 0.9 * n) & ~np.isnan(observed)).any():
        warn(
            f"Over a tenth of the replicates could not be fitted for {short.sum()} of the tests. "
            "Their p-values rest on the rest: see `replicates`."
        )
    dims = "month", "site"
    tests = xr.Dataset(
        {
            "statistic": (dims, observed, {"long_name": "Anderson-Darling statistic"}),
            "pvalue": (dims, pvalue),
            "replicates": (dims, counted, {"long_name": "replicates that could be fitted"}),
            "rounding": ("site", step, {"long_name": "step to which the data are rounded"}),
        },
        coords=spec.maxima.isel(time=0, drop=True).coords,
        attrs={"random_seed": seed}
        | {k: v for k, v in spec.maxima.attrs.items() if k == "simulated"},
    )
    return tests.assign_coords(month=spec.months) if spec.by_month else tests.squeeze("month")


def _statistic(null: _Null, values: Array, gev: GEVParameters) -> Array:
    """A^2 = -n - sum((2i - 1) log u_i + (2(n - i) + 1) log(1 - u_i)) / n, by (group, site).

    Left as they are, ties would make up most of it, and the test would hardly ever reject.
    """

    def probabilities(levels: Array) -> Array:
        uniform = np.exp(-np.exp(-to_log_frechet(levels, *gev)))
        return np.ascontiguousarray(gathered(uniform, null.members).transpose(0, 2, 1))

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        low, high = probabilities(values - null.step / 2), probabilities(values + null.step / 2)
        order = np.argsort(low + high, axis=-1)
        low, high = (np.take_along_axis(end, order, axis=-1) for end in (low, high))
        u = np.sort(low + (high - low) * _share_in_run(low + high), axis=-1)
        n, odd = (~np.isnan(u)).sum(axis=-1), 2 * np.arange(u.shape[-1]) + 1
        terms = odd * np.log(u) + (2 * n[..., None] - odd) * np.log1p(-u)
        return -n - np.nansum(terms, axis=-1) / n


def _share_in_run(ordered: Array) -> Array:
    """(i - 1/2) / k for the ith of k equal neighbours along the last axis."""
    starts = np.diff(ordered, prepend=np.nan).ravel() != 0
    run = np.cumsum(starts) - 1
    place = np.arange(len(run)) - np.flatnonzero(starts)[run]
    return ((place + 0.5) / np.bincount(run)[run]).reshape(ordered.shape)


def rounding(values: Array) -> tuple[float, float]:
    """The step and origin of the grid that a record was rounded to; a step of 0 if it has no ties.

    Units are often converted after rounding and then rounded again, as from 0.01 inch to 0.1 mm,
    so values need only lie near the grid.
    """
    present = values[~np.isnan(values)]
    levels, counts = np.unique(present, return_counts=True)
    if len(levels) < 4 or (counts[1:] == 1).all():  # ties at the bottom alone are dry months
        return 0.0, 0.0
    origin, gaps = levels[np.argmax(counts)], np.diff(levels)
    for guess in np.quantile(gaps, [0.5, 0.25, 0.0], method="lower"):
        step = gaps[np.abs(gaps / guess - 1) <= 0.51].mean()
        if np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.41) >= _ON_GRID:
            return float(step), float(origin)
    return float(gaps.min()), float(origin)


def _replicate(null: _Null, seed: np.random.SeedSequence) -> Array:
    gumbel = np.random.default_rng(seed).gumbel(size=null.gaps.shape)
    values = from_log_frechet(gumbel, *null.gev) + null.gaps
    steps = np.round((values - null.origin) / np.where(null.step > 0, null.step, 1.0))
    values = np.where(null.step > 0, null.origin + null.step * steps, values)
    try:
        return _statistic(null, values, null.refit(values))
    except ConvergenceError:
        return np.full((len(null.members), len(null.step)), np.nan)
