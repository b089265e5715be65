"""Any family's chain of kernels, run over pairs in one pass that holds no GIL."""

import numpy as np
from numba import types

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, composed, fast_kernel
from bayes_br.kernels.pairwise import geometry
from bayes_br.kernels.pairwise.layout import (
    BY_ARGUMENT,
    BY_INPUT,
    BY_LOG_Z1,
    BY_LOG_Z2,
    BY_OWN,
    DENSITY,
    DENSITY_BY_OWN,
    LOG_DENSITY,
    PRESENT,
    ROW,
    ROWS,
    STEP,
    VALUE,
)

OUTSIDE = -1e300
"""What a sum returns where a negative nugget or axis weight leaves some pair with no density."""

Prepared = tuple[Array, Array]
"""A kernel's `values` and `table`."""

_PREPARED, _INDICES = types.UniTuple(ROWS, 2), types.int64[::1]


@composed(
    *(STEP, STEP, DENSITY, _PREPARED, _PREPARED, _PREPARED, types.float64[:, :, ::1]),
    *(_INDICES, _INDICES, ROW, ROWS, ROWS, ROW, ROW, ROWS, ROWS, ROWS),
)
def sum_pairs(  # type: ignore[no-untyped-def]
    variogram,
    nugget_effect,
    density,
    for_variogram: Prepared,
    for_nugget: Prepared,
    for_density: Prepared,
    fields: Array,
    first: Indices,
    second: Indices,
    weights: Array,
    features: Array,
    metric: Array,
    size: Array,
    local: Array,
    effects: Array,
    gradient: Array,
    by_log_z: Array,
) -> float:
    """The log-likelihood. Its derivatives by time are added to `gradient` and `by_log_z`.

    The log range of a site is `size[time] + local[site]`, and `effects` holds the derivatives of
    `local`, as (site, effect). `metric` is (feature, time), or has one column if it is constant.
    The rows of `gradient` are the size, the metric, the effects, and then the parameters of the
    variogram, the nugget effect and the density. `by_log_z` is (site, time), or empty.
    """
    n, n_features, n_effects = len(size), len(metric), effects.shape[1]
    n_variogram, n_nugget = len(for_variogram[0]), len(for_nugget[0])
    n_density = len(for_density[0])
    at_variogram = 1 + n_features + n_effects
    at_nugget, at_density = at_variogram + n_variogram, at_variogram + n_variogram + n_nugget
    y, g = np.empty((BY_OWN + n_variogram, n)), np.empty((BY_OWN + n_nugget, n))
    f = np.empty((DENSITY_BY_OWN + n_density, n))
    x, square, counts, slope = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    by_factor, gap, argument = np.empty(n), y[VALUE], g[VALUE]
    total, dimensions = 0.0, n_features - 1
    for p in range(len(first)):
        i, j = first[p], second[p]
        one, two = fields[i], fields[j]
        shift, factor, tilt = 0.0, 1.0, 0.0
        if n_effects:
            shift, factor, tilt = geometry.between_ranges(local[i], local[j], dimensions)
        if not _log_distances(features[p], metric, size, shift, square, x):
            return OUTSIDE
        variogram(x, for_variogram[0], for_variogram[1], y)
        if n_effects:
            for t in range(n):
                gap[t] = (1.0 - factor) + factor * gap[t]
        nugget_effect(gap, for_nugget[0], for_nugget[1], g)
        if not all_above(argument, 0.0):
            return OUTSIDE
        density(one, two, argument, for_density[1], f)

        for t in range(n):
            counts[t] = weights[p] * one[PRESENT, t] * two[PRESENT, t]
        for t in range(n):
            total += counts[t] * f[LOG_DENSITY, t]
            slope[t] = counts[t] * f[BY_ARGUMENT, t]
        for k in range(n_density):
            _add_product(counts, f[DENSITY_BY_OWN + k], gradient[at_density + k])
        if len(by_log_z):
            _add_product(counts, f[BY_LOG_Z1], by_log_z[i])
            _add_product(counts, f[BY_LOG_Z2], by_log_z[j])
        for k in range(n_nugget):
            _add_product(slope, g[BY_OWN + k], gradient[at_nugget + k])
        for t in range(n):
            by_factor[t] = slope[t] * g[BY_INPUT, t] * (gap[t] - 1.0)
            slope[t] *= factor * g[BY_INPUT, t]
        for k in range(n_variogram):
            _add_product(slope, y[BY_OWN + k], gradient[at_variogram + k])
        for t in range(n):
            slope[t] *= y[BY_INPUT, t]
        add_multiple(slope, -1.0, gradient[0])
        for k in range(n_effects):
            across = 0.5 * tilt * (effects[i, k] - effects[j, k])
            by_shift, by_log = 0.5 * (effects[i, k] + effects[j, k]) + across, dimensions * across
            sums = gradient[1 + n_features + k]
            for t in range(n):
                sums[t] -= by_shift * slope[t] + by_log * by_factor[t]
        for t in range(n):
            slope[t] *= square[t]
        for k in range(n_features):
            add_multiple(slope, 0.5 * features[p, k], gradient[1 + k])
    return total


@composed(STEP, STEP, _PREPARED, _PREPARED, ROWS, ROW, types.float64, ROW)
def pair_arguments(  # type: ignore[no-untyped-def]
    variogram,
    nugget_effect,
    for_variogram: Prepared,
    for_nugget: Prepared,
    axes: Array,
    metric: Array,
    size: float,
    local: Array,
) -> Array:
    """The density's argument between all places, at one setting, with 0 on the diagonal.

    `axes` is (axis, place), with x and y first. `local` is empty if all places have one range.
    """
    n = axes.shape[1]
    out, x, factors = np.zeros((n, n)), np.empty(n), np.ones(n)
    y, g = np.empty((BY_OWN + len(for_variogram[0]), n)), np.empty((BY_OWN + len(for_nugget[0]), n))
    for i in range(1, n):
        for j in range(i):
            a, b, c = geometry.planar_features(axes[0, i] - axes[0, j], axes[1, i] - axes[1, j])
            x[j] = a * metric[0] + b * metric[1] + c * metric[2]
        for k in range(2, len(axes)):
            for j in range(i):
                x[j] += metric[k + 1] * (axes[k, i] - axes[k, j]) ** 2
        for j in range(i):
            x[j] = 0.5 * special.log(max(x[j], geometry.TINY)) - size
        if len(local):
            for j in range(i):
                shift, factors[j], _ = geometry.between_ranges(local[i], local[j], len(axes))
                x[j] -= shift
        variogram(x[:i], for_variogram[0], for_variogram[1], y)
        for j in range(i):
            x[j] = (1.0 - factors[j]) + factors[j] * y[VALUE, j]
        nugget_effect(x[:i], for_nugget[0], for_nugget[1], g)
        for j in range(i):
            out[i, j] = out[j, i] = g[VALUE, j]
    return out


@fast_kernel
def _log_distances(
    features: Array, metric: Array, size: Array, shift: float, inverse_square: Array, x: Array
) -> bool:
    """Fill x and 1 / distance^2 for one pair, unless a squared distance is negative."""
    if metric.shape[1] == 1:
        square = 0.0
        for k in range(len(features)):
            square += features[k] * metric[k, 0]
        value = 0.5 * special.log(max(square, geometry.TINY)) - shift
        inverse = 1.0 / square if square > 0.0 else 0.0
        for t in range(len(x)):
            x[t], inverse_square[t] = value - size[t], inverse
        return square >= 0.0
    x[:] = 0.0
    for k in range(len(features)):
        add_multiple(metric[k], features[k], x)
    valid = all_above(x, -geometry.TINY)
    for t in range(len(x)):
        inverse_square[t] = 1.0 / x[t] if x[t] > 0.0 else 0.0
        x[t] = 0.5 * special.log(max(x[t], geometry.TINY)) - shift - size[t]
    return valid


@fast_kernel
def all_above(row: Array, least: float) -> bool:
    below = 0
    for t in range(len(row)):
        below += row[t] <= least
    return below == 0


@fast_kernel
def add_multiple(row: Array, factor: float, sums: Array) -> None:
    for t in range(len(row)):
        sums[t] += factor * row[t]


@fast_kernel
def _add_product(row: Array, factors: Array, sums: Array) -> None:
    for t in range(len(row)):
        sums[t] += factors[t] * row[t]
