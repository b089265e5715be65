"""The covariates of a question, and the blocks of time that they stand for."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.layout import blocks_of_year, time_table
from bayes_br.data.limits import MAX_PERIODS, check_size
from bayes_br.data.seasons import blocks_in_season, season_of
from bayes_br.data.selections import coordinates_along, month_names
from bayes_br.data.times import Block
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.inference.new_data.outlook import (
    Outlook,
    months_forecast,
    runs_through_months,
    scenarios_of,
)
from bayes_br.kernels.compile import Array, Indices

# As a share of a covariate's span.
_BEYOND_SPAN = 0.05
_TIMES_OF_YEAR = {"month", "season", "day_of_year"}


@dataclass(frozen=True, eq=False)
class Periods:
    """One period for each combination of the covariates' values: a block, a season or a year.

    `blocks` has a row of covariates for each block, and `members` lists the rows of each period.
    With `relative_to`, the periods to compare with follow those that were asked for.

    With an `Outlook`, `members` lists the rows of each *scenario* instead. Those of one period
    stand together, and `weights` has an array of their probabilities for each period.
    """

    coords: Mapping[str, xr.Variable]
    blocks: pd.DataFrame
    members: Sequence[Indices]
    relative_to: Mapping[str, Any] | None = None
    over: Any = "block"
    weights: Sequence[Array] | None = None
    outlooks: Mapping[str, Outlook] = field(default_factory=dict)
    extremal_index: float | None = None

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
        over: Any = "block",
        relative_to: Any = None,
        *,
        whole_years: bool = False,
    ) -> Self:
        """A list of values becomes a dimension of the answer. A number or an outlook does not.

        What follows from the time of year may be left out: a year then has all its blocks, and
        single blocks are given for each month. Covariates that are not `needed` are accepted, so
        that one question suits many models. With `whole_years`, single blocks all have the same
        scenarios, which are paths through those blocks.
        """
        season, needed, given = season_of(over), list(dict.fromkeys(needed)), dict(given)
        over = list(season) if season else over
        compared = relative_to if isinstance(relative_to, Mapping) else {}
        if season and (twice := _TIMES_OF_YEAR & {*given, *compared}):
            raise DataError(
                Remedy("over", over), f" names the months already. Leave out {listing(twice)}."
            )
        coords = _coordinates(maxima, given, needed)
        if relative_to is not None:
            _check_reference(maxima, relative_to, needed)
        outlooks = _outlooks_in(given, needed)
        is_uncertain = bool(outlooks or _outlooks_in(compared, needed))
        if is_uncertain and whole_years and "month" in maxima.coords:
            needed.append("day_of_year" if Block.of(maxima).days else "month")
        lacking = [name for name in needed if name not in given]
        is_plain = over == "block" and not lacking and not is_uncertain
        year = pd.DataFrame(index=[0]) if is_plain else _year(maxima, needed)
        if absent := [name for name in lacking if name not in year]:
            raise DataError(
                f"The answer depends on {listing(absent)}. Give a value or a list for each, "
                f"as in {absent[0]}={maxima[absent[0]].values[0].item()!r}, or "
                f"{absent[0]}=br.Outlook() for an ordinary year."
            )
        if season:
            year = blocks_in_season(maxima, year, season)
        elif over == "block":
            forecast = None if "month" in given else months_forecast(outlooks)
            if forecast and "month" in year and year["month"].isin(forecast).any():
                year = year[year["month"].isin(forecast)]
            if lacking:
                coords |= _coordinates(maxima, _times_of_year(maxima, year, lacking, given), needed)
        count = np.prod([values.size for values in coords.values()], dtype=float)
        check_size("combinations of the covariates", count, MAX_PERIODS)
        settings = [setting | outlooks for setting in _settings(coords)]
        if relative_to is not None:
            changes = _plain(relative_to) | _outlooks_in(relative_to, needed)
            settings += [setting | changes for setting in settings]
        about: Any = {"relative_to": relative_to, "over": over, "outlooks": outlooks}
        if over == "block" and not is_uncertain:
            if not set(needed) <= set(coords):
                settings = [_blocks_at(year, setting).iloc[0].to_dict() for setting in settings]
            table = pd.DataFrame(settings, index=range(len(settings)))
            return replace(cls.of_table(table, coords), **about)

        picked, paths = [_blocks_at(year, _plain(setting)) for setting in settings], None
        if whole_years and is_uncertain:
            paths = year.loc[np.unique(np.concatenate([blocks.index for blocks in picked]))]
            season = season_of(paths["month"].unique()) if "month" in paths else ()
        tables, weights, lengths = [], [], []
        for setting, blocks in zip(settings, picked, strict=True):
            frame = blocks if paths is None else paths
            own = scenarios_of(_outlooks_in(setting, needed), maxima, frame, season)
            columns = frame.index.get_indexer(blocks.index)
            values = {name: part[:, columns].ravel() for name, part in own.values.items()}
            tables.append(blocks.loc[np.tile(blocks.index, len(own.weights))].assign(**values))
            check_size("blocks of the outlooks", len(tables[-1]) * len(settings), 20 * MAX_PERIODS)
            # One block, at an unnamed time of year, is any of them.
            each = len(blocks) if over == "block" else 1
            weights.append(np.repeat(own.weights / each, each))
            lengths += [len(blocks) // each] * len(weights[-1])
        needed = list(dict.fromkeys(needed))
        table = pd.concat(tables, ignore_index=True)[needed]
        about["weights"] = weights if is_uncertain else None
        if over == "block":
            return replace(cls.of_table(table, coords), **about)
        # Blocks with the same covariates share a row, and so their work.
        same = table.groupby(needed, sort=False).ngroup() if needed else np.zeros(len(table), int)
        members = np.split(np.asarray(same), np.cumsum(lengths)[:-1])
        distinct = table.iloc[np.unique(same, return_index=True)[1]].reset_index(drop=True)
        return cls(coords, distinct, members, **about)

    def __len__(self) -> int:
        return len(self.members if self.weights is None else self.weights)

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions of an answer."""
        return {name: values.size for name, values in self.coords.items() if values.ndim}

    @property
    def reference(self) -> str:
        """What a ratio is relative to, in words."""
        return _in_words(self.relative_to or {})

    @property
    def attrs(self) -> dict[str, Any]:
        """What an answer says of its periods, beyond its coordinates."""
        found: dict[str, Any] = {
            "season": month_names(season_of(self.over)),
            "outlook": _in_words(self.outlooks),
        }
        found["extremal_index"] = self.extremal_index and round(self.extremal_index, 3)
        return {name: text for name, text in found.items() if text}

    def declustered(self, extremal_index: float) -> Self:
        """For the chance of at least one event, when events last for several blocks.

        That is the chance in fewer blocks which are independent: `extremal_index` times as many.
        """
        if self.over == "block":
            return self
        members = []
        for own in self.members:
            count = max(round(extremal_index * len(own)), 1)
            members.append(own[((np.arange(count) + 0.5) * len(own) / count).astype(int)])
        return replace(self, members=members, extremal_index=extremal_index)

    def average(self, values: Array, axis: int) -> Array:
        """From a value for each scenario along an axis, to their mean in each period."""
        if self.weights is None:
            return values
        weighted = np.moveaxis(values, axis, -1) * np.concatenate(self.weights)
        return np.moveaxis(np.add.reduceat(weighted, self._starts[:-1], axis=-1), -1, axis)

    def rows_of(self, number: int) -> Indices:
        """The blocks that one period has, in any of its scenarios."""
        return np.unique(np.concatenate(self._members_of(number)))

    def take(self, chosen: Sequence[int]) -> Self:
        """Some of the periods, without labels."""
        members = [own for number in chosen for own in self._members_of(number)]
        rows = np.unique(np.concatenate(members))
        blocks = self.blocks.iloc[rows].reset_index(drop=True)
        weights = None if self.weights is None else [self.weights[k] for k in chosen]
        members = [np.searchsorted(rows, own) for own in members]
        return type(self)({}, blocks, members, None, self.over, weights)

    def blocks_of_year(self, maxima: xr.DataArray) -> list[pd.DataFrame]:
        """The rows of a year's blocks that each period asked for stands for."""
        year = blocks_of_year(maxima)
        if season := season_of(self.over):
            year = blocks_in_season(maxima, year, season)
        # A spline in the month takes any number, which stands for the nearest month on record.
        settings = _settings(self.coords)
        for setting in settings if "month" in self.coords and "month" in year else ():
            setting["month"] = year["month"].iloc[abs(year["month"] - setting["month"]).argmin()]
        return [year.loc[_blocks_at(year, setting).index] for setting in settings]

    def require_known(self, what: str) -> None:
        """Refuse an outlook, for a question about a time whose covariates are known."""
        if self.outlooks:
            raise DataError(f"{what} needs one value of {listing(self.outlooks)}, not an outlook.")

    def _members_of(self, number: int) -> Sequence[Indices]:
        return self.members[self._starts[number] : self._starts[number + 1]]

    @cached_property
    def _starts(self) -> Indices:
        if self.weights is None:
            return np.arange(len(self.members) + 1)
        return np.cumsum([0, *map(len, self.weights)])


def period_and_covariates(
    over: Any, default: str, maxima: xr.DataArray, given: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """For the questions in which `over=` may also be the value of a covariate of that name."""
    if over is not None and "over" in maxima.coords and "over" not in given:
        return default, {**given, "over": over}
    if isinstance(over, str) and (over, default) == ("block", "year"):
        raise DataError(
            "A return level is for a year or a season. For one month of each year, give month=."
        )
    return default if over is None else over, dict(given)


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
        hint += " For the fields of a season, give month=[12, 1, 2]." * ("over" in unknown)
        raise DataError(
            f"{listing(unknown)} is not a covariate of this model. "
            f"Its covariates are: {listing(known, 12)}.{hint}"
        )
    coords = {}
    for name, value in given.items():
        if isinstance(value, Outlook):
            if name in _TIMES_OF_YEAR:
                raise DataError(
                    f"{name} takes no outlook. For several months as one period, use ",
                    Remedy("over", "DJF"),
                    ".",
                )
            if value.values is None:
                continue
            checked = _coordinate(maxima[name], value.values.values.ravel().tolist())
        else:
            checked = coords[name] = _coordinate(maxima[name], value)
            if name != "month" and runs_through_months(value):
                warn(
                    f"{name} runs along month, but each of its values is taken as a separate case "
                    "that lasts all year. For one path through the months, wrap it in br.Outlook."
                )
        if name in needed:
            warn_outside(name, maxima[name].values, checked.values)
    return coords


def _settings(coords: Mapping[str, xr.Variable]) -> list[dict[str, Any]]:
    rows = itertools.product(*(np.atleast_1d(c.values) for c in coords.values()))
    return [dict(zip(coords, row, strict=True)) for row in rows]


def _outlooks_in(given: Mapping[str, Any], needed: Sequence[str]) -> dict[str, Outlook]:
    return {n: value for n, value in given.items() if isinstance(value, Outlook) and n in needed}


def _plain(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if not isinstance(value, Outlook)}


def _in_words(given: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in given.items())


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
    return {"month": np.unique(year["month"])}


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
