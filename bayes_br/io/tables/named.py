"""The user's own word on a layout: `names=` for the headings, and `columns=` for their roles."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_br.data.names import role_of
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.io.tables.cells import DATE_PARTS, Sheet, TableOptions
from bayes_br.io.tables.headers import find_table, named_time_columns, with_row_names
from bayes_br.io.tables.numerals import is_number
from bayes_br.io.tables.table import SEARCHED_ROWS, Table, is_date, matches, table_under
from bayes_br.io.tables.unheaded import with_headings

_CLOCK_PARTS = DATE_PARTS[-3:]


def table_in(sheet: Sheet, options: TableOptions) -> Table:
    """The table in a sheet, laid out as the user says, and otherwise as it seems to be."""
    columns = options.columns or {}
    sheet = with_row_names(sheet) if options.names is None else _with_names(sheet, options)
    if not any(role in DATE_PARTS for role in columns):
        return _with_roles(find_table(sheet), columns)
    row = _row_of_headings(sheet, columns)
    headings = list(sheet.cells[row])
    dated = [role for role in DATE_PARTS if columns.get(role) is not None]
    given = {role: _column(headings, columns[role], sheet) for role in dated}
    taken = {_column(headings, name, sheet) for name in _names_in(columns)}
    # What the user leaves unsaid, such as the hour beside a date, still counts.
    parts = _CLOCK_PARTS if "time" in given else DATE_PARTS[bool({*given} - {*_CLOCK_PARTS}) :]
    seen = named_time_columns(sheet, row) or {
        role: at for at, text in reversed(list(enumerate(headings))) if (role := role_of(text))
    }
    unsaid = {r: c for r, c in seen.items() if r in parts and r not in columns and c not in taken}
    roles = {*given, *unsaid}
    if not {"time", "year"} & roles:
        raise DataError(Remedy("columns"), " must name the 'time' or the 'year' too.")
    is_twice = "time" in roles and {*given} - {"time", *_CLOCK_PARTS}
    if is_twice or ("minute" in given and not {"hour", "clock"} & roles):
        raise DataError(Remedy("columns"), " takes 'time' or its parts, and 'minute' with 'hour'.")
    return _with_roles(table_under(sheet, row, unsaid | given), columns)


def _with_roles(table: Table, columns: Mapping[str, Any]) -> Table:
    named = {
        role: [_column(table.headings, name, table.body) for name in _names_in({role: names})]
        for role, names in columns.items()
        if role not in DATE_PARTS
    }
    used = [column for found in named.values() for column in found]
    if len({*used, *table.time_columns.values()}) < len(used) + len(table.time_columns):
        found = f" gives a column of {table.body.source} two roles. Name the column of dates too"
        raise DataError(Remedy("columns", columns), f"{found}, and each column once.")
    return replace(table, named=named)


def _names_in(columns: Mapping[str, Any]) -> list[Any]:
    nested = (names if isinstance(names, list | tuple) else [names] for names in columns.values())
    return [name for names in nested for name in names if name is not None]


def _column(headings: list[str], name: Any, sheet: Sheet) -> int:
    if len(found := matches(headings, name)) == 1:
        return found[0]
    held = f"{sheet.source} has {'more than one' if found else 'no'} column {str(name)!r}. Its "
    held += f"headings are {listing(map(repr, filter(None, headings)), 12)}. Correct "
    raise DataError(held, Remedy("columns"), ", or give new headings with ", Remedy("names"), ".")


def _row_of_headings(sheet: Sheet, columns: Mapping[str, Any]) -> int:
    """The first of the fullest rows that hold the most of the names."""
    names, top = _names_in(columns), sheet.cells[:SEARCHED_ROWS]
    held = [sum(bool(matches(list(row), name)) for name in names) for row in top]
    # A key above the table may list the same names, one or two to a line.
    filled = np.minimum((top != "").sum(axis=1), np.median((sheet.cells[-9:] != "").sum(axis=1)))
    return int(np.lexsort((-filled, -np.array(held)))[0])


def _with_names(sheet: Sheet, options: TableOptions) -> Sheet:
    """The sheet with the user's headings over its first row of data, in place of any others."""
    names = [str(name) for name in options.names or ()]
    given = _names_in({r: n for r, n in (options.columns or {}).items() if r in ("time", "year")})
    dated = [at for name in given for at in matches(names, name)]
    dated = dated or [at for at, name in enumerate(names) if role_of(name) in ("time", "year")]
    if not dated:
        found = " has no 'time' or 'year'. Call the dates so, or give them that role with "
        raise DataError(Remedy("names"), found, Remedy("columns"), ".")
    cells = sheet.cells[:, (sheet.cells != "").any(axis=0).argmax() :]
    at = min(dated[0], cells.shape[1] - 1)
    is_data = [
        (is_date(row[at]) or is_number(row[at])) and sum(map(is_number, np.delete(row, at))) > 0
        for row in cells[:SEARCHED_ROWS]
    ]
    first = int(np.argmax(is_data))
    while first and is_date(cells[first - 1, at]):  # Its values are all missing.
        first -= 1
    lengths = sheet.lengths - (sheet.cells.shape[1] - cells.shape[1])
    usual = int(np.median(lengths[first:]))
    if usual < len(names) or (cells[first:, len(names) :] != "").any(axis=1).mean() > 0.5:
        found = f" has {len(names)} names, but the rows of {sheet.source} have {usual} cells, as in"
        found += f" {listing(cells[first, :usual], 12)}. Give a name to each column."
        raise DataError(Remedy("names"), found)
    body = replace(sheet, cells=cells, lengths=lengths).rows(slice(first, None))
    return with_headings(body, 0, names)
