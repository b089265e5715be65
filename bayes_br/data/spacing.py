"""Which block the dates of maxima point to, and a word to the user where another would fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.blocks.coverage import Steps, step_in_words
from bayes_br.data.selections import FULL_MONTH_NAMES
from bayes_br.data.times import Block, Days, day_of_month, is_dates, month_numbers, time_labels
from bayes_br.errors import DataError, Message, Remedy, listing, warn

# Water years start in October in most places; other starts follow in rough order of use.
_YEAR_STARTS = (1, 10, 11, 9, 7, 4, 8, 6, 12, 5, 3, 2)
# Dates that are closer than this are a series, unless the user says otherwise.
_SHORTEST_GUESS = 5


class Guess(NamedTuple):
    """A block, and where it is in doubt, the other block that the dates would fit."""

    block: Block
    other: Block | None = None


def with_blocks(
    maxima: xr.DataArray, name: str | None = None, start_month: int | None = None
) -> xr.DataArray:
    """The maxima with their block stated, and checked to have one row for each."""
    times = maxima["time"].values
    block = settled_block(times, stated_block(maxima), name, start_month)
    if (repeated := np.diff(block.spans(times)[0]) == 0).any():
        crowded = dict.fromkeys(np.array(block.labels(times))[1:][repeated])
        advice = Message(
            "If this is a daily or hourly series, take its maxima first, with ",
            Remedy("maxima", python="read_series and block_maxima"),
            ", or fit its single days with ",
            Remedy("threshold", 0.95, "margins=br.Margins(threshold=0.95)"),
            ". If the blocks are shorter, give their length, as in ",
            Remedy("block", "14D"),
        )
        if block.name == "year":
            advice = Message(
                advice, ". If the years start in another month, give ", Remedy("start_month")
            )
        raise DataError(
            f"The maxima have more than one row in {listing(crowded)}. Expected one for each "
            f"{block.noun}. ",
            advice,
            ".",
        )
    return block.stated_on(maxima)


def settled_block(
    times: np.ndarray,
    stated: Block | None,
    name: str | None = None,
    start_month: int | None = None,
    sites: np.ndarray | None = None,
) -> Block:
    """The block that the user names, or the maxima state, or else the one that their dates show.

    With `sites`, each time is the date of one site's maximum.
    """
    if name is not None and Block.named(name).name != "year" and not is_dates(times):
        raise DataError(f"The times are whole years, so the block cannot be {name!r}.")
    if stated and (name is None or Block.named(name).name == stated.name):
        return Block.named(stated.name, start_month or stated.start_month)
    if name is None:
        block, other = guess_block(times, sites)
    else:
        block, other = _with_start(Block.named(name), times, sites)
    if start_month is not None:
        block = Block.named(block.name, start_month)
        other = None if name or block.name == "year" else other
    if other is not None:
        warn_of_guess(block, other)
    return block


def stated_block(maxima: xr.DataArray) -> Block | None:
    """The block in the attributes, unless the maxima have since outgrown it."""
    times = maxima["time"].values
    try:
        stated = Block.of(maxima)
    except (KeyError, DataError):
        return None
    if not is_dates(times):
        return replace(stated, name="year")
    # Resampling to longer blocks keeps the attribute but drops `month`; selecting keeps both.
    if "month" not in maxima.coords and "year" not in maxima.coords:
        shown = guess_block(times).block
        if shown.usual_days > 1.2 * stated.usual_days and not (stated.days and len(times) < 2):
            return None
    return stated


def guess_block(times: np.ndarray, sites: np.ndarray | None = None) -> Guess:
    """The block that the spacing of the times points to."""
    if not is_dates(times):
        return Guess(Block("year"))
    if length := _days_apart(np.unique(times)):
        return Guess(Block(f"{length}D"), Block("month"))
    rows = pd.DataFrame({"site": 0 if sites is None else sites, "month": month_numbers(times)})
    if rows.duplicated().mean() > 0.1:
        return Guess(Block("month"))  # A series.
    rows = rows.drop_duplicates().sort_values("month")
    gaps, in_year = rows.groupby("site")["month"].diff().dropna(), np.unique(rows["month"] % 12)
    if gaps.empty:
        return Guess(Block("month" if np.ptp(in_year) == 0 else "year"))
    if gaps.median() == 1:
        return Guess(Block("month"))
    if len(in_year) == 1:
        return _once_a_year(times, int(in_year[0]) + 1)
    apart = 12 // len(in_year)
    if len(in_year) in (2, 3, 4, 6) and (np.diff(in_year) == apart).all() and gaps.median() < 12:
        return _evenly_spaced(times, apart)
    yearly = _with_start(Block("year"), times, sites)
    if gaps.median() >= (5 if yearly.other is None else 7) and _fits(yearly.block, rows):
        return yearly
    if len(gaps) >= 10 and gaps.mean() > 10 and gaps.median() > 6:
        return yearly  # Refused, since some year has two.
    years = (rows["month"] // 12).groupby(rows["site"]).nunique().sum()
    scattered = years > 3 and len(rows) < years * len(in_year) / 2
    return Guess(Block("month"), Block("year") if scattered else None)


def _days_apart(dates: np.ndarray) -> int | None:
    """The even spacing of dates that do not keep step with the months."""
    gaps = np.diff(Days.like(dates).of_dates(dates))
    if len(gaps) < 2 or gaps.min() < _SHORTEST_GUESS - 1:
        return None
    usual = int(np.bincount(np.minimum(gaps, 366)).argmax())
    off_step = usual < 28 or ((gaps == usual).mean() > 0.8 and len(set(day_of_month(dates))) > 4)
    even = (gaps == usual).mean() >= 0.5 and (gaps >= usual - 1).mean() > 0.9
    return usual if even and off_step and _SHORTEST_GUESS <= usual < 180 else None


def _once_a_year(times: np.ndarray, month: int) -> Guess:
    """One July a year is a month's maximum, unless the date is the middle of the year."""
    if month in (1, 12) or time_labels(times[:1])[0][5:10] in ("06-30", "07-02"):
        return Guess(Block("year"))
    days = set(day_of_month(times))
    start = month % 12 + 1 if min(days) >= 28 else month
    return Guess(Block("month"), Block("year", start if len(days) < 3 else 1))


def _evenly_spaced(times: np.ndarray, apart: int) -> Guess:
    month, at_ends = int(month_numbers(times).min()), day_of_month(times).min() >= 28
    if apart == 3 and not (at_ends and month % 3 == 2):
        # January, April, July and October are the middles of seasons, or the starts of quarters.
        return Guess(Block("season"), Block("3M") if month % 3 == 0 else None)
    first = month - apart + 1 if at_ends else month
    return Guess(Block(f"{apart}M", first % 12 + 1 if first % apart else 1), Block("month"))


def _with_start(block: Block, times: np.ndarray, sites: np.ndarray | None) -> Guess:
    """The block, with years that start where the dates need them to."""
    if not is_dates(times) or block.name in ("month", "season") or block.days:
        return Guess(block)
    months = month_numbers(times)
    if block.name != "year":
        at_starts = day_of_month(times).max() == 1 and np.ptp(months % block.months) == 0
        if at_starts and months[0] % block.months:
            return Guess(replace(block, start_month=int(months.min()) % 12 + 1), block)
        return Guess(block)
    rows = pd.DataFrame({"site": 0 if sites is None else sites, "month": months})
    fitting = [start for start in _YEAR_STARTS if _fits(Block("year", start), rows)]
    if not fitting or fitting[0] == 1:
        return Guess(block)
    return Guess(Block("year", fitting[0]), block)


def years_of_peaks(
    times: np.ndarray, block: Block, sites: np.ndarray | None
) -> tuple[np.ndarray, Block] | None:
    """The year of each peak, if only years that start within a month set them all apart."""
    if block.name != "year" or not is_dates(times):
        return None
    rows = pd.DataFrame({"site": 0 if sites is None else sites, "month": month_numbers(times)})
    if _fits(block, rows) or rows.duplicated().mean() > 0.1:
        return None
    days = Days.like(times)
    at, site = days.of_dates(times), 10_000 * rows["site"].to_numpy()
    starts = [d for d in range(days.in_year) if pd.Index(site + (at - d) // days.in_year).is_unique]
    if not starts:
        return None
    start = starts[len(starts) // 2]
    month = int(days.months(np.array(start)))
    warn(
        "Going by the dates, took each value as the maximum of a year that starts on about "
        f"{start - days.before_month[month] + 1} {FULL_MONTH_NAMES[month]}, since no first of a "
        "month gives each a year of its own. If the values are not yearly, give ",
        Remedy("block"),
        ".",
    )
    block = Block("year", month + 1)
    return block.years((at - start) // days.in_year * 12 + month), block


def extent_in_words(array: xr.DataArray) -> str:
    """An array's times, its step or block, and its sites."""
    times, n_times = array["time"].values, array.sizes["time"]
    first, last = time_labels(times[[0, -1]])
    text = f"{n_times:,} {Block.of(array).plural if 'block' in array.attrs else 'times'}"
    if "block" not in array.attrs and is_dates(times) and n_times > 1:
        text += f", mostly {step_in_words(Steps(times).usual)} apart,"
    text += f" from {first} to {last}"
    if "site" in array.dims:
        sites = array["site"].values
        return f"{text} at {len(sites):,} site{'s' * (len(sites) > 1)} ({listing(sites, 3)})"
    return (
        f"{text} on a grid of {' x '.join(map(str, array.shape[1:]))}" if array.shape[1:] else text
    )


def _fits(block: Block, rows: pd.DataFrame) -> bool:
    """Whether no site has two rows in a year."""
    return not rows.assign(month=block.years(rows["month"].to_numpy())).duplicated().any()


def warn_of_guess(block: Block, other: Block) -> None:
    """Say which block was taken, and how to choose the other."""
    start = FULL_MONTH_NAMES[block.start_month - 1]
    taken = f"Going by the dates, took each value as the maximum of a {block.noun}"
    if block.days:
        taken += " that starts on its date"
    elif block.start_month > 1:
        taken += f", with years that start in {start}"
    if other.name == block.name:
        warn(
            f"{taken}. Give ",
            Remedy("start_month", block.start_month),
            " to confirm, or another month.",
        )
        return
    advice = [Remedy("block", block.name), " to confirm"]
    if not block.days:
        advice += [", or ", Remedy("block", other.name)]
        advice += [" and ", Remedy("start_month", other.start_month)] * (other.start_month > 1)
        advice += [f" if each is that of a {other.noun}"]
    warn(f"{taken}. Give ", *advice, ". An array states it in attrs['block'].")
