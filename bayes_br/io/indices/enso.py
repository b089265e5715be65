"""The Nino-3.4 index, and other monthly indices: their anomalies, and which product they are."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_br.data.codes import Missing
from bayes_br.data.labelled import in_time_order
from bayes_br.data.names import simplified
from bayes_br.data.times import month_label, month_numbers
from bayes_br.errors import DataError
from bayes_br.files import PathLike
from bayes_br.io.indices.layouts import NINO34, MonthlyIndex, read_index
from bayes_br.io.tables.cells import TableOptions

BASE_PERIOD = (1991, 2020)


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
    missing, dayfirst, decimal, encoding, sheet : optional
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
    index = read_index(file, variable, TableOptions(missing, dayfirst, decimal, encoding, sheet))
    known = np.flatnonzero(~np.isnan(index.values))
    if not known.size:
        raise DataError(f"Every value in {file} is missing. Check the file, and missing=.")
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
        is_oni = "climadjust" in about or "seasyr" in about
        is_nino34 = is_oni or bool(NINO34.search(about + simplified(file.name)))
    else:
        is_nino34 = bool(NINO34.search(simplified(index.heading)))
    # No index but a sea temperature stays between 18 and 32, with so little spread.
    is_temperature = bool(series.min() > 18 and series.max() < 32)
    attrs = _provenance(index, file, is_nino34)
    if base_period is not None or is_temperature:
        series, attrs["base_period"] = _anomalies(series, base_period, file)
    if is_nino34 or is_temperature or "nino" in about:
        attrs["units"] = "degC"
    name = "enso" if is_nino34 else simplified(variable or file.name.split(".")[0]) or "index"
    return series.rename(name).assign_attrs(attrs)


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
            f"{file} runs from {month_label(months[0])} to "
            f"{month_label(months[-1])}, which does not cover {first}-{last}, the base "
            "period of the anomalies. Give base_period=(first, last) within it."
        )
    means = np.bincount(months[base] % 12, series.values[base], minlength=12) / counts
    return series - means[months % 12], f"{first}-{last}"


def _provenance(index: MonthlyIndex, file: Path, is_nino34: bool) -> dict[str, str]:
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
