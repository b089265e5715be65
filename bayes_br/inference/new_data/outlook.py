"""`Outlook`: a covariate that is not known, as scenarios with weights."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.seasons import Season, years_on_record
from bayes_br.data.selections import MONTH_NAMES, month_list, month_names
from bayes_br.errors import DataError, Remedy, listing

_UNNAMED = "dim_0"
_STEPS = ("time", "lead", "leadtime", "lead_time", "step", "forecastmonth")


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """A covariate that may take any of several values, such as a forecast of ENSO.

    Give it to any question in place of a number. A list gives an answer for each value, and an
    outlook gives one answer for them all: its probabilities are the weighted mean of theirs, and
    its return levels are those of that mixed distribution.

    Parameters
    ----------
    values
        A list of values, each of which lasts for the whole period. Or a DataArray along `month`,
        which is a path through the months, with perhaps another dimension for the members of a
        forecast. By default the record's own years, each with its own path.
    weights
        How likely each member or year is, in any units. By default they are equally likely. A
        Series or dict is matched by its labels, and years that it leaves out get no weight.

    Notes
    -----
    Covariates that are each given `Outlook()` keep their joint paths. So do forecasts whose members
    lie along the same dimension. Along different dimensions they are taken as independent.

    Examples
    --------
    >>> simulated = br.example_maxima().isel(site=slice(12))
    >>> fit = br.Model(simulated, br.BrownResnick("~ enso"), margins="ranks").fit()
    >>> forecast = br.Outlook([0.5, 1.0, 1.5], weights=[0.2, 0.5, 0.3])
    >>> fit.range(enso=forecast, relative_to={"enso": br.Outlook()})["estimate"].dims
    ()
    """

    values: Any = None
    weights: Any = None

    def __post_init__(self) -> None:
        if self.weights is None:
            _refuse_probabilities(self.values)
        object.__setattr__(self, "values", None if self.values is None else _paths(self.values))
        if self.weights is None:
            return
        if isinstance(self.weights, Mapping):
            object.__setattr__(self, "weights", pd.Series(self.weights))
        weights = np.asarray(self.weights)
        is_list = weights.ndim == 1 and weights.dtype.kind in "fiub"
        if not (is_list and np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
            raise DataError(
                "weights must be a list of numbers, none negative or missing and not all 0, not "
                f"{listing(weights.ravel())}. Give each member's probability."
            )
        if self.values is not None:
            _weights_of(self, self.values.get_index(self.values.dims[0]))

    def __repr__(self) -> str:
        if self.values is None:
            return "the record's years"
        if "month" in self.values.dims:
            return f"an outlook of {len(self.values)} path{'s' * (len(self.values) > 1)}"
        return f"an outlook over {listing(self.values.values, 4)}"


class Scenarios(NamedTuple):
    """Their weights, which add up to 1, and each covariate's values as (scenario, block)."""

    weights: np.ndarray
    values: dict[str, np.ndarray]


def scenarios_of(
    outlooks: Mapping[str, Outlook], maxima: xr.DataArray, blocks: pd.DataFrame, season: Season
) -> Scenarios:
    """Every way in which these covariates may run through some blocks of a year."""
    together: dict[Any, dict[str, Outlook]] = {}
    for name, outlook in outlooks.items():
        members = None if outlook.values is None else outlook.values.dims[0]
        together.setdefault(members, {})[name] = outlook
    weights, values = np.ones(1), dict[str, np.ndarray]()
    for dim, group in together.items():
        own = _on_record(group, maxima, blocks, season) if dim is None else _forecast(group, blocks)
        values = {name: np.repeat(v, len(own.weights), axis=0) for name, v in values.items()}
        values |= {name: np.tile(v, (len(weights), 1)) for name, v in own.values.items()}
        weights = np.outer(weights, own.weights).ravel()
    kept = weights > 0
    return Scenarios(weights[kept], {name: part[kept] for name, part in values.items()})


def months_forecast(outlooks: Mapping[str, Outlook]) -> list[int] | None:
    """The months that every path reaches, or None if there are no paths."""
    given = [one.values for one in outlooks.values() if one.values is not None]
    paths = [set(values["month"].values) for values in given if "month" in values.dims]
    return sorted(set.intersection(*paths)) if paths else None


def runs_through_months(values: Any) -> bool:
    """Whether labelled values look like a path: one for each of several months."""
    if not isinstance(values, xr.DataArray | pd.Series):
        return False
    array = _along_month(xr.DataArray(values))
    return "month" in array.dims and array.get_index("month").is_unique


def _along_month(array: xr.DataArray) -> xr.DataArray:
    """With the dimension that runs through the calendar, however it is labelled, as `month`."""
    along_one = [name for name, labels in array.coords.items() if labels.ndim == 1]
    for name in sorted(along_one, key=lambda name: (name not in array.dims, name != "month")):
        months, dim = [_month_of(name, label) for label in array[name].values], array[name].dims[0]
        is_path = name == dim or len(set(months)) == len(months)
        if None not in months and is_path and (dim == "month" or "month" not in array.dims):
            array = array.drop_vars([name, dim, "month"], errors="ignore")
            return array.rename({dim: "month"} if dim != "month" else {}).assign_coords(
                month=months
            )
    return array


def _month_of(name: Any, label: Any) -> Any:
    if isinstance(label, np.datetime64) or re.match(r"\d{4}-(0[1-9]|1[012])\b", str(label)):
        return int(str(label)[5:7]) if str(label) != "NaT" else None
    if isinstance(label, str) and str(name).lower() in ("month", _UNNAMED, "dim_1"):
        named = [month for month in MONTH_NAMES if re.fullmatch(f"(?i){month}[a-z]{{0,6}}", label)]
        return MONTH_NAMES.index(named[0]) + 1 if named else None
    return label if str(name).lower() in ("month", "months") else None


def _refuse_probabilities(values: Any) -> None:
    """A table of value and probability would otherwise be taken for a list of values."""
    table = pd.Series(values) if isinstance(values, Mapping) else values
    if not isinstance(table, pd.Series) or table.dtype.kind not in "fiu":
        return
    is_whole = (table >= 0).all() and np.isclose(table.sum(), [1, 100], rtol=0.02).any()
    if table is not values or (is_whole and table.index.dtype.kind == "f"):
        raise DataError(
            "An outlook takes its values first, and their probabilities as weights: "
            f"br.Outlook({table.index.tolist()[:4]}, weights={table.tolist()[:4]})."
        )


def _paths(values: Any) -> xr.DataArray:
    """As (member,) or (member, month)."""
    if not isinstance(values, xr.DataArray | pd.Series | pd.DataFrame):
        try:
            values = np.atleast_1d(np.array(values))
        except ValueError:
            raise DataError("An outlook's paths differ in length. Give a DataArray.") from None
    array = _along_month(xr.DataArray(values))
    if "month" not in array.dims and (steps := [d for d in array.dims if str(d).lower() in _STEPS]):
        raise DataError(f"A path along {steps[0]} needs a coordinate month, or dates. Add one.")
    members = [dim for dim in array.dims if dim != "month"]
    if len(members) > 1 or not array.size or array.isnull().any():
        raise DataError(
            "An outlook takes a list of values, or a DataArray along month and at most one other "
            f"dimension, with no gaps. This has the shape {array.shape}, and "
            f"{int(array.isnull().sum())} gaps."
        )
    if "month" in array.dims:
        months = array.indexes.get("month")
        if months is None or len(month_list(months)) < len(months):
            raise DataError(
                "A path needs a coordinate month, with each calendar month at most once. Select "
                "one year or season of it."
            )
    # A lone path goes with any members, as it would along a dimension of its own.
    array = array if members else array.expand_dims(f"path_{id(values)}")
    return array.transpose(*members, ...)


def _weights_of(outlook: Outlook, members: pd.Index) -> np.ndarray:
    """Matched by label if they have labels, and otherwise in order."""
    weights = outlook.weights
    if isinstance(weights, xr.DataArray) and weights.indexes:
        weights = weights.to_series()
    if isinstance(weights, pd.Series):
        weights = _matched(weights, members, outlook.values)
    found = np.asarray(weights, float)
    if len(found) != len(members) or np.isnan(found).any() or not found.any():
        raise DataError(
            f"The weights do not match the outlook's {len(members)} members or years, which are "
            f"{listing(members, 4)}. Give a list of one weight for each."
        )
    return found / found.sum()


def _matched(weights: pd.Series, members: pd.Index, values: xr.DataArray | None) -> pd.Series:
    """In the order of the members; empty if the labels are neither theirs nor their values."""
    labels, candidates = weights.index, [members]
    if values is not None and values.ndim == 1:
        candidates.append(pd.Index(values.values))
    fitting = [own for own in candidates if own.is_unique and own.isin(labels).all()]
    # Of a plain list such as [1, 0], the labels 0 and 1 could be either.
    is_ambiguous = fitting[1:] and not values.indexes and not members.equals(fitting[1])  # type: ignore[union-attr]
    if is_ambiguous or not labels.is_unique:
        return weights[:0]
    if fitting or labels.equals(pd.RangeIndex(len(labels))):
        return weights.reindex(fitting[0]) if fitting else weights
    is_some_years = values is None and labels.isin(members).all()
    return weights.reindex(members, fill_value=0) if is_some_years else weights[:0]


def _shared_weights(group: Mapping[str, Outlook], members: pd.Index) -> np.ndarray:
    given = [_weights_of(one, members) for one in group.values() if one.weights is not None]
    if any(not np.allclose(given[0], other) for other in given):
        raise DataError(
            f"The outlooks of {listing(group)} go together, but their weights differ. Give them "
            "the same ones."
        )
    return given[0] if given else np.full(len(members), 1 / len(members))


def _on_record(
    group: Mapping[str, Outlook], maxima: xr.DataArray, blocks: pd.DataFrame, season: Season
) -> Scenarios:
    years, times = years_on_record(maxima, blocks, season)
    if not len(years):
        raise DataError(
            "No year of the record has every block of this period, so Outlook() has no paths. "
            "Give it values, or choose a shorter season for ",
            Remedy("over"),
            ".",
        )
    values = {name: maxima[name].values[times] for name in group}
    return Scenarios(_shared_weights(group, pd.Index(years)), values)


def _forecast(group: Mapping[str, Outlook], blocks: pd.DataFrame) -> Scenarios:
    first = next(iter(group.values())).values
    dim, values = first.dims[0], {}
    members = first.get_index(dim)
    for name, outlook in group.items():
        paths = outlook.values
        if paths is not first and (dim == _UNNAMED or not paths.get_index(dim).equals(members)):
            raise DataError(
                f"There is no telling whether the members of {listing(group)} go together. Give "
                "each outlook a DataArray: along one named dimension, with the same labels, if "
                "they do, and along two different ones if they are independent."
            )
        if "month" not in paths.dims:
            values[name] = np.repeat(paths.values[:, None], len(blocks), axis=1)
            continue
        if "month" not in blocks:
            raise DataError(f"Yearly blocks have no months. Give {name} one value for each member.")
        if absent := sorted(set(blocks["month"]) - set(paths["month"].values)):
            raise DataError(
                f"The outlook of {name} does not reach {month_names(absent)}. Add those months to "
                "it, or ask about its own season with ",
                Remedy("over", paths["month"].values.tolist()),
                ".",
            )
        values[name] = paths.sel(month=blocks["month"].to_numpy()).values
    return Scenarios(_shared_weights(group, members), values)
