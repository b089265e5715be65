"""The one layout that the rest of the library works on: a DataArray of (time, site)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_codes
from bayes_br.data.covariates import with_covariates
from bayes_br.data.extremes import sign_of
from bayes_br.data.labelled import as_labelled
from bayes_br.data.limits import check_array
from bayes_br.data.names import POSITIONS
from bayes_br.data.screening import warn_of_mistakes
from bayes_br.data.sites import along_sites, site_labels, with_positions, with_usual_names
from bayes_br.data.spacing import with_blocks
from bayes_br.data.times import Block, Days, day_of_month, is_dates, month_numbers, time_dimension
from bayes_br.errors import DataError, listing

# Results saved in format 1 were fitted with their empty blocks, on which their splines depend.
KEEP_EMPTY_BLOCKS = "keep_empty_blocks"


def as_maxima(
    maxima: Any,
    *,
    covariates: Any = None,
    crs: Any = None,
    need_positions: bool = True,
    apart: bool = True,
    may_be_daily: bool = False,
) -> xr.DataArray:
    """Maxima from sites, a grid or one series, as a checked copy with dimensions (time, site).

    Times get `year`, their place in it (see `Block.coordinates`) and the covariates. Sites get
    `x` and `y` unless `need_positions` is false and they cannot be placed. Two may be at one place
    if `apart` is false. If it `may_be_daily`, a daily series is taken as blocks of one day.
    """
    array = as_labelled(maxima, "the maxima")
    array = _by_site_in_memory(array, "the maxima")
    array = with_blocks(_as_days(array) if may_be_daily else array)
    array = _without_empty_blocks(array)
    array = _placed(array, crs, need_positions, apart)
    array = with_covariates(array, {} if covariates is None else covariates)
    warn_of_mistakes(array)
    return _storable(array)


def as_blocks(
    maxima: Any, block: str | None = None, start_month: int | None = None
) -> xr.DataArray:
    """The steps of `as_maxima` that need no positions: the layout, and a row for each block."""
    array = as_labelled(maxima, "the maxima")
    array = with_blocks(_by_site_in_memory(array, "the maxima"), block, start_month)
    warn_of_mistakes(array)
    return _storable(array)


def as_series(series: Any) -> xr.DataArray:
    """An underlying series as a checked copy with dimensions (time, site), `year` and `month`."""
    array = _by_site_in_memory(as_labelled(series, "the series"), "the series")
    times = array["time"].values
    if is_dates(times):
        months = month_numbers(times)
        array = array.assign_coords(year=("time", months // 12), month=("time", months % 12 + 1))
    return _storable(array)


def blocks_of_year(maxima: xr.DataArray) -> pd.DataFrame:
    """A row for each block that a year of the record has, with its place in the year."""
    block = Block.of(maxima)
    table = pd.DataFrame(block.coordinates(maxima["time"].values))
    table = table[maxima.notnull().any([dim for dim in maxima.dims if dim != "time"]).values]
    if block.name == "year":
        return pd.DataFrame(index=[0])
    place = "day_of_year" if block.days else "month"
    if block.days and (np.diff(np.unique(table[place])) < 0.7 * block.days).any():
        # Blocks that run on through New Year fall on other days each year, so take a usual one.
        counts = table["year"].value_counts(ascending=True)
        table = table[table["year"] == counts.index[len(counts) // 2]]
    return table.drop(columns="year").drop_duplicates(place).sort_values(place, ignore_index=True)


def time_table(maxima: xr.DataArray) -> pd.DataFrame:
    """The coordinates along time, other than time itself, with one row for each time."""
    return _table(maxima, "time")


def site_table(maxima: xr.DataArray) -> pd.DataFrame:
    """The coordinates along site, indexed by site."""
    return _table(maxima, "site")


def positions(maxima: xr.DataArray) -> np.ndarray:
    """The (n_sites, 2) array of x and y."""
    return np.column_stack([maxima["x"].values, maxima["y"].values]).astype(float)


def site_positions(sites: Any, crs: Any = None, *, apart: bool = True) -> pd.DataFrame:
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
    placed = with_positions(array.dropna("site") if is_grid else array, crs, apart)
    table = site_table(placed)
    table.attrs = dict(placed["x"].attrs)
    return table


def _by_site_in_memory(array: xr.DataArray, what: str) -> xr.DataArray:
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


def _as_days(array: xr.DataArray) -> xr.DataArray:
    """A daily series as blocks of a day, and anything else as it is.

    Blocks fall alike in every year, so 28 February takes the more extreme of itself and the 29th.
    """
    times = array["time"].values
    if "block" in array.attrs or not is_dates(times) or len(times) < 3:
        return array
    steps = np.diff(Days.like(times).of_dates(times))
    is_leap = np.r_[False, steps == 0]
    if np.mean(steps == 1) < 0.2 or (day_of_month(times[is_leap]) != 29).any():
        return array
    leaps, extreme = np.flatnonzero(is_leap), np.fmax if sign_of(array) > 0 else np.fmin
    array.values[leaps - 1] = extreme(array.values[leaps - 1], array.values[leaps])
    return Block("1D").stated_on(array.isel(time=~is_leap))


def _without_empty_blocks(array: xr.DataArray) -> xr.DataArray:
    """Without empty blocks at either end, or at a time of year that the record never covers."""
    observed = ~np.isnan(array.values).all(axis=1)
    kept = np.maximum.accumulate(observed) & np.maximum.accumulate(observed[::-1])[::-1]
    if "month" in array.coords and KEEP_EMPTY_BLOCKS not in array.attrs:
        places = array["day_of_year" if Block.of(array).days else "month"].values
        kept &= np.isin(places, places[observed])
    return array if kept.all() else array.isel(time=kept)


def _placed(array: xr.DataArray, crs: Any, needed: bool, apart: bool) -> xr.DataArray:
    try:
        return with_positions(array, crs, apart)
    except DataError:
        if needed or crs is not None:
            raise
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
