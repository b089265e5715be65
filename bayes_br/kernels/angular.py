"""Ranks of a long series, and exact draws from an angular measure on finitely many points."""

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel


@kernel
def sorted_to_uniform(values: Array, order: Indices) -> Array:
    """Mid-ranks over (n + 1) along each row, given the rows' `argsort`. NaN stays NaN.

    Sorting is left to NumPy, whose unstable sort is several times faster than SciPy's ranks.
    """
    uniform = np.full(values.shape, np.nan)
    for row in range(values.shape[0]):
        ordered = values[row][order[row]]
        n = np.count_nonzero(~np.isnan(ordered))
        start = 0
        for stop in range(1, n + 1):
            if stop == n or ordered[stop] != ordered[start]:
                for tied in range(start, stop):
                    uniform[row, order[row, tied]] = (start + stop + 1) / (2 * (n + 1))
                start = stop
    return uniform


@kernel
def alias_table(probabilities: Array) -> tuple[Array, Indices]:
    """Walker's table: a uniform cell i yields i with chance `keep[i]`, or else `alias[i]`."""
    n = probabilities.size
    keep = probabilities * (n / probabilities.sum())
    alias = np.arange(n)
    short = [i for i in range(n) if keep[i] < 1.0]
    tall = [i for i in range(n) if keep[i] >= 1.0]
    while short and tall:
        cell, donor = short.pop(), tall[-1]
        alias[cell] = donor
        keep[donor] -= 1.0 - keep[cell]
        if keep[donor] < 1.0:
            short.append(tall.pop())
    return keep, alias


@fast_kernel
def simulate_from_profiles(
    rng: np.random.Generator, profiles: Array, keep: Array, alias: Indices, mass: float, size: int
) -> Array:
    """`size` draws of Z = max_k (mass / T_k) P_k, for unit Poisson arrivals T_k.

    Each P_k is a row of `profiles`, drawn by the alias table. No row has an entry above 1, so
    a coordinate of Z that has reached mass / T_k is settled: no later point can raise it.
    """
    n_profiles, n_sites = profiles.shape
    fields = np.zeros((size, n_sites))
    for row in range(size):
        arrival, settled = 0.0, 0
        while settled < n_sites:
            arrival += rng.standard_exponential()
            height = mass / arrival
            position = rng.random() * n_profiles
            cell = int(position)
            chosen = cell if position - cell < keep[cell] else alias[cell]
            for site in range(n_sites):
                fields[row, site] = max(fields[row, site], height * profiles[chosen, site])
            while settled < n_sites and fields[row, settled] >= height:
                settled += 1
    return fields
