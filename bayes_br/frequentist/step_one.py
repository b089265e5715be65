"""Step one of the two-step fit: to Frechet margins and back, whichever way the model asks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import DataError, listing
from bayes_br.frequentist.marginal_fit import MarginalFit, fit_margins
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev import from_log_frechet
from bayes_br.spec.dependence import DependenceSpec
from bayes_br.spec.ranks import uniform_ranks


class StepOne:
    """Margins that are known to be standard Frechet, and the interface of the other kinds."""

    fit: MarginalFit | None = None
    variables: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __init__(self, model: DependenceSpec) -> None:
        self.values = model.maxima.values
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
        return {}


class RankMargins(StepOne):
    """Ranks within each site and calendar month."""

    def __init__(self, model: DependenceSpec) -> None:
        self.variables = ("month",) if "month" in model.times else ()
        self._months = np.asarray(model.times.get("month", np.zeros(len(model.times))))
        super().__init__(model)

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

    fit: MarginalFit

    def __init__(self, model: DependenceSpec, fit: MarginalFit) -> None:
        self.fit, self.variables, self.warnings = fit, fit.variables, fit.warnings
        self._gev = fit.gev_at()
        super().__init__(model)

    def _transformed(self) -> Array:
        return self.fit.log_frechet

    def refit(self, values: Array, rows: Indices | None = None) -> Array:
        return self.fit.refit_log_frechet(values, rows)

    def refit_simulated(self, log_z: Array) -> Array:
        return self.refit(self.to_data_scale(super().refit_simulated(log_z)))

    def to_data_scale(self, log_z: Array, table: pd.DataFrame | None = None) -> Array:
        return from_log_frechet(log_z, *(self._gev if table is None else self.fit.gev_at(table)))

    def to_groups(self) -> dict[str, xr.Dataset]:
        return self.fit.to_groups()


def fit_step_one(model: DependenceSpec, saved: Mapping[str, xr.Dataset] | None = None) -> StepOne:
    """Fit the model's margins, or take them from a saved result."""
    if model.marginal is None:
        return RankMargins(model) if model.margins == "ranks" else StepOne(model)
    if saved is None:
        return GevMargins(model, fit_margins(model.marginal))
    return GevMargins(model, MarginalFit.from_groups(model.marginal, saved))
