"""How often two sites have their maxima from one event."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_br.checks.pairs import (
    Bins,
    by_pair_or_distance,
    chosen_pairs,
    pair_coordinates,
    provenance,
)
from bayes_br.checks.ranks import (
    LEAST_OVERLAP,
    calendar_months,
    check_some_pair,
    without_flat_months,
)
from bayes_br.data.layout import as_maxima
from bayes_br.data.selections import Months, in_months, month_list
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.madogram import summed_concordance


def concurrence(
    maxima: Any,
    *,
    month: Months = None,
    bins: Bins | None = None,
    max_distance: float | None = None,
    neighbours: int | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """The probability that one event gives the maximum at both sites of a pair.

    For max-stable data it equals Kendall's tau (Dombry, Ribatet and Stoev, 2018), so it needs
    neither a model nor the dates of the events. Times are compared only within a calendar month,
    so that the seasons do not pass for dependence, and ties are left out. Estimates are not cut
    off at 0, so their averages are not biased.

    Parameters
    ----------
    maxima : xarray.DataArray
        Block maxima, (time, site) or on a grid. A pair is NaN with fewer than 5 times in common.
    month, bins, max_distance, neighbours, crs : optional
        As in `madogram`. By default each of all the pairs is returned.

    Returns
    -------
    xarray.Dataset
        `concurrence` along `pair`, with `n_times` and the pairs' coordinates; or, with `bins`,
        along `distance`, with `n_pairs`.

    Examples
    --------
    >>> maxima = br.example_maxima().isel(site=slice(12))  # simulated
    >>> br.concurrence(maxima, month=4, bins=3)["concurrence"].dims
    ('distance',)
    """
    maxima = in_months(as_maxima(maxima, crs=crs, apart=False), month)
    first, second = chosen_pairs(maxima, max_distance, neighbours)
    tau, counts = pair_concurrence(maxima, first, second)
    pairs = pair_coordinates(maxima, first, second)
    dim, coords, tau, support = by_pair_or_distance(tau, counts, pairs, bins)
    variables = {"concurrence": (dim, tau, {"long_name": "concurrence", "units": "1"})}
    counted = {name: (dim, count) for name, count in support.items()}
    return xr.Dataset(variables | counted, coords, provenance(maxima, month_list(month)))


def pair_concurrence(
    maxima: xr.DataArray, first: Indices, second: Indices
) -> tuple[Array, Indices]:
    """Kendall's tau of each pair, and the times that it rests on."""
    values, months = without_flat_months(maxima).values, calendar_months(maxima)
    blocks = (np.ascontiguousarray(values[months == month].T) for month in np.unique(months))
    agreed, compared, counts = np.sum([summed_concordance(b, first, second) for b in blocks], 0)
    check_some_pair(counts)
    enough = (counts >= LEAST_OVERLAP) & (compared > 0)
    return agreed / np.where(enough, compared, np.nan), counts
