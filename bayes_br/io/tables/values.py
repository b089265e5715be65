"""Tables of values, wide or long and either way round, as arrays of (time, site)."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_codes
from bayes_br.data.times import (
    block_starts,
    first_days,
    infer_block,
    month_numbers,
    with_block,
)
from bayes_br.errors import DataError, listing
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.columns import (
    Request,
)
from bayes_br.io.tables.date_columns import date_texts
from bayes_br.io.tables.dates import Dates, parse_dates
from bayes_br.io.tables.headers import find_table, with_row_names
from bayes_br.io.tables.long import read_long, site_columns
from bayes_br.io.tables.rows import dated_rows, filled_down, months_as_rows
from bayes_br.io.tables.wide import read_wide


def read_table(sheets: list[Sheet], request: Request) -> xr.DataArray:
    """The values of the one sheet that holds a table by date."""
    tables, faults = [], []
    for sheet in sheets:
        try:
            tables.append(find_table(with_row_names(sheet)))
        except DataError as fault:
            faults.append(fault)
    if not tables:
        raise faults[0]
    if len(tables) > 1:
        raise DataError(
            f"There is a table in each of {listing(table.body.source for table in tables)}. "
            "Choose one with sheet=."
        )
    table, described = dated_rows(
        months_as_rows(tables[0], request.block if request.is_maxima else "month", request.variable)
    )
    table = filled_down(table)
    dates = parse_dates(
        date_texts(table),
        table.body.where,
        dayfirst=request.options.dayfirst,
        monthly=request.is_maxima,
    )
    keys = site_columns(table, dates)
    if keys and request.is_maxima and dates.precision == "day":
        dates = _by_block(dates, table.body.cells[:, keys].sum(axis=1), request.block)
    if keys:
        array = read_long(table, dates, keys, request)
    else:
        array = read_wide(table, dates, described, request)
    array = array.copy(data=without_codes(array.values, table.body.source, request.options.missing))
    if request.is_maxima and dates.precision != "day":
        spaced = infer_block(np.unique(dates.values)) == "season"
        block = "season" if spaced else dates.precision
        array = with_block(array, block)
    return array


def _by_block(dates: Dates, sites: np.ndarray, block: str | None) -> Dates:
    """Where each site dates its maximum by the day on which it fell, the blocks of those days."""
    months = month_numbers(dates.values)
    if len(set(months)) == len(set(dates.values)) and block is None:
        per_date = len(months) / len(set(months))
        if per_date > len(set(sites)) / 2:
            return dates
    if block is None:
        gaps = pd.Series(months).sort_values().groupby(pd.Series(sites)).diff().dropna()
        block = "month" if len(gaps) and gaps.median() < 5 else "year"
    starts = block_starts(months, block)
    if len(set(zip(sites, starts, strict=True))) < len(starts) / 2:
        return dates  # A series, which is refused later with its remedy.
    if block == "year":
        return Dates(starts // 12, block)
    return Dates(first_days(starts + (block == "season")), block)
