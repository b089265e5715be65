"""Samples of fields for the blocks of a period, and the simulated years that are dealt from them.

Fields come in *rounds* of two for each block. One is ordinary. The other is *tilted*: it is drawn
through a value at one place that is often far in the tail. A simulated year takes any field for one
of its blocks, and ordinary ones for the rest. Its weight undoes the tilt exactly. So rare years are
well represented, and each field serves in many years.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_br.dependence.copulas.base import FieldSimulator
from bayes_br.inference.new_data import Periods
from bayes_br.kernels.compile import Array, Indices

_MOST_PICKS = 10_000_000

Measure = Callable[[Array, Indices], Array]
"""From (field, place) values in the data's units, and each field's block, to a number for each."""


def draw_rounds(
    simulator: FieldSimulator,
    chances: Array,
    shape: tuple[int, int],
    rarest: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """For so many (rounds, blocks): log z as (field, block, place), and each field's density.

    The density is relative to that of ordinary fields, which are the even ones. A tilted field's
    tail probability u at its anchor has a density in proportion to 1 / (u + `rarest`).
    """
    (rounds, n_blocks), span = shape, np.log1p(1 / rarest)
    # Steps of the golden ratio spread any first few rounds evenly.
    steps = np.arange(rounds)[:, None, None] * (np.sqrt(5) - 1) / 2
    tails = (rng.random((2, n_blocks)) + steps) % 1
    tails[:, 1] = rarest * np.expm1(span * tails[:, 1])
    log_z = -np.log(-np.log1p(-tails.ravel().clip(1e-15, 1 - 1e-15)))
    anchors = rng.choice(len(chances), tails.size, p=chances)
    fields = simulator.draw_through(np.arange(tails.size) % n_blocks, anchors, log_z, rng)
    fields = fields.astype(np.float32).reshape(2 * rounds, n_blocks, -1)
    with np.errstate(over="ignore"):
        tilted = (1 / (rarest - np.expm1(-np.exp(-fields)))) @ chances / span
    return fields, (1 + tilted) / 2


@dataclass(frozen=True, eq=False)
class Years:
    """Simulated periods. `picks` has, for each scenario, the fields of each as (period, block)."""

    picks: list[Indices]
    weights: Array

    @classmethod
    def deal(cls, densities: Array, periods: Periods, count: int, rng: np.random.Generator) -> Self:
        """About `count` of one period, and enough to use each of the (field, block) fields."""
        (n, n_blocks), scenarios = densities.shape, periods.members
        chances = np.ones(1) if periods.weights is None else periods.weights[0]
        count = min(count, _MOST_PICKS // max(map(len, scenarios)))
        count = -(-max(count, densities.size) // len(scenarios))
        picks, weights = [], []
        for blocks, chance in zip(scenarios, chances, strict=True):
            _, positions, repeats = np.unique(blocks, return_index=True, return_counts=True)
            choices = n * len(positions)
            size = min(count, choices) if len(blocks) == 1 else count
            size -= size % choices * (size > choices)
            which, field = np.divmod(np.resize(rng.permutation(choices), size), n)
            fields = 2 * rng.integers(n // 2, size=(size, len(blocks)), dtype=np.int32)
            fields[np.arange(size), positions[which]] = field
            picks.append(fields * n_blocks + blocks.astype(np.int32))
            share = chance * repeats[which] * len(positions) / (len(blocks) * size)
            weights.append(share / densities.ravel()[picks[-1]].mean(axis=1))
        return cls(picks, np.concatenate(weights))

    def totals(self, values: Array, combine: Callable[..., Array]) -> Array:
        """From a number for each (field, block)."""
        flat = values.ravel()
        return np.concatenate([combine(flat[picks], axis=1) for picks in self.picks])


class Total(NamedTuple):
    """What to measure on each field, how a period combines its blocks, and which places matter."""

    measure: Measure
    combine: Callable[..., Array]
    importance: Array

    def of_fields(self, log_z: Array, margin: Any) -> Array:
        """As (field, block), from (field, block, place) values of log z."""
        n, n_blocks, n_places = log_z.shape
        values = margin.from_log_frechet(log_z).reshape(-1, n_places)
        return self.measure(values, np.arange(n * n_blocks) % n_blocks).reshape(n, n_blocks)
