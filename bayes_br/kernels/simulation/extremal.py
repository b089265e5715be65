"""Exact simulation by extremal functions (Dombry, Engelke and Oesting, 2016).

Each site in turn gets the storm that is highest there, among those below the field at all earlier
sites. Most storms are rejected, nearly always at a close site. So the residuals R of `shapes` are
first drawn at a few close sites alone. Only a storm that survives them is completed, by kriging a
draw of G to those values, which needs no more than one factorisation.
"""

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel
from bayes_br.kernels.simulation.shapes import Shape
from bayes_br.kernels.simulation.sites import N_CLOSE, Close, Covariances, row_of

Progress = tuple[int, int, float]
"""The field, the site, and the storm's arrival there or 0 before the first."""


@fast_kernel
def add_storms(
    shape: Shape,
    covariances: Covariances,
    close: Close,
    factor: Array,
    pool: Array,
    first: int,
    scales: Array,
    fixed: Indices,
    fields: Array,
    progress: Progress,
    rng: np.random.Generator,
) -> Progress:
    """Complete `fields` of log z, which are final before site `first` and at their site `fixed`.

    G is drawn through `factor`, or taken from `pool` if that has rows. Once the pool is used up,
    the kernel returns, to be called again with a new one and the progress that it returned.
    """
    variances, (sites, with_anchor, lower) = covariances.variances, close
    n, used, unit = len(variances), 0, shape.unit()
    normals, work = np.empty(N_CLOSE), np.empty(N_CLOSE)
    gaussian, room, other_room = np.empty(n), np.empty(n), np.empty(n)
    begun, site, arrival = progress
    for t in range(begun, len(scales)):
        field, scale = fields[t], scales[t]
        for k in range(site if t == begun else first, n):
            if k == fixed[t]:
                continue
            if arrival == 0:
                arrival = rng.standard_exponential()
            last_arrival = special.exp(-field[k])
            while arrival < last_arrival:
                if used and used == len(pool):
                    return t, k, arrival
                height = -special.log(arrival)
                scale = shape.draw_scale(scale, 1.0, 1, rng)
                m, alive = 0, True
                while alive and m < N_CLOSE and sites[k, m] >= 0:
                    i, residual = sites[k, m], 0.0
                    normals[m] = rng.standard_normal()
                    for j in range(m + 1):
                        residual += lower[k, m, j] * normals[j]
                    spread = variances[i] + variances[k] - 2.0 * with_anchor[k, m]
                    latent = shape.latent(unit, with_anchor[k, m], spread, scale, residual)
                    alive = height + shape.log_of(latent) < field[i]
                    m += 1
                if alive:
                    if len(pool):
                        for i in range(n):
                            gaussian[i] = pool[used, i]
                        used += 1
                    else:
                        draw_gaussian(factor, rng, gaussian)
                    row = row_of(covariances, k, room)
                    anchor = _weights(
                        shape, sites[k, :m], lower[k], row, k, normals, work, gaussian
                    )
                    _krige(covariances, sites[k, :m], work, anchor, row, other_room, gaussian)
                    log_storm(shape, row, variances, k, scale, height, gaussian)
                    if _offer(gaussian, k, fixed[t], field):
                        break
                arrival += rng.standard_exponential()
            arrival = 0.0
    return len(scales), first, 0.0


@fast_kernel
def draw_gaussian(factor: Array, rng: np.random.Generator, gaussian: Array) -> None:
    """`factor` is upper triangular, with rows of zeros that make their number a multiple of 4."""
    gaussian[:] = 0.0
    for j in range(0, len(factor), 4):
        a, b = rng.standard_normal(), rng.standard_normal()
        c, d = rng.standard_normal(), rng.standard_normal()
        # Unsigned, so that Numba does not test each index for wrapping around.
        for i in range(np.uint64(j), np.uint64(len(gaussian))):
            first = a * factor[j, i] + b * factor[j + 1, i]
            gaussian[i] += first + (c * factor[j + 2, i] + d * factor[j + 3, i])


@fast_kernel
def log_storm(
    shape: Shape, row: Array, variances: Array, k: int, scale: float, height: float, storm: Array
) -> None:
    """Turn G into the log of the storm whose log is `height` at site k."""
    at_k, variance = storm[k], variances[k]
    for i in range(len(storm)):
        spread = variances[i] + variance - 2.0 * row[i]
        residual = storm[i] - shape.slope(row[i]) * at_k
        storm[i] = height + shape.log_of(
            shape.latent(shape.unit(), row[i], spread, scale, residual)
        )


@fast_kernel
def storms_from(
    shape: Shape,
    covariances: Covariances,
    anchors: Indices,
    scales: Array,
    gaussians: Array,
) -> None:
    """Turn each row of `gaussians` into a storm seen from its anchor, with a largest value of 1."""
    storm, room = np.empty(gaussians.shape[1]), np.empty(gaussians.shape[1])
    for j, k in enumerate(anchors):
        for i in range(len(storm)):
            storm[i] = gaussians[j, i]
        row = row_of(covariances, k, room)
        log_storm(shape, row, covariances.variances, k, scales[j], 0.0, storm)
        # The anchor's log is 0, and positive floats are ordered as their bits, whose maximum
        # vectorises.
        top = 0
        for i in range(len(storm)):
            top = max(top, special.bits_of(storm[i]))
        for i in range(len(storm)):
            gaussians[j, i] = special.exp(max(storm[i] - special.float_of(top), -60.0))


@fast_kernel
def _weights(
    shape: Shape,
    close: Indices,
    lower: Array,
    row: Array,
    k: int,
    normals: Array,
    weights: Array,
    gaussian: Array,
) -> float:
    """The weights that make the residuals at `close` be `lower @ normals`, and the anchor's."""
    m = len(close)
    for a in range(m):
        drawn = gaussian[close[a]] - shape.slope(row[close[a]]) * gaussian[k]
        for b in range(a):
            drawn -= lower[a, b] * weights[b]
        weights[a] = drawn / lower[a, a]
    anchor = 0.0
    for a in range(m - 1, -1, -1):
        weight = normals[a] - weights[a]
        for b in range(a + 1, m):
            weight -= lower[b, a] * weights[b]
        weights[a] = weight = weight / lower[a, a]
        anchor += weight * shape.slope(row[close[a]])
    return anchor


@fast_kernel
def _krige(
    covariances: Covariances,
    close: Indices,
    weights: Array,
    anchor: float,
    anchor_row: Array,
    room: Array,
    gaussian: Array,
) -> None:
    for a in range(len(close) - 1, -1, -1):
        row, weight = row_of(covariances, close[a], room), weights[a]
        for i in range(len(gaussian)):
            gaussian[i] += weight * row[i]
    for i in range(len(gaussian)):
        gaussian[i] -= anchor * anchor_row[i]


@fast_kernel
def _offer(storm: Array, k: int, fixed: int, field: Array) -> bool:
    """Add the storm to the field, unless it exceeds it before site k or at site `fixed`."""
    exceeded = int(fixed >= 0 and storm[fixed] >= field[fixed])
    for i in range(k):
        exceeded += storm[i] >= field[i]
    if exceeded:
        return False
    for i in range(len(storm)):
        field[i] = max(field[i], storm[i])
    return True
