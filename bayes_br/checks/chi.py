"""Whether dependence holds up as the level rises: chi(u) and chi'(u) of neighbouring sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.checks.pairs import chosen_pairs, neighbouring_pairs, pair_coordinates, provenance
from bayes_br.checks.ranks import (
    LEAST_OVERLAP,
    calendar_months,
    check_some_pair,
    without_flat_months,
)
from bayes_br.data.layout import as_maxima
from bayes_br.data.ranks import uniform_ranks
from bayes_br.data.selections import Months, in_months, month_list
from bayes_br.dependence.questions import checked_levels
from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array

_LEVELS = (0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9)
_CELLS_AT_ONCE = 2_000_000


def chi(
    maxima: Any,
    u: float | Sequence[float] = _LEVELS,
    *,
    month: Months = None,
    max_distance: float | None = None,
    neighbours: int | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Empirical chi(u) and chi'(u) for pairs of neighbouring sites.

    For the ranks U1 and U2 of two sites, taken within each calendar month,

        chi(u) = 2 - log P(U1 <= u, U2 <= u) / log P(U2 <= u)
        chi'(u) = P(U1 > u | U2 > u).

    For max-stable data chi(u) is 2 - theta at every level, and chi'(u) settles there as u nears
    1. A fall towards 0 means that the largest events are more local than the model allows. The
    probability for one site is the mean over the pair's two, so their order does not matter.

    Parameters
    ----------
    maxima : xarray.DataArray
        Block maxima, (time, site) or on a grid. A pair uses the times that both its sites have.
    u : float or list of float
        Levels between 0 and 1; by default 0.4 to 0.9.
    month : int or list of int, optional
        Use only these calendar months.
    max_distance, neighbours : float, optional
        The pairs, as in `Model`. By default a site has about 8 neighbours, as on a grid.
    crs : optional
        The projection of `lon` and `lat`, as in `Model`.

    Returns
    -------
    xarray.Dataset
        `chi` and `chi_prime` by `u` and `pair`, NaN where a pair has too few values to give
        them; `n_times`; and the pairs' coordinates, as in `madogram`.

    Examples
    --------
    >>> maxima = br.example_maxima("cape", region=2)  # simulated
    >>> br.chi(maxima, [0.5, 0.8], month=8).chi.median("pair").shape
    (2,)
    """
    maxima = in_months(as_maxima(maxima, crs=crs, apart=False), month)
    if max_distance is None and neighbours is None:
        first, second = neighbouring_pairs(maxima)
    else:
        first, second = chosen_pairs(maxima, max_distance, neighbours)
    ranks = uniform_ranks(without_flat_months(maxima).values, calendar_months(maxima))
    levels = checked_levels(u)
    size = max(1, _CELLS_AT_ONCE // len(ranks))
    parts = [
        _estimates(ranks[:, first[at : at + size]], ranks[:, second[at : at + size]], levels)
        for at in range(0, len(first), size)
    ]
    stable, conditional, counts = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
    check_some_pair(counts)
    if (unreached := np.isnan(conditional).all(axis=1)).any():
        raise DataError(
            f"No rank is above u={levels[unreached].min():g}: with so few years the largest is "
            f"{np.nanmax(ranks):.3f}. Give lower levels as u=."
        )
    variables = {
        "chi": (("u", "pair"), stable, {"long_name": "chi(u)"}),
        "chi_prime": (("u", "pair"), conditional, {"long_name": "chi'(u)"}),
        "n_times": ("pair", counts),
    }
    coords = {"u": levels, **pair_coordinates(maxima, first, second)}
    return xr.Dataset(variables, coords, provenance(maxima, month_list(month)))


def _estimates(one: Array, other: Array, levels: Array) -> tuple[Array, Array, Array]:
    """chi, chi' and the times in common, for (time, pair) arrays of ranks."""
    low, high = np.minimum(one, other), np.maximum(one, other)
    counts = (~np.isnan(low)).sum(axis=0)
    n = np.where(counts >= LEAST_OVERLAP, counts, np.nan)
    both_below = np.array([(high <= level).sum(axis=0) for level in levels]) / n
    both_above = np.array([(low > level).sum(axis=0) for level in levels]) / n
    one_below = (1 + both_below - both_above) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        stable = 2 - np.log(both_below) / np.log(one_below)
        conditional = both_above / (1 - one_below)
    return np.where(np.isfinite(stable), stable, np.nan), conditional, counts
