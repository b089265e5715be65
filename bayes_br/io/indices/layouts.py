"""Monthly indices in the layouts of NOAA's CPC and PSL, or in any table by month."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_br.data.codes import is_code, without_column_codes
from bayes_br.data.names import role_of, simplified
from bayes_br.data.times import first_days, month_numbers
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.request import Request, choose_variable
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.date_columns import dates_in
from bayes_br.io.tables.headers import with_row_names
from bayes_br.io.tables.named import table_in
from bayes_br.io.tables.numerals import is_number
from bayes_br.io.tables.rows import dated_rows
from bayes_br.io.tables.table import Table
from bayes_br.io.tables.unfolding import months_as_rows

_RUNNING_SEASONS = {"DJFMAMJJASONDJ"[start : start + 3]: start + 1 for start in range(12)}
NINO34 = re.compile(r"nin[oa](anom)?34")
_ANOMALIES = ("anom", "anomaly")


class MonthlyIndex(NamedTuple):
    """Values by month, with the text round them and any absolute temperatures beside them."""

    times: np.ndarray
    values: np.ndarray
    heading: str
    notes: str
    absolute: np.ndarray | None = None


def _one_table(sheet: Sheet, variable: str | None) -> tuple[Sheet, str | None]:
    """Of tables of the same years, each under its title, the one that is asked for or the first."""
    heads = np.flatnonzero([role_of(cell) == "year" for cell in sheet.cells[:, 0]])
    dated = np.array([is_number(cell) for cell in sheet.cells[:, 0]])
    starts = [int(np.flatnonzero(dated[:head]).max(initial=-1)) + 1 for head in heads]
    titles = [
        " ".join(filter(None, sheet.cells[a:b].ravel())) for a, b in zip(starts, heads, strict=True)
    ]
    firsts = set(sheet.cells[heads[heads < len(dated) - 1] + 1, 0])
    if len(heads) < 2 or not all(titles[1:]) or len(set(starts)) < len(starts) or len(firsts) > 1:
        return sheet, variable
    words, wanted = [set(t.lower().split()) for t in titles], set(str(variable).lower().split())
    asked = [at for at, own in enumerate(words) if variable and wanted <= own]
    if len(asked) == 1:
        return sheet.rows(slice(starts[asked[0]], [*starts, None][asked[0] + 1])), None
    other = next((w for w in titles[1].split()[::-1] if w.lower() not in words[0]), titles[1])
    first, *rest = (repr(title[:60]) for title in titles)
    found = f"{sheet.source} holds {len(heads)} tables. Read the first, {first}, and left out "
    warn(f"{found}{listing(rest)}. Choose by a word, as in ", Remedy("variable", other), ".")
    return sheet.rows(slice(starts[0], starts[1])), variable


def read_index(sheet: Sheet, request: Request) -> MonthlyIndex:
    """The index in a sheet, with a row for each month, running season or year."""
    options, variable = request.options, request.variable
    if options.columns is None and options.names is None:
        sheet, variable = _one_table(with_row_names(sheet), variable)
    table = _by_centre_month(table_in(sheet, options))
    by_month = months_as_rows(table, replace(request, variable=None), is_index=True)
    table, is_unfolded = dated_rows(by_month)[0], by_month is not table
    body, dates = table.body, dates_in(table, request, monthly=True)
    if dates.precision == "year":
        raise DataError(
            f"{sheet.source} has years but no months. Pass a yearly index to covariates= as a "
            "pandas Series."
        )
    is_note = ~np.isin(sheet.lines, body.lines) & (body.row_word != "column")
    rows = [list(filter(None, cells)) for cells in sheet.cells[is_note]]
    notes = " ".join(" ".join(row) for row in rows if not all(map(is_number, row)))
    columns = [c for c in table.other_columns() if any(map(is_number, body.cells[:, c]))]
    names = {c: simplified(table.headings[c]) for c in columns if table.headings[c]}
    if "value" in table.named:
        found = table.named["value"]
    elif variable is not None and not is_unfolded:
        found = [c for c, name in names.items() if name == simplified(variable)]
    else:
        found = [c for c, name in names.items() if NINO34.search(name)]
        found = [c for c in found if "anom" in names[c]] or found
        found = found or [c for c, name in names.items() if name in (*_ANOMALIES, "oni", "enso")]
        found = found or list(names)
    if len(found) != 1:
        held = [table.headings[c] for c, name in names.items() if name not in _ANOMALIES]
        raise choose_variable(sheet.source, held or ["no column of numbers"], variable)
    if is_unfolded and variable and simplified(variable) not in simplified(notes + sheet.source):
        warn(f"{sheet.source} holds one index, and does not call it {variable!r}. Named it so.")
    column, absolute = found[0], None
    # CPC follows each region with a column ANOM, which pandas and R number when they save it.
    anomalies = [c for c, name in names.items() if re.fullmatch(r"anom\d*", name)]
    beside = column + (-1 if min(names, default=0) in anomalies else 1)
    if "value" not in table.named and beside in anomalies:
        absolute, column = _numbers(body.cells[:, column], body, options.decimal), beside
    values = _numbers(body.cells[:, column], body, options.decimal)
    # PSL gives its code on a line of its own. NOAA's go without a warning, whichever is stated.
    stated = np.array([row[0] for row in rows if row[1:] == [] and is_number(row[0])], dtype=object)
    usual = (-99.9, -99.99, -999, -999.9, -9999) if options.missing is None else ()
    is_coded = is_code(values, [*usual, *_numbers(stated, body, options.decimal)])
    known = np.where(is_coded, np.nan, values)[:, None]
    one_site = np.zeros(len(known), int)
    cleared, codes = without_column_codes(known, one_site, sheet.source, options.missing)
    request.found["time"] += map(table.called, table.time_columns.values())
    request.found["values"].append(table.called(column))
    request.found["missing codes"] += [*values[is_coded], *codes]
    request.found["left out"] += [table.called(c) for c in columns if c != column]
    times, heading = dates.values, "" if is_unfolded else table.headings[found[0]]
    if times.dtype.kind == "M" and len(set(month_numbers(times))) == len(times):
        times = first_days(month_numbers(times))
    return MonthlyIndex(times, cleared[:, 0], heading, notes, absolute)


def _by_centre_month(table: Table) -> Table:
    """The ONI's overlapping seasons, down a column or across the top, as months."""
    if sum(heading.upper() in _RUNNING_SEASONS for heading in table.headings) == 12:
        headings = [str(_RUNNING_SEASONS.get(h.upper(), h)) for h in table.headings]
        return replace(table, headings=headings)
    if (column := table.time_columns.get("season")) is None or "year" not in table.time_columns:
        return table
    cells = table.body.cells.copy()
    cells[:, column] = [str(_RUNNING_SEASONS.get(cell.upper(), cell)) for cell in cells[:, column]]
    columns = {"year": table.time_columns["year"], "month": column}
    return Table(table.headings, replace(table.body, cells=cells), columns, table.named)


def _numbers(cells: np.ndarray, body: Sheet, decimal: str | None) -> np.ndarray:
    # An index is never in the thousands, so the mark in 2,290 is a decimal one.
    commas = any("," in cell and "." not in cell for cell in cells.ravel())
    points = any("." in cell and "," not in cell for cell in cells.ravel())
    decimal = decimal or (None if commas == points else "," if commas else ".")
    return body.numbers(cells, decimal).values
