"""Time axes in any CF calendar, and the blocks (months, seasons, years) that they fall in."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.names import role_of
from bayes_br.errors import DataError, listing

MONTHS_IN = {"month": 1, "season": 3, "year": 12}
SEASONS = ("DJF", "MAM", "JJA", "SON")


def is_dates(values: np.ndarray) -> bool:
    """Whether the values are NumPy or cftime dates."""
    if values.dtype.kind == "O" and values.size:
        return hasattr(values.flat[0], "calendar")
    return values.dtype.kind == "M"


def time_dimension(array: xr.DataArray) -> str | None:
    """The dimension that holds time, whatever it is called."""
    if "time" in array.dims:
        return "time"
    dated = [dim for dim in array.dims if dim in array.coords and is_dates(array[dim].values)]
    named = [dim for dim in array.dims if role_of(dim) in ("time", "year")]
    found = sorted(dated, key=lambda dim: -array.sizes[dim]) or named
    return str(found[0]) if found else None


def time_values(index: Any, what: str) -> np.ndarray:
    """Dates without a time zone, or whole years as integers."""
    if isinstance(index, pd.PeriodIndex):
        index = index.year if index.freqstr.startswith("Y") else index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = index.tz_localize(None)
    values = np.asarray(index)
    if pd.isna(values).any():
        raise DataError(f"Some times of {what} are missing. Drop those rows or give their dates.")
    if is_dates(values):
        return values
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        try:
            dates = pd.to_datetime(values.astype(str), format="ISO8601")
            return dates.tz_localize(None).to_numpy()
        except ValueError:
            pass
    else:
        if values.dtype.kind != "m" and np.all(numbers == np.round(numbers)):
            return numbers.astype(np.int64)
    raise DataError(
        f"The times of {what} are {listing(values, 3)}. Expected dates or whole years: convert "
        "them with pandas.to_datetime."
    )


def month_numbers(dates: np.ndarray) -> np.ndarray:
    """12 * year + month - 1, which means the same in every calendar."""
    if dates.dtype.kind == "M":
        return dates.astype("datetime64[M]").astype(np.int64) + 1970 * 12
    return np.array([12 * date.year + date.month - 1 for date in dates], dtype=np.int64)


def first_days(months: np.ndarray) -> np.ndarray:
    """The NumPy date on which each of `month_numbers` starts."""
    return (months - 1970 * 12).astype("datetime64[M]").astype("datetime64[s]")


def block_starts(months: np.ndarray, block: str) -> np.ndarray:
    """The first month of the block of each month. Winter starts in December."""
    if block == "season":
        return months - (months + 1) % 3
    return months - months % MONTHS_IN[block]


def starts_of(times: np.ndarray, block: str) -> np.ndarray:
    """The first month of the block of each date or whole year."""
    return block_starts(month_numbers(times), block) if is_dates(times) else 12 * times


def block_label(start: int, block: str) -> str:
    """A block as people write it: 1997-12, DJF 1998 or 1998."""
    if block == "season":
        return f"{SEASONS[(start + 1) % 12 // 3]} {(start + 1) // 12}"
    return f"{start // 12:04d}-{start % 12 + 1:02d}" if block == "month" else str(start // 12)


def time_labels(times: np.ndarray) -> list[str]:
    """Times for a message, without a time of day where it is midnight."""
    texts = times.astype("datetime64[s]") if times.dtype.kind == "M" else times
    return [str(text).replace("T", " ").removesuffix(" 00:00:00") for text in texts]


def block_coordinates(times: np.ndarray, block: str) -> dict[str, tuple[str, np.ndarray]]:
    """`year`, and for shorter blocks `month`. A season has those of its centre month."""
    centres = starts_of(times, block) + (block == "season")
    coords = {"year": ("time", centres // 12)}
    if block != "year":
        coords["month"] = ("time", centres % 12 + 1)
    if block == "season":
        coords["season"] = ("time", np.array(SEASONS)[centres % 12 // 3])
    return coords


def with_block(maxima: xr.DataArray, block: str) -> xr.DataArray:
    """The maxima with their block stated, and its coordinates along time."""
    coords = block_coordinates(maxima["time"].values, block)
    return (
        maxima.drop_vars("month", errors="ignore").assign_coords(coords).assign_attrs(block=block)
    )


def infer_block(times: np.ndarray) -> str:
    """The block that the spacing of the times points to."""
    if not is_dates(times):
        return "year"
    months = np.unique(month_numbers(times))
    in_year = np.unique(months % 12)
    if len(months) < 2:
        return "month"
    if len(np.unique(months // 12)) == len(months):
        # One July a year is a month's maximum, unless the date is the middle of the year.
        middle = time_labels(times[:1])[0][5:10] in ("06-30", "07-02")
        return "year" if len(in_year) > 1 or in_year[0] in (0, 11) or middle else "month"
    if len(in_year) == 4 and len(np.unique(in_year % 3)) == 1:
        return "season"
    # The dates of yearly peaks, of which two may fall in one calendar year.
    sparse = len(months) > 10 and len(in_year) > 3 and 12 * len(months) < 1.2 * np.ptp(months)
    return "year" if sparse else "month"


def block_of(array: xr.DataArray) -> str:
    """The block of maxima: the one that they state, or else the one that their times show."""
    times = array["time"].values
    stated, inferred = array.attrs.get("block"), infer_block(times)
    if not is_dates(times) or not isinstance(stated, str) or stated not in MONTHS_IN:
        return inferred
    # Resampling to longer blocks keeps the attribute but drops `month`; selecting keeps both.
    if "month" not in array.coords and "year" not in array.coords:
        outgrown = MONTHS_IN[inferred] > MONTHS_IN[stated]
        return inferred if outgrown else stated
    return stated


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
