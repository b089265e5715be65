"""Tables of values, wide or long and either way round, as arrays of (time, site)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_codes
from bayes_br.data.spacing import guess_block, settled_block, warn_of_guess
from bayes_br.data.times import Block, month_numbers
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.columns import Request
from bayes_br.io.tables.date_columns import date_texts
from bayes_br.io.tables.dates import Dates, parse_dates
from bayes_br.io.tables.long import read_long, site_columns
from bayes_br.io.tables.named import table_in
from bayes_br.io.tables.rows import dated_rows, filled_down, months_as_rows
from bayes_br.io.tables.table import Table
from bayes_br.io.tables.wide import read_wide


def read_table(sheets: list[Sheet], request: Request) -> xr.DataArray:
    """The values of the one sheet that holds a table by date."""
    tables, faults = [], []
    for sheet in sheets:
        try:
            tables.append(table_in(sheet, request.options))
        except DataError as fault:
            faults.append(fault)
    if not tables:
        raise faults[0]
    if len(tables) > 1:
        raise DataError(
            f"There is a table in each of {listing(table.body.source for table in tables)}. "
            "Choose one with ",
            Remedy("sheet"),
            ".",
        )
    table, described = dated_rows(
        months_as_rows(tables[0], request.block if request.is_maxima else "month", request.variable)
    )
    table, stated = _without_block(filled_down(table))
    dates = parse_dates(
        date_texts(table),
        table.body.where,
        dayfirst=request.options.dayfirst,
        monthly=request.is_maxima,
        as_stamped=request.stamp is not None,
    )
    keys = site_columns(table, dates)
    block = None
    if request.is_maxima:
        sites = pd.factorize(table.body.cells[:, keys].sum(axis=1))[0] if keys else None
        stated = stated or _spelled_block(dates, sites, request)
        block = settled_block(dates.values, stated, request.block, request.start_month, sites)
        if sites is not None and dates.precision != "year":
            dates = _by_block(dates, sites, block, request.block is not None)
    if keys:
        if lost := [label for label in described if label != "units"]:
            warn(
                f"Left out the rows {listing(map(repr, lost))} of {table.body.source}, which have "
                "no date."
            )
        array = read_long(table, dates, keys, request)
    else:
        array = read_wide(table, dates, described, request)
    array = array.copy(data=without_codes(array.values, table.body.source, request.options.missing))
    return array if block is None else block.stated_on(array.sortby("time"))


def _without_block(table: Table) -> tuple[Table, Block | None]:
    """The block that columns `block` and `start_month` state, as `bayes-br maxima` writes them."""
    found = {
        name: table.headings.index(name)
        for name in ("block", "start_month")
        if name in table.headings
    }
    texts = {name: set(table.body.cells[:, at]) for name, at in found.items()}
    try:
        (name,), (start,) = texts["block"], texts.get("start_month", {"1"})
        block = Block.named(name, int(start))
    except (KeyError, ValueError):
        return table, None
    cells = table.body.cells.copy()
    cells[:, list(found.values())] = ""
    headings = ["" if at in found.values() else text for at, text in enumerate(table.headings)]
    return replace(table, headings=headings, body=replace(table.body, cells=cells)), block


def _spelled_block(dates: Dates, sites: np.ndarray | None, request: Request) -> Block | None:
    """The block that the dates name, unless they are spaced as the months of longer blocks are."""
    if dates.precision != "month":
        return None if dates.precision == "day" else Block(dates.precision)
    months = np.unique(month_numbers(dates.values))
    guess = guess_block(dates.values, sites)
    if guess.block.name.endswith("M") and request.block is None:
        warn_of_guess(Block("month"), guess.block)  # Such as every January and July.
        return Block("month")
    is_plain = np.ptp(months % 12) == 0 or len(months) < 3 or guess == (Block("month"), None)
    return Block("month") if is_plain else None


def _by_block(dates: Dates, sites: np.ndarray, block: Block, is_named: bool) -> Dates:
    """Where each site dates its maximum by the day on which it fell, the blocks of those days."""
    codes, times = pd.factorize(dates.values, sort=True)
    first = block.spans(times)[0]
    is_shared = len(set(first)) == len(times) and len(codes) / len(times) > len(set(sites)) / 2
    is_series = pd.MultiIndex.from_arrays([sites, first[codes]]).duplicated().mean() > 0.5
    if is_series or (is_shared and not is_named):
        return dates  # A series is refused later, with its remedy.
    return Dates(block.dates(times)[codes], block.name)
