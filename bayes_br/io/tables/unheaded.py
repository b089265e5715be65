"""Tables without headings: what their values show of their columns, and headings put over them."""

import re
from dataclasses import replace

import numpy as np

from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.numerals import is_gap, is_number
from bayes_br.io.tables.table import CLOCK, FOOTNOTE_MARK, SEARCHED_ROWS, is_date, looks_like_data

_NEXT = {"year": ("month", 12, 12), "month": ("day", 28, 31)}  # With the bounds of its largest.
# The numbers of columns of values that can follow the last part of a date.
_WIDTHS = {"year": (1, 12), "month": (1, 31), "day": (1,), "time": (1,), "hour": (1,)}


def names_by_values(sheet: Sheet) -> tuple[int, list[str], bool]:
    """The first row of data, a name for each column, and whether the values leave no doubt.

    They leave none if no headings lie above, and the dates are followed by one column of numbers,
    or twelve for each year, or 31 for each month. Other numbers are named `column4` and so on.
    """
    top = [list(filter(None, row)) for row in sheet.cells[:SEARCHED_ROWS]]
    sizes = np.array([len(row) * looks_like_data(row, len(row) - 1) for row in top])
    rows = np.flatnonzero(sizes > sizes.max() / 2)[:40] if sizes.any() else np.array([0])
    first, names = int(rows[0]), list[str]()
    columns = [[FOOTNOTE_MARK.sub("", cell) for cell in cells] for cells in sheet.cells[rows].T]
    for at in range(sheet.lengths[first]):
        names.append(_name_of(columns[at], names, columns[at - 1]))
    numbers = [at for at, name in enumerate(names) if name.startswith("column")]
    dated = max((at for at, name in enumerate(names) if name in _WIDTHS), default=None)
    if dated is None or len(numbers) not in _WIDTHS[names[dated]] or numbers[0] < dated:
        return first, names, False
    for count, at in enumerate(numbers, 1):
        names[at] = str(count) if numbers[1:] else "value"
    above = top[first - 1] if first else []
    is_note = any(is_date(cell) and not is_number(cell) for cell in above)
    return first, names, not first or is_note or len(above) < len(top[first]) - 1


def _name_of(cells: list[str], before: list[str], previous: list[str]) -> str:
    """What a column holds, going by its cells and by the names of the columns before it."""
    if not any(cells):
        return ""
    part, least, most = _NEXT.get("".join(before[-1:]), ("", 0, 0))
    if part and all(cell.isdecimal() and 1 <= int(cell) <= most for cell in cells):
        # Months run to the end of a year before the next starts, and days likewise.
        runs = len(set(previous))
        if runs == 1 or (runs < len(cells) and max(map(int, cells)) >= least):
            return part
    is_dated = bool(_WIDTHS.keys() & before)
    if not is_dated and all(map(is_date, cells)):
        return "year" if len(cells[0]) == 4 else "time"
    if is_dated and all(map(CLOCK.fullmatch, cells)):
        return "hour"
    is_text = not any(map(is_number, cells)) and not all(map(is_gap, cells))
    if not any(before) and (is_text or re.fullmatch(r"\d{5,}", cells[0])):
        return "site" if len(set(cells)) <= len(cells) / 2 else "column1"
    return "flag" if is_text and is_dated else f"column{len(before) + 1}"


def with_headings(sheet: Sheet, row: int, names: list[str]) -> Sheet:
    """The sheet with a row of headings put in above this row."""
    headings = np.array(names + [""] * (sheet.cells.shape[1] - len(names)), dtype=object)
    cells, lines = np.insert(sheet.cells, row, headings, axis=0), np.insert(sheet.lines, row, 0)
    lengths = np.insert(sheet.lengths, row, len(names))
    return replace(sheet, cells=cells, lines=lines, lengths=lengths)
