"""`over=`: the block, the season or the year that an answer is for, and its times in the record."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.selections import month_list, month_names
from bayes_br.data.times import Block, Days, is_dates, month_numbers
from bayes_br.errors import DataError, Remedy

Season = tuple[int, ...]
"""Calendar months, in the order in which they pass. It is empty for a block or a year."""

_INITIALS = "JFMAMJJASOND"


def season_of(over: Any) -> Season:
    """The months of `over`, which may be their initials or a list."""
    if isinstance(over, str) and over in ("block", "year"):
        return ()
    if isinstance(over, str) and 1 < len(over) <= 12 and over.upper() in 2 * _INITIALS:
        first = (2 * _INITIALS).index(over.upper())
        return tuple((first + step) % 12 + 1 for step in range(len(over)))
    try:
        months = sorted(month_list([] if over is None else over))
    except DataError:
        raise DataError(
            Remedy("over", over),
            " is not known. Use 'block', 'year', the initials of a season such as 'DJF', or a "
            "list of months from 1 to 12.",
        ) from None
    # A season starts after its longest pause, so December comes before January.
    start = int(np.argmax(np.diff(months, prepend=months[-1] - 12)))
    return (*months[start:], *months[:start])


def period_in_words(over: Any) -> str:
    """Such as "a year" or "the season Dec, Jan, Feb"."""
    if season := season_of(over):
        return f"the season {month_names(season)}"
    return "one block" if over == "block" else "a year"


def blocks_in_season(maxima: xr.DataArray, year: pd.DataFrame, season: Season) -> pd.DataFrame:
    """The rows of `blocks_of_year` that make up a season, which the record must cover whole."""
    block, times = Block.of(maxima), maxima["time"].values
    if "month" not in year and len(season) == 12:
        return year
    inside = np.isin(maxima["month"], season) if "month" in year else np.zeros(len(times), bool)
    days, (first, stop) = Days.like(times), block.spans(times)
    inside &= maxima.notnull().any("site").values
    spans = set(zip(first[inside] % days.in_year, (stop - first)[inside], strict=True))
    covered = {day % days.in_year for start, n in spans for day in range(start, start + n)}
    wanted = {d for m in season for d in range(days.before_month[m - 1], days.before_month[m])}
    # Blocks of days belong to the month of their middle, and so may miss a season's ends.
    if not covered or len(wanted - covered if block.days else wanted ^ covered) > block.days:
        held = f" in {month_names(sorted(year['month']))}" if block.name == "month" else ""
        raise DataError(
            f"The record does not cover the season {month_names(season)} with whole blocks: it "
            f"has {block.plural}{held}. Choose months that it covers for ",
            Remedy("over"),
            ", or fit shorter blocks from all of that season.",
        )
    return year[year["month"].isin(season)]


def years_on_record(
    maxima: xr.DataArray, blocks: pd.DataFrame, season: Season = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The years that have all these blocks of a year, and their times, as (year, block).

    A season that runs through New Year counts in the year in which it ends.
    """
    years, times = maxima["year"].values, maxima["time"].values
    if "month" not in blocks:
        return years, np.arange(len(years))[:, None]
    months = maxima["month"].values
    if season and is_dates(times):
        numbers = month_numbers(times)
        numbers = numbers + (months - 1 - numbers + 6) % 12 - 6  # to the middle of each block
        years = (numbers - season[0] + 1) // 12 + (season[-1] < season[0])
    length = Block.of(maxima).days
    place = "day_of_year" if length else "month"
    wanted, own, found = blocks[place].to_numpy(), maxima[place].values, {}
    for year in np.unique(years):
        rows = np.flatnonzero(years == year)
        apart = np.abs(own[rows, None] - wanted)
        if (apart.min(axis=0) <= 0.75 * length).all():
            found[year] = rows[apart.argmin(axis=0)]
    return np.array(list(found), int), np.array([*found.values()], int).reshape(-1, len(blocks))
