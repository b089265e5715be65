"""Running totals, such as ERA5-Land's since midnight, as the amounts of each time step."""

import re

import numpy as np
import xarray as xr

from bayes_br.data.blocks.coverage import DAY, Steps, seconds_from
from bayes_br.data.limits import CHUNK_VALUES
from bayes_br.data.times import is_dates
from bayes_br.errors import warn


def as_amounts(series: xr.DataArray) -> xr.DataArray | None:
    """The differences of a series that adds up from midnight or from its start, or else None.

    Files mark amounts and running totals alike, so the first values decide: over the area, totals
    rise often, and fall only in a day's first step. A lazy series stays lazy.
    """
    times = series["time"].values
    if not is_dates(times) or len(times) < 3:
        return None
    step, clock = Steps(times).usual, series["time"].dt
    into_day = (3600 * clock.hour + 60 * clock.minute).values
    starts_day = (into_day > 0) & (into_day <= step) & (step < DAY)
    follows = np.diff(seconds_from(times[0], times), prepend=np.nan) == step
    n = int(np.clip(10 * CHUNK_VALUES * len(times) // series.size, 49, 2400))
    means = series[:n].fillna(0).mean(series.dims[1:]).values
    changes = np.diff(means, prepend=0) * follows[:n]
    noise = 1e-4 * np.abs(means).max()
    falls, rises = changes < -noise, changes > noise
    if (falls & ~starts_day[:n]).any() or rises.sum() < 6 + falls.sum():
        return None
    resets = bool(falls.any())
    if not resets and not re.search("accumul|paramId", str(series.attrs), re.IGNORECASE):
        return None  # A steady rise alone proves nothing.
    warn(
        f"{series.name} holds running totals since {'midnight' if resets else 'its start'}. Took "
        "their differences, which are the amounts of each time step."
    )
    amounts = (series - series.shift(time=1)).clip(min=0).where(xr.DataArray(follows, dims="time"))
    amounts = amounts.where(xr.DataArray(~(starts_day & resets), dims="time"), series)
    return series.copy(data=amounts.data)
