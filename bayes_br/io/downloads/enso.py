"""The monthly indices of NOAA's Climate Prediction Center."""

import re
from pathlib import Path

from bayes_br.errors import DataError, Remedy, quietly
from bayes_br.files import PathLike
from bayes_br.io.downloads.fetching import Server, cache_folder
from bayes_br.io.indices.enso import read_enso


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
        1991-2020, and ends in June 2026. These go on, from ERSSTv6: "detrend.nino34.ascii.txt"
        by month, "oni.ascii.txt" by running season, and their relative forms "Rnino34.ascii.txt"
        and "RONI.ascii.txt". "sstoi.indices" is from OISST.
    folder, url, timeout, retries, refresh, progressbar : optional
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
        alone = " must be a file's name alone. Its folder goes in "
        raise DataError(Remedy("name", name), alone, Remedy("url"), ".")
    return server.fetch(name, cache_folder(folder, "enso") / name, _check_index)


def _check_index(path: Path) -> None:
    # A server need not say how long a file is, and one cut in a row would still be read.
    *_, before, last = ["", "", *path.read_text("latin-1").split("\n")]
    if last[:5].strip().isdecimal() and len(last) < len(before.rstrip()):
        raise DataError(f"{path} stops in the middle of a row")
    with quietly():
        read_enso(path)
