"""A table: its headings, the rows under them, and the role of each column."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_br.data.names import POSITIONS, is_about_site, role_of
from bayes_br.errors import listing, warn
from bayes_br.io.tables.cells import Sheet
from bayes_br.io.tables.dates import spelled, split_year
from bayes_br.io.tables.numerals import is_number

TIME_ROLES = ("time", "year", "month", "season", "day", "doy", "hour", "minute")
FOOTNOTE_MARK = re.compile(r"(?<=[\w.]) ?([*†‡§#]+|[(\[]\w[)\]])$")
_COMMENT = re.compile(r"#(?![\d#]|N/A|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class Table:
    """Headings, the rows below them, and the columns of each part of the date.

    `named` holds the columns to which the user gave any other role.
    """

    headings: list[str]
    body: Sheet
    time_columns: dict[str, int]
    named: dict[str, list[int]] = field(default_factory=dict)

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

    def repeats_of_date(self) -> list[int]:
        """The columns whose headings name a part of the date, but which were not needed for it."""
        return [
            i
            for i in range(len(self.headings))
            if self._is_time(i) and i not in self.time_columns.values()
        ]

    def other_columns(self) -> list[int]:
        """The columns that are no part of the date, and have a heading or a value."""
        return [
            index
            for index, heading in enumerate(self.headings)
            if (heading or any(self.body.cells[:, index])) and not self._is_time(index)
        ]

    def _is_time(self, index: int) -> bool:
        # A site may be called HR or MO, so only longer names are repeats of the date.
        heading = self.headings[index]
        plain = self.role(index) in TIME_ROLES and (len(heading) > 2 or heading.lower() == "yr")
        return plain or index in self.time_columns.values()


def below_headings(sheet: Sheet, row: int) -> tuple[list[str], Sheet]:
    """The headings in a row, and the rows under them without comments or repeats of them."""
    headings = [" ".join(cell.split()) for cell in sheet.cells[row]]
    body = sheet.rows(slice(row + 1, None))
    comments = np.array([bool(_COMMENT.match(cell)) for cell in body.cells[:, 0]], dtype=bool)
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
        warn(
            f"Left out {sheet.row_word} {listing(above.lines[like_data])} of {sheet.source}, above "
            "the headings."
        )
    return Table(headings, without_marks(body, dated), columns)


def looks_like_data(cells: np.ndarray, n_columns: int) -> bool:
    """Whether the cells beside a date are mostly numbers, unlike the words of a note."""
    numbers = sum(map(is_number, cells))
    return numbers > n_columns / 2 or (numbers > 1 and numbers > sum(map(bool, cells)) / 2)


def without_marks(body: Sheet, columns: list[int]) -> Sheet:
    """Dates without the marks that point to footnotes, as in 2003*."""
    cells = body.cells
    for column in columns:
        if re.search(r"[*†‡§#)\]]", "".join(cells[:, column])):
            cells = cells.copy()
            cells[:, column] = [
                FOOTNOTE_MARK.sub("", c) if c[:1].isdigit() or is_date(c) else c
                for c in cells[:, column]
            ]
    return replace(body, cells=cells)


def is_date(text: str) -> bool:
    """Whether a cell could be a date, with or without the mark of a footnote."""
    text = FOOTNOTE_MARK.sub("", text)
    date = spelled(text) or split_year(text)
    return date is not None and (date.short_year or bool(date.day) or 1000 <= date.year < 2500)
