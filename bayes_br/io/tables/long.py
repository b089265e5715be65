"""Tables with a row for each site and date."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.limits import check_array
from bayes_br.data.names import POSITIONS, is_remark, split_units
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.stations.site_tables import site_coordinates
from bayes_br.io.tables.columns import (
    Request,
    check_repeats,
    columns_named,
    counts_rows,
    is_identifier,
    labelled,
    no_values,
    values_in,
    warn_of_unused,
)
from bayes_br.io.tables.dates import Dates
from bayes_br.io.tables.numerals import is_gap, is_number
from bayes_br.io.tables.table import Table


def site_columns(table: Table, dates: Dates) -> list[int]:
    """The columns that say which site a row is about; none in a wide table."""
    if "site" in table.named or len(table.named.get("value", ())) > 1:
        return table.named.get("site", [])
    cells = table.body.cells
    repeats = pd.Index(dates.values).has_duplicates
    for role in ("site", "name"):
        for column in table.other_columns():
            if table.role(column) != role or counts_rows(cells[:, column]):
                continue
            # A column ID with a new number on each date is a site, such as Idaho.
            distinct = pd.unique(cells[:, column])
            varies = not repeats and len(distinct) > 1 and any(map(is_number, distinct))
            is_measured = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in distinct[:50])
            if not (varies and (is_measured or table.headings[column].lower() in ("id", "code"))):
                return [column]
    for pair in (("lon", "lat"), ("x", "y")):
        columns = [c for role in pair if (c := table.column(role)) is not None]
        if len(columns) == 2 and (repeats or pair[0] == "lon"):
            return columns
    if not repeats:
        return []
    for column in table.other_columns():
        distinct = pd.unique(cells[:, column])
        named = (
            re.fullmatch(r"0\d+", cell) or not (is_number(cell) or is_gap(cell))
            for cell in distinct
        )
        if (
            table.role(column) != "value"
            and any(named)
            and all(distinct)
            and not pd.MultiIndex.from_arrays([cells[:, column], dates.values]).has_duplicates
        ):
            return [column]
    return []


def read_long(table: Table, dates: Dates, keys: list[int], request: Request) -> xr.DataArray:
    """The array of a long table, whose columns `keys` name the site."""
    table, dates, column, name = _value_column(table, dates, keys, request)
    body = table.body
    names = body.cells[:, keys[0]]
    if len(keys) == 2:
        names = names + "_" + body.cells[:, keys[1]]
    if (blank := np.flatnonzero(names == "")).size:
        raise DataError(
            f"{body.where(blank[0])} names no site. Give the site on every row, or name another "
            "column with ",
            Remedy("columns"),
            ".",
        )
    site_codes, labels = pd.factorize(_one_spelling(names), sort=True)
    time_codes, times = pd.factorize(dates.values, sort=True)
    check_array(len(times), len(labels))
    values, unit = values_in(table, [column], request)
    flags = columns_named(table, table.other_columns(), f"{table.headings[column]}_ATTRIBUTES")
    if flags:  # NOAA's exports: measurement flag, quality flag, source.
        failed = [bool(re.match(r"[^,]*,[^, ]", cell)) for cell in body.cells[:, flags[0]]]
        values[failed] = np.nan
    check_repeats(time_codes * len(labels) + site_codes, table, dates, names)
    grid = np.full((len(times), len(labels)), np.nan)
    grid[time_codes, site_codes] = values[:, 0]

    first = np.unique(site_codes, return_index=True)[1]
    about, unused = [], []
    for other in table.other_columns():
        heading, cells = table.headings[other], body.cells[:, other]
        if other in (column, *flags[:1]) or [other] == keys or _lists_variables(heading):
            continue
        if not table.describes_site(other):
            unused += [] if counts_rows(cells) else [other]
            continue
        moved = (cells != cells[first][site_codes]) & (cells != "")
        if (
            moved.any()
            and (table.role(other) in POSITIONS or is_number(cells[moved][0]))
            and not counts_rows(cells)
        ):
            warn(
                f"{heading} changes between the rows of {listing(np.unique(names[moved]))} in "
                f"{body.source}. Took each site's first; give ",
                Remedy("sites"),
                " to choose.",
            )
        about.append(other)
    warn_of_unused(table, dates, unused, "value" in table.named or request.variable is not None)
    given = {columns[0]: role for role, columns in table.named.items() if columns}
    headings = [_heading_for(given.get(c), table.headings[c]) for c in about]
    firsts = body.rows(first)
    coords = site_coordinates(headings, firsts.cells[:, about], firsts.where, body, request.options)
    stem, stated = split_units(name)
    return labelled(grid, np.asarray(times), list(labels), coords, stem, stated or unit)


def _heading_for(role: str | None, heading: str) -> str:
    """The heading of a column that has this role, with its own units."""
    unit = split_units(heading)[1]
    return heading if role is None else f"{role} ({unit})" if unit else role


def _lists_variables(heading: str) -> bool:
    return heading.lower() in ("variable", "element", "parameter")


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
        if table.role(c) is None
        and not is_remark(table.headings[c], table.headings)
        and not is_identifier(table.headings[c], cells[:, c])
        and not re.fullmatch(r"|Unnamed: \d+", table.headings[c])
        and any(map(is_number, pd.unique(cells[:, c])))
    ]
    numeric = [c for c in numeric if not counts_rows(cells[:, c])] or numeric
    if "value" in table.named:
        numeric = table.named["value"]
    elif numeric and (cells[:, numeric] == cells[0, numeric]).all():
        # Beside a constant, numbers that cannot be read are still the values, and are refused.
        marked = [c for c in others if c not in numeric and table.role(c) is None]
        numeric = [
            c for c in marked if re.search(r"\d[.,]\d", cells[0, c]) and len(set(cells[:, c])) > 1
        ] or [c for c in numeric if len(numeric) == 1 or not table.describes_site(c)]
    elif len(numeric) > 1:
        # A height may be the site's or the river's: only the river's changes with time.
        by_site = pd.DataFrame(cells[:, numeric]).groupby([cells[:, key] for key in keys])
        changes = (by_site.nunique() > 1).any()
        numeric = [c for c, changing in zip(numeric, changes, strict=True) if changing] or [
            c for c in numeric if not table.describes_site(c)
        ]
    kinds = [c for c in others if _lists_variables(table.headings[c])]
    if kinds and len(numeric) == 1:
        held = list(pd.unique(cells[:, kinds[0]]))
        wanted = [kind for kind in held if variable is None or kind.lower() == variable.lower()]
        if len(wanted) == 1:
            rows = cells[:, kinds[0]] == wanted[0]
            table = replace(table, body=table.body.rows(rows))
            return table, dates._replace(values=dates.values[rows]), numeric[0], wanted[0]
    else:
        held = [table.headings[c] for c in numeric]
        is_settled = variable is None or ("value" in table.named and len(numeric) == 1)
        found = numeric if is_settled else columns_named(table, others, str(variable))
        if len(found) == 1:
            return table, dates, found[0], table.headings[found[0]]
    if not held:
        raise no_values(table)
    asked = f", but not {variable!r}" if variable else ""
    raise DataError(
        f"{source} holds {listing(held, 12)}{asked}. Choose one with ", Remedy("variable"), "."
    )
