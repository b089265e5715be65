"""What the CF conventions say of a file's values, times and grid, and xarray leaves to us."""

import datetime
import re
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from bayes_br.data.names import role_of
from bayes_br.data.sites import DEGREES, km_in, site_labels
from bayes_br.data.times import Block, day_of_month, first_days, is_dates, month_numbers
from bayes_br.errors import Remedy, warn

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max", "unpacked_valid_range", "actual_range")
_MONTHS_SINCE = re.compile(r"\s*(month|year)s? since (\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?", re.I)
# ERA5's values of these kinds are for the hour that ends at their time.
_OVER_THE_LAST_HOUR = ("accum", "avg", "max", "min")


def decoded(raw: xr.Dataset) -> xr.Dataset:
    """A file with its values unpacked and its times as dates, still on disk."""
    for variable in raw.data_vars.values():
        attrs, dtype = variable.attrs, variable.dtype
        is_data = variable.ndim > 1 or "scale_factor" in attrs
        # What was never written holds NetCDF's own fill value, which unpacks to a likely number.
        if is_data and dtype.kind in "iu" and dtype.itemsize > 1 and "_Unsigned" not in attrs:
            attrs.setdefault("_FillValue", dtype.type(netCDF4.default_fillvals[dtype.str[1:]]))
    for name in raw.indexes:  # Bounds that no attribute points to are known by their name.
        for ends in {f"{name}_bnds", f"{name}_bounds"} & set(raw.variables):
            is_pairs = raw[ends].shape == (raw[name].size, 2)
            if is_pairs and (raw[ends].max(axis=1) >= raw[name]).all():
                raw[name].attrs.setdefault("bounds", ends)
    raw = _with_counted_months(raw)
    # In nanoseconds, a run to 2300 would change from NumPy's dates to cftime's half way.
    dates = xr.coders.CFDatetimeCoder(time_unit="us")
    return xr.decode_cf(raw, decode_times=dates, decode_timedelta=False)


def _with_counted_months(raw: xr.Dataset) -> xr.Dataset:
    """Times in months or years since a date, which xarray refuses, as those of the calendar."""
    for name, variable in list(raw.variables.items()):
        since = _MONTHS_SINCE.match(str(variable.attrs.get("units", "")))
        if not since or variable.dtype.kind not in "fiu":
            continue
        for key in {name, variable.attrs.get("bounds")} & set(raw.variables):
            counted = raw.variables[key]
            months = counted.values.astype(float) * (12 if since[1].lower() == "year" else 1)
            if not (np.abs(months) < 1e6).all():
                raise ValueError(f"some of its times in {key} are missing")
            whole = np.floor(months + 0.01).astype(np.int64)  # A twelfth is never exact.
            at = whole + 12 * int(since[2]) + int(since[3] or 1) - 1
            into = np.where(months - whole < 0.01, 0, months - whole) * (
                first_days(at + 1) - first_days(at)
            )
            dates = first_days(at) + into + np.timedelta64(min(int(since[4] or 1), 28) - 1, "D")
            stale = ("units", "calendar", "_FillValue", "missing_value")
            attrs = {k: v for k, v in counted.attrs.items() if k not in stale}
            raw = raw.assign({key: (counted.dims, dates.astype("datetime64[us]"), attrs)})
    return raw


def valid_range(array: xr.DataArray) -> tuple[float, float]:
    """The least and greatest value that a file calls valid, in the units of the unpacked data."""
    attrs, encoding = array.attrs, array.encoding
    stored = np.dtype(encoding.get("dtype", array.dtype))
    stated = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    if _is_pair(attrs.get("unpacked_valid_range")):
        stated = np.asarray(attrs["unpacked_valid_range"], dtype=float)
    ends = list(stated) if np.shape(stated) == (2,) else [None, None]
    low, high = (_unpacked(end, stored, encoding) for end in ends)
    scale = float(encoding.get("scale_factor", 1))
    if scale < 0 and not any(isinstance(end, np.floating) for end in ends):
        low, high = high, low
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    if low >= high:
        return -np.inf, np.inf
    # A producer that counts a value in the actual range does not mean it to be missing.
    if _is_pair(attrs.get("actual_range")):
        least, greatest = map(float, attrs["actual_range"])
        low, high = min(low, least), max(high, greatest)
    half_step = abs(scale) / 2 if stored.kind in "iu" else 0
    return low - max(half_step, 1e-7 * abs(low)), high + max(half_step, 1e-7 * abs(high))


def _is_pair(value: Any) -> bool:
    return np.shape(value) == (2,) and np.asarray(value).dtype.kind in "fiu"


def _unpacked(end: Any, stored: np.dtype, encoding: dict) -> float | None:
    """One end of a valid range. CF has it packed, but many files give it as an unpacked float."""
    if not isinstance(end, np.integer | np.floating):
        return None
    if stored.kind == "f" and end.dtype.itemsize <= 2:
        return None  # Left over from before the values were unpacked.
    if stored.kind != "f" and end.dtype.kind == "f":
        return float(end)
    if encoding.get("_Unsigned") == "true" and end.dtype == stored:
        end = end.astype(f"u{stored.itemsize}")
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    return float(end) * scale + offset


def with_time_index(dataset: xr.Dataset) -> xr.Dataset:
    """Where the dates lie beside their dimension, or a forecast's start is the index, use them."""
    for name, text in list(dataset.variables.items()):  # As WRF's 2001-01-31_18:00:00.
        dim = text.dims[0] if text.ndim == 1 and text.dtype.kind in "SUO" else ""
        if role_of(dim) == "time" and dim not in dataset.coords:
            texts = np.strings.replace(site_labels(text), "_", " ")
            if not (dates := pd.to_datetime(texts, format="ISO8601", errors="coerce")).hasnans:
                dataset = dataset.drop_vars([name]).assign_coords({dim: dates.tz_localize(None)})
    dated = {n: v for n, v in dataset.variables.items() if v.ndim == 1 and holds_dates(v)}
    indexes = [dated[dim] for dim in dataset.dims if dim in dated]
    if any(index.attrs.get("standard_name") != "forecast_reference_time" for index in indexes):
        return dataset
    for name, variable in dated.items():
        is_time = variable.attrs.get("standard_name") == "time" or name in ("time", "XTIME")
        if is_time and name not in dataset.dims and role_of(variable.dims[0]) != "year":
            return dataset.set_coords(name).swap_dims({variable.dims[0]: name})
    return dataset


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a variable holds dates, from its first value at most."""
    if variable.dtype.kind == "O" and variable.size:
        return is_dates(variable[(0,) * variable.ndim].values)
    return variable.dtype.kind == "M"


def bounds_names(dataset: xr.Dataset) -> set[str | None]:
    """The variables that hold the ends of another's cells, and so are no data of their own."""
    return {variable.attrs.get("bounds") for variable in dataset.variables.values()}


def time_bounds(dataset: xr.Dataset, time: str) -> np.ndarray | None:
    """The start and end of each time's interval, if the file has them."""
    name = dataset[time].attrs.get("bounds") if time in dataset.coords else None
    if name not in dataset.variables or dataset[name].size != 2 * dataset[time].size:
        return None
    bounds = dataset[name].transpose(*dataset[time].dims, ...).values.reshape(-1, 2)
    return np.sort(bounds, axis=1) if is_dates(bounds) and not pd.isna(bounds).any() else None


def within_intervals(
    array: xr.DataArray, time: str, bounds: np.ndarray | None, is_settled: bool
) -> xr.DataArray:
    """Date a value that is stamped at the end of its interval by the middle instead.

    Otherwise the rain of 31 January, stamped at midnight, would count for February. Where the
    user has settled what the stamps mean, the times are only rounded.
    """
    times = _to_the_second(array[time].values)
    attrs = dict(array.attrs)
    is_over_time = attrs.get("GRIB_stepType") in _OVER_THE_LAST_HOUR
    if is_settled:
        attrs.pop("GRIB_stepType", None)
    elif bounds is not None:
        start, end = _to_the_second(bounds).T
        times = np.where(times == end, start + (end - start) / 2, times)
    elif is_over_time and array[time].dt.hour.any():
        is_numpy = times.dtype.kind == "M"
        times = times - (np.timedelta64(30, "m") if is_numpy else datetime.timedelta(minutes=30))
        del attrs["GRIB_stepType"]  # Or a saved copy would be moved again.
    elif is_over_time and (day_of_month(times) > 1).any():
        found = f"{array.name} is stamped at midnight only, and was counted for the day that starts"
        found += " then, as suits ERA5's daily statistics. If it is for the day that ends then, as "
        ends, starts = Remedy("stamp", "end"), Remedy("stamp", "start")
        warn(found, "ERA5-Land's totals are, give ", ends, "; else ", starts, ".")
    array = array.assign_coords({time: times})
    array.attrs = attrs
    return array


def _to_the_second(dates: np.ndarray) -> np.ndarray:
    """Fractions of a day are inexact, and can put midnight into the month before."""
    if dates.dtype.kind != "M":
        return dates  # cftime has seen to it.
    return pd.DatetimeIndex(dates.ravel()).round("s").as_unit("us").to_numpy().reshape(dates.shape)


def block_spanned(bounds: np.ndarray) -> Block | None:
    """The block that is as long as the usual interval, unless that is the step of a series."""
    days = np.median(pd.to_timedelta(bounds[:, 1] - bounds[:, 0]) / pd.Timedelta(days=1))
    # An interval may start with its first time step, a little before or after the month does.
    day, months = day_of_month(bounds[:, 0]), round(days / 30.4)
    first = int((month_numbers(bounds[:, 0]) + (day > 15)).min())
    if days > 370 or days < 2:
        return None
    if not 27 * months <= days <= 31 * months or (
        months < 12 and np.median(np.minimum(day - 1, 31 - day)) > 2
    ):
        return Block.named(f"{min(round(days), 365)}D")
    if months == 3 and first % 3 == 2:
        return Block("season")
    if months == 12:  # The record may start part of the way through its first year.
        first = int(np.median((month_numbers(bounds[:, 0]) + (day > 15)) % 12))
    in_step = 12 % months == 0 and first % months == 0
    return Block.named(f"{months}M", 1 if in_step else first % 12 + 1)


def with_lon_and_lat(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Place a projected or rotated grid that has only its own axes and a `grid_mapping`."""
    mapping = str(array.attrs.get("grid_mapping", "")).partition(":")[0].strip()
    if mapping not in dataset.variables or {"lon", "lat"} <= set(array.coords):
        return array
    try:
        crs = pyproj.CRS.from_cf(dataset[mapping].attrs)
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        return array
    axes = [_axis(array, "x", "grid_longitude", "rlon"), _axis(array, "y", "grid_latitude", "rlat")]
    if axes[0] is None or axes[1] is None:
        return array
    x, y = xr.broadcast(axes[0].astype(float), axes[1].astype(float))
    if crs.is_projected:
        if "units" in axes[0].attrs and km_in(axes[0].attrs["units"]) is None:
            return array  # Such as a satellite's scanning angles.
        km = km_in(axes[0].attrs.get("units"))
        scale = 1 if km is None else 1000 * km / crs.axis_info[0].unit_conversion_factor
        x, y = x * scale, y * scale
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(x.values, y.values)
    return array.assign_coords(lon=(x.dims, lon, DEGREES["lon"]), lat=(x.dims, lat, DEGREES["lat"]))


def _axis(array: xr.DataArray, *names: str) -> xr.DataArray | None:
    for name, coordinate in array.coords.items():
        if coordinate.ndim and {name, coordinate.attrs.get("standard_name")} & set(names):
            return coordinate
    return None
