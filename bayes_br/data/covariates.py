"""Covariates matched to the blocks of the maxima by date, never by position."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import without_codes
from bayes_br.data.sites import site_labels
from bayes_br.data.times import (
    MONTHS_IN,
    block_label,
    block_of,
    block_starts,
    in_time_order,
    starts_of,
    time_values,
)
from bayes_br.errors import DataError, listing

RESERVED = ("time", "site", "year", "month", "x", "y", "lon", "lat")


def with_covariates(maxima: xr.DataArray, covariates: Any) -> xr.DataArray:
    """The maxima with each covariate as a coordinate."""
    if isinstance(covariates, pd.Series | xr.DataArray) or not hasattr(covariates, "items"):
        raise DataError(
            f"covariates= takes names and values, as in {{'enso': enso}}, not a "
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
    block, own_block = maxima.attrs["block"], block_of(covariate)
    values = pd.Series(covariate.values).infer_objects()
    numeric = pd.api.types.is_numeric_dtype(values)
    if numeric:
        values = pd.Series(without_codes(values.to_numpy(dtype=float), f"the covariate {name!r}"))
    groups = values.groupby(starts_of(covariate["time"].values, own_block))
    known = groups.mean() if numeric else groups.first().where(groups.nunique() == 1)

    starts = starts_of(maxima["time"].values, block)
    months = starts[:, None] + np.arange(MONTHS_IN[block])
    if block == "season" and own_block == "year":
        months = starts[:, None] + 1  # A winter belongs to the year of its January.
    wanted = block_starts(months, own_block)
    found = known.reindex(wanted.ravel()).to_numpy().reshape(wanted.shape)
    absent = pd.isna(found) | (np.isinf(found) if numeric else False)
    if absent.any():
        held = [block_label(start, own_block) for start in known.dropna().index]
        span = f"runs from {held[0]} to {held[-1]}" if held else "is empty"
        gaps = (block_label(start, own_block) for start in np.unique(wanted[absent]))
        raise DataError(
            f"The covariate {name!r} does not cover the maxima: it {span}, with no value for "
            f"{listing(gaps)}. Use a record that covers them, or keep the times that it covers "
            "with maxima.sel(time=slice(first, last))."
        )
    if numeric:
        return found.mean(axis=1)
    if (mixed := (found != found[:, :1]).any(axis=1)).any():
        raise DataError(
            f"The covariate {name!r} is text and changes within "
            f"{listing(block_label(start, block) for start in starts[mixed])}. Give one label "
            f"for each {block}."
        )
    return found[:, 0].astype(str)


def _by_site(name: str, covariate: xr.DataArray, maxima: xr.DataArray) -> np.ndarray:
    known = pd.Series(covariate.values, index=site_labels(covariate["site"].values))
    found = known[~known.index.duplicated(keep=False)].reindex(maxima["site"].values)
    if found.isna().any():
        raise DataError(
            f"The covariate {name!r} has no single value for the sites "
            f"{listing(found.index[found.isna()])}. Give one for each site, or drop those sites."
        )
    return found.to_numpy(dtype=None if pd.api.types.is_numeric_dtype(found) else str)
