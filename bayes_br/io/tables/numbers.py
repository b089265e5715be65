"""Small tables that hold only numbers under a row of headings, such as a damage table."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayes_br.errors import DataError
from bayes_br.io.tables.cells import TableOptions
from bayes_br.io.tables.frames import sheets_in
from bayes_br.io.tables.numerals import is_number, parse_numbers
from bayes_br.io.tables.table import below_headings


def read_numbers(path: Path) -> pd.DataFrame:
    """Titles above the table and lone notes below it are passed over. Headings may be absent."""
    sheet = sheets_in(path, TableOptions())[0]
    filled = sheet.cells != ""
    numeric = np.vectorize(is_number, otypes=[bool])(sheet.cells)
    if not (is_data := numeric.sum(axis=1) >= 2).any():
        raise DataError(
            f"Found no table of numbers in {sheet.source}. It needs two columns or more."
        )
    first = int(np.argmax(is_data))
    headings, body = [""] * filled.shape[1], sheet.rows(slice(first, None))
    if above := [row for row in range(first) if filled[row].sum() >= 2]:
        if numeric[above[-1]].any() and len(above) > 1:  # a row of the table that has a fault
            above.pop()
        headings, body = below_headings(sheet, above[-1])
    is_note = [sum(map(bool, row)) < 2 and not any(map(is_number, row)) for row in body.cells]
    body = body.rows(~np.array(is_note))
    # A first column with no heading, beside others that have one, only counts the rows.
    used = [k for k, column in enumerate(body.cells.T) if any(column)]
    used = used[1:] if len(used) > 2 and not headings[used[0]] and headings[used[1]] else used
    cells = body.cells[:, used]
    columns = [parse_numbers(column, body.where, separator=body.separator) for column in cells.T]
    values = np.column_stack([v / (100 if unit == "%" else 1) for v, unit in columns])
    if (gaps := np.isnan(values).any(axis=1)).any():
        raise DataError(f"{body.where(int(np.argmax(gaps)))} has a gap. Fill it, or drop that row.")
    return pd.DataFrame(values, columns=[headings[k] for k in used])
