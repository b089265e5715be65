"""How far high values come in runs, as when one storm lasts for several days."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.extremes import sign_of
from bayes_br.data.ranks import uniform_ranks
from bayes_br.data.times import Block

CLUSTERED = 0.9
"""Below this extremal index, taking the days as independent makes a difference."""

# The index is taken at this share of the values, but at no fewer of them than this.
_SHARE, _FEWEST = 0.01, 40
_MOST_SITES = 40


def extremal_index(severity: np.ndarray) -> float:
    """The intervals estimator of Ferro and Segers (2003), for the highest values of a series.

    It is 1 if they come singly, and 1 over the mean length of a run otherwise. It is NaN if too few
    stand out.
    """
    seen = severity[~np.isnan(severity)]
    count = max(int(_SHARE * len(seen)), _FEWEST)
    if len(seen) <= 2 * count:
        return np.nan
    gaps = np.diff(np.flatnonzero(seen > np.partition(seen, -count - 1)[-count - 1])).astype(float)
    if len(gaps) < _FEWEST / 4:
        return np.nan
    if gaps.max() <= 2:
        return min(1.0, 2 * gaps.mean() ** 2 / (gaps**2).mean())
    return min(1.0, 2 * (gaps - 1).mean() ** 2 / ((gaps - 1) * (gaps - 2)).mean())


def index_of_sites(maxima: xr.DataArray, by_month: bool) -> float:
    """The mean over some sites, which is far steadier than any one site's. Months count as apart.

    `by_month` takes the seasons out first, and keeps those that have their share of the extremes.
    """
    if not Block.of(maxima).days:
        return 1.0
    values = sign_of(maxima) * maxima.values[:, :: -(-maxima.sizes["site"] // _MOST_SITES)]
    if by_month:
        months, ranks = maxima["month"].values, uniform_ranks(values, np.zeros(len(values)))
        shares = pd.Series((ranks > 1 - _SHARE).mean(axis=1)).groupby(months).transform("mean")
        values = uniform_ranks(values, months)[shares >= shares.mean() / 2]
    found = np.array([extremal_index(column) for column in np.ascontiguousarray(values.T)])
    return float(np.nanmean(found)) if np.isfinite(found).any() else 1.0


def month_runs(maxima: xr.DataArray) -> np.ndarray:
    """A number for each time: that of its month for blocks of days, and otherwise its own."""
    if not Block.of(maxima).days:
        return np.arange(len(maxima))
    changes = (np.diff(maxima["month"].values) != 0) | (np.diff(maxima["year"].values) != 0)
    return np.r_[0, np.cumsum(changes)]
