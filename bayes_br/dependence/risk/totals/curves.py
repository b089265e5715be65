"""The distribution of a period's total, under the estimate and under each joint draw.

A distribution is kept as *cells*. Each is a slice of probability, from the rarest to the commonest,
and holds the mean of the totals in it. The slices are thinnest in the tails, so a few thousand
numbers give any return level, probability or shortfall, and the mean exactly.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayes_br.inference.ensemble import Evaluation
from bayes_br.inference.intervals import ESTIMATE, Rule, finite_difference
from bayes_br.kernels.compile import Array

EDGES = np.r_[0, expit(np.linspace(-14.5, 9, 1999)), 1]
"""The probability of a higher total, at the ends of the cells."""

RAREST = 1e-5
"""The simulation reaches evenly, on a log scale, down to this probability in a period."""


@dataclass(frozen=True, eq=False)
class Curves:
    """Cells as (..., period, cell).

    The `estimate` is from the whole sample, and `batches` are from equal parts of it. `rows` are
    those of an ensemble, and are all from one smaller part.
    """

    estimate: Array
    batches: Array
    rows: Array
    rule: Rule
    about: Mapping[str, str]

    def evaluated(self, function: Callable[[Array], Array]) -> tuple[Evaluation, Array]:
        """A function of the cells under each row, less the smaller sample's error; and by batch."""
        estimate, values = function(self.estimate), function(self.rows)
        small = values[ESTIMATE]
        # A factor keeps a loss or a probability from going below 0.
        is_factor = (estimate > 0) & (small > 0) & ~(values < 0).any(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = values * np.nan_to_num(estimate / small, nan=1, posinf=1)
        shifted = values + finite_difference(estimate, small)
        is_never_negative = ~(values < 0).any(axis=0) & (estimate >= 0)
        values = np.where(is_factor, scaled, np.where(is_never_negative, values, shifted))
        values[ESTIMATE] = estimate
        return Evaluation(values, self.rule, self.about), function(self.batches)


def cells_of(totals: Array, weights: Array) -> Array:
    """From a weighted sample. Single precision makes a cell of equal totals exactly their value."""
    order = np.argsort(-totals)
    weights = weights[order] / weights.sum()
    above, area = np.r_[0, np.cumsum(weights)], np.r_[0, np.cumsum(weights * totals[order])]
    return (np.diff(np.interp(EDGES, above, area)) / np.diff(EDGES)).astype(np.float32)


def levels(cells: Array, probabilities: Array) -> Array:
    """The totals that are passed with these probabilities, as (..., probability, period)."""
    found = cells[..., np.searchsorted(EDGES[1:-1], probabilities)].astype(float)
    return np.where(probabilities < RAREST, np.nan, found).swapaxes(-1, -2)


def chances(cells: Array, totals: Array) -> Array:
    """The probability of passing each of these totals, as (..., total, period)."""
    found = [EDGES[np.count_nonzero(cells > total, axis=-1)] for total in totals.astype(np.float32)]
    return np.where(np.isnan(cells[..., None, :, 0]), np.nan, np.stack(found, axis=-2))


def tail_means(cells: Array, probabilities: Array) -> Array:
    """The mean of the rarest totals that have each probability, as (..., probability, period)."""
    inside = np.diff(np.minimum(EDGES[:, None], probabilities), axis=0) / probabilities
    return np.where(probabilities < RAREST, np.nan, cells @ inside).swapaxes(-1, -2)


def unseen_share(cells: Array, probabilities: Array) -> Array:
    """The share of each of `tail_means` that lies too far out for the simulation to show.

    In a heavy tail, each tenfold step in rarity adds a fixed fraction of what the step before it
    added to the mean. The last two steps that are well simulated give that fraction, and so what
    all the steps beyond the next would add. If it is 1 or more, the mean does not exist.
    """
    steps = RAREST * np.array([100, 10, 1])
    median = levels(cells, np.array([0.5]))
    areas = (tail_means(cells, steps) - median) * steps[:, None]
    nearer, further = np.split(-np.diff(areas, axis=-2), 2, axis=-2)
    whole = tail_means(np.abs(cells - median.swapaxes(-1, -2)), probabilities)
    with np.errstate(divide="ignore", invalid="ignore"):
        fraction = further / nearer
        beyond = np.where(fraction < 1, further * fraction**2 / (1 - fraction), np.inf)
        return np.where(further > 0, beyond / (whole * probabilities[:, None]), 0.0)
