"""From a series to its block maxima or minima, a chunk at a time."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.blocks.coverage import DAY, Steps, seconds_from
from bayes_br.data.blocks.streaming import maxima_of_rows
from bayes_br.data.extremes import EXTREME, MINIMA
from bayes_br.data.labelled import as_labelled
from bayes_br.data.limits import check_array
from bayes_br.data.sites import with_usual_names
from bayes_br.data.times import (
    MONTHS_IN,
    Block,
    Days,
    day_of_month,
    is_dates,
    month_numbers,
    time_labels,
)
from bayes_br.errors import DataError, Remedy, listing, warn


def block_maxima(
    series: Any,
    block: str = "month",
    *,
    min_coverage: float = 0.8,
    drop_leap_day: bool = False,
    progressbar: bool = True,
    start_month: int = 1,
) -> xr.DataArray:
    """The maxima of a series in each month, season, year or block of any other length.

    A lazy series is read a chunk at a time, so it may be far larger than memory.

    Parameters
    ----------
    series : xarray.DataArray, pandas.Series or pandas.DataFrame
        Values by date, in any calendar, at stations or on a grid.
    block : str
        "month", "season", "year", or a length of at most a year, such as "14D", "2W" or "6M".
        Seasons are DJF, MAM, JJA and SON; December goes with the following winter. Other blocks
        start afresh each year, and the last takes up the slack. Where a record covers only part
        of each year, blocks in days start where that part does.
    min_coverage : float
        The share of a block's time steps that must have a value, absent rows included. A block
        with fewer is NaN, since its maximum would be too low, and a warning counts them. The
        time step is the commonest spacing of the dates, which may differ by site and over time.
    drop_leap_day : bool
        Leave out 29 February, as Koh, Koch and Davison do. A 360-day calendar has no leap day.
    progressbar : bool
        Show progress through a lazy series.
    start_month : int
        The month in which years start, such as 10 for water years. A year is named by the
        calendar year that holds most of it, so October 2000 is in 2001.

    Returns
    -------
    xarray.DataArray
        In memory, with the series' units and its coordinates in space. A block is dated by its
        first day, but a season by the first day of its centre month.

    Examples
    --------
    >>> days = pd.date_range("2001-01-01", "2001-02-28")
    >>> series = pd.Series(np.arange(59.0), index=days)
    >>> br.block_maxima(series).values
    array([30., 58.])
    >>> br.block_maxima(series[:56], "14D").values
    array([13., 27., 41., 55.])
    """
    options = min_coverage, drop_leap_day, progressbar
    return _block_extremes(series, Block.named(block, start_month), 1, *options)


def block_minima(
    series: Any,
    block: str = "month",
    *,
    min_coverage: float = 0.8,
    drop_leap_day: bool = False,
    progressbar: bool = True,
    start_month: int = 1,
) -> xr.DataArray:
    """The minima of a series, such as frosts or low flows, with the arguments of `block_maxima`.

    The array remembers that it holds minima, in `attrs["extreme"]`, and every model follows that.
    Answers have the data's own sign, and to pass a level is then to fall below it.

    Examples
    --------
    >>> days = pd.date_range("2001-01-01", "2001-02-28")
    >>> br.block_minima(pd.Series(np.arange(59.0), index=days)).values
    array([ 0., 31.])
    """
    options = min_coverage, drop_leap_day, progressbar
    return _block_extremes(series, Block.named(block, start_month), -1, *options)


def _block_extremes(
    series: Any, kind: Block, sign: int, min_coverage: float, drop_leap_day: bool, progressbar: bool
) -> xr.DataArray:
    if not isinstance(min_coverage, Real) or not 0 <= float(min_coverage) <= 1:
        raise DataError(Remedy("min_coverage", min_coverage), " must be a share from 0 to 1.")
    series = with_usual_names(as_labelled(series, "the series")).transpose("time", ...)
    times = series["time"].values
    if not is_dates(times) or len(times) < 2:
        raise DataError(
            f"The series has the times {listing(time_labels(times), 3)}. Expected a run of dates."
        )
    days, steps = Days.like(times), Steps(times)
    first, stop = _blocks_over(times, kind, steps.usual)
    check_array(len(first), series.size // len(times))
    drop = drop_leap_day and days.in_year != 360
    used = ~((month_numbers(times) % 12 == 1) & (day_of_month(times) == 29) & drop)
    slots = np.searchsorted(first, days.of_dates(times), side="right") - 1
    present, first_rows = np.unique(slots, return_index=True)
    found = maxima_of_rows(series, first_rows, steps.weights * used, progressbar, sign)
    values, counts = (
        np.full((len(first), *series.shape[1:]), x, found[0].dtype) for x in (np.nan, 0)
    )
    values[present], counts[present] = found

    full = _steps_in(first, stop, times, kind, steps.usual, drop).reshape(
        -1, *[1] * (series.ndim - 1)
    )
    needed = (min_coverage - 1e-6) * full
    steps.recount(
        series, slots, used, counts, (counts > 0) & (counts < np.minimum(needed, 0.7 * full))
    )
    steps.warn_of_changes()
    dates = days.dates(
        days.of_months(days.months(first) + 1) if kind.name == "season" else first, times
    )
    noun = "maxima" if sign > 0 else "minima"
    _drop_incomplete(values, counts < needed, kind, dates, min_coverage, noun)

    coords = {n: c.variable for n, c in series.coords.items() if "time" not in c.dims}
    attrs = {**series.attrs, "min_coverage": float(min_coverage)}
    extreme = "maximum" if sign > 0 else "minimum"
    attrs = {k: v for k, v in attrs.items() if k != EXTREME} | (MINIMA if sign < 0 else {})
    attrs["cell_methods"] = f"{attrs.get('cell_methods', '')} time: {extreme}".strip()
    if "long_name" in attrs:
        length = f"{kind.days}-day" if kind.days else f"{kind.months}-month"
        period = {"month": "monthly", "season": "seasonal", "year": "yearly"}.get(kind.name, length)
        attrs["long_name"] = f"{period} {extreme} of {attrs['long_name']}"
    maxima = kind.stated_on(
        xr.DataArray(values, coords | {"time": dates}, series.dims, series.name, attrs)
    )
    if kind.name in MONTHS_IN:
        return maxima
    places, observed = first % days.in_year, ~np.isnan(values).reshape(len(first), -1).all(axis=1)
    return maxima.isel(time=np.isin(places, places[observed]))


def _blocks_over(times: np.ndarray, block: Block, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The first day of each block from the first time to the last, and the day after each."""
    days = Days.like(times)
    at = days.of_dates(times)
    every = np.arange(at[0], at[-1] + 1)
    covered = np.unique(at % days.in_year)
    pauses = np.diff(covered, prepend=covered[-1] - days.in_year)
    if block.days and block.start_month == 1 and pauses.max() > block.days + step / DAY:
        into_season = (every - covered[np.argmax(pauses)]) % days.in_year
        first = every - into_season % block.days
        first = np.unique(first[into_season <= days.in_year - pauses.max()])
        return first, first + block.days
    if not block.days:
        every = np.unique(days.of_months(days.months(every)))
    first, stop = block.holding(days.dates(every, times))
    return np.unique(first), np.unique(stop)


def _steps_in(
    first: np.ndarray,
    stop: np.ndarray,
    times: np.ndarray,
    block: Block,
    step: float,
    drop_leap_day: bool,
) -> np.ndarray:
    """How many values each block would hold if none were missing."""
    days = Days.like(times)
    if step > 1.15 * DAY * block.usual_days:
        apart = f"{step / DAY:.0f} days" if step < 56 * DAY else f"{step / DAY / 30.4:.0f} months"
        raise DataError(
            f"The series has one value in {apart}, too few for a maximum in each {block.noun}. If "
            "these are maxima already, pass them straight to the model."
        )
    if step >= 28 * DAY and not block.days:
        return (days.months(stop) - days.months(first)) / round(step / (30.4 * DAY))
    start, end = (seconds_from(times[0], days.dates(edge, times)) for edge in (first, stop))
    return np.floor(((stop - first) * DAY if drop_leap_day else end - start) / step)


def _drop_incomplete(
    values: np.ndarray,
    short: np.ndarray,
    block: Block,
    dates: np.ndarray,
    min_coverage: float,
    noun: str,
) -> None:
    """Set to NaN the maxima of blocks that are short of values, and say how many those are."""
    held = ~np.isnan(values)
    lost = short & held
    if not (held & ~short).any():
        raise DataError(
            f"No {block.noun} has {min_coverage:.0%} of its values, taking the commonest spacing "
            "of the dates as the time step. Lower ",
            Remedy("min_coverage", python="min_coverage"),
            ", or if rows are left out on purpose, such as dry days, set it to 0.",
        )
    if lost.any():
        values[lost] = np.nan
        when = np.array(block.labels(dates))[lost.reshape(len(dates), -1).any(axis=1)]
        warn(
            f"Left out {lost.sum():,} of {held.sum():,} {noun}, in {listing(when, 3)}: their "
            f"blocks have under {min_coverage:.0%} of their values. To keep them, lower ",
            Remedy("min_coverage", python="min_coverage"),
            ".",
        )
