"""A table as an array of (time, site): the steps from its cells to its values, in order."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.extremes import EXTREME, MINIMA
from bayes_br.data.spacing import guess_block, settled_block, warn_of_guess, years_of_peaks
from bayes_br.data.times import Block, month_numbers
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.request import Request
from bayes_br.io.tables.arrays import as_array
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.date_columns import dates_in
from bayes_br.io.tables.dates import Dates
from bayes_br.io.tables.named import table_in
from bayes_br.io.tables.roles import one_variable, site_columns
from bayes_br.io.tables.rows import dated_rows, filled_down
from bayes_br.io.tables.table import Table
from bayes_br.io.tables.unfolding import day_columns, days_as_rows, months_as_rows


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
        found = f"There is a table in each of {listing(table.body.source for table in tables)}."
        raise DataError(f"{found} Choose one with ", Remedy("sheet"), ".")
    table, described = dated_rows(months_as_rows(tables[0], request))
    table, stated = _without_block(filled_down(table))
    table, extreme = _without_extreme(table)
    if lost := sorted(set(tables[0].body.lines.tolist()) - set(table.body.lines.tolist())):
        request.found["left out"].append(f"{table.body.row_word} {listing(lost, 3)}")
    days = day_columns(table, request)
    dates = dates_in(table, request, monthly=request.is_maxima or bool(days))
    table, dates = one_variable(*days_as_rows(table, dates, days, request), request)
    keys = site_columns(table, dates, request)
    if clock := table.clock_columns(dates.values, keys):
        table = replace(table, time_columns=table.time_columns | clock)
        dates = dates_in(table, request)
    if keys and (rows := [repr(label) for label in described if label != "units"]):
        warn(f"Left out the rows {listing(rows)} of {table.body.source}, which have no date.")
    if not request.is_maxima:
        return as_array(table, dates, keys, described, request)
    sites = pd.factorize(table.body.cells[:, keys].sum(axis=1))[0] if keys else None
    stated = stated or _spelled_block(dates, sites, request)
    block = settled_block(dates.values, stated, request.block, request.start_month, sites)
    if request.start_month is None and (peaks := years_of_peaks(dates.values, block, sites)):
        dates, block = Dates(peaks[0], "year"), peaks[1]
    if sites is not None and dates.precision != "year":
        dates = _by_block(dates, sites, block, request.block is not None)
    return block.stated_on(as_array(table, dates, keys, described, request)).assign_attrs(extreme)


def _without_block(table: Table) -> tuple[Table, Block | None]:
    """The block that columns `block` and `start_month` state, as `bayes-br maxima` writes them."""
    found = {h: at for at, h in enumerate(table.headings) if h in ("block", "start_month")}
    texts = {name: set(table.body.cells[:, at]) for name, at in found.items()}
    try:
        (name,), (start,) = texts["block"], texts.get("start_month", {"1"})
        return table.without(list(found.values())), Block.named(name, int(start))
    except (KeyError, ValueError):
        return table, None


def _without_extreme(table: Table) -> tuple[Table, dict[str, str]]:
    """The attribute of minima, if a column states it as `bayes-br maxima --minima` does."""
    for at, heading in enumerate(table.headings):
        if heading == EXTREME and set(table.body.cells[:, at]) == {MINIMA[EXTREME]}:
            return table.without([at]), MINIMA
    return table, {}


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
