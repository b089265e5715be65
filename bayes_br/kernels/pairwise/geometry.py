"""Anisotropic distance, and its derivatives in the stretch and the shear."""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, kernel

VALUE, BY_STRETCH, BY_SHEAR, BY_STRETCH_STRETCH, BY_STRETCH_SHEAR, BY_SHEAR_SHEAR = range(6)


@kernel
def log_distances(lags: Array, stretch: Array, shear: Array) -> Array:
    """log(|A h| / sqrt(ratio)) and its derivatives, as (6, lag, setting).

    With e = (stretch, shear) and m = |e|^2, the squared distance is
    cosh(sqrt m) |h|^2 + sinh(sqrt m) / sqrt(m) (e1 (y^2 - x^2) + 2 e2 x y).
    """
    out = np.empty((6, len(lags), len(stretch)))
    for u in range(len(stretch)):
        e1, e2 = stretch[u], shear[u]
        m = e1 * e1 + e2 * e2
        cosh = np.cosh(np.sqrt(m))
        s0, s1, s2 = _sinhc_series(m)
        for p in range(len(lags)):
            x, y = lags[p, 0], lags[p, 1]
            length, u1, u2 = x * x + y * y, y * y - x * x, 2 * x * y
            along = e1 * u1 + e2 * u2
            square = max(cosh * length + s0 * along, 1e-300)
            by_m = s0 * length + 2 * s1 * along
            by_mm = 2 * s1 * length + 4 * s2 * along
            half = 0.5 / square
            d1, d2 = (e1 * by_m + s0 * u1) * half, (e2 * by_m + s0 * u2) * half
            out[VALUE, p, u] = 0.5 * special.log(square)
            out[BY_STRETCH, p, u], out[BY_SHEAR, p, u] = d1, d2
            d11 = by_m + e1 * e1 * by_mm + 4 * s1 * e1 * u1
            d12 = e1 * e2 * by_mm + 2 * s1 * (e1 * u2 + e2 * u1)
            d22 = by_m + e2 * e2 * by_mm + 4 * s1 * e2 * u2
            out[BY_STRETCH_STRETCH, p, u] = d11 * half - 2 * d1 * d1
            out[BY_STRETCH_SHEAR, p, u] = d12 * half - 2 * d1 * d2
            out[BY_SHEAR_SHEAR, p, u] = d22 * half - 2 * d2 * d2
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
