"""Finding a table's headings below its title, and the columns that hold its dates."""

import re
from dataclasses import replace

import numpy as np

from bayes_br.data.names import POSITIONS, is_about_site, role_of
from bayes_br.errors import DataError, Message, Remedy
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.numerals import is_number
from bayes_br.io.tables.table import (
    FOOTNOTE_MARK,
    SEARCHED_ROWS,
    TIME_ROLES,
    Table,
    below_headings,
    is_date,
    table_under,
    without_marks,
)
from bayes_br.io.tables.unheaded import names_by_values, with_headings

_CORNER_ROLES = ("site", "name", "time", "year", "lon", "lat", "x", "y")
# A line of dashes under the headings, or of the widths and types of the fields, as in RDB.
_RULER = re.compile(r"[-=:+]{3,}|\d+[sdn]")


def find_table(sheet: Sheet) -> Table:
    """The table in a sheet, turned if need be so that time runs down the rows."""
    cells = sheet.cells
    top = range(min(len(cells) - 1, SEARCHED_ROWS))
    widest = max((int((cells[row] != "").sum()) for row in range(len(top) + 1)), default=0)
    for row in top:
        across = _dates_across(cells, row, widest)
        columns = named_time_columns(sheet, row)
        if columns and across != "dates":
            return table_under(sheet, row, columns)
        if across == "dates" or (across and role_of(_first(cells[row])) in _CORNER_ROLES):
            return _turned(sheet, row)
    first, names, is_sure = names_by_values(sheet)
    if is_sure:
        return table_under(with_headings(sheet, first, names), first, _time_columns(names))
    for row in top:
        for column in range(cells.shape[1]):
            heading, below = cells[row, column], cells[row + 1 : row + 9, column]
            # Far from the edge, a plain number is a value that only looks like a year.
            is_value = column > 2 and is_number(below[0]) and len(below[0]) < 8
            is_prose = row < first and sheet.lengths[row] < sheet.lengths[first] - 1
            is_heading = not (is_prose or is_date(heading) or re.match(r"\d.*\d\d", heading))
            if is_heading and not is_value and _starts_dates(below):
                return table_under(sheet, row, {"time": column})
        if _dates_across(cells, row, widest) and _starts_dates(cells[row][cells[row] != ""][-2:]):
            return _turned(sheet, row)
    for row in top:
        if "time" in (columns := _time_columns(list(cells[row]))) or "year" in columns:
            return table_under(sheet, row, columns)  # Reading its dates will say what is wrong.
    if len(cells) == 1:
        raise DataError(f"{sheet.source} has headings but no rows of data.")
    advice = Message("If it has none, name its columns, as in ", Remedy("names", names), ".")
    if first and sheet.lengths[first - 1] >= len(names):
        dated = {n: h for n, h in zip(names, cells[first - 1], strict=False) if n in TIME_ROLES}
        advice = Message("Name the columns of the date with ", Remedy("columns", dated or ...), ".")
    found = f"Found no heading over dates in {sheet.source}, which starts "
    found += f"{', '.join(cells[0, :4])[:60]!r}. Expected headings such as 'date', or 'year' and "
    raise DataError(found, "'month', or else dates as the headings. ", advice)


def with_row_names(sheet: Sheet) -> Sheet:
    """Add the heading that R leaves out over row names, and drop rulers and a # before headings."""
    is_ruler = np.zeros(len(sheet.cells), dtype=bool)
    for row, texts in enumerate(sheet.cells[:SEARCHED_ROWS]):
        filled = [text for text in texts if text]
        is_ruler[row] = row and len(filled) > 1 and all(map(_RULER.fullmatch, filled))
    sheet = sheet.rows(~is_ruler) if is_ruler.any() else sheet
    cells, lengths = sheet.cells.copy(), sheet.lengths.copy()
    if sheet.separator == " ":
        for row in np.flatnonzero(cells[:SEARCHED_ROWS, 0] == "#").tolist():
            if lengths[row] == lengths[-1] + 1:
                cells[row], lengths[row] = np.append(cells[row, 1:], ""), lengths[row] - 1
    if len(cells) > 2 and (lengths[1:] == lengths[0] + 1).all() and cells[1:, -1].any():
        names = cells[1:, 0]
        counted = list(names) == [str(n) for n in range(1, len(cells))]
        labelled = not any(map(role_of, cells[0, :1])) and _mostly_dates(names[:8])
        if counted or labelled:
            cells[0], lengths[0] = np.roll(cells[0], 1), lengths[0] + 1
    return replace(sheet, cells=cells, lengths=lengths)


def _turned(sheet: Sheet, row: int) -> Table:
    headings, body = below_headings(sheet, row)
    dated = [index for index, heading in enumerate(headings) if is_date(heading)]
    filled = body.cells != ""
    notes = ~filled[:, dated].any(axis=1) & (filled.sum(axis=1) == 1)
    prose = [bool(re.search(r": |(\S+ ){5}", _first(cells))) for cells in body.cells]
    notes &= np.array(prose, dtype=bool) | (body.lengths < sheet.lengths[row])
    # A note may hold the separator, and a number or two.
    is_short = filled.sum(axis=1) <= min(3, len(dated) / 2)
    notes |= np.array(prose, dtype=bool) & is_short & (body.lengths < sheet.lengths[row])
    if len(notes) and not body.cells[0, 0] and not any(map(is_number, body.cells[0])):
        notes[0] = True  # A row of units.
    body = body.rows(~notes)
    body.check_lengths(headings)
    cells = np.vstack([np.array(headings, dtype=object), body.cells])
    turned = replace(body, cells=cells).transposed()
    roles = [role_of(heading) for heading in turned.cells[:, 0]]
    if "site" in roles or "name" in roles:
        first = roles.index("site" if "site" in roles else "name")
    elif roles[0] in POSITIONS or is_date(turned.cells[0, 0]):
        return Table(["time", *map(str, range(1, len(cells)))], turned, {"time": 0})
    else:
        first = 0
    labels = list(turned.cells[first])
    columns = _time_columns(labels)
    if "year" not in columns or len(columns) < 2:
        columns = {"time": 0}
    body = without_marks(turned.rows(np.arange(len(roles)) != first), list(columns.values()))
    return Table(labels, body, columns)


def _time_columns(headings: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        role = role_of(heading)
        if heading.lower() in ("mm", "mn", "mi"):  # As in YY MM DD hh mm.
            is_month = heading == "MM" or columns.get("year") == index - 1
            role = "minute" if columns.get("hour") == index - 1 else "month" * is_month
        if role in TIME_ROLES:
            columns.setdefault("clock" if role == "time" and role in columns else role, index)
    return columns


def named_time_columns(sheet: Sheet, row: int) -> dict[str, int]:
    """The columns of the date, if this row's headings name them and dates lie below."""
    headings = sheet.cells[row]
    if not (columns := _time_columns(list(headings))):
        return {}
    rest = sheet.cells[row + 1 :]
    below = rest[:30]
    below = below[[role_of(cell) not in ("lon", "lat", "x", "y", "name") for cell in below[:, 0]]]
    if any(is_date(cell) and not is_number(cell) for cell in headings[:3]):
        return {}  # A note such as "Date, 2024-05-01".

    def holds(role: str, pattern: str) -> bool:
        column = below[:, columns[role]] if role in columns else ()
        cells = [FOOTNOTE_MARK.sub("", cell) for cell in column if cell]
        return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells) / 2

    # Beside another date, a "time" such as 0600 is that of the day.
    is_clock = holds("time", r"\d{4}") and any(c[:1] == "0" for c in below[:, columns["time"]])
    if (is_clock or holds("time", r"\d\d?:\d\d.*")) and "clock" in columns:
        columns["time"], columns["clock"] = columns["clock"], columns["time"]
    elif is_clock and "day" in columns:
        del columns["time"]
    is_dated = "time" in columns and _mostly_dates(below[:, columns["time"]])
    if is_dated or holds("time", r"\d{1,5}([.,]\d+)?"):
        kept = ["time"]
        kept += ["clock"] if holds("clock", r"\d\d?:\d\d.*") else []
        kept += ["hour"] if holds("hour", r"(\d\d?(:\d\d)*|[0-2]?\d[0-5]\d)( ?[UTCGMZh]+)?") else []
        kept += ["minute"] if "hour" in kept and holds("minute", r"\d\d?") else []
        # Beside a year, the date is that of the maximum, which may fall in a water year.
        keys = [i for i, heading in enumerate(headings) if role_of(heading) in ("site", "name")]
        by_year = set(columns) == {"year", "time"} and len(below) > 1
        by_year = by_year and len(set(map(tuple, rest[:, [columns["year"], *keys]]))) == len(rest)
        if by_year:
            return {"year": columns["year"], "peak": columns["time"]}
        return {role: columns[role] for role in kept}
    if "month" in columns and _mostly_dates(below[:, columns["month"]]):
        return {"time": columns["month"]}
    is_yearly = "year" in columns and _mostly_dates(below[:, columns["year"]])
    if is_yearly or holds("year", r"\d{1,4}([.,]0+)?"):
        if holds("time", r"\d\d?:\d\d.*"):
            columns["clock"] = columns["time"]
        columns.pop("time", None)
        for role in ("month", "day", "hour"):  # MO may be Missouri.
            short = role in columns and len(headings[columns[role]]) < 3
            pattern = r"0?\d|1[0-2]|\D+" if role == "month" else r"[0-3]?\d(:00)?|\D+"
            if short and not holds(role, pattern):
                del columns[role]
        if "month" in columns:
            columns.pop("season", None)
        return columns
    for role in ("day", "season"):
        if role in columns and _mostly_dates(below[:, columns[role]]):
            return {"time": columns[role]}
    return {}


def _first(cells: np.ndarray) -> str:
    return next((cell for cell in cells if cell), "")


def _starts_dates(cells: np.ndarray) -> bool:
    """Whether an unnamed column holds dates. Plain numbers must also run on as years do."""
    if not is_date(cells[0]) or not _mostly_dates(cells):
        return False
    years = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{4}", cell)]
    return len(set(years)) < 2 or np.diff(np.unique(years)).min() == 1


def _mostly_dates(cells: np.ndarray) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(map(is_date, filled)) > len(filled) / 2


def _dates_across(cells: np.ndarray, row: int, widest: int) -> str | None:
    """Whether a full row ends in "dates", or in "numbers" that may be years, or in neither."""
    filled = np.flatnonzero(cells[row] != "")
    tail = [at for at in filled[1:][-40:] if not is_about_site(cells[row, at])]
    dated = [at for at in tail if is_date(cells[row, at])]
    written = [at for at in dated if not is_number(cells[row, at])]
    if len(dated) < max(2, len(tail) / 2) or len(filled) < widest - 1:
        return None
    # Headings have values under them. A row of data has dates, or one date beside a flow of 1620.
    under = cells[row + 1 : row + 2, written].ravel()
    if any(is_date(cell) and not is_number(cell) for cell in under) or (len(written) == 1 and row):
        return None
    return "dates" if written else "numbers"
