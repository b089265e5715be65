"""From paths to one array: which kind of file each is, and how they join."""

import glob
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.blocks import prod
from bayes_br.data.blocks.coverage import Steps
from bayes_br.data.codes import declared_codes
from bayes_br.data.labelled import in_time_order
from bayes_br.data.spacing import with_blocks
from bayes_br.data.times import Block, is_dates
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.areas import Area, select
from bayes_br.io.formats import identified, is_zarr
from bayes_br.io.joining import Piece, end_to_end, on_one_grid, side_by_side
from bayes_br.io.netcdf import variable as netcdf
from bayes_br.io.stations import ghcn
from bayes_br.io.stations.site_tables import warn_of_two_spellings, with_sites
from bayes_br.io.tables.cells import TableOptions, read_sheets, read_text
from bayes_br.io.tables.columns import Request
from bayes_br.io.tables.frames import read_parquet, sheet_of
from bayes_br.io.tables.values import read_table

_FRAME = "the DataFrame"
_BOOKKEEPING = ("_SUCCESS", "_metadata", "_common_metadata")
_HELICITY = ("hlcy", "srh", "Storm_relative_helicity")


def read_files(paths: Any, sites: Any, request: Request, area: Area) -> xr.DataArray:
    """The values in the area, from NetCDF and Zarr, or from tables of any kind."""
    is_frame = isinstance(paths, pd.DataFrame | pd.Series)
    files = [] if is_frame else _files(paths)
    kinds = {file: kind for path in files for file, kind in identified(path)}
    gridded = [file for file, kind in kinds.items() if kind in ("netcdf", "zarr")]
    if is_frame:
        pieces = [(_FRAME, in_time_order(read_table([sheet_of(paths, _FRAME)], request), _FRAME))]
        array = _stations(pieces, sites, [], request.options, area)
    elif not gridded:
        array = _stations(_from_tables(kinds, request), sites, files, request.options, area)
    elif len(gridded) < len(kinds):
        raise DataError(
            f"{gridded[0]} is NetCDF but {next(f for f in kinds if f not in gridded)} is not. Read "
            "one kind of file at a time; a table of sites goes in ",
            Remedy("sites"),
            ".",
        )
    else:
        _check_no_layout(request.options, gridded[0])
        with ExitStack() as opened:
            datasets = {str(p): opened.enter_context(netcdf.open_netcdf(p)) for p in gridded}
            array = _from_netcdf(datasets, sites, request, area)
    if request.stamp == "end":
        array = _dated_by_middles(array)
    if request.options.missing is not None:
        array.attrs["missing_codes"] = listing(declared_codes(request.options.missing)) or "none"
    return array


def _check_no_layout(options: TableOptions, path: Path) -> None:
    for name in ("columns", "names"):
        if getattr(options, name) is not None:
            raise DataError(
                Remedy(name),
                f" lays out a table, but {path} has a layout of its own. Leave it out, and "
                "choose what to read with ",
                Remedy("variable"),
                ".",
            )


def _dated_by_middles(series: xr.DataArray) -> xr.DataArray:
    """A series that is stamped at the ends of its intervals, dated by their middles."""
    times = series["time"].values
    if not is_dates(times) or len(times) < 2:
        raise DataError(Remedy("stamp", "end"), " needs a run of dates. Leave it out.")
    steps = Steps(times)
    halves = pd.to_timedelta(steps.weights * steps.usual / 2, unit="s").as_unit("us")
    earlier = halves.to_numpy() if times.dtype.kind == "M" else halves.to_pytimedelta()
    return in_time_order(series.assign_coords(time=times - earlier), "the series")


def _from_netcdf(
    datasets: dict[str, xr.Dataset], sites: Any, request: Request, area: Area
) -> xr.DataArray:
    held = list(dict.fromkeys(n for data in datasets.values() for n in netcdf.variables_of(data)))
    closers = {source: dataset.encoding["close"] for source, dataset in datasets.items()}

    def fields(variable: str) -> list[Piece]:
        names = {source: netcdf.name_in(data, variable) for source, data in datasets.items()}
        return [
            (s, netcdf.field_of(datasets[s], name, s, request.is_maxima, request.stamp))
            for s, name in names.items()
            if name
        ]

    def streamed(pieces: list[Piece], area: Area) -> xr.DataArray:
        return end_to_end(pieces, area, request.options.missing, closers)

    def joined(pieces: list[Piece]) -> xr.DataArray:
        if on_one_grid(pieces):
            if sites is not None:
                pieces = [(s, with_sites(piece, sites, request.options)) for s, piece in pieces]
            return streamed(pieces, area)
        if any("site" not in piece.dims for _, piece in pieces):
            raise DataError(
                f"The files are on different grids: {listing(source for source, _ in pieces)}. "
                "Read each grid apart; ",
                Remedy("bounds"),
                " and ",
                Remedy("resolution"),
                " can bring them to the same one.",
            )
        loaded = [(s, streamed([(s, piece)], Area()).compute()) for s, piece in pieces]
        return _stations(loaded, sites, [], request.options, area)

    variable = request.variable or (held[0] if len(held) == 1 else "")
    if pieces := fields(variable):
        array, block = joined(pieces), pieces[0][1].encoding["block"]
        return block.stated_on(array) if block else array
    cape, helicity = fields("cape"), [piece for name in _HELICITY for piece in fields(name)]
    if cape and helicity and not request.is_maxima:
        if variable.lower() == "prod":
            return prod(joined(cape), joined(helicity))
        held.append("prod")
    if not held:
        raise DataError(f"No variable in {listing(datasets, 3)} has a time dimension.")
    asked = f", but not {variable!r}" if variable else ""
    raise DataError(
        f"The variables in {listing(datasets, 3)} are {listing(held, 12)}{asked}. Choose one with ",
        Remedy("variable"),
        ".",
    )


def _from_tables(kinds: dict[Path, str], request: Request) -> list[Piece]:
    pieces, empty = [], []
    for path, kind in kinds.items():
        arrays = (
            [read_table([read_parquet(path)], request)]
            if kind == "parquet"
            else _from_text(path, request)
        )
        pieces += [(str(path), in_time_order(array, str(path))) for array in arrays]
        if not arrays:
            empty.append(path.name)
    if empty:
        absence = f"There is no {ghcn.element_of(request.variable)} in {listing(empty)}"
        if not pieces:
            raise DataError(f"{absence}. Choose another element with ", Remedy("variable"), ".")
        warn(f"{absence}; left out.")
    return _on_shared_blocks(pieces) if request.is_maxima and pieces[1:] else pieces


def _on_shared_blocks(pieces: list[Piece]) -> list[Piece]:
    """Maxima of several files, each dated by its block rather than by the day on which it fell."""
    blocks = {Block.of(piece): source for source, piece in pieces if "block" in piece.attrs}
    if len(blocks) > 1:
        found = (
            f"{b.plural} from month {b.start_month} in {source}" for b, source in blocks.items()
        )
        raise DataError(
            f"The files seem to hold different blocks: {listing(found, 3)}. Give ",
            Remedy("block"),
            " and ",
            Remedy("start_month"),
            ".",
        )
    if not blocks:
        return pieces
    (block,) = blocks
    checked = [(source, with_blocks(piece)) for source, piece in pieces]
    return [
        (s, piece.assign_coords(time=block.dates(piece["time"].values))) for s, piece in checked
    ]


def _from_text(path: Path, request: Request) -> list[xr.DataArray]:
    text, options = read_text(path, request.options), request.options
    is_laid_out = options.columns is not None or options.names is not None
    if isinstance(text, str) and not is_laid_out and ghcn.is_dly(text):
        return ghcn.read_dly(text, str(path), request.variable)
    sheets = read_sheets(path, options, text)
    del text  # It is as large as the file.
    if not is_laid_out and (rows := ghcn.by_station_rows(sheets[0])) is not None:
        return ghcn.read_by_station(rows, request.variable, options)
    return [read_table(sheets, request)]


def _stations(
    pieces: list[Piece], sites: Any, files: list[Path], options: TableOptions, area: Area
) -> xr.DataArray:
    array = side_by_side(pieces)
    warn_of_two_spellings(array)
    if "GHCN" in str(array.attrs.get("source")) and files:
        days, day = array["time"].values, np.timedelta64(1, "D")
        array = array.reindex(time=np.arange(days[0], days[-1] + day, day))
        if sites is None and (beside := files[0].with_name(ghcn.STATION_LIST)).exists():
            sites = beside
    if sites is not None:
        array = with_sites(array, sites, options)
    if any(part is not None for part in area):
        kept = select(array.isel(time=0, drop=True), area).target
        array = array.sel(site=kept["site"].values[kept.values])
    return array


def _files(paths: Any) -> list[Path]:
    """The files that paths, folders and patterns name, each once."""
    single = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    files = []
    for given in [paths] if single or isinstance(paths, xr.DataArray) else paths:
        if not isinstance(given, str | os.PathLike):
            raise DataError(
                f"Expected the path of a file or one DataFrame, not a {type(given).__name__}."
            )
        path = Path(given).expanduser()
        if path.is_dir() and not is_zarr(path):
            found = sorted(file for file in path.iterdir() if file.is_file() or is_zarr(file))
            found = [file for file in found if file.name not in _BOOKKEEPING]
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
