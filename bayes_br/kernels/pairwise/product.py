"""Brown-Resnick's likelihood and its exact Hessian, where only the range changes with time.

Then b = sqrt(2 u^smoothness) is a factor for the pair times a factor for the time, so no power is
taken in the inner loop. The density's argument is a = sqrt(2 nugget + b^2).
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel, inlined
from bayes_br.kernels.pairwise import geometry
from bayes_br.kernels.pairwise.brown_resnick import term
from bayes_br.kernels.pairwise.layout import PRESENT
from bayes_br.kernels.pairwise.sums import OUTSIDE, add_multiple

# The columns of the derivatives. From _SHAPE on they are stretch, shear and the axes' weights.
_SIZE, _SMOOTHNESS, _NUGGET, _SHAPE = range(4)
# Either factor of b is held within exp(+-14), which keeps Mills' ratio from overflowing.
_MAX_LOG_FACTOR = 14.0


@fast_kernel
def product_sums(
    fields: Array,
    first: Indices,
    second: Indices,
    weights: Array,
    features: Array,
    planar: Array,
    axes: Array,
    size: Array,
    alpha: float,
    nugget: float | None,
    gradient: Array,
    hessian: Array,
    by_log_z: Array | None,
) -> float:
    """The log-likelihood, for `geometry.planar_metric` at one setting and the axes' weights.

    Fills the zeroed `gradient`, as (time, column), and either `hessian`, as (time, column, column)
    unless it is empty, or `by_log_z`. The second derivatives among the columns that are constant
    are summed into the first time. What None leaves out is not compiled.
    """
    n_times, n, n_shape = len(size), fields.shape[2], 2 + len(axes)
    curved, half = len(hessian) > 0, 0.5 * alpha
    origin = size[0]  # removes the units from both factors
    time_b, with_nugget = np.ones((2, n)), np.ones((2, n))
    for t in range(n_times):
        time_b[0, t] = _factor(half * (origin - size[t]))
        time_b[1, t] = 1.0 / time_b[0, t]

    # Sums over pairs by time, times 1, x and each derivative of x: of the slopes in log b, of the
    # second derivatives in it, and of those in it and the nugget.
    g, h, c = np.zeros((2 + n_shape, n)), np.zeros((2 + n_shape, n)), np.zeros((2 + n_shape, n))
    slopes, bends, crosses, by_nugget = np.empty(n), np.zeros(n), np.empty(n), np.zeros(n)
    constant, by_shape = np.zeros((_SHAPE + n_shape, _SHAPE + n_shape)), np.empty(n_shape)
    total = 0.0
    for p in range(len(first)):
        one, two, feature = fields[first[p]], fields[second[p]], features[p]
        square = _form(feature, planar, geometry.METRIC)
        for k in range(len(axes)):
            square += axes[k] * feature[geometry.N_PLANAR + k]
        if square < 0.0:
            return OUTSIDE
        x = 0.5 * special.log(max(square, geometry.TINY)) - origin
        scale = 0.5 / square if square > 0.0 else 0.0
        for k in range(n_shape):
            by_k = _form(feature, planar, geometry.BY_STRETCH + k) if k < 2 else feature[k + 1]
            by_shape[k] = scale * by_k
        pair_a, time_a = _factor(0.5 * special.LOG_2 + half * x), time_b
        if nugget is not None:
            if not _add_nugget(nugget, pair_a, time_b[0, :n_times], with_nugget):
                return OUTSIDE
            pair_a, time_a = 1.0, with_nugget

        if by_log_z is not None:
            by_one, by_two = by_log_z[first[p]], by_log_z[second[p]]
            total += _slopes_by_field(one, two, pair_a, time_a, weights[p], slopes, by_one, by_two)
        elif curved:
            total += _slopes_and_bends(one, two, pair_a, time_a, weights[p], slopes, bends)
        else:
            total += _slopes(one, two, pair_a, time_a, weights[p], slopes)
        if nugget is not None:
            twice = _through_nugget(nugget, time_a[1], slopes, bends, crosses, by_nugget)
            if curved:
                constant[_NUGGET, _NUGGET] += twice
                _accumulate(crosses, x, by_shape, c)
            else:
                bends[:] = 0.0
        slope = _accumulate(slopes, x, by_shape, g)
        if not curved:
            continue
        bend = _accumulate(bends, x, by_shape, h)
        constant[_SMOOTHNESS, _SMOOTHNESS] += 0.25 * bend * x * x
        for k in range(n_shape):
            constant[_SMOOTHNESS, _SHAPE + k] += 0.5 * (half * bend * x + slope) * by_shape[k]
            for m in range(k, n_shape):
                both = (half * bend - 2.0 * slope) * by_shape[k] * by_shape[m]
                if m < 2:
                    row = geometry.BY_STRETCH_STRETCH + k + m
                    both += slope * scale * _form(feature, planar, row)
                constant[_SHAPE + k, _SHAPE + m] += half * both

    for t in range(n_times):
        here = size[t] - origin
        gradient[t, _SIZE], gradient[t, _NUGGET] = -half * g[0, t], by_nugget[t]
        gradient[t, _SMOOTHNESS] = 0.5 * (g[1, t] - here * g[0, t])
        for k in range(n_shape):
            gradient[t, _SHAPE + k] = half * g[2 + k, t]
        if not curved:
            continue
        by_size = hessian[t, _SIZE]
        by_size[_SIZE], by_size[_NUGGET] = half * half * h[0, t], -half * c[0, t]
        by_size[_SMOOTHNESS] = -0.5 * (half * (h[1, t] - here * h[0, t]) + g[0, t])
        constant[_SMOOTHNESS, _SMOOTHNESS] += 0.25 * here * (here * h[0, t] - 2.0 * h[1, t])
        constant[_SMOOTHNESS, _NUGGET] += 0.5 * (c[1, t] - here * c[0, t])
        for k in range(n_shape):
            by_size[_SHAPE + k] = -half * half * h[2 + k, t]
            constant[_SMOOTHNESS, _SHAPE + k] -= 0.5 * half * here * h[2 + k, t]
            constant[_NUGGET, _SHAPE + k] += half * c[2 + k, t]
        for k in range(len(constant)):
            hessian[t, k, _SIZE] = by_size[k]
    if curved:
        for k in range(_SMOOTHNESS, len(constant)):
            for m in range(k, len(constant)):
                hessian[0, k, m] = hessian[0, m, k] = constant[k, m]
    return total


@inlined
def _factor(log_factor: float) -> float:
    return special.exp(min(max(log_factor, -_MAX_LOG_FACTOR), _MAX_LOG_FACTOR))


@inlined
def _form(feature: Array, planar: Array, row: int) -> float:
    return feature[0] * planar[row, 0] + feature[1] * planar[row, 1] + feature[2] * planar[row, 2]


@fast_kernel
def _slopes(
    one: Array, two: Array, pair_a: float, time_a: Array, weight: float, slopes: Array
) -> float:
    total, inverse = 0.0, 1.0 / pair_a
    for t in range(len(slopes)):
        value, slope, _, _, _ = term(pair_a * time_a[0, t], inverse * time_a[1, t], one, two, t)
        counts = weight * one[PRESENT, t] * two[PRESENT, t]
        total += counts * value
        slopes[t] = counts * slope
    return total


@fast_kernel
def _slopes_and_bends(
    one: Array, two: Array, pair_a: float, time_a: Array, weight: float, slopes: Array, bends: Array
) -> float:
    total, inverse = 0.0, 1.0 / pair_a
    for t in range(len(slopes)):
        value, slope, bend, _, _ = term(pair_a * time_a[0, t], inverse * time_a[1, t], one, two, t)
        counts = weight * one[PRESENT, t] * two[PRESENT, t]
        total += counts * value
        slopes[t], bends[t] = counts * slope, counts * bend
    return total


@fast_kernel
def _slopes_by_field(
    one: Array,
    two: Array,
    pair_a: float,
    time_a: Array,
    weight: float,
    slopes: Array,
    by_one: Array,
    by_two: Array,
) -> float:
    total, inverse = 0.0, 1.0 / pair_a
    for t in range(len(slopes)):
        value, slope, _, z1, z2 = term(pair_a * time_a[0, t], inverse * time_a[1, t], one, two, t)
        counts = weight * one[PRESENT, t] * two[PRESENT, t]
        total += counts * value
        slopes[t] = counts * slope
        by_one[t] += counts * z1
        by_two[t] += counts * z2
    return total


@fast_kernel
def _add_nugget(nugget: float, pair_b: float, time_b: Array, out: Array) -> bool:
    """Fill a and 1 / a, and say whether they exist at every time."""
    outside = 0
    for t in range(len(time_b)):
        square = 2.0 * nugget + (pair_b * time_b[t]) ** 2
        outside += square <= 0.0
        out[0, t] = a = np.sqrt(max(square, 1e-24))
        out[1, t] = 1.0 / a
    return outside == 0


@fast_kernel
def _through_nugget(
    nugget: float, inverse_a: Array, slopes: Array, bends: Array, crosses: Array, by_nugget: Array
) -> float:
    """Turn derivatives in log a into those in log b and the nugget. Returns the second in it."""
    twice = 0.0
    for t in range(len(slopes)):
        rate = inverse_a[t] * inverse_a[t]
        share, slope = 1.0 - 2.0 * nugget * rate, slopes[t]
        excess = bends[t] - 2.0 * slope
        by_nugget[t] += slope * rate
        twice += excess * rate * rate
        slopes[t], crosses[t] = slope * share, excess * rate * share
        bends[t] = share * (excess * share + 2.0 * slope)
    return twice


@fast_kernel
def _accumulate(row: Array, x: float, by_shape: Array, sums: Array) -> float:
    """Add a pair's row, times 1, x and the derivatives of x, to the sums by time."""
    plain, with_x, with_stretch, with_shear = sums[0], sums[1], sums[2], sums[3]
    total, by_stretch, by_shear = 0.0, by_shape[0], by_shape[1]
    for t in range(len(row)):
        total += row[t]
        plain[t] += row[t]
        with_x[t] += x * row[t]
        with_stretch[t] += by_stretch * row[t]
        with_shear[t] += by_shear * row[t]
    for k in range(2, len(by_shape)):
        add_multiple(row, by_shape[k], sums[2 + k])
    return total
