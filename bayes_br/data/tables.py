"""Tables of values, wide or long and either way round, as arrays of (time, site)."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.cells import Sheet, TableOptions
from bayes_br.data.codes import without_codes
from bayes_br.data.date_columns import date_texts
from bayes_br.data.dates import Dates, parse_dates
from bayes_br.data.headers import Table, find_table, with_row_names
from bayes_br.data.limits import check_array
from bayes_br.data.names import is_about_site, is_remark, is_summary, role_of, split_units
from bayes_br.data.numerals import is_gap, is_number, parse_numbers
from bayes_br.data.site_tables import Coordinates, site_coordinates
from bayes_br.data.table_rows import dated_rows, filled_down, months_as_rows
from bayes_br.data.times import (
    block_coordinates,
    block_starts,
    infer_block,
    month_numbers,
    time_labels,
)
from bayes_br.errors import DataError, listing, warn


@dataclass(frozen=True)
class Request:
    """What to read from a table."""

    options: TableOptions
    variable: str | None = None
    is_maxima: bool = False
    block: str | None = None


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
    keys = _site_columns(table, dates)
    if keys and request.is_maxima and dates.precision == "day":
        dates = _by_block(dates, table.body.cells[:, keys].sum(axis=1), request.block)
    array = _long(table, dates, keys, request) if keys else _wide(table, dates, described, request)
    array = array.copy(data=without_codes(array.values, table.body.source, request.options.missing))
    if request.is_maxima and dates.precision != "day":
        spaced = infer_block(np.unique(dates.values)) == "season"
        block = "season" if spaced else dates.precision
        array = array.assign_attrs(block=block).assign_coords(
            block_coordinates(array["time"].values, block)
        )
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
    firsts = (starts + (block == "season") - 12 * 1970).astype("datetime64[M]")
    return Dates(firsts.astype("datetime64[s]"), block)


def _site_columns(table: Table, dates: Dates) -> list[int]:
    """The columns that say which site a row is about; none in a wide table."""
    cells = table.body.cells
    repeats = pd.Index(dates.values).has_duplicates
    for role in ("site", "name"):
        for column in table.other_columns():
            if role_of(table.headings[column]) != role or _counts_rows(cells[:, column]):
                continue
            # A column ID with a new number on each date is a site, such as Idaho.
            distinct = pd.unique(cells[:, column])
            varies = not repeats and len(distinct) > 1 and any(map(is_number, distinct))
            if not (varies and table.headings[column].lower() in ("id", "code")):
                return [column]
    for pair in (("lon", "lat"), ("x", "y")):
        columns = [c for role in pair if (c := table.column(role)) is not None]
        if len(columns) == 2 and (repeats or pair[0] == "lon"):
            return columns
    for column in table.other_columns() if repeats else ():
        distinct = pd.unique(cells[:, column])
        named = (
            re.fullmatch(r"0\d+", cell) or not (is_number(cell) or is_gap(cell))
            for cell in distinct
        )
        if (
            any(named)
            and all(distinct)
            and not pd.MultiIndex.from_arrays([cells[:, column], dates.values]).has_duplicates
        ):
            return [column]
    return []


def _counts_rows(column: np.ndarray) -> bool:
    if len(column) < 3 or not all(cell.isdecimal() for cell in column):
        return False
    numbers = np.sort(column.astype(float))
    return bool(numbers[0] < 2 and (np.diff(numbers) == 1).all())


def _is_text(column: np.ndarray) -> bool:
    filled = [cell for cell in pd.unique(column) if not is_gap(cell) and cell != "T"]
    return bool(filled) and not any(map(is_number, filled))


def _wide(
    table: Table, dates: Dates, described: dict[str, np.ndarray], request: Request
) -> xr.DataArray:
    body, columns, unused = table.body, [], []
    for column in table.other_columns():
        heading, cells = table.headings[column], body.cells[:, column]
        nameless = re.fullmatch(r"|Unnamed: \d+|\.\.\.\d+", heading)
        if (nameless or heading.lower() in ("x", "id", "index", "no", "#")) and _counts_rows(cells):
            continue
        if nameless and column < min(table.time_columns.values()):
            continue  # The row names of a filtered data frame.
        if is_remark(heading) or (_is_text(cells) and not re.search(r"\d", "".join(cells[:20]))):
            unused.append(heading)
        elif nameless:
            raise DataError(f"Column {column + 1} of {body.source} has values but no heading.")
        else:
            columns.append(column)
    summaries = [c for c in columns if is_summary(table.headings[c])]
    if len(columns) - len(summaries) > 1:
        unused += [table.headings[c] for c in summaries]
        columns = [c for c in columns if c not in summaries]
    if request.variable and (named := _named(table, columns, request.variable)):
        columns = named  # One station, with a column for each variable.
    if not columns:
        raise DataError(f"{body.source} has dates but no column of numbers beside them.")
    if unused:
        warn(f"Left out the columns {listing(map(repr, unused))} of {body.source}: not sites.")

    labels = [table.headings[column] for column in columns]
    stems, units = zip(*map(split_units, labels), strict=True)
    values, unit = _values(table, columns, request)
    if len(set(units)) == 1 and units[0] and len(set(stems)) == len(stems):
        labels, unit = list(stems), units[0]
    if "units" in described:
        stated = {cell.strip("()[]") for cell in described.pop("units")[columns]}
        unit = unit or (stated.pop() if len(stated) == 1 else None)
    if (repeated := pd.Index(labels).duplicated()).any():
        raise DataError(
            f"{body.source} has more than one column for the sites "
            f"{listing(np.array(labels)[repeated])}. Give each site one column and its own name."
        )
    _check_repeats(pd.factorize(dates.values)[0], body, dates, None)
    coords: Coordinates = {}
    if described:
        cells = np.array([row[columns] for row in described.values()]).T
        coords = site_coordinates(
            list(described),
            cells,
            lambda i: f"{body.source}, site {labels[i]}",
            body,
            request.options,
        )
    return _array(values, dates.values, labels, coords, request.variable, unit)


def _long(table: Table, dates: Dates, keys: list[int], request: Request) -> xr.DataArray:
    table, dates, column, name = _value_column(table, dates, keys, request)
    body = table.body
    names = body.cells[:, keys[0]]
    if len(keys) == 2:
        names = names + "_" + body.cells[:, keys[1]]
    for row in np.flatnonzero(names == "")[:1]:
        raise DataError(f"{body.where(row)} names no site. Give the site on every row.")
    site_codes, labels = pd.factorize(_one_spelling(names), sort=True)
    time_codes, times = pd.factorize(dates.values, sort=True)
    check_array(len(times), len(labels))
    values, unit = _values(table, [column], request)
    flags = _named(table, table.other_columns(), f"{table.headings[column]}_ATTRIBUTES")
    if flags:  # NOAA's exports: measurement flag, quality flag, source.
        failed = [bool(re.match(r"[^,]*,[^, ]", cell)) for cell in body.cells[:, flags[0]]]
        values[failed] = np.nan
    _check_repeats(time_codes * len(labels) + site_codes, body, dates, names)
    grid = np.full((len(times), len(labels)), np.nan)
    grid[time_codes, site_codes] = values[:, 0]

    first = np.unique(site_codes, return_index=True)[1]
    about = []
    for other in table.other_columns():
        heading, cells = table.headings[other], body.cells[:, other]
        if other == column or [other] == keys or not is_about_site(heading):
            continue
        moved = (cells != cells[first][site_codes]) & (cells != "")
        if moved.any() and role_of(heading) in ("lon", "lat", "x", "y"):
            warn(
                f"{heading} changes between the rows of {listing(np.unique(names[moved]))} in "
                f"{body.source}. Took each site's first; give sites= to choose."
            )
        about.append(other)
    headings, firsts = [table.headings[c] for c in about], body.rows(first)
    coords = site_coordinates(headings, firsts.cells[:, about], firsts.where, body, request.options)
    stem, stated = split_units(name)
    return _array(grid, np.asarray(times), list(labels), coords, stem, stated or unit)


def _one_spelling(names: np.ndarray) -> np.ndarray:
    """11084 as 011084, where a table has both."""
    padded = {name.lstrip("0"): name for name in set(names) if re.fullmatch(r"0\d+", name)}
    return np.array([padded.get(name, name) for name in names], dtype=object) if padded else names


def _value_column(
    table: Table, dates: Dates, keys: list[int], request: Request
) -> tuple[Table, Dates, int, str]:
    """The column of a long table that holds the variable, its name, and the rows about it."""
    cells, source, variable = table.body.cells, table.body.source, request.variable
    others = [c for c in table.other_columns() if c not in keys]
    numeric = [
        c
        for c in others
        if role_of(table.headings[c]) is None
        and not is_remark(table.headings[c])
        and not re.fullmatch(r"|Unnamed: \d+", table.headings[c])
        and any(map(is_number, pd.unique(cells[:, c])))
    ]
    numeric = [c for c in numeric if not _counts_rows(cells[:, c])] or numeric
    # A height may be the site's or the river's: only the river's changes with time.
    by_site = pd.DataFrame(cells[:, numeric]).groupby([cells[:, key] for key in keys])
    changes = (by_site.nunique() > 1).any()
    numeric = [c for c, changing in zip(numeric, changes, strict=True) if changing] or [
        c for c in numeric if not is_about_site(table.headings[c])
    ]
    kinds = [c for c in others if table.headings[c].lower() in ("variable", "element", "parameter")]
    if kinds and len(numeric) == 1:
        held = list(pd.unique(cells[:, kinds[0]]))
        wanted = [kind for kind in held if variable is None or kind.lower() == variable.lower()]
        if len(wanted) == 1:
            rows = cells[:, kinds[0]] == wanted[0]
            table = replace(table, body=table.body.rows(rows))
            return table, dates._replace(values=dates.values[rows]), numeric[0], wanted[0]
    else:
        held = [table.headings[c] for c in numeric]
        found = numeric if variable is None else _named(table, others, variable)
        if len(found) == 1:
            return table, dates, found[0], table.headings[found[0]]
    if not held:
        raise DataError(f"{source} has dates and sites but no column of numbers beside them.")
    asked = f", but not {variable!r}" if variable else ""
    raise DataError(f"{source} holds {listing(held, 12)}{asked}. Choose one with variable=.")


def _named(table: Table, columns: list[int], name: str) -> list[int]:
    names = {
        c: (table.headings[c].lower(), split_units(table.headings[c])[0].lower()) for c in columns
    }
    return [column for column in columns if name.lower() in names[column]]


def _values(table: Table, columns: list[int], request: Request) -> tuple[np.ndarray, str | None]:
    body = table.body
    return parse_numbers(
        body.cells[:, columns],
        body.where,
        decimal=request.options.decimal,
        separator=body.separator,
    )


def _check_repeats(keys: np.ndarray, body: Sheet, dates: Dates, sites: np.ndarray | None) -> None:
    repeated = np.flatnonzero(pd.Index(keys).duplicated())
    if repeated.size:
        cases = (
            f"{date}{'' if sites is None else f' at {sites[row]}'} ({body.row_word}s "
            f"{body.lines[np.argmax(keys == keys[row])]} and {body.lines[row]})"
            for row, date in zip(repeated[:3], time_labels(dates.values[repeated[:3]]), strict=True)
        )
        more = f" and {repeated.size - 3} more" if repeated.size > 3 else ""
        hint = " If the rows are different sites, name their column 'site'." * (sites is None)
        if sites is not None and dates.precision == "year":
            hint = " If the years are not calendar years, give them in a column 'year'."
        raise DataError(
            f"A date is repeated in {body.source}: {listing(cases)}{more}. Keep one row for each "
            f"date.{hint}"
        )


def _array(
    values: np.ndarray,
    times: np.ndarray,
    labels: list[str],
    coords: Coordinates,
    name: str | None,
    unit: str | None,
) -> xr.DataArray:
    return xr.DataArray(
        values,
        dims=("time", "site"),
        coords={**coords, "time": times, "site": np.array(labels, dtype=str)},
        name=name,
        attrs={"units": unit} if unit else {},
    )
