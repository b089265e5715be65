"""Pairwise likelihoods in which a value below a threshold counts only as being below it.

A pair then gives its density if both values pass, a first derivative of its distribution function F
if one does, and F itself if neither does. Nearly all are of the last kind, and are only counted.

So a column of the likelihood is a *run* of times that share one setting, such as the days of one
month, and a `density` kernel gives the sum over that run. With n runs, a site's `fields` have

    n columns with the threshold, whose flag is as usual,
    n columns whose flag is the number of times in the run, and then
    a column for each time at which the site passes or has a gap, in order.

The flag of such a time is its *code*, run * `RUN` + its place in the run + 1, and is negative for a
gap. A code of `END` closes the list.
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel
from bayes_br.kernels.pairwise import mixture
from bayes_br.kernels.pairwise.layout import (
    BY_ARGUMENT,
    DENSITY_BY_OWN,
    INVERSE_Z,
    LOG_DENSITY,
    LOG_Z,
    PRESENT,
    Z,
)
from bayes_br.kernels.pairwise.mixture import IN_ARGUMENT, IN_OWN, IN_RATIO, P, Q, through

RUN, END = 64, 1e15

Terms = tuple[Array, Array, Array, Array, Indices, Array]
"""A pair's terms: each site's fields, with the flag 1 where it passes; the argument; the family's
table; each term's run; and how many times it stands for."""


@kernel
def terms_of(one: Array, two: Array, argument: Array, table: Array) -> Terms:
    """First a term for each run, for neither passing, and then one for each time that one does."""
    n = len(argument)
    columns, counts = np.empty((3, 2 * one.shape[1]), np.int64), np.ones(2 * one.shape[1])
    first, second, runs = columns[0], columns[1], columns[2]
    for run in range(n):
        first[run] = second[run] = runs[run] = run
        counts[run] = one[PRESENT, n + run]
    i, j, size = 2 * n, 2 * n, n
    while True:
        here, there = one[PRESENT, i], two[PRESENT, j]
        code = min(abs(here), abs(there))
        if code >= END:
            break
        run = int(code) // RUN
        has_one, has_two = abs(here) == code, abs(there) == code
        first[size], second[size] = i if has_one else run, j if has_two else run
        runs[size] = run
        counts[run] -= 1.0
        size += here != -code and there != -code
        i, j = i + has_one, j + has_two
    runs, by_term = runs[:size], np.empty(size)
    for k in range(size):
        by_term[k] = argument[runs[k]]
    own, other = _columns(one, first[:size]), _columns(two, second[:size])
    for k in range(size):
        own[PRESENT, k], other[PRESENT, k] = first[k] >= n, second[k] >= n
    return own, other, by_term, _columns(table, runs), runs, counts


@kernel
def _columns(rows: Array, chosen: Indices) -> Array:
    out = np.empty((len(rows), len(chosen)))
    for r in range(len(rows)):
        row, found = rows[r], out[r]
        for k in range(len(chosen)):
            found[k] = row[np.uint64(chosen[k])]
    return out


@fast_kernel
def max_stable(terms: Terms, x: Array, out: Array) -> None:
    """Fill a `density` kernel's `out`, from the terms' shares as `mixture` sets them out."""
    one, two, n = terms[0], terms[1], len(terms[2])
    found, by_p, by_q, by_k = np.empty((len(out), n)), np.empty(n), np.empty(n), np.empty(n)
    for t in range(n):
        c1, c2, r1, r2 = one[PRESENT, t], two[PRESENT, t], one[INVERSE_Z, t], two[INVERSE_Z, t]
        p, q = c1 * x[P, t] + (1.0 - c1), c2 * x[Q, t] + (1.0 - c2)
        k = c1 * c2 * x[IN_RATIO, t] * two[Z, t]
        bracket = max(p * q + k, 1e-300)
        found[LOG_DENSITY, t] = special.log(bracket) - x[P, t] * r1 - x[Q, t] * r2
        share = 1.0 / bracket
        by_p[t], by_q[t], by_k[t] = c1 * q * share - r1, c2 * p * share - r2, k * share
    for t in range(n):
        passing = one[PRESENT, t] * one[LOG_Z, t] + two[PRESENT, t] * two[LOG_Z, t]
        found[LOG_DENSITY, t] -= 2.0 * passing
        found[BY_ARGUMENT, t] = through(x, IN_ARGUMENT, t, by_p[t], by_q[t], by_k[t])
    for t in range(n * (len(out) > DENSITY_BY_OWN)):
        found[DENSITY_BY_OWN, t] = through(x, IN_OWN, t, by_p[t], by_q[t], by_k[t])
    _add_by_run(terms, found, out)


@fast_kernel
def mixed(terms: Terms, x: Array, y: Array, has_mixing: bool, out: Array) -> None:
    """Likewise for a max-mixture. For an inverted field, `out` has no row for the mixing."""
    found = np.empty((len(out) + 1 - has_mixing, len(terms[2])))
    mixture.combine(terms[0], terms[1], x, y, True, found)
    _add_by_run(terms, found, out)


@kernel
def _add_by_run(terms: Terms, found: Array, out: Array) -> None:
    runs, counts, n = terms[4], terms[5], out.shape[1]
    for row in range(len(out)):
        if BY_ARGUMENT < row < DENSITY_BY_OWN:  # Nothing asks for the derivatives in log z.
            continue
        values, sums = found[row], out[row]
        for run in range(n):
            sums[run] = counts[run] * values[run]
        for k in range(n, len(runs)):
            sums[np.uint64(runs[k])] += values[k]
