"""The Brown-Resnick pairwise density, in a = sqrt(2 semivariogram).

With w = a/2 + log(z2/z1)/a and v = a - w,

    log f = -Phi(w)/z1 - Phi(v)/z2 + log(Phi(w) Phi(v) + z2 phi(w)/a) - 2 log(z1 z2),

and dw/dlog a = v, dv/dlog a = w, z2 phi(w) = z1 phi(v).
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, fast_kernel, inlined
from bayes_br.kernels.pairwise.layout import (
    BY_ARGUMENT,
    BY_LOG_Z1,
    BY_LOG_Z2,
    INVERSE_Z,
    LOG_DENSITY,
    LOG_Z,
    Z,
)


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
