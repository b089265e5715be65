"""The covariates of a question, and the blocks of time that they stand for."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.layout import blocks_of_year, time_table
from bayes_br.data.limits import MAX_PERIODS, check_size
from bayes_br.data.selections import coordinates_along
from bayes_br.data.times import Block
from bayes_br.errors import DataError, Remedy, check_choice, listing, warn
from bayes_br.kernels.compile import Indices

# As a share of a covariate's span.
_BEYOND_SPAN = 0.05


@dataclass(frozen=True, eq=False)
class Periods:
    """One period for each combination of the covariates' values: a block, or a year of blocks.

    `blocks` has a row of covariates for each block, and `members` lists the rows of each period.
    With `relative_to`, the periods to compare with follow those that were asked for.
    """

    coords: Mapping[str, xr.Variable]
    blocks: pd.DataFrame
    members: Sequence[Indices]
    relative_to: Mapping[str, Any] | None = None

    @classmethod
    def of_table(cls, blocks: pd.DataFrame, coords: Mapping[str, xr.Variable] = {}) -> Self:
        """A period for each row."""
        return cls(coords, blocks, list(np.arange(len(blocks))[:, None]))

    @classmethod
    def parse(
        cls,
        maxima: xr.DataArray,
        needed: Iterable[str],
        given: Mapping[str, Any],
        over: str = "block",
        relative_to: Any = None,
    ) -> Self:
        """A list of values becomes a dimension of the answer, and a number does not.

        What follows from the time of year may be left out: a year then has all its blocks, and
        single blocks are given for each month. Covariates that are not `needed` are accepted, so
        that one question suits many models.
        """
        check_choice("over", over, ("block", "year"))
        needed, given = list(dict.fromkeys(needed)), dict(given)
        lacking = [name for name in needed if name not in given]
        year = _year(maxima, needed) if lacking or over == "year" else pd.DataFrame(index=[0])
        coords = _coordinates(maxima, given, needed)
        if absent := [name for name in lacking if name not in year]:
            raise DataError(
                f"The answer depends on {listing(absent)}. Give a value or a list for each, "
                f"as in {absent[0]}={maxima[absent[0]].values[0].item()!r}."
            )
        if lacking and over == "block":
            coords |= _coordinates(maxima, _times_of_year(maxima, year, lacking, given), needed)
        count = np.prod([values.size for values in coords.values()], dtype=float)
        check_size("combinations of the covariates", count, MAX_PERIODS)
        rows = itertools.product(*(np.atleast_1d(c.values) for c in coords.values()))
        settings = [dict(zip(coords, row, strict=True)) for row in rows]
        if relative_to is not None:
            _check_reference(maxima, relative_to, needed)
            settings += [{**setting, **relative_to} for setting in settings]
        if over == "block":
            if not set(needed) <= set(coords):
                settings = [_blocks_at(year, setting).iloc[0].to_dict() for setting in settings]
            table = pd.DataFrame(settings, index=range(len(settings)))
            return replace(cls.of_table(table, coords), relative_to=relative_to)
        years = [_blocks_at(year, setting)[needed] for setting in settings]
        table = pd.concat(years, ignore_index=True)
        # Blocks with the same covariates share a row, and so their work.
        same = table.groupby(needed, sort=False).ngroup() if needed else np.zeros(len(table), int)
        members = np.split(np.asarray(same), np.cumsum([len(part) for part in years])[:-1])
        distinct = table.iloc[np.unique(same, return_index=True)[1]].reset_index(drop=True)
        return cls(coords, distinct, members, relative_to)

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions of an answer."""
        return {name: values.size for name, values in self.coords.items() if values.ndim}

    @property
    def reference(self) -> str:
        """What a ratio is relative to, in words."""
        return ", ".join(f"{name} = {value}" for name, value in (self.relative_to or {}).items())

    def take(self, chosen: Iterable[int]) -> Self:
        """Some of the periods, without labels."""
        members = [self.members[number] for number in chosen]
        rows = np.unique(np.concatenate(members))
        blocks = self.blocks.iloc[rows].reset_index(drop=True)
        return type(self)({}, blocks, [np.searchsorted(rows, own) for own in members])


def given_covariates(at: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those in `at={...}` and those given as keywords. `month=None` is left out."""
    if at is not None and not isinstance(at, Mapping):  # a covariate that is itself called "at"
        at = {"at": at}
    keywords = {n: value for n, value in keywords.items() if n != "month" or value is not None}
    if twice := set(at or ()) & set(keywords):
        raise DataError(
            f"{listing(twice)} is given twice, both as a keyword and in at. Give it once."
        )
    return {**(at or {}), **keywords}


def follows_month(times: pd.DataFrame, name: str) -> bool:
    """Whether a covariate has one value in each calendar month."""
    return "month" in times and times[name].groupby(times["month"].to_numpy()).nunique().max() == 1


def warn_outside(name: str, fitted: Any, values: Any) -> None:
    """Warn of a covariate that is asked for beyond the values that the fit saw."""
    fitted = np.asarray(fitted)
    if fitted.dtype.kind not in "fiu" or name in ("month", "day_of_year"):
        return
    low, high, values = np.nanmin(fitted), np.nanmax(fitted), np.ravel(values).astype(float)
    beyond = np.nan_to_num(np.maximum(low - values, values - high))
    if beyond.max() > _BEYOND_SPAN * (high - low):
        warn(
            f"{name}={values[beyond.argmax()]:g} lies outside the {low:g} to {high:g} of the "
            "data, so the answer there rests on the formula alone."
        )


def _coordinates(
    maxima: xr.DataArray, given: Mapping[str, Any], needed: Sequence[str]
) -> dict[str, xr.Variable]:
    known = coordinates_along(maxima, "time")
    if unknown := [name for name in given if name not in known]:
        hint = " at takes covariates by name, such as at={'enso': 1}." * ("at" in unknown)
        raise DataError(
            f"{listing(unknown)} is not a covariate of this model. "
            f"Its covariates are: {listing(known, 12)}.{hint}"
        )
    coords = {name: _coordinate(maxima[name], value) for name, value in given.items()}
    for name in sorted(set(coords) & set(needed)):
        warn_outside(name, maxima[name].values, coords[name].values)
    return coords


def _coordinate(observed: xr.DataArray, value: Any) -> xr.Variable:
    name, values = observed.name, np.asarray(sorted(value) if isinstance(value, set) else value)
    if observed.dtype.kind in "fiub":
        valid = values.dtype.kind in "fiub" and bool(np.isfinite(values).all())
        expected = "a finite number, or a list of them"
        if name == "month":
            valid = valid and bool(np.all((values >= 0.5) & (values <= 12.5)))
            expected = "a number from 1 to 12, or a list of them"
    else:
        valid = bool(np.isin(values.astype(str), observed.values).all())
        expected = f"one or more of {listing(np.unique(observed), 12)}"
    if not valid or values.ndim > 1 or not values.size:
        raise DataError(f"{name} must be {expected}, not {value!r}.")
    return xr.Variable((name,) if values.ndim else (), values, observed.attrs)


def _check_reference(maxima: xr.DataArray, relative_to: Any, needed: Sequence[str]) -> None:
    is_mapping = isinstance(relative_to, Mapping) and relative_to
    if not is_mapping or any(map(np.ndim, relative_to.values())):
        raise DataError(
            Remedy("relative_to"),
            " takes one value for each covariate that changes, such as {'enso': 0}, not "
            f"{relative_to!r}.",
        )
    _coordinates(maxima, relative_to, needed)


def _year(maxima: xr.DataArray, needed: Sequence[str]) -> pd.DataFrame:
    """The blocks of a year, with the needed covariates that follow from the month."""
    year, times = blocks_of_year(maxima), time_table(maxima)
    for name in needed:
        if name not in year and follows_month(times, name):
            year[name] = year["month"].map(times.groupby("month")[name].first())
    return year


def _times_of_year(
    maxima: xr.DataArray, year: pd.DataFrame, lacking: Sequence[str], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Every block or month of the year, unless what is given picks out the blocks already."""
    if "day_of_year" in given or ("month" not in lacking and {"month", "season"} & set(given)):
        return {}
    if "day_of_year" in lacking and Block.of(maxima).days:
        return {"day_of_year": year["day_of_year"].to_numpy()}
    return {"month": np.unique(maxima["month"] if "month" in lacking else year["month"])}


def _blocks_at(year: pd.DataFrame, setting: Mapping[str, Any]) -> pd.DataFrame:
    """The blocks of a year that a setting's time of year picks out, with its other covariates."""
    for name in {"month", "season"} & set(setting) & set(year):
        year = year[year[name] == setting[name]]
        if year.empty:
            raise DataError(
                f"A year of these maxima has no block with {name}={setting[name]}. Ask for one "
                f"that it has, or leave {name} out."
            )
    if "day_of_year" in setting and "day_of_year" in year:
        year = year.loc[[(year["day_of_year"] - setting["day_of_year"]).abs().idxmin()]]
    return year.assign(**setting)
