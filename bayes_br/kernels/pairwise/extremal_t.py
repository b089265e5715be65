"""The extremal-t pairwise density, with nu degrees of freedom and correlation c.

With q = (z2/z1)^(1/nu), sigma^2 = 1 - c^2, w = (q - c) / sigma and v = (1/q - c) / sigma, and P
and k the distribution and density of Student's t with n = nu + 1, divided by sqrt(n):

    log f = -P(w)/z1 - P(v)/z2 + log(P(w) P(v) + z2 k(w) q / (sigma nu)) - 2 log(z1 z2).

The tail is P(-|w|) = (1 + w^2)^(-n/2) F(s), where s = |w| / sqrt(1 + w^2). F is analytic on
[0, 1], so a Chebyshev series for each nu replaces the incomplete beta function in the loop.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly
from scipy.fft import dct
from scipy.special import betainc, digamma, gammaln

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, fast_kernel
from bayes_br.kernels.pairwise import censored, mixture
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
from bayes_br.kernels.pairwise.mixture import IN_ARGUMENT, IN_OWN, IN_RATIO, INVERTED, N_SHARES

MAX_DOF = 150.0

_NU, _INVERSE_NU, _CONSTANT, _LOG_CONSTANT_SLOPE, _SERIES = range(5)
_LOG_Q, _Q, _INVERSE_Q, _INVERSE_SIGMA, _SHARE, _JOINT = range(6)
_VALUE, _NODE, _LOG_X, _ROOT_X, _CDF, _CDF_BY_DOF, _REST, _PDF = range(8)


def dof_table(values: Array, terms: int) -> Array:
    """By time: nu, 1 / nu, k(0), the slope of log k(0), and the series of F and of dF/dnu."""
    if not np.ptp(values[0]):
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
    here[0], up[0], down[0] = here[0] / 2, up[0] / 2, down[0] / 2
    # Terms that rounding would lose are left out, four at a time.
    kept = 4 * (np.flatnonzero(np.abs(here).max(axis=1) > 1e-14)[-1] // 4 + 1)
    series = _to_powers(kept) @ np.stack([here, (up - down) / (2 * step)])[:, :kept]
    return np.vstack([dof, 1 / dof, constant, slope, *series])


@cache
def _to_powers(length: int) -> Array:
    """From Chebyshev's coefficients, which fall fast enough here for plain powers to be as good."""
    columns = (cheb2poly(unit) for unit in np.eye(length))
    return np.column_stack([np.pad(column, (0, length - len(column))) for column in columns])


@fast_kernel
def density(one: Array, two: Array, gaps: Array, terms: Array, out: Array) -> None:
    """The `density` kernel of `layout`. The argument is 1 - c; `terms` is `dof_table`."""
    w, v, common = _both_sides(one, two, gaps, terms)
    _log_density(one, two, terms, common, w, v, out)
    _derivatives(one, two, gaps, terms, common, w, v, out)


@fast_kernel
def mixed_density(one: Array, two: Array, gaps: Array, terms: Array, out: Array) -> None:
    """The `density` kernel of the max-mixture."""
    x, y = _shares(one, two, gaps, terms), _shares(one[INVERTED:], two[INVERTED:], gaps, terms)
    mixture.combine(one, two, x, y, False, out)


@fast_kernel
def censored_density(one: Array, two: Array, gaps: Array, table: Array, out: Array) -> None:
    """The `density` kernel of `censored`."""
    terms = censored.terms_of(one, two, gaps, table)
    censored.max_stable(terms, _shares(terms[0], terms[1], terms[2], terms[3]), out)


@fast_kernel
def censored_inverted(one: Array, two: Array, gaps: Array, table: Array, out: Array) -> None:
    """That of the inverted field, which is a max-mixture with a mixing of 0."""
    terms = censored.terms_of(one, two, gaps, table)
    y = _shares(terms[0][INVERTED:], terms[1][INVERTED:], terms[2], terms[3])
    censored.mixed(terms, y, y, False, out)


@fast_kernel
def censored_mixed(one: Array, two: Array, gaps: Array, table: Array, out: Array) -> None:
    """That of the max-mixture."""
    terms = censored.terms_of(one, two, gaps, table)
    y = _shares(terms[0][INVERTED:], terms[1][INVERTED:], terms[2], terms[3])
    censored.mixed(terms, _shares(terms[0], terms[1], terms[2], terms[3]), y, True, out)


@fast_kernel
def _shares(one: Array, two: Array, gaps: Array, terms: Array) -> Array:
    """As `mixture` sets them out."""
    w, v, common = _both_sides(one, two, gaps, terms)
    out, inverse_sigma, log_q = (
        np.empty((N_SHARES, len(gaps))),
        common[_INVERSE_SIGMA],
        common[_LOG_Q],
    )
    for k, side in enumerate((w, v)):
        sign, q = 1.0 - 2.0 * k, common[_Q + k]
        for t in range(len(gaps)):
            out[mixture.P + k, t], out[mixture.P_REST + k, t] = side[_CDF, t], side[_REST, t]
        for t in range(len(gaps)):
            slope = side[_PDF, t] * inverse_sigma[t]
            out[IN_RATIO + k, t] = by_ratio = sign * slope * q[t] * terms[_INVERSE_NU, t]
            out[IN_ARGUMENT + k, t] = slope * (
                1.0 - side[_VALUE, t] * (1.0 - gaps[t]) * inverse_sigma[t]
            )
            out[IN_OWN + k, t] = side[_CDF_BY_DOF, t] - by_ratio * log_q[t]
    for t in range(len(gaps)):
        by_w = -(terms[_NU, t] + 2.0) * w[_VALUE, t] * w[_ROOT_X, t] ** 2
        tilt, inverse_nu = (1.0 - gaps[t]) * inverse_sigma[t] ** 2, terms[_INVERSE_NU, t]
        out[IN_RATIO + 2, t] = by_ratio = (
            by_w * common[_Q, t] * inverse_sigma[t] + 1.0
        ) * inverse_nu
        out[IN_ARGUMENT + 2, t] = by_w * (inverse_sigma[t] - w[_VALUE, t] * tilt) - tilt
        by_constant = terms[_LOG_CONSTANT_SLOPE, t] + 0.5 * w[_LOG_X, t] - inverse_nu
        out[IN_OWN + 2, t] = by_constant - by_ratio * log_q[t]
    return out


@fast_kernel
def _both_sides(one: Array, two: Array, gaps: Array, terms: Array) -> tuple[Array, Array, Array]:
    """Student's t at w and at v, and what the two have in common."""
    n = len(gaps)
    length = (len(terms) - _SERIES) // 2
    work = np.empty((3, _PDF + 1, n))
    w_side, v_side, common = work[0], work[1], work[2]
    for t in range(n):
        log_q = min(max((two[LOG_Z, t] - one[LOG_Z, t]) * terms[_INVERSE_NU, t], -100.0), 100.0)
        q = special.exp(log_q)
        common[_LOG_Q, t], common[_Q, t], common[_INVERSE_Q, t] = log_q, q, 1.0 / q
        common[_INVERSE_SIGMA, t] = 1.0 / np.sqrt(gaps[t] * (2.0 - gaps[t]))
    _standardise(common[_Q], common[_INVERSE_SIGMA], gaps, w_side)
    _standardise(common[_INVERSE_Q], common[_INVERSE_SIGMA], gaps, v_side)
    for k in range(2):
        series = terms[_SERIES + k * length : _SERIES + (k + 1) * length]
        _horner(series, w_side[_NODE], v_side[_NODE], w_side[_CDF + k], v_side[_CDF + k])
    _student(terms, w_side)
    _student(terms, v_side)
    return w_side, v_side, common


@fast_kernel
def _standardise(q: Array, inverse_sigma: Array, gaps: Array, out: Array) -> None:
    for t in range(len(gaps)):
        w = (q[t] - 1.0 + gaps[t]) * inverse_sigma[t]
        root = 1.0 / np.sqrt(1.0 + w * w)
        out[_VALUE, t], out[_LOG_X, t] = w, 2.0 * special.log(root)
        out[_NODE, t], out[_ROOT_X, t] = 2.0 * abs(w) * root - 1.0, root


@fast_kernel
def _horner(series: Array, one: Array, two: Array, at_one: Array, at_two: Array) -> None:
    """Sum a power series at two points for each time, four terms to a pass."""
    at_one[:] = 0.0
    at_two[:] = 0.0
    for k in range(len(series) - 4, -1, -4):
        c0, c1, c2, c3 = series[k], series[k + 1], series[k + 2], series[k + 3]
        for t in range(len(one)):
            a0, a1, a2, a3, x, y = c0[t], c1[t], c2[t], c3[t], one[t], two[t]
            first = a0 + x * (a1 + x * (a2 + x * (a3 + x * at_one[t])))
            second = a0 + y * (a1 + y * (a2 + y * (a3 + y * at_two[t])))
            at_one[t], at_two[t] = first, second


# The rest is in several loops: one that touches many more rows than these does not vectorise.
@fast_kernel
def _student(terms: Array, side: Array) -> None:
    """Turn F and dF/dnu into P and dP/dnu, and add 1 - P and k."""
    for t in range(side.shape[1]):
        log_x, negative = side[_LOG_X, t], side[_VALUE, t] < 0.0
        power = special.exp(max(0.5 * (terms[_NU, t] + 1.0) * log_x, -300.0))
        beyond = power * side[_CDF, t]
        slope = 0.5 * log_x * beyond + power * side[_CDF_BY_DOF, t]
        side[_PDF, t] = terms[_CONSTANT, t] * power * side[_ROOT_X, t]
        side[_CDF, t] = beyond if negative else 1.0 - beyond
        side[_REST, t] = 1.0 - beyond if negative else beyond
        side[_CDF_BY_DOF, t] = slope if negative else -slope


@fast_kernel
def _log_density(
    one: Array, two: Array, terms: Array, common: Array, w: Array, v: Array, out: Array
) -> None:
    """The value; and in `common`, 1 / bracket and the share of its second term."""
    for t in range(out.shape[1]):
        joint = two[Z, t] * w[_PDF, t] * common[_Q, t] * common[_INVERSE_SIGMA, t]
        joint *= terms[_INVERSE_NU, t]
        bracket = max(w[_CDF, t] * v[_CDF, t] + joint, 1e-300)
        measure = w[_CDF, t] * one[INVERSE_Z, t] + v[_CDF, t] * two[INVERSE_Z, t]
        out[LOG_DENSITY, t] = special.log(bracket) - measure - 2.0 * (one[LOG_Z, t] + two[LOG_Z, t])
        share = 1.0 / bracket
        common[_SHARE, t], common[_JOINT, t] = share, joint * share


@fast_kernel
def _derivatives(
    one: Array, two: Array, gaps: Array, terms: Array, common: Array, w: Array, v: Array, out: Array
) -> None:
    for t in range(len(gaps)):
        share, joint, inverse_sigma = (
            common[_SHARE, t],
            common[_JOINT, t],
            common[_INVERSE_SIGMA, t],
        )
        by_w = (v[_CDF, t] * share - one[INVERSE_Z, t]) * w[_PDF, t]
        by_w -= joint * (terms[_NU, t] + 2.0) * w[_VALUE, t] * w[_ROOT_X, t] ** 2
        by_v = (w[_CDF, t] * share - two[INVERSE_Z, t]) * v[_PDF, t]
        tilt = (1.0 - gaps[t]) * inverse_sigma * inverse_sigma
        outward = by_w * w[_VALUE, t] + by_v * v[_VALUE, t] + joint
        by_log_q = (by_w * common[_Q, t] - by_v * common[_INVERSE_Q, t]) * inverse_sigma + joint
        out[BY_ARGUMENT, t] = (by_w + by_v) * inverse_sigma - tilt * outward
        out[DENSITY_BY_OWN, t] = by_log_q * terms[_INVERSE_NU, t]
    for t in range(len(gaps)):
        share, joint, by_ratio = common[_SHARE, t], common[_JOINT, t], out[DENSITY_BY_OWN, t]
        cdf_w, cdf_v, x, y = w[_CDF, t], v[_CDF, t], one[INVERSE_Z, t], two[INVERSE_Z, t]
        out[DENSITY_BY_OWN, t] = (
            (cdf_v * share - x) * w[_CDF_BY_DOF, t]
            + (cdf_w * share - y) * v[_CDF_BY_DOF, t]
            - by_ratio * common[_LOG_Q, t]
            + joint * (terms[_LOG_CONSTANT_SLOPE, t] + 0.5 * w[_LOG_X, t] - terms[_INVERSE_NU, t])
        )
        out[BY_LOG_Z1, t] = cdf_w * x - by_ratio - 2.0
        out[BY_LOG_Z2, t] = cdf_v * y + by_ratio + joint - 2.0
