"""Whatever the user passes, as a DataArray of numbers along a sorted dimension `time`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.sites import site_labels
from bayes_br.data.times import time_dimension, time_labels, time_values
from bayes_br.errors import DataError, listing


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
        values = data.to_numpy()
        if values.dtype.kind == "O":  # Pandas' own types mark a gap with NA.
            values = np.where(pd.isna(values), np.nan, values)
        data = xr.DataArray(values, coords=coords, name=name)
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


def in_time_order(array: xr.DataArray, what: str) -> xr.DataArray:
    """The array with a sorted dimension `time`, which no date may repeat in."""
    dim = time_dimension(array)
    if dim is None:
        raise DataError(
            f"The dimensions of {what} are {listing(array.dims) or 'none'}, and none holds dates "
            "or years. Name the time dimension 'time' with .rename()."
        )
    if not array.sizes[dim]:
        raise DataError(f"There are no times in {what}. Check the period that you selected.")
    index = array.indexes.get(dim, np.arange(1, array.sizes[dim] + 1))
    times = time_values(index, what)
    if dim != "time":
        array = array.drop_vars("time", errors="ignore").rename({dim: "time"})
    array = array.assign_coords(time=times)
    index = array.indexes["time"]
    if not index.is_unique:
        repeated = dict.fromkeys(time_labels(times[index.duplicated()]))
        raise DataError(
            f"A date is repeated in {what}: {listing(repeated)}. Keep one row for each date."
        )
    return array if index.is_monotonic_increasing else array.sortby("time")
