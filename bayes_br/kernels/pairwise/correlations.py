"""Correlation functions, as links from x = log(distance / range) to 1 - correlation.

Each fills `out` with that gap and its derivatives in x and in the smoothness s. The gap, unlike
the correlation, keeps its precision for close sites.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln, kve

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, fast_kernel, inlined

_SMALLEST_GAP = 1e-12
_TABLE_X, _TABLE_STEP = np.linspace(-10, 7, 2048, retstep=True)


@inlined
def _decay(y: float) -> tuple[float, float]:
    """exp(-y) and 1 - exp(-y)."""
    correlation = special.exp(-min(y, 300.0))
    gap = y * (1.0 - y * (0.5 - y / 6.0)) if y < 1e-4 else 1.0 - correlation
    return correlation, max(gap, _SMALLEST_GAP)


@fast_kernel
def powered_exponential(x: Array, s: Array, out: Array) -> None:
    """exp(-u^s)."""
    for p in range(len(x)):
        for t in range(len(s)):
            power = special.exp(min(s[t] * x[p, t], 10.0))
            correlation, out[0, p, t] = _decay(power)
            out[1, p, t], out[2, p, t] = correlation * power * s[t], correlation * power * x[p, t]


@fast_kernel
def cauchy(x: Array, s: Array, out: Array) -> None:
    """(1 + u^2)^-s."""
    for p in range(len(x)):
        for t in range(len(s)):
            square = special.exp(2.0 * x[p, t])
            log_base = square * (1.0 - 0.5 * square) if square < 1e-6 else special.log(1.0 + square)
            correlation, out[0, p, t] = _decay(s[t] * log_base)
            out[1, p, t] = 2.0 * s[t] * correlation * square / (1.0 + square)
            out[2, p, t] = correlation * log_base


def matern(x: Array, s: Array, out: Array) -> None:
    """2^(1-s) u^s K_s(u) / Gamma(s). Bessel functions are slow, so large jobs use a table."""
    if x.size < len(_TABLE_X) or np.ptp(s) > 0 or x.min() < _TABLE_X[0]:
        out[:] = _exact_matern(x, s)
        return
    positions = (np.minimum(x.ravel(), _TABLE_X[-1]) - _TABLE_X[0]) / _TABLE_STEP
    _interpolate(_matern_table(s[0]), positions, out.reshape(3, -1))
    np.maximum(out[0], _SMALLEST_GAP, out=out[0])


@lru_cache(maxsize=16)
def _matern_table(s: float) -> Array:
    return _exact_matern(_TABLE_X, np.asarray(s))


def _exact_matern(x: Array, s: Array) -> Array:
    x = np.clip(x, -600 / np.maximum(s, 1) + np.log(np.maximum(s, 1)), 8)  # K_s stays finite
    u = np.exp(x)

    def log_correlation(order: Array) -> Array:
        return (1 - order) * np.log(2) - gammaln(order) + order * x - u + np.log(kve(order, u))

    log_value, step = log_correlation(s), 1e-4 * s
    correlation = np.exp(log_value)
    by_x = correlation * u * kve(s - 1, u) / kve(s, u)
    by_s = correlation * (log_correlation(s - step) - log_correlation(s + step)) / (2 * step)
    return np.stack([np.maximum(-np.expm1(log_value), _SMALLEST_GAP), by_x, by_s])


@fast_kernel
def _interpolate(tables: Array, positions: Array, out: Array) -> None:
    """Cubic interpolation through the four nearest entries."""
    for i in range(len(positions)):
        k = min(max(int(positions[i]), 1), tables.shape[1] - 3)
        f = positions[i] - k
        outer, inner = f * (f - 1.0) / 6.0, (f + 1.0) * (f - 2.0) / 2.0
        w0, w1, w2, w3 = -outer * (f - 2.0), inner * (f - 1.0), -inner * f, outer * (f + 1.0)
        for m in range(3):
            near = tables[m]
            out[m, i] = w0 * near[k - 1] + w1 * near[k] + w2 * near[k + 1] + w3 * near[k + 2]
