"""Tables of sites, and matching their identifiers to those of the data."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_codes
from bayes_br.data.names import role_of, simplified, split_units
from bayes_br.data.sites import DEGREES, check_degrees, site_labels
from bayes_br.errors import DataError, Remedy, listing, quietly, warn
from bayes_br.io.stations.ghcn import read_station_list
from bayes_br.io.tables.cells import Sheet, TableOptions
from bayes_br.io.tables.frames import sheet_of, sheets_in
from bayes_br.io.tables.headers import with_row_names
from bayes_br.io.tables.numerals import is_gap, is_number, parse_degrees, parse_numbers
from bayes_br.io.tables.table import SEARCHED_ROWS, below_headings

Coordinates = dict[str, tuple[str, np.ndarray, dict[str, str]]]


def with_sites(array: xr.DataArray, sites: Any, options: TableOptions) -> xr.DataArray:
    """The array with the columns of a table of sites as coordinates, matched by identifier."""
    if "site" not in array.dims:
        raise DataError(
            Remedy("sites"), " places stations, but these data are a grid. Leave it out."
        )
    labels = site_labels(array["site"].values)
    headings, body = _read_sites(sites, options, set(labels))
    column, rows = _matching_rows(labels, headings, body)
    # Of 11084 and 011084, the longer is the one that no spreadsheet has touched.
    pairs = zip(labels, body.cells[rows, column], strict=True)
    labels = np.array([b if not a.isdecimal() or len(b) > len(a) else a for a, b in pairs], str)
    coords = _beside(column, headings, body.rows(rows), options)
    if "lon" in coords and "lat" in coords:
        check_degrees(coords["lon"][1], coords["lat"][1], labels)
        array = array.drop_vars(["x", "y"], errors="ignore")
    return array.assign_coords({**coords, "site": labels})


def read_places(path: Any) -> pd.DataFrame:
    """A table of places with their positions and other columns, indexed by any identifiers."""
    options = TableOptions()
    headings, body = _read_sites(path, options, None)
    if not len(body.cells):
        raise DataError(f"{body.source} has headings but no places.")
    body.check_lengths(headings)
    key = next((i for i in _named_columns(headings) if any(body.cells[:, i])), None)
    coords = _beside(key, headings, body, options)
    rows = range(len(body.cells))
    labels = [row if key is None else body.cells[row, key] or str(row) for row in rows]
    return pd.DataFrame({name: c[1] for name, c in coords.items()}, pd.Index(labels, name="site"))


def _beside(key: Any, headings: list[str], body: Sheet, options: TableOptions) -> Coordinates:
    blanked = ["" if column == key else heading for column, heading in enumerate(headings)]
    return site_coordinates(blanked, body.cells, body.where, body, options)


def listed_sites(sites: Any, options: TableOptions) -> set[str]:
    """The identifiers and names in a table of sites, as `loose_label` spells them."""
    with quietly():  # It is read again, with its warnings, to place the sites.
        headings, body = _read_sites(sites, options, None)
    columns = _named_columns(headings) or _unnamed_columns(headings)
    return set(map(loose_label, body.cells[:, columns].ravel())) - {""}


def _named_columns(headings: list[str]) -> list[int]:
    """The columns of identifiers, and then those of names."""
    return [i for role in ("site", "name") for i, h in enumerate(headings) if role_of(h) == role]


def _unnamed_columns(headings: list[str]) -> list[int]:
    """The columns that could hold identifiers under some other heading, or last under none."""
    unnamed = (i for i, heading in enumerate(headings) if role_of(heading) is None)
    return sorted(unnamed, key=lambda i: not simplified(headings[i]))


def site_coordinates(
    headings: Sequence[str],
    cells: np.ndarray,
    where: Callable[[int], str],
    sheet: Sheet,
    options: TableOptions,
) -> Coordinates:
    """Columns with one row for each site, as coordinates that a formula can name."""
    coords: Coordinates = {}
    roles = [role_of(heading) for heading in headings]
    for heading, role, column in zip(headings, roles, cells.T, strict=True):
        stem, unit = split_units(heading)
        attrs = {"units": unit} if unit else {}
        name = re.sub(r"\W+", "_", stem).strip("_")
        if not name or re.fullmatch(r"Unnamed_\d+", name):
            continue
        if role in ("lon", "lat") and role not in coords:
            coords[role] = ("site", _degrees(column, heading, role, where), DEGREES[role])
            continue
        if role in ("x", "y") and role not in coords:
            name = role
            if suffix := re.search(r"[_. ](k?m)$", stem.lower()):
                attrs = {"units": suffix[1]}
        elif role == "name" and role not in coords:
            name = role
        elif name in ("time", "site", "year", "month", "season", *coords):
            name = f"site_{name}"
        numeric = all(is_gap(cell) or is_number(cell) for cell in column)
        padded = any(re.fullmatch(r"0\d+", cell) for cell in column)
        if name in ("x", "y") or (
            numeric and not padded and role not in ("site", "name") and any(map(is_number, column))
        ):
            decimal = options.decimal or _mark_of_positions(cells, roles)
            values, typed = parse_numbers(column, where, decimal=decimal, separator=sheet.separator)
            if name not in ("x", "y"):
                values = without_codes(values, f"{heading!r} of {sheet.source}")
            coords[name] = ("site", values, {"units": typed} if typed else attrs)
        else:
            coords[name] = ("site", column.astype(str), attrs)
    return coords


def _mark_of_positions(cells: np.ndarray, roles: list[str | None]) -> str | None:
    """Degrees have no thousands, so they show the decimal mark of an elevation such as 1,234."""
    if not any(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in cells.ravel()):
        return None
    degrees = "".join(cells[:, [role in ("lon", "lat") for role in roles]].ravel())
    marks = [mark for mark in ".," if mark in degrees]
    return marks[0] if len(marks) == 1 else None


def _degrees(
    column: np.ndarray, heading: str, role: str, where: Callable[[int], str]
) -> np.ndarray:
    angles = [parse_degrees(cell, "EW" if role == "lon" else "NS") for cell in column]
    if None in angles:
        row = angles.index(None)
        raise DataError(
            f"{where(row)} has {column[row][:40]!r} for {heading}. Expected decimal degrees, such "
            "as -87.05."
        )
    values = np.array(angles, dtype=float)
    backwards = re.search(r"[\W_](deg\w*?)?(w|west|s|south)\W*$", heading.lower())
    return -values if backwards and not (values < 0).any() else values


def _read_sites(
    sites: Any, options: TableOptions, labels: set[str] | None
) -> tuple[list[str], Sheet]:
    if isinstance(sites, xr.Dataset):
        sites = sites.to_dataframe()
    if isinstance(sites, str | Path) or hasattr(sites, "__fspath__"):
        path = Path(sites).expanduser()
        if (stations := read_station_list(path, options.encoding, only=labels)) is None:
            sheets = sheets_in(path, replace(options, sheet=None))
        else:
            sheets = [sheet_of(stations, str(path))]
    elif isinstance(sites, pd.DataFrame):
        sheets = [sheet_of(sites, "the table of sites")]
    else:
        raise DataError(
            Remedy("sites"), f" takes a path or a DataFrame, not a {type(sites).__name__}."
        )
    for turn in (False, True):
        for sheet in sheets:
            sheet = sheet.transposed() if turn else with_row_names(sheet)
            for row, cells in enumerate(sheet.cells[: 1 if turn else SEARCHED_ROWS]):
                roles = {role_of(cell) for cell in cells}
                if {"lon", "lat"} <= roles or {"x", "y"} <= roles:
                    headings, body = below_headings(sheet, row)
                    body = body.rows((body.cells != "").sum(axis=1) > 1)
                    return headings, body
    raise DataError(
        f"Found no positions in {sheets[0].source}, which starts "
        f"{', '.join(sheets[0].cells[0, :6])[:80]!r}. Expected the headings lon and lat, or x "
        "and y, beside a column of site identifiers."
    )


def loose_label(label: str) -> str:
    """An identifier without what spreadsheets and R change: zeros, case and punctuation."""
    if number := re.fullmatch(r"[Xx]?0*(\d+?)(?:[.,]0+)?", label):
        return number[1]
    return simplified(label) if label.isascii() else re.sub(r"\W", "", label.casefold())


def warn_of_two_spellings(array: xr.DataArray) -> None:
    """Sites with like names that never have a value on the same date may be one site."""
    labels, alike = array["site"].values, defaultdict(list)
    for column, label in enumerate(labels):
        alike[loose_label(unicodedata.normalize("NFKC", str(label)))].append(column)
    split = [
        " and ".join(repr(str(label)) for label in labels[columns])
        for loose, columns in alike.items()
        if loose and len(columns) > 1 and array.isel(site=columns).count("site").max() == 1
    ]
    if split:
        warn(
            f"Kept {listing(split)} apart, but they never share a date, and may be one site. If "
            "so, spell its name in one way."
        )


def _matching_rows(labels: np.ndarray, headings: list[str], body: Sheet) -> tuple[int, list[int]]:
    """The column of identifiers that matches most sites, and the row of each site."""
    # Beside real identifiers, a column that numbers the rows must not match sites 1, 2, 3.
    candidates = _named_columns(headings) or _unnamed_columns(headings)
    if not candidates:
        raise DataError(f"{body.source} names no sites. Add a column 'site' of identifiers.")
    matches = {index: _rows_of(labels, body.cells[:, index]) for index in candidates}
    column = max(matches, key=lambda index: sum(map(bool, matches[index])))
    found = matches[column]
    if absent := [label for label, rows in zip(labels, found, strict=True) if not rows]:
        raise DataError(
            f"These sites are missing from {body.source}: {listing(absent)}. It lists "
            f"{listing(body.cells[:, column], 3) or 'none'}. Add them there, or remove them from "
            "the data."
        )
    for label, rows in zip(labels, found, strict=True):
        if (body.cells[rows] != body.cells[rows[0]]).any():
            raise DataError(
                f"The site {label} is in {body.source} more than once, on {body.row_word}s "
                f"{listing(body.lines[rows])}. Keep one row for each site."
            )
    chosen = [rows[0] for rows in found]
    if (shared := pd.Index(chosen).duplicated(keep=False)).any():
        raise DataError(
            f"The sites {listing(labels[shared])} match the same row of {body.source}. Spell each "
            "identifier alike in both files."
        )
    body.rows(chosen).check_lengths(headings)
    return column, chosen


def _rows_of(labels: np.ndarray, listed: np.ndarray) -> list[list[int]]:
    exact, loose = defaultdict(list), defaultdict(list)
    for row, label in enumerate(listed):
        exact[label].append(row)
        loose[loose_label(label) or label].append(row)
    return [
        exact[label] or loose[loose_label(label)] or loose[loose_label(split_units(label)[0])]
        for label in labels
    ]
