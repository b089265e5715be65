"""The two readers: files of maxima, and files of the series behind them."""

from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr

from bayes_br.data.codes import Missing
from bayes_br.data.layout import as_blocks
from bayes_br.data.times import Block
from bayes_br.files import PathLike
from bayes_br.io.areas import Area, as_box
from bayes_br.io.netcdf import variable as netcdf
from bayes_br.io.sources import read_files
from bayes_br.io.tables.cells import TableOptions
from bayes_br.io.tables.columns import Request


def read_maxima(
    path: PathLike,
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
) -> xr.DataArray:
    """Read block maxima from a table (CSV, TSV or xlsx) or a NetCDF file.

    A table may be wide (a column for each site), long (a row for each site and date) or have
    its dates across the top. Its layout, separator, encoding, decimal mark and spelling of dates
    are worked out; where one is ambiguous, the message names the keyword that settles it.

    Parameters
    ----------
    path : str or Path
        The file.
    sites : str, Path or DataFrame, optional
        A table of site identifiers with `lon` and `lat`, or `x` and `y`. Its other columns
        become coordinates, which margin formulas can use.
    variable : str, optional
        The column or NetCDF variable to read, where there are several.
    block : str, optional
        What each value is the maximum of: "month", "season" or "year". By default it follows
        from the dates.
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

    Returns
    -------
    xarray.DataArray
        Dimensions (time, site), in the file's units, with NaN where a value is missing.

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
    options = TableOptions(missing, dayfirst, decimal, encoding, sheet)
    array = read_files(path, sites, Request(options, variable, True, block, start_month), Area())
    # Projecting is left to the model, which may be given only some of the sites, or a crs.
    return as_blocks(array, block, start_month)


def read_series(
    paths: PathLike | Iterable[PathLike],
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
) -> xr.DataArray:
    """Read a daily or sub-daily series from NetCDF files, GHCN-Daily files or tables.

    NetCDF files are read lazily if Dask is installed, so they may be larger than memory.
    Without it, the selected area is loaded at once.

    Parameters
    ----------
    paths : str, Path or list of them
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
    missing, dayfirst, decimal, encoding, sheet : optional
        As for `read_maxima`.

    Returns
    -------
    xarray.DataArray
        Dimensions (time, site), (time, lat, lon) or (time, y, x), with the file's units and
        calendar. GHCN values are in mm, degrees C or m/s, without those that failed NOAA's
        quality control.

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
    request = Request(TableOptions(missing, dayfirst, decimal, encoding, sheet), variable)
    box = None if bounds is None else as_box(bounds)
    land = None if mask is None else netcdf.as_mask(mask)
    return read_files(paths, sites, request, Area(box, resolution, land))
