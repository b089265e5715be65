"""One variable of a NetCDF file, still on disk, under the usual names."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_br.data.sites import position_role, site_labels, with_usual_names
from bayes_br.data.times import in_time_order, time_dimension
from bayes_br.errors import DataError, listing

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_STALE = ("grid_mapping", "actual_range", "valid_range", "unpacked_valid_range", "coordinates")
POSITIONS = ("lon", "lat", "x", "y")


def is_netcdf(path: Path) -> bool:
    """Whether a file starts as NetCDF does, whatever its name."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if start == b"GRIB":
        raise DataError(f"{path} is GRIB. Convert it, as with: cdo -f nc copy in.grib out.nc")
    return start in _SIGNATURES


def open_netcdf(path: Path) -> xr.Dataset:
    """A file with its positions and station identifiers as coordinates."""
    try:
        with warnings.catch_warnings():
            # Two fill values, and dates outside NumPy's range, are both handled rightly.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            store = xr.backends.NetCDF4DataStore.open(str(path.resolve()))
            dataset = xr.open_dataset(store, decode_timedelta=False, cache=False)
    except (OSError, ValueError, OverflowError) as error:
        reason = str(error).split(". Try")[0]
        raise DataError(
            f"{path} cannot be read as NetCDF ({reason}). If it is cut short, download it again; "
            "otherwise open it with xarray and pass the DataArray on."
        ) from None
    _check_whole(path, dataset)
    static = [
        name
        for name, variable in dataset.data_vars.items()
        if variable.ndim <= 2 and position_role(name, variable) and "bnds" not in str(name)
    ]
    dataset = with_usual_names(dataset.set_coords(static))
    for name, variable in dataset.variables.items():
        if variable.attrs.get("cf_role") == "timeseries_id" and "site" not in dataset.variables:
            dataset = dataset.set_coords(name).rename_vars({name: "site"})
    dataset.set_close(store.close)
    dataset.encoding["close"] = store.close  # Unlike Dataset.close, it works more than once.
    return dataset


def _check_whole(path: Path, dataset: xr.Dataset) -> None:
    """The classic format reads zeros, without complaint, past the end of a cut file."""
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
    placed = {dim for name in POSITIONS if name in dataset.coords for dim in dataset[name].dims}
    timed = {
        str(name): {d for d in array.dims if array.sizes[d] > 1} - {time, "expver"}
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "fiu"
        and (time := time_dimension(array))
        and not str(name).endswith(("_bnds", "_bounds"))
    }
    placed = {dim for dim in placed if dataset.sizes[dim] > 1}
    exact = [name for name, dims in timed.items() if dims == placed]
    return exact or [name for name, dims in timed.items() if dims >= placed] or list(timed)


def name_in(dataset: xr.Dataset, variable: str) -> str | None:
    """The dataset's own spelling of a variable's name."""
    if variable in dataset.data_vars:
        return variable
    return next((str(n) for n in dataset.data_vars if str(n).lower() == variable.lower()), None)


def field_of(dataset: xr.Dataset, name: str, source: str) -> xr.DataArray:
    """A variable with time first, then any `expver`, then its one or two dimensions of space."""
    array = dataset[name]
    if time_dimension(array) is None and "time" in array.coords and not array["time"].dims:
        array = array.expand_dims("time")
    time = time_dimension(array)
    if time and time in array.coords and array[time].dtype.kind in "fiu":
        units = str(array[time].attrs.get("units", "year"))
        if not units.lower().startswith(("year", "yr")) or "since" in units:
            raise DataError(f"The times of {source} are in {units!r}. Expected dates or years.")
    array = in_time_order(array, source)
    for position in ("lon", "lat"):
        if position in array.coords and "time" in array[position].dims:
            array = array.assign_coords({position: array[position].isel(time=0, drop=True)})
    placed = {dim for name in POSITIONS if name in array.coords for dim in array[name].dims}
    lone = [d for d in array.dims if array.sizes[d] == 1 and d not in {*placed, "time", "site"}]
    array = array.squeeze(lone, drop=True)
    space = [dim for dim in array.dims if dim not in ("time", "expver")]
    if extra := [dim for dim in space if dim not in placed and (placed or len(space) > 1)]:
        raise DataError(
            f"{name} in {source} also varies along {listing(extra)}. Open it with xarray, select "
            "one value of each with .sel(), and pass the DataArray on."
        )
    if len(space) == 1 and space[0] not in POSITIONS:
        if "site" not in array.coords:
            array = array.assign_coords(site=(space[0], array[space[0]].values))
        array = array.assign_coords(site=(space[0], site_labels(array["site"].values)))
        array = array.swap_dims({space[0]: "site"}) if space[0] != "site" else array
        space = ["site"]
    array = array.drop_vars([n for n in ("expver", "number") if n in array.coords])
    array = _in_km(array)
    array.attrs = {key: value for key, value in array.attrs.items() if key not in _STALE}
    space.sort(key=lambda dim: dim in ("lon", "x"))
    return array.transpose("time", ..., *space)


def _in_km(array: xr.DataArray) -> xr.DataArray:
    """A grid's own x and y in km, as projected sites are."""
    for name in ("x", "y"):
        if name in array.coords and array[name].attrs.get("units") in ("m", "metre", "meters"):
            km = (array[name].dims, array[name].values.astype(float) / 1000, {"units": "km"})
            array = array.assign_coords({name: km})
    return array


def as_mask(mask: object) -> xr.DataArray:
    """A land mask, from a DataArray or a NetCDF file, as one field with lon and lat."""
    if isinstance(mask, str) or hasattr(mask, "__fspath__"):
        with open_netcdf(Path(mask).expanduser()) as dataset:
            fields = [n for n, v in dataset.items() if v.ndim > 1 and "bnds" not in str(n)]
            fields = [n for n in fields if n in ("land", "lsm", "sftlf", "mask")] or fields
            if len(fields) != 1:
                raise DataError(
                    f"{mask} holds {listing(fields) or 'no field'}. Open it with xarray and pass "
                    "the mask itself."
                )
            mask = dataset[fields[0]].load()
    if isinstance(mask, xr.DataArray):
        field = with_usual_names(mask)
        if "lon" in field.coords and "lat" in field.coords:
            placed = {*field["lon"].dims, *field["lat"].dims}
            return field.isel({dim: 0 for dim in field.dims if dim not in placed}, drop=True)
    raise DataError("mask= takes a NetCDF file or a DataArray, with coordinates lon and lat.")
