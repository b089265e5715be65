"""The two readers: files of maxima, and files of the series behind them."""

import glob
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data import ghcn, netcdf
from bayes_br.data.areas import as_box, select
from bayes_br.data.blocks import prod
from bayes_br.data.cells import TableOptions, read_sheets, read_text
from bayes_br.data.codes import Missing, declared_codes
from bayes_br.data.joining import Piece, end_to_end, on_one_grid, side_by_side
from bayes_br.data.layout import as_blocks
from bayes_br.data.site_tables import with_sites
from bayes_br.data.tables import Request, read_table
from bayes_br.data.times import MONTHS_IN, in_time_order
from bayes_br.errors import DataError, check_choice, listing, warn
from bayes_br.files import PathLike

_HELICITY = ("hlcy", "srh", "Storm_relative_helicity")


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
    block : {"month", "season", "year"}, optional
        What each value is the maximum of. By default it follows from the dates.
    missing : float or list of float, optional
        The numbers that mean "missing". By default the usual codes, such as -9999, are taken as
        missing with a warning.
    dayfirst : bool, optional
        Whether 01/02/1997 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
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
    check_choice("block", block, (None, *MONTHS_IN))
    options = TableOptions(missing, dayfirst, decimal, encoding, sheet)
    array = _read(_files(path), sites, Request(options, variable, True, block))
    # Projecting is left to the model, which may be given only some of the sites, or a crs.
    return as_blocks(array, block)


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
    missing, dayfirst, decimal, encoding, sheet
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
    return _read(_files(paths), sites, request, (box, resolution, land))


def _read(
    files: list[Path], sites: Any, request: Request, area: tuple = (None, None, None)
) -> xr.DataArray:
    binary = [netcdf.is_netcdf(path) for path in files]
    if all(binary):
        with ExitStack() as opened:
            datasets = {str(p): opened.enter_context(netcdf.open_netcdf(p)) for p in files}
            array = _from_netcdf(datasets, sites, request, area)
    elif any(binary):
        raise DataError(
            f"{files[binary.index(True)]} is NetCDF but {files[binary.index(False)]} is not. Read "
            "one kind of file at a time; a table of sites goes in sites=."
        )
    else:
        array = _stations(_from_text(files, request), sites, files, request.options, area)
    if request.options.missing is not None:
        array.attrs["missing_codes"] = listing(declared_codes(request.options.missing)) or "none"
    return array


def _from_netcdf(
    datasets: dict[str, xr.Dataset], sites: Any, request: Request, area: tuple
) -> xr.DataArray:
    held = list(dict.fromkeys(n for data in datasets.values() for n in netcdf.variables_of(data)))

    def fields(variable: str) -> list[Piece]:
        names = {source: netcdf.name_in(data, variable) for source, data in datasets.items()}
        return [(s, netcdf.field_of(datasets[s], name, s)) for s, name in names.items() if name]

    def joined(pieces: list[Piece]) -> xr.DataArray:
        if not on_one_grid(pieces):
            if any("site" not in piece.dims for _, piece in pieces):
                raise DataError(
                    f"The files are on different grids: {listing(source for source, _ in pieces)}."
                    " Read each grid apart; bounds= and resolution= can bring them to the same one."
                )
            return _stations(pieces, sites, [], request.options, area)
        if sites is not None:
            pieces = [(s, with_sites(piece, sites, request.options)) for s, piece in pieces]
        first = pieces[0][1]
        first = first.drop_vars([name for name, c in first.coords.items() if "time" in c.dims])
        field = first.isel({dim: 0 for dim in ("time", "expver") if dim in first.dims}, drop=True)
        closers = {source: dataset.encoding["close"] for source, dataset in datasets.items()}
        return end_to_end(pieces, select(field, *area), request.options.missing, closers)

    variable = request.variable or (held[0] if len(held) == 1 else "")
    if pieces := fields(variable):
        return joined(pieces)
    cape, helicity = fields("cape"), [piece for name in _HELICITY for piece in fields(name)]
    if cape and helicity:
        if variable.lower() == "prod" and not request.is_maxima:
            return prod(joined(cape), joined(helicity))
        held += ["prod"] * (not request.is_maxima)
    if not held:
        raise DataError(f"No variable in {listing(datasets, 3)} has a time dimension.")
    asked = f", but not {variable!r}" if variable else ""
    raise DataError(
        f"The variables in {listing(datasets, 3)} are {listing(held, 12)}{asked}. Choose one with "
        "variable=."
    )


def _from_text(files: list[Path], request: Request) -> list[Piece]:
    pieces, empty = [], []
    for path in files:
        text = read_text(path, request.options)
        if isinstance(text, str) and ghcn.is_dly(text):
            arrays = ghcn.read_dly(text, str(path), request.variable)
        else:
            sheets = read_sheets(path, request.options, text)
            if (rows := ghcn.by_station_rows(sheets[0])) is not None:
                arrays = ghcn.read_by_station(rows, request.variable, request.options)
            else:
                arrays = [read_table(sheets, request)]
        pieces += [(str(path), in_time_order(array, str(path))) for array in arrays]
        empty += [path.name] * (not arrays)
    if empty:
        absence = f"There is no {ghcn.element_of(request.variable)} in {listing(empty)}"
        if not pieces:
            raise DataError(f"{absence}. Choose another element with variable=.")
        warn(f"{absence}; left out.")
    return pieces


def _stations(
    pieces: list[Piece], sites: Any, files: list[Path], options: TableOptions, area: tuple
) -> xr.DataArray:
    array = side_by_side(pieces)
    if "GHCN" in str(array.attrs.get("source")) and files:
        days, day = array["time"].values, np.timedelta64(1, "D")
        array = array.reindex(time=np.arange(days[0], days[-1] + day, day))
        if sites is None and (beside := files[0].with_name(ghcn.STATION_LIST)).exists():
            sites = beside
    if sites is not None:
        array = with_sites(array, sites, options)
    if any(part is not None for part in area):
        kept = select(array.isel(time=0, drop=True), *area).target
        array = array.sel(site=kept["site"].values[kept.values])
    return array


def _files(paths: Any) -> list[Path]:
    """The files that paths, folders and patterns name, each once."""
    single = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    files = []
    for given in [paths] if single or isinstance(paths, xr.DataArray) else paths:
        if not isinstance(given, str | os.PathLike):
            raise DataError(f"Expected the path of a file, not a {type(given).__name__}.")
        path = Path(given).expanduser()
        if path.is_dir():
            found = sorted(file for file in path.iterdir() if file.is_file())
        else:
            found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))
        if found != [path]:
            found = [file for file in found if not file.name.startswith((".", "~$"))]
        if not found:
            raise DataError(f"There is no file at {given}. Check the path and the working folder.")
        files += found
    files = [file for file in files if not file.name.startswith("ghcnd-")] or files
    if not files:
        raise DataError("No files were given. Check the pattern or list that names them.")
    return list(dict.fromkeys(files))
