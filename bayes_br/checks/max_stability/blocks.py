"""From an underlying series to the block maxima, and the sites, that can be tested."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.blocks import block_maxima
from bayes_br.data.layout import as_series
from bayes_br.data.selections import Months, in_months, month_list, site_indices
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.distribution import FEWEST_VALUES, fit_gev_batch

_CALENDAR_BLOCKS = ("month", "season", "year")
_MIN_COVERAGE = Remedy("min_coverage", python="min_coverage")
_SHORTEST_BLOCK = 2


@dataclass(frozen=True)
class Blocks:
    """A series and its maxima. A site has a margin of its own in each season."""

    series: Array
    series_seasons: Indices
    maxima: xr.DataArray
    seasons: Indices
    warnings: tuple[str, ...]


def prepare_blocks(
    series: Any, block: str | int, sites: Any, month: Months, min_coverage: float, minima: bool
) -> Blocks:
    """Select, take maxima, and leave out the sites and blocks that cannot be used."""
    _check_options(block, month, min_coverage)
    whole = as_series(series)
    if minima:
        whole = whole.copy(data=-whole.values)
        whole.attrs.pop("long_name", None)  # It would come to say "maximum".
    if sites is not None:
        whole = whole.isel(site=site_indices(whole, sites))
    chosen = in_months(whole, month)
    if isinstance(block, str):
        maxima = _calendar_maxima(whole, block, month, min_coverage)
    else:
        maxima = _fixed_length_maxima(chosen, block, min_coverage)
    seasons = _seasons(maxima, block)
    _check_blocks(maxima, seasons, block, min_coverage)

    unfitted = np.isnan(fit_seasons(maxima.values, seasons)[0])
    lost = (unfitted & maxima.notnull().values).any(axis=0) | unfitted.all(axis=0)
    kept = ~unfitted.all(axis=0)
    why = f"fewer than {FEWEST_VALUES} block maxima, or too many equal ones, for a GEV fit"
    if kept.sum() < 2:
        raise DataError(
            f"The test needs at least 2 sites, and has {kept.sum()}: of the {len(kept):,} given, "
            f"{(~kept).sum():,} have {why}. Give more sites or years, or longer blocks."
        )
    warnings = []
    if lost.any():
        where = "the sites" if len(np.unique(seasons)) == 1 else "some seasons of the sites"
        warnings.append(f"Left out {where} {listing(maxima['site'].values[lost])}: {why}.")
    values = np.where(unfitted, np.nan, maxima.values)
    rows = ~np.isnan(values).all(axis=1)
    series_seasons = _seasons(chosen, block)
    underlying = chosen.values if kept.all() else chosen.values[:, kept]
    steps = np.isin(series_seasons, seasons[rows]) & ~np.isnan(underlying).all(axis=1)
    return Blocks(
        underlying if steps.all() else underlying[steps],
        series_seasons[steps],
        maxima.copy(data=values).isel(time=rows, site=kept),
        seasons[rows],
        tuple(warnings),
    )


def fit_seasons(maxima: Array, seasons: Indices) -> Array:
    """(loc, scale, shape) at each block and site, from a GEV fit to each site and season."""
    margins = np.empty((3, *maxima.shape))
    for season in np.unique(seasons):
        rows = seasons == season
        margins[:, rows] = fit_gev_batch(maxima[rows].T)[0].T[:, None]
    return margins


def _check_options(block: Any, month: Months, min_coverage: float) -> None:
    is_length = isinstance(block, Integral) and int(block) >= _SHORTEST_BLOCK
    if not is_length and not (isinstance(block, str) and block in _CALENDAR_BLOCKS):
        raise DataError(
            f"block must be 'month', 'season', 'year' or a number of time steps of at least "
            f"{_SHORTEST_BLOCK}, not {block!r}."
        )
    if block == "season" and month is not None:
        raise DataError(
            "month= does not go with block='season'. For one season, use block='year' with its "
            "months, such as month=[6, 7, 8]."
        )
    if not isinstance(min_coverage, Real) or not 0 <= float(min_coverage) <= 1:
        raise DataError(_MIN_COVERAGE, f" must be a share from 0 to 1, not {min_coverage!r}.")


def _calendar_maxima(
    series: xr.DataArray, block: str, month: Months, min_coverage: float
) -> xr.DataArray:
    if "month" not in series.coords:
        raise DataError(
            f"block={block!r} needs dates, but the times of the series are numbers. Give the "
            "length of a block in time steps instead."
        )
    maxima = block_maxima(series, block if month is None else "month", min_coverage=min_coverage)
    maxima = in_months(maxima, month)
    if block == "year" and month is not None:
        years = maxima.groupby("year")
        whole = years.count() == len(month_list(month))
        maxima = years.max(keep_attrs=True).where(whole).rename(year="time")
        maxima.attrs["block"] = "year"
    if in_months(series, month).sizes["time"] < _SHORTEST_BLOCK * int(maxima.count("time").max()):
        raise DataError(
            f"The series has about one value a {block}, so it looks like maxima already. The "
            "test needs the underlying daily or hourly series: read it with ",
            Remedy("series", python="read_series"),
            ".",
        )
    return maxima


def _fixed_length_maxima(series: xr.DataArray, length: int, min_coverage: float) -> xr.DataArray:
    """Maxima of consecutive rows, dated by the first. A last, short block is dropped."""
    end = series.sizes["time"] // length * length
    blocks = series.values[:end].reshape(-1, length, series.sizes["site"])
    covered = (~np.isnan(blocks)).sum(axis=1) >= min_coverage * length - 1e-9
    maxima = np.where(covered, np.fmax.reduce(blocks, axis=1), np.nan)
    return series.isel(time=slice(0, end, length)).copy(data=maxima)


def _seasons(data: xr.DataArray, block: str | int) -> Indices:
    if block == "month":
        return data["month"].values
    if block == "season":
        return data["month"].values % 12 // 3
    return np.zeros(data.sizes["time"], dtype=np.int64)


def _check_blocks(
    maxima: xr.DataArray, seasons: Indices, block: str | int, min_coverage: float
) -> None:
    present = maxima.notnull().values
    most = max((present[seasons == s].sum(axis=0).max() for s in np.unique(seasons)), default=0)
    if most < FEWEST_VALUES:
        each = f" for any one calendar {block}" if block in ("month", "season") else ""
        raise DataError(
            "Too few blocks: with ",
            Remedy("block", block),
            f", no site has more than {most}{each} with "
            f"{min_coverage:.0%} of their values, and a GEV fit needs {FEWEST_VALUES}. Give a "
            "longer series, use shorter blocks, or lower ",
            _MIN_COVERAGE,
            ".",
        )
