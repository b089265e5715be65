"""Sites in the order of a simulation: their covariances, and each one's close earlier sites."""

from typing import NamedTuple

import numpy as np

from bayes_br.kernels.compile import Array, Indices, inlined, kernel
from bayes_br.kernels.simulation.shapes import Shape

N_CLOSE = 10
# On a regular grid many sites tie. Within this margin the first wins, and not the one that rounding
# favours, so that a seed gives the same fields on every machine.
TIE = 1e-9


class Covariances(NamedTuple):
    """That of sites i and j is `table[rows[i] + columns[j]]`, in a matrix or a table of lags."""

    table: Array
    rows: Indices
    columns: Indices
    variances: Array
    in_order: bool

    @classmethod
    def of_matrix(cls, matrix: Array, order: Indices | None = None) -> "Covariances":
        columns = np.arange(len(matrix)) if order is None else order
        table, variances = np.ascontiguousarray(matrix).ravel(), matrix.diagonal()[columns]
        return cls(table, columns * len(matrix), columns, variances, order is None)

    def between(self, first: Indices, second: Indices) -> Array:
        return self.table[np.add.outer(self.rows[first], self.columns[second])]


class Close(NamedTuple):
    """For each site: close earlier sites (then -1), their covariance with it, and R's factor."""

    sites: Indices
    covariance: Array
    factor: Array


@inlined
def row_of(covariances: Covariances, i: int, room: Array) -> Array:
    """The covariances of site i with all sites, in `room` if they have to be gathered."""
    table, start, columns = covariances.table, covariances.rows[i], covariances.columns
    if covariances.in_order:
        return table[start : start + len(room)]
    for j in range(len(room)):
        room[j] = table[np.uint64(start + columns[j])]
    return room


@kernel
def nearest_earlier(covariances: Covariances) -> Indices:
    """For each site, the earlier ones whose Gaussian values differ least from its own."""
    variances = covariances.variances
    n = len(variances)
    nearest, least, room = np.full((n, N_CLOSE), -1), np.empty(N_CLOSE), np.empty(n)
    for k in range(n):
        row = row_of(covariances, k, room[:k])
        least[:] = np.inf
        for i in range(k):
            apart, place = (variances[i] - 2 * row[i] + variances[k]) * (1 + TIE * i), N_CLOSE
            while place and apart < least[place - 1]:
                place -= 1
                if place + 1 < N_CLOSE:
                    least[place + 1], nearest[k, place + 1] = least[place], nearest[k, place]
            if place < N_CLOSE:
                least[place], nearest[k, place] = apart, i
    return nearest


@kernel
def close_sites(shape: Shape, covariances: Covariances, nearest: Indices, floor: float) -> Close:
    """Those of `nearest` whose residual has more variance than `floor`, given the ones before."""
    table, rows, columns, variances, _ = covariances
    n = len(variances)
    close, factors = np.full((n, N_CLOSE), -1), np.zeros((n, N_CLOSE, N_CLOSE))
    with_anchor = np.zeros((n, N_CLOSE))
    for k in range(n):
        lower, m = factors[k], 0
        for i in nearest[k]:
            if i < 0:
                break
            with_anchor[k, m] = own = table[rows[k] + columns[i]]
            left = variance = shape.residual_covariance(variances[i], own, own, variances[k])
            for j in range(m):
                pair = table[rows[i] + columns[close[k, j]]]
                entry = shape.residual_covariance(pair, own, with_anchor[k, j], variances[k])
                for earlier in range(j):
                    entry -= lower[m, earlier] * lower[j, earlier]
                lower[m, j] = entry / lower[j, j]
                left -= lower[m, j] ** 2
            # A site that the others determine, as at smoothness 2, adds nothing.
            if left > max(floor, 1e-6 * variance):
                close[k, m], lower[m, m] = i, np.sqrt(left)
                m += 1
    return Close(close, with_anchor, factors)
