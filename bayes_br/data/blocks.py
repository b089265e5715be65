"""From a series to its block maxima, a chunk at a time, and the severe-storm index PROD."""

import datetime
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.codes import without_certain_codes
from bayes_br.data.layout import as_labelled
from bayes_br.data.limits import check_array
from bayes_br.data.sites import with_usual_names
from bayes_br.data.streaming import maxima_of_rows
from bayes_br.data.times import (
    MONTHS_IN,
    block_coordinates,
    block_starts,
    first_days,
    is_dates,
    month_numbers,
    time_labels,
)
from bayes_br.errors import DataError, check_choice, listing, warn

_DAY = 86_400


def prod(cape: xr.DataArray, srh: xr.DataArray) -> xr.DataArray:
    """The severe-storm index PROD = sqrt(CAPE) x SRH, at each time step.

    Take it before the maxima: the largest product in a month is not the product of the largest
    CAPE and the largest SRH. A lazy series stays lazy.

    Parameters
    ----------
    cape : xarray.DataArray
        Convective available potential energy, in J/kg. Small negative values, which packing
        leaves, count as 0.
    srh : xarray.DataArray
        Storm-relative helicity, in m2/s2, at the same places. Its sign is kept.

    Returns
    -------
    xarray.DataArray
        PROD in m3/s3, at the times that both have.

    Examples
    --------
    >>> cape = xr.DataArray([400.0, 2500.0], dims="time")
    >>> br.prod(cape, xr.DataArray([100.0, 200.0], dims="time")).values
    array([ 2000., 10000.])
    """
    for name, array in (("cape", cape), ("srh", srh)):
        if not isinstance(array, xr.DataArray):
            raise DataError(f"{name} must be an xarray.DataArray, not a {type(array).__name__}.")
        if "block" in array.attrs:
            raise DataError(
                f"{name} holds block maxima, and the product of maxima is not the maximum of the "
                "product. Apply prod to the series, then block_maxima to the result."
            )
    if str(cape.name).lower() in ("hlcy", "srh") or str(srh.name).lower() == "cape":
        raise DataError(f"prod takes CAPE and then SRH, but got {cape.name} and then {srh.name}.")
    if (both := _at_shared_times(cape, srh)) is None:
        raise DataError(
            f"cape {dict(cape.sizes)} and srh {dict(srh.sizes)} are not at the same places. Read "
            "both with the same bounds= and resolution=."
        )
    if not both[0].size:
        raise DataError("cape and srh have no time in common. Read the same years of both.")
    if both[0].size < max(cape.size, srh.size):
        lone = cape.indexes["time"].symmetric_difference(srh.indexes["time"])
        warn(f"Only one of cape and srh has {listing(time_labels(lone.values), 3)}; left out.")
    result = xr.apply_ufunc(
        _product,
        *both,
        dask="parallelized",
        output_dtypes=[np.result_type(cape.dtype, srh.dtype, np.float32)],
        keep_attrs="drop_conflicts",
    )
    result.attrs = {"units": "m3 s-3", "long_name": "PROD", "missing_codes": "none"}
    if layer := listing(
        cape.attrs[key] for key in ("long_name", "level_desc") if key in cape.attrs
    ):
        result.attrs["cape"] = layer
    if cape.attrs.get("simulated") or srh.attrs.get("simulated"):
        result.attrs["simulated"] = 1
    return result.rename("prod")


def _at_shared_times(cape: xr.DataArray, srh: xr.DataArray) -> tuple[xr.DataArray, ...] | None:
    """Both series at the times that both have, or None if they are not at the same places."""
    try:
        xr.align(cape, srh, join="exact", exclude=["time"], copy=False)
        both = xr.align(cape, srh, join="inner", copy=False)
    except ValueError:
        return None
    shared = {"lon", "lat"} & set(cape.coords) & set(srh.coords)
    apart = any(np.abs(cape[name].variable - srh[name].variable).max() > 1e-3 for name in shared)
    return None if apart or set(cape.dims) != set(srh.dims) else both


def _product(cape: np.ndarray, srh: np.ndarray) -> np.ndarray:
    dtype = np.result_type(cape.dtype, srh.dtype, np.float32)
    cape, srh = (without_certain_codes(part.astype(dtype, copy=False)) for part in (cape, srh))
    return np.sqrt(np.where(cape < -50, np.nan, np.maximum(cape, 0))) * srh


def block_maxima(
    series: Any,
    block: str = "month",
    *,
    min_coverage: float = 0.8,
    drop_leap_day: bool = False,
    progressbar: bool = True,
) -> xr.DataArray:
    """The monthly, seasonal or yearly maxima of a series.

    A lazy series is read a chunk at a time, so it may be far larger than memory.

    Parameters
    ----------
    series : xarray.DataArray, pandas.Series or pandas.DataFrame
        Values by date, in any calendar, at stations or on a grid.
    block : {"month", "season", "year"}
        Seasons are DJF, MAM, JJA and SON; December goes with the following winter.
    min_coverage : float
        The share of a block's time steps that must have a value, absent rows included. A block
        with fewer is NaN, since its maximum would be too low. The time step is the commonest
        spacing of the dates.
    drop_leap_day : bool
        Leave out 29 February, as Koh, Koch and Davison do. A 360-day calendar has no leap day.
    progressbar : bool
        Show progress through a lazy series.

    Returns
    -------
    xarray.DataArray
        In memory, with the series' units and its coordinates in space. A month or year is dated
        by its first day, and a season by the first day of its centre month.

    Examples
    --------
    >>> days = pd.date_range("2001-01-01", "2001-03-10")
    >>> br.block_maxima(pd.Series(np.arange(69.0), index=days)).values
    array([30., 58., nan])
    """
    check_choice("block", block, MONTHS_IN)
    if not isinstance(min_coverage, Real) or not 0 <= float(min_coverage) <= 1:
        raise DataError(f"min_coverage must be a share from 0 to 1, not {min_coverage!r}.")
    series = with_usual_names(as_labelled(series, "the series")).transpose("time", ...)
    times = series["time"].values
    if not is_dates(times) or len(times) < 2:
        raise DataError(
            f"The series has the times {listing(time_labels(times), 3)}. Expected a run of dates."
        )
    months = month_numbers(times)
    own = block_starts(months, block)
    starts = np.arange(own[0], own[-1] + 1, MONTHS_IN[block])
    check_array(len(starts), series.size // len(times))
    drop = drop_leap_day and getattr(times[0], "calendar", "") != "360_day"
    used = ~((months % 12 == 1) & (series["time"].dt.day.values == 29) & drop)
    needed = np.maximum(1, np.ceil(min_coverage * _steps_in(starts, block, times, drop) - 1e-9))

    present, first_rows = np.unique(own, return_index=True)
    slots = np.searchsorted(starts, present)
    values = found = maxima_of_rows(series, first_rows, used, needed[slots], progressbar)
    if len(present) < len(starts):
        values = np.full((len(starts), *found.shape[1:]), np.nan, found.dtype)
        values[slots] = found
    if np.isnan(values).all():
        raise DataError(
            f"No {block} has {min_coverage:.0%} of its values, taking the commonest spacing of the "
            "dates as the time step. Lower min_coverage, or if rows are left out on purpose, such "
            "as dry days, set it to 0."
        )

    dates = _first_days_like(starts + (block == "season"), times)
    coords = {n: c.variable for n, c in series.coords.items() if "time" not in c.dims}
    coords |= {"time": dates, **block_coordinates(dates, block)}
    attrs = {**series.attrs, "block": block, "min_coverage": float(min_coverage)}
    attrs["cell_methods"] = f"{attrs.get('cell_methods', '')} time: maximum".strip()
    if "long_name" in attrs:
        period = "seasonal" if block == "season" else f"{block}ly"
        attrs["long_name"] = f"{period} maximum of {attrs['long_name']}"
    return xr.DataArray(values, dims=series.dims, coords=coords, name=series.name, attrs=attrs)


def _first_days_like(months: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The first day of each month, in the calendar of `like`."""
    if like.dtype.kind == "M":
        return first_days(months).astype(like.dtype)
    midnight = like[0].replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    return np.array([midnight.replace(year=int(m) // 12, month=int(m) % 12 + 1) for m in months])


def _seconds_between(dates: np.ndarray) -> np.ndarray:
    second = np.timedelta64(1, "s") if dates.dtype.kind == "M" else datetime.timedelta(seconds=1)
    return (np.diff(dates) / second).astype(float).round()


def _steps_in(starts: np.ndarray, block: str, times: np.ndarray, drop_leap_day: bool) -> np.ndarray:
    """How many values each block would hold if none were missing."""
    gaps = _seconds_between(times)
    spacings, counts = np.unique(
        np.where(gaps > 600, (gaps / 60).round() * 60, gaps), return_counts=True
    )
    step = max(spacings[np.argmax(counts)], 1)
    if step >= 28 * _DAY:
        months_apart = round(step / (30.4 * _DAY))
        if months_apart > MONTHS_IN[block]:
            raise DataError(
                f"The series has one value in {months_apart} months, too few for a maximum in "
                f"each {block}. If these are maxima already, pass them straight to the model."
            )
        return np.full(len(starts), MONTHS_IN[block] / months_apart)
    months = np.arange(starts[0], starts[-1] + MONTHS_IN[block] + 1)
    lengths = _seconds_between(_first_days_like(months, times))
    if drop_leap_day:
        lengths[lengths == 29 * _DAY] = 28 * _DAY
    return np.floor(lengths.reshape(len(starts), -1).sum(axis=1) / step)
