"""Empirical extremal coefficients of pairs of sites, from the F-madogram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.checks.covariates import grouping
from bayes_br.checks.pairs import (
    THETA,
    Bins,
    by_pair_or_distance,
    chosen_pairs,
    pair_coordinates,
    provenance,
)
from bayes_br.checks.ranks import (
    calendar_months,
    check_some_pair,
    pair_madogram,
    to_extremal_coefficient,
    without_flat_months,
)
from bayes_br.data.layout import as_maxima
from bayes_br.data.selections import Months, in_months, month_list


def madogram(
    maxima: Any,
    *,
    by: str | Sequence[str] | None = None,
    month: Months = None,
    bins: Bins | None = None,
    covariates: Any = None,
    phase_threshold: float = 0.5,
    max_distance: float | None = None,
    neighbours: int | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Empirical extremal coefficients, by distance and by month or ENSO phase.

    For the ranks U1 and U2 of two sites, the F-madogram is nu = E|U1 - U2| / 2, and the extremal
    coefficient is theta = (1 + 2 nu) / (1 - 2 nu): 1 for complete dependence and 2 for
    independence. Estimates are not cut off at 2, so their averages are not biased.

    Ranks are taken within each calendar month and group, so neither the seasons nor a shift of
    the margins between groups passes for dependence. Differences of ranks among n values are
    multiplied by n / (n - 1), so that groups of different sizes can be compared.

    Parameters
    ----------
    maxima : xarray.DataArray
        Block maxima, (time, site) or on a grid. A pair uses the times that both its sites have,
        and is NaN with fewer than 5.
    by : str or list of str, optional
        "month", "phase" (La Niña, neutral or El Niño, from the covariate `enso`), or any
        coordinate along time with a few levels. Each becomes a dimension.
    month : int or list of int, optional
        Use only these calendar months.
    bins : int or list of float, optional
        Average the madogram over this many classes of distance, or over classes with these
        edges. By default each pair is returned.
    covariates : dict, optional
        Series aligned by date, such as `{"enso": enso}`.
    phase_threshold : float
        El Niño is `enso` at or above this, in degrees C, and La Niña at or below its negative.
    max_distance, neighbours : float, optional
        Use only nearby pairs, as in `Model`. By default all pairs are used.
    crs : optional
        The projection of `lon` and `lat`, as in `Model`.

    Returns
    -------
    xarray.Dataset
        `extremal_coefficient` and `madogram`. They lie along `pair`, with `n_times` and the
        coordinates `first`, `second`, `dx`, `dy` and `distance` in the units of `x` and `y`; or,
        with `bins`, along `distance`, with `n_pairs`.

    Examples
    --------
    >>> maxima = br.example_maxima("srh", region=2)  # simulated
    >>> spring = br.madogram(maxima, by="phase", month=[2, 3, 4], bins=8)
    >>> dict(spring.sizes)
    {'phase': 3, 'distance': 8}
    """
    maxima = in_months(as_maxima(maxima, covariates=covariates, crs=crs, apart=False), month)
    first, second = chosen_pairs(maxima, max_distance, neighbours)
    names = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
    groups = {name: grouping(maxima, name, phase_threshold) for name in names}
    values, months = without_flat_months(maxima).values, calendar_months(maxima)

    shape = tuple(len(group.categories) for group in groups.values())
    nu, counts = np.empty((*shape, len(first))), np.empty((*shape, len(first)), dtype=np.int64)
    for cell in np.ndindex(shape):
        rows = np.ones(len(values), dtype=bool)
        for group, code in zip(groups.values(), cell, strict=True):
            rows &= group.codes == code
        nu[cell], counts[cell] = pair_madogram(values[rows], months[rows], first, second)
    check_some_pair(counts)

    levels = {name: group.categories.tolist() for name, group in groups.items()}
    pairs = pair_coordinates(maxima, first, second)
    last, coords, nu, support = by_pair_or_distance(nu, counts, pairs, bins)
    dims = (*names, last)
    variables = {
        "extremal_coefficient": (dims, to_extremal_coefficient(nu), {"long_name": THETA}),
        "madogram": (dims, nu, {"long_name": "F-madogram"}),
        **{name: (dims, count) for name, count in support.items()},
    }
    return xr.Dataset(variables, levels | coords, provenance(maxima, month_list(month)))
