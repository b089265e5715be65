"""How dependence falls with distance: the `variogram` and `nugget_effect` kernels of `layout`.

A correlation's variogram gives the gap, 1 - correlation, which keeps its precision for close sites.
"""

from functools import lru_cache

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, fast_kernel, inlined
from bayes_br.kernels.pairwise.layout import BY_INPUT, BY_OWN, VALUE

_SMALLEST_GAP = 1e-12
_MAX_LOG_POWER = 28.0
_TABLE_START, _TABLE_END, _TABLE_SIZE = -10.0, 7.0, 2048
_TABLE_STEP = (_TABLE_END - _TABLE_START) / (_TABLE_SIZE - 1)


@inlined
def _decay(y: float) -> tuple[float, float]:
    """exp(-y) and 1 - exp(-y)."""
    correlation = special.exp(-min(y, 300.0))
    gap = y * (1.0 - y * (0.5 - y / 6.0)) if y < 1e-4 else 1.0 - correlation
    return correlation, max(gap, _SMALLEST_GAP)


@fast_kernel
def power(x: Array, values: Array, table: Array, out: Array) -> None:
    """The semivariogram u^s."""
    s = values[0]
    for t in range(len(x)):
        y = special.exp(min(max(s[t] * x[t], -_MAX_LOG_POWER), _MAX_LOG_POWER))
        out[VALUE, t], out[BY_INPUT, t], out[BY_OWN, t] = y, s[t] * y, x[t] * y


@fast_kernel
def powered_exponential(x: Array, values: Array, table: Array, out: Array) -> None:
    """The correlation exp(-u^s)."""
    s = values[0]
    for t in range(len(x)):
        y = special.exp(min(s[t] * x[t], 10.0))
        correlation, out[VALUE, t] = _decay(y)
        out[BY_INPUT, t], out[BY_OWN, t] = correlation * y * s[t], correlation * y * x[t]


@fast_kernel
def cauchy(x: Array, values: Array, table: Array, out: Array) -> None:
    """The correlation (1 + u^2)^-s."""
    s = values[0]
    for t in range(len(x)):
        square = special.exp(2.0 * x[t])
        log_base = square * (1.0 - 0.5 * square) if square < 1e-6 else special.log(1.0 + square)
        correlation, out[VALUE, t] = _decay(s[t] * log_base)
        out[BY_INPUT, t] = 2.0 * s[t] * correlation * square / (1.0 + square)
        out[BY_OWN, t] = correlation * log_base


@fast_kernel
def matern(x: Array, values: Array, table: Array, out: Array) -> None:
    """The correlation 2^(1-s) u^s K_s(u) / Gamma(s), from `matern_table` if that is not empty."""
    for t in range(len(x)):
        if len(table) == 0 or x[t] < _TABLE_START:
            out[VALUE, t], out[BY_INPUT, t], out[BY_OWN, t] = _exact_matern(x[t], values[0, t])
            continue
        # Cubic interpolation through the four nearest entries.
        position = (min(x[t], _TABLE_END) - _TABLE_START) / _TABLE_STEP
        k = min(max(int(position), 1), _TABLE_SIZE - 3)
        f = position - k
        outer, inner = f * (f - 1.0) / 6.0, (f + 1.0) * (f - 2.0) / 2.0
        w0, w1, w2, w3 = -outer * (f - 2.0), inner * (f - 1.0), -inner * f, outer * (f + 1.0)
        for m in range(3):
            near = w1 * table[m, k] + w2 * table[m, k + 1]
            out[m, t] = near + w0 * table[m, k - 1] + w3 * table[m, k + 2]
        out[VALUE, t] = max(out[VALUE, t], _SMALLEST_GAP)


def matern_table(values: Array, terms: int) -> Array:
    """The variogram on a grid of x, if there is one smoothness and enough work to repay it."""
    worthwhile = terms >= _TABLE_SIZE and not np.ptp(values)
    return _tabulated(float(values[0, 0])) if worthwhile else np.empty((0, 0))


@lru_cache(maxsize=16)
def _tabulated(s: float) -> Array:
    x, out = np.linspace(_TABLE_START, _TABLE_END, _TABLE_SIZE), np.empty((3, _TABLE_SIZE))
    matern(x, np.full((1, _TABLE_SIZE), s), np.empty((0, 0)), out)
    return out


@fast_kernel
def _exact_matern(x: float, s: float) -> tuple[float, float, float]:
    """The correlation is E exp(-u^2 / 4G) for G ~ Gamma(s): a trapezoid sum over v = log G.

    Below the last node nothing of the correlation is left, and the weights fall geometrically.
    """
    x = min(max(x, -40.0), 8.0)
    root, mode = np.sqrt(s), special.log(s)
    step, top = min(0.25, 0.5 / root), special.log(s + 9.0 * root + 38.0)
    bottom = max(min(2.0 * x - 5.2, -30.0), mode - 40.0 / s - 9.0 / root - 1.0)
    n = int((top - bottom) / step) + 1
    total = moment = gap = gap_moment = slope = 0.0
    quarter_square = 0.25 * special.exp(2.0 * x)
    for k in range(n):
        v = top - k * step
        g = special.exp(v)
        weight, q = special.exp(max(s * (v - mode + 1.0) - g, -200.0)), quarter_square / g
        correlation, lost = _decay(q)
        total, moment = total + weight, moment + weight * v
        gap, gap_moment = gap + weight * lost, gap_moment + weight * lost * v
        slope += 2.0 * weight * q * correlation
    v = top - n * step
    ratio, rest = _decay(s * step)
    tail = special.exp(s * (v - mode + 1.0)) / rest
    tail_moment = tail * (v - step * ratio / rest)
    total += tail
    gap = (gap + tail) / total
    return gap, slope / total, (gap_moment + tail_moment - gap * (moment + tail_moment)) / total


@fast_kernel
def added_nugget(y: Array, values: Array, table: Array, out: Array) -> None:
    """nugget + y."""
    for t in range(len(y)):
        out[VALUE, t], out[BY_INPUT, t], out[BY_OWN, t] = values[0, t] + y[t], 1.0, 1.0


@fast_kernel
def shared_nugget(gap: Array, values: Array, table: Array, out: Array) -> None:
    """1 - (1 - nugget) correlation."""
    for t in range(len(gap)):
        nugget = values[0, t]
        out[VALUE, t] = nugget + (1.0 - nugget) * gap[t]
        out[BY_INPUT, t], out[BY_OWN, t] = 1.0 - nugget, 1.0 - gap[t]


@fast_kernel
def sill_and_nugget(gap: Array, values: Array, table: Array, out: Array) -> None:
    """sill (1 - (1 - nugget) correlation)."""
    for t in range(len(gap)):
        sill, nugget = values[0, t], values[1, t]
        share = nugget + (1.0 - nugget) * gap[t]
        out[VALUE, t], out[BY_INPUT, t] = sill * share, sill * (1.0 - nugget)
        out[BY_OWN, t], out[BY_OWN + 1, t] = share, sill * (1.0 - gap[t])
