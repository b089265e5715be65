"""Covariates matched to the blocks of the maxima by date, never by position."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_codes
from bayes_br.data.labelled import in_time_order
from bayes_br.data.sites import site_labels
from bayes_br.data.spacing import guess_block, stated_block
from bayes_br.data.times import Block, Days, first_days, is_dates, month_numbers, time_values
from bayes_br.errors import DataError, Message, Remedy, listing

RESERVED = ("time", "site", "year", "month", "x", "y", "lon", "lat")


def with_covariates(maxima: xr.DataArray, covariates: Any) -> xr.DataArray:
    """The maxima with each covariate as a coordinate."""
    if isinstance(covariates, pd.Series | xr.DataArray) or not hasattr(covariates, "items"):
        raise DataError(
            "covariates= takes names and values, as in {'enso': enso}, not a "
            f"{type(covariates).__name__}."
        )
    for name, covariate in covariates.items():
        if not isinstance(name, str) or name in RESERVED:
            raise DataError(
                f"A covariate cannot be named {name!r}. Use text other than {listing(RESERVED, 8)}."
            )
        if isinstance(covariate, xr.DataArray) and covariate.dims == ("site",):
            aligned = ("site", _by_site(name, covariate, maxima), covariate.attrs)
        else:
            dated = _dated(name, covariate)
            aligned = ("time", _by_block(name, dated, maxima), dated.attrs)
        maxima = maxima.assign_coords({name: aligned})
    return maxima


def _dated(name: str, covariate: Any) -> xr.DataArray:
    what = f"the covariate {name!r}"
    if isinstance(covariate, pd.DataFrame) and covariate.shape[1] == 1:
        covariate = covariate.iloc[:, 0]
    if isinstance(covariate, pd.Series):
        times = time_values(covariate.index, what)
        numeric = pd.api.types.is_numeric_dtype(covariate)
        values = covariate.to_numpy(dtype=float if numeric else object, na_value=np.nan)
        covariate = xr.DataArray(values, coords={"time": times}, attrs=covariate.attrs)
    if isinstance(covariate, xr.DataArray) and covariate.ndim > 1:
        covariate = covariate.squeeze(drop=True)
        if covariate.ndim > 1:
            raise DataError(
                f"The covariate {name!r} has dimensions {listing(covariate.dims)}. Expected one "
                "value for each date: average over the others, or select from them."
            )
    if not isinstance(covariate, xr.DataArray) or not covariate.indexes:
        raise DataError(
            f"The covariate {name!r} ({type(covariate).__name__}) has no dates, and covariates are "
            "aligned by date, never by position. Give a pandas Series or a DataArray indexed by "
            "date or year, such as pd.Series(values, index=maxima.indexes['time'])."
        )
    return in_time_order(covariate, what)


def _by_block(name: str, covariate: xr.DataArray, maxima: xr.DataArray) -> np.ndarray:
    """The covariate's mean over each block, or its one label there."""
    block, times = Block.of(maxima), maxima["time"].values
    values = pd.Series(covariate.values).infer_objects()
    numeric = pd.api.types.is_numeric_dtype(values)
    if numeric:
        values = pd.Series(without_codes(values.to_numpy(dtype=float), f"the covariate {name!r}"))
    own = _periods(covariate, block, times)
    groups = values.groupby(own.of_covariate)
    known = groups.mean() if numeric else groups.first().where(groups.nunique() == 1)
    found = pd.Series(known.reindex(own.wanted).to_numpy())
    absent = (found.isna() | (np.isinf(found) if numeric else False)).to_numpy()
    if absent.any():
        raise _not_covered(name, covariate, own, absent)
    blocks = found.groupby(own.rows)
    if numeric:
        return blocks.mean().to_numpy()
    if (mixed := blocks.nunique().to_numpy() > 1).any():
        raise DataError(
            f"The covariate {name!r} is text and changes within "
            f"{listing(block.labels(times[mixed]))}. Give one label for each {block.noun}."
        )
    return blocks.first().to_numpy().astype(str)


class _Periods(NamedTuple):
    """The period of each value of a covariate, and those `wanted` by the `rows` of the maxima."""

    of_covariate: np.ndarray
    wanted: np.ndarray
    rows: np.ndarray
    block: Block
    dates: np.ndarray  # One in each wanted period, to name it by.


def _periods(covariate: xr.DataArray, block: Block, times: np.ndarray) -> _Periods:
    dates, days = covariate["time"].values, Days.like(times)
    own = stated_block(covariate) or guess_block(dates).block
    (first, stop), rows = block.spans(times), np.arange(len(times))
    is_fine = is_dates(dates) and (own.days or len(set(month_numbers(dates))) < len(dates))
    if block.days and is_fine:
        at = days.of_dates(dates)
        holder = np.searchsorted(first, at, side="right") - 1
        return _Periods(np.where(at < stop[holder], holder, -1), rows, rows, block, times)
    if is_fine:
        own = Block("month")
    elif not is_dates(dates):
        own = Block("year", block.start_month)
    if own.name == "year" and own.start_month == block.start_month:
        # A block that lies across New Year, such as a winter, belongs to one year.
        months = days.months((first + stop - 1) // 2)
    else:
        # Every day of a block of days counts alike, and every month of any other.
        first, stop = (first, stop) if block.days else (days.months(first), days.months(stop))
        rows = np.repeat(rows, stop - first)
        units = np.concatenate([np.arange(*span) for span in zip(first, stop, strict=True)])
        months = days.months(units) if block.days else units
    wanted = first_days(months)
    held, asked = (Days.like(at).months(own.holding(at)[0]) for at in (dates, wanted))
    return _Periods(held, asked, rows, own, wanted)


def _not_covered(
    name: str, covariate: xr.DataArray, own: _Periods, absent: np.ndarray
) -> DataError:
    held = covariate["time"].values[covariate.notnull().values]
    span = (
        "runs from {} to {}".format(*own.block.labels(held[[0, -1]])) if held.size else "is empty"
    )
    gaps = dict.fromkeys(own.block.labels(np.unique(own.dates[absent])))
    advice = Message("")
    if absent[-1] and (current := covariate.attrs.get("continued_by")):
        advice = Message(
            f" NOAA still extends {current}, now from ERSSTv6, whose past values differ a little: "
            "fetch it with ",
            Remedy("download_enso", current, python=f"download.enso({current!r}, refresh=True)"),
            ".",
        )
    return DataError(
        f"The covariate {name!r} does not cover the maxima: it {span}, with no value for "
        f"{listing(gaps)}.",
        advice,
        " Use a record that covers them, or keep the times that it covers with ",
        Remedy("years", python="maxima.sel(time=slice(first, last))"),
        ".",
        subject=name,
    )


def _by_site(name: str, covariate: xr.DataArray, maxima: xr.DataArray) -> np.ndarray:
    known = pd.Series(covariate.values, index=site_labels(covariate["site"].values))
    found = known[~known.index.duplicated(keep=False)].reindex(maxima["site"].values)
    if found.isna().any():
        raise DataError(
            f"The covariate {name!r} has no single value for the sites "
            f"{listing(found.index[found.isna()])}. Give one for each site, or drop those sites."
        )
    return found.to_numpy(dtype=None if pd.api.types.is_numeric_dtype(found) else str)
