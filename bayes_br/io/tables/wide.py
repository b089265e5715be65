"""Tables with a column for each site."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.names import is_remark, is_summary, is_variable, split_units
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.io.stations.site_tables import Coordinates, site_coordinates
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


def read_wide(
    table: Table, dates: Dates, described: dict[str, np.ndarray], request: Request
) -> xr.DataArray:
    """The array of a wide table. `described` holds its rows about the sites."""
    body, columns = table.body, _columns_of_sites(table, dates, request)
    labels = [table.headings[column] for column in columns]
    stems, units = zip(*map(split_units, labels), strict=True)
    values, unit = values_in(table, columns, request)
    if len(set(units)) == 1 and units[0] and len(set(stems)) == len(stems):
        labels, unit = list(stems), units[0]
    if "units" in described:
        stated = {cell.strip("()[]") for cell in described.pop("units")[columns]}
        unit = unit or (stated.pop() if len(stated) == 1 else None)
    if (repeated := pd.Index(labels).duplicated()).any():
        raise DataError(
            f"{body.source} has more than one column for the sites "
            f"{listing(np.array(labels)[repeated])}. Give each site one column and its own name, "
            "as ",
            Remedy("names"),
            " can.",
        )
    check_repeats(pd.factorize(dates.values)[0], table, dates, None)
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
    return labelled(values, dates.values, labels, coords, request.variable, unit)


def _columns_of_sites(table: Table, dates: Dates, request: Request) -> list[int]:
    """The columns that are not row numbers, identifiers, flags, notes or totals."""
    if "value" in table.named:
        return table.named["value"]
    body, columns, unused, headings = table.body, [], [], set(table.headings)
    for column in table.other_columns():
        heading, cells = table.headings[column], body.cells[:, column]
        nameless = re.fullmatch(r"|Unnamed: \d+|\.\.\.\d+", heading)
        if (nameless or heading.lower() in ("x", "id", "index", "no", "#")) and counts_rows(cells):
            continue
        if nameless and column < min(table.time_columns.values()):
            if not all(map(str.isdecimal, cells)) or len(set(cells)) < len(cells):
                unused.append(column)  # Else the row names of a filtered data frame.
        elif (
            is_remark(heading, headings)
            or is_identifier(heading, cells)
            or (not re.search(r"\d", "".join(cells[:20])) and _is_text(cells))
        ):
            unused.append(column)
        elif nameless:
            raise DataError(
                f"Column {column + 1} of {body.source} has values but no heading. Give it one, or "
                "name every column with ",
                Remedy("names"),
                ".",
            )
        else:
            columns.append(column)
    summaries = [c for c in columns if is_summary(table.headings[c])]
    if len(columns) - len(summaries) > 1:
        unused += summaries
        columns = [c for c in columns if c not in summaries]
    # One station, with a column for each variable.
    chosen = columns_named(table, columns, request.variable) if request.variable else []
    if not columns:
        raise no_values(table)
    held = [table.headings[c] for c in columns]
    if request.variable and not chosen and sum(map(is_variable, held)) > 1:
        raise DataError(
            f"{body.source} holds {listing(held, 12)}, but not {request.variable!r}. Choose one "
            "with ",
            Remedy("variable"),
            ".",
        )
    warn_of_unused(table, dates, unused, bool(chosen))
    return chosen or columns


def _is_text(column: np.ndarray) -> bool:
    filled = [cell for cell in pd.unique(column) if not is_gap(cell) and cell != "T"]
    return bool(filled) and not any(map(is_number, filled))
