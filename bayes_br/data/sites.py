"""Where the sites are: coordinates under their usual names, and grids as lists of sites."""

import re
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.names import POSITIONS, role_of
from bayes_br.data.projection import project, stretch, wrapped
from bayes_br.errors import DataError, Remedy, listing, warn

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

DEGREES = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}}
_KM_IN = {
    r"km|kilomet(er|re)s?": 1.0,
    r"m|met(er|re)s?": 1e-3,
    r"ft|f(oo|ee)t": 0.3048e-3,
    r"us[ _]survey[ _]f(oo|ee)t": 1.2 / 3937,
}


def km_in(units: object) -> float | None:
    """The km in one of these units, or None if they are no known length."""
    spelled = str(units).strip().lower()
    return next((km for names, km in _KM_IN.items() if re.fullmatch(names, spelled)), None)


def placed_dims(data: xr.DataArray | xr.Dataset) -> set[Hashable]:
    """The dimensions along which a position varies."""
    return {dim for name in POSITIONS if name in data.coords for dim in data[name].dims}


def position_role(name: Hashable, variable: Any) -> str | None:
    """Whether a variable is "lon", "lat", "x" or "y", by its CF attributes or its name."""
    standard, units = (str(variable.attrs.get(key, "")) for key in ("standard_name", "units"))
    if standard.startswith("grid_") or str(name) in ("rlon", "rlat"):
        return None
    if standard == "longitude" or re.fullmatch("degrees?(_east|_?E)", units):
        return "lon"
    if standard == "latitude" or re.fullmatch("degrees?(_north|_?N)", units):
        return "lat"
    if projected := re.fullmatch("projection_([xy])_coordinate", standard):
        return projected[1]
    role = role_of(name)
    return role if role in POSITIONS else None


def with_usual_names(data: Labelled) -> Labelled:
    """Rename the coordinates of position to lon, lat, x and y."""
    renames: dict[Hashable, str] = {}
    for name, coordinate in data.coords.items():
        role = position_role(name, coordinate)
        if role and role not in {*data.coords, *data.dims, *renames.values()}:
            renames[name] = role
    return data.rename(renames)


def site_labels(values: Any) -> np.ndarray:
    """Labels as text, where 7.0 is "7"."""
    labels = []
    for value in np.asarray(values).tolist():
        whole = isinstance(value, float) and value.is_integer()
        text = value.decode(errors="replace").strip() if isinstance(value, bytes) else value
        labels.append(str(int(value) if whole else text))
    return np.array(labels, dtype=str)


def along_sites(array: xr.DataArray, what: str) -> tuple[xr.DataArray, bool]:
    """The array as (time, site), and whether it was a grid."""
    array = with_usual_names(array)
    if isinstance(array.indexes.get("site"), pd.MultiIndex):
        array = array.reset_index("site")
    lone = [dim for dim in array.dims if dim != "time" and array.sizes[dim] == 1]
    array = array.squeeze(lone)
    dims = [dim for dim in array.dims if dim != "time"]
    if len(dims) > 2 or (len(dims) == 2 and not placed_dims(array).issuperset(dims)):
        raise DataError(
            f"The dimensions of {what} are {listing(array.dims)}. Expected (time, site), or a "
            "grid with coordinates lon and lat, or x and y. Select one value of any other "
            "dimension with .sel() or .isel()."
        )
    is_grid = len(dims) == 2 or any(dim in POSITIONS for dim in dims)
    array = _stacked(array, dims) if is_grid else _listed(array, dims)
    scalars = [n for n in POSITIONS if n in array.coords and not array[n].dims]
    sizes = {"site": array.sizes["site"]}
    array = array.assign_coords({n: array[n].variable.set_dims(sizes).copy() for n in scalars})
    array = array.drop_vars([name for name, coord in array.coords.items() if coord.ndim > 1])
    labels = cell_labels(array) if is_grid else site_labels(array["site"].values)
    if not len(labels):
        raise DataError(f"There are no sites in {what}. Check what you selected.")
    if not is_grid and (repeated := pd.Index(labels).duplicated()).any():
        raise DataError(
            f"A site is repeated in {what}: {listing(dict.fromkeys(labels[repeated]))}. Give "
            "each site one column and its own name."
        )
    return array.assign_coords(site=labels).transpose("time", "site"), is_grid


def _listed(array: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    if not dims:
        if "site" not in array.coords:
            array = array.assign_coords(site=str(array.name or "site"))
        array = array.expand_dims("site")
        scalars = [n for n, c in array.coords.items() if not c.dims and c.dtype.kind in "fiuU"]
        return array.assign_coords({n: array[n].variable.set_dims("site") for n in scalars})
    if dims[0] == "site":
        return array
    if "site" in array.coords and array["site"].dims == (dims[0],):
        return array.swap_dims({dims[0]: "site"})
    return array.drop_vars("site", errors="ignore").rename({dims[0]: "site"})


def _stacked(array: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    """Cells from south to north and west to east, however the grid was stored."""
    dims = sorted(dims, key=lambda dim: (dim not in ("lat", "y"), str(dim)))
    for dim in dims:
        if dim in array.indexes and array.indexes[dim].is_monotonic_decreasing:
            array = array.isel({dim: slice(None, None, -1)})
    counts_cells = any(
        "units" not in array[name].attrs and np.all(np.diff(array[name]) == 1)
        for name in {"x", "y"} & set(array.indexes)
    )
    array = array.drop_vars("site", errors="ignore").stack(site=dims, create_index=False)
    if set(POSITIONS) <= set(array.coords) and (counts_cells or _stretch(array)):
        # The sites are then projected afresh, and the grid's axes only count steps.
        array = array.rename(x="grid_x", y="grid_y")
    return array


def _stretch(sites: xr.DataArray | xr.Dataset) -> float:
    """By how much x and y misstate distances; 0 if by little, or if we projected them."""
    if not set(POSITIONS) <= set(sites.coords) or "crs" in sites["x"].attrs:
        return 0.0
    columns = [pd.to_numeric(sites[name].values, errors="coerce") for name in POSITIONS]
    if any(np.shape(column) != (sites.sizes["site"],) for column in columns):
        return 0.0
    return stretch(np.column_stack(columns).astype(float), km_in(sites["x"].attrs.get("units")))


def cell_labels(array: xr.DataArray) -> np.ndarray:
    """Names for sites from their places, such as 31N_89W."""

    def short(value: float) -> str:
        return np.format_float_positional(value, precision=4, trim="-")

    if "lon" in array.coords and "lat" in array.coords:
        labels = [
            f"{short(abs(lat))}{'S' if lat < 0 else 'N'}_{short(abs(lon))}{'W' if lon < 0 else 'E'}"
            for lon, lat in zip(wrapped(array["lon"].values), array["lat"].values, strict=True)
        ]
    elif "x" in array.coords and "y" in array.coords:
        cells = zip(array["x"].values, array["y"].values, strict=True)
        labels = [f"x{short(float(x))}_y{short(float(y))}" for x, y in cells]
    else:
        labels = []
    unique = len(set(labels)) == array.sizes["site"]
    return np.array(labels if unique else np.arange(array.sizes["site"]), dtype=str)


def with_positions(data: Labelled, crs: Any = None, apart: bool = True) -> Labelled:
    """Give every site a finite x and y of its own, projecting lon and lat where needed."""
    planar = "x" in data.coords and "y" in data.coords
    if "lon" in data.coords and "lat" in data.coords and (crs is not None or not planar):
        lon, lat = _coordinates(data, "lon", "lat")
        check_degrees(lon, lat, data["site"].values)
        x, y, used = project(lon, lat, crs)
        attrs = {"units": "km", "crs": used}
        data = data.assign_coords(x=("site", x, attrs), y=("site", y, attrs))
    elif not planar:
        raise DataError(
            "The sites have no positions. Give them coordinates lon and lat, or x and y, in a "
            "table named by ",
            Remedy("sites", python="sites= of read_maxima"),
            ".",
        )
    elif crs is not None:
        raise DataError(
            Remedy("crs"), " projects lon and lat, but the sites have only x and y. Leave it out."
        )
    elif worst := _stretch(data):
        warn(
            "Going by lon and lat, x and y distort distances among these sites by up to "
            f"{worst:.0%}. They are used as given; to project lon and lat instead, leave x and y "
            "out, or give ",
            Remedy("crs"),
            ".",
        )
    x, y = _coordinates(data, "x", "y")
    if apart:
        _check_apart(x, y, data["site"].values)
    return data.assign_coords(x=("site", x, data["x"].attrs), y=("site", y, data["y"].attrs))


def check_degrees(lon: np.ndarray, lat: np.ndarray, labels: np.ndarray) -> None:
    """Refuse longitudes and latitudes that are not on the globe."""
    if (off := (np.abs(lat) > 90) | (np.abs(lon) > 360)).any():
        cases = zip(labels[off], lon[off], lat[off], strict=True)
        raise DataError(
            "These sites are not on the globe: "
            f"{listing((f'{site} (lon {a:g}, lat {b:g})' for site, a, b in cases), 3)}. Expected "
            "decimal degrees. Check that lon and lat are not swapped, and name projected "
            "coordinates x and y."
        )


def _coordinates(data: Labelled, *names: str) -> list[np.ndarray]:
    columns = []
    for name in names:
        if data[name].dims != ("site",):
            raise DataError(f"{name} varies along {listing(data[name].dims)}; give one per site.")
        column = np.asarray(pd.to_numeric(data[name].values, errors="coerce"), dtype=float)
        if (absent := ~np.isfinite(column)).any():
            raise DataError(
                f"These sites have no number for {name}: {listing(data['site'].values[absent])}. "
                "Give their positions, or drop them."
            )
        columns.append(column)
    return columns


def _check_apart(x: np.ndarray, y: np.ndarray, labels: np.ndarray) -> None:
    places = pd.DataFrame({"x": x, "y": y, "site": labels})
    shared = places[places.duplicated(["x", "y"], keep=False)]
    if len(shared):
        groups = (" and ".join(sites) for _, sites in shared.groupby(["x", "y"])["site"])
        raise DataError(
            f"These sites are at one place: {listing(groups)}. The model needs a distance between "
            "any two: correct their positions, or merge them, or ",
            Remedy("drop_site", python="drop one with .drop_sel(site=...)"),
            ". With ",
            Remedy("nugget", "~ 1"),
            " they may stay.",
        )
