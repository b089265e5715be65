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
from bayes_br.data.times import Block, is_dates, time_dimension
from bayes_br.data.totals import as_amounts
from bayes_br.errors import DataError, Remedy, keywords, listing, warn
from bayes_br.io.areas import Area, select
from bayes_br.io.formats import identified, is_zarr
from bayes_br.io.joining import Piece, end_to_end, on_one_grid, side_by_side
from bayes_br.io.netcdf import variable as netcdf
from bayes_br.io.request import Request, choose_variable
from bayes_br.io.stations import ghcn
from bayes_br.io.stations.site_tables import warn_of_two_spellings, with_sites
from bayes_br.io.tables.cells import read_sheets, read_text
from bayes_br.io.tables.frames import read_parquet, sheet_of
from bayes_br.io.tables.values import read_table

_FRAME = "the DataFrame"
_BOOKKEEPING = ("_SUCCESS", "_metadata", "_common_metadata")
_HELICITY = ("hlcy", "srh", "Storm_relative_helicity")


def read_files(paths: Any, request: Request, area: Area) -> xr.DataArray:
    """The values in the area, from NetCDF and Zarr, or from tables of any kind."""
    is_frame = isinstance(paths, pd.DataFrame | pd.Series)
    files = [] if is_frame else _files(paths)
    kinds = {file: kind for path in files for file, kind in identified(path)}
    gridded = [file for file, kind in kinds.items() if kind in ("netcdf", "zarr")]
    if is_frame:
        pieces = [(_FRAME, in_time_order(read_table([sheet_of(paths, _FRAME)], request), _FRAME))]
        array = _stations(pieces, [], request, area)
    elif not gridded:
        array = _stations(_from_tables(kinds, request), files, request, area)
    elif len(gridded) < len(kinds):
        found = f"{gridded[0]} is NetCDF but {next(f for f in kinds if f not in gridded)} is not."
        advice = "Read one kind of file at a time; a table of sites goes in "
        raise DataError(f"{found} {advice}", Remedy("sites"), ".")
    else:
        _check_no_layout(request, gridded[0])
        with ExitStack() as opened:
            datasets = {str(p): opened.enter_context(netcdf.open_netcdf(p)) for p in gridded}
            array = _from_netcdf(datasets, request, area)
    if request.stamp == "end":
        array = _dated_by_middles(array)
    if request.options.missing is not None:
        array.attrs["missing_codes"] = listing(declared_codes(request.options.missing)) or "none"
    return array


def _check_no_layout(request: Request, path: Path) -> None:
    given = [name for name, value in vars(request.options).items() if value is not None]
    for name in given:
        if name in ("columns", "names"):
            found = f" lays out a table, but {path} has a layout of its own. Leave it out"
            raise DataError(Remedy(name), f"{found}, and choose with ", Remedy("variable"), ".")
        if name != "missing" and (request.sites is None or name in ("sheet", "dayfirst")):
            warn(Remedy(name), f" was not used, since {path} is no table.")


def _dated_by_middles(series: xr.DataArray) -> xr.DataArray:
    """A series that is stamped at the ends of its intervals, dated by their middles."""
    times = series["time"].values
    if not is_dates(times) or len(times) < 2:
        raise DataError(Remedy("stamp", "end"), " needs a run of dates. Leave it out.")
    steps = Steps(times)
    halves = pd.to_timedelta(steps.weights * steps.usual / 2, unit="s").as_unit("us")
    earlier = halves.to_numpy() if times.dtype.kind == "M" else halves.to_pytimedelta()
    return in_time_order(series.assign_coords(time=times - earlier), "the series")


def _from_netcdf(datasets: dict[str, xr.Dataset], request: Request, area: Area) -> xr.DataArray:
    held = list(dict.fromkeys(n for data in datasets.values() for n in netcdf.variables_of(data)))
    closers = {source: dataset.encoding["close"] for source, dataset in datasets.items()}

    def fields(variable: str) -> list[Piece]:
        names = {source: netcdf.name_in(data, variable) for source, data in datasets.items()}
        return [
            (s, netcdf.field_of(datasets[s], name, s, request.is_maxima, request.stamp))
            for s, name in names.items()
            if name
        ]

    def joined(pieces: list[Piece]) -> xr.DataArray:
        stored = datasets[pieces[0][0]][pieces[0][1].name]
        codes = (stored.encoding.get(key, []) for key in ("_FillValue", "missing_value"))
        request.found["missing codes"] += [c for code in codes for c in np.ravel(code) if c == c]
        request.found["time"].append(repr(time_dimension(stored) or "time"))
        request.found["values"].append(repr(stored.name))
        if on_one_grid(pieces):
            if request.sites is not None:
                pieces = [(s, with_sites(p, request.sites, request.options)) for s, p in pieces]
            return end_to_end(pieces, area, request, closers)
        if any("site" not in piece.dims for _, piece in pieces):
            found = f"The files are on different grids: {listing(s for s, _ in pieces)}. Read each "
            both = keywords("bounds", "resolution")
            raise DataError(f"{found}grid apart; ", both, " can bring them to the same one.")
        loaded = [(s, end_to_end([(s, p)], Area(), request, closers).compute()) for s, p in pieces]
        return _stations(loaded, [], request, area)

    variable = request.variable or (held[0] if len(held) == 1 else "")
    if pieces := fields(variable):
        array, block = joined(pieces), pieces[0][1].encoding["block"]
        request.found["left out"] += [repr(name) for name in held if name != array.name]
        is_total = "accum" in str(datasets[pieces[0][0]][array.name].attrs).lower()
        if is_total and not request.is_maxima and (amounts := as_amounts(array)) is not None:
            request.found["values"].append("as differences of running totals")
            array = amounts
        return block.stated_on(array) if block else array
    cape, helicity = fields("cape"), [piece for name in _HELICITY for piece in fields(name)]
    if cape and helicity and not request.is_maxima:
        if variable.lower() == "prod":
            return prod(joined(cape), joined(helicity))
        held.append("prod")
    if not held:
        raise DataError(f"No variable in {listing(datasets, 3)} has a time dimension.")
    raise choose_variable(listing(datasets, 3), held, variable)


def _from_tables(kinds: dict[Path, str], request: Request) -> list[Piece]:
    pieces, empty = [], []
    for path, kind in kinds.items():
        arrays = _from_table(path, kind, request)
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
        differ = f"The files seem to hold different blocks: {listing(found, 3)}."
        raise DataError(f"{differ} Give ", keywords("block", "start_month"), ".")
    if not blocks:
        return pieces
    (block,) = blocks
    checked = [(source, with_blocks(piece)) for source, piece in pieces]
    return [
        (s, piece.assign_coords(time=block.dates(piece["time"].values))) for s, piece in checked
    ]


def _from_table(path: Path, kind: str, request: Request) -> list[xr.DataArray]:
    if kind == "parquet":
        return [read_table([read_parquet(path)], request)]
    text, options = read_text(path, request.options), request.options
    is_laid_out = options.columns is not None or options.names is not None
    if isinstance(text, str) and not is_laid_out and ghcn.is_dly(text):
        return ghcn.read_dly(text, str(path), request.variable)
    sheets = read_sheets(path, options, text)
    del text  # It is as large as the file.
    if not is_laid_out and (rows := ghcn.by_station_rows(sheets[0])) is not None:
        return ghcn.read_by_station(rows, request.variable, options)
    return [read_table(sheets, request)]


def _stations(pieces: list[Piece], files: list[Path], request: Request, area: Area) -> xr.DataArray:
    array, sites = side_by_side(pieces), request.sites
    warn_of_two_spellings(array)
    if "GHCN" in str(array.attrs.get("source")) and files:
        request.found["values"].append(f"GHCN-Daily's {array.name}")
        request.found["missing codes"].append(ghcn.MISSING)
        request.found["left out"].append("any values that failed quality control")
        days, day = array["time"].values, np.timedelta64(1, "D")
        array = array.reindex(time=np.arange(days[0], days[-1] + day, day))
        if sites is None and (beside := files[0].with_name(ghcn.STATION_LIST)).exists():
            sites = beside
    if sites is not None:
        array = with_sites(array, sites, request.options)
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
