"""The chance that a block's storms, between them, pass enough places in every area.

A row of `heights` is a storm's shape over each place's Frechet level. Storms of that shape pass
just the places whose height is above x, and arrive at the rate `weight` dx. Low x are the large
storms, one of which does it alone; their rate is a sum. Smaller ones are simulated. They are split
into independent classes by the first *key* that they pass, a key being a set of places of which the
event needs at least one. Each class is made to arrive unless its key is passed already, and the
path is weighted by the chance of that, which is what lets a rare event be seen.
"""

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel


@kernel
def largest_heights(storms: Array, rates: Array) -> Array:
    """The largest of storm times rate along each row. Neither is negative."""
    largest, products = np.empty(len(storms), np.float32), np.empty(len(rates), np.float32)
    # Positive floats are ordered as their bits, whose maximum vectorises.
    bits, largest_bits = products.view(np.int32), largest.view(np.int32)
    for j in range(len(storms)):
        for i in range(len(rates)):
            products[i] = storms[j, i] * rates[i]
        largest_bits[j] = _largest(bits, 0, len(bits))
    return largest


@kernel
def cover_hazard(
    heights: Array,
    weights: Array,
    alone: Array,
    areas: Indices,
    keys: Indices,
    effort: int,
    rng: np.random.Generator,
) -> float:
    """-log of the chance that the event does not happen, from about `effort` simulated storms.

    Areas are rows of (start, stop, places needed) and keys of (start, stop), in the columns of
    `heights`. A storm does it alone below `alone`.
    """
    n, classes = len(heights), len(keys) + 1
    edges, totals = np.empty((n, classes + 1), np.float32), np.zeros((classes, n + 1))
    bits, edge_bits, large = heights.view(np.int32), edges.view(np.int32), 0.0
    for j in range(n):
        edges[j, 0], row = alone[j], bits[j]
        large += weights[j] * alone[j]
        for c in range(classes):
            start, stop = (keys[c, 0], keys[c, 1]) if c < len(keys) else (0, len(row))
            edge_bits[j, c + 1] = max(edge_bits[j, c], _largest(row, start, stop))
            totals[c, j + 1] = totals[c, j] + weights[j] * (edges[j, c + 1] - edges[j, c])
    small = 0.0
    for c in range(classes):
        small += totals[c, n]
    if small == 0:
        return large

    passed, found = np.empty(heights.shape[1], np.uint8), 0.0
    paths = int(effort / (1 + small)) + effort // 50
    for _ in range(paths):
        passed[:] = 0
        weight, covered = 1.0, False
        for c in range(classes):
            rate = totals[c, n]
            if c < len(keys) and _count(passed, keys[c, 0], keys[c, 1]) == 0:
                arrives = -np.expm1(-rate)
                weight *= arrives
                time = -np.log1p(-arrives * rng.random())
            else:
                time = rng.standard_exponential()
            while time < rate and not covered:
                j = max(np.searchsorted(totals[c], rate * rng.random()) - 1, 0)
                x = edges[j, c] + (edges[j, c + 1] - edges[j, c]) * rng.random()
                covered = _add(heights[j], np.float32(x), areas, passed)
                time += rng.standard_exponential()
            if covered or weight == 0:
                break
        found += weight * covered
    return large - np.log1p(-min(found / paths, 1 - 1e-12))


@fast_kernel
def _add(heights: Array, x: np.float32, areas: Indices, passed: Array) -> bool:
    for i in range(len(passed)):
        passed[i] |= heights[i] > x
    short = 0
    for a in range(len(areas)):
        short += _count(passed, areas[a, 0], areas[a, 1]) < areas[a, 2]
    return short == 0


@fast_kernel
def _count(passed: Array, start: int, stop: int) -> int:
    count = np.int32(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        count = np.int32(count + passed[i])
    return int(count)


@fast_kernel
def _largest(bits: Array, start: int, stop: int) -> np.int32:
    largest = np.int32(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        largest = max(largest, bits[i])
    return largest
