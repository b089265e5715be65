"""What fitted margins can say, whether their draws come from refits or from NUTS."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.selections import Months
from bayes_br.files import PathLike
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.ensemble import Ensemble, Evaluation
from bayes_br.inference.frozen import FrozenModel
from bayes_br.inference.intervals import ESTIMATE, Rule
from bayes_br.inference.new_data import given_covariates
from bayes_br.inference.storage import library_versions, write_result
from bayes_br.margins import questions
from bayes_br.margins.description import PARAMETERS
from bayes_br.margins.draws import GevDraws
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.summary import (
    described,
    in_pareto_terms,
    kept_attrs,
    named_coefficients,
    named_coords,
    series_dims,
    summary_rows,
)

_PARETO = {
    "threshold": "threshold",
    "rate": "probability of passing the threshold in a block",
    "scale": "generalised Pareto scale at the threshold",
}


class MarginalResult(Displayed, ABC):
    """What `MarginalFit` and `MarginalPosterior` share."""

    _title: str

    def __init__(
        self, model: FrozenModel[Any], draws: GevDraws, method: str, rule: Rule, size: int
    ) -> None:
        self._spec, self._draws = draws.spec, draws
        self._marginal_ensemble = Ensemble(method, rule, size, margins=draws)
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

        Write `params["loc"]`, since `params.loc` is xarray's indexer. For minima, `loc` has the
        data's own sign, and the GEV's formula has loc - y in place of y - loc.

        With a threshold, they are those of the generalised Pareto tail: the `threshold` in the
        data's units, the `rate`, which is a block's chance of passing it, `scale` and `shape`.
        """
        spec, estimate = self._spec, self._draws.coefficients(np.array([ESTIMATE]))
        loc, scale, shape = spec.gev_at(estimate)
        by_time = xr.Dataset(
            {
                name: (("time", "site"), part[0])
                for name, part in zip(PARAMETERS, (loc, np.abs(scale), shape), strict=True)
            },
            coords=spec.maxima.coords,
            attrs=kept_attrs(spec, "simulated"),
        )
        by_time["loc"].attrs = {"long_name": "GEV location", **kept_attrs(spec, "units")}
        by_time["scale"].attrs = {"long_name": "GEV scale", **kept_attrs(spec, "units")}
        by_time["shape"].attrs = {"long_name": "GEV shape (positive is heavy)", "units": "1"}
        if spec.thresholds:
            by_time = by_time.drop_vars("loc")
            for name, part in spec.thresholds.as_pareto((loc, scale, shape)).items():
                units = {"units": "1"} if name == "rate" else kept_attrs(spec, "units")
                by_time[name] = ("time", "site"), part[0], {"long_name": _PARETO[name], **units}
            by_time = by_time[[*_PARETO, "shape"]]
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
        With a threshold and no formulas, `threshold` and `rate` stand in place of `loc`.
        `prob` is the probability of the intervals.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(3))
        >>> list(br.MarginalModel(simulated).fit().summary().index.names)
        ['parameter', 'month', 'site']
        """
        spec, coords, ensemble = self._spec, named_coords(self._spec), self._marginal_ensemble
        members, tables = self._draws.coefficients(np.arange(ensemble.size)), []
        named = named_coefficients(spec, members)
        for name, (dims, values) in in_pareto_terms(spec, members, named).items():
            found = Evaluation(values, ensemble.without_bias().rule, {}).estimates(prob)
            if name in (*PARAMETERS, *_PARETO):  # the very numbers of `params`
                found = found._replace(estimate=values[ESTIMATE])
            tables.append(summary_rows(name, {dim: coords[dim] for dim in dims}, found))
        table = pd.concat([*tables, *self._further_rows(prob)])
        return table.set_index(["parameter", *series_dims(spec)]).loc[:, "estimate":"upper"]

    def return_level(
        self,
        years: Any,
        prob: float = 0.9,
        *,
        month: Months = None,
        sites: Any = None,
        over: Any = None,
        at: Mapping[str, Any] | None = None,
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
        over
            A season as one period, such as "DJF" or a list of months, in place of the year.
        at, **covariates
            A value, a list or an `Outlook` for each covariate in time. One left out is held at its
            mean. `at` takes those that are named like a keyword.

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
        given = given_covariates(at, {"month": month, **covariates})
        ensemble = self._marginal_ensemble
        return questions.return_levels(self._spec, ensemble, years, prob, sites, given, over)

    def exceedance(
        self,
        level: Any,
        sites: Any = None,
        *,
        over: Any = "block",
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
            In the data's units: a number or a list. For a level of its own at each site, a
            labelled array or the name of a column of the places.
        sites
            As for `return_level`.
        over
            "block" is for one block, such as one month's maximum. "year" is for at least one block
            of a year, or of the year's blocks in `month`. A season, such as "DJF", is likewise.
        prob
            The probability of the intervals.
        relative_to
            Other values for some covariates, such as `{"year": 1950}`. The answer is then the
            ratio of the probability to the one there: inf if the level could not be reached there.
        month
            A calendar month, or a list of them, each taken alone. By default each month, or with
            `over="year"` the year as a whole.
        at, **covariates
            As for `return_level`.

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
        given = given_covariates(at, {"month": month, **covariates})
        data = questions.new_data(self._spec, sites, given, over, relative_to)
        return questions.exceedances(self._spec, self._marginal_ensemble, level, over, prob, data)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, with the data and the model, that `bayes_br.load` opens."""
        kind, settings, groups = self._to_saved()
        maxima = self._spec.maxima
        settings = {"margins": asdict(self._spec.margins), "name": maxima.name, **settings}
        groups = {"maxima": maxima.to_dataset(name="maxima"), **groups}
        write_result(path, kind, settings, groups, self.versions)

    def _further_rows(self, prob: float) -> list[pd.DataFrame]:
        return []

    def __card__(self) -> Card:
        values = {name: np.ravel(part) for name, part in self.params.items()}
        table = pd.DataFrame(values).agg(["min", "median", "max"]).T
        return Card(self._title, described(self._spec) | self._facts(), table, self.warnings)


def margins_of(result: MarginalResult) -> tuple[MarginalSpec, Ensemble]:
    """What lies behind fitted margins, for the rest of the library."""
    return result._spec, result._marginal_ensemble
