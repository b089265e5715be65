"""Which sites pass which level at each time: in the record, and in records from a model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_br.data.extremes import sign_of
from bayes_br.dependence.ensembles import FittedCopula
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError
from bayes_br.inference.deviations import FEWEST_YEARS
from bayes_br.inference.ensemble import Ensemble
from bayes_br.inference.intervals import ESTIMATE
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array, Indices

LEVELS = np.array([0.8, 0.9, 0.96])
FEWEST_BLOCKS = 30


@dataclass(frozen=True, eq=False)
class Record:
    """The data at some `sites`, as (time, site) values of log z under the fitted margins."""

    spec: DependenceSpec
    sites: Indices
    log_z: Array

    def __post_init__(self) -> None:
        years = np.median(sizes[sizes > 0]) if (sizes := self._sizes.max(axis=0)).any() else 0
        if years < FEWEST_YEARS or (blocks := np.count_nonzero(self.present)) < FEWEST_BLOCKS:
            has = f"{years:.0f} years" if years < FEWEST_YEARS else f"{blocks} blocks"
            raise DataError(
                f"This record is too short for a back-test: it has {has} with values at two or "
                f"more of the sites, and needs {FEWEST_YEARS} years and {FEWEST_BLOCKS} blocks. So "
                "nothing shows that the model gives the right risks. Use a longer record, or more "
                "of its months."
            )

    @cached_property
    def levels(self) -> Array:
        """The quantiles to count at, which must lie above any threshold."""
        if (threshold := self.spec.threshold or 0) < LEVELS[0]:
            return LEVELS
        return (1 - (1 - threshold) * np.array([0.8, 0.4, 0.2])).round(9)

    @cached_property
    def gaps(self) -> Array:
        return np.isnan(self.log_z)

    @cached_property
    def present(self) -> Indices:
        """How many sites have a value at each time; 0 if fewer than two have."""
        count = np.count_nonzero(~self.gaps, axis=1)
        return count * (count > 1)

    @cached_property
    def months(self) -> Array:
        return np.asarray(self.spec.times.get("month", np.zeros(len(self.log_z), int)))

    @cached_property
    def _sizes(self) -> Array:
        """How many values are ranked together, as (month, site)."""
        return np.array([(~self.gaps[self.months == m]).sum(0) for m in np.unique(self.months)])

    def passing_on_ranks(self, records: Array) -> Array:
        """How many sites pass each level, as (record, level, time), of (record, time, site) values.

        A value passes u if its rank among the n of its site and month is above u (n + 1). The
        records get the data's gaps, and must have no ties.
        """
        counts = np.zeros((len(records), len(LEVELS), len(self.log_z)), np.int32)
        for month, sizes in zip(np.unique(self.months), self._sizes, strict=True):
            times = np.flatnonzero(self.months == month)
            values = np.where(self.gaps[times].T, -np.inf, records[:, times].swapaxes(1, 2))
            ordered, sites = np.sort(values), np.arange(len(sizes))
            for k, level in enumerate(self.levels):
                n_passing = np.maximum(sizes - np.floor(level * (sizes + 1) + 1e-9).astype(int), 0)
                highest_left = ordered[:, sites, len(times) - 1 - n_passing, None]
                counts[:, k, times] = np.count_nonzero(values > highest_left, axis=1)
        return counts

    def observed_on_ranks(self, rng: np.random.Generator) -> Array:
        """Likewise for the data, with ties broken at random. Censored values keep their order."""
        maxima, ties = self.spec.maxima, [rng.random(self.log_z.shape)]
        if self.spec.threshold:
            ties.append(sign_of(maxima) * maxima.values[:, self.sites])
        order = np.lexsort((*ties, self.log_z), axis=0)
        return self.passing_on_ranks(order.argsort(axis=0)[None].astype(float))[0]

    def passing_in_units(self, records: Array) -> Array:
        """The same counts for values of log z, which pass u if the margins give them more."""
        kept = np.where(self.gaps, -np.inf, records)[:, None]
        return np.count_nonzero(kept > -np.log(-np.log(self.levels))[:, None, None], axis=-1)

    def at(self, times: Indices) -> NewData:
        return NewData.at_sites(self.spec.maxima, self.spec.times.iloc[times]).at_places(self.sites)

    def fitted(self, ensemble: Ensemble, times: Indices, rows: Any = (ESTIMATE,)) -> FittedCopula:
        """The copula at these times, under some rows of an ensemble."""
        return replace(ensemble, margins=None).at(self.at(times), rows)[1]


def some_sites(log_z: Array, most: int) -> Indices:
    """All the sites that have values, or always the same sample of them."""
    usable = np.flatnonzero(~np.isnan(log_z).all(axis=0))
    return np.sort(np.random.default_rng(0).permutation(usable)[:most])
