"""The Brown-Resnick pairwise density, in a = sqrt(2 semivariogram).

With w = a/2 + log(z2/z1)/a and v = a - w,

    log f = -Phi(w)/z1 - Phi(v)/z2 + log(Phi(w) Phi(v) + z2 phi(w)/a) - 2 log(z1 z2),

and dw/dlog a = v, dv/dlog a = w, z2 phi(w) = z1 phi(v).
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel, inlined
from bayes_br.kernels.pairwise import geometry
from bayes_br.kernels.pairwise.layout import (
    INVERSE_Z,
    LOG_Z,
    N_SETTINGS,
    PRESENT,
    SHEAR,
    SIZE,
    SMOOTHNESS,
    STRETCH,
    Z,
)
from bayes_br.kernels.pairwise.sums import BY_ARGUMENT, BY_LOG_Z1, BY_LOG_Z2, LOG_DENSITY

# Either factor of a is held within exp(+-14), which keeps Mills' ratio from overflowing.
_MAX_LOG_FACTOR = 14.0


@inlined
def _term(
    a: float, inverse_a: float, one: Array, two: Array, t: int
) -> tuple[float, float, float, float, float]:
    """log f, two derivatives in log a, and the derivatives in log z1 and log z2."""
    log_z1, log_z2 = one[LOG_Z, t], two[LOG_Z, t]
    # By symmetry, `low` is whichever of w and v goes with the larger z. Only it can be negative.
    gap = abs(log_z1 - log_z2) * inverse_a
    low, high = 0.5 * a - gap, 0.5 * a + gap
    small_z = min(one[Z, t], two[Z, t])
    inverse_large = min(one[INVERSE_Z, t], two[INVERSE_Z, t])
    inverse_small = max(one[INVERSE_Z, t], two[INVERSE_Z, t])
    shrink = small_z * inverse_large

    log_pdf_low = -0.5 * low * low - special.LOG_SQRT_2PI
    pdf_low = special.exp(max(log_pdf_low, -300.0))
    above_low, below_low = special.mills_fraction(abs(low))
    above_high, below_high = special.mills_fraction(high)
    shared = 1.0 / (below_low * below_high)
    mills_low = above_low * below_high * shared
    pdf_high = pdf_low * shrink
    cdf_high = 1.0 - pdf_high * (above_high * below_low * shared)
    negative = low < 0.0
    cdf_low = pdf_low * mills_low if negative else 1.0 - pdf_low * mills_low

    # Where low < 0, phi(low) is taken out of the bracket, so that nothing underflows.
    pdf = 1.0 if negative else pdf_low
    cdf = mills_low if negative else cdf_low
    joint = small_z * pdf * inverse_a
    bracket = cdf * cdf_high + joint
    value = special.log(bracket) + (log_pdf_low if negative else 0.0)
    value -= cdf_low * inverse_large + cdf_high * inverse_small + 2.0 * (log_z1 + log_z2)

    inverse_bracket = 1.0 / bracket
    product = low * high
    by_low, by_high = pdf * cdf_high, pdf_high * cdf
    measure = a * pdf_low * inverse_large
    first = (high * by_low + low * by_high - joint * (1.0 + product)) * inverse_bracket
    second = (
        by_low * (low - product * high)
        + by_high * (high - product * low)
        + 2.0 * product * pdf * pdf_high
        + joint * ((1.0 + product) * (1.0 + product) - low * low - high * high)
    ) * inverse_bracket
    curvature = second - first * first - measure * (1.0 - product)

    scale = inverse_a * inverse_bracket
    by_large = cdf_low * inverse_large + (by_high - by_low + joint * low) * scale - 2.0
    by_small = cdf_high * inverse_small + (by_low - by_high + joint * high) * scale - 2.0
    by_z1, by_z2 = (by_large, by_small) if log_z1 > log_z2 else (by_small, by_large)
    return value, first - measure, curvature, by_z1, by_z2


@fast_kernel
def densities(
    fields: Array, first: Indices, second: Indices, argument: Array, terms: Array, out: Array
) -> None:
    """Fill `out` as `kernels.sums` describes. The argument is a."""
    for p in range(len(first)):
        one, two, a = fields[first[p]], fields[second[p]], argument[p]
        for t in range(len(a)):
            inverse = 1.0 / a[t]
            value, slope, _, by_z1, by_z2 = _term(a[t], inverse, one, two, t)
            out[LOG_DENSITY, p, t], out[BY_ARGUMENT, p, t] = value, slope * inverse
            out[BY_LOG_Z1, p, t], out[BY_LOG_Z2, p, t] = by_z1, by_z2


@fast_kernel
def link(x: Array, smoothness: Array, out: Array) -> None:
    """a = sqrt(2 u^smoothness) and its derivatives in x = log u and in the smoothness."""
    for p in range(len(x)):
        for t in range(len(smoothness)):
            a = _factor(0.5 * (special.LOG_2 + smoothness[t] * x[p, t]))
            out[0, p, t], out[1, p, t], out[2, p, t] = a, 0.5 * smoothness[t] * a, 0.5 * x[p, t] * a


@fast_kernel
def _slopes(
    one: Array, two: Array, pair_a: float, time_a: Array, weight: float, slopes: Array
) -> float:
    total, inverse = 0.0, 1.0 / pair_a
    for t in range(len(slopes)):
        value, slope, _, _, _ = _term(pair_a * time_a[0, t], inverse * time_a[1, t], one, two, t)
        counts = weight * one[PRESENT, t] * two[PRESENT, t]
        total += counts * value
        slopes[t] = counts * slope
    return total


@fast_kernel
def _slopes_and_curvatures(
    one: Array, two: Array, pair_a: float, time_a: Array, weight: float, slopes: Array, bends: Array
) -> float:
    total, inverse = 0.0, 1.0 / pair_a
    for t in range(len(slopes)):
        value, slope, bend, _, _ = _term(pair_a * time_a[0, t], inverse * time_a[1, t], one, two, t)
        counts = weight * one[PRESENT, t] * two[PRESENT, t]
        total += counts * value
        slopes[t], bends[t] = counts * slope, counts * bend
    return total


@fast_kernel
def _accumulate(row: Array, x: float, by_stretch: float, by_shear: float, sums: Array) -> float:
    """Add a pair's row, times 1, x and the derivatives of x, to the sums by time."""
    plain, with_x, with_stretch, with_shear = sums[0], sums[1], sums[2], sums[3]
    total = 0.0
    for t in range(len(row)):
        total += row[t]
        plain[t] += row[t]
        with_x[t] += x * row[t]
        with_stretch[t] += by_stretch * row[t]
        with_shear[t] += by_shear * row[t]
    return total


@inlined
def _factor(log_factor: float) -> float:
    return special.exp(min(max(log_factor, -_MAX_LOG_FACTOR), _MAX_LOG_FACTOR))


@fast_kernel
def product_sums(
    fields: Array,
    first: Indices,
    second: Indices,
    weights: Array,
    lags: Array,
    settings: Array,
    gradient: Array,
    hessian: Array,
) -> float:
    """The log-likelihood where only SIZE changes with time.

    Then log a = (log 2 + alpha (x[pair] - size[time])) / 2, so a is a factor for the pair times
    a factor for the time, and no array is pair by time. Fills the zeroed `gradient`, as
    (time, setting), and `hessian`, as (time, setting, setting) unless it is empty. The second
    derivatives among the settings that are constant are summed into the first time.
    """
    n_times, n_padded = len(settings), fields.shape[2]
    alpha, curved = settings[0, SMOOTHNESS], len(hessian) > 0
    x = geometry.log_distances(
        lags, np.full(1, settings[0, STRETCH]), np.full(1, settings[0, SHEAR])
    )
    origin = x[geometry.VALUE, 0, 0]  # removes the units from both factors
    time_a = np.ones((2, n_padded))
    for t in range(n_times):
        time_a[0, t] = _factor(0.5 * alpha * (origin - settings[t, SIZE]))
        time_a[1, t] = 1.0 / time_a[0, t]

    slopes, bends = np.empty(n_padded), np.empty(n_padded)
    g, h = np.zeros((4, n_padded)), np.zeros((4, n_padded))
    constant = np.zeros((N_SETTINGS, N_SETTINGS))
    total, half = 0.0, 0.5 * alpha
    for p in range(len(first)):
        one, two = fields[first[p]], fields[second[p]]
        x0, x1, x2 = x[0, p, 0] - origin, x[1, p, 0], x[2, p, 0]
        pair_a = _factor(0.5 * special.LOG_2 + half * x0)
        if not curved:
            total += _slopes(one, two, pair_a, time_a, weights[p], slopes)
            _accumulate(slopes, x0, x1, x2, g)
            continue
        total += _slopes_and_curvatures(one, two, pair_a, time_a, weights[p], slopes, bends)
        slope, bend = _accumulate(slopes, x0, x1, x2, g), _accumulate(bends, x0, x1, x2, h)
        constant[SMOOTHNESS, SMOOTHNESS] += 0.25 * bend * x0 * x0
        for k in range(2):
            by_k = x[geometry.BY_STRETCH + k, p, 0]
            constant[SMOOTHNESS, STRETCH + k] += 0.5 * (half * bend * x0 + slope) * by_k
            for m in range(k, 2):
                by_m = x[geometry.BY_STRETCH + m, p, 0]
                by_both = x[geometry.BY_STRETCH_STRETCH + k + m, p, 0]
                constant[STRETCH + k, STRETCH + m] += half * (
                    half * bend * by_k * by_m + slope * by_both
                )

    for t in range(n_times):
        size = settings[t, SIZE] - origin
        gradient[t, SIZE] = -half * g[0, t]
        gradient[t, SMOOTHNESS] = 0.5 * (g[1, t] - size * g[0, t])
        gradient[t, STRETCH], gradient[t, SHEAR] = half * g[2, t], half * g[3, t]
        if curved:
            hessian[t, SIZE, SIZE] = half * half * h[0, t]
            cross = -0.5 * (half * (h[1, t] - size * h[0, t]) + g[0, t])
            hessian[t, SIZE, SMOOTHNESS] = hessian[t, SMOOTHNESS, SIZE] = cross
            constant[SMOOTHNESS, SMOOTHNESS] += 0.25 * size * (size * h[0, t] - 2.0 * h[1, t])
            for k in range(2):
                cross = -half * half * h[2 + k, t]
                hessian[t, SIZE, STRETCH + k] = hessian[t, STRETCH + k, SIZE] = cross
                constant[SMOOTHNESS, STRETCH + k] -= 0.5 * half * size * h[2 + k, t]
    if curved:
        for k in range(SMOOTHNESS, SHEAR + 1):
            for m in range(k, SHEAR + 1):
                hessian[0, k, m] = hessian[0, m, k] = constant[k, m]
    return total
