"""The pairwise density of max(a X, b Y), where X is max-stable, Y its inversion, and b = 1 - a.

In the rates r = 1 / z, X has the distribution function exp(-a V), with V = P r1 + Q r2 and
K = -dP/dr2. At one site b Y stays below z with the probability u = exp(-b r). With v = 1 - u, Y's
own max-stable field is taken at the rates s = -log v, where it has P', Q' and K'. Then

    D = (1 - P') s1 + (1 - Q') s2,       B = u1 u2 + v1 v2 (exp(D) - 1),
    B1 = 1 - P' v2 exp(D),               B12 = (P' Q' + K') exp(D)

are Y's distribution function and its derivatives in u1 and u2, and the product rule gives

    f = exp(-a V) [a (a P Q + K) B + a b (P u2 B2 + Q u1 B1) + b^2 u1 u2 B12] / (z1 z2)^2.

Every term is positive, so nothing cancels in either tail. For a value that is `censored`, F is not
differentiated: a P becomes 1, and b u1 and K become 0.
"""

from typing import Any

import numpy as np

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
    PRESENT,
    Z,
)

P, Q, P_REST, Q_REST, IN_RATIO = range(5)
IN_ARGUMENT, IN_OWN, N_SHARES = range(IN_RATIO + 3, IN_RATIO + 10, 3)
"""The rows of a family's *shares*: P, Q, 1 - P and 1 - Q. Then come the derivatives of P, Q and
log(dP / dl) in l = log(z2 / z1), in the argument, and in any parameter of the density."""

INVERTED = PRESENT + 1
"""The row of a site's fields at which those of Y's max-stable field begin."""
_MIXING, _OWN_RATE, _BELOW, _ABOVE, _N_ROWS = range(INVERTED + PRESENT, INVERTED + PRESENT + 5)

# With these limits on b r, neither tail overflows. The upper is a probability of 1e-44.
_LEAST_RATE, _MOST_RATE = 1e-30, 100.0
# Results go first to one short array, since a loop that writes many rows does not vectorise.
_CHUNK = 128


@fast_kernel
def mixed_fields(fields: Array, mixings: Array) -> Array:
    """`fields` with further rows for the inverted part. `mixings` has one row, or one a site."""
    out = np.empty((len(fields), _N_ROWS, fields.shape[2]))
    for i in range(len(fields)):
        own, inverted, mixing = out[i], out[i, INVERTED:], mixings[i % len(mixings)]
        for k in range(INVERTED):
            for t in range(len(mixing)):
                own[k, t] = fields[i, k, t]
        for t in range(len(mixing)):
            rate = min(max((1.0 - mixing[t]) * own[INVERSE_Z, t], _LEAST_RATE), _MOST_RATE)
            own[_MIXING, t], own[_OWN_RATE, t] = mixing[t], rate
            own[_BELOW, t] = below = special.exp(-rate)
            own[_ABOVE, t] = _one_less(rate, 1.0 - below)
        for t in range(len(mixing)):
            u = own[_BELOW, t]
            small = u * (1.0 + u * (1 / 2 + u * (1 / 3 + u * (1 / 4 + u * (1 / 5)))))
            s = small if u < 1e-3 else -special.log(own[_ABOVE, t])
            inverted[LOG_Z, t], inverted[Z, t], inverted[INVERSE_Z, t] = -special.log(s), 1.0 / s, s
    return out


@fast_kernel
def combine(one: Array, two: Array, x: Array, y: Array, is_censored: bool, out: Array) -> None:
    """Fill a `density` kernel's `out` from the shares of X and of Y. Its last row is by a.

    If `is_censored`, the fields' flags say which values pass the threshold.
    """
    n, found = out.shape[1], np.empty((DENSITY_BY_OWN + 2) * _CHUNK)
    for start in range(0, n, _CHUNK):
        # Unsigned, so that Numba does not test each index for wrapping around.
        first, count = np.uint64(start), np.uint64(min(_CHUNK, n - start))
        for j in range(count):
            t = first + j
            c1, c2 = (one[PRESENT, t], two[PRESENT, t]) if is_censored else (1.0, 1.0)
            terms = _term(one, two, x, y, t, c1, c2)
            found[np.uint64(LOG_DENSITY * _CHUNK) + j] = terms[0]
            found[np.uint64(BY_ARGUMENT * _CHUNK) + j] = terms[1]
            found[np.uint64(BY_LOG_Z1 * _CHUNK) + j] = terms[2]
            found[np.uint64(BY_LOG_Z2 * _CHUNK) + j] = terms[3]
            found[np.uint64(DENSITY_BY_OWN * _CHUNK) + j] = terms[4]
            found[np.uint64((DENSITY_BY_OWN + 1) * _CHUNK) + j] = terms[5]
        for k in range(DENSITY_BY_OWN + 2):
            row, part = out[min(k, len(out) - 1)], found[k * _CHUNK :]
            for j in range(count):
                row[first + j] = part[j]


@inlined
def _one_less(x: float, plainly: float) -> float:
    """1 - exp(-x), given that difference as it rounds."""
    series = x * (1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))
    return series if abs(x) < 0.01 else plainly


@inlined
def through(shares: Array, row: int, t: int, by_p: float, by_q: float, by_log_k: float) -> float:
    return by_p * shares[row, t] + by_q * shares[row + 1, t] + by_log_k * shares[row + 2, t]


@inlined
def _term(
    one: Array, two: Array, x: Array, y: Array, t: Any, c1: float, c2: float
) -> tuple[float, ...]:
    """log f, and its derivatives in the argument, log z1, log z2, the own parameter and a."""
    a, r1, r2 = one[_MIXING, t], one[INVERSE_Z, t], two[INVERSE_Z, t]
    u1, u2, v1, v2 = one[_BELOW, t], two[_BELOW, t], one[_ABOVE, t], two[_ABOVE, t]
    s1, s2 = one[INVERTED + INVERSE_Z, t], two[INVERTED + INVERSE_Z, t]
    b, p, q, k = 1.0 - a, x[P, t], x[Q, t], x[IN_RATIO, t] * two[Z, t]
    py, qy, py_rest, qy_rest = y[P, t], y[Q, t], y[P_REST, t], y[Q_REST, t]
    ky = y[IN_RATIO, t] * two[INVERTED + Z, t]

    d = py_rest * s1 + qy_rest * s2
    growth = special.exp(d)
    e1, e2 = v2 * growth, v1 * growth
    both = u1 * u2 - v1 * v2 * _one_less(-d, 1.0 - growth)
    b1 = py_rest + py * _one_less(qy * s2 - py_rest * s1, 1.0 - e1)
    b2 = qy_rest + qy * _one_less(py * s1 - qy_rest * s2, 1.0 - e2)
    b12 = growth * (py * qy + ky)
    ap, aq, k = c1 * a * p + (1.0 - c1), c2 * a * q + (1.0 - c2), c1 * c2 * k
    bu1, bu2, of_x, measure = c1 * b * u1, c2 * b * u2, ap * aq + a * k, p * r1 + q * r2
    bracket = max(of_x * both + ap * bu2 * b2 + aq * bu1 * b1 + bu1 * bu2 * b12, 1e-300)
    value = special.log(bracket) - a * measure - 2.0 * (c1 * one[LOG_Z, t] + c2 * two[LOG_Z, t])

    # The chain rule, backwards: first through X's shares,
    share = 1.0 / bracket
    by_ap, by_aq = c1 * (aq * both + bu2 * b2), c2 * (ap * both + bu1 * b1)
    by_p, by_q = a * (share * by_ap - r1), a * (share * by_aq - r2)
    by_k = a * share * k * both
    by_ratio = through(x, IN_RATIO, t, by_p, by_q, by_k)
    # then through Y's,
    by_both, by_b12 = share * of_x, share * bu1 * bu2
    by_b1, by_b2 = share * aq * bu1, share * ap * bu2
    pull1, pull2, pull12 = by_b1 * py * e1, by_b2 * qy * e2, by_b12 * b12
    by_py, by_qy = by_b12 * growth * qy - by_b1 * e1, by_b12 * growth * py - by_b2 * e2
    by_ky, by_measure = by_b12 * growth * ky, pull1 + pull2 - pull12 - by_both * v1 * e1
    by_ratio_y = through(y, IN_RATIO, t, by_py, by_qy, by_ky)
    by_py, by_qy = by_py + by_measure * s1, by_qy + by_measure * s2
    # and last through the rates s and b r.
    by_s1 = by_both * v1 * b1 + (pull12 - pull1) * py_rest + pull2 * py
    by_s2 = by_both * v2 * b2 + (pull12 - pull2) * qy_rest + pull1 * qy
    by_s1 += by_ratio_y * one[INVERTED + Z, t]
    by_s2 -= (by_ratio_y + by_ky) * two[INVERTED + Z, t]
    against1 = u1 / v1 * by_s1 + by_b1 * b1 + pull12
    against2 = u2 / v2 * by_s2 + by_b2 * b2 + pull12
    by_a = p * by_ap + q * by_aq + k * both
    by_a -= c1 * u1 * (aq * b1 + bu2 * b12) + c2 * u2 * (ap * b2 + bu1 * b12)
    return (
        value,
        through(x, IN_ARGUMENT, t, by_p, by_q, by_k)
        + through(y, IN_ARGUMENT, t, by_py, by_qy, by_ky),
        a * p * r1 - by_ratio + one[_OWN_RATE, t] * against1 - 2.0,
        a * q * r2 + by_ratio + by_k + two[_OWN_RATE, t] * against2 - 2.0,
        through(x, IN_OWN, t, by_p, by_q, by_k) + through(y, IN_OWN, t, by_py, by_qy, by_ky),
        share * by_a - measure + r1 * against1 + r2 * against2,
    )
