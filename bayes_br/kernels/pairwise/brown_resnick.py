"""The Brown-Resnick pairwise density, in a = sqrt(2 semivariogram).

With w = a/2 + log(z2/z1)/a and v = a - w,

    log f = -Phi(w)/z1 - Phi(v)/z2 + log(Phi(w) Phi(v) + z2 phi(w)/a) - 2 log(z1 z2),

and dw/dlog a = v, dv/dlog a = w, z2 phi(w) = z1 phi(v).
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, fast_kernel, inlined
from bayes_br.kernels.pairwise import censored, mixture
from bayes_br.kernels.pairwise.layout import (
    BY_ARGUMENT,
    BY_LOG_Z1,
    BY_LOG_Z2,
    INVERSE_Z,
    LOG_DENSITY,
    LOG_Z,
    Z,
)
from bayes_br.kernels.pairwise.mixture import IN_ARGUMENT, IN_OWN, IN_RATIO, INVERTED, N_SHARES


@inlined
def term(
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
def density(one: Array, two: Array, semivariogram: Array, table: Array, out: Array) -> None:
    """The `density` kernel of `layout`."""
    for t in range(len(semivariogram)):
        # The floor keeps Mills' ratio from overflowing.
        a = np.sqrt(2.0 * max(semivariogram[t], 1e-14))
        inverse = 1.0 / a
        value, slope, _, by_z1, by_z2 = term(a, inverse, one, two, t)
        out[LOG_DENSITY, t], out[BY_ARGUMENT, t] = value, slope * inverse * inverse
        out[BY_LOG_Z1, t], out[BY_LOG_Z2, t] = by_z1, by_z2


@fast_kernel
def mixed_density(one: Array, two: Array, semivariogram: Array, table: Array, out: Array) -> None:
    """The `density` kernel of the max-mixture."""
    x, y = _shares(one, two, semivariogram), _shares(one[INVERTED:], two[INVERTED:], semivariogram)
    mixture.combine(one, two, x, y, False, out)


@fast_kernel
def censored_density(
    one: Array, two: Array, semivariogram: Array, table: Array, out: Array
) -> None:
    """The `density` kernel of `censored`."""
    terms = censored.terms_of(one, two, semivariogram, table)
    censored.max_stable(terms, _shares(terms[0], terms[1], terms[2]), out)


@fast_kernel
def censored_inverted(
    one: Array, two: Array, semivariogram: Array, table: Array, out: Array
) -> None:
    """That of the inverted field, which is a max-mixture with a mixing of 0."""
    terms = censored.terms_of(one, two, semivariogram, table)
    y = _shares(terms[0][INVERTED:], terms[1][INVERTED:], terms[2])
    censored.mixed(terms, y, y, False, out)


@fast_kernel
def censored_mixed(one: Array, two: Array, semivariogram: Array, table: Array, out: Array) -> None:
    """That of the max-mixture."""
    terms = censored.terms_of(one, two, semivariogram, table)
    y = _shares(terms[0][INVERTED:], terms[1][INVERTED:], terms[2])
    censored.mixed(terms, _shares(terms[0], terms[1], terms[2]), y, True, out)


@fast_kernel
def _shares(one: Array, two: Array, semivariogram: Array) -> Array:
    """As `mixture` sets them out. P is Phi(w), and Q is Phi(v)."""
    n = len(semivariogram)
    out = np.empty((N_SHARES, n))
    # Until they are needed, the last rows hold 1 / a, w and v.
    inverse_a, w, v = out[IN_OWN], out[IN_OWN + 1], out[IN_OWN + 2]
    by_w, by_v = out[IN_RATIO], out[IN_RATIO + 1]
    for t in range(n):
        a = np.sqrt(2.0 * max(semivariogram[t], 1e-14))
        inverse_a[t] = inverse = 1.0 / a
        gap = (two[LOG_Z, t] - one[LOG_Z, t]) * inverse
        w[t], v[t] = 0.5 * a + gap, 0.5 * a - gap
    for t in range(n):
        low, rise = min(w[t], v[t]), two[Z, t] * one[INVERSE_Z, t]
        pdf = special.exp(max(-0.5 * low * low - special.LOG_SQRT_2PI, -300.0))
        by_w[t], by_v[t] = pdf * min(one[Z, t] * two[INVERSE_Z, t], 1.0), pdf * min(rise, 1.0)
    _normal_tails(w, by_w, out[mixture.P], out[mixture.P_REST])
    _normal_tails(v, by_v, out[mixture.Q], out[mixture.Q_REST])
    for t in range(n):
        rate = inverse_a[t] * inverse_a[t]
        out[IN_ARGUMENT, t], out[IN_ARGUMENT + 1, t] = by_w[t] * v[t] * rate, by_v[t] * w[t] * rate
        out[IN_ARGUMENT + 2, t] = -(1.0 + w[t] * v[t]) * rate
    for t in range(n):
        by_w[t], by_v[t] = by_w[t] * inverse_a[t], -by_v[t] * inverse_a[t]
        out[IN_RATIO + 2, t] = -w[t] * inverse_a[t]
    return out


@fast_kernel
def _normal_tails(x: Array, pdf: Array, below: Array, above: Array) -> None:
    for t in range(len(x)):
        numerator, denominator = special.mills_fraction(abs(x[t]))
        tail = pdf[t] * numerator / denominator
        below[t], above[t] = (tail, 1.0 - tail) if x[t] < 0.0 else (1.0 - tail, tail)
