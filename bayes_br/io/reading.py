"""The readers: files of maxima or minima, and files of the series behind them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayes_br.data.codes import Missing
from bayes_br.data.extremes import MINIMA, is_marked_as_maxima
from bayes_br.data.layout import as_blocks
from bayes_br.data.times import Block
from bayes_br.errors import check_choice, warn
from bayes_br.files import PathLike
from bayes_br.io.areas import Area, as_box
from bayes_br.io.netcdf import variable as netcdf
from bayes_br.io.request import Request
from bayes_br.io.sources import read_files
from bayes_br.io.tables.cells import TableOptions


def read_maxima(
    path: PathLike | pd.DataFrame,
    *,
    sites: Any = None,
    variable: str | None = None,
    block: str | None = None,
    missing: Missing = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    start_month: int | None = None,
    columns: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
) -> xr.DataArray:
    """Read block maxima from a table (text, xlsx, Parquet or a DataFrame), NetCDF or Zarr.

    A table may be wide (a column for each site), long (a row for each site and date) or have
    its dates across the top. Its layout, separator, encoding, decimal mark and spelling of dates
    are worked out; where one is ambiguous, the message names the keyword that settles it.

    Parameters
    ----------
    path : str, Path or DataFrame
        The file, which is known by its content and may be in a zip or gzip.
    sites : str, Path or DataFrame, optional
        A table of site identifiers with `lon` and `lat`, or `x` and `y`. Its other columns
        become coordinates, which margin formulas can use.
    variable : str, optional
        The column or NetCDF variable to read, where there are several. If the columns are sites,
        it names the array.
    block : str, optional
        What each value is the maximum of: "month", "season", "year", or a length such as "14D"
        or "6M". By default it follows from the dates, with a warning if another would fit them.
    missing : float or list of float, optional
        The numbers that mean "missing". By default the usual codes, such as -9999, and values
        outside a NetCDF variable's valid range are taken as missing with a warning.
    dayfirst : bool, optional
        Whether 01/02/1997 is the first of February.
    decimal : str, optional
        The decimal mark, "." or ",".
    encoding : str, optional
        The encoding of a text file that is not Unicode, such as "cp1250".
    sheet : str, optional
        The sheet of a workbook.
    start_month : int, optional
        The month in which years start, such as 10 for water years. By default it is January,
        unless the file says otherwise or its yearly peaks need another.
    columns : dict, optional
        The heading of the column for any of "time", "year", "month", "season", "day", "doy",
        "hour", "minute", "clock", "site", "name", "lon", "lat", "x", "y" and "value".
        "value" may list the sites of a wide table, and `"site": None` says that it is wide.
    names : list of str, optional
        A heading for each column, where the table has none or to replace its own.

    Returns
    -------
    xarray.DataArray
        Dimensions (time, site), in the file's units, with NaN where a value is missing.
        `attrs["read_as"]` says in one line how the file was understood.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("maxima.csv").write_text("year;month;A;B\\n1997;11;20,5;31\\n1997;12;;18,2\\n")
    >>> sites = pd.DataFrame({"site": ["A", "B"], "lon": [6.6, 7.4], "lat": [46.5, 46.9]})
    >>> br.read_maxima("maxima.csv", sites=sites).values
    array([[20.5, 31. ],
           [ nan, 18.2]])
    """
    named = Block.named(
        "year" if block is None else block, 1 if start_month is None else start_month
    )
    block = block and named.name
    options = TableOptions(missing, dayfirst, decimal, encoding, sheet, columns, names)
    request = Request(options, variable, sites, True, block, start_month)
    # Projecting is left to the model, which may be given only some of the sites, or a crs.
    return request.accounted(as_blocks(read_files(path, request, Area()), block, start_month))


def read_minima(path: PathLike | pd.DataFrame, **keywords: Any) -> xr.DataArray:
    """Read block minima, such as frosts or low flows, with the keywords of `read_maxima`.

    The array remembers that it holds minima, as that of `block_minima` does.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("frost.csv").write_text("year,month,A,B\\n1997,11,-2,-5\\n1997,12,-9,-12\\n")
    >>> br.read_minima("frost.csv").attrs["extreme"]
    'minimum'
    """
    if is_marked_as_maxima(found := read_maxima(path, **keywords)):
        warn(f"{path} says that it holds maxima over time. If that is so, use read_maxima.")
    return found.assign_attrs(MINIMA)


def read_series(
    paths: PathLike | Iterable[PathLike] | pd.DataFrame,
    *,
    sites: Any = None,
    variable: str | None = None,
    bounds: Sequence[float] | None = None,
    resolution: float | None = None,
    mask: Any = None,
    missing: Missing = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
    stamp: str | None = None,
) -> xr.DataArray:
    """Read a daily or sub-daily series from NetCDF, Zarr, GHCN-Daily files or tables.

    NetCDF files are read lazily if Dask is installed, so they may be larger than memory.
    Without it, the selected area is loaded at once.

    Parameters
    ----------
    paths : str, Path, list of them, or DataFrame
        Files, folders, or patterns such as "cape.*.nc". Times that two files share count once.
    sites : str, Path or DataFrame, optional
        A table of sites, as for `read_maxima`, or GHCN's station list. For GHCN files the
        default is a `ghcnd-stations.txt` in their folder.
    variable : str, optional
        The NetCDF variable, column or GHCN element ("PRCP" by default). Files without it are
        passed over. "prod" is computed from `cape` and `hlcy` where the files hold those.
    bounds : (west, south, east, north), optional
        The box to keep, in degrees, edges included. It may cross 0 or 180 degrees.
    resolution : float, optional
        Sample a grid at the points of a regular one with this spacing in degrees, from the
        south-west corner of `bounds`. Each point takes the value of the nearest cell.
    mask : str, Path or DataArray, optional
        A land mask on any grid. Points where it is below one half (or 50%) become NaN.
    missing, dayfirst, decimal, encoding, sheet, columns, names : optional
        As for `read_maxima`.
    stamp : {"start", "end"}, optional
        Whether each time is the start or the end of the interval that its value is for. With
        "end", the total stamped at midnight on 1 February counts for January. By default the
        file's time bounds decide, and ERA5's hourly totals and hours from 1 to 24 are ends.

    Returns
    -------
    xarray.DataArray
        Dimensions (time, site), (time, lat, lon) or (time, y, x), with the file's units and
        calendar. GHCN values are in mm, degrees C or m/s, without those that failed NOAA's
        quality control. `attrs["read_as"]` says in one line how the files were understood.

    Examples
    --------
    >>> days = pd.date_range("2001-01-01", "2001-12-31", name="date")
    >>> pd.DataFrame({"A": np.arange(365.0)}, index=days).to_csv("daily.csv")
    >>> br.read_series("daily.csv").sizes["time"]
    365
    >>> cape = br.read_series(
    ...     "cape.*.nc", bounds=(-110, 30, -80, 50), resolution=1, mask="land.nc"
    ... )  # doctest: +SKIP
    """
    check_choice("stamp", stamp, (None, "start", "end"))
    options = TableOptions(missing, dayfirst, decimal, encoding, sheet, columns, names)
    request = Request(options, variable, sites, stamp=stamp)
    box = None if bounds is None else as_box(bounds)
    land = None if mask is None else netcdf.as_mask(mask)
    return request.accounted(read_files(paths, request, Area(box, resolution, land)))
