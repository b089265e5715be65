"""One row for each date: without notes and totals, and with months moved out of the headings."""

import re
from dataclasses import replace

import numpy as np

from bayes_br.data.names import is_about_site, is_summary, role_of
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.date_columns import date_texts
from bayes_br.io.tables.dates import month_of, spelled
from bayes_br.io.tables.numerals import is_number
from bayes_br.io.tables.table import Table, looks_like_data


def months_as_rows(
    table: Table, block: str | None, variable: str | None, is_index: bool = False
) -> Table:
    """A row for each year with a column for each month, as a row for each month."""
    if list(table.time_columns) not in (["year"], ["time"]) or "value" in table.named:
        return table
    others = table.other_columns()
    months = {i: month for i in others if (month := month_of(table.headings[i]))}
    numbered = {i: int(h) for i in others if (h := table.headings[i]).isdecimal()}
    if "year" in table.time_columns and list(numbered.values()) == list(range(1, 13)):
        if table.column("site") is not None or block == "month":
            months = numbered
        elif block is None:
            raise DataError(
                f"The columns 1 to 12 of {table.body.source} could be months or sites. Give ",
                Remedy("block", "month"),
                " for months, or ",
                Remedy("block", "year"),
                " for sites.",
            )
    if len(set(months.values())) < max(3, len(months), len(others) - 8):
        return table
    year = next(iter(table.time_columns.values()))
    kept = [i for i in others if i not in months and table.describes_site(i)]
    body = _rows_of_years(table, list(months), is_index)
    unused = [
        table.headings[i] for i in others if i not in (*months, *kept) and any(body.cells[:, i])
    ]
    if unused:
        warn(f"Left out the columns {listing(map(repr, unused))} of {body.source}: not months.")
    long = body.rows(np.repeat(np.arange(len(body.cells)), len(months)))
    cells = np.column_stack(
        [
            long.cells[:, year],
            np.tile(np.array(list(map(str, months.values())), dtype=object), len(body.cells)),
            long.cells[:, kept],
            body.cells[:, list(months)].ravel(),
        ]
    )
    headings = ["year", "month", *(table.headings[i] for i in kept), variable or "value"]
    long = replace(long, cells=cells, lengths=np.full(len(cells), len(headings)))
    named = {
        role: [2 + kept.index(c) for c in found if c in kept] for role, found in table.named.items()
    }
    return Table(headings, long, {"year": 0, "month": 1}, named)


def _rows_of_years(table: Table, months: list[int], is_index: bool) -> Sheet:
    """The rows that have a year, of which the last may stop at the latest month."""
    body, year = table.body, next(iter(table.time_columns.values()))
    dated = np.array([is_number(cell) for cell in body.cells[:, year]], dtype=bool)
    if body.separator == " ":  # A footnote may start with a number too.
        worded = (re.search(r"[^\W\d]{4}", " ".join(row[months[:2]])) for row in body.cells)
        dated &= ~np.fromiter(map(bool, worded), bool)
    lost = [
        row
        for row in np.flatnonzero(~dated)
        if looks_like_data(body.cells[row, months], len(months))
    ]
    if lost:
        warn(
            f"Left out {body.row_word} {listing(body.lines[lost])} of {body.source}, which has "
            f"{body.cells[lost[0], year][:40]!r} where a year is expected."
        )
    body, width = body.rows(dated), max(table.other_columns()) + 1
    if len(body.cells) > 1 and body.separator == " " and body.lengths[-1] < width:
        if not is_index:
            warn(f"{body.where(-1)} is short. Took its values as those of the first months.")
        body = replace(body, lengths=np.append(body.lengths[:-1], width))
    body.check_lengths(width)
    return body


def dated_rows(table: Table) -> tuple[Table, dict[str, np.ndarray]]:
    """The rows of data, and by name those that describe the sites, or give the "units"."""
    body, others = table.body, table.other_columns()
    texts = date_texts(table)
    keep, described = np.ones(len(texts), dtype=bool), {}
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
    body.check_lengths(max(i for i, heading in enumerate(table.headings) if heading) + 1)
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
