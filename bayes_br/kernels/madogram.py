"""Sums over time for pairs of sites: for the F-madogram, and for Kendall's tau."""

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel


@fast_kernel
def summed_differences(
    values: Array, present: Array, first: Indices, second: Indices
) -> tuple[Array, Array]:
    """For each pair, the sum of |difference| and the count, over the times that both sites have.

    `values` and `present` are (site, time); a gap has any finite value and `present` 0.
    """
    totals, counts = np.empty(first.size), np.empty(first.size)
    for pair in range(first.size):
        one, other = first[pair], second[pair]
        total, count = 0.0, 0.0
        for time in range(values.shape[1]):
            both = present[one, time] * present[other, time]
            total += both * abs(values[one, time] - values[other, time])
            count += both
        totals[pair], counts[pair] = total, count
    return totals, counts


@kernel
def summed_concordance(values: Array, first: Indices, second: Indices) -> Indices:
    """For each pair of rows: concordant less discordant pairs of times, their sum, and the times.

    A tie or a gap is neither concordant nor discordant.
    """
    out = np.zeros((3, len(first)), dtype=np.int64)
    for p in range(len(first)):
        one, two = values[first[p]], values[second[p]]
        agree = differ = 0
        for t in range(len(one)):
            out[2, p] += not np.isnan(one[t] + two[t])
            for s in range(t):
                product = (one[t] - one[s]) * (two[t] - two[s])
                agree += product > 0
                differ += product < 0
        out[0, p], out[1, p] = agree - differ, agree + differ
    return out
