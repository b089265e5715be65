"""The Nino-3.4 index, and other monthly indices, in the layouts of NOAA's CPC and PSL."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_br.data.cells import Sheet, TableOptions, read_sheets
from bayes_br.data.codes import Missing, is_code, without_codes
from bayes_br.data.date_columns import date_texts
from bayes_br.data.dates import parse_dates
from bayes_br.data.headers import Table, find_table, with_row_names
from bayes_br.data.names import role_of, simplified
from bayes_br.data.numerals import is_gap, is_number, parse_numbers
from bayes_br.data.table_rows import dated_rows, months_as_rows
from bayes_br.data.times import block_label, in_time_order, month_numbers
from bayes_br.errors import DataError, listing
from bayes_br.files import PathLike

BASE_PERIOD = (1991, 2020)
_RUNNING_SEASONS = {"DJFMAMJJASONDJ"[start : start + 3]: start + 1 for start in range(12)}
_NINO34 = re.compile(r"nin[oa](anom)?34")
_ANOMALIES = ("anom", "anomaly")


class _Index(NamedTuple):
    times: np.ndarray
    values: np.ndarray
    heading: str
    notes: str
    absolute: np.ndarray | None = None


def read_enso(
    path: PathLike,
    *,
    variable: str | None = None,
    base_period: Sequence[int] | None = None,
    missing: Missing = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.DataArray:
    """Read the monthly Nino-3.4 anomaly, or another monthly index, from a NOAA file or a table.

    It takes CPC's tables of Nino regions, the Oceanic Nino Index (each season is dated by its
    centre month), PSL's tables of twelve values a year, and any table of values by month.
    Absolute Nino temperatures T become anomalies, T - mean(T in that calendar month of the base
    period).

    Parameters
    ----------
    path : str or Path
        The file.
    variable : str, optional
        The column, such as "NINO3". The default is Nino-3.4, or the only index there is.
    base_period : (first year, last year), optional
        Take anomalies against these years. By default a file's own anomalies are kept, and
        absolute Nino temperatures are taken against 1991-2020, or against the latest 30 years
        that end in a 0 if the file stops earlier.
    missing, dayfirst, decimal, encoding, sheet
        As for `read_maxima`.

    Returns
    -------
    xarray.DataArray
        The index by month, in degrees C for the Nino regions. The attributes `product`,
        `base_period`, `source_file` and `sha256` say which index it is, since NOAA revises them.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("oni.txt").write_text("SEAS YR TOTAL ANOM\\nOND 2001 27 1\\nNDJ 2001 28 1.5\\n")
    >>> float(br.read_enso("oni.txt").sel(time="2001-12-01"))
    1.5
    """
    file = Path(path).expanduser()
    options = TableOptions(missing, dayfirst, decimal, encoding, sheet)
    sheets = read_sheets(file, options)
    cells = with_row_names(max(sheets, key=lambda found: len(found.cells)))
    index = _year_rows(cells, options) or _columns(cells, variable, options)
    known = np.flatnonzero(~np.isnan(index.values))
    if not known.size:
        raise DataError(f"Every value in {file} is missing. Check the file, and missing=.")
    series = xr.DataArray(index.values, coords={"time": index.times})
    series = in_time_order(series, str(file))
    series = series.sel(time=slice(index.times[known].min(), index.times[known].max()))
    months = month_numbers(series["time"].values)
    if (repeated := months[1:][np.diff(months) == 0]).size:
        raise DataError(
            f"{file} has more than one value in {block_label(repeated[0], 'month')}. Expected a "
            "monthly index. Pass a daily or weekly one to covariates= as a pandas Series."
        )

    about = simplified(f"{index.heading} {index.notes}")
    ours = (
        _NINO34.search(about + simplified(file.name)) or "climadjust" in about or "seasyr" in about
    )
    ours = bool(ours) and (variable is None or bool(_NINO34.search(simplified(index.heading))))
    # No index but a sea temperature stays between 18 and 32, with so little spread.
    is_temperature = bool(series.min() > 18 and series.max() < 32)
    attrs = _provenance(index, file, ours)
    if base_period is not None or is_temperature:
        series, attrs["base_period"] = _anomalies(series, base_period, file)
    if ours or is_temperature or "nino" in about:
        attrs["units"] = "degC"
    name = "enso" if ours else simplified(variable or file.name.split(".")[0]) or "index"
    return series.rename(name).assign_attrs(attrs)


def _year_rows(sheet: Sheet, options: TableOptions) -> _Index | None:
    """PSL's layout: the first and last year, rows of a year and twelve values, then notes."""
    rows = [[cell for cell in cells if cell] for cells in sheet.cells]
    is_year = np.array([bool(re.fullmatch(r"[12]\d{3}", row[0])) for row in rows])
    full = is_year & np.array([len(row) == 13 and all(map(_is_value, row)) for row in rows])
    first = int(np.argmax(full))
    if not full.any() or any(role_of(cell) == "month" for row in rows[:first] for cell in row):
        return None
    if first and len(rows[first - 1]) >= 12:
        return None  # Headings, which the general reader follows.
    dated = is_year & (np.arange(len(rows)) >= first)
    dated &= np.array([len(row) > 1 and all(map(_is_value, row)) for row in rows])
    body = sheet.rows(dated)
    start = int(np.argmax(body.cells[0] != ""))
    cells = body.cells[:, start : start + 13]
    if sheet.separator == " ":
        body.rows(slice(-1)).check_lengths(13)
    if len(set(cells[:, 0])) < len(cells) and set(cells[:, 1]) <= set(map(str, range(1, 13))):
        return None
    values = _numbers(cells[:, 1:], body, options).ravel()
    trailer = rows[int(np.flatnonzero(dated)[-1]) + 1 :]
    if trailer and len(trailer[0]) == 1 and is_number(trailer[0][0]):
        values[is_code(values, _numbers(np.array(trailer[0], object), body, options))] = np.nan
    months = 12 * (cells[:, :1].astype(int) - 1970) + np.arange(12)
    times = months.ravel().astype("datetime64[M]").astype("datetime64[s]")
    notes = [" ".join(row) for row in rows[:first] + trailer if not all(map(is_number, row))]
    return _Index(times, _cleared(values, sheet, options), "", " ".join(notes))


def _columns(sheet: Sheet, variable: str | None, options: TableOptions) -> _Index:
    """A row for each month or running season, under headings."""
    table = months_as_rows(_by_centre_month(find_table(sheet)), "month", None)
    table = dated_rows(table)[0]
    dates = parse_dates(
        date_texts(table), table.body.where, dayfirst=options.dayfirst, monthly=True
    )
    if dates.precision == "year":
        raise DataError(
            f"{sheet.source} has years but no months. Pass a yearly index to covariates= as a "
            "pandas Series."
        )
    columns = [c for c in table.other_columns() if any(map(is_number, table.body.cells[:, c]))]
    names = {c: simplified(table.headings[c]) for c in columns if table.headings[c]}
    if variable is not None:
        found = [c for c, name in names.items() if name == simplified(variable)]
    else:
        found = [c for c, name in names.items() if _NINO34.search(name)]
        found = [c for c in found if "anom" in names[c]] or found
        found = found or [c for c, name in names.items() if name in (*_ANOMALIES, "oni", "enso")]
        found = found or list(names)
    if len(found) != 1:
        held = (table.headings[c] for c, name in names.items() if name not in _ANOMALIES)
        raise DataError(
            f"{sheet.source} holds {listing(held, 12) or 'no numbers'}. Choose the index with "
            "variable=."
        )
    column, absolute = found[0], None
    # CPC follows each region with a column ANOM, which pandas and R number when they save it.
    if re.fullmatch(r"anom\d*", names.get(column + 1, "")):
        absolute = _numbers(table.body.cells[:, column], table.body, options)
    values = _numbers(table.body.cells[:, column + (absolute is not None)], table.body, options)
    above = (
        sheet.cells[sheet.lines < table.body.lines[0]] if table.body.row_word != "column" else []
    )
    notes = " ".join(cell for row in above for cell in row if cell)
    times = dates.values
    if times.dtype.kind == "M" and len(set(month_numbers(times))) == len(times):
        times = times.astype("datetime64[M]").astype("datetime64[s]")
    return _Index(
        times, _cleared(values, sheet, options), table.headings[found[0]], notes, absolute
    )


def _by_centre_month(table: Table) -> Table:
    """The ONI's overlapping seasons, down a column or across the top, as months."""
    if sum(heading.upper() in _RUNNING_SEASONS for heading in table.headings) == 12:
        headings = [str(_RUNNING_SEASONS.get(h.upper(), h)) for h in table.headings]
        return replace(table, headings=headings)
    if (column := table.time_columns.get("season")) is None:
        return table
    cells = table.body.cells.copy()
    cells[:, column] = [str(_RUNNING_SEASONS.get(cell.upper(), cell)) for cell in cells[:, column]]
    columns = {"year": table.time_columns["year"], "month": column}
    return Table(table.headings, replace(table.body, cells=cells), columns)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_gap(cell)


def _numbers(cells: np.ndarray, body: Sheet, options: TableOptions) -> np.ndarray:
    # An index is never in the thousands, so the mark in 2,290 is a decimal one.
    commas = any("," in cell and "." not in cell for cell in cells.ravel())
    points = any("." in cell and "," not in cell for cell in cells.ravel())
    decimal = options.decimal or (None if commas == points else "," if commas else ".")
    return parse_numbers(cells, body.where, decimal=decimal, separator=body.separator).values


def _cleared(values: np.ndarray, sheet: Sheet, options: TableOptions) -> np.ndarray:
    """NOAA's own codes go without a warning, whichever of them the file says that it uses."""
    if options.missing is None:
        values = np.where(is_code(values, (-99.9, -99.99, -999, -999.9, -9999)), np.nan, values)
    return without_codes(values, sheet.source, options.missing)


def _anomalies(
    series: xr.DataArray, base_period: Sequence[int] | None, file: Path
) -> tuple[xr.DataArray, str]:
    months = month_numbers(series["time"].values)
    valid = ~np.isnan(series.values)
    if base_period is None:
        last = min(BASE_PERIOD[1], int((months[-1] + 1) // 12 - 1) // 10 * 10)
        base_period = (last - 29, last)
    try:
        first, last = map(int, base_period)
    except (TypeError, ValueError):
        raise DataError(
            f"base_period={base_period!r} is not two years, such as (1991, 2020)."
        ) from None
    base = valid & (months // 12 >= first) & (months // 12 <= last)
    counts = np.bincount(months[base] % 12, minlength=12)
    if last < first or counts.min() < 0.8 * (last - first + 1):
        raise DataError(
            f"{file} runs from {block_label(months[0], 'month')} to "
            f"{block_label(months[-1], 'month')}, which does not cover {first}-{last}, the base "
            "period of the anomalies. Give base_period=(first, last) within it."
        )
    means = np.bincount(months[base] % 12, series.values[base], minlength=12) / counts
    return series - means[months % 12], f"{first}-{last}"


def _provenance(index: _Index, file: Path, is_nino34: bool) -> dict[str, str]:
    """Which product this is, as far as the file's notes, name and columns show."""
    about = simplified(f"{index.notes} {file.name}")
    version = re.search(r"ersstv?(\d)", about)
    product = f"ERSSTv{version[1]}" if version else ""
    base = "as published"
    if "climadjust" in about or "seasyr" in about or file.name.lower().startswith("oni"):
        product = "monthly input to the ONI" if "climadjust" in about else "ONI"
        product, base = f"{product} (NOAA CPC)", "30 years, moved every 5 years"
    elif "hadisst" in about:
        product = "HadISST"
    elif "sstoi" in about or "oisst" in about:
        product = "OISST"
    if years := re.search(r"mth\.(\d\d)-(\d\d)", f"{file.name} {index.notes}"):
        base = f"19{years[1]}-20{years[2]}"
    elif index.absolute is not None:
        base = _implied_base(index) or base
    label = "Nino-3.4 anomaly" if is_nino34 else index.heading or index.notes[:80] or file.name
    return {
        "long_name": label,
        "product": product or f"not stated in {file.name}",
        "base_period": base,
        "source_file": file.name,
        "sha256": hashlib.sha256(file.read_bytes()).hexdigest(),
    }


def _implied_base(index: _Index) -> str | None:
    """The standard 30 years over which the anomalies average zero, if there is just one."""
    years = month_numbers(index.times) // 12
    periods = [
        f"{last - 29}-{last}"
        for last in range(1990, int(years.max()) + 1, 10)
        if (inside := index.values[(years > last - 30) & (years <= last)]).size == 360
        and abs(inside.mean()) < 0.005
    ]
    return periods[0] if len(periods) == 1 else None
