"""Which pairs of sites enter the likelihood, and with what weight."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import squareform

from bayes_br.data.layout import positions
from bayes_br.data.limits import check_pairs
from bayes_br.errors import DataError, Remedy, check_count, listing
from bayes_br.kernels.compile import Array, Indices

DEFAULT_NEIGHBOURS = 20

# A diagonal neighbour lies exactly on the limit, and must not fall to rounding.
_TOLERANCE = 1 + 1e-9
_MAX_DISTANCE, _NEIGHBOURS = (Remedy(name, python=name) for name in ("max_distance", "neighbours"))


@dataclass(frozen=True, eq=False, repr=False)
class Pairs:
    """The pairs of sites in a model's likelihood: `Model.pairs`. `len` counts them.

    Attributes
    ----------
    first, second : numpy.ndarray
        The positions of each pair's sites along `site`, with `first < second`.
    weights : numpy.ndarray
        Each pair's weight in the likelihood.
    lags : numpy.ndarray
        The step (dx, dy) from the first site to the second, in the units of `x` and `y`.
    rule : str
        How the pairs were chosen, in words.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate([[0, 0], [1, 0], [0, 3]], 50, random_seed=1)
    >>> pairs = br.Model(fields, br.BrownResnick(), max_distance=3).pairs
    >>> pairs, pairs.distances
    (2 pairs within 3, array([1., 3.]))
    """

    first: Indices
    second: Indices
    weights: Array
    lags: Array
    rule: str

    @property
    def distances(self) -> Array:
        """The length of each lag."""
        return np.hypot(*self.lags.T)

    def __len__(self) -> int:
        return len(self.first)

    def __repr__(self) -> str:
        return f"{len(self):,} pairs {self.rule}"


def pairs_between(
    points: Array, first: Indices, second: Indices, weights: Array, rule: str
) -> Pairs:
    """Pairs of these (site, 2) points, in the types that the kernels take."""
    first, second = (np.array(index, dtype=np.int64) for index in (first, second))
    if not np.all((first >= 0) & (first < second) & (second < len(points))):
        raise ValueError("a pair names a site that is not there")
    lags = np.ascontiguousarray(points[second] - points[first], dtype=float)
    return Pairs(first, second, np.array(weights, dtype=float), lags, rule)


def distance_units(maxima: xr.DataArray) -> str:
    """The units of x and y, or nothing."""
    return str(maxima["x"].attrs.get("units", ""))


def select_pairs(
    maxima: xr.DataArray,
    *,
    max_distance: float | None = None,
    neighbours: int | None = None,
    weights: Any = None,
) -> Pairs:
    """The pairs that a rule keeps, less those of weight 0."""
    points, units = positions(maxima), distance_units(maxima)
    if len(points) < 2:
        raise DataError("Dependence needs at least two sites. For one site, use MarginalModel.")
    if neighbours is not None and max_distance is not None:
        raise DataError("Give either ", _MAX_DISTANCE, " or ", _NEIGHBOURS, ", not both.")
    if neighbours is not None:
        check_count("neighbours", neighbours)
        tree, radius = KDTree(_grid_steps(maxima)), np.sqrt(2) * neighbours
        rule = f"within c = {neighbours} grid steps"
    else:
        tree = KDTree(points)
        radius = _radius(tree, max_distance, weighted=weights is not None)
        rule = f"within {radius:g} {units}".strip() if np.isfinite(radius) else "at any distance"
    count = (int(tree.count_neighbors(tree, radius * _TOLERANCE)) - len(points)) // 2
    if count == 0:
        nearest = KDTree(points).query(points, k=2)[0][:, 1]
        raise DataError(
            f"No two sites lie {rule}. The closest two are {nearest.min():.3g} apart, and a "
            f"typical site's nearest neighbour is {np.median(nearest):.3g} away. Raise the limit, "
            "or leave it out."
        )
    check_pairs(count, maxima.sizes["time"])
    found = tree.query_pairs(radius * _TOLERANCE, output_type="ndarray")
    first, second = found[np.lexsort(found.T[::-1])].T
    if weights is None:
        return pairs_between(points, first, second, np.ones(count), rule)
    values = _pair_weights(weights, maxima, first, second)
    kept = values > 0
    return pairs_between(points, first[kept], second[kept], values[kept], f"{rule}, weighted")


def _radius(tree: KDTree, max_distance: float | None, weighted: bool) -> float:
    if max_distance is not None:
        if not isinstance(max_distance, Real) or not float(max_distance) > 0:
            raise DataError(_MAX_DISTANCE, f" must be a number above 0, not {max_distance!r}.")
        return float(max_distance)
    if weighted or tree.n <= DEFAULT_NEIGHBOURS + 1:
        return np.inf
    nearest = tree.query(tree.data, k=min(tree.n, 4 * DEFAULT_NEIGHBOURS))[0][:, 1:]
    radius = np.sort(nearest, axis=None)[DEFAULT_NEIGHBOURS * tree.n - 1]
    step = 10 ** (np.floor(np.log10(radius)) - 2)
    return float(f"{np.ceil(radius / step / _TOLERANCE) * step:.3g}")


def _grid_steps(maxima: xr.DataArray) -> Array:
    """The sites' positions in whole steps of the regular grid that they lie on."""
    for names in (("lon", "lat"), ("grid_x", "grid_y"), ("x", "y")):
        if all(name in maxima.coords for name in names):
            steps = [_whole_steps(maxima[name].values.astype(float), name) for name in names]
            # Scattered sites with rounded coordinates lie on a grid too, but hardly fill it.
            cells = np.prod([np.ptp(step) + 1 for step in steps])
            if cells <= 10 * maxima.sizes["site"]:
                return np.column_stack(steps)
    raise DataError(
        _NEIGHBOURS,
        " counts steps on a regular grid, and these sites do not lie on one. Use ",
        _MAX_DISTANCE,
        " instead.",
    )


def _whole_steps(values: Array, name: str) -> Array:
    if name == "lon":
        values = (values - values[0] + 180) % 360
    values = values - values.min()
    if not values.any():
        return values
    gaps = np.diff(np.unique(values))
    span = values.max()
    steps = values * np.round(span / gaps[gaps > 1e-6 * span].min()) / span
    return np.round(steps) if np.abs(steps - np.round(steps)).max() < 0.05 else steps * np.nan


def _pair_weights(weights: Any, maxima: xr.DataArray, first: Indices, second: Indices) -> Array:
    if callable(weights):
        points = positions(maxima)
        values = np.asarray(weights(np.hypot(*(points[second] - points[first]).T)), dtype=float)
        if values.shape != first.shape:
            raise DataError("A weights function must map an array of distances to one as long.")
    else:
        matrix = _weight_matrix(weights, maxima["site"].values.astype(str))
        values = matrix[first, second]
        if not np.allclose(values, matrix[second, first], equal_nan=True):
            raise DataError("weights must be symmetric: a pair of sites has one weight.")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise DataError("weights must be finite and at least 0, and some must be above 0.")
    return values


def _weight_matrix(weights: Any, sites: np.ndarray) -> Array:
    if isinstance(weights, xr.DataArray) and weights.ndim == 2 and weights.indexes:
        weights = weights.to_pandas()
    if isinstance(weights, pd.DataFrame):
        table = weights.rename(index=str, columns=str)
        absent = [site for site in sites if site not in table.index or site not in table.columns]
        if absent:
            raise DataError(f"weights has no row or no column for {listing(absent)}. Add them.")
        weights = table.loc[sites, sites]
    matrix, n = np.asarray(weights), len(sites)
    if matrix.shape not in ((n, n), (n * (n - 1) // 2,)) or matrix.dtype.kind not in "fiub":
        raise DataError(
            f"weights must be a function of distance, a {n} x {n} table of numbers with a row and "
            f"a column for each site, or a vector of {n * (n - 1) // 2} numbers for the pairs "
            f"(1, 2), (1, 3), ..., (2, 3), ..., but its shape is {matrix.shape}."
        )
    return squareform(matrix.astype(float)) if matrix.ndim == 1 else matrix.astype(float)
