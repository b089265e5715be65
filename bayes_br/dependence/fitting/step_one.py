"""Step one of the two-step fit: to Frechet margins and back, whichever way the model asks.

Each kind also serves as the `margins` of an ensemble in which they are taken as known.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_br.data.clustering import index_of_sites
from bayes_br.data.extremes import sign_of
from bayes_br.data.ranks import uniform_ranks
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, listing
from bayes_br.inference.intervals import ESTIMATE, Percentile
from bayes_br.inference.new_data import NewData, Places
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.draws import FittedGevDraws
from bayes_br.margins.fitting.maximum import MarginalMaximum, fit_margins
from bayes_br.margins.margin import Empirical, Gev, Margin, Reflected


class Sample(NamedTuple):
    """Other data to fit: some `rows` of the record, or fields simulated at all of its times.

    `margins` is the vector of their GEV coefficients, if those have been fitted already.
    """

    rows: Indices | None = None
    log_z: Array | None = None
    margins: Array | None = None


RECORD = Sample(np.s_[:])  # type: ignore[arg-type]


class StepOne:
    """Margins that are known to be standard Frechet, and the interface of the other kinds."""

    maximum: MarginalMaximum | None = None
    warnings: tuple[str, ...] = ()

    def __init__(self, spec: DependenceSpec) -> None:
        self.spec, self.values = spec, spec.maxima.values

    @cached_property
    def log_frechet(self) -> Array:
        """The data as log z."""
        return np.log(self.values)

    @cached_property
    def extremal_index(self) -> float:
        """1 over the mean number of blocks that a site's high value lasts for."""
        if not self.spec.has_single_events:
            return 1.0
        if self.spec.marginal and self.spec.marginal.thresholds:
            return self.spec.marginal.extremal_index
        return index_of_sites(self.spec.maxima, self.spec.margins != "frechet")

    def refit(self, sample: Sample) -> tuple[Array, Array]:
        """log z as step one would find it, had this been the data, and the margins' coefficients.

        A simulated sample gets the data's gaps. It raises `ConvergenceError` if the fit fails.
        """
        if sample.log_z is None:
            return self.log_frechet[sample.rows], np.empty(0)
        return np.where(np.isnan(self.log_frechet), np.nan, sample.log_z), np.empty(0)

    def at(self, data: NewData, rows: Indices) -> Margin:
        ones = np.broadcast_to(1.0, (len(rows), len(data.periods.blocks), len(data.places)))
        return Gev(ones, ones, ones, is_known=True)

    def suited(self, rule: Percentile, places: Places) -> Percentile:
        return rule

    @cached_property
    def margin(self) -> Margin:
        """At the data's own times and sites."""
        record = NewData.at_sites(self.spec.maxima, self.spec.times)
        return self.at(record, np.array([ESTIMATE]))[0]

    def to_groups(self) -> dict[str, xr.Dataset]:
        return {} if self.maximum is None else self.maximum.to_groups()


class RankMargins(StepOne):
    """Ranks within each site and calendar month."""

    @cached_property
    def log_frechet(self) -> Array:
        return self._ranked(sign_of(self.spec.maxima) * self.values, slice(None))

    def refit(self, sample: Sample) -> tuple[Array, Array]:
        log_z, none = super().refit(sample)
        return self._ranked(log_z, slice(None) if sample.rows is None else sample.rows), none

    def at(self, data: NewData, rows: Indices) -> Margin:
        blocks, columns = data.periods.blocks, data.places.columns
        months = np.asarray(blocks["month"]) if self._months.any() else np.zeros(len(blocks))
        if unseen := set(months) - set(self._months):
            raise DataError(f"The data have no month {listing(unseen)}, so it has no ranks.")
        values = (sign := sign_of(self.spec.maxima)) * self.values[:, columns]
        margin = Empirical({m: np.sort(values[self._months == m], 0) for m in set(months)}, months)
        return margin if sign > 0 else Reflected(margin)

    @cached_property
    def _months(self) -> Array:
        return np.asarray(self.spec.times.get("month", np.zeros(len(self.values))))

    def _ranked(self, values: Array, rows: Indices | slice) -> Array:
        return -np.log(-np.log(uniform_ranks(values, self._months[rows])))


class GevMargins(StepOne):
    """Fitted GEV distributions."""

    maximum: MarginalMaximum

    def __init__(self, spec: DependenceSpec, maximum: MarginalMaximum) -> None:
        super().__init__(spec)
        self.maximum, self.warnings = maximum, maximum.warnings
        self.log_frechet = maximum.log_frechet
        self._draws = FittedGevDraws(maximum)

    def refit(self, sample: Sample) -> tuple[Array, Array]:
        maximum, rows = self.maximum, sample.rows
        values = self.values_of(sample)
        if sample.margins is None:
            found = maximum.refitted(values, rows)
        elif np.isnan(sample.margins).all():
            raise ConvergenceError("The margins could not be fitted to this sample.")
        else:
            found = maximum.spec.split(sample.margins)
        return maximum.log_frechet_under(found, values, rows), found.vector

    def values_of(self, sample: Sample) -> Array:
        """A sample in the data's units, with gaps where the margins leave the data out."""
        values = super().refit(sample)[0]
        if sample.log_z is None:
            return np.where(np.isnan(values), np.nan, self.values[sample.rows])
        return self.margin.from_log_frechet(values)

    def at(self, data: NewData, rows: Indices) -> Margin:
        return self._draws.at(data, np.full(len(rows), ESTIMATE))


def fit_step_one(spec: DependenceSpec, saved: Mapping[str, xr.Dataset] | None = None) -> StepOne:
    """Fit the model's margins, or take them from a saved result."""
    if spec.marginal is None:
        return RankMargins(spec) if spec.margins == "ranks" else StepOne(spec)
    if saved is None:
        return GevMargins(spec, fit_margins(spec.marginal))
    return GevMargins(spec, MarginalMaximum.from_groups(spec.marginal, saved))
