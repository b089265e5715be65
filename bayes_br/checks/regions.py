"""Dividing the sites: into regions by their dependence, and into calibration and validation."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import squareform

from bayes_br.checks.pairs import provenance
from bayes_br.checks.ranks import (
    INDEPENDENT_MADOGRAM,
    LEAST_OVERLAP,
    calendar_months,
    check_some_pair,
    pair_madogram,
    without_flat_months,
)
from bayes_br.data.layout import as_maxima, positions
from bayes_br.data.selections import Months, in_months, month_list
from bayes_br.data.sites import site_labels
from bayes_br.errors import DataError, check_count, check_probability, listing, warn
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, generator_for

_MOST_SITES = 6_000


def cluster_sites(
    maxima: Any, n_clusters: int = 4, *, month: Months = None, crs: Any = None
) -> xr.DataArray:
    """Regions whose maxima occur together, by partitioning around medoids (PAM).

    The distance between two sites is their F-madogram (see `madogram`), as in Bernard, Naveau,
    Vrac and Mestre (2013). Positions play no part, and the result is not random. Two sites with
    too few times in common count as independent, and a site with too few values of its own
    joins its nearest neighbour's region, with a warning.

    Parameters
    ----------
    maxima : xarray.DataArray
        Block maxima, (time, site) or on a grid.
    n_clusters : int
        The number of regions.
    month : int or list of int, optional
        Use only these calendar months.
    crs : optional
        The projection of `lon` and `lat`, as in `Model`.

    Returns
    -------
    xarray.DataArray
        The region of each site, numbered from 1 by their medoids from west to east. The
        coordinate `medoid` marks each region's central site, and `silhouette` is near 1 for a
        site that clearly belongs to its region and near 0 for one that lies between two.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4)  # simulated
    >>> regions = br.cluster_sites(maxima, 2, month=7)
    >>> west = maxima.sel(site=regions == 1)
    >>> int(regions.medoid.sum())
    2
    """
    import kmedoids

    check_count("n_clusters", n_clusters, 2)
    maxima = in_months(as_maxima(maxima, crs=crs, apart=False), month)
    if maxima.sizes["site"] > _MOST_SITES:
        raise DataError(
            f"Clustering compares every two sites, and {maxima.sizes['site']:,} exceed the limit "
            f"of {_MOST_SITES:,}. Thin the sites first, as in maxima.isel(site=slice(0, None, 4))."
        )
    values = without_flat_months(maxima).values
    usable = (~np.isnan(values)).sum(axis=0) >= LEAST_OVERLAP
    if usable.sum() <= n_clusters:
        raise DataError(
            f"n_clusters={n_clusters} needs more than {n_clusters} sites with at least "
            f"{LEAST_OVERLAP} usable maxima, and there are {usable.sum()}. Ask for fewer clusters."
        )
    distances = _madogram_matrix(values[:, usable], calendar_months(maxima))
    found = kmedoids.fastpam1(distances, n_clusters, max_iter=1_000, init="build")
    _, widths = kmedoids.silhouette(distances, found.labels, samples=True, n_cpu=1)

    points, n_sites = positions(maxima), len(usable)
    medoids = np.flatnonzero(usable)[found.medoids]
    numbers = 1 + points[medoids, 0].argsort(kind="stable").argsort()
    region = numbers[found.labels][KDTree(points[usable]).query(points)[1]]
    if not usable.all():
        warn(
            f"These sites have fewer than {LEAST_OVERLAP} usable maxima, and were put in their "
            f"nearest neighbour's region: {listing(maxima['site'].values[~usable])}."
        )
    silhouette = np.full(n_sites, np.nan)
    silhouette[usable] = widths
    coords = {name: c for name, c in maxima["site"].coords.items() if name != "region"}
    regions = xr.DataArray(region, coords, "site", "region", provenance(maxima, month_list(month)))
    return regions.assign_coords(
        medoid=("site", np.isin(np.arange(n_sites), medoids)), silhouette=("site", silhouette)
    )


def _madogram_matrix(values: Array, months: np.ndarray) -> Array:
    first, second = np.triu_indices(values.shape[1], 1)
    nu, counts = pair_madogram(values, months, first, second)
    check_some_pair(counts)
    return squareform(np.where(np.isnan(nu), INDEPENDENT_MADOGRAM, nu))


def split_sites(
    maxima: Any,
    validation: float = 0.25,
    *,
    regions: Any = None,
    crs: Any = None,
    random_seed: RandomSeed = None,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Hold out a random share of the sites, to check a model where it was not fitted.

    Variables with the same site labels get the same split from the same seed, in any order.

    Parameters
    ----------
    maxima : xarray.DataArray
        Block maxima, (time, site) or on a grid.
    validation : float
        The share of the sites to hold out, rounded down.
    regions : xarray.DataArray or pandas.Series, optional
        The region of each site, by label. The share is then held out in every region.
    crs : optional
        The projection of `lon` and `lat`, as in `Model`. Both parts get the same one.
    random_seed : int or numpy.random.Generator, optional
        Makes the split repeatable.

    Returns
    -------
    calibration, validation : xarray.DataArray
        The maxima at the sites to fit, and at the sites to give to `validate`.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4)  # simulated
    >>> calibration, held_out = br.split_sites(maxima, random_seed=1)
    >>> held_out.sizes["site"] == maxima.sizes["site"] // 4
    True
    """
    check_probability("validation", validation)
    maxima = as_maxima(maxima, crs=crs, apart=False)
    labels = maxima["site"].values
    strata = np.zeros(len(labels)) if regions is None else _region_of_each(regions, labels)
    rng = generator_for(random_seed, "split")
    turn = rng.permutation(len(labels))[labels.argsort().argsort()]
    held = np.zeros(len(labels), dtype=bool)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        count = int(validation * len(members) + 1e-9)
        held[members[turn[members].argsort()[:count]]] = True
    if min(held.sum(), (~held).sum()) < 2:
        raise DataError(
            f"validation={validation:g} holds out {held.sum()} of {len(labels)} sites, but each "
            "part needs at least 2 to have a pair. Change the share, or give more sites."
        )
    return maxima.isel(site=~held), maxima.isel(site=held)


def by_site_label(regions: Any) -> pd.Series | None:
    """A DataArray, Series or dict of regions as a Series by site label; None for anything else."""
    if isinstance(regions, xr.DataArray) and regions.ndim == 1:
        regions = regions.to_series()
    if not isinstance(regions, pd.Series | dict):
        return None
    given = pd.Series(regions)
    return given.set_axis(site_labels(given.index))


def _region_of_each(regions: Any, labels: np.ndarray) -> np.ndarray:
    if (known := by_site_label(regions)) is None:
        raise DataError(
            "regions must give the region of each site by its label, as cluster_sites does, not "
            f"a {type(regions).__name__}. Use pd.Series(regions, index=maxima.site)."
        )
    found = known[~known.index.duplicated(keep=False)].reindex(labels)
    if found.isna().any():
        raise DataError(
            f"regions has no single value for the sites {listing(labels[found.isna()])}. Give "
            "one for each site, or drop those sites."
        )
    return pd.factorize(found)[0]
