"""Ranks within calendar months, and the F-madogram that they give."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.extremes import sign_of
from bayes_br.data.ranks import uniform_ranks
from bayes_br.errors import DataError, listing, warn
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.madogram import summed_differences

LEAST_OVERLAP = 5
INDEPENDENT_MADOGRAM = 1 / 6


def calendar_months(maxima: xr.DataArray) -> np.ndarray:
    """The month of each time; one label for all where the maxima are yearly."""
    return maxima["month"].values if "month" in maxima.coords else np.zeros(len(maxima), int)


def without_flat_months(maxima: xr.DataArray) -> xr.DataArray:
    """The maxima with gaps where over half of a site's values in a calendar month are equal.

    Two sites that are nearly always dry have nearly equal ranks, whatever their dependence.
    Minima come back negated, so that high ranks are always the extreme ones.
    """
    values, months = sign_of(maxima) * maxima.values, calendar_months(maxima)
    flat_sites = np.zeros(maxima.sizes["site"], bool)
    for month in np.unique(months):
        block = values[months == month]
        count = (~np.isnan(block)).sum(axis=0)
        middle = np.sort(block, axis=0)[count // 2, np.arange(len(count))]
        flat = (count >= LEAST_OVERLAP) & (2 * (block == middle).sum(axis=0) > count)
        values[np.ix_(months == month, flat)] = np.nan
        flat_sites |= flat
    if flat_sites.any():
        warn(
            "Left out the calendar months in which over half of a site's maxima are equal, since "
            "ties would pass for dependence. The sites: "
            f"{listing(maxima['site'].values[flat_sites])}."
        )
    return maxima.copy(data=values)


def pair_madogram(
    values: Array, months: np.ndarray, first: Indices, second: Indices
) -> tuple[Array, Indices]:
    """The F-madogram of each pair from a (time, site) array, and the times that it rests on.

    Ranks among n values differ by a factor (n - 1) / n too little on average, which would make
    a small group of times look more dependent than a large one. They are stretched to undo it.
    """
    centred = uniform_ranks(values, months) - 0.5
    for month in np.unique(months):
        count = (~np.isnan(centred[months == month])).sum(axis=0)
        centred[months == month] *= count / np.where(count > 1, count - 1, np.nan)
    by_site = np.ascontiguousarray(centred.T)
    present = (~np.isnan(by_site)).astype(float)
    totals, counts = summed_differences(np.nan_to_num(by_site), present, first, second)
    return totals / np.where(counts >= LEAST_OVERLAP, 2 * counts, np.nan), counts.astype(np.int64)


def to_extremal_coefficient(madogram: Any) -> Any:
    """theta = (1 + 2 nu) / (1 - 2 nu)."""
    return (1 + 2 * madogram) / (1 - 2 * madogram)


def to_madogram(theta: Any) -> Any:
    """The inverse of `to_extremal_coefficient`."""
    return (theta - 1) / (2 * (theta + 1))


def check_some_pair(counts: np.ndarray) -> None:
    """Refuse data in which no pair of sites has enough times in common."""
    if counts.max() < LEAST_OVERLAP:
        raise DataError(
            f"No two sites have more than {int(counts.max())} usable maxima in common, and at "
            f"least {LEAST_OVERLAP} are needed. Give more years, pool months, or make fewer groups."
        )
