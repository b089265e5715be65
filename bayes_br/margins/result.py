"""The questions that fitted margins answer, whether their draws are a bootstrap's or NUTS's."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.selections import Months, exceedance_rates
from bayes_br.errors import check_probability, listing, warn
from bayes_br.files import PathLike
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.front import Front
from bayes_br.inference.quantity import interval_ends
from bayes_br.inference.storage import library_versions, write_result
from bayes_br.kernels.compile import Array
from bayes_br.margins.description import PARAMETERS
from bayes_br.margins.reported import described, reported, reported_coords, series_dims
from bayes_br.margins.return_levels import (
    level_of_largest,
    settings_asked,
    sites_asked,
)
from bayes_br.margins.spec import Coefficients, GEVParameters, MarginalSpec

# Draws times blocks times sites that are held at once.
_CHUNK = 2_000_000


class MarginalResult(Displayed, ABC):
    """What `MarginalFit` and `MarginalPosterior` share."""

    _title: str

    def __init__(self, model: Front[Any], spec: MarginalSpec) -> None:
        self._spec = spec
        self.model: Any = model
        self.versions: Mapping[str, str] = dict(library_versions())

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def _coefficients(self) -> Array:
        """The estimates, (group, series, coefficient)."""

    @property
    @abstractmethod
    def _draws(self) -> Array:
        """(draw, group, series, coefficient), whose quantiles make the intervals."""

    @abstractmethod
    def _facts(self) -> dict[str, object]:
        """What the repr says of the fit, after the model."""

    @abstractmethod
    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        """The kind, settings and arrays to save beside the model's."""

    @property
    def _estimate(self) -> Coefficients:
        return Coefficients(self._coefficients, np.empty(0))

    @cached_property
    def params(self) -> xr.Dataset:
        """`loc`, `scale` and `shape` by site, and by month or time if they vary with it.

        Write `params["loc"]`, since `params.loc` is xarray's indexer.
        """
        spec = self._spec
        by_time = xr.Dataset(
            {
                name: (("time", "site"), part)
                for name, part in zip(PARAMETERS, self._spec.gev_at(self._estimate), strict=True)
            },
            coords=spec.maxima.coords,
            attrs=_attrs(spec, "simulated"),
        )
        by_time["loc"].attrs = {"long_name": "GEV location", **_attrs(spec, "units")}
        by_time["scale"].attrs = {"long_name": "GEV scale", **_attrs(spec, "units")}
        by_time["shape"].attrs = {"long_name": "GEV shape (positive is heavy)", "units": "1"}
        in_time = ["time", *spec.times.columns]
        if not spec.variables:
            return by_time.isel(time=0).drop_vars(in_time)
        if spec.variables == ("month",):
            first = np.unique(spec.times["month"], return_index=True)[1]
            by_month = by_time.isel(time=first).swap_dims(time="month")
            return by_month.drop_vars([name for name in in_time if name != "month"])
        return by_time

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """`estimate`, `sd`, `lower` and `upper`, by parameter, month and site, in the data's units.

        A parameter with terms has the rows `loc_coef[label]` and so on. Those of `scale_coef` are
        for the log of the scale. `prob` is the probability of the intervals.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(3))
        >>> list(br.MarginalModel(simulated).fit().summary().index.names)
        ['parameter', 'month', 'site']
        """
        check_probability("prob", prob)
        spec, coords = self._spec, reported_coords(self._spec)
        estimates, tables = reported(spec, self._coefficients), []
        for name, (dims, draws) in reported(spec, self._draws).items():
            labels = {dim: coords[dim] for dim in dims}
            tables.append(summary_rows(name, labels, estimates[name][1], draws, prob))
        table = pd.concat([*tables, *self._further_rows(prob)])
        return table.set_index(["parameter", *series_dims(spec)])

    def return_level(
        self,
        years: Any,
        prob: float = 0.9,
        *,
        month: Months = None,
        sites: Any = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The level that is exceeded with probability 1 / years in a year, in the data's units.

        For one month it is loc + scale ((-log(1 - 1 / years))^-shape - 1) / shape. For the year
        it is the level at which the product of the months' distribution functions is
        1 - 1 / years, over the calendar months that the data have.

        Parameters
        ----------
        years
            The return period, or a list of them.
        prob
            The probability of the intervals.
        month
            A calendar month, or a list of them, each taken alone. None is the year as a whole.
        sites
            Labels of the data's sites. With pooling, it may be a table of new places instead,
            with `lon` and `lat` or `x` and `y`, and the covariates of the formulas.
        **covariates
            A value or a list for each covariate in time. One left out is held at its mean.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper`, by site and along each list that was given.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(3))
        >>> br.MarginalModel(simulated).fit().return_level(100, month=[4, 5])["estimate"].dims
        ('month', 'site')
        """
        check_probability("prob", prob)
        spec, rates = self._spec, exceedance_rates(years)
        coords, tables = settings_asked(spec, month, covariates)
        places, columns = sites_asked(spec, sites)
        found = np.empty((3, len(rates), len(tables), len(places)))
        width = max(_CHUNK // (len(self._draws) * len(tables[0])), 1)
        for start in range(0, len(places), width):
            part = slice(start, start + width)
            chosen = None if columns is None else columns[part]
            coefficients = self._at_sites(places.iloc[part], chosen)
            for t, table in enumerate(tables):
                rows = spec.rows_at(table, places.iloc[part])
                gev = spec.gev(Coefficients(coefficients, self._estimate.shared), rows, chosen)
                for r, rate in enumerate(rates):
                    found[:, r, t, part] = self._interval(gev, rate, prob)
        if month is None and spec.by_month:
            self._check_year(places.index[np.isnan(found[0, 0, 0])])

        coords = {"return_period": np.asarray(years).tolist(), **coords}
        sizes = {name: len(value) for name, value in coords.items() if isinstance(value, list)}
        when = "the year as a whole" if month is None else "one calendar month"
        attrs = {"long_name": f"return level for {when}", **_attrs(spec, "units")}
        levels = xr.Dataset(
            {
                name: ((*sizes, "site"), values.reshape(*sizes.values(), -1), attrs)
                for name, values in zip(("estimate", "lower", "upper"), found, strict=True)
            },
            coords={name: ("site", column.to_numpy()) for name, column in places.items()}
            | {"site": places.index.to_numpy(), **coords},
            attrs={"prob": prob, **_attrs(spec, "units", "simulated")},
        )
        levels["return_period"].attrs["units"] = "years"
        return levels

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, with the data and the model, that `bayes_br.load` opens."""
        kind, settings, groups = self._to_saved()
        maxima = self._spec.maxima
        settings = {"margins": asdict(self._spec.margins), "name": maxima.name, **settings}
        groups = {"maxima": maxima.to_dataset(name="maxima"), **groups}
        write_result(path, kind, settings, groups, self.versions)

    def _at_sites(self, places: pd.DataFrame, columns: np.ndarray | None) -> Array:
        """The estimates and then the draws, for some of the data's sites or for new places."""
        chosen = slice(None) if self._spec.is_surface else columns
        return np.concatenate([self._coefficients[None, :, chosen], self._draws[:, :, chosen]])

    def _interval(self, gev: GEVParameters, rate: float, prob: float) -> Array:
        """(estimate, lower, upper) by site, from the parameters of `_at_sites`."""
        levels = level_of_largest(gev, rate)
        return np.array([levels[0], *interval_ends(levels[1:], prob)])

    def _check_year(self, incomplete: pd.Index) -> None:
        if len(incomplete):
            warn(
                f"The year's return level is NaN at {listing(incomplete)}, where a month is left "
                "out. Ask for single months with month=, or fit only the months that matter."
            )

    def _further_rows(self, prob: float) -> list[pd.DataFrame]:
        return []

    def _card(self) -> Card:
        values = {name: np.ravel(self.params[name]) for name in PARAMETERS}
        table = pd.DataFrame(values).agg(["min", "median", "max"]).T
        return Card(self._title, described(self._spec) | self._facts(), table, self.warnings)


def summary_rows(
    name: str, labels: Mapping[str, list[Any]], estimate: Array, draws: Array, prob: float
) -> pd.DataFrame:
    """Rows of a summary for one array, whose dimensions have these labels."""
    columns = estimate, draws.std(axis=0, ddof=1), *interval_ends(draws, prob)
    names = "estimate", "sd", "lower", "upper"
    table = pd.DataFrame(dict(zip(names, map(np.ravel, columns), strict=True)))
    table["parameter"] = name
    for dim, column in zip(labels, np.meshgrid(*labels.values(), indexing="ij"), strict=True):
        if dim in ("month", "site"):
            table[dim] = column.ravel()
        else:
            table["parameter"] = [f"{name}[{label}]" for label in column.ravel()]
    return table.iloc[np.argsort(pd.factorize(table["parameter"])[0], kind="stable")]


def _attrs(spec: MarginalSpec, *names: str) -> dict[str, Any]:
    return {name: spec.maxima.attrs[name] for name in names if name in spec.maxima.attrs}
