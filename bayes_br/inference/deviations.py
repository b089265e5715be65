"""From refits of a model to joint draws of all its parameters.

Leaving out a year, or simulating a new record, moves every parameter at once. So the refits hold
the joint error of all sites' margins and of the dependence. With D the matrix of their deviations,
scaled so that D'D is the covariance, a joint draw is

    estimate - bias + D'w,

where the multipliers w, one for each refit, have Student's t distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import chdtri, fdtri

from bayes_br.kernels.compile import Array, Indices

N_DRAWS = 800

FEWEST_YEARS = 10
# More refits than this would hardly steady the variance, so neighbouring years then go together.
MOST_GROUPS = 100


def jackknife_groups(maxima: xr.DataArray) -> list[Indices]:
    """The times that a jackknife leaves out in turn: a year each, if there are enough years."""
    times = np.flatnonzero(~np.isnan(maxima.values).all(axis=1))
    years, most = maxima["year"].values, MOST_GROUPS
    if len(np.unique(years[times])) < FEWEST_YEARS:
        years, most = np.arange(len(years)), 2 * FEWEST_YEARS
    labels = np.unique(years[times])
    return [
        np.flatnonzero(np.isin(years, run))
        for run in np.array_split(labels, min(len(labels), most))
    ]


@dataclass(frozen=True, eq=False)
class Deviations:
    """An estimator's bias, its (refit, parameter) matrix D, and that one's degrees of freedom."""

    bias: Array
    matrix: Array
    dof: float

    @classmethod
    def of_jackknife(cls, moves: Array) -> Self:
        """From how far each refit lies from the estimate, with NaN where it failed."""
        n, (mean, centred, count) = len(moves), _centred(moves)
        return cls((n - 1) * mean, centred * np.sqrt((n - 1) / count), n - 1)

    @classmethod
    def of_bootstrap(cls, errors: Array) -> Self:
        """From how far each replicate lies from the truth in its world, likewise."""
        mean, centred, count = _centred(errors)
        return cls(mean, centred / np.sqrt(count - 1), len(errors) - 1)

    @classmethod
    def of_covariance(cls, covariance: Array) -> Self:
        """For an unbiased, normal estimator. If the covariance is not known, nor are they."""
        root = np.full(covariance.shape, np.nan)
        if np.isfinite(covariance).all():
            variances, axes = np.linalg.eigh(covariance)
            root = (axes * np.sqrt(np.maximum(variances, 0))).T
        return cls(np.zeros(len(root)), root, np.inf)

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset]) -> Self | None:
        """Those in a saved result, if it has any."""
        if (saved := groups.get("deviations")) is None:
            return None
        return cls(saved["bias"].values, saved["matrix"].values, float(saved["dof"]))

    def to_groups(self) -> dict[str, xr.Dataset]:
        arrays = {"bias": ("parameter", self.bias), "matrix": (("refit", "parameter"), self.matrix)}
        return {"deviations": xr.Dataset({**arrays, "dof": float(self.dof)})}

    def __getitem__(self, parameters: slice) -> Self:
        return type(self)(self.bias[parameters], self.matrix[:, parameters], self.dof)

    @property
    def multipliers(self) -> Array:
        """w, as (draw, refit). They are fixed, so the same data always give the same intervals."""
        return _student_vectors(len(self.matrix), self.dof)

    def multipliers_given(self, draws: Array) -> Array:
        """w for each of some draws of these parameters that were made in another way.

        The part of w that moves these parameters is set so that it moves them as the draw does, in
        standard deviations. The rest stays random. So w keeps its distribution, and whatever else
        it multiplies is correlated with the draws as the refits say.
        """
        free = self.multipliers[: len(draws)]
        spreads = draws.std(axis=0)
        if not (moving := spreads > 1e-12).any() or not np.isfinite(self.matrix).all():
            return free
        standard = (draws - draws.mean(axis=0))[:, moving] / spreads[moving]
        scores, sizes, axes = _principal_components(standard)
        whitened = self.matrix[:, moving] / spreads[moving] @ axes.T / sizes
        directions, _, rotation = _principal_components(whitened)
        wanted = scores @ rotation.T * np.sqrt(len(draws) / (1 - 2 / self.dof))
        return free + (wanted - free @ directions) @ directions.T


def _centred(moves: Array) -> tuple[Array, Array, Array]:
    """The mean, the deviations and their number; NaN for a parameter that most refits lost."""
    known = ~np.isnan(moves)
    count = np.where(2 * known.sum(axis=0) >= len(moves), known.sum(axis=0), np.nan)
    mean = np.nansum(moves, axis=0, dtype=float) / count
    return mean, np.where(known, moves - mean, 0.0), count


def _principal_components(matrix: Array) -> tuple[Array, Array, Array]:
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    kept = sizes > 1e-6 * sizes[0]
    return left[:, kept], sizes[kept], right[kept]


@lru_cache(maxsize=8)
def _student_vectors(size: int, dof: float) -> Array:
    """Opposite pairs, in runs of orthogonal directions, which makes their quantiles steady."""
    if not size:
        return np.empty((N_DRAWS, 0))
    half, rng = N_DRAWS // 2, np.random.default_rng(0)
    run = min(size, half)
    axes, triangle = np.linalg.qr(rng.standard_normal((-(-half // run), size, run)))
    directions = (axes * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]).mT
    spread = (0.5 + np.arange(half) * (np.sqrt(5) - 1) / 2) % 1
    squares = chdtri(size, spread) if np.isinf(dof) else size * fdtri(size, dof, spread)
    vectors = directions.reshape(-1, size)[:half] * np.sqrt(squares)[:, None]
    return np.stack([vectors, -vectors], axis=1).reshape(N_DRAWS, size)
