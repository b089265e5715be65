"""Distance under anisotropy and further axes, and a range that differs from site to site.

A squared distance is a sum of a pair's features times a metric. The features are x^2 + y^2,
y^2 - x^2 and 2 x y for the lag (x, y), and then the squared step along each further axis.
Anisotropy enters as stretch = log(ratio) cos(2 angle) and shear = log(ratio) sin(2 angle), which
are smooth at isotropy. Its metric gives |A h|^2 / ratio.
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, inlined, kernel

METRIC, BY_STRETCH, BY_SHEAR, BY_STRETCH_STRETCH, BY_STRETCH_SHEAR, BY_SHEAR_SHEAR = range(6)
N_PLANAR = 3
TINY = 1e-300


@inlined
def planar_features(x: float, y: float) -> tuple[float, float, float]:
    return x * x + y * y, y * y - x * x, 2 * x * y


@kernel
def features_of(steps: Array) -> Array:
    """(pair, feature), from each pair's steps in x, y and the further axes."""
    out = np.empty((len(steps), steps.shape[1] + 1))
    for p in range(len(steps)):
        out[p, 0], out[p, 1], out[p, 2] = planar_features(steps[p, 0], steps[p, 1])
        for k in range(2, steps.shape[1]):
            out[p, k + 1] = steps[p, k] * steps[p, k]
    return out


@kernel
def planar_metric(stretch: Array, shear: Array) -> Array:
    """The metric of the planar features and its derivatives, as (6, feature, setting).

    With m = stretch^2 + shear^2, it is cosh(sqrt m), then stretch and shear times
    sinh(sqrt m) / sqrt(m).
    """
    out = np.empty((6, N_PLANAR, len(stretch)))
    s0 = s1 = s2 = 0.0
    for u in range(len(stretch)):
        e1, e2 = stretch[u], shear[u]
        m = e1 * e1 + e2 * e2
        if u == 0 or e1 != stretch[u - 1] or e2 != shear[u - 1]:
            s0, s1, s2 = _sinhc_series(m)
        rows = (
            (np.cosh(np.sqrt(m)), s0 * e1, s0 * e2),
            (s0 * e1, s0 + 2 * s1 * e1 * e1, 2 * s1 * e1 * e2),
            (s0 * e2, 2 * s1 * e1 * e2, s0 + 2 * s1 * e2 * e2),
            (s0 + 2 * s1 * e1**2, e1 * (6 * s1 + 4 * s2 * e1**2), e2 * (2 * s1 + 4 * s2 * e1**2)),
            (2 * s1 * e1 * e2, e2 * (2 * s1 + 4 * s2 * e1**2), e1 * (2 * s1 + 4 * s2 * e2**2)),
            (s0 + 2 * s1 * e2**2, e1 * (2 * s1 + 4 * s2 * e2**2), e2 * (6 * s1 + 4 * s2 * e2**2)),
        )
        for k in range(6):
            out[k, 0, u], out[k, 1, u], out[k, 2, u] = rows[k]
    return out


@kernel
def _sinhc_series(m: float) -> tuple[float, float, float]:
    """sinh(sqrt m) / sqrt(m) and two derivatives in m, by a series that has no 0 / 0."""
    value, first, second = 1.0, 1 / 6, 1 / 60
    s0 = s1 = s2 = 0.0
    for k in range(1, 40):
        s0, s1, s2 = s0 + value, s1 + first, s2 + second
        value *= m / (2 * k * (2 * k + 1))
        first *= m / (2 * k * (2 * k + 3))
        second *= m / (2 * k * (2 * k + 5))
    return s0, s1, s2


@inlined
def between_ranges(one: float, two: float, dimensions: int) -> tuple[float, float, float]:
    """For two sites' log ranges: the pair's log range, a factor on its correlation, and a slope.

    The pair's squared range m is the mean of the sites', and the factor (r1 r2 / m)^(d / 2) keeps
    the correlation valid in d dimensions (Paciorek and Schervish). With the slope
    tanh(one - two), the pair's log range moves with `one` at the rate (1 + slope) / 2, and the
    factor's logarithm at the rate -slope d / 2.
    """
    apart = abs(one - two)
    square = special.exp(-2.0 * apart)
    log_cosh = apart + special.log(0.5 * (1.0 + square))
    slope = (1.0 - square) / (1.0 + square)
    factor = special.exp(-0.5 * dimensions * log_cosh)
    return 0.5 * (one + two + log_cosh), factor, slope if one > two else -slope
