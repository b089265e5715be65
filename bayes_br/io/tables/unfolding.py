"""Tables with a column for each month or each day, as tables with a row for each."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_br.data.codes import CERTAIN, DOUBTFUL, is_code
from bayes_br.data.names import is_remark, lists_variables
from bayes_br.data.times import first_days, month_numbers
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.request import Request, choose_variable
from bayes_br.io.tables.dates import Dates, month_of
from bayes_br.io.tables.numerals import is_number
from bayes_br.io.tables.table import Table, looks_like_data


def months_as_rows(table: Table, request: Request, is_index: bool = False) -> Table:
    """A row for each year with a column for each month, as a row for each month."""
    is_chosen = "value" in table.named or table.find(request.variable)
    if list(table.time_columns) not in (["year"], ["time"]) or is_chosen:
        return table
    others, block = table.other_columns(), request.block if request.is_maxima else "month"
    months = {i: month for i in others if (month := month_of(table.headings[i]))}
    numbered = {i: int(h) for i in others if (h := table.headings[i]).isdecimal()}
    if "year" in table.time_columns and sorted(numbered.values()) == list(range(1, 13)):
        if table.column("site") is not None or block == "month":
            months = numbered
            if not (is_index or request.block) and table.column("site") is None:
                found = f"Took the columns 1 to 12 of {table.body.source} as months, not sites."
                warn(f"{found} If they are sites, read them with ", Remedy("block", "year"), ".")
        elif block is None:
            found = f"The columns 1 to 12 of {table.body.source} could be months or sites. Give "
            raise DataError(found, Remedy("block", "month"), " or ", Remedy("block", "year"), ".")
    n_headings = sum(bool(table.headings[i]) for i in others)
    if len(set(months.values())) < max(3, len(months), n_headings - 8):
        return table
    body, (year,) = table.body, table.time_columns.values()
    dated = np.array([is_number(cell) for cell in body.cells[:, year]], dtype=bool)
    if body.separator == " ":  # A footnote may start with a number too.
        worded = (re.search(r"[^\W\d]{4}", " ".join(row[list(months)[:2]])) for row in body.cells)
        dated &= ~np.fromiter(map(bool, worded), bool)
    dated &= (body.cells != "").sum(axis=1) > is_index
    for row in np.flatnonzero(~dated):
        if looks_like_data(body.cells[row, list(months)], len(months)):
            label = body.cells[row, year][:40]
            warn(f"Left out {body.where(row)}, which has {label!r} where a year is expected.")
    body, width = body.rows(dated), max(i for i, text in enumerate(table.headings) if text) + 1
    if len(body.cells) > 1 and body.separator == " " and body.lengths[-1] < width:
        if not is_index:
            warn(f"{body.where(-1)} is short. Took its values as those of the first months.")
        body = replace(body, lengths=np.append(body.lengths[:-1], width))
    body.check_lengths(table.headings)
    table = replace(table, body=body, time_columns={"year": year})
    return _unfolded(table, months, "month", "", request)


def day_columns(table: Table, request: Request) -> dict[int, int]:
    """The day of each column that is numbered from 1 to 31, as in 7 or Chuva07, if any are."""
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for column in table.other_columns():
        if numbered := re.fullmatch(r"(\D*)(\d\d?)(\D*)", table.headings[column]):
            groups[(numbered[1] + numbered[3]).strip("_ ")][column] = int(numbered[2])
    held = [name for name, days in groups.items() if sorted(days.values()) == list(range(1, 32))]
    held = [name for name in held if not is_remark(name)]
    is_wide = "value" in table.named or table.named.get("site") == []
    if not held or is_wide or table.find(request.variable):
        return {}
    wanted = [name for name in held if name.lower() == str(request.variable).lower()] or held
    if len(wanted) > 1:
        raise choose_variable(table.body.source, held, request.variable)
    return {} if request.lists(table.headings[c] for c in groups[held[0]]) else groups[wanted[0]]


def days_as_rows(
    table: Table, dates: Dates, days: dict[int, int], request: Request
) -> tuple[Table, Dates]:
    """A row for each month with a column for each day, as a row for each day.

    The evidence is that days such as 30 February are empty or padded, which 31 sites are not.
    """
    if not days or dates.values.dtype.kind != "M":
        return table, dates
    months = month_numbers(dates.values)[:, None]
    if len(set((dates.values - first_days(months[:, 0])).tolist())) > 4:
        return table, dates
    every = first_days(months) + (np.array(list(days.values())) - 1).astype("timedelta64[D]")
    real = every < first_days(months + 1)
    unreal = table.body.cells[:, list(days)][~real]
    padding = pd.to_numeric([c.replace(",", ".") for c in unreal], errors="coerce")
    padding = np.unique(padding[padding == padding])
    if not ((padding <= 0) | is_code(padding, DOUBTFUL)).all() or len(padding) > 2:
        return table, dates
    if real.all() or not is_code(padding, [*CERTAIN, *DOUBTFUL]).all():
        found = f"Took the columns 1 to 31 of {table.body.source} as the days of each month."
        warn(f"{found} If they are sites, give ", Remedy("columns", {"site": None}), ".")
    name = re.sub(r"(?i)^(days?|d)?[\W_]*\d+$|_?\d+", "", table.headings[next(iter(days))])
    table = _unfolded(table, days, "day", name, request)
    return replace(table, body=table.body.rows(real.ravel())), Dates(every[real], "day")


def _unfolded(table: Table, parts: dict[int, int], role: str, name: str, request: Request) -> Table:
    """A row for each cell of the columns `parts`, with its month or day, and its site's columns."""
    body, headings = table.body, table.headings
    others = [c for c in table.other_columns() if c not in parts]
    about = [c for c in others if table.describes_site(c) or lists_variables(headings[c])]
    if unused := [table.called(c) for c in others if c not in about]:
        request.found["left out"] += unused
        warn(f"Left out the columns {listing(unused)} of {body.source}: not {role}s.")
    kept = [*table.time_columns.values(), *about]
    rows = np.repeat(np.arange(len(body.cells)), len(parts))
    long = replace(body, cells=body.cells[:, kept]).rows(rows)
    numbers = np.tile(np.array(list(map(str, parts.values())), dtype=object), len(body.cells))
    cells = np.column_stack([long.cells, numbers, body.cells[:, list(parts)].ravel()])
    across = f"{headings[min(parts)]} to {headings[max(parts)]}"
    return Table(
        [*(headings[c] for c in kept), across, name or request.variable or "value"],
        replace(long, cells=cells, lengths=np.full(len(cells), cells.shape[1])),
        {part: at for at, part in enumerate(table.time_columns)} | {role: len(kept)},
        {r: [kept.index(c) for c in found if c in kept] for r, found in table.named.items()},
        table.notes,
    )
