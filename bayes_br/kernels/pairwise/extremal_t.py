"""The extremal-t pairwise density, with nu degrees of freedom and correlation c.

With q = (z2/z1)^(1/nu), sigma^2 = 1 - c^2, w = (q - c) / sigma and v = (1/q - c) / sigma, and P
and k the distribution and density of Student's t with n = nu + 1, divided by sqrt(n):

    log f = -P(w)/z1 - P(v)/z2 + log(P(w) P(v) + z2 k(w) q / (sigma nu)) - 2 log(z1 z2).

The tail is P(-|w|) = (1 + w^2)^(-n/2) F(s), where s = |w| / sqrt(1 + w^2). F is analytic on
[0, 1], so a Chebyshev series for each nu replaces the incomplete beta function in the loop.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import dct
from scipy.special import betainc, digamma, gammaln

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, fast_kernel, inlined
from bayes_br.kernels.pairwise.layout import (
    BY_ARGUMENT,
    BY_LOG_Z1,
    BY_LOG_Z2,
    DENSITY_BY_OWN,
    INVERSE_Z,
    LOG_DENSITY,
    LOG_Z,
    Z,
)

MAX_DOF = 150.0

_NU, _CONSTANT, _LOG_CONSTANT_SLOPE, _SERIES = range(4)
_LOG_Q, _Q, _INVERSE_SIGMA = range(3)
_VALUE, _TWICE_NODE, _LOG_X, _TAIL = range(4)


def dof_table(values: Array, terms: int) -> Array:
    """By time: nu, k(0), the slope of log k(0), the series of F, and the series of dF/dnu."""
    if not np.ptp(values):
        return _repeated(float(values[0, 0]), values.shape[1])
    distinct, where = np.unique(values[0], return_inverse=True)
    return np.ascontiguousarray(_columns(distinct)[:, where])


@lru_cache(maxsize=8)
def _repeated(dof: float, n_times: int) -> Array:
    return np.repeat(_columns(np.array([dof])), n_times, axis=1)


def _columns(dof: Array) -> Array:
    n = dof + 1
    length = 24 if n.max() < 14 else 48
    nodes = (1 + np.cos(np.pi * (np.arange(length) + 0.5) / length))[:, None] / 2
    x = (1 - nodes) * (1 + nodes)
    step = 1e-4 * n
    degrees = np.stack([n, n + step, n - step])[:, None]
    here, up, down = dct(betainc(degrees / 2, 0.5, x) / (2 * x ** (degrees / 2)), axis=1) / length
    constant = np.exp(gammaln((n + 1) / 2) - gammaln(n / 2)) / np.sqrt(np.pi)
    slope = (digamma((n + 1) / 2) - digamma(n / 2)) / 2
    # Terms that rounding would lose are left out, four at a time.
    kept = 4 * (np.flatnonzero(np.abs(here).max(axis=1) > 1e-14)[-1] // 4 + 1)
    return np.vstack([dof, constant, slope, here[:kept], (up - down)[:kept] / (2 * step)])


@fast_kernel
def density(one: Array, two: Array, gaps: Array, terms: Array, out: Array) -> None:
    """The `density` kernel of `layout`. The argument is 1 - c; `terms` is `dof_table`."""
    n = len(gaps)
    length = (len(terms) - _SERIES) // 2
    work = np.empty((3, 5, n))
    common, spare = work[2], work[2, 3]
    for t in range(n):
        log_q = min(max((two[LOG_Z, t] - one[LOG_Z, t]) / terms[_NU, t], -100.0), 100.0)
        common[_LOG_Q, t], common[_Q, t] = log_q, special.exp(log_q)
        common[_INVERSE_SIGMA, t] = 1.0 / np.sqrt(gaps[t] * (2.0 - gaps[t]))
    for side in range(2):
        _standardise(common, gaps, side, work[side])
        for k in range(2):
            series = terms[_SERIES + k * length : _SERIES + (k + 1) * length]
            _clenshaw(series, work[side, _TWICE_NODE], work[side, _TAIL + k], spare)
    _combine(one, two, gaps, terms, common, work[0], work[1], out)


@fast_kernel
def _standardise(common: Array, gaps: Array, side: int, out: Array) -> None:
    for t in range(len(gaps)):
        q = 1.0 / common[_Q, t] if side else common[_Q, t]
        w = (q - 1.0 + gaps[t]) * common[_INVERSE_SIGMA, t]
        x = 1.0 / (1.0 + w * w)
        out[_VALUE, t], out[_LOG_X, t] = w, special.log(x)
        out[_TWICE_NODE, t] = 4.0 * abs(w) * np.sqrt(x) - 2.0


@fast_kernel
def _clenshaw(series: Array, twice_node: Array, out: Array, spare: Array) -> None:
    """Sum Chebyshev series, four terms to a pass over the times."""
    out[:] = 0.0
    spare[:] = 0.0
    for k in range(len(series) - 4, -1, -4):
        c0, c1, c2, c3 = series[k], series[k + 1], series[k + 2], series[k + 3]
        last = k == 0
        for t in range(len(out)):
            y = twice_node[t]
            b3 = c3[t] + y * out[t] - spare[t]
            b2 = c2[t] + y * b3 - out[t]
            b1 = c1[t] + y * b2 - b3
            b0 = c0[t] + y * b1 - b2
            out[t], spare[t] = (0.5 * (b0 - b2) if last else b0), b1


@inlined
def _student(side: Array, nu: float, constant: float, t: int) -> tuple[float, float, float]:
    """P, dP/dnu and k at one standardised value."""
    w, log_x = side[_VALUE, t], side[_LOG_X, t]
    power = special.exp(max(0.5 * (nu + 1.0) * log_x, -300.0))
    beyond = power * side[_TAIL, t]
    slope = 0.5 * log_x * beyond + power * side[_TAIL + 1, t]
    density = constant * power / np.sqrt(1.0 + w * w)
    return (beyond, slope, density) if w < 0.0 else (1.0 - beyond, -slope, density)


@fast_kernel
def _combine(
    one: Array,
    two: Array,
    gaps: Array,
    terms: Array,
    common: Array,
    w_side: Array,
    v_side: Array,
    out: Array,
) -> None:
    for t in range(len(gaps)):
        nu, constant = terms[_NU, t], terms[_CONSTANT, t]
        q, inverse_sigma = common[_Q, t], common[_INVERSE_SIGMA, t]
        w, v = w_side[_VALUE, t], v_side[_VALUE, t]
        cdf_w, cdf_w_slope, pdf_w = _student(w_side, nu, constant, t)
        cdf_v, cdf_v_slope, pdf_v = _student(v_side, nu, constant, t)
        inverse_nu = 1.0 / nu
        joint = two[Z, t] * pdf_w * q * inverse_sigma * inverse_nu
        bracket = max(cdf_w * cdf_v + joint, 1e-300)
        share = 1.0 / bracket
        measure_w, measure_v = cdf_w * one[INVERSE_Z, t], cdf_v * two[INVERSE_Z, t]
        log_z = one[LOG_Z, t] + two[LOG_Z, t]
        out[LOG_DENSITY, t] = special.log(bracket) - measure_w - measure_v - 2.0 * log_z

        joint *= share
        by_cdf_w, by_cdf_v = cdf_v * share - one[INVERSE_Z, t], cdf_w * share - two[INVERSE_Z, t]
        by_w = by_cdf_w * pdf_w - joint * (nu + 2.0) * w / (1.0 + w * w)
        by_v = by_cdf_v * pdf_v
        tilt = (1.0 - gaps[t]) * inverse_sigma * inverse_sigma
        out[BY_ARGUMENT, t] = (by_w + by_v) * inverse_sigma - tilt * (by_w * w + by_v * v + joint)
        by_ratio = ((by_w * q - by_v / q) * inverse_sigma + joint) * inverse_nu
        out[BY_LOG_Z1, t] = measure_w - by_ratio - 2.0
        out[BY_LOG_Z2, t] = measure_v + by_ratio + joint - 2.0
        out[DENSITY_BY_OWN, t] = (
            by_cdf_w * cdf_w_slope
            + by_cdf_v * cdf_v_slope
            - by_ratio * common[_LOG_Q, t]
            + joint * (terms[_LOG_CONSTANT_SLOPE, t] + 0.5 * w_side[_LOG_X, t] - inverse_nu)
        )
