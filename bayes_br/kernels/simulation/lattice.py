"""Gaussian vectors on a regular grid, by circulant embedding, with no site-by-site matrix.

The covariance is kept at every lag that the grid has, and brought smoothly to rest beyond them, so
that it can be wrapped round a torus and factorised by a Fourier transform. Where only increments
matter, a random plane takes up part of the variogram (Stein, 2002; Gneiting, Sevcikova, Percival,
Schlather and Jiang, 2006). An embedding is used only if it has no negative eigenvalue, and is then
exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation.sites import N_CLOSE, Covariances
from bayes_br.kernels.simulation.storms import Storms

AtLags = Callable[[Array], Storms]

# How far the covariance reaches before it comes to rest, in diameters of the grid.
_REACHES = (1.0, 1.5, 2.0, 3.0)
# The error that rounding may leave in the variance of the difference between neighbours.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Lattice:
    """Places as whole numbers of steps. They need not fill their rectangle."""

    cells: Indices
    steps: Array

    @classmethod
    def find(cls, positions: Array) -> Self | None:
        """None unless the places lie on a grid along x and y, and fill a tenth of it."""
        offsets = positions - positions.min(axis=0)
        spans, steps = offsets.max(axis=0), np.empty(2)
        if not spans.all():
            return None
        for axis, span in enumerate(spans):
            gaps = np.diff(np.unique(offsets[:, axis]))
            steps[axis] = span / round(span / gaps[gaps > 1e-9 * span].min())
        cells = np.rint(offsets / steps)
        is_regular = np.abs(offsets / steps - cells).max() < 1e-6
        if not is_regular or np.prod(spans / steps + 1) > 10 * len(cells):
            return None
        return cls(cells.astype(np.int64), steps)

    @property
    def widths(self) -> Indices:
        """The longest lag along each axis, in steps."""
        return self.cells.max(axis=0)

    def coarse_to_fine(self) -> Indices:
        """An order that visits distant places first."""
        both = self.cells[:, 0] | self.cells[:, 1] | 1 << 40
        return np.lexsort((np.random.default_rng(0).permutation(len(both)), -(both & -both)))

    def covariances(self, at_lags: AtLags) -> Covariances:
        table = at_lags(_lags_within(self.widths) * self.steps).lag_covariance()
        codes, zero = self.cells @ [2 * self.widths[1] + 1, 1], len(table) // 2
        return Covariances(table, zero - codes, codes, np.full(len(codes), table[zero]), False)

    def nearest_earlier(self, metric: Array) -> Indices:
        """For each place, near ones that come before it, and then -1."""
        points, nearest = self.cells @ metric, np.full((len(self.cells), N_CLOSE), -1)
        for start in (2**power for power in range((len(points) - 1).bit_length())):
            own = np.arange(start, min(2 * start, len(points)))
            found = KDTree(points[: 2 * start]).query(points[own], 3 * N_CLOSE)[1]
            earlier = found < own[:, None]
            first = np.argsort(~earlier, axis=1, kind="stable")[:, :N_CLOSE]
            nearest[own] = np.take_along_axis(np.where(earlier, found, -1), first, axis=1)
        return nearest


class Embedding:
    """Draws the Gaussian vector at a lattice's places."""

    def __init__(self, lattice: Lattice, spectrum: Array, plane: Array) -> None:
        self._cells, self._widths = lattice.cells, lattice.widths
        self._root, self._plane = np.sqrt(spectrum / spectrum.size), plane
        self.batch = 2 * int(np.clip(200_000 // spectrum.size, 1, 8))
        self.nbytes = self._root.nbytes + plane.nbytes

    def draw(self, count: int, dtype: type, rng: np.random.Generator) -> Array:
        """As (count, place). One transform gives two vectors, as its real and imaginary parts."""
        (across, up), (x, y) = self._widths + 1, self._cells.T
        root: Array = self._root.astype(dtype)
        drawn = rng.standard_normal((count, 2), dtype) @ self._plane.astype(dtype)
        for j in range(0, count if root.any() else 0, 2):
            noise = rng.standard_normal((len(root), 2 * root.shape[1]), dtype)
            waves = noise.view(np.result_type(dtype, np.complex64))
            waves *= root
            waves = fft.fft(fft.fft(waves, overwrite_x=True)[:, :up], axis=0)[:across][x, y]
            drawn[j] += waves.real
            drawn[j + 1 : j + 2] += waves.imag
        return drawn


def metric_of(lattice: Lattice, at_lags: AtLags) -> Array | None:
    """M such that the covariance depends on |cells @ M| alone, found from one of its contours."""
    directions = np.array([[1.0, 0], [0, 1], [1, 1]])
    contour = at_lags(directions[:1] * lattice.steps).lag_covariance()
    low, high = np.full(3, -12.0), np.full(3, 12.0)
    for _ in range(45):
        middle = (low + high) / 2
        lags = np.exp(middle)[:, None] * directions * lattice.steps
        is_inside = at_lags(lags).lag_covariance() > contour
        low, high = np.where(is_inside, middle, low), np.where(is_inside, high, middle)
    xx, yy, diagonal = np.exp(-2 * low)
    xy = (diagonal - xx - yy) / 2
    if xx * yy <= xy**2 * (1 + 1e-9):
        return None
    return np.linalg.cholesky([[xx, xy], [xy, yy]])


def embed(lattice: Lattice, at_lags: AtLags, metric: Array, most_cells: float) -> Embedding | None:
    """The smallest exact embedding, if there is one on a torus of at most `most_cells`."""
    widths = lattice.widths
    metric = metric / np.linalg.norm([widths, widths * [1, -1]] @ metric, axis=1).max()
    # The covariance about one diameter, for its value, slope and curvature there.
    east = np.array([[1 / np.linalg.norm(metric[0]), 0]]) * lattice.steps
    storms = at_lags(np.array([[0.999], [1], [1.001]]) * east)
    before, edge, after = storms.lag_covariance()
    slope, bend = (after - before) / 2e-3, (after - 2 * edge + before) / 1e-6
    at_zero, *at_steps = at_lags(np.vstack([[0, 0], np.diag(lattice.steps)])).lag_covariance()
    for reach in _REACHES:
        halves = np.ceil(reach * np.linalg.norm(np.linalg.inv(metric), axis=0)).astype(int)
        torus = [fft.next_fast_len(int(length) + 1, real=True) for length in widths + halves]
        if torus[0] * torus[1] > most_cells:
            break
        lags = _lags_within(halves)
        r = np.linalg.norm(lags @ metric, axis=1)
        inside, left = r <= 1 + 1e-12, np.maximum(reach - r, 0)
        if storms.only_increments:
            cubic = (bend - slope) / (3 * reach * (reach**2 - 1)) if reach > 1 else 0.0
            quadratic = (bend - slope) / (3 * reach * (reach + 1)) - slope / 3 - bend / 6
            values, at_edge = cubic * left**3 / np.maximum(r, 1), cubic * (reach - 1) ** 3
        else:
            quadratic, at_edge = 0.0, -slope * (reach - 1) / 2
            values = at_edge * (left / max(reach - 1, 1e-9)) ** 2
        quadratic = max(quadratic, 0.0)
        constant = edge + quadratic - at_edge
        kept = at_lags(lags[inside] * lattice.steps).lag_covariance()
        values[inside] = kept + quadratic * r[inside] ** 2 - constant
        wrapped = np.bincount(np.ravel_multi_index(lags.T, torus, "wrap"), values, np.prod(torus))
        spectrum = fft.fft2(wrapped.reshape(torus) + constant).real
        if storms.only_increments:
            spectrum[0, 0] = 0
        rounding = _ROUNDING * (at_zero - max(at_steps))
        if np.abs(spectrum).mean() <= rounding:  # at smoothness 2 the plane is everything
            spectrum[:] = 0
        if -np.minimum(spectrum, 0).mean() <= rounding:
            plane = np.sqrt(2 * quadratic) * ((lattice.cells - widths / 2) @ metric).T
            return Embedding(lattice, np.maximum(spectrum, 0), plane)
    return None


def _lags_within(halves: Indices) -> Indices:
    return np.indices((2 * halves + 1).tolist()).reshape(2, -1).T - halves
