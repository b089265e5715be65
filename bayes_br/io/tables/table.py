"""A table: its headings, the rows under them, and the role of each column."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.data.names import POSITIONS, is_about_site, is_remark, is_unit, role_of, split_units
from bayes_br.errors import listing, warn
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.dates import spelled, split_year
from bayes_br.io.tables.numerals import is_number

SEARCHED_ROWS = 200
CLOCK = re.compile(r"[0-2]?\d(:[0-5]\d.*|:?([0-5]\d)? ?(UTC|GMT|Z|h))")
TIME_ROLES = ("time", "year", "month", "season", "day", "doy", "hour", "minute")
FOOTNOTE_MARK = re.compile(r"(?<=[\w.]) ?([*†‡§#]+|[(\[]\w[)\]])$")
_COMMENT = re.compile(r"#(?![\d#]|N/A|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class Table:
    """Headings, the rows below them, and the columns of each part of the date.

    `named` holds the columns to which the user gave any other role, `notes` the rows above the
    headings, and `variable` the one that a column of variables says that the rows hold.
    """

    headings: list[str]
    body: Sheet
    time_columns: dict[str, int]
    named: dict[str, list[int]] = field(default_factory=dict)
    notes: Sequence[list[str]] = ()
    variable: str | None = None

    def called(self, column: int) -> str:
        """A column's name in a message."""
        return repr(self.headings[column]) if self.headings[column] else f"number {column + 1}"

    def find(self, name: object, among: Iterable[int] | None = None) -> list[int]:
        """The columns outside the date, or `among` some, that have this heading."""
        found = matches(self.headings, name) if name else []
        return [c for c in found if c in (self.other_columns() if among is None else among)]

    def without(self, columns: list[int]) -> "Table":
        """The table with these columns blank, once they have been used."""
        cells, headings = self.body.cells.copy(), np.array(self.headings, dtype=object)
        cells[:, columns] = headings[columns] = ""
        return replace(self, headings=list(headings), body=replace(self.body, cells=cells))

    def role(self, column: int) -> str | None:
        """The role that the user gave a column, or else the one that its heading stands for."""
        given = next((role for role, columns in self.named.items() if column in columns), None)
        usual = role_of(self.headings[column])
        return given or (None if usual in self.named else usual)

    def column(self, role: str) -> int | None:
        """The first column that has this role, outside those of the date."""
        return next((i for i in self.other_columns() if self.role(i) == role), None)

    def describes_site(self, column: int) -> bool:
        """Whether a column names, places or describes the sites."""
        role, heading = self.role(column), self.headings[column]
        return role in ("site", "name", *POSITIONS) or (
            not role and not role_of(heading) and is_about_site(heading)
        )

    def counts_rows(self, column: int) -> bool:
        """Whether a column only numbers the rows, from 0 or 1."""
        cells = self.body.cells[:, column]
        if len(cells) < 3 or not all(cell.isdecimal() for cell in cells):
            return False
        numbers = np.sort(cells.astype(float))
        return bool(numbers[0] < 2 and (np.diff(numbers) == 1).all())

    def is_identifier(self, column: int) -> bool:
        """Whether a column repeats a long whole number from row to row, as no measurement does."""
        cells = self.body.cells[:, column]
        if len(cells) < 3 or not re.fullmatch(r"(?!9+$)\d{3,}", cells[0]):
            return False
        changes = (cells[1:] != cells[:-1]).mean()
        if re.search(r"(id|(^|[\W_])(no|nr|number))\.?$", self.headings[column], re.IGNORECASE):
            return bool(changes <= 0.2)
        return not changes and len(cells) > 4 and len(cells[0]) > 3

    def telling_apart(self, keys: np.ndarray, columns: list[int]) -> Iterator[int]:
        """Those of the columns whose labels, which recur, tell apart all rows with one key."""
        for column in (c for c in columns if not is_remark(self.headings[c], self.headings)):
            codes, labels = pd.factorize(self.body.cells[:, column])
            is_label = all(labels) and not any(re.fullmatch(r"-?\d*[.,]\d+", c) for c in labels)
            recurs = len(labels) < len(codes) or not any(map(is_number, labels))
            if is_label and recurs and _are_unique(keys, codes):
                yield column

    def clock_columns(self, dates: np.ndarray, keys: list[int]) -> dict[str, int]:
        """The time of day, whatever its heading, if a site's dates repeat without it."""
        cells, spare = self.body.cells, {self.role(c): c for c in self.repeats_of_date()}
        timed = [c for role, c in spare.items() if role in ("time", "hour", "clock")]
        others = (*timed, *self.other_columns())
        clocks = [c for c in others if all(map(CLOCK.fullmatch, cells[:, c]))]
        clocks += [c for c in timed if all(map(str.isdecimal, cells[:, c]))]
        if not clocks or has_clock(dates) or _are_unique(dates, *cells[:, keys].T):
            return {}
        return {"clock": clocks[0]} | ({"minute": spare["minute"]} if "minute" in spare else {})

    def repeats_of_date(self) -> list[int]:
        """The columns whose headings name a part of the date, but which were not needed for it."""
        dated = self.time_columns.values()
        return [i for i in range(len(self.headings)) if self._is_time(i) and i not in dated]

    def other_columns(self) -> list[int]:
        """The columns that are no part of the date, and have a heading or a value."""
        free = (c for c in range(len(self.headings)) if not self._is_time(c))
        return [c for c in free if self.headings[c] or any(self.body.cells[:, c])]

    def _is_time(self, index: int) -> bool:
        # A site may be called HR or MO, so only longer names are repeats of the date.
        heading = self.headings[index]
        plain = self.role(index) in TIME_ROLES and (len(heading) > 2 or heading.lower() == "yr")
        return plain or index in self.time_columns.values()


def _are_unique(*keys: np.ndarray) -> bool:
    return pd.MultiIndex.from_arrays(keys).is_unique


def has_clock(dates: np.ndarray) -> bool:
    """Whether any of the dates has a time of day."""
    return dates.dtype.kind == "M" and bool((dates != dates.astype("datetime64[D]")).any())


def matches(headings: Iterable[str], name: object) -> list[int]:
    """The columns with this heading: exactly, or else in any case and without units."""
    wanted, plain = " ".join(str(name).split()), [" ".join(text.split()) for text in headings]
    loose = [text.lstrip("# ").lower() for text in plain]
    return [at for at, text in enumerate(plain) if text == wanted] or [
        at for at, text in enumerate(loose) if wanted.lower() in (text, split_units(text)[0])
    ]


def below_headings(sheet: Sheet, row: int) -> tuple[list[str], Sheet]:
    """The headings in a row, and the rows under them without comments or repeats of them."""
    headings = [" ".join(cell.split()) for cell in sheet.cells[row]]
    body = sheet.rows(slice(row + 1, None))
    comments = np.array([bool(_COMMENT.match(cell)) for cell in body.cells[:, 0]], dtype=bool)
    comments[:1] &= sum(map(is_unit, body.cells[:1].ravel())) < 2
    return headings, body.rows(~comments & (body.cells != sheet.cells[row]).any(axis=1))


def table_under(sheet: Sheet, row: int, columns: dict[str, int]) -> Table:
    """The table whose headings are in this row, with these columns for its dates."""
    headings, body = below_headings(sheet, row)
    if row and sum(map(bool, headings)) == len(columns):
        # pandas names the dates on a line of their own, under the sites.
        headings = [own or above for own, above in zip(headings, sheet.cells[row - 1], strict=True)]
    dated = list(columns.values())
    above = sheet.rows(slice(row))
    like_data = [
        is_date(cells[min(dated)])
        and looks_like_data(np.delete(cells, dated), len(headings) - len(dated))
        for cells in above.cells
    ]
    if any(like_data):
        lines = f"{sheet.row_word} {listing(above.lines[like_data])}"
        warn(f"Left out {lines} of {sheet.source}, above the headings.")
    notes = [list(filter(None, cells)) for cells in above.cells]
    return Table(headings, without_marks(body, dated), columns, notes=notes)


def looks_like_data(cells: Any, n_columns: int) -> bool:
    """Whether the cells beside a date are mostly numbers, unlike the words of a note."""
    numbers = sum(map(is_number, cells))
    return numbers > n_columns / 2 or (numbers > 1 and numbers > sum(map(bool, cells)) / 2)


def without_marks(body: Sheet, columns: list[int]) -> Sheet:
    """Dates without the marks that point to footnotes, as in 2003*."""
    cells = body.cells
    for column in (c for c in columns if re.search(r"[*†‡§#)\]]", "".join(body.cells[:, c]))):
        cells = cells.copy()
        dated = [cell[:1].isdigit() or is_date(cell) for cell in cells[:, column]]
        cells[dated, column] = [FOOTNOTE_MARK.sub("", cell) for cell in cells[dated, column]]
    return replace(body, cells=cells)


def is_date(text: str) -> bool:
    """Whether a cell could be a date, with or without the mark of a footnote."""
    text = FOOTNOTE_MARK.sub("", text)
    date = spelled(text) or split_year(text)
    return date is not None and (date.short_year or bool(date.day) or 1000 <= date.year < 2500)
