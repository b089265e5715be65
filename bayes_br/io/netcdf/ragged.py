"""CF's stations that each have their own times, put on one time axis."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.limits import check_array
from bayes_br.data.times import time_labels
from bayes_br.errors import DataError
from bayes_br.io.netcdf.cf import bounds_names, holds_dates


def on_one_time_axis(dataset: xr.Dataset, source: object) -> xr.Dataset:
    """A contiguous, indexed or incomplete set of time series as variables of (time, station).

    Any other dataset is returned as it is.
    """
    if (found := _station_of_each_value(dataset)) is None:
        return dataset
    station_dim, stations, time = found
    dates = time.values.ravel()
    written = np.flatnonzero(~pd.isna(dates) & (stations >= 0))
    rows, times = pd.factorize(dates[written], sort=True)
    columns, n_stations = stations[written].astype(int), dataset.sizes[station_dim]
    check_array(len(times), n_stations)
    if (repeated := pd.Index(rows * n_stations + columns).duplicated()).any():
        raise DataError(
            f"A date is repeated at station number {columns[repeated][0] + 1} of {source}: "
            f"{time_labels(dates[written][repeated])[0]}. Keep one value for each date."
        )
    result = dataset.drop_dims(set(time.dims) - {station_dim}).assign_coords(time=times)
    for name, array in dataset.data_vars.items():
        is_data = array.dtype.kind in "fiu" and "instance_dimension" not in array.attrs
        if is_data and set(array.dims) == set(time.dims):
            values = np.full((len(times), n_stations), np.nan)
            values[rows, columns] = array.transpose(*time.dims).values.ravel()[written]
            result[name] = xr.Variable(("time", station_dim), values, array.attrs, array.encoding)
    return result


def _station_of_each_value(dataset: xr.Dataset) -> tuple[str, np.ndarray, xr.Variable] | None:
    """The dimension of the stations, the station of each value, and the time of each value."""
    bounds = bounds_names(dataset)
    dated = [
        variable
        for name, variable in dataset.variables.items()
        if name not in bounds and holds_dates(variable)
    ]
    if not dated:
        return None
    time = max(dated, key=lambda variable: variable.size)
    for variable in dataset.variables.values():
        if (variable.attrs.get("sample_dimension"),) == time.dims:
            counts = np.nan_to_num(variable.values).astype(int)
            stations = np.full(time.size, -1)
            owners = np.repeat(np.arange(len(counts)), counts)[: time.size]
            stations[: len(owners)] = owners
            return str(variable.dims[0]), stations, time
        if "instance_dimension" in variable.attrs and variable.dims == time.dims:
            return variable.attrs["instance_dimension"], variable.values, time
    if time.ndim == 2 and str(dataset.attrs.get("featureType")).lower() == "timeseries":
        placed = dataset["lon"].dims if "lon" in dataset.coords else ()
        axis = int(placed == time.dims[1:])
        return str(time.dims[axis]), np.indices(time.shape)[axis].ravel(), time
    return None
