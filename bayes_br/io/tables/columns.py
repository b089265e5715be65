"""What wide and long tables share: the request, and reading and labelling columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.names import split_units
from bayes_br.data.times import time_labels
from bayes_br.errors import DataError, Message, Remedy, listing
from bayes_br.io.stations.site_tables import Coordinates
from bayes_br.io.tables.cells import Sheet, TableOptions
from bayes_br.io.tables.dates import Dates
from bayes_br.io.tables.headers import Table
from bayes_br.io.tables.numerals import parse_numbers


@dataclass(frozen=True)
class Request:
    """What to read from a table."""

    options: TableOptions
    variable: str | None = None
    is_maxima: bool = False
    block: str | None = None
    start_month: int | None = None


def counts_rows(column: np.ndarray) -> bool:
    """Whether a column only numbers the rows, from 0 or 1."""
    if len(column) < 3 or not all(cell.isdecimal() for cell in column):
        return False
    numbers = np.sort(column.astype(float))
    return bool(numbers[0] < 2 and (np.diff(numbers) == 1).all())


def columns_named(table: Table, columns: list[int], name: str) -> list[int]:
    """Those of the columns with this heading, in any case, with or without its units."""
    headings = {column: table.headings[column].lower() for column in columns}
    return [c for c, text in headings.items() if name.lower() in (text, split_units(text)[0])]


def values_in(table: Table, columns: list[int], request: Request) -> tuple[np.ndarray, str | None]:
    """The numbers in the columns, and any unit that was typed after them."""
    body = table.body
    return parse_numbers(
        body.cells[:, columns],
        body.where,
        decimal=request.options.decimal,
        separator=body.separator,
    )


def check_repeats(keys: np.ndarray, body: Sheet, dates: Dates, sites: np.ndarray | None) -> None:
    """Refuse two rows with one key, which stands for the date, and in a long table the site."""
    repeated = np.flatnonzero(pd.Index(keys).duplicated())
    if not repeated.size:
        return
    cases = []
    for row, date in zip(repeated[:3], time_labels(dates.values[repeated[:3]]), strict=True):
        place = "" if sites is None else f" at {sites[row]}"
        first = body.lines[np.argmax(keys == keys[row])]
        cases.append(f"{date}{place} ({body.row_word}s {first} and {body.lines[row]})")
    more = f" and {repeated.size - 3} more" if repeated.size > 3 else ""
    hint = ""
    if sites is None:
        hint = " If the rows are different sites, name their column 'site'."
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
