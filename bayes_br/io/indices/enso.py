"""The Nino-3.4 index, and other monthly indices: their anomalies, and which product they are."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import Missing
from bayes_br.data.labelled import in_time_order
from bayes_br.data.names import simplified
from bayes_br.data.times import month_label, month_numbers
from bayes_br.errors import DataError, Remedy
from bayes_br.files import PathLike
from bayes_br.io.indices.layouts import NINO34, MonthlyIndex, read_index
from bayes_br.io.request import Request
from bayes_br.io.tables.cells import TableOptions
from bayes_br.io.tables.frames import sheet_of, sheets_in

BASE_PERIOD = (1991, 2020)
_RONI = re.compile(r"(?<![a-z])roni(?![a-z])|relative oceanic", re.IGNORECASE)
_RELATIVE = re.compile(r"(?<![a-z])(rnino|rel_|relative (nino|sst))", re.IGNORECASE)
# CPC computed these files again from ERSSTv6 in August 2026, under their old names.
_FIRST_OF_VERSION_6 = 12 * 2026 + 7


def read_enso(
    path: PathLike | pd.DataFrame,
    *,
    variable: str | None = None,
    base_period: Sequence[int] | None = None,
    missing: Missing = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
) -> xr.DataArray:
    """Read the monthly Nino-3.4 anomaly, or another monthly index, from a NOAA file or a table.

    It takes CPC's tables of Nino regions, the Oceanic Nino Index and its relative form RONI (each
    season is dated by its centre month), PSL's tables of twelve values a year, and any table of
    values by month. Absolute Nino temperatures T become anomalies, T - mean(T in that calendar
    month of the base period).

    Parameters
    ----------
    path : str, Path or DataFrame
        The file. Keep NOAA's name for it, which is all that tells some products apart.
    variable : str, optional
        The column, such as "NINO3", or a word of the title of one of several tables. The
        default is Nino-3.4, or the only index there is.
    base_period : (first year, last year), optional
        Take anomalies against these years. By default a file's own anomalies are kept, and
        absolute Nino temperatures are taken against 1991-2020, or against the latest 30 years
        that end in a 0 if the file stops earlier.
    missing, dayfirst, decimal, encoding, sheet, columns, names : optional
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
    options = TableOptions(missing, dayfirst, decimal, encoding, sheet, columns, names)
    if isinstance(path, pd.DataFrame | pd.Series):
        file, cells, digest = Path("the DataFrame"), sheet_of(path, "the DataFrame"), {}
    else:
        file = Path(path).expanduser()
        cells = max(sheets_in(file, options), key=lambda found: len(found.cells))
        digest = {"source_file": file.name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest()}
    index = read_index(cells, request := Request(options, variable))
    known = np.flatnonzero(~np.isnan(index.values))
    if not known.size:
        raise DataError(
            f"Every value in {file} is missing. Check the file, and ", Remedy("missing"), "."
        )
    series = xr.DataArray(index.values, coords={"time": index.times})
    series = in_time_order(series, str(file))
    series = series.sel(time=slice(index.times[known].min(), index.times[known].max()))
    months = month_numbers(series["time"].values)
    if (repeated := months[1:][np.diff(months) == 0]).size:
        raise DataError(
            f"{file} has more than one value in {month_label(repeated[0])}. Expected a "
            "monthly index. Pass a daily or weekly one to covariates= as a pandas Series."
        )

    about = simplified(f"{index.heading} {index.notes}")
    if variable is None:
        # The ONI's files name no region, and are known by their headings.
        is_oni = "climadjust" in about or "seasyr" in about or _RONI.search(file.name) is not None
        is_nino34 = is_oni or bool(NINO34.search(about + simplified(file.name)))
    else:
        is_nino34 = bool(NINO34.search(simplified(index.heading)))
    # No index but a sea temperature stays between 18 and 32, with so little spread.
    is_temperature = bool(series.min() > 18 and series.max() < 32)
    attrs = _provenance(index, file, is_nino34) | digest
    if base_period is not None or is_temperature:
        series, attrs["base_period"] = _anomalies(series, base_period, file)
    if is_nino34 or is_temperature or "nino" in about:
        attrs["units"] = "degC"
    name = "enso" if is_nino34 else simplified(variable or file.name.split(".")[0]) or "index"
    return request.accounted(series.rename(name).assign_attrs(attrs))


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
            Remedy("base_period", base_period), " is not two years, such as (1991, 2020)."
        ) from None
    base = valid & (months // 12 >= first) & (months // 12 <= last)
    counts = np.bincount(months[base] % 12, minlength=12)
    if last < first or counts.min() < 0.8 * (last - first + 1):
        found = f"{file} runs from {month_label(months[0])} to {month_label(months[-1])}, which "
        found += f"does not cover {first}-{last}, the base period of the anomalies."
        period = Remedy("base_period", python="base_period=(first, last)")
        raise DataError(f"{found} Give a file of anomalies, or ", period, " within it.")
    means = np.bincount(months[base] % 12, series.values[base], minlength=12) / counts
    return series - means[months % 12], f"{first}-{last}"


def _provenance(index: MonthlyIndex, file: Path, is_nino34: bool) -> dict[str, str]:
    """Which product this is, as far as the file's notes, name and columns show."""
    told = f"{file.name} {index.heading} {index.notes}"
    about, moved = simplified(f"{index.notes} {file.name}"), "30 years, moved every 5 years"
    label = "Nino-3.4 anomaly" if is_nino34 else index.heading or index.notes[:80] or file.name
    version = re.search(r"ersstv?(\d)", about)
    product, base, current = f"ERSSTv{version[1]}" if version else "", "as published", ""
    if _RONI.search(told):
        product, label, current = "RONI", "Relative Oceanic Nino Index", "RONI.ascii.txt"
    elif _RELATIVE.search(told):
        product, label = "relative Nino index", f"relative {label}"
        current = "Rnino34.ascii.txt" if "rnino34" in about else ""
    elif "climadjust" in about:
        product, base, current = "monthly input to the ONI", moved, "detrend.nino34.ascii.txt"
    elif "seasyrtotal" in about or file.name.lower().startswith("oni"):
        product, base, current = "ONI", moved, "oni.ascii.txt"
    elif "seasyr" in about:
        product = f"ONI or RONI: not stated in {file.name}"
    elif "hadisst" in about:
        product = "HadISST"
    elif "sstoi" in about or "oisst" in about:
        product = "OISST"
    if current:
        is_new = month_numbers(index.times)[~np.isnan(index.values)].max() >= _FIRST_OF_VERSION_6
        product += " (NOAA CPC, ERSSTv6)" if is_new else " (NOAA CPC)"
    if years := re.search(r"mth\.(\d\d)-(\d\d)", told):
        base = f"19{years[1]}-20{years[2]}"
    elif index.absolute is not None:
        base = _implied_base(index) or base
    attrs = {
        "long_name": label,
        "product": product or f"not stated in {file.name}",
        "base_period": base,
    }
    return attrs | ({"continued_by": current or "detrend.nino34.ascii.txt"} if is_nino34 else {})


def _implied_base(index: MonthlyIndex) -> str | None:
    """The standard 30 years over which the anomalies average zero, if there is just one."""
    years = month_numbers(index.times) // 12
    periods = [
        f"{last - 29}-{last}"
        for last in range(1990, int(years.max()) + 1, 10)
        if (inside := index.values[(years > last - 30) & (years <= last)]).size == 360
        and abs(inside.mean()) < 0.005
    ]
    return periods[0] if len(periods) == 1 else None
