"""Mean absolute differences between the ranks of two sites, for many pairs."""

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel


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
