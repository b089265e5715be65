"""The level that the largest of several independent GEV variables exceeds at a given rate."""

import math

import numpy as np

from bayes_br.kernels.compile import Array, kernel
from bayes_br.kernels.gev.distribution import scalar_from_log_frechet, scalar_to_log_frechet


@kernel
def combined_level(loc: Array, scale: Array, shape: Array, rate: Array) -> Array:
    """For each row of (row, block) parameters, the y at which the sum of 1 / z(y) is `rate`.

    The largest of the row's variables is then below y with probability exp(-rate).
    """
    n_rows, n_blocks = loc.shape
    levels = np.empty(n_rows)
    for i in range(n_rows):
        # No block alone may exceed the whole rate, and at least one must reach its share.
        low = high = -np.inf
        target, smallest, check = math.log(rate[i]), np.inf, 0.0
        for b in range(n_blocks):
            parameters = loc[i, b], scale[i, b], shape[i, b]
            low = max(low, scalar_from_log_frechet(-target, *parameters))
            high = max(high, scalar_from_log_frechet(math.log(n_blocks) - target, *parameters))
            smallest, check = min(smallest, scale[i, b]), check + loc[i, b] + shape[i, b]
        y = np.nan if np.isnan(check + target) else low
        for _ in range(0 if np.isnan(y) or n_blocks == 1 else 100):
            total = slope = 0.0
            for b in range(n_blocks):
                term = math.exp(-scalar_to_log_frechet(y, loc[i, b], scale[i, b], shape[i, b]))
                if term > 0.0:
                    total += term
                    slope += term / (scale[i, b] + shape[i, b] * (y - loc[i, b]))
            excess = math.log(total) - target
            low, high = (y, high) if excess > 0.0 else (low, y)
            step = excess * total / slope
            if abs(step) < 1e-7 * smallest:
                y += step
                break
            y = y + step if low < y + step < high else 0.5 * (low + high)
        levels[i] = y
    return levels
