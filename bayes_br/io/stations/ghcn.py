"""GHCN-Daily: `.dly` and by-station CSV files, the station list and the inventory."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.decoding import decode, read_bytes
from bayes_br.io.tables.cells import Sheet, TableOptions
from bayes_br.io.tables.dates import parse_dates, spelled
from bayes_br.io.tables.numerals import parse_numbers

STATION_LIST = "ghcnd-stations.txt"
STATION_ID = r"[A-Z]{2}[A-Z0-9][A-Za-z0-9_-]{8}"
MISSING = -9999

# For each element: what divides the stored integer, the units, and a description.
ELEMENTS = {
    "PRCP": (10, "mm", "daily precipitation"),
    "SNOW": (1, "mm", "daily snowfall"),
    "SNWD": (1, "mm", "snow depth"),
    "TMAX": (10, "degC", "daily maximum temperature"),
    "TMIN": (10, "degC", "daily minimum temperature"),
    "TAVG": (10, "degC", "daily mean temperature"),
    "TOBS": (10, "degC", "temperature at the time of observation"),
    "EVAP": (10, "mm", "daily pan evaporation"),
    "WESD": (10, "mm", "water equivalent of snow on the ground"),
    "WESF": (10, "mm", "water equivalent of daily snowfall"),
    "AWND": (10, "m s-1", "daily mean wind speed"),
    "WSFG": (10, "m s-1", "peak gust"),
    "WSF1": (10, "m s-1", "fastest 1-minute wind speed"),
    "WSF2": (10, "m s-1", "fastest 2-minute wind speed"),
    "WSF5": (10, "m s-1", "fastest 5-second wind speed"),
}
_ELEMENT = r"[A-Z][A-Z0-9*]{3}"
_DLY_LINE = re.compile(
    rf"^[ \t]*({STATION_ID}\d{{4}}[01]\d[A-Z][A-Z0-9*]{{3}}[ \d-]{{4}}\d.*)", re.M
)
_STATION_LINE = re.compile(
    rf"^[ \t]*({STATION_ID} [ \d-]{{3}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}}.*)", re.M
)


def element_of(variable: str | None) -> str:
    """The GHCN element that a user's `variable=` names; precipitation by default."""
    element = (variable or "PRCP").upper()
    if element not in ELEMENTS:
        unknown = " is not a daily GHCN element whose units are known. Use one of "
        raise DataError(Remedy("variable", variable), unknown, f"{listing(ELEMENTS, 20)}.")
    return element


def is_dly(text: str) -> bool:
    """Whether text is in the fixed-width layout with one line for each month and element."""
    return bool(_DLY_LINE.search(text[:5000]))


def read_dly(text: str, source: str, variable: str | None) -> list[xr.DataArray]:
    """The series of each station in a `.dly` file that has the element."""
    element, lines = element_of(variable), []
    for number, line in enumerate(text.split("\n"), start=1):
        match = _DLY_LINE.match(line)
        if match and 266 <= len(match[1].rstrip()) <= 269:
            if match[1][17:21] == element:
                lines.append(match[1].ljust(269)[:269])
        elif re.match(rf"\s*{STATION_ID}", line):
            raise DataError(
                f"{source}, line {number} is not a whole GHCN line of 269 characters. The file is "
                "cut short or its spacing was changed: download it again."
            )
        elif len(re.findall(r"\d+", line)) > 20:
            warn(f"Left out {source}, line {number}, which names no GHCN station.")
    if not lines:
        return []
    slots = np.array([[line[at : at + 8] for at in range(21, 269, 8)] for line in lines])
    try:
        values = slots.astype("U5").astype(int)
        months = np.array([f"{line[11:15]}-{line[15:17]}" for line in lines], "datetime64[M]")
    except ValueError as error:
        raise DataError(f"{source} is not valid GHCN data ({error}). Download it again.") from None
    days = months.astype("datetime64[D]")[:, None] + np.arange(31).astype("timedelta64[D]")
    real = (days.astype("datetime64[M]") == months[:, None]) & (values != MISSING)
    stations = np.repeat([line[:11] for line in lines], 31).reshape(real.shape)
    failed = np.strings.slice(slots, 6, 7) != " "
    return _series(stations[real], days[real], values[real], failed[real], element, source)


def by_station_rows(sheet: Sheet) -> Sheet | None:
    """The rows of a by-station CSV file, or None if the sheet is some other table."""
    # Only with NOAA's flags: anyone else's table of these columns may not be in tenths.
    if not 7 <= sheet.cells.shape[1] <= 9:
        return None
    if not any(
        re.fullmatch(STATION_ID, row[0]) and spelled(row[1]) and re.fullmatch(_ELEMENT, row[2])
        for row in sheet.cells[:20]
    ):
        return None
    stations = [cell for cell in set(sheet.cells[:, 0]) if re.fullmatch(STATION_ID, cell.upper())]
    is_station = np.isin(sheet.cells[:, 0], stations)
    if lost := [
        sheet.lines[row] for row in np.flatnonzero(~is_station) if spelled(sheet.cells[row, 1])
    ]:
        warn(f"Left out line {listing(lost)} of {sheet.source}, which names no GHCN station.")
    rows = sheet.rows(is_station)
    rows.cells[:, [0, 2]] = np.strings.upper(rows.cells[:, [0, 2]].astype(str))
    for name in set(rows.cells[:, 2]):
        if not re.fullmatch(_ELEMENT, name):
            raise DataError(
                f"{rows.where(np.argmax(rows.cells[:, 2] == name))} has {name[:40]!r} where a GHCN "
                "element such as PRCP is expected. Correct it, or download the file again."
            )
    if rows.lengths[-1] < min(6, rows.lengths[:-1].min(initial=6)):
        raise DataError(f"{rows.where(-1)} is cut short. Download the file again.")
    return rows


def read_by_station(rows: Sheet, variable: str | None, options: TableOptions) -> list[xr.DataArray]:
    """The series of each station in a by-station CSV file that has the element."""
    element = element_of(variable)
    rows = rows.rows(rows.cells[:, 2] == element)
    if not len(rows.cells):
        return []
    days = parse_dates(rows.cells[:, 1], rows.where, dayfirst=options.dayfirst).values
    whole = np.array([re.sub(r"[.,](?=\d{3}$)", "", cell) for cell in rows.cells[:, 3]], object)
    values = parse_numbers(whole, rows.where).values
    if (fractional := values % 1 > 0).any():
        row = np.argmax(fractional)
        raise DataError(
            f"{rows.where(row)} has {rows.cells[row, 3]!r}, but GHCN files hold whole numbers. If "
            "you converted the units, save a table with only the columns site, date and value."
        )
    failed = ~np.isin(rows.cells[:, 5], ["", "NA", "NaN", "nan", "NULL", "N/A"])
    real = values != MISSING
    stations = rows.cells[:, 0].astype(str)
    return _series(stations[real], days[real], values[real], failed[real], element, rows.source)


def _series(
    stations: np.ndarray,
    days: np.ndarray,
    values: np.ndarray,
    failed: np.ndarray,
    element: str,
    source: str,
) -> list[xr.DataArray]:
    divisor, units, long_name = ELEMENTS[element]
    values = np.where(failed, np.nan, values / divisor)
    attrs = {"units": units, "long_name": long_name, "source": "GHCN-Daily, NOAA NCEI"}
    attrs["missing_codes"] = str(MISSING)
    return [
        xr.DataArray(
            values[stations == station, None],
            coords={"time": days[stations == station].astype("datetime64[s]"), "site": [station]},
            name=element,
            attrs=attrs,
        )
        for station in np.unique(stations)
    ]


def read_station_list(
    path: Path, encoding: str | None = None, only: Collection[str] | None = None
) -> pd.DataFrame | None:
    """NOAA's fixed-width station list by site, or None if the file is something else."""
    content = read_bytes(path)
    if not re.search(rb"\d\.\d{4}[^,;\t.\n]{5,9}\.\d{4}", content[:10_000].replace(b"\0", b"")):
        return None
    lines = _STATION_LINE.findall(decode(content, path, encoding))
    if not lines or not re.fullmatch(r" [ \d-]{4}\.\d", lines[0][30:37]):
        return None
    lines = [line for line in lines if only is None or line[:11] in only] or lines[:3]
    spans = {"lat": (12, 20), "lon": (21, 30), "elevation_m": (31, 37)}
    spans |= {"site": (0, 11), "state": (38, 40), "name": (41, 71)}
    table = pd.DataFrame(
        {name: [line[a:b].strip() for line in lines] for name, (a, b) in spans.items()}
    )
    for name in ("lat", "lon", "elevation_m"):
        table[name] = pd.to_numeric(table[name], errors="coerce")
    table["elevation_m"] = table["elevation_m"].where(table["elevation_m"] > -999)
    return table.set_index("site")


def read_inventory(path: Path, element: str) -> pd.DataFrame:
    """The `first` and `last` year of an element at each station that has it."""
    pattern = rf"^({STATION_ID}) .{{18}} {element} (\d{{4}}) (\d{{4}})"
    rows = re.findall(pattern, decode(read_bytes(path), path), re.MULTILINE)
    return pd.DataFrame(rows, columns=["site", "first", "last"]).set_index("site").astype(int)
