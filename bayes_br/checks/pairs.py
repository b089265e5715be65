"""Pairs of sites as a labelled dimension, and their classes of distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayes_br.data.layout import positions
from bayes_br.dependence.pairs import distance_units, select_pairs
from bayes_br.errors import DataError, check_count
from bayes_br.kernels.compile import Array, Indices

Bins = int | Sequence[float]

THETA = "extremal coefficient"
BOX_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

_ADJACENT = 8


def chosen_pairs(
    maxima: xr.DataArray, max_distance: float | None = None, neighbours: int | None = None
) -> tuple[Indices, Indices]:
    """The two sites of each pair that the rule keeps; without a rule, of all pairs."""
    limit = np.inf if max_distance is None and neighbours is None else max_distance
    pairs = select_pairs(maxima, max_distance=limit, neighbours=neighbours)
    return pairs.first, pairs.second


def neighbouring_pairs(maxima: xr.DataArray) -> tuple[Indices, Indices]:
    """Adjacent cells of a grid; off a grid, the closest pairs, as many as a grid would have."""
    try:
        return chosen_pairs(maxima, None, 1)
    except DataError:
        tree = KDTree(positions(maxima))
        nearest = tree.query(tree.data, k=range(2, 4 * _ADJACENT))[0]
        radius = np.sort(nearest, axis=None)[_ADJACENT * tree.n - 1]
        return chosen_pairs(maxima, radius, None)


def pair_coordinates(maxima: xr.DataArray, first: Indices, second: Indices) -> dict[str, Any]:
    """The two sites of each pair, and the step and distance between them."""
    points, labels = positions(maxima), maxima["site"].values
    dx, dy = (points[second] - points[first]).T
    units = {"units": distance_units(maxima)} if distance_units(maxima) else {}
    return {
        "first": ("pair", labels[first]),
        "second": ("pair", labels[second]),
        "dx": ("pair", dx, units),
        "dy": ("pair", dy, units),
        "distance": ("pair", np.hypot(dx, dy), {"long_name": "distance", **units}),
    }


def provenance(maxima: xr.DataArray, months: Sequence[int] = ()) -> dict[str, Any]:
    """What a summary of these maxima keeps, so that its figure can say what it shows."""
    attrs: dict[str, Any] = {"simulated": 1} if maxima.attrs.get("simulated") else {}
    if variable := maxima.attrs.get("long_name", maxima.name):
        attrs["variable"] = str(variable)
    return attrs | ({"months": list(months)} if months else {})


def box_quantiles(sample: Array) -> Array:
    """The quantiles that a box and its whiskers show; NaN if no value is present."""
    present = sample[np.isfinite(sample)]
    return np.quantile(present, BOX_QUANTILES) if present.size else np.full(5, np.nan)


@dataclass(frozen=True)
class DistanceClasses:
    """The classes [lower, upper) that hold at least one pair, and the pairs in each."""

    lower: Array
    upper: Array
    centre: Array
    members: list[Indices]

    @classmethod
    def of(cls, distance: Array, bins: Bins) -> "DistanceClasses":
        """Classes with these edges, or this many of equal width from 0 to the largest distance."""
        edges = _edges(distance, bins)
        index = np.searchsorted(edges, distance, side="right") - 1
        used = np.unique(index[(index >= 0) & (index < len(edges) - 1)])
        if not used.size:
            raise DataError(
                f"bins={bins!r} holds no pair: the distances run from {distance.min():.4g} to "
                f"{distance.max():.4g}. Give edges in the units of x and y, or a number of classes."
            )
        members = [np.flatnonzero(index == number) for number in used]
        centre = np.array([distance[pairs].mean() for pairs in members])
        # An open last class ends at the largest distance.
        upper = np.nan_to_num(edges[used + 1], posinf=distance.max() * (1 + 1e-9))
        return cls(np.maximum(edges[used], 0), upper, centre, members)

    def coordinates(self, attrs: dict[str, str]) -> dict[str, Any]:
        """`distance`, the mean over each class, with the edges of the classes."""
        return {
            "distance": ("distance", self.centre, attrs),
            "distance_from": ("distance", self.lower),
            "distance_to": ("distance", self.upper),
        }

    def counts(self, values: Array) -> Indices:
        """How many values of each class, along the last axis, are not NaN."""
        return np.stack([np.isfinite(values[..., pairs]).sum(-1) for pairs in self.members], -1)

    def means(self, values: Array) -> Array:
        """The mean over each class along the last axis; NaN if a class has only NaNs."""
        sums = np.stack([np.nansum(values[..., pairs], axis=-1) for pairs in self.members], -1)
        counts = self.counts(values)
        return sums / np.where(counts > 0, counts, np.nan)


def by_pair_or_distance(
    values: Array, n_times: Indices, pairs: dict[str, Any], bins: Bins | None
) -> tuple[str, dict[str, Any], Array, dict[str, Indices]]:
    """The last dimension of a summary, its coordinates, its values, and the counts behind them."""
    if bins is None:
        return "pair", pairs, values, {"n_times": n_times}
    _, distance, attrs = pairs["distance"]
    classes = DistanceClasses.of(distance, bins)
    counts = {"n_pairs": classes.counts(values)}
    return "distance", classes.coordinates(attrs), classes.means(values), counts


def _edges(distance: Array, bins: Any) -> Array:
    if np.ndim(bins) == 0:
        check_count("bins", bins)
        return np.linspace(0, distance.max() * (1 + 1e-9), bins + 1)
    edges = np.asarray(bins)
    if edges.dtype.kind not in "iuf" or edges.size < 2 or not np.all(np.diff(edges) > 0):
        raise DataError(
            f"bins must be a number of classes or their edges in rising order, not {bins!r}."
        )
    return edges.astype(float)
