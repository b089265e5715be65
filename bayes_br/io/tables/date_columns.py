"""Dates that a table spreads over several columns, put together as one text."""

import datetime
import re

import numpy as np
import pandas as pd

from bayes_br.errors import DataError, Remedy
from bayes_br.io.request import Request
from bayes_br.io.tables.dates import Dates, as_digits, month_of, parse_dates
from bayes_br.io.tables.table import Table

# A spreadsheet that groups thousands shows the year as 1,997.
_GROUPED_YEAR = re.compile(r"^([12])[,. ']([0-9]{3})$")


def dates_in(table: Table, request: Request, monthly: bool = False) -> Dates:
    """Each row's date. With `monthly`, no month can hold two of them."""
    dayfirst, as_stamped = request.options.dayfirst, request.stamp is not None
    return parse_dates(date_texts(table), table.body.where, dayfirst, monthly, as_stamped)


def date_texts(table: Table) -> np.ndarray:
    """Each row's date as one text, put together from its columns."""
    parts = {role: table.body.cells[:, index] for role, index in table.time_columns.items()}
    if "time" in parts:
        texts = parts["time"]
    else:
        texts = np.array([_GROUPED_YEAR.sub(r"\1\2", year) for year in parts["year"]], dtype=object)
        if (within := parts.get("month", parts.get("season"))) is not None:
            # A year in a merged cell, or written once, holds for the months under it.
            last_filled = np.maximum.accumulate(np.where(texts != "", np.arange(len(texts)), 0))
            texts = np.where(within != "", texts[last_filled], texts)
            days = parts.get("day", np.full(len(texts), "", dtype=object))
            texts = np.array(list(map(_joined, texts, within, days)), dtype=object)
        elif "doy" in parts:
            texts = np.array(list(map(_day_of_year, texts, parts["doy"])), dtype=object)
        elif "day" in parts:
            found = (
                f"{table.body.source} has a year and a day but no month. Name the months' column"
            )
            doy = Remedy("columns", {"doy": table.headings[table.time_columns["day"]]})
            raise DataError(f"{found}, or if the days are those of the year, give ", doy, ".")
    if (clock := parts.get("clock", parts.get("hour"))) is not None:
        clock = _clocks(clock, parts.get("minute"))
        codes, days = pd.factorize(texts)
        texts = np.array(list(map(as_digits, days)), dtype=object)[codes]
        texts = np.array([text.strip() for text in texts + " " + clock], dtype=object)
    return texts


def _clocks(cells: np.ndarray, minutes: np.ndarray | None) -> np.ndarray:
    """Times of day from hours, or from hours and minutes, which may have no colon between."""
    codes, unique = pd.factorize(cells)
    texts = [text if ":" in text else _whole(text.rstrip("UTCGMZh ")) for text in unique]
    if minutes is not None and not any(":" in text for text in texts):
        return np.array(texts, dtype=object)[codes] + np.array(
            [f":{_whole(m).zfill(2)}" for m in minutes], dtype=object
        )
    has_minutes = any(len(text) > 2 and ":" not in text for text in texts)
    for at, text in enumerate(texts):
        if text and ":" not in text:
            texts[at] = f"{text[:-2] or 0}:{text[-2:].zfill(2)}" if has_minutes else f"{text}:00"
    return np.array(texts, dtype=object)[codes]


def _joined(year: str, month: str, day: str) -> str:
    year, month, day = _whole(year), _whole(month), _whole(day)
    if not year.isdecimal() or not month:
        return " ".join(filter(None, (year, month, day)))
    if len(year) == 2 and month.isdecimal() and 1 <= int(month) <= 12:
        month = f"{np.datetime64(f'2000-{int(month):02d}').item():%b}"
    if len(year) == 2 and month_of(month):
        return f"{day} {month} {year}".strip()
    return "-".join(filter(None, (year.zfill(4), month, day)))


def _day_of_year(year: str, day: str) -> str:
    try:
        date = datetime.datetime.strptime(f"{_whole(year)} {_whole(day)}", "%Y %j").date()
        if date.year == int(_whole(year)):
            return date.isoformat()
    except ValueError:
        pass
    return f"{year} day {day}" if day else year


def _whole(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0*$", "", text)
