"""Step one of the two-step fit: to Frechet margins and back, whichever way the model asks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.ranks import uniform_ranks
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, listing
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.law import from_log_frechet
from bayes_br.margins.fitting.maximum import MarginalMaximum, fit_margins


class StepOne:
    """Margins that are known to be standard Frechet, and the interface of the other kinds."""

    maximum: MarginalMaximum | None = None
    variables: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __init__(self, spec: DependenceSpec) -> None:
        self.values = spec.maxima.values
        self.log_frechet = self._transformed()

    def _transformed(self) -> Array:
        return self.refit(self.values)

    def refit(self, values: Array, rows: Indices | None = None) -> Array:
        """log z of new values, whose row r has the covariates of time `rows[r]`."""
        return np.log(values)

    def refit_simulated(self, log_z: Array) -> Array:
        """log z as step one would find it, had these fields been the data, gaps and all."""
        return np.where(np.isnan(self.log_frechet), np.nan, log_z)

    def to_data_scale(self, log_z: Array, table: pd.DataFrame | None = None) -> Array:
        """(..., row, site) fields in the data's units, at the data's times or new covariates."""
        return np.exp(log_z)

    def to_groups(self) -> dict[str, xr.Dataset]:
        return {} if self.maximum is None else self.maximum.to_groups()


class RankMargins(StepOne):
    """Ranks within each site and calendar month."""

    def __init__(self, spec: DependenceSpec) -> None:
        self.variables = ("month",) if "month" in spec.times else ()
        self._months = np.asarray(spec.times.get("month", np.zeros(len(spec.times))))
        super().__init__(spec)

    def refit(self, values: Array, rows: Indices | None = None) -> Array:
        months = self._months if rows is None else self._months[rows]
        return -np.log(-np.log(uniform_ranks(values, months)))

    def refit_simulated(self, log_z: Array) -> Array:
        return self.refit(super().refit_simulated(log_z))

    def to_data_scale(self, log_z: Array, table: pd.DataFrame | None = None) -> Array:
        """Empirical quantiles, which cannot pass the largest value on record."""
        months = self._months
        if table is not None:
            months = np.asarray(table["month"]) if self.variables else np.zeros(len(table))
        if unseen := set(months) - set(self._months):
            raise DataError(f"The data have no month {listing(unseen)}, so it has no ranks.")
        uniform, values = np.exp(-np.exp(-log_z)), np.full(log_z.shape, np.nan)
        for month in np.unique(months):
            for site, record in enumerate(self.values[self._months == month].T):
                if (seen := record[~np.isnan(record)]).size:
                    at = np.arange(1, seen.size + 1) / (seen.size + 1)
                    wanted = uniform[..., months == month, site]
                    values[..., months == month, site] = np.interp(wanted, at, np.sort(seen))
        return values


class GevMargins(StepOne):
    """Fitted GEV distributions."""

    maximum: MarginalMaximum

    def __init__(self, spec: DependenceSpec, maximum: MarginalMaximum) -> None:
        self.maximum, self._gev = maximum, maximum.gev_at()
        self.variables, self.warnings = maximum.spec.variables, maximum.warnings
        super().__init__(spec)

    def _transformed(self) -> Array:
        return self.maximum.log_frechet

    def refit(self, values: Array, rows: Indices | None = None) -> Array:
        return self.maximum.refit_log_frechet(values, rows)

    def refit_simulated(self, log_z: Array) -> Array:
        return self.refit(self.to_data_scale(super().refit_simulated(log_z)))

    def to_data_scale(self, log_z: Array, table: pd.DataFrame | None = None) -> Array:
        return from_log_frechet(
            log_z, *(self._gev if table is None else self.maximum.gev_at(table))
        )


def fit_step_one(spec: DependenceSpec, saved: Mapping[str, xr.Dataset] | None = None) -> StepOne:
    """Fit the model's margins, or take them from a saved result."""
    if spec.marginal is None:
        return RankMargins(spec) if spec.margins == "ranks" else StepOne(spec)
    if saved is None:
        return GevMargins(spec, fit_margins(spec.marginal))
    return GevMargins(spec, MarginalMaximum.from_groups(spec.marginal, saved))
