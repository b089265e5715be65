"""Time axes in any CF calendar, and the blocks that they fall in."""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.names import role_of
from bayes_br.errors import DataError, Remedy, listing

MONTHS_IN = {"month": 1, "season": 3, "year": 12}
SEASONS = ("DJF", "MAM", "JJA", "SON")
# Blocks in days leave 29 February out of their count, so that they fall alike in every year.
_DAYS_IN_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def is_dates(values: np.ndarray) -> bool:
    """Whether the values are NumPy or cftime dates."""
    if values.dtype.kind == "O" and values.size:
        return hasattr(values.flat[0], "calendar")
    return values.dtype.kind == "M"


def time_dimension(array: xr.DataArray) -> str | None:
    """The dimension that holds time, whatever it is called."""
    if "time" in array.dims:
        return "time"
    dated = [dim for dim in array.dims if dim in array.coords and is_dates(array[dim].values)]
    named = [dim for dim in array.dims if role_of(dim) in ("time", "year")]
    found = sorted(dated, key=lambda dim: -array.sizes[dim]) or named
    return str(found[0]) if found else None


def time_values(index: Any, what: str) -> np.ndarray:
    """Dates without a time zone, or whole years as integers."""
    if isinstance(index, pd.PeriodIndex):
        index = index.year if index.freqstr.startswith("Y") else index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        # The hour that summer time repeats keeps its place on the clock, a second later.
        local = index.tz_localize(None)
        index = local + pd.to_timedelta(1 * (local.duplicated() & ~index.duplicated()), unit="s")
    values = np.asarray(index)
    if pd.isna(values).any():
        raise DataError(f"Some times of {what} are missing. Drop those rows or give their dates.")
    if is_dates(values):
        return values
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        try:
            dates = pd.to_datetime(values.astype(str), format="ISO8601")
            return dates.tz_localize(None).to_numpy()
        except ValueError:
            pass
    else:
        if values.dtype.kind != "m" and np.all(numbers == np.round(numbers)):
            return numbers.astype(np.int64)
    raise DataError(
        f"The times of {what} are {listing(values, 3)}. Expected dates or whole years: convert "
        "them with pandas.to_datetime."
    )


def month_numbers(dates: np.ndarray) -> np.ndarray:
    """12 * year + month - 1, which means the same in every calendar."""
    if dates.dtype.kind == "M":
        return dates.astype("datetime64[M]").astype(np.int64) + 1970 * 12
    return np.array([12 * date.year + date.month - 1 for date in dates], dtype=np.int64)


def first_days(months: np.ndarray) -> np.ndarray:
    """The NumPy date on which each of `month_numbers` starts."""
    return (months - 1970 * 12).astype("datetime64[M]").astype("datetime64[s]")


def day_of_month(dates: np.ndarray) -> np.ndarray:
    """From 1 to 31."""
    if dates.dtype.kind == "M":
        return (dates.astype("datetime64[D]") - dates.astype("datetime64[M]")).astype(np.int64) + 1
    return np.array([date.day for date in dates], dtype=np.int64)


def time_labels(times: np.ndarray) -> list[str]:
    """Times for a message, without a time of day where it is midnight."""
    texts = times.astype("datetime64[s]") if times.dtype.kind == "M" else times
    return [str(text).replace("T", " ").removesuffix(" 00:00:00") for text in texts]


def month_label(month: int) -> str:
    """One of `month_numbers` as people write it: 1997-12."""
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


@dataclass(frozen=True)
class Days:
    """Whole days counted from year 0, in years that all have the same length."""

    before_month: np.ndarray

    @classmethod
    def like(cls, times: np.ndarray) -> Self:
        is_360 = getattr(times[0], "calendar", "") == "360_day"
        return cls(np.cumsum([0, *([30] * 12 if is_360 else _DAYS_IN_MONTH)]))

    @property
    def in_year(self) -> int:
        return int(self.before_month[-1])

    def of_months(self, months: Any) -> Any:
        """The first day of each of `month_numbers`."""
        return months // 12 * self.in_year + self.before_month[months % 12]

    def of_dates(self, dates: np.ndarray) -> np.ndarray:
        months = month_numbers(dates)
        return (
            np.minimum(self.of_months(months) + day_of_month(dates), self.of_months(months + 1)) - 1
        )

    def months(self, days: np.ndarray) -> np.ndarray:
        """The month number of each day."""
        within = np.searchsorted(self.before_month, days % self.in_year, side="right") - 1
        return days // self.in_year * 12 + within

    def dates(self, days: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The midnight that starts each day, in the calendar of `like`."""
        months = self.months(days)
        later = days - self.of_months(months)
        if like.dtype.kind == "M":
            return (first_days(months) + later.astype("timedelta64[D]")).astype(like.dtype)
        midnight = like[0].replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        fields = zip(months.tolist(), later.tolist(), strict=True)
        return np.array(
            [midnight.replace(year=m // 12, month=m % 12 + 1, day=d + 1) for m, d in fields]
        )


@dataclass(frozen=True)
class Block:
    """What each value is the maximum of, and the month in which years start.

    Blocks start afresh each year. Where they do not divide it, the last one takes up the slack.
    """

    name: str
    start_month: int = 1

    @classmethod
    def named(cls, name: object, start_month: object = 1) -> Self:
        """The block that a user names, under its usual name: "2W" is "14D", and "1M" a month."""
        if isinstance(start_month, bool) or not (
            isinstance(start_month, Integral) and 1 <= int(start_month) <= 12
        ):
            raise DataError(
                Remedy("start_month", start_month), " is not a month. Give a number from 1 to 12."
            )
        if isinstance(name, str) and name in MONTHS_IN:
            return cls(name, int(start_month))
        length = (
            re.fullmatch(r"([0-9]{1,4}) ?([DWMY])", name.upper()) if isinstance(name, str) else None
        )
        if length:
            scale, unit = {"D": (1, "D"), "W": (7, "D"), "M": (1, "M"), "Y": (12, "M")}[length[2]]
            if 1 <= (size := scale * int(length[1])) <= (366 if unit == "D" else 12):
                usual = {"1M": "month", "12M": "year", "365D": "year", "366D": "year"}
                return cls(usual.get(f"{size}{unit}", f"{size}{unit}"), int(start_month))
        raise DataError(
            Remedy("block", name),
            " is not known. Use one of 'month', 'season', 'year', or a length of at most a year, "
            "such as '14D' or '6M'.",
        )

    @classmethod
    def of(cls, maxima: xr.DataArray) -> Self:
        """The block that the maxima state."""
        return cls.named(maxima.attrs["block"], maxima.attrs.get("start_month", 1))

    @property
    def days(self) -> int:
        """The length of a block in days, and 0 for one of whole months."""
        return int(self.name[:-1]) if self.name.endswith("D") else 0

    @property
    def months(self) -> int:
        """The length of a block of whole months, and 0 for one in days."""
        return 0 if self.days else MONTHS_IN.get(self.name) or int(self.name[:-1])

    @property
    def usual_days(self) -> float:
        return self.days or self.months * 365.25 / 12

    @property
    def noun(self) -> str:
        if self.name in MONTHS_IN:
            return self.name
        if self.days == 1:
            return "day"
        return f"block of {self.days} days" if self.days else f"block of {self.months} months"

    @property
    def plural(self) -> str:
        return self.noun.replace("block", "blocks") if "block" in self.noun else f"{self.noun}s"

    @property
    def attrs(self) -> dict[str, Any]:
        return {"block": self.name} | (
            {"start_month": self.start_month} if self.start_month > 1 else {}
        )

    def years(self, months: np.ndarray) -> np.ndarray:
        """The year of each month, named by the calendar year that holds most of it."""
        return (months - self.start_month + 1) // 12 + (self.start_month > 6)

    def holding(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first of the `Days` of the block that holds each time, and the first of the next."""
        days = Days.like(times)
        if not is_dates(times):
            first = 12 * (times - (self.start_month > 6)) + self.start_month - 1
            return days.of_months(first), days.of_months(first + 12)
        if self.days:
            origin = days.of_months(self.start_month - 1)
            return _cut(days.of_dates(times), origin, self.days, days.in_year)
        origin = 11 if self.name == "season" else self.start_month - 1
        first, stop = _cut(month_numbers(times), origin, self.months, 12)
        return days.of_months(first), days.of_months(stop)

    def spans(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for the dates of maxima. Those a block of days apart each start their own."""
        first, stop = self.holding(times)
        if not self.days:
            return first, stop
        own = Days.like(times).of_dates(times)
        if (own == first).all() or (np.diff(own) < max(1, self.days - 1)).any():
            return first, stop
        return own, own + np.minimum(self.days, np.diff(own, append=own[-1] + self.days))

    def coordinates(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """The year of each block, and its place in that year, by its middle."""
        days, (first, stop) = Days.like(times), self.spans(times)
        middle = (first + stop - 1) // 2
        months = (
            days.months(middle) if self.days else (days.months(first) + days.months(stop) - 1) // 2
        )
        coords = {"year": self.years(months)}
        if self.name != "year":
            coords["month"] = months % 12 + 1
        if self.name == "season":
            coords["season"] = np.array(SEASONS)[months % 12 // 3]
        if self.days:
            coords["day_of_year"] = middle % days.in_year + 1
        return coords

    def dates(self, times: np.ndarray) -> np.ndarray:
        """One time for all that a block holds: its year, its centre month, or its first day."""
        days, first = Days.like(times), self.spans(times)[0]
        if self.name == "year":
            return self.years(days.months(first))
        is_season = self.name == "season"
        return days.dates(days.of_months(days.months(first) + 1) if is_season else first, times)

    def labels(self, times: np.ndarray) -> list[str]:
        """The blocks of these times as people write them: 1997-12, DJF 1998 or 1998."""
        days, first = Days.like(times), self.spans(times)[0]
        if self.days:
            return time_labels(days.dates(first, times))
        months = days.months(first)
        if self.name == "season":
            return [f"{SEASONS[(m + 1) % 12 // 3]} {(m + 1) // 12}" for m in months]
        return list(
            map(str, self.years(months)) if self.name == "year" else map(month_label, months)
        )

    def stated_on(self, maxima: xr.DataArray) -> xr.DataArray:
        """The maxima with this block in their attributes, and its coordinates along time."""
        coords = self.coordinates(maxima["time"].values)
        stated = maxima.drop_vars(["month", *["day_of_year"] * bool(self.days)], errors="ignore")
        stated = stated.assign_coords({name: ("time", values) for name, values in coords.items()})
        stated.attrs = {k: v for k, v in maxima.attrs.items() if k != "start_month"} | self.attrs
        return stated


def _cut(at: np.ndarray, origin: int, length: int, year: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the piece that holds each point, when each year is cut into such lengths."""
    last = max(1, round(year / length)) - 1
    year_start = at - (at - origin) % year
    place = np.minimum((at - year_start) // length, last)
    first = year_start + place * length
    return first, np.where(place == last, year_start + year, first + length)
