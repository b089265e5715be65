"""NARR's CAPE and helicity, a year at a time, reduced to an area."""

from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path

import xarray as xr
from tqdm.auto import tqdm

from bayes_br.errors import DataError, Remedy, warn
from bayes_br.files import PathLike, write_netcdf, write_text
from bayes_br.io.areas import as_box, check_resolution
from bayes_br.io.downloads.fetching import Server, cache_folder
from bayes_br.io.netcdf import variable as netcdf
from bayes_br.io.reading import read_series

_VARIABLES = ("cape", "hlcy")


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
    NARR's land mask, for `mask=` of `read_series`, is `land.nc` in the server's folder
    `Datasets/NARR/time_invariant`.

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
        Files that an earlier call kept are never deleted.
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
    wanted, box = _years(years), as_box(bounds)
    if resolution is not None:
        check_resolution(box, resolution)
    area = "_".join(f"{number:g}" for number in (*box, resolution or 0))
    home, files = cache_folder(folder, "narr"), []
    for year in tqdm(wanted, desc="NARR", unit="year", disable=not progressbar):
        files.append(home / f"narr.{year}.{area}.nc")
        if refresh or not files[-1].exists():
            raw = {name: home / "raw" / f"{name}.{year}.nc" for name in _VARIABLES}
            # A mark tells what an interrupted run left from what an earlier one was asked to keep.
            marks = {path: home / f".temporary-{path.name}" for path in raw.values()}
            for name, path in raw.items():
                if keep_raw:
                    marks[path].unlink(missing_ok=True)
                elif not path.exists():
                    write_text("", marks[path])
                server.fetch(path.name, path, partial(_check_narr, name=name, year=year))
            _reduce(raw, files[-1], box, resolution)
            for path, mark in marks.items():
                if mark.exists():
                    path.unlink()
                    mark.unlink()
    _warn_of_layer(files[0])
    return files


def _years(years: int | Iterable[int]) -> list[int]:
    wanted = list(years) if isinstance(years, Iterable) else [years]
    if not wanted or not all(isinstance(y, Integral) and 1979 <= int(y) < 2200 for y in wanted):
        raise DataError(
            Remedy("years"), f" must be whole years from 1979, when NARR starts, not {years!r}."
        )
    if isinstance(years, tuple) and len(years) == 2 and years[1] - years[0] > 1:
        raise DataError(
            f"years={years!r} could be two years or a period. Give {list(years)} or "
            f"range({years[0]}, {years[1] + 1})."
        )
    return sorted(set(wanted))


def _warn_of_layer(path: Path) -> None:
    with netcdf.open_netcdf(path) as dataset:
        about = dataset["cape"].attrs
    name, level = (str(about.get(key, "not given")) for key in ("long_name", "level_desc"))
    if "180" not in name + level:
        warn(
            f"The CAPE in these files is {name!r} (level: {level}). Koh, Koch and Davison "
            "use the layer 0-180 hPa above ground, so results may differ from theirs."
        )


def _reduce(raw: dict[str, Path], target: Path, box: Sequence[float], step: float | None) -> None:
    fields = []
    for name, path in raw.items():
        series = read_series(path, variable=name, bounds=box, resolution=step)
        fields.append(series.compute(num_workers=2).drop_encoding().rename(name))
    reduced = xr.merge(fields, join="outer", compat="override", combine_attrs="override")
    reduced.attrs = {"source": "NCEP North American Regional Reanalysis, from NOAA PSL"}
    write_netcdf({"/": reduced}, target, zlib=True, complevel=1)


def _check_narr(path: Path, name: str, year: int) -> None:
    with netcdf.open_netcdf(path) as dataset:
        if (
            name not in dataset
            or year not in netcdf.field_of(dataset, name, str(path))["time"].dt.year
        ):
            raise DataError(f"{path} has no {name} for {year}")
