"""One variable of a NetCDF file, still on disk, under the usual names."""

import json
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from bayes_br.data.labelled import in_time_order
from bayes_br.data.names import POSITIONS
from bayes_br.data.sites import (
    cell_labels,
    km_in,
    placed_dims,
    position_role,
    site_labels,
    with_usual_names,
)
from bayes_br.data.times import Block, is_dates, time_dimension
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.formats import identified
from bayes_br.io.netcdf import cf
from bayes_br.io.netcdf.ragged import on_one_time_axis

_STALE = ("grid_mapping", "coordinates", *cf.RANGE_ATTRIBUTES)


def open_netcdf(path: Path) -> xr.Dataset:
    """A NetCDF file or Zarr store, with its positions and station identifiers as coordinates."""
    try:
        with warnings.catch_warnings():
            # Two fill values, and dates outside NumPy's range, are both handled rightly.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            store = (_zarr_store if path.is_dir() else _netcdf_store)(path.resolve())
            dataset = cf.decoded(xr.open_dataset(store, decode_cf=False, cache=False))
    except DataError:
        raise
    except (OSError, ValueError, OverflowError, KeyError, TypeError, RuntimeError) as error:
        raise DataError(
            f"{path} cannot be read as {'Zarr' if path.is_dir() else 'NetCDF'} ({error}). If it is "
            "cut short, download it again; otherwise open it with xarray and pass the DataArray on."
        ) from None
    _check_whole(path, dataset)
    bounds = cf.bounds_names(dataset)
    small = {n: v for n, v in dataset.items() if v.ndim <= 2 and "bnds" not in str(n)}
    static = [name for name, v in small.items() if position_role(name, v) and name not in bounds]
    dataset = with_usual_names(dataset.set_coords(static))
    for name, variable in dataset.variables.items():
        if variable.attrs.get("cf_role") == "timeseries_id" and "site" not in dataset.variables:
            dataset = dataset.set_coords(name).rename_vars({name: "site"})
    dataset = cf.with_time_index(on_one_time_axis(dataset, path))
    dataset.set_close(store.close)
    dataset.encoding["close"] = store.close  # Unlike Dataset.close, it works more than once.
    return dataset


def _netcdf_store(path: Path) -> xr.backends.NetCDF4DataStore:
    """All readers of one file share a handle: with several, the NetCDF library can crash."""
    import netCDF4

    about = path.stat()
    opener: Any = netCDF4.Dataset
    version = f"{about.st_ino} {about.st_size} {about.st_mtime_ns}"
    manager = xr.backends.CachingFileManager(
        opener, str(path), mode="r", lock=NETCDF4_PYTHON_LOCK, manager_id=version
    )
    return xr.backends.NetCDF4DataStore(manager, mode="r")


def _zarr_store(path: Path) -> xr.backends.ZarrStore:
    if find_spec("zarr") is None:
        raise DataError(f"{path} is a Zarr store, which needs the package zarr: pip install zarr.")
    for described in (*path.glob("*/.zarray"), *path.glob("*/zarr.json")):
        about = json.loads(described.read_bytes())
        codecs = json.dumps([about.get(key) for key in ("filters", "compressor", "codecs")])
        if "pickle" in codecs.lower():
            raise DataError(
                f"{described.parent} is stored as a Python pickle, which could run code. Ask its "
                "source for a copy without."
            )
    return xr.backends.ZarrStore.open_group(str(path), mode="r", consolidated=False)


def _check_whole(path: Path, dataset: xr.Dataset) -> None:
    """The classic format reads zeros, without complaint, past the end of a cut file."""
    if path.is_dir():
        return
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return
    needed = sum(
        int(np.prod(v.encoding.get("original_shape", v.shape))) * v.encoding["dtype"].itemsize
        for v in dataset.variables.values()
        if isinstance(v.encoding.get("dtype"), np.dtype)
    )
    if path.stat().st_size < needed:
        dataset.close()
        raise DataError(f"{path} is cut short: it should hold {needed:,} bytes. Download it again.")


def variables_of(dataset: xr.Dataset) -> list[str]:
    """The variables that could be the data: numbers by time and place, and by nothing else."""
    timed = {
        str(name): {d for d in array.dims if array.sizes[d] > 1} - {time, "expver"}
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "fiu"
        and (time := time_dimension(array))
        and not str(name).endswith(("_bnds", "_bounds"))
    }
    placed = {dim for dim in placed_dims(dataset) if dataset.sizes[dim] > 1}
    exact = [name for name, dims in timed.items() if dims == placed]
    return exact or [name for name, dims in timed.items() if dims >= placed] or list(timed)


def name_in(dataset: xr.Dataset, variable: str) -> str | None:
    """The dataset's own spelling of a variable's name."""
    if variable in dataset.data_vars:
        return variable
    return next((str(n) for n in dataset.data_vars if str(n).lower() == variable.lower()), None)


def field_of(
    dataset: xr.Dataset, name: str, source: str, is_maxima: bool = False, stamp: str | None = None
) -> xr.DataArray:
    """A variable with time first, then any `expver`, then its one or two dimensions of space.

    Its `encoding` holds the "valid_range", and the "block" that its time bounds span, or None.
    """
    array, block = _dated(
        cf.with_lon_and_lat(dataset[name], dataset), dataset, source, is_maxima, stamp
    )
    for position in ("lat", "lon"):
        if position in array.coords and "time" in array[position].dims:
            array = array.assign_coords({position: _still(array[position], source)})
    placed = placed_dims(array)
    lone = [d for d in array.dims if array.sizes[d] == 1 and d not in {*placed, "time", "site"}]
    array = array.squeeze(lone, drop=True)
    space = [dim for dim in array.dims if dim not in ("time", "expver")]
    if extra := [dim for dim in space if dim not in placed and (placed or len(space) > 1)]:
        raise DataError(
            f"{name} in {source} also varies along {listing(extra)}. Open it with xarray, select "
            "one value of each with .sel(), and pass the DataArray on."
        )
    if not space:
        array, space = _as_one_station(array), ["site"]
    if len(space) == 1 and space[0] not in POSITIONS:
        if "site" not in array.coords:
            array = array.assign_coords(site=(space[0], array[space[0]].values))
        array = array.assign_coords(site=(space[0], site_labels(array["site"].values)))
        array = array.swap_dims({space[0]: "site"}) if space[0] != "site" else array
        space = ["site"]
    array = _in_km(array.drop_vars(["expver", "number"], errors="ignore"))
    array = array.transpose("time", ..., *sorted(space, key=lambda dim: dim in ("lon", "x")))
    array.attrs = {key: value for key, value in array.attrs.items() if key not in _STALE}
    array.encoding = {"valid_range": cf.valid_range(dataset[name]), "block": block}
    return array


def _still(position: xr.DataArray, source: str) -> xr.DataArray:
    """The first positions. A grid that moves is refused, and a buoy that does gets a warning."""
    path = position.isel({dim: 0 for dim in position.dims if dim != "time"}).values
    if (away := np.nan_to_num(np.abs(path - path[0]))).max() > 1e-3:
        moves = f"{source} moves: its first {position.name} goes from {path[0]:g} to "
        moves += f"{path[away.argmax()]:g}."
        if position.ndim > 2:
            raise DataError(f"The grid of {moves} Regrid it, or read a domain that stands still.")
        warn(f"A station of {moves} Took each one's first position.")
    return position.isel(time=0, drop=True)


def _dated(
    array: xr.DataArray, dataset: xr.Dataset, source: str, is_maxima: bool, stamp: str | None
) -> tuple[xr.DataArray, Block | None]:
    """The array in order along `time`, and the block that each value spans, if the file says."""
    if time_dimension(array) is None and "time" in array.coords and not array["time"].dims:
        array = array.expand_dims("time")
    time, block = time_dimension(array), None
    if time and time in array.coords and is_dates(array[time].values):
        bounds = cf.time_bounds(dataset, time)
        is_block = is_maxima and bounds is None and not array[time].dt.hour.any()
        array = cf.within_intervals(array, time, bounds, is_settled=stamp is not None or is_block)
        if is_maxima and bounds is not None and (block := cf.block_spanned(bounds)) and block.days:
            array = array.assign_coords({time: bounds[:, 0]})
    elif time and time in array.coords and array[time].dtype.kind in "fiu":
        units = str(array[time].attrs.get("units", "year"))
        if not units.lower().startswith(("year", "yr")) or "since" in units:
            raise DataError(f"The times of {source} are in {units!r}. Expected dates or years.")
    elif time and time not in array.coords:
        found = f"{source} has no dates along {time}."
        if not is_maxima:
            raise DataError(f"{found} Open it with xarray, add them, and pass the DataArray on.")
        warn(f"{found} Took its maxima as those of the years 1, 2 and so on.")
    return in_time_order(array, source), block


def _as_one_station(array: xr.DataArray) -> xr.DataArray:
    """A series whose position is scalar, named by its identifier or else by its place."""
    about = [name for name, coordinate in array.coords.items() if not coordinate.dims]
    array = array.expand_dims("site", axis=-1)
    array = array.assign_coords({name: array[name].variable.set_dims("site") for name in about})
    if "site" in about:
        return array
    return array.assign_coords(site=cell_labels(array) if placed_dims(array) else [array.name])


def _in_km(array: xr.DataArray) -> xr.DataArray:
    """A grid's own x and y in km, as projected sites are."""
    for name in {"x", "y"} & set(array.coords):
        if (km := km_in(array[name].attrs.get("units"))) not in (None, 1):
            values = array[name].values.astype(float) * km
            array = array.assign_coords({name: (array[name].dims, values, {"units": "km"})})
    return array


def as_mask(mask: object) -> xr.DataArray:
    """A land mask, from a DataArray or a NetCDF file, as one field with lon and lat."""
    if isinstance(mask, str) or hasattr(mask, "__fspath__"):
        with open_netcdf(identified(Path(mask).expanduser())[0][0]) as dataset:
            fields = [n for n, v in dataset.items() if v.ndim > 1 and "bnds" not in str(n)]
            fields = [n for n in fields if n in ("land", "lsm", "sftlf", "mask")] or fields
            if len(fields) != 1:
                raise DataError(
                    f"{mask} holds {listing(fields) or 'no field'}. Open it with xarray and pass "
                    "the mask itself."
                )
            mask = cf.with_lon_and_lat(dataset[fields[0]], dataset).load()
    if isinstance(mask, xr.DataArray):
        field = with_usual_names(mask)
        if "lon" in field.coords and "lat" in field.coords:
            placed = {*field["lon"].dims, *field["lat"].dims}
            return field.isel({dim: 0 for dim in field.dims if dim not in placed}, drop=True)
    raise DataError(
        Remedy("mask"), " takes a NetCDF file or a DataArray, with coordinates lon and lat."
    )
