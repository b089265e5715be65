"""Summing any family's densities over pairs.

A family has two kernels. `link` maps x, the log of distance over range, to the argument of its
density, with derivatives in x and in the smoothness. `densities` fills `out[:, pair, time]` with
the log density and its derivatives in the argument, log z1, log z2 and the degrees of freedom.
"""

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel
from bayes_br.kernels.pairwise.layout import DOF, PRESENT, SHEAR, SIZE, SMOOTHNESS, STRETCH

LOG_DENSITY, BY_ARGUMENT, BY_LOG_Z1, BY_LOG_Z2, BY_DOF = range(5)
N_OUTPUTS = 5


@fast_kernel
def add_pairs(
    fields: Array,
    first: Indices,
    second: Indices,
    weights: Array,
    out: Array,
    link: Array,
    distances: Array,
    gradient: Array,
    by_log_z: Array,
) -> float:
    """Add a block of pairs to `gradient` (setting, time), and to `by_log_z` unless it is empty.

    `link` is (3, pair, time). `distances` is from `log_distances`, at one setting or every time.
    """
    n = fields.shape[2]
    counts, by_x = np.empty(n), np.empty(n)
    total = 0.0
    for p in range(len(first)):
        one, two = fields[first[p], PRESENT], fields[second[p], PRESENT]
        for t in range(n):
            counts[t] = weights[p] * one[t] * two[t]
        for t in range(n):
            total += counts[t] * out[LOG_DENSITY, p, t]
            gradient[DOF, t] += counts[t] * out[BY_DOF, p, t]
        for t in range(n):
            slope = counts[t] * out[BY_ARGUMENT, p, t]
            by_x[t] = slope * link[1, p, t]
            gradient[SMOOTHNESS, t] += slope * link[2, p, t]
        if distances.shape[2] == 1:
            _add_multiple(by_x, distances[1, p, 0], gradient[STRETCH])
            _add_multiple(by_x, distances[2, p, 0], gradient[SHEAR])
        else:
            _add_product(by_x, distances[1, p], gradient[STRETCH])
            _add_product(by_x, distances[2, p], gradient[SHEAR])
        _add_multiple(by_x, -1.0, gradient[SIZE])
        if len(by_log_z):
            _add_product(counts, out[BY_LOG_Z1, p], by_log_z[first[p]])
            _add_product(counts, out[BY_LOG_Z2, p], by_log_z[second[p]])
    return total


@fast_kernel
def _add_multiple(row: Array, factor: float, sums: Array) -> None:
    for t in range(len(row)):
        sums[t] += factor * row[t]


@fast_kernel
def _add_product(row: Array, factors: Array, sums: Array) -> None:
    for t in range(len(row)):
        sums[t] += factors[t] * row[t]
