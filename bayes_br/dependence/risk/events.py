"""What is measured on a sample of storms or fields: the chance of an event, or a return level."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from bayes_br.dependence.risk.totals import curves
from bayes_br.dependence.risk.totals.fields import Measure
from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation.cover import cover_hazard, largest_heights
from bayes_br.margins.margin import Margin

# A place whose level is passed at this rate misses it with a probability of 6e-6.
_CERTAIN = 12.0
_MOST_KEYS = 12
_STORMS_A_SHAPE = 3


class Sample(NamedTuple):
    """Rows of storms with their rates, or of fields of log z with their probabilities."""

    values: Array
    weights: Array
    seed: int

    def part(self, number: int, parts: int) -> "Sample":
        """One of so many equal parts, as a sample of its own."""
        values = np.ascontiguousarray(self.values[number::parts])
        return Sample(values, parts * self.weights[number::parts], self.seed + number)


class Statistic(ABC):
    """Some values for a period, from a sample for each of its distinct blocks.

    The `margin` is that of those blocks, and `counts` says how often each comes in the period.
    """

    needs_fields = False
    """Whether storms cannot give it, even for a max-stable field."""

    def link(self, values: Array) -> Array:
        """To the scale on which errors add up."""
        return values

    @abstractmethod
    def importance(self, margin: Margin) -> Array:
        """How much each place matters, as (block, place)."""

    @abstractmethod
    def thinned(self, n_places: int, most: int) -> tuple[Indices, Self]:
        """Some of the places, and the same question asked of those."""

    @abstractmethod
    def of_storms(self, samples: Sequence[Sample], margin: Margin, counts: Indices) -> Array: ...

    @abstractmethod
    def of_fields(self, samples: Sequence[Sample], margin: Margin, counts: Indices) -> Array: ...

    @abstractmethod
    def severity(self, sign: int) -> Measure:
        """A number for each field, whose largest value in a period decides the statistic."""

    @abstractmethod
    def of_severities(self, cells: Array, sign: int) -> Array:
        """As (..., value, period), from the distributions of that largest value: see `curves`."""


def sites_needed(share: float | str, n_sites: int) -> int:
    """How many sites make up at least this share of them; one for "any"."""
    share = {"any": 0.0, "all": 1.0}.get(share, share) if isinstance(share, str) else share
    if not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise DataError(f"share must lie between 0 and 1, or be 'any' or 'all', not {share!r}.")
    return max(1, int(np.ceil(float(share) * n_sites - 1e-9)))


@dataclass(frozen=True, eq=False)
class Exceedance(Statistic):
    """For each row of (level, place) `levels`, -log of the chance that no block has the event."""

    levels: Array
    areas: list[Indices]
    share: float | str

    def link(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(values)

    def importance(self, margin: Margin) -> Array:
        rates = np.minimum(margin.rates(self.levels[:, None]), _CERTAIN)
        found = np.zeros(rates.shape)
        for members in self.areas:
            # Places that are easier to pass than the last one needed matter no more than it.
            last = np.sort(rates[..., members])[..., [-sites_needed(self.share, len(members))]]
            capped = np.minimum(rates[..., members], last)
            found[..., members] += capped / (capped.sum(axis=-1, keepdims=True) + 1e-300)
        return found.sum(axis=0)

    def thinned(self, n_places: int, most: int) -> tuple[Indices, Self]:
        if n_places <= most:
            return np.arange(n_places), self
        areas = [_some(members, max(most // len(self.areas), 10)) for members in self.areas]
        kept = np.unique(np.concatenate(areas))
        areas = [np.searchsorted(kept, members) for members in areas]
        return kept, type(self)(self.levels[:, kept], areas, self.share)

    def of_storms(self, samples: Sequence[Sample], margin: Margin, counts: Indices) -> Array:
        by_level = margin.rates(self.levels[:, None])
        return np.array([list(map(self._hazard, samples, rates)) for rates in by_level]) @ counts

    def of_fields(self, samples: Sequence[Sample], margin: Margin, counts: Indices) -> Array:
        hazards = np.zeros(len(self.levels))
        by_block = margin.to_log_frechet(self.levels[:, None]).astype(np.float32).swapaxes(0, 1)
        for (fields, weights, _), by_level, times in zip(samples, by_block, counts, strict=True):
            for k, log_z in enumerate(by_level):
                passed, happens = fields > log_z, np.ones(len(fields), bool)
                for members in self.areas:
                    count = np.count_nonzero(passed[:, members], axis=1)
                    happens &= count >= sites_needed(self.share, len(members))
                hazards[k] -= times * np.log1p(-min(weights @ happens / weights.sum(), 1 - 1e-12))
        return hazards

    def severity(self, sign: int) -> Measure:
        """How far the last place that is needed passes its first level."""

        def beyond(values: Array, _: Indices) -> Array:
            excess = sign * (values - self.levels[0])
            needed = [(own, sites_needed(self.share, len(own))) for own in self.areas]
            return np.min([_kth_largest(excess[:, own], k) for own, k in needed], axis=0)

        return beyond

    def of_severities(self, cells: Array, sign: int) -> Array:
        chances = curves.chances(cells, sign * (self.levels[:, 0] - self.levels[0, 0]))
        return -np.log1p(-np.minimum(chances, 1 - 1e-12))

    def _hazard(self, sample: Sample, rates: Array) -> float:
        """Of one block, from the rate at which storms pass each place's level."""
        columns, areas, start = [], [], 0
        for members in self.areas:
            own = rates[members]
            needed = sites_needed(self.share, len(members)) - np.count_nonzero(own > _CERTAIN)
            members = members[(own > 1e-20) & (own <= _CERTAIN)]
            if needed > len(members):
                return 0.0
            if needed > 0:
                columns.append(members if needed == 1 else members[np.argsort(rates[members])])
                areas.append((start, start := start + len(members), int(needed)))
        if not areas:
            return _CERTAIN
        order = np.concatenate(columns)
        if len(areas) == 1 and areas[0][2] == 1:
            own = np.zeros(len(rates), np.float32)
            own[order] = rates[order]
            return float(sample.weights @ largest_heights(sample.values, own))
        heights = sample.values.take(order, axis=1)
        heights *= rates[order].astype(np.float32)
        alone = np.min([_kth_largest(heights[:, a:b], needed) for a, b, needed in areas], axis=0)
        # Any b - a - needed + 1 places of an area are a key. The hardest to pass come first.
        keys = [
            (rates[order[first : first + width]].sum(), first, first + width)
            for a, b, needed in areas
            for width in [b - a - needed + 1]
            for first in range(a, b - width + 1, width)[: max(_MOST_KEYS // len(areas), 1)]
        ]
        spans = np.array([key[1:] for key in sorted(keys)])
        effort, rng = _STORMS_A_SHAPE * len(heights), np.random.default_rng(sample.seed)
        return cover_hazard(heights, sample.weights, alone, np.array(areas), spans, effort, rng)


@dataclass(frozen=True, eq=False)
class ArealLevel(Statistic):
    """The level that the places' most extreme or mean value passes at each of `rates` a period."""

    rates: Array
    statistic: str

    @property
    def needs_fields(self) -> bool:  # type: ignore[override]
        return self.statistic == "mean"

    def importance(self, margin: Margin) -> Array:
        rates, margin = self.rates[:, None, None], margin.upright
        levels = margin.from_log_frechet(-np.log(rates))
        if self.statistic == "mean":
            return np.ones(levels.shape[1:])
        return (margin.rates(levels.max(axis=(1, 2), keepdims=True)) / rates).sum(axis=0)

    def thinned(self, n_places: int, most: int) -> tuple[Indices, Self]:
        return _some(np.arange(n_places), most), self

    def of_storms(self, samples: Sequence[Sample], margin: Margin, counts: Indices) -> Array:
        sign, margin = margin.sign, margin.upright

        @cache
        def log_rate(log_z: float) -> float:
            """Of the highest of the places' levels for log z. It is nearly a straight line."""
            level = margin.from_log_frechet(log_z).max()
            by_block = zip(samples, margin.rates(level).astype(np.float32), counts, strict=True)
            total = sum(
                times * (sample.weights @ largest_heights(sample.values, rates))
                for sample, rates, times in by_block
                if rates.any()
            )
            return float(np.log(max(total, 1e-30)))

        # Each lies between the levels for complete dependence and for none.
        wanted, n_values = np.log(self.rates), samples[0].values.shape[1] * counts.sum()
        ends = -wanted.max() - np.log(4), np.log(4 * n_values) - wanted.min()
        roots = [brentq(lambda s, w: log_rate(s) - w, *ends, (w,), xtol=2e-3) for w in wanted]
        return sign * np.array([margin.from_log_frechet(log_z).max() for log_z in roots])

    def of_fields(self, samples: Sequence[Sample], margin: Margin, counts: Indices) -> Array:
        statistics, hazards = [], []
        for block, ((fields, weights, _), times) in enumerate(zip(samples, counts, strict=True)):
            if self.statistic == "mean":
                values = margin.upright[block].mean_of(fields)
            else:
                values = margin.upright[block].largest_of(fields)
            order = np.argsort(-values)
            above = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
            statistics.append(values[order])
            hazards.append(times * np.diff(-np.log1p(-np.minimum(above, 1 - 1e-12)), prepend=0))
        values = np.concatenate(statistics)
        order = np.argsort(-values, kind="stable")
        total = np.cumsum(np.concatenate(hazards)[order])
        return margin.sign * np.interp(self.rates, total, values[order], left=np.nan)

    def severity(self, sign: int) -> Measure:
        reduce: Any = np.mean if self.statistic == "mean" else np.max
        return lambda values, _: reduce(sign * values, axis=1)

    def of_severities(self, cells: Array, sign: int) -> Array:
        return sign * curves.levels(cells, -np.expm1(-self.rates))


def _kth_largest(values: Array, k: int) -> Array:
    if k in (1, values.shape[1]):
        return values.max(axis=1) if k == 1 else values.min(axis=1)
    return np.partition(values, -k, axis=1)[:, -k]


def _some(members: Indices, most: int) -> Indices:
    return np.sort(np.random.default_rng(0).permutation(members)[:most])
