"""The station records of GHCN-Daily."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from tqdm.auto import tqdm

from bayes_br.data import limits
from bayes_br.errors import DataError, Remedy, check_count, keywords, listing, warn
from bayes_br.files import PathLike
from bayes_br.io.areas import as_box
from bayes_br.io.decoding import read_bytes
from bayes_br.io.downloads import station_search
from bayes_br.io.downloads.fetching import NotOnServer, Server, cache_folder
from bayes_br.io.stations.ghcn import STATION_LIST, element_of, read_inventory, read_station_list

_INVENTORY = "ghcnd-inventory.txt"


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
    folder, url, timeout, retries, refresh, progressbar : optional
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
        area = keywords("bounds", "states")
        raise DataError("Choose stations either by identifier, or with ", area, ".")
    check_count("min_years", min_years)
    element, box = element_of(variable), None if bounds is None else as_box(bounds)
    chosen = [] if stations is None else station_search.station_codes(stations)
    codes = None if states is None else station_search.state_codes(states)

    home = cache_folder(folder, "ghcn")
    listed = _station_list(server.fetch(STATION_LIST, home / STATION_LIST, _station_list))
    if by_area:
        listed = station_search.in_area(listed, box, codes)
        path = server.fetch(_INVENTORY, home / _INVENTORY, _check_inventory)
        inventory = read_inventory(path, element)
        chosen = station_search.with_long_records(listed, inventory, element, min_years)
    elif unknown := [station for station in chosen if station not in listed.index]:
        found = f"{listing(unknown)} is not in NOAA's station list. Check the identifier, or give "
        raise DataError(found, Remedy("refresh", True), " if the station is new.")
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


def _station_list(path: Path) -> pd.DataFrame:
    listed = read_station_list(path)
    if listed is None or not path.read_bytes().endswith(b"\n"):
        raise DataError(f"{path} is not a whole GHCN station list. Delete it and try again.")
    return listed


def _check_inventory(path: Path) -> None:
    if not re.search(rb" [A-Z0-9*]{4} \d{4} \d{4}\s*\Z", path.read_bytes()[-100:]):
        raise DataError(f"{path} is not a whole GHCN inventory")


def _check_station(path: Path, station: str) -> None:
    if not read_bytes(path).startswith(f"{station},".encode()):
        raise DataError(f"{path} does not hold {station}")
