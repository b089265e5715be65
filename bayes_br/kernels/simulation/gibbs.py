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


class Observed(NamedTuple):
    """A storm's log density is -T' precision T / (2 scale^2) + linear' T."""

    latent: Array
    rates: Array
    covariance: Array
    factor: Array
    precision: Array
    linear: Array


class State(NamedTuple):
    """There is room for a storm at each site. One that owns no site is not in use."""

    values: Array
    scales: Array
    owner: Indices
    owned: Indices


@kernel
def run_chain(
    shape: Shape, observed: Observed, state: State, kept: int, thin: int, rng: np.random.Generator
) -> tuple[Array, Array, Indices]:
    """Every `thin`th state: all their storms' values and scales, and the sites that each owns."""
    k = len(observed.latent)
    values, scales = np.empty((kept * k, k)), np.empty(kept * k)
    owned, total = np.zeros((kept, k), np.int64), 0
    work, lower, block = np.empty((5, k)), np.empty((k, k)), np.empty(k, np.int64)
    for draw in range(kept):
        for _ in range(thin):
            for site in range(k):
                _move_site(shape, observed, state, site, work, rng)
            for storm in range(k):
                if state.owned[storm]:
                    _move_storm(shape, observed, state, storm, work, lower, block, rng)
        for storm in range(k):
            if state.owned[storm]:
                for i in range(k):
                    values[total, i] = state.values[storm, i]
                scales[total], owned[draw, storm] = state.scales[storm], state.owned[storm]
                total += 1
    return values[:total], scales[:total], owned


@fast_kernel
def _move_site(
    shape: Shape, observed: Observed, state: State, i: int, work: Array, rng: np.random.Generator
) -> None:
    """Choose the storm that owns site i, and draw the others' values there.

    One more storm stands ready to own it alone: the one that does now, or else a new one, which is
    drawn only if it is chosen (Neal, 2000, algorithm 8).
    """
    (values, scales, owner, owned), precision = state, observed.precision
    k, target, means, weights = len(owner), observed.latent[i], work[0], work[1]
    chosen, total, root = owner[i], 0.0, np.sqrt(precision[i, i])
    owned[chosen] -= 1
    for j in range(k):
        if owned[j]:
            pull = 0.0
            for other in range(k):
                pull += precision[i, other] * values[j, other]
            means[j] = values[j, i] - (pull - observed.linear[i]) / precision[i, i]
            total += _density_over_tail((target - means[j]) * root / scales[j]) * root / scales[j]
        weights[j] = total
    is_alone = rng.random() * (total + observed.rates[i]) >= total
    if is_alone and owned[chosen]:
        chosen = 0
        while owned[chosen]:
            chosen += 1
        is_alone = _new_storm(shape, observed, state, i, chosen, rng)
    if not is_alone:
        chosen, mark = 0, rng.random() * total
        while weights[chosen] < mark or not owned[chosen]:
            chosen += 1
    for j in range(k):
        if owned[j] and j != chosen:
            sd = scales[j] / root
            values[j, i] = means[j] + sd * _normal_below((target - means[j]) / sd, rng)
    values[chosen, i], owner[i] = target, chosen
    owned[chosen] += 1


@fast_kernel
def _new_storm(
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
def _normal_below(limit: float, rng: np.random.Generator) -> float:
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
