"""What a simulation works out once for its places, and the draws that it then makes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpstrf

from bayes_br.errors import DataError, Remedy
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation.extremal import add_storms, storms_from
from bayes_br.kernels.simulation.lattice import AtLags, Lattice, embed, metric_of
from bayes_br.kernels.simulation.memory import usable_bytes
from bayes_br.kernels.simulation.shapes import NOTHING, Shape
from bayes_br.kernels.simulation.sites import TIE, Close, Covariances, close_sites, nearest_earlier
from bayes_br.kernels.simulation.storms import Storms
from bayes_br.parallel import map_on_threads

# From these numbers of places, Gaussian vectors are drawn in batches, and then by transforms.
_MANY_PLACES = 1000
_MANY_ON_A_GRID = 2000
_PANEL = 384
# A cell of a Fourier transform costs about as much as this many pairs of a matrix product.
_PAIRS_A_TORUS_CELL = 150
_BYTES_A_PAIR = 28
_BYTES_A_TORUS_CELL = 250


class Source(Protocol):
    """Of Gaussian vectors at the places, in the order of the simulation."""

    batch: int
    nbytes: int

    def draw(self, count: int, dtype: type, rng: np.random.Generator) -> Array: ...


class Panels:
    """A triangular factor in panels of columns, so that matrix products skip its zeros."""

    batch = 96

    def __init__(self, upper: Array, divisors: Array, dtype: type, columns: Indices | None) -> None:
        self._columns, self._rank, self._size = columns, *upper.shape
        self._panels: dict[int, Array] = {}
        for start in range(0, self._size, _PANEL):
            part = slice(start, start + _PANEL)
            panel = np.triu(upper[: part.stop, part], -start) / divisors[part]
            # Single precision is slow on numbers so small that they are subnormal.
            self._panels[start] = np.where(np.abs(panel) > 1e-20, panel, 0).astype(dtype)
        self.nbytes = sum(panel.nbytes for panel in self._panels.values())

    def draw(self, count: int, dtype: type, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((count, self._rank), dtype)
        drawn: Array = np.empty((count, self._size), dtype)
        for start, panel in self._panels.items():
            np.matmul(normals[:, : len(panel)], panel, out=drawn[:, start : start + _PANEL])
        return drawn if self._columns is None else drawn.take(self._columns, axis=1)


@dataclass(frozen=True, eq=False)
class ExactSampler:
    """Everything that does not depend on the random numbers.

    Places are visited in `order`, distant ones first. With few of them the kernel draws each
    Gaussian vector through `factor`. With many, `source` draws batches, on every core.
    """

    shape: Shape
    order: Indices
    covariances: Covariances
    close: Close
    source: Source | None
    dtype: type
    factor: Array

    @property
    def nbytes(self) -> int:
        own = self.covariances.table.nbytes + self.close.factor.nbytes + self.factor.nbytes
        return own + (self.source.nbytes if self.source else 0)

    def draw(self, scales: Array, rng: np.random.Generator) -> Array:
        """A field of log z for each of `scales`, which multiply a log-Gaussian storm's G."""
        return self.complete(np.full((len(scales), len(self.order)), NOTHING), rng, scales=scales)

    def draw_through(
        self, sites: Indices, log_z: Array, scale: Array | float, rng: np.random.Generator
    ) -> Array:
        """Fields that each take one value of log z at one site."""
        anchors = np.argsort(self.order)[sites]
        fields = np.log(self._storms(anchors, scale, rng), dtype=float)
        rows = np.arange(len(sites))
        fields += (log_z - fields[rows, anchors])[:, None]
        return self.complete(fields, rng, scales=np.full(len(sites), scale), fixed=anchors)

    def storms(self, sites: Indices, scale: float, rng: np.random.Generator) -> Array:
        """A storm seen from each of `sites`, with a largest value of 1, in single precision."""
        places = np.argsort(self.order)
        return self._storms(places[sites], scale, rng).take(places, axis=1)

    def gaussians(self, count: int, rng: np.random.Generator) -> Array:
        """(count, place) in the order of the simulation."""
        if self.source is None:
            return rng.standard_normal((count, len(self.factor))) @ self.factor
        return self.source.draw(count, self.dtype, rng)

    def complete(
        self,
        fields: Array,
        rng: np.random.Generator,
        *,
        scales: Array | None = None,
        first: int = 0,
        fixed: Indices | None = None,
    ) -> Array:
        """Add the storms that `add_storms` finds, and put the places back in their own order."""
        size = len(fields)
        scales = np.ones(size) if scales is None else np.ascontiguousarray(scales, dtype=float)
        fixed = np.full(size, -1) if fixed is None else fixed
        places = np.argsort(self.order)

        def fill(part: slice, own: np.random.Generator) -> None:
            progress = 0, first, 0.0
            pool: Array = np.empty((0, 0), np.float32)
            while progress[0] < len(fields[part]):
                if self.source is not None:
                    pool = self.gaussians(self.source.batch, own)
                known = self.shape, self.covariances, self.close, self.factor, pool, first
                progress = add_storms(
                    *known, scales[part], fixed[part], fields[part], progress, own
                )
            fields[part] = fields[part].take(places, axis=1)

        step = max(int(np.clip(size // 8, 4, 32)), 20_000 // len(places))
        self._in_parts(fill, size, step, rng)
        return fields

    def _storms(self, anchors: Indices, scale: Array | float, rng: np.random.Generator) -> Array:
        given = np.full(len(anchors), scale)
        storms = np.empty((len(anchors), len(self.order)), np.float32)

        def fill(part: slice, own: np.random.Generator) -> None:
            storms[part] = self.gaussians(len(anchors[part]), own)
            scales = self.shape.scales(given[part], own.random(len(anchors[part])))
            storms_from(self.shape, self.covariances, anchors[part], scales, storms[part])

        self._in_parts(fill, len(anchors), 256, rng)
        return storms

    def _in_parts(
        self,
        work: Callable[[slice, np.random.Generator], None],
        size: int,
        step: int,
        rng: np.random.Generator,
    ) -> None:
        """On every core if places are many. The parts, and so a seed's draws, are always alike."""
        if self.source is None or size <= step:
            return work(slice(None), rng)
        parts = [slice(start, start + step) for start in range(0, size, step)]
        items = list(zip(parts, rng.spawn(len(parts)), strict=True))
        map_on_threads(lambda item: work(*item), items)
        return None


def exact_sampler(
    positions: Array, storms_at: Callable[[], Storms], at_lags: AtLags | None = None
) -> ExactSampler:
    """The fastest exact sampler. `at_lags` is for storms that are stationary in x and y."""
    if at_lags and len(positions) >= _MANY_ON_A_GRID and (lattice := Lattice.find(positions)):
        sampler = _sampler_on_lattice(lattice, at_lags)
        if sampler is not None:
            return sampler
    check_matrices(len(positions))
    return sampler_from_matrix(storms_at())


def sampler_from_matrix(storms: Storms, first: int = 0) -> ExactSampler:
    """From a matrix, which may be singular. The `first` places are visited before the others."""
    covariance = storms.covariance()
    n, floor = len(covariance), 1e-11 * covariance.diagonal().max()
    handicap = 1 - TIE * np.arange(n)
    work = np.outer(handicap, handicap)
    work *= covariance
    upper, pivots, rank, _ = dpstrf(work.T, tol=floor, overwrite_a=True)
    order = pivots.astype(np.int64) - 1
    upper, divisors = upper[:rank], handicap[order]
    if n < _MANY_PLACES and not first:
        covariances = Covariances.of_matrix(covariance[np.ix_(order, order)])
        close = close_sites(storms.shape, covariances, nearest_earlier(covariances), 100 * floor)
        factor = padded_factor(np.triu(upper) / divisors)
        return ExactSampler(storms.shape, order, covariances, close, None, np.float64, factor)
    columns = np.argsort(np.minimum(order, first), kind="stable")
    covariances = Covariances.of_matrix(covariance, order[columns])
    close = close_sites(storms.shape, covariances, nearest_earlier(covariances), 100 * floor)
    dtype = np.float64 if first else _precision(close, covariances)
    source = Panels(upper, divisors, dtype, columns if first else None)
    return ExactSampler(
        storms.shape, order[columns], covariances, close, source, dtype, np.empty((0, 0))
    )


def padded_factor(upper: Array) -> Array:
    """A triangular factor as `draw_gaussian` takes it."""
    factor = np.zeros((-(-len(upper) // 4) * 4, upper.shape[1]))
    factor[: len(upper)] = upper
    return factor


def check_matrices(n_places: int) -> None:
    """Refuse places whose site-by-site matrices would not fit in memory."""
    if n_places > (most := int(np.sqrt(usable_bytes() / _BYTES_A_PAIR))):
        raise DataError(
            f"{n_places:,} places need {_BYTES_A_PAIR * n_places**2 / 1e9:,.0f} GB to simulate "
            f"together, and this machine's memory allows {most:,}. Give fewer in ",
            Remedy("sites"),
            ", or a grid that is regular in x and y, on which most models need far less. The "
            "bootstrap with ",
            Remedy("kind", "years"),
            " does not simulate.",
        )


def _sampler_on_lattice(lattice: Lattice, at_lags: AtLags) -> ExactSampler | None:
    order, n = lattice.coarse_to_fine(), len(lattice.cells)
    lattice = replace(lattice, cells=lattice.cells[order])
    if (metric := metric_of(lattice, at_lags)) is None:
        return None
    most_cells = min(n**2 / _PAIRS_A_TORUS_CELL, usable_bytes() / _BYTES_A_TORUS_CELL)
    if (source := embed(lattice, at_lags, metric, most_cells)) is None:
        return None
    shape, covariances = at_lags(np.zeros((1, 2))).shape, lattice.covariances(at_lags)
    floor = 1e-9 * np.abs(covariances.table).max()
    close = close_sites(shape, covariances, lattice.nearest_earlier(metric), floor)
    dtype = _precision(close, covariances)
    return ExactSampler(shape, order, covariances, close, source, dtype, np.empty((0, 0)))


def _precision(close: Close, covariances: Covariances) -> type:
    """Single, unless kriging from close sites would magnify its rounding a thousandfold."""
    least = np.diagonal(close.factor, axis1=1, axis2=2)[close.sites >= 0].min(initial=np.inf)
    largest = max(covariances.table.max(), -covariances.table.min())
    return np.float32 if least**2 > 1e-6 * largest else np.float64
