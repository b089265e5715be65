"""The GEV distribution: to and from the log Frechet scale, and many small fits in one batch.

The distribution function is exp(-1 / z), with z = (1 + shape (y - loc) / scale)^(1 / shape),
so a positive shape is a heavy tail. A negative scale gives its mirror image, which is for minima.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from bayes_br.kernels.compile import Array, Indices, kernel
from bayes_br.kernels.gev.newton import CONVERGED, TOO_FEW, TOO_TIED, maximise

FEWEST_VALUES = 10

# log1p and expm1 are exact for tiny arguments, so this shape gives the Gumbel limit exactly.
_ALMOST_ZERO = 1e-100
# Rows are padded with gaps to a multiple of this, so that no value is left to a scalar loop.
_LANES = 8


def to_log_frechet(y: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """log z, which is standard Gumbel: -inf below the support, and inf above it."""
    shape = _nonzero(shape)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(np.subtract(y, loc) / scale * shape, -1.0)) / shape


def from_log_frechet(
    log_z: Array | float, loc: Array | float, scale: Array | float, shape: Array | float
) -> Array:
    """The inverse of `to_log_frechet`."""
    shape = _nonzero(shape)
    return np.expm1(shape * log_z) / shape * scale + loc


def log_density(y: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """The log density: -inf outside the support, and NaN at gaps."""
    log_z = to_log_frechet(y, loc, scale, shape)
    with np.errstate(invalid="ignore", over="ignore"):
        inside = -np.log(np.abs(scale)) - np.add(shape, 1.0) * log_z - np.exp(-log_z)
    return np.where(np.isinf(log_z), -np.inf, inside)


@kernel
def scalar_to_log_frechet(y: float, loc: float, scale: float, shape: float) -> float:
    """`to_log_frechet` for other kernels."""
    shape = _ALMOST_ZERO if abs(shape) < _ALMOST_ZERO else shape
    x = (y - loc) / scale * shape
    return math.log1p(-1.0 if x < -1.0 else x) / shape


@kernel
def scalar_from_log_frechet(log_z: float, loc: float, scale: float, shape: float) -> float:
    """`from_log_frechet` for other kernels."""
    shape = _ALMOST_ZERO if abs(shape) < _ALMOST_ZERO else shape
    return math.expm1(shape * log_z) / shape * scale + loc


def fit_gev_batch(samples: ArrayLike) -> tuple[Array, Array, Indices]:
    """Maximum likelihood fits to the rows of `samples`, (n_fits, n_values) with NaN gaps.

    Returns (loc, scale, shape) as (n_fits, 3), the log-likelihoods and the statuses of
    `newton`. Fits with a status above `ON_BOUND` are NaN.
    """
    values = padded(np.asarray(samples, dtype=float))[None]
    start, status = screen(values, FEWEST_VALUES)
    loc, scale = start[..., :1], np.exp(start[..., 1:2])
    basis, found = np.ones((1, 3, values.shape[2])), start * [0.0, 0.0, 1.0]
    loglik = maximise(
        (values - loc) / scale,
        basis,
        np.arange(3),
        np.zeros(start.shape),
        basis[:, :1],
        found,
        status,
    )
    params = np.dstack(
        [loc + scale * found[..., :1], scale * np.exp(found[..., 1:2]), found[..., 2]]
    )
    return params[0], (loglik - (~np.isnan(values)).sum(axis=2) * start[..., 1])[0], status[0]


def padded(rows: Array, fill: float = np.nan) -> Array:
    """A copy whose last axis is lengthened to suit the vector units."""
    n = rows.shape[-1]
    longer = np.full((*rows.shape[:-1], n + -n % _LANES), fill)
    longer[..., :n] = rows
    return longer


def screen(values: Array, fewest: int) -> tuple[Array, Indices]:
    """L-moment estimates of (loc, log scale, shape), and statuses, for series along the last axis.

    One is too tied if it has under four distinct values, if one value makes up over half of it, or
    if its smallest makes up over a third: such a likelihood peaks at a scale near 0.
    """
    start, status = _screen(
        np.sort(np.ascontiguousarray(values).reshape(-1, values.shape[-1])), fewest
    )
    return start.reshape(*values.shape[:-1], 3), status.reshape(values.shape[:-1])


@kernel
def _screen(ordered: Array, fewest: int) -> tuple[Array, Indices]:
    start, status = np.empty((len(ordered), 3)), np.empty(len(ordered), np.int64)
    for f in range(len(ordered)):
        row = ordered[f]
        n = distinct = run = longest = smallest = 0
        b0 = b1 = b2 = 0.0
        while n < row.size and not np.isnan(row[n]):
            same = n > 0 and row[n] == row[n - 1]
            run, distinct = (run + 1, distinct) if same else (1, distinct + 1)
            longest, smallest = max(longest, run), smallest + (distinct == 1)
            value = row[n] - row[0]
            b0, b1, b2 = b0 + value, b1 + n * value, b2 + n * (n - 1) * value
            n += 1
        status[f] = CONVERGED
        if n < max(fewest, 3):
            status[f] = TOO_FEW
        elif distinct < 4 or 2 * longest > n or 3 * smallest > n:
            status[f] = TOO_TIED
        if status[f] != CONVERGED:
            start[f, 0] = start[f, 1] = start[f, 2] = np.nan
            continue
        # Hosking, Wallis and Wood (1985), whose k is minus the shape.
        b0, b1, b2 = b0 / n, b1 / (n * (n - 1.0)), b2 / (n * (n - 1.0) * (n - 2.0))
        c = (2.0 * b1 - b0) / (3.0 * b2 - b0) - math.log(2.0) / math.log(3.0)
        k = min(max(7.8590 * c + 2.9554 * c * c, -0.7), 0.6)
        k = 1e-6 if abs(k) < 1e-6 else k
        gamma = math.gamma(1.0 + k)
        scale = (2.0 * b1 - b0) * k / (gamma * (1.0 - 2.0**-k))
        start[f, 0] = row[0] + b0 - scale * (1.0 - gamma) / k
        start[f, 1], start[f, 2] = math.log(scale), -k
    return start, status


def _nonzero(shape: ArrayLike) -> Array:
    return np.where(np.abs(shape) < _ALMOST_ZERO, _ALMOST_ZERO, shape)
