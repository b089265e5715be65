"""The one layout that the rest of the library works on: a DataArray of (time, site)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_codes
from bayes_br.data.covariates import with_covariates
from bayes_br.data.limits import check_array
from bayes_br.data.names import POSITIONS
from bayes_br.data.sites import along_sites, site_labels, with_positions, with_usual_names
from bayes_br.data.times import (
    block_label,
    block_of,
    in_time_order,
    is_dates,
    month_numbers,
    starts_of,
    time_dimension,
    time_values,
    with_block,
)
from bayes_br.errors import DataError, listing


def as_maxima(
    maxima: Any, *, covariates: Any = None, crs: Any = None, need_positions: bool = True
) -> xr.DataArray:
    """Maxima from sites, a grid or one series, as a checked copy with dimensions (time, site).

    Sites get `x` and `y` unless `need_positions` is false and they cannot be placed. Times get
    `year`, `month` (but not for yearly blocks), `season` (for seasonal ones) and the covariates.
    `attrs["block"]` is "month", "season" or "year".
    """
    array = as_blocks(maxima)
    # Empty blocks at either end, such as a first winter without its December, need no covariates.
    observed = np.flatnonzero(~np.isnan(array.values).all(axis=1))
    array = array.isel(time=slice(observed[0], observed[-1] + 1))
    try:
        array = with_positions(array, crs)
    except DataError:
        if need_positions or crs is not None:
            raise
    if covariates is not None:
        array = with_covariates(array, covariates)
    return _storable(array)


def as_series(series: Any) -> xr.DataArray:
    """An underlying series as a checked copy with dimensions (time, site), `year` and `month`."""
    array = _in_memory(series, "the series")
    times = array["time"].values
    if is_dates(times):
        months = month_numbers(times)
        array = array.assign_coords(year=("time", months // 12), month=("time", months % 12 + 1))
    return _storable(array)


def as_blocks(maxima: Any, block: str | None = None) -> xr.DataArray:
    """The part of `as_maxima` that needs no positions: the layout, and one row for each block."""
    maxima = _in_memory(maxima, "the maxima")
    block, times = block or block_of(maxima), maxima["time"].values
    if block != "year" and not is_dates(times):
        raise DataError(f"The times are whole years, so the block cannot be {block!r}.")
    starts = starts_of(times, block)
    if (repeated := starts[1:][np.diff(starts) == 0]).size:
        raise DataError(
            f"The maxima have more than one row in "
            f"{listing(block_label(start, block) for start in np.unique(repeated))}. Expected one "
            f"for each {block}. If this is a daily or hourly series, take its maxima first, with "
            "read_series and block_maxima. If the years are not calendar years, give them as "
            "whole numbers."
        )
    return _storable(with_block(maxima, block))


def time_table(maxima: xr.DataArray) -> pd.DataFrame:
    """The coordinates along time, other than time itself, with one row for each time."""
    return _table(maxima, "time")


def site_table(maxima: xr.DataArray) -> pd.DataFrame:
    """The coordinates along site, indexed by site."""
    return _table(maxima, "site")


def positions(maxima: xr.DataArray) -> np.ndarray:
    """The (n_sites, 2) array of x and y."""
    return np.column_stack([maxima["x"].values, maxima["y"].values]).astype(float)


def site_positions(sites: Any, crs: Any = None) -> pd.DataFrame:
    """Sites in any form as a table indexed by site, with x, y and whatever else they carry.

    `attrs["units"]` holds the units of x and y, where they are known.
    """
    if isinstance(sites, dict):
        sites = pd.DataFrame(sites)
    if isinstance(sites, pd.DataFrame):
        table = sites.set_index("site") if "site" in sites.columns else sites
        columns = {str(name): ("site", column.to_numpy()) for name, column in table.items()}
        sites = xr.Dataset(coords={"site": site_labels(table.index), **columns})
    elif not isinstance(sites, xr.Dataset | xr.DataArray) or not _has_names(sites):
        x, y = _points(sites).T
        sites = xr.Dataset(coords={"x": ("site", x), "y": ("site", y)})
    if isinstance(sites, xr.Dataset):
        coords = with_usual_names(sites.set_coords(list(sites.data_vars))).coords
        names = [name for name in POSITIONS if name in coords]
        sizes = {dim: size for name in names for dim, size in coords[name].sizes.items()}
        kept = {name: c.variable for name, c in coords.items() if set(c.dims) <= set(sizes)}
        sites = xr.DataArray(np.zeros(tuple(sizes.values())), dims=list(sizes), coords=kept)
    if (dim := time_dimension(sites)) is not None:
        sites = sites.notnull().any(dim).where(lambda seen: seen)
    array, is_grid = along_sites(
        sites.drop_vars("time", errors="ignore").expand_dims("time"), "the sites"
    )
    placed = with_positions(array.dropna("site") if is_grid else array, crs)
    table = site_table(placed)
    table.attrs = dict(placed["x"].attrs)
    return table


def as_labelled(data: Any, what: str) -> xr.DataArray:
    """A DataArray of numbers in time order, still lazy if it was, from xarray or pandas."""
    if isinstance(data, xr.Dataset):
        timed = [name for name, variable in data.items() if time_dimension(variable)]
        if len(timed) != 1:
            raise DataError(
                f"Expected one variable as {what}, but the Dataset has {listing(data) or 'none'}. "
                "Select one, as in dataset['name']."
            )
        data = data.set_coords([name for name in data if name != timed[0]])[timed[0]]
    elif isinstance(data, pd.Series | pd.DataFrame):
        coords = {"time": time_values(data.index, what)}
        if isinstance(data, pd.DataFrame):
            coords["site"] = site_labels(data.columns)
        name = data.name if isinstance(data, pd.Series) else None
        data = xr.DataArray(data.to_numpy(na_value=np.nan), coords=coords, name=name)
    elif not isinstance(data, xr.DataArray):
        raise DataError(
            f"Expected {what} as an xarray.DataArray with dimensions (time, site), not a "
            f"{type(data).__name__}. Read a file with read_maxima or read_series, or wrap an array "
            "in xr.DataArray with its dates and positions."
        )
    if data.dtype.kind not in "fiu":
        try:
            if data.dtype.kind in "mMc":
                raise TypeError(f"they are of type {data.dtype}")
            data = data.astype(float)
        except (TypeError, ValueError) as error:
            raise DataError(
                f"Expected numbers in {what}: {error}. Use NaN for what is missing."
            ) from None
    return in_time_order(data, what)


def _in_memory(data: Any, what: str) -> xr.DataArray:
    array = as_labelled(data, what)
    check_array(array.sizes["time"], array.size // array.sizes["time"])
    array, is_grid = along_sites(array.compute(), what)
    values = np.array(array.values, dtype=np.float64, order="C")
    if "missing_codes" not in array.attrs:
        values = without_codes(values, what)
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise DataError(
            f"There are infinite values in {what}, at the sites "
            f"{listing(array['site'].values[infinite])}. Use NaN for what is missing."
        )
    observed = ~np.isnan(values).all(axis=0)
    if not observed.any():
        raise DataError(f"Every value of {what} is missing. Check the period, area and mask.")
    array = array.copy(data=values)
    if is_grid and not observed.all():
        array = array.isel(site=observed)
        array = array.copy(data=np.ascontiguousarray(array.values))
    return array


def _storable(array: xr.DataArray) -> xr.DataArray:
    """Without the source file's packing, and with only what NetCDF can hold."""
    array = array.drop_encoding()
    for name, coordinate in list(array.coords.items()):
        variable = coordinate.variable
        if variable.dtype.kind in "OT" and not is_dates(np.asarray(variable.values)):
            text = np.where(pd.isna(variable.values), "", variable.values).astype(str)
            array = array.assign_coords({name: (variable.dims, text, variable.attrs)})
    for holder in (array, *array.coords.values()):
        holder.attrs = {str(k): _attribute(v) for k, v in holder.attrs.items() if v is not None}
    return array


def _attribute(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    plain = isinstance(value, str | int | float | np.number | np.ndarray)
    numbers = isinstance(value, list | tuple) and all(isinstance(v, int | float) for v in value)
    return value if plain or numbers else str(value)


def _table(array: xr.DataArray, dim: str) -> pd.DataFrame:
    along = {str(n): c.values for n, c in array.coords.items() if c.dims == (dim,) and n != dim}
    return pd.DataFrame(along, index=array.get_index(dim))


def _has_names(sites: xr.Dataset | xr.DataArray) -> bool:
    """Whether an xarray object names its positions, unlike a wrapped (n, 2) array."""
    if isinstance(sites, xr.Dataset):
        return True
    return sites.shape[1:] != (2,) or bool({"x", "lon"} & set(with_usual_names(sites).coords))


def _points(sites: Any) -> np.ndarray:
    try:
        points = np.asarray(sites, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2:
        raise DataError(
            "Expected the sites as a table with columns x and y, or lon and lat, or as an array "
            f"of shape (n, 2), not a {type(sites).__name__} of shape {points.shape}."
        )
    return points
