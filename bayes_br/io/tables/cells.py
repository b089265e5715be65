"""A text table or a workbook as a rectangle of text cells."""

import csv
import datetime
import io
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayes_br.data.codes import Missing
from bayes_br.data.limits import check_table
from bayes_br.errors import DataError, Message, Remedy, check_choice, listing, warn
from bayes_br.io.decoding import decode, read_bytes
from bayes_br.io.tables.dates import spelled
from bayes_br.io.tables.numerals import Numbers, is_gap, is_number, parse_numbers

DATE_PARTS = ("time", "year", "month", "season", "day", "doy", "hour", "minute", "clock")
ROLES = (*DATE_PARTS, "site", "value", "name", "lon", "lat", "x", "y")

# In columns of fixed width, a long negative number touches the one before it.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d+\.\d+(?:-|\s|$))")
_DECLARED_SEPARATOR = re.compile(r'\A"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_GUARDED = re.compile(r"""="(.*)"|'([^']*[^'\s])""", re.DOTALL)


@dataclass(frozen=True)
class TableOptions:
    """What a table cannot always say about itself."""

    missing: Missing = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Mapping[str, Any] | None = None
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        check_choice("dayfirst", self.dayfirst, (None, True, False))
        check_choice("decimal", self.decimal, (None, ".", ","))
        if self.names is not None:
            if isinstance(self.names, str) or not np.iterable(self.names) or not len(self.names):
                raise DataError(Remedy("names"), " takes a list, with a heading for each column.")
            object.__setattr__(self, "names", list(self.names))
        if self.columns is None:
            return
        takes = Message(Remedy("columns"), " takes")
        if not isinstance(self.columns, Mapping) or not set(self.columns) <= set(ROLES):
            roles = f" a heading for any of the roles {listing(ROLES, 20)}, as in "
            example = Remedy("columns", {"site": "STAID", "time": "DATE"})
            raise DataError(takes, roles, example, f", not {self.columns!r}.")
        for role, given in self.columns.items():
            if isinstance(given, list | tuple) and (role != "value" or not given):
                raise DataError(takes, f" one heading for {role!r}. Only 'value' takes several.")


@dataclass(frozen=True)
class Sheet:
    """Trimmed text cells, without empty rows, and the line that each row came from."""

    cells: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    source: str
    separator: str | None
    row_word: str = "line"

    def rows(self, which: Any) -> "Sheet":
        """Some of the rows."""
        return replace(
            self, cells=self.cells[which], lines=self.lines[which], lengths=self.lengths[which]
        )

    def transposed(self) -> "Sheet":
        """Columns as rows, without the empty ones."""
        cells = self.cells.T
        lines, lengths = np.arange(1, len(cells) + 1), np.full(len(cells), cells.shape[1])
        turned = Sheet(cells, lines, lengths, self.source, self.separator, "column")
        return turned.rows((cells != "").any(axis=1))

    def where(self, row: int | np.integer) -> str:
        """The place of a row, for a message."""
        return f"{self.source}, {self.row_word} {self.lines[row]}"

    def numbers(self, cells: np.ndarray, decimal: str | None) -> Numbers:
        """The values of some of its cells, with a row for each of its own."""
        return parse_numbers(cells, self.where, decimal, self.separator)

    def check_lengths(self, headings: Sequence[str]) -> None:
        """Refuse rows whose cells may have slipped into the wrong columns. Notes may follow."""
        expected = max(i for i, heading in enumerate(headings) if heading) + 1
        spilt = (self.cells[:, expected:] != "").any(axis=1)
        for row in np.flatnonzero(spilt) if self.separator == " " else ():
            last, *notes = filter(None, self.cells[row, max(self.lengths.min(), expected) - 1 :])
            is_value = last[0] in "-0123456789" or is_gap(last)
            spilt[row] = not (is_value and notes and all(n.isalpha() and n[3:] for n in notes))
        # A last heading such as "Notes:" is over a few lines of prose.
        short = self.lengths < expected - headings[expected - 1].endswith(":")
        if (slipped := spilt | (short & (self.separator == " "))).any():
            row = np.argmax(slipped)
            found = f"{self.where(row)} has {self.lengths[row]} cells under {expected} headings."
            advice = "Write NA for a gap, put quotes round any cell that holds the separator, such "
            advice += "as a number with a decimal comma, and give every column a heading, as "
            raise DataError(f"{found} {advice}", Remedy("names"), " can.")
        if short.any():
            warn(
                f"{self.source} has fewer cells than headings on line {listing(self.lines[short])}."
                " The last columns are taken as missing there; check that it is not cut short."
            )


def read_text(path: Path, options: TableOptions) -> str | bytes:
    """The text of a file, or the bytes of a workbook."""
    content = read_bytes(path)
    return content if content.startswith(b"PK\x03\x04") else decode(content, path, options.encoding)


def read_sheets(path: Path, options: TableOptions, text: str | bytes | None = None) -> list[Sheet]:
    """The one table of a text file, or the sheets of a workbook that hold anything."""
    text = read_text(path, options) if text is None else text
    if isinstance(text, bytes):
        sheets = _workbook(text, path, options.sheet)
    else:
        sheets = [split_text(text, str(path))]
        if options.sheet is not None:
            warn(Remedy("sheet", options.sheet), f" was not used, since {path} is no workbook.")
    if not (filled := [sheet for sheet in sheets if sheet.cells.size]):
        raise DataError(f"{path} is empty. Check that it was saved or downloaded whole.")
    return filled


def split_text(text: str, source: str) -> Sheet:
    """Split text at its separator: a tab, semicolon, bar, comma or spaces."""
    if re.match(r"\s*<(!doctype|html|\?xml|head|body)", text[:200], re.IGNORECASE):
        raise DataError(f"{source} is a web page or XML, not a table. Save the data as CSV.")
    if declared := _DECLARED_SEPARATOR.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = _TOUCHING.sub(" ", text.replace("\t", " "))
    else:
        check_table(source, n_cells=text.count(separator))
    lines = [line.strip() if separator == " " else line for line in text.split("\n")]
    lines = ["" if line.startswith("```") else line for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, last = {}, 0
    try:
        for row in reader:
            spanned = lines[last : reader.line_num]
            if len(spanned) > 20 or (len(spanned) > 1 and "".join(spanned).count('"') % 2):
                raise csv.Error
            rows[last + 1], last = row, reader.line_num
    except csv.Error:
        raise DataError(
            f'{source}, line {last + 1} opens a quote (") that is not closed. Close or remove it.'
        ) from None
    return _rectangle(rows, source, separator, is_guarded="'" in text or '="' in text)


def _separator(text: str) -> str:
    head = re.sub(r'"[^"]*"', "q", text[:2_000_000])
    lines = [line for line in head.split("\n", 400)[:400] if line.strip() and line[0] != "#"]
    usual = [mark for mark in "\t;|," if sum(mark in line for line in lines) > len(lines) / 2]
    if usual[1:]:  # A mark within a name, as in "Lyon; Bron", sets no date or number apart.
        usual = [mark for mark in usual if _parts_values(lines[-40:], mark)] or usual
    if usual:
        separator = usual[0]
    else:
        # A long preamble may outnumber the rows.
        counts = {mark: sum(mark in line for line in lines[-3:]) for mark in "\t;|,"}
        separator = max(counts, key=lambda mark: counts[mark])
        if counts[separator] < 2:
            return " "
    if separator == ",":
        commas = Counter(line.count(",") for line in lines).most_common(1)[0][0]
        words = (word for line in lines if line.count(",") == commas for word in line.split())
        spaced = all(len(line.split()) > 1 for line in lines[-3:])
        if spaced and all(re.fullmatch(r"[^,]*|[-+]?[\d.]+,\d+", word) for word in words):
            return " "
    return separator


def _parts_values(lines: list[str], mark: str) -> bool:
    """Whether a separator sets a date, a number or a quoted cell apart in most of the lines."""
    rows = (map(str.strip, line.split(mark)) for line in lines)
    return (
        sum(any(c == "q" or is_number(c) or spelled(c) for c in row) for row in rows)
        > len(lines) / 2
    )


def _rectangle(
    rows: dict[int, list[str]], source: str, separator: str | None, is_guarded: bool = True
) -> Sheet:
    trim = _trimmed if is_guarded else str.strip
    for row in rows.values():
        row[:] = map(trim, row)
    kept = {line: row for line, row in rows.items() if any(row)}
    lengths = np.array([len(row) for row in kept.values()], dtype=int)
    width = int(lengths.max(initial=0))
    check_table(source, n_cells=len(kept) * width)
    cells = np.full((len(kept), width), "", dtype=object)
    for target, row in zip(cells, kept.values(), strict=True):
        target[: len(row)] = row
    if separator is None:
        lengths[:] = width
    return Sheet(
        cells, np.array(list(kept)), lengths, source, separator, "line" if separator else "row"
    )


def _trimmed(cell: str) -> str:
    """Without spaces, or the marks that keep a spreadsheet from converting the cell."""
    cell = cell.strip()
    if cell[:1] in ("=", "'") and (guarded := _GUARDED.fullmatch(cell)):
        if guarded[1] is not None:
            return guarded[1].strip()
        if guarded[2][0] in "=+-@0123456789":
            return guarded[2]
    return cell


def _workbook(content: bytes, path: Path, name: str | None) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles, which we do not use.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = [sheet.title for sheet in book.worksheets]
            if name is not None and name not in titles:
                raise DataError(f"{path} has no sheet {name!r}. It has {listing(titles, 20)}.")
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [
                _worksheet(sheet, f"{path} (sheet {sheet.title!r})" if titles[1:] else str(path))
                for sheet in (visible if name is None else [book[name]])
            ]
    except DataError:
        raise
    except Exception as error:  # openpyxl lets the errors of its XML parser through.
        raise DataError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from None


def _worksheet(sheet: Any, source: str) -> Sheet:
    sheet.reset_dimensions()  # Some programs write a wrong size.
    rows, n_cells = {}, 0
    for line, row in enumerate(sheet.iter_rows(), start=1):
        n_cells += len(row)
        check_table(source, n_cells=n_cells)
        rows[line] = [_cell_text(cell) for cell in row]
    return _rectangle(rows, source, None)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return decode(str(value).encode(errors="replace"), "a cell", "utf-8")
    if float(value).is_integer() and abs(value) < 1e15:
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    # A fourth decimal keeps 1.234 from ever being read as a thousand and more.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
