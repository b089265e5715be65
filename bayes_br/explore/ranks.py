"""Groups of times, and the ranks within them from which empirical dependence is computed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.layout import time_table
from bayes_br.data.times import SEASONS
from bayes_br.errors import DataError, listing, warn
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.madogram import summed_differences
from bayes_br.spec.ranks import uniform_ranks

PHASES = ("La Niña", "neutral", "El Niño")
LEAST_OVERLAP = 5
INDEPENDENT_MADOGRAM = 1 / 6

_MOST_LEVELS = 24


def calendar_months(maxima: xr.DataArray) -> np.ndarray:
    """The month of each time; one label for all where the maxima are yearly."""
    return maxima["month"].values if "month" in maxima.coords else np.zeros(len(maxima), int)


def grouping(maxima: xr.DataArray, name: str, phase_threshold: float) -> pd.Categorical:
    """The level of each time, for a coordinate along time or for the ENSO phase."""
    table = time_table(maxima)
    if name == "phase" and "phase" not in table:
        return _phases(table, phase_threshold)
    if name not in table:
        raise DataError(
            f"by={name!r} is not a coordinate along time. Use 'phase' or one of "
            f"{listing(table.columns)}, or add it with covariates=."
        )
    levels = pd.Categorical(table[name])
    if set(levels.categories) <= set(SEASONS):
        return levels.set_categories(SEASONS).remove_unused_categories()
    if len(levels.categories) > _MOST_LEVELS:
        raise DataError(
            f"by={name!r} would make {len(levels.categories):,} groups, and the limit is "
            f"{_MOST_LEVELS}. Use by='phase' for ENSO, or pass a covariate with a few classes."
        )
    return levels


def _phases(table: pd.DataFrame, threshold: float) -> pd.Categorical:
    if "enso" not in table or not pd.api.types.is_numeric_dtype(table["enso"]):
        raise DataError(
            "by='phase' needs the Nino-3.4 anomaly as the covariate 'enso'. Pass "
            "covariates={'enso': br.read_enso(path)}."
        )
    if not isinstance(threshold, int | float) or not 0 < threshold < np.inf:
        raise DataError(f"phase_threshold must be above 0, such as 0.5, not {threshold!r}.")
    enso = table["enso"].to_numpy()
    codes = np.where(np.isnan(enso), -1, 1 + (enso >= threshold) - (enso <= -threshold))
    return pd.Categorical.from_codes(codes, list(PHASES)).remove_unused_categories()


def without_flat_months(maxima: xr.DataArray) -> xr.DataArray:
    """The maxima with gaps where over half of a site's values in a calendar month are equal.

    Two sites that are nearly always dry have nearly equal ranks, whatever their dependence.
    """
    values, months = maxima.values.copy(), calendar_months(maxima)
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
