"""An event set as a NetCDF or Zarr file that follows the CF conventions."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import xarray as xr

from bayes_br.data.extremes import noun_for
from bayes_br.data.names import role_of
from bayes_br.data.sites import DEGREES
from bayes_br.errors import DataError
from bayes_br.kernels.compile import Indices
from bayes_br.version import __version__

_MAPPING = "crs"
_EVENTS = ("event_id", "event_year", "parameter_draw", "frequency")
_STANDARD_NAMES = {
    "lon": "longitude",
    "lat": "latitude",
    "x": "projection_x_coordinate",
    "y": "projection_y_coordinate",
}
# They name variables of the file that the coordinates came from.
_STALE = ("bounds", "grid_mapping", "coordinates", "cell_methods", "_FillValue")


def named_for_file(layout: xr.DataArray) -> xr.DataArray:
    """As "maxima" or "minima" if a file cannot hold its own name, which is then its long name."""
    name, taken = str(layout.name or ""), (*layout.coords, *layout.dims, _MAPPING, *_EVENTS)
    if re.fullmatch(r"\w[^/\\]*(?<!\s)", name) and name not in taken:
        return layout
    layout = layout.rename(noun_for(layout))
    return layout.assign_attrs({"long_name": name} | layout.attrs) if name else layout


def plain_labels(layout: xr.DataArray) -> xr.Dataset:
    """The coordinates as a file can hold them."""
    labels = xr.Dataset(coords=layout.coords).drop_encoding()
    texts = {n: c.astype(str) for n, c in labels.coords.items() if c.dtype.kind == "O"}
    is_text = {
        n: c for n, c in texts.items() if not isinstance(labels.indexes.get(n), xr.CFTimeIndex)
    }
    return labels.assign_coords(is_text)


def sorting_orders(layout: xr.DataArray) -> dict[Any, Indices]:
    """For the dimensions whose labels must be sorted for CF, such as the months 12, 1 and 2."""
    return {
        dim: np.argsort(index.to_numpy())
        for dim, index in layout.indexes.items()
        if index.dtype.kind in "fiu" and index.is_unique
        if not (index.is_monotonic_increasing or index.is_monotonic_decreasing)
    }


def described(layout: xr.DataArray, crs: str | None) -> tuple[xr.Dataset, dict[str, Any]]:
    """All of the file but the fields, and their attributes. `crs` is that of the model."""
    labels, roles = plain_labels(layout).copy(deep=True), {}
    for name, variable in labels.variables.items():
        attrs = {key: value for key, value in variable.attrs.items() if key not in _STALE}
        variable.attrs = {"long_name": str(name).replace("_", " ")} | attrs
        variable.encoding["_FillValue"] = None
        if (role := role_of(name)) in _STANDARD_NAMES and role not in roles:
            roles[role] = variable
        if name == "time" and variable.dtype.kind in "MO":
            variable.attrs |= {"standard_name": "time", "units_metadata": "leap_seconds: unknown"}
            variable.encoding["dtype"] = "float64"
    system = pyproj.CRS("EPSG:4326") if {"lon", "lat"} <= set(roles) else None
    for role in set(DEGREES) & set(roles):
        roles[role].attrs |= DEGREES[role] | {"standard_name": _STANDARD_NAMES[role]}
    if crs and {"x", "y"} <= set(roles) and (projected := _in_km(crs)):
        system = projected
        for role in "xy":
            roles[role].attrs |= {"standard_name": _STANDARD_NAMES[role], "units": "km"}
    for role, axis in (("lon", "X"), ("lat", "Y"), ("x", "X"), ("y", "Y")):
        if role in roles and isinstance(roles[role], xr.IndexVariable):
            roles[role].attrs["axis"] = axis

    attrs = {"long_name": str(layout.name), **layout.attrs}
    attrs["coordinates"] = " ".join(str(name) for name in layout.coords if name not in layout.dims)
    if system is not None and _MAPPING not in labels.coords:
        labels[_MAPPING] = xr.Variable((), np.int32(0), system.to_cf())
        attrs["grid_mapping"] = _MAPPING
    labels.attrs = {
        "Conventions": "CF-1.11",
        "title": f"Simulated events: {attrs['long_name']}",
        "source": f"simulated by bayes_br {__version__}",
        "history": f"written by bayes_br {__version__}",
    }
    # As plain variables, the labels get no list of coordinates of their own.
    return labels.reset_coords(), attrs


def _in_km(crs: str) -> pyproj.CRS | None:
    """The projection with its axes and false origin in km, if CF has a name for it."""
    with suppress(pyproj.exceptions.CRSError, KeyError):
        found = pyproj.CRS(crs).to_json_dict()
        km = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}
        for axis in found["coordinate_system"]["axis"]:
            axis["unit"] = km
        for parameter in found["conversion"]["parameters"]:
            unit = parameter.get("unit", "")
            size = unit.get("conversion_factor") if isinstance(unit, dict) else None
            if unit == "metre" or (size and unit["type"] == "LinearUnit"):
                parameter |= {"value": parameter["value"] * (size or 1) / 1000, "unit": km}
        found.pop("id", None)
        system = pyproj.CRS.from_json_dict(found | {"name": f"{found['name']} (km)"})
        return system if "grid_mapping_name" in system.to_cf() else None
    return None


def opened(path: Path, name: str) -> xr.DataArray:
    """The fields of a whole file, lazily."""
    options: Any = {"engine": "zarr", "consolidated": False} if path.is_dir() else {}
    dataset = xr.open_dataset(path, **options)
    fields = dataset[name]
    fields.set_close(dataset.close)
    return fields


class NetCDF:
    def __init__(self, path: Path) -> None:
        self.path = path

    def create(self, layout: xr.DataArray, crs: str | None, step: int) -> None:
        labels, attrs = described(layout, crs)
        labels.to_netcdf(self.path, engine="netcdf4")
        with netCDF4.Dataset(self.path, "a") as file:
            for dim in set(layout.dims) - set(file.dimensions):
                file.createDimension(str(dim), layout.sizes[dim])
            # In one piece, laid out now: later writes change no index that a crash could tear.
            dims = tuple(map(str, layout.dims))
            fields = file.createVariable(
                str(layout.name), "f4", dims, contiguous=True, fill_value=False
            )
            fields.setncatts(attrs)
            fields[(-1,) * layout.ndim] = np.nan

    @contextmanager
    def variable(self, name: str) -> Iterator[Any]:
        with netCDF4.Dataset(self.path, "a") as file:
            yield file[name]


class Zarr:
    def __init__(self, path: Path) -> None:
        try:
            import zarr
        except ImportError:
            raise DataError("Writing Zarr needs the package zarr: pip install zarr.") from None
        self.path, self._zarr = path, zarr

    def create(self, layout: xr.DataArray, crs: str | None, step: int) -> None:
        labels, attrs = described(layout, crs)
        labels.to_zarr(self.path, mode="w", zarr_format=2, consolidated=False)
        self._zarr.open_group(self.path).create_array(
            str(layout.name),
            shape=layout.shape,
            chunks=(min(step, len(layout)), *layout.shape[1:]),
            dtype="f4",
            fill_value=np.nan,
            attributes={"_ARRAY_DIMENSIONS": list(map(str, layout.dims)), **attrs},
        )
        self._zarr.consolidate_metadata(self.path, zarr_format=2)

    @contextmanager
    def variable(self, name: str) -> Iterator[Any]:
        yield self._zarr.open_group(self.path)[name]
