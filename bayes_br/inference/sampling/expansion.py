"""A cubic that stands in for a log density, within the region where the two were seen to agree.

A calibrated pairwise likelihood is evaluated only very near its maximum, where its Taylor series
is nearly exact. The series costs the same for any amount of data. Beyond the region the density
itself is called, so that neither a strong prior nor a bound can take the draws to a wrong value.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement, permutations
from typing import Any, Protocol

import numpy as np

from bayes_br.kernels.compile import Array
from bayes_br.parallel import LOCAL, Workers, run_tasks

MAX_ERROR = 0.05
"""Of the log density, as a standard deviation over the draws."""

# The root-mean-square error allowed at the region's edge, where it is greatest.
_EDGE_ERROR = 0.15
_EDGE_POINTS = 12
_CHECKED_DRAWS = 32
# These two are in standard deviations.
_STEP = 0.05
_WIDEST = 30.0
# Beyond this, the third derivatives take as long to apply as the likelihood does.
_MOST_PARAMETERS = 120


class NearlyNormal(Protocol):
    """A log density with its gradient, near that of Normal(centre, covariance)."""

    @property
    def centre(self) -> Array: ...
    @property
    def covariance(self) -> Array: ...
    def __call__(self, point: Array, /) -> tuple[float, Array]: ...
    def value(self, point: Array, /) -> float: ...


@dataclass(frozen=True, eq=False)
class Expansion:
    """The series is in u = whiten (point - centre), and is used where |u| is at most `radius`."""

    exact: NearlyNormal
    whiten: Array
    height: float
    first: Array
    second: Array
    third: Array
    radius: float

    def __call__(self, point: Array) -> tuple[float, Array]:
        u = self.whiten.dot(point - self.exact.centre)
        if not u.dot(u) <= self.radius**2:
            return self.exact(point)
        linear, square = self.second.dot(u), self.third.dot(u).reshape(len(u), -1).dot(u)
        value = self.height + u.dot(self.first) + u.dot(linear) / 2 + u.dot(square) / 6
        return value, (self.first + linear + 0.5 * square).dot(self.whiten)

    def values(self, points: Array, workers: Workers = LOCAL, title: str = "") -> Array:
        """At each row."""
        values, beyond = self._series(points), ~self._covers(points)
        values[beyond] = exact_values(self.exact, points[beyond], workers, title)
        return values

    def error_at(self, draws: Array, workers: Workers) -> float:
        """The standard deviation of the error over some of these (draw, coordinate) points."""
        points = draws[np.linspace(0, len(draws) - 1, _CHECKED_DRAWS).astype(int)]
        errors, inside = np.zeros(len(points)), self._covers(points)
        errors[inside] = self._errors(points[inside], workers)
        return float(errors.std()) if np.isfinite(errors).all() else np.inf

    def _errors(self, points: Array, workers: Workers) -> Array:
        return self._series(points) - exact_values(self.exact, points, workers)

    def _covers(self, points: Array) -> Array:
        return np.linalg.norm((points - self.exact.centre) @ self.whiten.T, axis=1) <= self.radius

    def _series(self, points: Array) -> Array:
        u = (points - self.exact.centre) @ self.whiten.T
        slabs = self.third.reshape(-1, *self.second.shape)
        square = np.column_stack([np.einsum("ni,ni->n", u @ slab, u) for slab in slabs])
        return self.height + np.einsum("ni,ni->n", self.first + u @ self.second / 2 + square / 6, u)


def exact_values(exact: NearlyNormal, points: Array, workers: Workers, title: str = "") -> Array:
    """At each row."""
    return np.array(run_tasks(_value, exact, list(points), workers, title) if len(points) else [])


def expand(
    exact: NearlyNormal, workers: Workers = LOCAL, budget: float = np.inf
) -> Expansion | None:
    """The expansion, or None if it fails at typical draws or needs over `budget` evaluations."""
    size = len(exact.centre)
    if size > _MOST_PARAMETERS or size**2 / 4 > budget:
        return None
    root = np.linalg.cholesky(exact.covariance)
    height, *derivatives = _derivatives(exact, root, workers)
    if not all(np.isfinite(part).all() for part in (height, *derivatives)):
        return None
    first, second, third = derivatives
    # As a matrix, the third derivatives are applied by BLAS.
    series = Expansion(
        exact, np.linalg.inv(root), height, first, second, third.reshape(-1, size), 0
    )
    radius = _trusted_radius(series, root, workers)
    return replace(series, radius=radius) if radius else None


def _derivatives(
    exact: NearlyNormal, root: Array, workers: Workers
) -> tuple[Any, Array, Array, Array]:
    """The value and three derivatives at the centre, by differences of the exact gradient.

    A step along two axes gives the third derivatives in those two and any other. Two of any three
    axes lie in the same half, so steps within each half are enough.
    """
    size = len(root)
    halves = np.array_split(np.arange(size), 2)
    i, j = np.array([pair for half in halves for pair in combinations_with_replacement(half, 2)]).T
    axes = _STEP * root.T
    points = exact.centre + np.vstack([np.zeros(size), axes, axes[i] + axes[j]])
    found = run_tasks(_gradient, exact, list(points), workers)
    gradients = np.array([gradient for _, gradient in found]) @ root
    first, one_step, two_steps = gradients[0], gradients[1 : size + 1], gradients[size + 1 :]

    third, known = np.zeros((2, size, size, size))
    third[i, j], known[i, j] = (two_steps - one_step[i] - one_step[j] + first) / _STEP**2, 1
    orders = list(permutations(range(3)))
    third = np.divide(sum(map(third.transpose, orders)), sum(map(known.transpose, orders)))
    second = (one_step - first) / _STEP - _STEP / 2 * np.einsum("iik->ik", third)
    height = found[0][0] if np.isfinite([value for value, _ in found]).all() else np.nan
    return height, first, (second + second.T) / 2, third


def _trusted_radius(series: Expansion, root: Array, workers: Workers) -> float:
    """The widest radius found at which the error is small, or 0 if typical draws lie beyond it."""
    # The same directions for every seed, so that a model has one density.
    normal = partial(np.random.default_rng(0).standard_normal, (_EDGE_POINTS, len(root)))
    radius = typical = np.sqrt(len(root)) + 0.5
    trusted = 0.0
    for _ in range(5):
        directions = normal()
        directions *= radius / np.linalg.norm(directions, axis=1, keepdims=True)
        errors = series._errors(series.exact.centre + directions @ root.T, workers)
        error = float(np.sqrt(np.mean(errors**2)))
        if error <= _EDGE_ERROR:
            trusted = radius
        # The error grows as the fourth power. Aim a little short, so that the next check passes.
        factor = (0.7 * _EDGE_ERROR / max(error, 1e-12)) ** 0.25 if np.isfinite(error) else 0.6
        radius = min(radius * factor, _WIDEST)
        if radius < max(1.15 * trusted, typical) or trusted > 2 * typical:
            break
    return trusted


def _gradient(exact: NearlyNormal, point: Array) -> tuple[float, Array]:
    with np.errstate(all="ignore"):
        return exact(point)


def _value(exact: NearlyNormal, point: Array) -> float:
    with np.errstate(all="ignore"):
        return exact.value(point)
