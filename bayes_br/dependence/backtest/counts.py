"""The record's counts of events against a model's, and its score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_br.dependence.backtest.records import FEWEST_BLOCKS, Record
from bayes_br.kernels.compile import Array

WHOLE_RECORD = "all"
SHARES = {"any": 0.0, "a quarter": 0.25, "half": 0.5}
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])
# A count that is nearly always 0 has no spread, and a single event would then decide the test.
_LEAST_VARIANCE = 0.05


@dataclass(frozen=True, eq=False)
class Counts:
    """How many sites pass each level at each time: in the data, and in each simulated record.

    `distinct` is the number of fields for each time that the simulated records are dealt from, if
    they have none of their own.
    """

    record: Record
    observed: Array
    simulated: Array
    by_season: bool = True
    distinct: float = np.inf

    @cached_property
    def _periods(self) -> dict[str, Array]:
        """The times of the whole record, and of each season that is a fair part of it."""
        present, seasons = self.record.present > 0, _SEASONS[self.record.months % 12 // 3]
        parts = {str(name): present & (seasons == name) for name in _SEASONS if self.by_season}
        kept = {name: times for name, times in parts.items() if times.sum() >= FEWEST_BLOCKS}
        return {WHOLE_RECORD: present} | (kept if len(kept) > 1 else {})

    @cached_property
    def _reached(self) -> Array:
        """Which levels any value passes. Among fewer than 25 years, no rank passes 0.96."""
        return self.observed.any(axis=1) | self.simulated.any(axis=(0, 2))

    @property
    def is_widespread(self) -> Array:
        """Whether each count is of something rarer than one site's passing.

        Wider events make those counts larger, and the others smaller.
        """
        blocks = self.table["season"].map({name: t.sum() for name, t in self._periods.items()})
        return (self.table["expected"] < (1 - self.table["level"]) * blocks).to_numpy()

    @cached_property
    def _events(self) -> Array:
        """As (record, count), with the data first, and the counts in the order of `table`."""
        passing = np.concatenate([self.observed[None], self.simulated])
        totals = self._happens(passing) @ np.array([*self._periods.values()], np.float32).T
        return np.moveaxis(totals, -1, 1).reshape(len(passing), -1).astype(int)

    def _happens(self, passing: Array) -> Array:
        """1 where there is an event, as (record, share, level, time)."""
        needed = np.maximum(np.ceil(np.outer([*SHARES.values()], self.record.present)), 1)
        return (passing[:, None, self._reached] >= needed[:, None]).astype(np.float32)

    @cached_property
    def _widening(self) -> Array | float:
        """How many times larger each count's standard deviation is, since storms last for days.

        It sets the variance of the record's monthly counts against that of independent days.
        """
        if not (spec := self.record.spec).has_single_events:
            return 1.0
        happens = pd.DataFrame(self._happens(self.observed[None]).reshape(-1, len(spec.times)).T)
        found = []
        for times in self._periods.values():
            own = happens[times]
            own = own - own.groupby(self.record.months[times]).transform("mean")
            by_month = own.groupby(spec.parameters.month_runs[times]).sum()
            found.append((by_month**2).sum() / (own**2).sum())
        return np.sqrt(np.fmax(np.concatenate(found), 1))

    @cached_property
    def _departures(self) -> Array:
        """In standard deviations of the counts' square roots, which are close to normal."""
        roots = np.sqrt(self._events + 3 / 8)
        found = (roots - roots.mean(axis=0)) / np.sqrt(roots.var(axis=0) + _LEAST_VARIANCE)
        # Records dealt from the same fields agree with each other more than the data can.
        found[0] *= np.sqrt(1 - 2 / (self.distinct + 1)) / self._widening
        return found

    @property
    def pvalue(self) -> float:
        """The share of all records, the data included, whose largest departure is as large."""
        largest = np.abs(self._departures).max(axis=1)
        return float(np.mean(largest >= largest[0]))

    @cached_property
    def table(self) -> pd.DataFrame:
        names = ["season", "share", "level"]
        rows = pd.MultiIndex.from_product(
            [[*self._periods], [*SHARES], self.record.levels[self._reached]], names=names
        )
        observed, simulated = self._events[0], self._events[1:]
        lower, upper = np.quantile(simulated, [0.05, 0.95], axis=0, method="inverted_cdf")
        mean, further = simulated.mean(axis=0), self._widening - 1
        lower = np.maximum(lower - np.round(further * (mean - lower)), 0).astype(int)
        upper = upper + np.round(further * (upper - mean)).astype(int)
        columns = {"observed": observed, "expected": mean}
        columns |= {"lower": lower, "upper": upper, "miss": (observed < lower) | (observed > upper)}
        return pd.DataFrame(columns | {"departure": self._departures[0]}, rows).reset_index()

    @property
    def scores(self) -> pd.Series:
        """The ranked probability score of the share of sites that pass: each year's part of it.

        With X and X' simulated shares and y the observed one, a time has E|X - y| - E|X - X'| / 2
        (Gneiting and Raftery, 2007). The score is the mean over the times and the levels.
        """
        present, n = self.record.present, len(self.simulated)
        error = np.abs(self.simulated - self.observed).mean(axis=0)
        apart = np.tensordot(2 * np.arange(n) - n + 1, np.sort(self.simulated, axis=0), 1)
        spread = apart / (n * (n - 1) * (1 - 1 / self.distinct))
        used, years = present > 0, self.record.spec.times["year"].to_numpy()
        by_time = (error - spread)[self._reached].mean(axis=0)[used] / present[used]
        return pd.Series(by_time / used.sum()).groupby(years[used]).sum()
