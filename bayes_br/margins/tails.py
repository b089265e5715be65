"""Levels and probabilities for the largest of several blocks, from (..., block, site) GEVs.

A *rate* is minus the log of the probability that no block passes the level.
"""

import numpy as np

from bayes_br.inference.quantity import interval_ends
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.law import to_log_frechet
from bayes_br.kernels.gev.levels import combined_level
from bayes_br.margins.arrays import GEVParameters


def level_of_largest(gev: GEVParameters, rate: Array | float) -> Array:
    """The (..., site) level at which the blocks' rates add up to `rate`."""
    loc, scale, shape = (np.moveaxis(part, -2, -1) for part in gev)
    rows = [np.array(part.reshape(-1, part.shape[-1]), order="C") for part in (loc, scale, shape)]
    rates = np.broadcast_to(rate, loc.shape[:-1]).flatten()
    return combined_level(rows[0], rows[1], rows[2], rates).reshape(loc.shape[:-1])


def rate_of_largest(gev: GEVParameters, level: Array | float) -> Array:
    """The inverse of `level_of_largest`."""
    with np.errstate(over="ignore"):
        return np.exp(-to_log_frechet(level, *gev)).sum(axis=-2)


def probability_of(rate: Array) -> Array:
    return -np.expm1(-rate)


def ratio_of(gev: GEVParameters, reference: GEVParameters, level: Array) -> Array:
    """The ratio of two probabilities of passing a level.

    Above both upper endpoints it is its limit from below: inf or 0, as either reaches further.
    """
    first, second = (probability_of(rate_of_largest(law, level)) for law in (gev, reference))
    with np.errstate(divide="ignore", invalid="ignore"):
        end, other = ((loc - scale / shape).max(axis=-2) for loc, scale, shape in (gev, reference))
        limit = np.select([end > other, end < other], [np.inf, 0.0], 1.0)
        return np.where((first == 0) & (second == 0), limit, first / second)


def unbounded_quantiles(draws: Array, shares: list[float]) -> Array:
    """Quantiles along the first axis, with no interpolation, since draws may be infinite."""
    return np.quantile(draws, shares, axis=0, method="inverted_cdf")


class HeaviestMonth:
    """Intervals for a whole year, from draws in which each month has a noisy shape of its own.

    A sum of rates is convex in the shapes, so it follows whichever came out heaviest. Noise thus
    lifts the estimate's rate above the truth by some factor, and lifts the draws' above the
    estimate's by the same factor again, as any bootstrap repeats its estimator's bias. The second
    lift can be measured. The lower limit is rid of both. The upper is rid only of the second: when
    one month really is heavier than the rest there is little first lift, and the data cannot tell.
    docs/evidence/margins.md has the coverage of this choice and of the two simpler ones.
    """

    def __init__(self, draws: GEVParameters, prob: float) -> None:
        self._draws, self._prob = draws, prob
        loc, scale, shape = (np.median(part, axis=0) for part in draws)
        self._central = loc, scale, shape

    def levels(self, rate: float) -> tuple[Array, Array]:
        """The limits of the level at a rate."""
        lift = self._lift(rate)
        lower = interval_ends(level_of_largest(self._draws, rate * lift**2), self._prob)[0]
        return lower, interval_ends(level_of_largest(self._draws, rate * lift), self._prob)[1]

    def rates(self, level: Array) -> tuple[Array, Array]:
        """The limits of the rate at a level: the rates at which `levels` would end there."""
        drawn = unbounded_quantiles(
            rate_of_largest(self._draws, level), [(1 - self._prob) / 2, (1 + self._prob) / 2]
        )
        lower, upper = drawn
        for _ in range(6):
            lower, upper = drawn[0] / self._lift(lower) ** 2, drawn[1] / self._lift(upper)
        return lower, upper

    def _lift(self, rate: Array | float) -> Array:
        rate = np.clip(rate, 1e-9, 50.0)
        rates = rate_of_largest(self._draws, level_of_largest(self._central, rate))
        return np.maximum(np.median(rates, axis=0) / rate, 1.0)
