"""Monthly indices in the layouts of NOAA's CPC and PSL, or in any table by month."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_br.data.codes import is_code, without_codes
from bayes_br.data.names import role_of, simplified
from bayes_br.data.times import first_days, month_numbers
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.tables.cells import Sheet, TableOptions
from bayes_br.io.tables.columns import no_values
from bayes_br.io.tables.date_columns import date_texts
from bayes_br.io.tables.dates import parse_dates
from bayes_br.io.tables.headers import with_row_names
from bayes_br.io.tables.named import table_in
from bayes_br.io.tables.numerals import is_gap, is_number, parse_numbers
from bayes_br.io.tables.rows import dated_rows, months_as_rows
from bayes_br.io.tables.table import Table, looks_like_data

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


def read_index(sheet: Sheet, variable: str | None, options: TableOptions) -> MonthlyIndex:
    """The index in a sheet, whichever its layout."""
    if options.columns is not None or options.names is not None:
        return _columns(sheet, variable, options)
    sheet, variable = _one_table(with_row_names(sheet), variable)
    return _year_rows(sheet, options) or _columns(sheet, variable, options)


def _one_table(sheet: Sheet, variable: str | None) -> tuple[Sheet, str | None]:
    """Of tables of the same years, each under its title, the one that is asked for or the first."""
    heads = np.flatnonzero([role_of(cell) == "year" for cell in sheet.cells[:, 0]])
    dated = np.array([is_number(cell) for cell in sheet.cells[:, 0]])
    starts = [int(np.flatnonzero(dated[:head]).max(initial=-1)) + 1 for head in heads]
    titles = [
        " ".join(filter(None, sheet.cells[a:b].ravel())) for a, b in zip(starts, heads, strict=True)
    ]
    if (
        len(heads) < 2
        or not all(titles[1:])
        or len(set(starts)) < len(starts)
        or len(set(sheet.cells[heads[heads < len(dated) - 1] + 1, 0])) > 1
    ):
        return sheet, variable
    words = [set(title.lower().split()) for title in titles]
    asked = [
        at for at, own in enumerate(words) if variable and set(variable.lower().split()) <= own
    ]
    if len(asked) != 1:
        other = next((w for w in titles[1].split()[::-1] if w.lower() not in words[0]), titles[1])
        warn(
            f"{sheet.source} holds {len(heads)} tables. Read the first, {titles[0][:60]!r}, and "
            "left "
            f"out {listing(repr(title[:60]) for title in titles[1:])}. Choose by a word of its "
            "title, as in ",
            Remedy("variable", other),
            ".",
        )
    at = asked[0] if len(asked) == 1 else 0
    return sheet.rows(slice(starts[at], [*starts, None][at + 1])), None if len(
        asked
    ) == 1 else variable


def _year_rows(sheet: Sheet, options: TableOptions) -> MonthlyIndex | None:
    """PSL's layout: the first and last year, rows of a year and twelve values, then notes."""
    rows = [[cell for cell in cells if cell] for cells in sheet.cells]
    years = [re.fullmatch(r"([12][0-9]{3})[*†‡§#]*", row[0]) for row in rows]
    rows = [[year[1], *row[1:]] if year else row for year, row in zip(years, rows, strict=True)]
    is_year = np.array(list(map(bool, years)))
    full = is_year & np.array([len(row) == 13 and all(map(_is_value, row)) for row in rows])
    first = int(np.argmax(full))
    if not full.any() or any(role_of(cell) == "month" for row in rows[:first] for cell in row):
        return None
    if first and len(rows[first - 1]) >= 12:
        return None  # Headings, which the general reader follows.
    like_data = np.array([looks_like_data(np.array(row[1:]), 12) and len(row) > 3 for row in rows])
    dated = is_year & (np.arange(len(rows)) >= first)
    dated &= like_data | np.array([len(row) > 1 and all(map(_is_value, row)) for row in rows])
    if (lost := like_data & ~dated & (np.array(list(map(len, rows))) > 6)).any():
        warn(
            f"Left out {sheet.row_word} {listing(sheet.lines[lost])} of {sheet.source}: not a year "
            "and twelve values."
        )
    body = sheet.rows(dated)
    start = int(np.argmax(body.cells[0] != ""))
    cells = body.cells[:, start : start + 13]
    if sheet.separator == " " or (body.cells[:, start + 13 :] != "").any():
        replace(
            body, lengths=np.maximum(body.lengths, 13 * (body.lines == body.lines[-1]))
        ).check_lengths(start + 13)
    if len(set(cells[:, 0])) < len(cells) and set(cells[:, 1]) <= set(map(str, range(1, 13))):
        return None
    values = _numbers(cells[:, 1:], body, options).ravel()
    trailer = rows[int(np.flatnonzero(dated)[-1]) + 1 :]
    if trailer and len(trailer[0]) == 1 and is_number(trailer[0][0]):
        values[is_code(values, _numbers(np.array(trailer[0], object), body, options))] = np.nan
    times = first_days(
        12 * np.array([[int(rows[row][0])] for row in np.flatnonzero(dated)]) + np.arange(12)
    ).ravel()
    notes = [" ".join(row) for row in rows[:first] + trailer if not all(map(is_number, row))]
    return MonthlyIndex(times, _cleared(values, sheet, options), "", " ".join(notes))


def _columns(sheet: Sheet, variable: str | None, options: TableOptions) -> MonthlyIndex:
    """A row for each month or running season, under headings."""
    table = months_as_rows(_by_centre_month(table_in(sheet, options)), "month", None, is_index=True)
    table = dated_rows(table)[0]
    dates = parse_dates(
        date_texts(table), table.body.where, dayfirst=options.dayfirst, monthly=True
    )
    if dates.precision == "year":
        raise DataError(
            f"{sheet.source} has years but no months. Pass a yearly index to covariates= as a "
            "pandas Series."
        )
    columns = [c for c in table.other_columns() if any(map(is_number, table.body.cells[:, c]))]
    names = {c: simplified(table.headings[c]) for c in columns if table.headings[c]}
    if not names:
        raise no_values(table)
    if "value" in table.named:
        found = table.named["value"]
    elif variable is not None:
        found = [c for c, name in names.items() if name == simplified(variable)]
    else:
        found = [c for c, name in names.items() if NINO34.search(name)]
        found = [c for c in found if "anom" in names[c]] or found
        found = found or [c for c, name in names.items() if name in (*_ANOMALIES, "oni", "enso")]
        found = found or list(names)
    if len(found) != 1:
        held = (table.headings[c] for c, name in names.items() if name not in _ANOMALIES)
        raise DataError(
            f"{sheet.source} holds {listing(held, 12)}. Choose the index with ",
            Remedy("variable"),
            ".",
        )
    column, absolute = found[0], None
    # CPC follows each region with a column ANOM, which pandas and R number when they save it.
    beside = column + (-1 if re.fullmatch(r"anom\d*", names[min(names)]) else 1)
    if "value" not in table.named and re.fullmatch(r"anom\d*", names.get(beside, "")):
        absolute = _numbers(table.body.cells[:, column], table.body, options)
    values = _numbers(
        table.body.cells[:, column if absolute is None else beside], table.body, options
    )
    above = (
        sheet.cells[sheet.lines < table.body.lines[0]] if table.body.row_word != "column" else []
    )
    notes = " ".join(cell for row in above for cell in row if cell)
    times = dates.values
    if times.dtype.kind == "M" and len(set(month_numbers(times))) == len(times):
        times = first_days(month_numbers(times))
    return MonthlyIndex(
        times, _cleared(values, sheet, options), table.headings[found[0]], notes, absolute
    )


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


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_gap(cell)


def _numbers(cells: np.ndarray, body: Sheet, options: TableOptions) -> np.ndarray:
    # An index is never in the thousands, so the mark in 2,290 is a decimal one.
    commas = any("," in cell and "." not in cell for cell in cells.ravel())
    points = any("." in cell and "," not in cell for cell in cells.ravel())
    decimal = options.decimal or (None if commas == points else "," if commas else ".")
    return parse_numbers(cells, body.where, decimal=decimal, separator=body.separator).values


def _cleared(values: np.ndarray, sheet: Sheet, options: TableOptions) -> np.ndarray:
    """NOAA's own codes go without a warning, whichever of them the file says that it uses."""
    if options.missing is None:
        values = np.where(is_code(values, (-99.9, -99.99, -999, -999.9, -9999)), np.nan, values)
    return without_codes(values, sheet.source, options.missing)
