"""What wide and long tables share: the request, and reading and labelling columns."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.names import is_remark, split_units
from bayes_br.data.times import day_of_month, is_dates, month_numbers, time_labels
from bayes_br.errors import DataError, Message, Remedy, listing, warn
from bayes_br.io.stations.site_tables import Coordinates
from bayes_br.io.tables.cells import TableOptions
from bayes_br.io.tables.dates import Dates
from bayes_br.io.tables.numerals import is_gap, is_number, parse_numbers
from bayes_br.io.tables.table import Table


@dataclass(frozen=True)
class Request:
    """What to read from a table."""

    options: TableOptions
    variable: str | None = None
    is_maxima: bool = False
    block: str | None = None
    start_month: int | None = None
    stamp: str | None = None


def counts_rows(column: np.ndarray) -> bool:
    """Whether a column only numbers the rows, from 0 or 1."""
    if len(column) < 3 or not all(cell.isdecimal() for cell in column):
        return False
    numbers = np.sort(column.astype(float))
    return bool(numbers[0] < 2 and (np.diff(numbers) == 1).all())


def is_identifier(heading: str, cells: np.ndarray) -> bool:
    """Whether a column repeats a long whole number from row to row, as no measurement does."""
    if len(cells) < 3 or not re.fullmatch(r"(?!9+$)\d{3,}", cells[0]):
        return False
    changes = (cells[1:] != cells[:-1]).mean()
    if re.search(r"(id|[\W_](no|nr|number))\.?$", heading, re.IGNORECASE):
        return bool(changes <= 0.2)
    return not changes and len(cells) > 4 and len(cells[0]) > 3


def warn_of_unused(table: Table, dates: Dates, unused: list[int], is_chosen: bool) -> None:
    """Name the columns that hold anything and were not read.

    Where the user chose the values, only flags are named, since they may mark some as wrong.
    """
    cells, headings = table.body.cells, table.headings
    unused = unused + [c for c in table.repeats_of_date() if not _repeats(cells[:, c], dates)]
    if is_chosen:
        unused = (
            []
            if "value" in table.named
            else [c for c in unused if is_remark(headings[c], headings)]
        )
    unused = [c for c in sorted(unused) if not all(map(is_gap, pd.unique(cells[:, c])))]
    if unused:
        names = (repr(headings[c]) if headings[c] else f"number {c + 1}" for c in unused)
        warn(
            f"Left out the columns {listing(names, 12)} of {table.body.source}: they seem to be "
            "neither dates, sites nor values, and no flag among them was applied. To say what each "
            "column is, give ",
            Remedy("columns"),
            ".",
        )


def _repeats(cells: np.ndarray, dates: Dates) -> bool:
    """Whether a column that is named like a part of the date says no more than the date does."""
    if not any(map(is_number, cells[:50])):
        return True
    numbers = pd.to_numeric(cells, errors="coerce")
    if not is_dates(dates.values):
        return bool((np.abs(numbers - dates.values) <= 1).all())
    months = month_numbers(dates.values)
    parts = (months % 12 + 1, day_of_month(dates.values))
    return bool(
        (np.abs(numbers - months // 12) <= 1).all() or any((numbers == p).all() for p in parts)
    )


def columns_named(table: Table, columns: list[int], name: str) -> list[int]:
    """Those of the columns with this heading, in any case, with or without its units."""
    headings = {column: table.headings[column].lower() for column in columns}
    return [c for c, text in headings.items() if name.lower() in (text, split_units(text)[0])]


def no_values(table: Table) -> DataError:
    """The refusal of a table in which no column seems to hold the values."""
    heading = table.headings[max(table.other_columns(), default=-1)]
    return DataError(
        f"{table.body.source} has dates but no column of numbers beside them. If it has one, name "
        "it, as in ",
        Remedy("columns", {"value": heading}),
        ".",
    )


def values_in(table: Table, columns: list[int], request: Request) -> tuple[np.ndarray, str | None]:
    """The numbers in the columns, and any unit that was typed after them."""
    body = table.body
    return parse_numbers(
        body.cells[:, columns],
        body.where,
        decimal=request.options.decimal,
        separator=body.separator,
    )


def check_repeats(keys: np.ndarray, table: Table, dates: Dates, sites: np.ndarray | None) -> None:
    """Refuse two rows with one key, which stands for the date, and in a long table the site."""
    body = table.body
    repeated = np.flatnonzero(pd.Index(keys).duplicated())
    if not repeated.size:
        return
    cases = []
    for row, date in zip(repeated[:3], time_labels(dates.values[repeated[:3]]), strict=True):
        place = "" if sites is None else f" at {sites[row]}"
        first = body.lines[np.argmax(keys == keys[row])]
        cases.append(f"{date}{place} ({body.row_word}s {first} and {body.lines[row]})")
    more = f" and {repeated.size - 3} more" if repeated.size > 3 else ""
    hint = Message(
        " If another column tells these rows apart, give its role with ", Remedy("columns"), "."
    )
    if sites is None and (others := table.other_columns()):
        apart = (
            c
            for c in others
            if not pd.MultiIndex.from_arrays([keys, body.cells[:, c]]).has_duplicates
        )
        heading = table.headings[next(apart, others[0])]
        hint = Message(
            " If the rows are different sites, name their column, as in ",
            Remedy("columns", {"site": heading}),
            ".",
        )
    elif dates.precision == "year":
        hint = Message(" If the years start in another month, give ", Remedy("start_month"), ".")
    raise DataError(
        f"A date is repeated in {body.source}: {listing(cases)}{more}. Keep one row for each date.",
        hint,
    )


def labelled(
    values: np.ndarray,
    times: np.ndarray,
    labels: list[str],
    coords: Coordinates,
    name: str | None,
    unit: str | None,
) -> xr.DataArray:
    """The values as an array of (time, site)."""
    return xr.DataArray(
        values,
        dims=("time", "site"),
        coords={**coords, "time": times, "site": np.array(labels, dtype=str)},
        name=name,
        attrs={"units": unit} if unit else {},
    )
