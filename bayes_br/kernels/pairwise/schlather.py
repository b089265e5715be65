"""The Schlather pairwise density.

With x = 1/z1, y = 1/z2 and R^2 = x^2 + y^2 - 2 c x y, the exponent measure is V = (x + y + R) / 2
and the density is exp(-V) (V_x V_y - V_xy) x^2 y^2.
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, fast_kernel
from bayes_br.kernels.pairwise.layout import (
    BY_ARGUMENT,
    BY_LOG_Z1,
    BY_LOG_Z2,
    INVERSE_Z,
    LOG_DENSITY,
    LOG_Z,
)


@fast_kernel
def density(one: Array, two: Array, gaps: Array, table: Array, out: Array) -> None:
    """The `density` kernel of `layout`. The argument is 1 - c."""
    for t in range(len(gaps)):
        x, y, gap = one[INVERSE_Z, t], two[INVERSE_Z, t], gaps[t]
        c = 1.0 - gap
        radius = np.sqrt((x - y) * (x - y) + 2.0 * gap * x * y)
        inverse = 1.0 / radius
        xr, yr = x * inverse, y * inverse
        p, q = xr - c * yr, yr - c * xr
        v_x, v_y = 0.5 * (1.0 + p), 0.5 * (1.0 + q)
        both = xr * yr
        joint = 0.5 * gap * (2.0 - gap) * both * inverse
        bracket = max(v_x * v_y + joint, 1e-300)
        share = 1.0 / bracket
        log_z = one[LOG_Z, t] + two[LOG_Z, t]
        out[LOG_DENSITY, t] = special.log(bracket) - 0.5 * (x + y + radius) - 2.0 * log_z
        by_c = 0.5 * (v_y * (p * both - yr) + v_x * (q * both - xr))
        by_c += both * (3.0 * joint - c * inverse)
        out[BY_ARGUMENT, t] = -by_c * share - 0.5 * xr * y
        tilt = y * v_y - x * v_x
        out[BY_LOG_Z1, t] = x * v_x - joint * (1.0 + tilt - 3.0 * xr * p) * share - 2.0
        out[BY_LOG_Z2, t] = y * v_y - joint * (1.0 - tilt - 3.0 * yr * q) * share - 2.0
