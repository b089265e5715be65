"""Small tables of numbers under a row of headings: a damage table, or a forecast by month."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_br.data.names import is_unit, role_of, simplified, split_units
from bayes_br.errors import DataError, listing
from bayes_br.io.tables.cells import Sheet, TableOptions
from bayes_br.io.tables.dates import month_of, spelled
from bayes_br.io.tables.frames import sheets_in
from bayes_br.io.tables.numerals import is_gap, is_number, parse_numbers
from bayes_br.io.tables.table import below_headings

_NO_MEMBER = re.compile(
    r"weights?|prob(ability)?|p|chance|sd|std|stdev|stddev|sigma|spread|var(iance)?|se|error"
    r"|min(imum)?|max(imum)?|lower|upper|lead(time)?|step"
)
_CENTRE = re.compile(r"(ens(emble)?)?(mean|median|average|avg)")


def read_numbers(path: Path) -> pd.DataFrame:
    """Titles, and notes beside or below the table, are passed over. Headings may be absent."""
    sheet = sheets_in(path, TableOptions())[0]
    filled = sheet.cells != ""
    numeric = np.vectorize(is_number, otypes=[bool])(sheet.cells)
    if not (numeric.sum(axis=1) >= 2).any():
        raise DataError(
            f"Found no table of numbers in {sheet.source}. It needs two columns or more."
        )
    is_blank = np.vectorize(is_gap, otypes=[bool])(sheet.cells)
    has_gap = numeric.any(axis=1) & (numeric | is_blank).all(axis=1) & (filled.sum(axis=1) > 1)
    first = int(np.argmax((numeric.sum(axis=1) >= 2) | has_gap))
    above = [row for row in range(first) if filled[row].sum() >= 2]
    # The last of those may hold units, or be a row of the table that has a fault.
    if above[1:] and (numeric[above[-1]].any() or _is_units(sheet.cells[above[-1]])):
        above.pop()
    if above:
        return _numbers(*_under(sheet, above[-1]))
    return _numbers([""] * filled.shape[1], _without_notes(sheet.rows(slice(first, None))))


def read_forecast(path: Path) -> pd.DataFrame:
    """A row for each month, and a column for each member."""
    sheet = sheets_in(path, TableOptions())[0]
    roles = np.vectorize(role_of, otypes=[object])(sheet.cells[:50])
    found = [*np.argwhere(roles == "month"), *np.argwhere(roles == "time")]
    if not (found := [(row, k) for row, k in found if (sheet.cells[row] != "").sum() > 1]):
        raise DataError(f"{path} needs a column month, and beside it one for each member.")
    row, column = found[0]
    headings, body = _under(sheet, row)
    months = [_month(cell, body.where(k)) for k, cell in enumerate(body.cells[:, column])]
    table = _numbers(headings, body, np.isin(roles[row], ["year", "month", "time"]))
    names = {name: simplified(split_units(name)[0]) for name in table}
    odd = [name for name, word in names.items() if _NO_MEMBER.fullmatch(word)]
    odd += [name for name, word in names.items() if len(names) > 1 and _CENTRE.fullmatch(word)]
    if odd:
        raise DataError(
            f"Each column of {path} is taken as an equally likely member of the forecast, which "
            f"{listing(odd)} is not. Keep only the column month and the members."
        )
    return table.set_axis(pd.Index(months, name="month")).rename_axis(columns="member")


def _month(cell: str, where: str) -> int:
    if re.fullmatch(r"\d\d?([.,]0+)?", cell):
        return int(re.split("[.,]", cell)[0])
    date = spelled(cell)
    if month := month_of(cell) or (date and not (date.swappable or date.season) and date.month):
        return month
    raise DataError(f"{where} has {cell[:40]!r} for the month. Write it as 12, Dec or 2026-12.")


def _is_units(cells: np.ndarray) -> bool:
    return all(is_gap(cell) or is_unit(cell) for cell in cells) and not any(map(is_number, cells))


def _under(sheet: Sheet, row: int) -> tuple[list[str], Sheet]:
    """The headings, with any row of units in brackets after them, and the rows of the table."""
    headings, body = below_headings(sheet, row)
    if len(body.cells) and _is_units(units := body.cells[0]):
        headings = [h + " (%)" * ("%" in unit) for h, unit in zip(headings, units, strict=True)]
        body = body.rows(slice(1, None))
    return headings, _without_notes(body)


def _without_notes(body: Sheet) -> Sheet:
    is_note = [sum(map(bool, row)) < 2 and not any(map(is_number, row)) for row in body.cells]
    return body.rows(~np.array(is_note, bool))


def _numbers(headings: list[str], body: Sheet, skipped: np.ndarray | None = None) -> pd.DataFrame:
    """The columns that hold numbers, with percentages as fractions."""
    used = [k for k, column in enumerate(body.cells.T) if any(map(is_number, column))]
    # A first column with no heading, beside others that have one, only counts the rows.
    used = used[1:] if used[1:] and not headings[used[0]] and headings[used[1]] else used
    if not (used := [k for k in used if skipped is None or not skipped[k]]):
        raise DataError(f"Found no numbers under the headings of {body.source}.")
    columns = []
    for k in used:
        values, unit = parse_numbers(body.cells[:, k], body.where, separator=body.separator)
        is_percent = unit == "%" or re.search("(?i)%|per ?cent|pct", headings[k])
        # Of the intensity, such as a humidity, a percentage is only the unit.
        is_fraction = skipped is None and k != used[0] and "intensity" not in headings[k].lower()
        is_fraction |= "intensity" in headings[used[-1]].lower() and k == used[0]
        columns.append(values / (100 if is_percent and is_fraction else 1))
    if (gaps := np.isnan(columns).any(axis=0)).any():
        raise DataError(f"{body.where(int(np.argmax(gaps)))} has a gap. Fill it, or drop that row.")
    return pd.DataFrame(np.column_stack(columns), columns=[headings[k] for k in used])
