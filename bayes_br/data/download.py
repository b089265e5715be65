"""The real sources, cached: NARR, NOAA's ENSO indices and GHCN-Daily.

Each function returns the paths of files for `read_series` or `read_enso`. The cache is the
user's cache folder, or `BAYES_BR_CACHE` if that is set.
"""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path

import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from bayes_br.data import ghcn as ghcn_files
from bayes_br.data import limits, netcdf, station_search
from bayes_br.data.areas import as_box, check_resolution
from bayes_br.data.decoding import read_bytes
from bayes_br.data.enso import read_enso
from bayes_br.data.fetching import NotOnServer, Server, cache_folder
from bayes_br.data.reading import read_series
from bayes_br.errors import DataError, check_count, listing, warn
from bayes_br.files import PathLike, written_whole

__all__ = ["enso", "ghcn", "narr"]

_NARR_VARIABLES = ("cape", "hlcy")


def narr(
    years: int | Iterable[int] = range(1979, 2016),
    *,
    bounds: Sequence[float] = (-110, 30, -80, 50),
    resolution: float | None = 1.0,
    keep_raw: bool = False,
    folder: PathLike | None = None,
    url: str = "https://downloads.psl.noaa.gov/Datasets/NARR/monolevel",
    timeout: float = 60,
    retries: int = 3,
    refresh: bool = False,
    progressbar: bool = True,
) -> list[Path]:
    """Download 3-hourly CAPE and helicity from the North American Regional Reanalysis.

    Each year is downloaded and reduced to the area before the next is started. The defaults are
    the years and the grid of Koh, Koch and Davison. They use CAPE in the layer 0-180 hPa above
    ground; a warning gives the files' own description of the layer if it does not say so.

    Parameters
    ----------
    years : int or list of int
        Every year wanted, such as `range(1979, 2016)`.
    bounds : (west, south, east, north)
        The area, in degrees.
    resolution : float or None
        The spacing of the regular grid in degrees. None keeps NARR's own 32 km cells.
    keep_raw : bool
        Keep the downloaded files, which cover all of North America, in the subfolder `raw`.
    folder : str or Path, optional
        Where the files go. The default is the cache.
    url : str
        The server's folder, for a mirror.
    timeout : float
        The seconds of silence after which an attempt fails.
    retries : int
        How often to try a file again.
    refresh : bool
        Download even what is cached.
    progressbar : bool
        Show progress.

    Returns
    -------
    list of Path
        A NetCDF file for each year, with `cape` (J/kg) and `hlcy` (m2/s2, 0-3 km).

    Examples
    --------
    >>> files = br.download.narr(range(1979, 2016))  # doctest: +SKIP
    >>> maxima = br.block_maxima(br.read_series(files, variable="prod"))  # doctest: +SKIP
    """
    server = Server(url, timeout, retries, refresh, progressbar)
    wanted = list(years) if isinstance(years, Iterable) else [years]
    if not wanted or not all(isinstance(y, Integral) and 1979 <= int(y) < 2200 for y in wanted):
        raise DataError(f"years={years!r} must be whole years from 1979, when NARR starts.")
    if isinstance(years, tuple) and len(years) == 2 and years[1] - years[0] > 1:
        raise DataError(
            f"years={years!r} could be two years or a period. Give {list(years)} or "
            f"range({years[0]}, {years[1] + 1})."
        )
    box = as_box(bounds)
    if resolution is not None:
        check_resolution(box, resolution)
    area = "_".join(f"{number:g}" for number in (*box, resolution or 0))
    home, files = cache_folder(folder, "narr"), []
    for year in tqdm(sorted(set(wanted)), desc="NARR", unit="year", disable=not progressbar):
        files.append(home / f"narr.{year}.{area}.nc")
        if refresh or not files[-1].exists():
            raw = {name: home / "raw" / f"{name}.{year}.nc" for name in _NARR_VARIABLES}
            for name, path in raw.items():
                server.fetch(path.name, path, partial(_check_narr, name=name, year=year))
            _reduce(raw, files[-1], box, resolution)
            for path in () if keep_raw else raw.values():
                path.unlink()
    with netcdf.open_netcdf(files[0]) as first:
        layer = [
            str(first["cape"].attrs.get(key, "not given")) for key in ("long_name", "level_desc")
        ]
    if "180" not in "".join(layer):
        warn(
            f"The CAPE in these files is {layer[0]!r} (level: {layer[1]}). Koh, Koch and Davison "
            "use the layer 0-180 hPa above ground, so results may differ from theirs."
        )
    return files


def enso(
    name: str = "ersst5.nino.mth.91-20.ascii",
    *,
    folder: PathLike | None = None,
    url: str = "https://www.cpc.ncep.noaa.gov/data/indices",
    timeout: float = 60,
    retries: int = 3,
    refresh: bool = False,
    progressbar: bool = True,
) -> Path:
    """Download a monthly ENSO index from NOAA's Climate Prediction Center.

    Parameters
    ----------
    name : str
        The file on the server. The default holds ERSSTv5 anomalies in degrees C against
        1991-2020; "oni.ascii.txt" and "sstoi.indices" are the ONI and OISST.
    folder, url, timeout, retries, refresh, progressbar
        As for `narr`. NOAA adds a month at a time: `refresh=True` gets the latest.

    Returns
    -------
    Path
        The file, for `read_enso`.

    Examples
    --------
    >>> enso = br.read_enso(br.download.enso())  # doctest: +SKIP
    """
    server = Server(url, timeout, retries, refresh, progressbar)
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
        raise DataError(f"name={name!r} must be a file's name alone. Its folder goes in url=.")
    return server.fetch(name, cache_folder(folder, "enso") / name, _check_index)


def ghcn(
    stations: str | Iterable[str] | None = None,
    *,
    bounds: Sequence[float] | None = None,
    states: str | Iterable[str] | None = None,
    variable: str = "PRCP",
    min_years: int = 30,
    folder: PathLike | None = None,
    url: str = "https://www.ncei.noaa.gov/pub/data/ghcn/daily",
    timeout: float = 60,
    retries: int = 3,
    refresh: bool = False,
    progressbar: bool = True,
) -> list[Path]:
    """Download daily station records from GHCN-Daily, by identifier or by area.

    NOAA's station list is saved beside them, where `read_series` finds the positions.

    Parameters
    ----------
    stations : str or list of str, optional
        Identifiers, such as "USC00305816".
    bounds : (west, south, east, north), optional
        Take the stations in this box, in degrees.
    states : str or list of str, optional
        Take the stations in these US states or Canadian provinces, such as ["AL", "GA"].
    variable : str
        The element that stations chosen by area must have. A file holds all of its station's.
    min_years : int
        The least span of that element's record, for stations chosen by area. Of two such
        stations at one place, the longer record is taken.
    folder, url, timeout, retries, refresh, progressbar
        As for `narr`.

    Returns
    -------
    list of Path
        A file for each station, for `read_series`.

    Examples
    --------
    >>> files = br.download.ghcn(states=["AL", "GA"], min_years=80)  # doctest: +SKIP
    >>> maxima = br.block_maxima(br.read_series(files))  # doctest: +SKIP
    """
    server = Server(url, timeout, retries, refresh, progressbar)
    by_area = bounds is not None or states is not None
    if by_area == (stations is not None):
        raise DataError("Choose stations either by identifier, or with bounds= and states=.")
    check_count("min_years", min_years)
    element, box = ghcn_files.element_of(variable), None if bounds is None else as_box(bounds)
    chosen = [] if stations is None else station_search.station_codes(stations)
    codes = None if states is None else station_search.as_codes(states, "states", "[A-Z]{2}", "AL")

    home, name = cache_folder(folder, "ghcn"), ghcn_files.STATION_LIST
    listed = _station_list(server.fetch(name, home / name, _station_list))
    if by_area:
        listed, name = station_search.in_area(listed, box, codes), "ghcnd-inventory.txt"
        inventory = ghcn_files.read_inventory(
            server.fetch(name, home / name, _check_inventory), element
        )
        chosen = station_search.with_long_records(listed, inventory, element, min_years)
    elif unknown := [station for station in chosen if station not in listed.index]:
        raise DataError(
            f"{listing(unknown)} is not in NOAA's station list. Check the identifier, or give "
            "refresh=True if the station is new."
        )
    limits.check_stations(len(chosen))

    files, absent, quiet = [], [], replace(server, progressbar=False)
    for station in tqdm(chosen, desc="GHCN", unit="station", disable=not progressbar):
        name, check = f"{station}.csv.gz", partial(_check_station, station=station)
        try:
            files.append(quiet.fetch(f"by_station/{name}", home / name, check))
        except NotOnServer:
            absent.append(station)
            if not by_area or len(absent) == len(chosen):
                raise
    if absent:
        warn(f"The server lists {listing(absent)} but has no file; left out.")
    return files


def _reduce(raw: dict[str, Path], target: Path, box: Sequence[float], step: float | None) -> None:
    fields = {}
    for name, path in raw.items():
        series = read_series(path, variable=name, bounds=box, resolution=step)
        fields[name] = series.compute(num_workers=2).drop_encoding()
    reduced = xr.merge(
        [field.rename(name) for name, field in fields.items()],
        join="outer",
        compat="override",
        combine_attrs="override",
    )
    reduced.attrs = {"source": "NCEP North American Regional Reanalysis, from NOAA PSL"}
    with written_whole(target) as scratch:
        reduced.to_netcdf(
            scratch, engine="netcdf4", encoding={n: {"zlib": True, "complevel": 1} for n in raw}
        )


def _check_narr(path: Path, name: str, year: int) -> None:
    with netcdf.open_netcdf(path) as dataset:
        if (
            name not in dataset
            or year not in netcdf.field_of(dataset, name, str(path))["time"].dt.year
        ):
            raise DataError(f"{path} has no {name} for {year}")


def _check_index(path: Path) -> None:
    # A server need not say how long a file is, and one cut in a row would still be read.
    *_, before, last = ["", "", *path.read_text("latin-1").split("\n")]
    if last[:5].strip().isdecimal() and len(last) < len(before.rstrip()):
        raise DataError(f"{path} stops in the middle of a row")
    with warnings.catch_warnings(record=True):
        read_enso(path)


def _station_list(path: Path) -> pd.DataFrame:
    listed = ghcn_files.read_station_list(path)
    if listed is None or not path.read_bytes().endswith(b"\n"):
        raise DataError(f"{path} is not a whole GHCN station list. Delete it and try again.")
    return listed


def _check_inventory(path: Path) -> None:
    if not re.search(rb" [A-Z0-9*]{4} \d{4} \d{4}\s*\Z", path.read_bytes()[-100:]):
        raise DataError(f"{path} is not a whole GHCN inventory")


def _check_station(path: Path, station: str) -> None:
    if not read_bytes(path).startswith(f"{station},".encode()):
        raise DataError(f"{path} does not hold {station}")
