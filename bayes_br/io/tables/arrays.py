"""The values of a table on a grid of times and sites, with what it says of the sites."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_column_codes
from bayes_br.data.limits import check_array
from bayes_br.data.names import POSITIONS, is_remark, is_variable, split_units
from bayes_br.data.times import day_of_month, is_dates, month_numbers, time_labels
from bayes_br.errors import DataError, Message, Remedy, listing, warn
from bayes_br.io.request import Request
from bayes_br.io.stations.site_tables import Coordinates, site_coordinates
from bayes_br.io.tables.dates import Dates
from bayes_br.io.tables.notes import station_in
from bayes_br.io.tables.numerals import is_gap, is_number
from bayes_br.io.tables.roles import check_wide, value_columns
from bayes_br.io.tables.table import Table, has_clock

Described = dict[str, np.ndarray]


def as_array(
    table: Table, dates: Dates, keys: list[int], described: Described, request: Request
) -> xr.DataArray:
    """The array of a table whose columns `keys` name the site, or which is wide if none do."""
    body, options, columns = table.body, request.options, value_columns(table, keys, request)
    described = {label: row[columns] for label, row in described.items()}
    headings = [table.headings[column] for column in columns]
    stems, units = zip(*map(split_units, headings), strict=True)
    stated = tuple(cell.strip("()[]") for cell in described.pop("units", ()))
    units = units if any(units) or not stated else stated
    if not keys:
        check_wide(table, columns, units, request)
    values, unit = body.numbers(body.cells[:, columns], options.decimal)
    unit = units[0] if len(set(units)) == 1 and units[0] else unit
    flags = table.find(f"{headings[0]}_ATTRIBUTES")[: len(columns) == 1]
    if flags:  # NOAA's exports: measurement flag, quality flag, source.
        values[[bool(re.match(r"[^,]*,[^, ]", cell)) for cell in body.cells[:, flags[0]]]] = np.nan
    is_chosen = bool(table.variable or table.find(request.variable, columns))
    about = [c for c in table.other_columns() if keys and table.describes_site(c)]
    about = [c for c in about if c not in columns and [c] != keys]
    name, dated = table.variable or request.variable, sorted(table.time_columns.values())
    if keys:
        sites, labels = _site_of_each_row(table, keys)
        coords = _site_columns(table, about, sites, labels, request)
        name = table.variable or (stems[0] if is_chosen or not name else name)
    else:
        sites = np.zeros(len(values), int)
        labels = list(stems) if unit and len(set(stems)) == len(stems) else headings
        coords = _site_rows(table, labels, described, request)
        if not columns[1:] and (is_chosen or is_variable(labels[0]) or "value" in table.named):
            labels, noted = station_in(table, labels[0], request)
            coords = noted | coords
    values, codes = without_column_codes(values, sites, body.source, options.missing)
    for topic, used in {"time": dated, "sites": keys, "values": columns}.items():
        request.found[topic] += map(table.called, used)
    request.found["sites"] = request.found["sites"] or ["the headings"]
    request.found["missing codes"] += codes
    _name_unused(table, dates, {*keys, *columns, *about, *flags}, is_chosen, request)

    rows, times = pd.factorize(dates.values, sort=True)
    check_array(len(times), len(labels))
    # With one row for each date, a `name` may be a storm's, and a `code` the weather's.
    takes_turns = len(times) == len(rows) and np.count_nonzero(np.diff(sites[rows.argsort()])) > 4
    if takes_turns and "site" not in table.named and not request.lists(labels):
        found = f"Took {listing(map(table.called, keys))} of {body.source} as the sites, although "
        one = Remedy("columns", {"site": None, "value": headings[0]})
        warn(f"{found}no two share a time. If the rows are one series, give ", one, ".")
    places = rows * len(labels) + sites
    grid = np.full((len(times), len(labels)), np.nan)
    if pd.Index(places).has_duplicates:
        values = _agreed(values, places, table, dates, keys, request)
    grid.flat[places[:, None] + np.arange(len(columns))] = values
    axes = {**coords, "time": np.asarray(times), "site": np.array(labels, dtype=str)}
    array = xr.DataArray(grid, axes, ("time", "site"), name, {"units": unit} if unit else {})
    # Among reports of several kinds, a variable's step is that of the reports that hold it.
    held = ~np.isnan(grid).all(axis=1)
    if is_chosen and has_clock(dates.values) and 0 < held.mean() < 0.5:
        request.found["left out"].append(f"{(~held).sum():,} times without a value")
        return array[held]
    return array


def _site_of_each_row(table: Table, keys: list[int]) -> tuple[np.ndarray, list[str]]:
    """Each row's place in the sorted labels, and those. 11084 is 011084 if a table has both."""
    names = table.body.cells[:, keys[0]]
    names = names + "_" + table.body.cells[:, keys[1]] if keys[1:] else names
    if (blank := np.flatnonzero(names == "")).size:
        found = f"{table.body.where(blank[0])} names no site. Give the site on every row"
        raise DataError(f"{found}, or name another column with ", Remedy("columns"), ".")
    codes, distinct = pd.factorize(names)
    padded = {name.lstrip("0"): name for name in distinct if re.fullmatch(r"0\d+", name)}
    labels, order = np.unique([padded.get(name, name) for name in distinct], return_inverse=True)
    return order[codes], labels.tolist()


def _site_columns(
    table: Table, about: list[int], sites: np.ndarray, labels: list[str], request: Request
) -> Coordinates:
    """The coordinates in the columns `about` the sites of a long table, by their first rows."""
    body, headings = table.body, []
    first = body.rows(np.unique(sites, return_index=True)[1])
    for column in about:
        heading, role, cells = table.headings[column], table.role(column), body.cells[:, column]
        moved = (cells != first.cells[sites, column]) & (cells != "")
        is_place = moved.any() and (role in POSITIONS or is_number(cells[moved][0]))
        if is_place and not table.counts_rows(column):
            where = f"{listing(np.array(labels)[np.unique(sites[moved])])} in {body.source}"
            found = f"{heading} changes between the rows of {where}. Took each site's first"
            warn(f"{found}; give ", Remedy("sites"), " to choose.")
        is_named = column in table.named.get(str(role), ())
        headings.append(f"{role} ({split_units(heading)[1] or ''})" if is_named else heading)
    return site_coordinates(headings, first.cells[:, about], first.where, body, request.options)


def _site_rows(table: Table, labels: list[str], rows: Described, request: Request) -> Coordinates:
    """The coordinates in the rows of a wide table that describe its sites, which must differ."""
    body = table.body
    if repeated := listing(np.array(labels)[pd.Index(labels).duplicated()]):
        found = f"{body.source} has more than one column for the sites {repeated}. Give each site"
        raise DataError(f"{found} one column and its own name, as ", Remedy("names"), " can.")
    cells = np.array(list(rows.values()), dtype=object).reshape(len(rows), len(labels)).T
    where = [f"{body.source}, site {label}" for label in labels].__getitem__
    return site_coordinates(list(rows), cells, where, body, request.options)


def _name_unused(
    table: Table, dates: Dates, used: set[int], is_chosen: bool, request: Request
) -> None:
    """Account for the columns that hold anything and were not read, and warn of them.

    Where the user chose the variable, only flags and identifiers get a warning.
    """
    cells, headings = table.body.cells, table.headings
    unused = [c for c in table.other_columns() if c not in used and not table.counts_rows(c)]
    unused += [c for c in table.repeats_of_date() if not _repeats(cells[:, c], dates)]
    unused = [c for c in sorted(unused) if not all(map(is_gap, cells[:, c]))]
    request.found["left out"] += map(table.called, unused)
    # The row names of a filtered data frame are no loss.
    unused = [c for c in unused if c or headings[c] or not all(map(str.isdecimal, cells[:, c]))]
    if is_chosen:
        unused = [c for c in unused if is_remark(headings[c], headings) or table.is_identifier(c)]
    if unused and "value" not in table.named:
        found = f"Left out the columns {listing(map(table.called, unused), 12)} of "
        found += f"{table.body.source}, and applied no flag among them. To say what each is, give "
        warn(found, Remedy("columns"), ".")


def _repeats(cells: np.ndarray, dates: Dates) -> bool:
    """Whether a column that is named like a part of the date says no more than the date does."""
    if not any(map(is_number, cells[:50])):
        return True
    numbers = pd.to_numeric(cells, errors="coerce")
    months = month_numbers(dates.values) if is_dates(dates.values) else 12 * dates.values
    parts = (months % 12 + 1, day_of_month(dates.values)) if is_dates(dates.values) else ()
    return (np.abs(numbers - months // 12) <= 1).all() or any((numbers == p).all() for p in parts)


def _agreed(
    values: np.ndarray, places: np.ndarray, table: Table, dates: Dates, keys: list, request: Request
) -> np.ndarray:
    """The same value in all rows that share a place in the grid. A gap contradicts no value.

    Of a few reports in a series that differ, the first is kept. Many are a sign that some column
    tells them apart, and are refused.
    """
    body, kept = table.body, pd.DataFrame(values).groupby(places).transform("first").to_numpy()
    request.found["left out"].append(f"{len(places) - len(set(places)):,} repeated reports")
    if (differs := np.abs(values - kept) > 0).any():
        cases, held = [], ~np.isnan(values).all(axis=1)
        for row, column in np.argwhere(differs)[:3]:
            earlier = np.argmax((places == places[row]) & ~np.isnan(values[:, column]))
            when = " at ".join([*time_labels(dates.values[[row]]), *body.cells[row, keys[:1]]])
            lines = f"{body.row_word}s {body.lines[earlier]} and {body.lines[row]}"
            cases.append(f"{when} ({lines}) has {kept[row, column]:g} and {values[row, column]:g}")
        found = f"A date is repeated in {body.source}, in reports that differ: {listing(cases)}"
        found += f" and {differs.sum() - 3:,} more." if differs.sum() > 3 else "."
        if request.is_maxima or pd.Index(places[held]).duplicated().mean() > 0.1:
            raise DataError(f"{found} Keep one row for each date.", _advice(table, dates, places))
        warn(f"{found} Kept the first of each.")
    return kept


def _advice(table: Table, dates: Dates, places: np.ndarray) -> str:
    """What else would settle repeated dates. A column's role is left to the user, who knows it."""
    for column in table.telling_apart(places, table.other_columns()):
        heading, labels = table.headings[column], pd.unique(table.body.cells[:, column])
        found = f" {table.called(column)} tells them apart, with {listing(labels)}."
        sites = Message(" If these are sites, give ", Remedy("columns", {"site": heading}))
        return Message(found, sites, "; if they are times, give it a role such as 'hour'.")
    if dates.precision == "year":
        return Message(" If the years start in another month, give ", Remedy("start_month"), ".")
    return Message(" If a column tells them apart, give its role with ", Remedy("columns"), ".")
