"""A Gibbs chain over the storms that gave the values observed at some sites.

The state is those storms' latent values at all observed sites: each storm equals the observation
at the sites that it owns, and is below it at the others. Given the rest of a storm, its value at
one site is Gaussian, so no step needs a multivariate normal probability.
"""

from typing import NamedTuple

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel
from bayes_br.kernels.simulation.extremal import draw_gaussian
from bayes_br.kernels.simulation.shapes import Shape

# After this many shrinkings, an elliptical slice is too short to be worth a move.
_MOST_SHRINKINGS = 40

NOBODY = -1
"""The owner of a site that all storms stay below, as in one part of a max-mixture."""


class Observed(NamedTuple):
    """A storm's log density is -T' precision T / (2 scale^2) + linear' T."""

    latent: Array
    rates: Array
    covariance: Array
    factor: Array
    precision: Array
    linear: Array


class State(NamedTuple):
    """There is room for a storm at each site at least. One that owns no site is not in use."""

    values: Array
    scales: Array
    owner: Indices
    owned: Indices


Kept = tuple[Array, Array, Indices]
"""Of some states: all their storms' values and scales, and how many sites each owns."""


@kernel
def run_chain(
    shape: Shape, observed: Observed, state: State, kept: int, thin: int, rng: np.random.Generator
) -> Kept:
    """Every `thin`th state."""
    k = len(observed.latent)
    values, scales = np.empty((kept * k, k)), np.empty(kept * k)
    owned, total = np.zeros((kept, k), np.int64), 0
    work, lower, block = np.empty((5, k)), np.empty((k, k)), np.empty(k, np.int64)
    for draw in range(kept):
        for _ in range(thin):
            for site in range(k):
                _move_site(shape, observed, state, site, work, rng)
            move_storms(shape, observed, state, work, lower, block, rng)
        total = record(state, values, scales, owned[draw], total)
    return values[:total], scales[:total], owned


@fast_kernel
def record(state: State, values: Array, scales: Array, owned: Indices, total: int) -> int:
    """Append the storms in use to the `total` that are kept already, and return the new total."""
    for storm in range(len(owned)):
        if state.owned[storm]:
            for i in range(len(state.owner)):
                values[total, i] = state.values[storm, i]
            scales[total], owned[storm] = state.scales[storm], state.owned[storm]
            total += 1
    return total


@fast_kernel
def _move_site(
    shape: Shape, observed: Observed, state: State, i: int, work: Array, rng: np.random.Generator
) -> None:
    """Choose the storm that owns site i, and draw the others' values there.

    One more storm stands ready to own it alone: the one that does now, or else a new one, which is
    drawn only if it is chosen (Neal, 2000, algorithm 8).
    """
    chosen, means, weights = state.owner[i], work[0], work[1]
    total = release(observed, state, i, means, weights)
    is_alone = rng.random() * (total + observed.rates[i]) >= total
    if is_alone and state.owned[chosen]:
        chosen = unused(state.owned, 0)
        is_alone = new_storm(shape, observed, state, i, chosen, rng)
    if not is_alone:
        chosen = pick(state.owned, weights, rng.random() * total)
    settle(observed, state, i, chosen, means, rng)


@fast_kernel
def release(observed: Observed, state: State, i: int, means: Array, weights: Array) -> float:
    """Take site i from its owner, and return the reversed hazard there of the storms still in use.

    `means` gets their conditional means, and `weights` the running sum of their hazards.
    """
    (values, scales, owner, owned), precision = state, observed.precision
    target, total, root = observed.latent[i], 0.0, np.sqrt(precision[i, i])
    if owner[i] != NOBODY:
        owned[owner[i]] -= 1
    for j in range(len(owned)):
        if owned[j]:
            pull = 0.0
            for other in range(len(owner)):
                pull += precision[i, other] * values[j, other]
            means[j] = values[j, i] - (pull - observed.linear[i]) / precision[i, i]
            total += _density_over_tail((target - means[j]) * root / scales[j]) * root / scales[j]
        weights[j] = total
    return total


@fast_kernel
def settle(
    observed: Observed, state: State, i: int, chosen: int, means: Array, rng: np.random.Generator
) -> None:
    """Give site i to the chosen storm, and draw the others below it."""
    values, scales, owner, owned = state
    target, root = observed.latent[i], np.sqrt(observed.precision[i, i])
    for j in range(len(owned)):
        if owned[j] and j != chosen:
            sd = scales[j] / root
            values[j, i] = means[j] + sd * normal_below((target - means[j]) / sd, rng)
    owner[i] = chosen
    if chosen != NOBODY:
        values[chosen, i] = target
        owned[chosen] += 1


@fast_kernel
def pick(owned: Indices, weights: Array, mark: float) -> int:
    """The storm in use at which the running sum of `weights` reaches `mark`."""
    j = 0
    while weights[j] < mark or not owned[j]:
        j += 1
    return j


@fast_kernel
def unused(owned: Indices, j: int) -> int:
    """The first room for a storm, from j on."""
    while owned[j]:
        j += 1
    return j


@fast_kernel
def new_storm(
    shape: Shape, observed: Observed, state: State, a: int, j: int, rng: np.random.Generator
) -> bool:
    """Draw storm j through the observation at site a. Is it below all the others?"""
    storm, covariance, at_a = state.values[j], observed.covariance, observed.latent[a]
    state.scales[j] = scale = shape.draw_scale(1.0, at_a**2, 1, rng)
    draw_gaussian(observed.factor, rng, storm)
    anchor, above = storm[a], 0
    for i in range(len(storm)):
        spread = covariance[i, i] + covariance[a, a] - 2.0 * covariance[a, i]
        residual = storm[i] - shape.slope(covariance[a, i]) * anchor
        storm[i] = shape.latent(at_a, covariance[a, i], spread, scale, residual)
        above += storm[i] >= observed.latent[i] and i != a
    return above == 0


@fast_kernel
def move_storms(
    shape: Shape,
    observed: Observed,
    state: State,
    work: Array,
    lower: Array,
    block: Indices,
    rng: np.random.Generator,
) -> None:
    for j in range(len(state.owned)):
        if state.owned[j]:
            _move_storm(shape, observed, state, j, work, lower, block, rng)


@fast_kernel
def _move_storm(
    shape: Shape,
    observed: Observed,
    state: State,
    j: int,
    work: Array,
    lower: Array,
    block: Indices,
    rng: np.random.Generator,
) -> None:
    """Move storm j at all the sites that it does not own at once: its scale, then its values."""
    storm, covariance, target = state.values[j], observed.covariance, observed.latent
    k, owner, m = len(storm), state.owner, 0
    for i in range(k):
        if owner[i] == j:
            block[m] = i
            m += 1
    m, a = m - 1, block[m - 1]
    mean, noise, to_mean, to_noise = work[0], work[1], work[2], work[3]
    draw_gaussian(observed.factor, rng, noise)
    row, anchor, square = covariance[a], noise[a], target[a] ** 2
    for i in range(k):
        spread = covariance[i, i] + row[a] - 2.0 * row[i]
        mean[i] = shape.latent(target[a], row[i], spread, 1.0, 0.0)
        noise[i] -= shape.slope(row[i]) * anchor
    # Krige the mean and the noise from the other sites that the storm owns.
    for p in range(m):
        b = block[p]
        to_mean[p], to_noise[p] = target[b] - mean[b], noise[b]
        for q in range(p + 1):
            entry = shape.residual_covariance(
                covariance[b, block[q]], row[b], row[block[q]], row[a]
            )
            for r in range(q):
                entry -= lower[p, r] * lower[q, r]
            lower[p, q] = entry / lower[q, q] if q < p else np.sqrt(entry)
        for q in range(p):
            to_mean[p] -= lower[p, q] * to_mean[q]
            to_noise[p] -= lower[p, q] * to_noise[q]
        to_mean[p] /= lower[p, p]
        to_noise[p] /= lower[p, p]
        square += to_mean[p] ** 2
    for p in range(m - 1, -1, -1):
        for q in range(p + 1, m):
            to_mean[p] -= lower[q, p] * to_mean[q]
            to_noise[p] -= lower[q, p] * to_noise[q]
        b, by_mean, by_noise = block[p], to_mean[p] / lower[p, p], to_noise[p] / lower[p, p]
        to_mean[p], to_noise[p] = by_mean, by_noise
        for i in range(k):
            shared = shape.residual_covariance(covariance[b, i], row[b], row[i], row[a])
            mean[i] += by_mean * shared
            noise[i] -= by_noise * shared

    # The scale is drawn with the values held, and then with the values stretched along.
    length = 0.0
    for i in range(k):
        for other in range(k):
            length += storm[i] * observed.precision[i, other] * storm[other]
    scale = shape.draw_scale(1.0, length, k, rng)
    proposed = shape.draw_scale(1.0, square, m + 1, rng)
    if _step(state, j, target, mean, proposed / scale, noise, 0.0, work[4]):
        scale = proposed
    state.scales[j] = scale
    # Elliptical slice sampling (Murray, Adams and MacKay, 2010).
    angle = 2 * np.pi * rng.random()
    low, high = angle - 2 * np.pi, angle
    for _ in range(_MOST_SHRINKINGS):
        if _step(state, j, target, mean, np.cos(angle), noise, scale * np.sin(angle), work[4]):
            break
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()


@fast_kernel
def _step(
    state: State,
    j: int,
    target: Array,
    mean: Array,
    kept: float,
    noise: Array,
    added: float,
    moved: Array,
) -> bool:
    """Move storm j about its mean, if that leaves it below the observations."""
    storm, owner, above = state.values[j], state.owner, 0
    for i in range(len(storm)):
        moved[i] = mean[i] + kept * (storm[i] - mean[i]) + added * noise[i]
        above += (moved[i] >= target[i]) & (owner[i] != j)
    if above:
        return False
    for i in range(len(storm)):
        storm[i] = target[i] if owner[i] == j else moved[i]
    return True


@fast_kernel
def _density_over_tail(x: float) -> float:
    """phi(x) / Phi(x)."""
    above, below = special.mills_fraction(min(abs(x), 1e15))
    if x <= 0:
        return below / above
    density = special.exp(-0.5 * min(x * x, 1200.0) - special.LOG_SQRT_2PI)
    return density / (1.0 - density * above / below)


@fast_kernel
def normal_below(limit: float, rng: np.random.Generator) -> float:
    """Far in the tail, by rejection from an exponential (Robert, 1995)."""
    x, found = 0.0, False
    while not found:
        if limit > 0:
            x = rng.standard_normal()
            found = x < limit
        else:
            rate = 0.5 * (np.sqrt(limit**2 + 4.0) - limit)
            x = limit - rng.standard_exponential() / rate
            found = (x + rate) ** 2 < 2.0 * rng.standard_exponential()
    return x
