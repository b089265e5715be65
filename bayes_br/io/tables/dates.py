"""Dates as people spell them, read a column at a time so that one spelling explains another."""

import datetime
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_br.data.names import simplified
from bayes_br.data.times import SEASONS
from bayes_br.errors import DataError, Remedy, warn

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:[t_]|,? +)(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[ap]m|z)|(?<=t\d\d))"
    r" ?([ap])?(?:\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_COMPACT = re.compile(r"(1[5-9]\d\d|2[0-4]\d\d)(0[1-9]|1[0-2])(?:([0-3]\d)(\d\d)?(\d\d)?(\d\d)?)?")
_ISO = re.compile(r"([0-9]{4})-(0[1-9]|1[0-2])(?:-(0[1-9]|[12][0-9]|3[01]))?")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_FILLERS = ("st", "nd", "rd", "th", "of", "de", "er", "m", "年", "月", "日")
_DAY = 86_400
_SERIAL_ORIGIN = datetime.datetime(1899, 12, 30)


class Spelled(NamedTuple):
    """One date as written. Where `swappable`, `month` is the first number and `day` the second."""

    year: int
    month: int = 0
    day: int = 0
    seconds: int = 0
    offset: int = 0
    swappable: bool = False
    short_year: bool = False
    season: bool = False


class Dates(NamedTuple):
    """Times, and whether they name a "year", "season", "month" or "day"."""

    values: np.ndarray
    precision: str


def month_of(text: str) -> int | None:
    """The number of a month that is named in full or short, in a western European language."""
    return _MONTHS.get(simplified(text))


def as_digits(text: str) -> str:
    """A date such as 19971231, without what it gains when a program takes it for a number."""
    if re.fullmatch(r"[12]\.(\d{4,5}[eE]\+?0?5|\d{6,7}[eE]\+?0?7)", text):
        return f"{float(text):.0f}"
    if re.fullmatch(r"\d\d([,. '])\d{3}\1\d{3}", text):
        return re.sub(r"\D", "", text)
    return re.sub(r"^x(?=\d{4})|(?<=^\d{4})[.,]0+$|(?<=^\d{6})\.0$|(?<=^\d{8})\.0$", "", text)


def spelled(text: str) -> Spelled | None:
    """The fields of one date, or None if the text is not one."""
    if iso := _ISO.fullmatch(text):
        return Spelled(int(iso[1]), int(iso[2]), int(iso[3] or 0))
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).lower().strip())
    text = as_digits(text)
    seconds = offset = 0
    if clock := _CLOCK.search(text):
        hour, minute, second, _, _, shift_h, shift_m = (
            int(part) if part and part.isdigit() else 0 for part in clock.groups()
        )
        if hour > 24 or minute > 59 or second > 60:
            return None
        hour = hour % 12 + 12 * (clock[4] == "p") if clock[4] else hour
        seconds = 3600 * hour + 60 * minute + second
        offset = (3600 * shift_h + 60 * shift_m) * (-1 if clock[5] == "-" else 1)
        text = text[: clock.start()]
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = map(int, compact.groups("0"))
        if hour > 24 or minute > 59 or compact[3] == "00":
            return None
        return Spelled(year, month, day, seconds + 3600 * hour + 60 * minute + second, offset)
    date = None if len(text) > 40 or re.search(r"^[-+]|[^\w\s./,'\u2013-]", text) else _date(text)
    return date and date._replace(seconds=seconds, offset=offset)


def split_year(text: str) -> Spelled | None:
    """A year such as 1997/98, by the year in which it ends, as for a winter."""
    match = re.fullmatch(r"([0-9]{4}) ?[-/\u2013] ?([0-9]{2}|[0-9]{4})", text)
    if match and str(int(match[1]) + 1).endswith(match[2]):
        return Spelled(int(match[1]) + 1)
    return None


def _date(text: str) -> Spelled | None:
    tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not digits or len(words) > 1 or len(tokens) > 3:
        return None
    long = [token for token in digits if len(token) == 4]
    year = long[0] if long else digits[-1]
    year_first = bool(long) and digits[0] == year
    digits.pop(digits.index(year) if long else -1)
    if len(year) not in (2, 4) or any(len(token) > 2 or not int(token) for token in digits):
        return None
    rest, date = [int(token) for token in digits], Spelled(int(year), short_year=not long)
    if words and words[0].upper() in SEASONS and not rest:
        return date._replace(month=3 * SEASONS.index(words[0].upper()) + 1, season=True)
    if words:
        month = month_of(words[0])
        return date._replace(month=month, day=rest[0] if rest else 0) if month else None
    if len(rest) == 2:
        if min(rest) > 12 or max(rest) > 31 or (long and tokens[1] == year):
            return None
        return date._replace(month=rest[0], day=rest[1], swappable=not year_first)
    if not long or (rest and rest[0] > 12) or (not rest and text != year):
        return None
    return date._replace(month=rest[0] if rest else 0)


def parse_dates(
    cells: np.ndarray,
    where: Callable[[int], str],
    dayfirst: bool | None = None,
    monthly: bool = False,
    as_stamped: bool = False,
) -> Dates:
    """Read a column of dates. With `monthly`, no month can hold two of them.

    Hours that run up to 24 end their intervals, and are dated by the middle unless `as_stamped`.
    """
    codes, unique = pd.factorize(cells)
    texts = list(unique)

    def place(index: int) -> str:
        return f"{where(int(np.argmax(codes == index)))} has {texts[index][:40]!r}"

    dates = []
    for index, date in enumerate(_numeric_dates(texts, place) or map(spelled, texts)):
        if date is None:
            found = f"{place(index)} where a date is expected. Write it as 1997-12-31, 1997-12 or"
            other = [" If the dates are in another column, name it with ", Remedy("columns"), "."]
            raise DataError(f"{found} 1997.", *other * (index == 0))
        dates.append(date)
    dates = _with_centuries(_in_order(dates, place, dayfirst, monthly), place)
    kinds = [
        "season" if date.season else "day" if date.day else "month" if date.month else "year"
        for date in dates
    ]
    if len(set(kinds)) > 1 and set(kinds) != {"day", "month"}:
        odd = next(index for index, kind in enumerate(kinds) if kind != kinds[0])
        raise DataError(f"{place(odd)} among dates such as {texts[0]!r}. Write them all alike.")
    if kinds[0] == "year":
        return Dates(np.array([date.year for date in dates])[codes], "year")
    return Dates(
        _on_calendar(dates, place, as_stamped)[codes], "day" if "day" in kinds else kinds[0]
    )


def _numeric_dates(texts: list[str], place: Callable[[int], str]) -> list[Spelled | None] | None:
    """What only a whole column shows: split, counted or decimal years, or a spreadsheet's days."""
    if len(texts) > 1 and all(map(split_year, texts)):
        warn(f"{place(0)}, taken as the year in which it ends.")
        return list(map(split_year, texts))
    if not all(re.fullmatch(r"\d{1,5}([.,]\d+)?", text) for text in texts):
        return None
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    if numbers.max() > 9999 and numbers.min() > 60 and numbers.max() < 80_000:
        moments = [_SERIAL_ORIGIN + datetime.timedelta(minutes=round(n * 1440)) for n in numbers]
        warn(f"{place(0)}, taken as a spreadsheet's number for {moments[0]:%Y-%m-%d}.")
        return [Spelled(m.year, m.month, m.day, 3600 * m.hour + 60 * m.minute) for m in moments]
    years, fractions = numbers.astype(int), numbers % 1
    if not fractions.any():
        return [Spelled(int(year)) for year in years]
    if years.min() < 1000:
        return None
    hundredths = (fractions * 100).round(6)
    if np.isin(hundredths, np.arange(1, 13)).all():  # 1950.1 is then October, cut short.
        return [Spelled(int(y), int(m)) for y, m in zip(years, hundredths, strict=True)]
    twelfths = fractions * 12
    for shift in (0.0, 0.5):  # The start or the middle of each month.
        months = np.round(twelfths - shift)
        if np.abs(twelfths - shift - months).max() < 0.13 and months.max() < 12:
            return [Spelled(int(y), int(m) + 1) for y, m in zip(years, months, strict=True)]
    return None


def _in_order(
    dates: list[Spelled], place: Callable[[int], str], dayfirst: bool | None, monthly: bool
) -> list[Spelled]:
    """Settle which of two leading numbers is the day."""
    open_ = {i: d for i, d in enumerate(dates) if d.swappable and d.month != d.day}
    if open_ and dayfirst is None:
        days_lead = [index for index, date in open_.items() if date.month > 12]
        months_lead = [index for index, date in open_.items() if date.day > 12]
        if days_lead and months_lead:
            raise DataError(
                f"{place(days_lead[0])}, with the day first, but {place(months_lead[0])}, with the "
                "month first. Write all dates alike, best as 1997-12-31."
            )
        dayfirst = bool(days_lead)
        if not days_lead and not months_lead:
            written = {date[:3] for date in dates}
            fits = [len({(d[0], d[field]) for d in written}) == len(written) for field in (1, 2)]
            if not monthly or fits[0] == fits[1]:
                found = f"{place(min(open_))}, and no date shows whether the day or the month comes"
                day, month = Remedy("dayfirst", True), Remedy("dayfirst", False)
                raise DataError(f"{found} first. Give ", day, " or ", month, ".")
            dayfirst = fits[1]
            found = f"{place(min(open_))}, where day and month could be swapped. Took the "
            found += f"{'day' if dayfirst else 'month'} first, which alone gives one value a month."
            warn(f"{found} Give ", Remedy("dayfirst", dayfirst), " to confirm.")
    return [d._replace(month=d.day, day=d.month) if d.swappable and dayfirst else d for d in dates]


def _with_centuries(dates: list[Spelled], place: Callable[[int], str]) -> list[Spelled]:
    """Two-digit years, as the shortest record that does not end in the future."""
    short = [index for index, date in enumerate(dates) if date.short_year]
    if not short:
        return dates
    years = np.unique([date.year % 100 for date in dates])
    gaps = np.diff(years, append=years[0] + 100)
    now = datetime.date.today().year
    last = now - (now - int(years[np.argmax(gaps)])) % 100
    if gaps.max() == 1 or any(not last - 100 < d.year <= last for d in dates if not d.short_year):
        raise DataError(f"{place(short[0])}, whose century is unclear. Write years in full.")
    dates = [d._replace(year=last - (last - d.year) % 100) for d in dates]
    warn(
        f"{place(short[0])}, with a two-digit year. Took the record to run from "
        f"{min(date.year for date in dates)} to {last}; if it does not, write years in full."
    )
    return dates


def _on_calendar(dates: list[Spelled], place: Callable[[int], str], as_stamped: bool) -> np.ndarray:
    year, month, day, seconds, offset = np.array([date[:5] for date in dates]).T
    day = np.maximum(day, 1)
    if seconds.max() == _DAY and seconds.min() > 0 and not as_stamped:
        seconds = seconds - np.diff(np.unique([0, *seconds])).min() // 2
    if np.ptp(offset) and len({date[:4] for date in dates}) < len(dates):
        seconds = seconds - (offset - offset.min())  # Summer time would repeat an hour.
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = first.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    unreal = (days.astype("datetime64[M]") != first) | (month > 12)
    if not unreal.any():
        return days.astype("datetime64[s]") + seconds.astype("timedelta64[s]")
    thirtieths = (month == 2) & (day == 30)
    if day.max() == 30 and month.max() <= 12 and thirtieths.any() and (month > 2).any():
        import cftime

        return np.array(
            [
                cftime.Datetime360Day(y, m, d) + datetime.timedelta(seconds=int(s))
                for y, m, d, s in zip(year, month, day, seconds, strict=True)
            ]
        )
    found = f"{place(int(np.argmax(unreal)))}, which is not a day of the calendar."
    raise DataError(f"{found} Correct it, and check ", Remedy("dayfirst"), " if you gave it.")
