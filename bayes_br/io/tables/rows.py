"""The rows of a table that hold data, without its notes and totals."""

import re
from dataclasses import replace

import numpy as np

from bayes_br.data.names import is_about_site, is_summary, is_unit, role_of
from bayes_br.errors import DataError, warn
from bayes_br.io.tables.date_columns import date_texts
from bayes_br.io.tables.dates import spelled
from bayes_br.io.tables.numerals import is_number
from bayes_br.io.tables.table import Table, looks_like_data


def dated_rows(table: Table) -> tuple[Table, dict[str, np.ndarray]]:
    """The rows of data, and by name those that describe the sites, or give the "units"."""
    body, others = table.body, table.other_columns()
    texts = date_texts(table)
    keep, described = np.ones(len(texts), dtype=bool), dict[str, np.ndarray]()
    if len(texts) and body.separator == " " and all(map(is_unit, body.cells[0, : body.lengths[0]])):
        # Spaces leave out the empty cells under the date.
        units = np.roll(body.cells[0], sum(map(bool, table.headings)) - body.lengths[0])
        table, described = dated_rows(replace(table, body=body.rows(slice(1, None))))
        return table, described | {"units": units}
    plain = np.array([text[:1].isdecimal() and len(text) < 20 for text in texts], dtype=bool)
    plain[-3:] &= ~np.fromiter(map(is_summary, body.cells[-3:, 0]), bool)  # Even dates get summed.
    for row in np.flatnonzero(~plain):
        if spelled(texts[row]):
            continue
        cells = body.cells[row, others]
        label = body.cells[row, min(table.time_columns.values())] or body.cells[row, 0]
        has_numbers = any(map(is_number, cells))
        in_words = len(texts[row].split()) > 4 or not re.search(r"\d", texts[row])
        is_attribute = is_about_site(label) or (label and in_words and body.row_word == "column")
        # A footnote is split into cells too, some of which may be numbers.
        is_last = plain.any() and not plain[row:].any()
        is_footnote = is_last and (body.separator == " " or (in_words and ":" in label))
        is_note = not any(cells) or (not has_numbers and (in_words or label.endswith(":")))
        if (
            row
            and role_of(label) in ("time", "year")
            and sum(map(bool, cells)) > len(others) / 2
            and keep[:row].any()
        ):
            raise DataError(
                f"{body.where(row)} starts a second table, under other headings. Give each table a "
                "file or a sheet of its own."
            )
        if is_summary(label) or is_summary(next(filter(None, body.cells[row]))):
            warn(f"Left out the summary in {body.where(row)}, which has no date.")
        elif any(cells) and is_attribute:
            described[label] = body.cells[row]
        elif row == 0 and is_note:
            described["units"] = body.cells[row]
        elif not (is_note or is_footnote):
            continue  # Reading its date will say what is wrong with it.
        elif looks_like_data(cells, len(others)):
            warn(f"Left out {body.where(row)}, which has {label[:40]!r} where a date is expected.")
        keep[row] = False
    if not keep.any():
        raise DataError(f"{body.source} has headings but no rows of data.")
    body = body.rows(keep)
    body.check_lengths(table.headings)
    return replace(table, body=body), described


def filled_down(table: Table) -> Table:
    """A long table whose site or date is written once for a run of rows, as in merged cells."""
    if (site := table.column("site")) is None:
        return table
    cells = table.body.cells
    for column in (site, min(table.time_columns.values())):
        blank = cells[:, column] == ""
        if not blank[0] and blank.mean() > 1 / 3:
            warn(
                f"{table.body.source} has empty cells under {table.headings[column]!r}. Took "
                "each as the one above it."
            )
            cells = cells.copy()
            cells[:, column] = cells[
                np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank)))), column
            ]
    return replace(table, body=replace(table.body, cells=cells))
