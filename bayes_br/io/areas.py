"""Parts of the globe: a box, a regular grid sampled from another, and a land mask."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_br.data.limits import check_grid
from bayes_br.data.projection import longitude_span, wrapped
from bayes_br.data.sites import DEGREES
from bayes_br.errors import DataError, Message, Remedy, keywords

# Single precision cannot hold 0.1 degrees, and an edge of the box counts as inside.
_SLACK = 1e-4
BOUNDS_ORDER = Message(Remedy("bounds"), " is (west, south, east, north).")


class Box(NamedTuple):
    """Degrees, with `east` above `west` even across the 180th meridian."""

    west: float
    south: float
    east: float
    north: float

    def holds(self, lon: Any, lat: Any) -> Any:
        """Which points are in the box."""
        inside = wrapped(lon, self.west - _SLACK) <= self.east + _SLACK
        return inside & (lat >= self.south - _SLACK) & (lat <= self.north + _SLACK)


def as_box(bounds: Any) -> Box:
    """Check the user's (west, south, east, north)."""
    try:
        west, south, east, north = map(float, bounds)
    except (TypeError, ValueError):
        west = south = east = north = np.nan
    if not (-90 <= south <= north <= 90 and abs(west) <= 360 and abs(east) <= 360):
        raise DataError(
            Remedy("bounds", bounds),
            " is not (west, south, east, north) in degrees, such as (-110, 30, -80, 50).",
        )
    width = 360.0 if east - west >= 360 else (east - west) % 360
    return Box(wrapped(west), south, wrapped(west) + width, north)


class Area(NamedTuple):
    """What to keep of the globe. Without any of these, it is everything."""

    box: Box | None = None
    resolution: float | None = None
    mask: xr.DataArray | None = None


class Selection(NamedTuple):
    """How to cut an area from every field that is on one grid.

    `window` is read from the file. `picks` are then taken from its flattened cells, if given,
    and put on `target`, which is true where a value is kept.
    """

    window: dict[str, Any]
    picks: np.ndarray | None
    target: xr.DataArray

    def applied(self, values: np.ndarray) -> np.ndarray:
        """The area's values, from those of the window with time first."""
        if self.picks is not None:
            values = values.reshape(len(values), -1)[:, self.picks]
        keep = self.target.values
        return values if keep.all() else np.where(keep, values, np.nan)


def select(field: xr.DataArray, area: Area) -> Selection:
    """Plan the cut from one field, which has no time dimension."""
    box, resolution, mask = area
    everywhere = xr.DataArray(np.ones(field.shape, bool), coords=field.coords, dims=field.dims)
    if "lon" not in field.coords or "lat" not in field.coords:
        if box or resolution is not None or mask is not None:
            need = " need the coordinates lon and lat, which these data lack. For stations, give "
            raise DataError(keywords("bounds", "resolution", "mask"), need, Remedy("sites"), ".")
        return Selection({}, None, everywhere)
    if resolution is not None:
        selection = _sampled(everywhere, box, resolution)
    else:
        selection = _cropped(everywhere, box)
    if not selection.target.any():
        west, east = longitude_span(field["lon"].values[np.isfinite(field["lon"].values)])
        south, north = float(field["lat"].min()), float(field["lat"].max())
        span = f"longitudes {west:g} to {east:g} and latitudes {south:g} to {north:g}; "
        raise DataError("No point lies within the bounds. The data span ", span, BOUNDS_ORDER)
    if mask is not None:
        selection = selection._replace(target=_masked(selection.target, mask))
    return selection


def _cropped(everywhere: xr.DataArray, box: Box | None) -> Selection:
    lon, lat = _points(everywhere)
    inside = everywhere.copy(data=box.holds(lon, lat)) if box else everywhere
    order = {
        str(dim): np.flatnonzero(inside.any([other for other in inside.dims if other != dim]))
        for dim in inside.dims
    }
    if not inside.any() or not order:
        return Selection({}, None, inside)
    west = longitude_span(lon[inside.values & np.isfinite(lon)])[0] if "lon" in order else -180
    unwrapped = wrapped(inside["lon"].astype(float), west - _SLACK)
    inside = inside.assign_coords(lon=unwrapped.variable)
    inside["lon"].attrs = dict(DEGREES["lon"])
    for dim in {"lon", "lat"} & set(order):
        # Sorted, and without the meridian that some global grids repeat.
        order[dim] = order[dim][np.unique(inside[dim].values[order[dim]], return_index=True)[1]]
    return _windowed(list(order), np.meshgrid(*order.values(), indexing="ij"), inside.isel(order))


def check_resolution(box: Box, resolution: float) -> tuple[int, int]:
    """The numbers of latitudes and longitudes in a regular grid, if it is a sensible one."""
    if not isinstance(resolution, int | float | np.number) or not 0 < resolution <= 360:
        raise DataError(
            Remedy("resolution"), f" takes a positive number of degrees, not {resolution!r}."
        )
    n_lon = np.floor(min(box.east - box.west, 360 - resolution) / resolution + 1e-6) + 1
    n_lat = np.floor((box.north - box.south) / resolution + 1e-6) + 1
    check_grid(n_lon * n_lat)
    return int(n_lat), int(n_lon)


def _sampled(everywhere: xr.DataArray, box: Box | None, resolution: float) -> Selection:
    if box is None:
        raise DataError(
            Remedy("resolution"), " needs ", Remedy("bounds"), " to say where the grid lies."
        )
    if everywhere.ndim != 2:
        raise DataError(
            Remedy("resolution"), " samples a grid, but these data are stations. Leave it out."
        )
    n_lat, n_lon = check_resolution(box, resolution)
    lats = (box.south + resolution * np.arange(n_lat)).round(8)
    lons = (box.west + resolution * np.arange(n_lon)).round(8)
    target = xr.DataArray(
        np.ones((len(lats), len(lons)), bool),
        coords=[("lat", lats, DEGREES["lat"]), ("lon", lons, DEGREES["lon"])],
    )
    nearest, covered = _nearest(everywhere, target)
    nearest[~covered] = nearest[covered][0] if covered.any() else 0
    indices = np.unravel_index(nearest, everywhere.shape)
    return _windowed(list(map(str, everywhere.dims)), indices, target.copy(data=covered))


def _windowed(dims: list[str], indices: Any, target: xr.DataArray) -> Selection:
    """Read one slab, since files are slow to read cell by cell, and pick from it in memory."""
    window = {d: slice(int(i.min()), int(i.max()) + 1) for d, i in zip(dims, indices, strict=True)}
    shape = [part.stop - part.start for part in window.values()]
    picks = np.ravel_multi_index([index - index.min() for index in indices], shape)
    whole = list(picks.shape) == shape and np.array_equal(picks.ravel(), np.arange(picks.size))
    return Selection(window, None if whole else picks, target)


def _masked(target: xr.DataArray, mask: xr.DataArray) -> xr.DataArray:
    nearest, covered = _nearest(mask, target)
    if (~covered & target.values).any():
        raise DataError(
            "The mask does not cover the area. Give a larger one, or narrow ", Remedy("bounds"), "."
        )
    shares = mask.values.astype(float)
    percent = mask.attrs.get("units") == "%" or np.nanmax(shares) > 50
    keep = target.values & (shares.ravel()[nearest] >= (50 if percent else 0.5))
    if not keep.any():
        raise DataError("The mask leaves no point. It should be 1, or true, where data are kept.")
    return target.copy(data=keep)


def _points(array: xr.DataArray) -> list[np.ndarray]:
    return [
        array[n].variable.set_dims(dict(array.sizes)).values.astype(float) for n in ("lon", "lat")
    ]


def _nearest(source: xr.DataArray, target: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """For each target point, the nearest source cell on the sphere, and whether it is on it."""
    from scipy.spatial import KDTree

    cells = _on_sphere(*_points(source))
    flat = np.nan_to_num(cells.reshape(-1, 3), nan=9.0)
    distance, nearest = KDTree(flat, balanced_tree=False).query(_on_sphere(*_points(target)))
    steps = [
        np.linalg.norm(np.gradient(cells, axis=axis), axis=-1)
        for axis in range(source.ndim)
        if source.shape[axis] > 1
    ]
    half_diagonal = np.sqrt(sum((step**2 for step in steps), np.zeros(source.shape))) / 2
    return nearest, distance <= 1.1 * half_diagonal.ravel()[nearest] + 1e-6


def _on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
