"""What fitted margins can say, whether their draws are a bootstrap's or NUTS's."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.selections import Months
from bayes_br.errors import DataError, check_probability, listing
from bayes_br.files import PathLike
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.front import Front
from bayes_br.inference.storage import library_versions, write_result
from bayes_br.margins.answers import Source, exceedances, return_levels
from bayes_br.margins.description import PARAMETERS
from bayes_br.margins.reported import (
    described,
    kept_attrs,
    reported,
    reported_coords,
    series_dims,
    summary_rows,
)
from bayes_br.margins.spec import MarginalSpec


class MarginalResult(Source, Displayed, ABC):
    """What `MarginalFit` and `MarginalPosterior` share."""

    _title: str

    def __init__(self, model: Front[Any], spec: MarginalSpec) -> None:
        self._spec = spec
        self.model: Any = model
        self.versions: Mapping[str, str] = dict(library_versions())

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _facts(self) -> dict[str, object]:
        """What the repr says of the fit, after the model."""

    @abstractmethod
    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        """The kind, settings and arrays to save beside the model's."""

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
            attrs=kept_attrs(spec, "simulated"),
        )
        by_time["loc"].attrs = {"long_name": "GEV location", **kept_attrs(spec, "units")}
        by_time["scale"].attrs = {"long_name": "GEV scale", **kept_attrs(spec, "units")}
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
        for the log of the scale. Shared slopes are `shared_loc[label]`, in scales, and
        `shared_scale[label]`. What is common to the sites or months has the label "all" there.
        `prob` is the probability of the intervals.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(3))
        >>> list(br.MarginalModel(simulated).fit().summary().index.names)
        ['parameter', 'month', 'site']
        """
        check_probability("prob", prob)
        spec, coords = self._spec, reported_coords(self._spec)
        estimates, tables = reported(spec, self._estimate), []
        for name, (dims, draws) in reported(spec, self._draws).items():
            labels = {dim: coords[dim] for dim in dims}
            tables.append(summary_rows(name, labels, estimates[name][1], draws, prob))
        table = pd.concat([*tables, *self._further_rows(prob)])
        return table.set_index(["parameter", *series_dims(spec)]).loc[:, "estimate":"upper"]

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
        it is the level at which the product of the blocks' distribution functions is
        1 - 1 / years, over the blocks that a year of the data has.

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
        return return_levels(self, years, prob, month, sites, covariates)

    def exceedance(
        self,
        level: Any,
        sites: Any = None,
        *,
        over: str = "block",
        prob: float = 0.9,
        relative_to: Mapping[str, Any] | None = None,
        month: Months = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The probability that each site passes a level, or how many times likelier that is.

        Parameters
        ----------
        level
            In the data's units: a number, a list, or a DataArray with a level for each site.
        sites
            As for `return_level`.
        over
            "block" is for one block, such as one month's maximum. "year" is for at least one block
            of a year, or of the year's blocks in `month`.
        prob
            The probability of the intervals.
        relative_to
            Other values for some covariates, such as `{"year": 1950}`. The answer is then the
            ratio of the probability to the one there: inf if the level could not be reached there.
        month
            A calendar month, or a list of them, each taken alone. By default each month, or with
            `over="year"` the year as a whole.
        at, **covariates
            A value or a list for each covariate in time. One left out is held at its mean. `at`
            takes those that are named like a keyword.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper`, by site and along each list that was given.

        Examples
        --------
        >>> years = np.arange(1921, 2021)
        >>> simulated = pd.Series(np.random.default_rng(1).gumbel(0.01 * years), index=years)
        >>> fit = br.MarginalModel(simulated, br.Margins(loc="~ year")).fit()
        >>> ratio = fit.exceedance(22, year=2020, relative_to={"year": 1921})
        >>> bool(ratio["lower"] > 1)
        True
        """
        if both := set(at or ()) & set(covariates):
            raise DataError(f"{listing(both)} is given twice. Keep it in at= or as a keyword.")
        asked = ({} if month is None else {"month": month}) | dict(at or {}) | covariates
        return exceedances(self, level, sites, over, prob, relative_to, asked)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, with the data and the model, that `bayes_br.load` opens."""
        kind, settings, groups = self._to_saved()
        maxima = self._spec.maxima
        settings = {"margins": asdict(self._spec.margins), "name": maxima.name, **settings}
        groups = {"maxima": maxima.to_dataset(name="maxima"), **groups}
        write_result(path, kind, settings, groups, self.versions)

    def _further_rows(self, prob: float) -> list[pd.DataFrame]:
        return []

    def _card(self) -> Card:
        values = {name: np.ravel(self.params[name]) for name in PARAMETERS}
        table = pd.DataFrame(values).agg(["min", "median", "max"]).T
        return Card(self._title, described(self._spec) | self._facts(), table, self.warnings)
