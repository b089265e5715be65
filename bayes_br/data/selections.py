"""The keywords `month=`, `sites=` and `years=`, which mean the same in every question."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.limits import MAX_LEVELS, check_size
from bayes_br.data.sites import site_labels
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.kernels.compile import Array

Months = int | Iterable[int] | None

# Those of `calendar` follow the locale, and every message here is in English.
FULL_MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
MONTH_NAMES = tuple(name[:3] for name in FULL_MONTH_NAMES)

# An answer has these beside a dimension for each covariate, or a figure takes them as keywords.
_TAKEN = frozenset(
    {"estimate", "lower", "upper", "sample", "return_period", "years", "sites", "share", "prob"}
    | {"relative_to", "random_seed", "distance", "direction", "dx", "dy"}
)


def check_covariate_names(names: Iterable[str]) -> None:
    """Refuse, before any fit, a covariate that no question could give a value to."""
    if taken := sorted(_TAKEN.intersection(names)):
        raise DataError(
            f"A covariate cannot be called {listing(taken)}: results use that name for something "
            f"else. Rename it, to {taken[0]}_index for example."
        )


def month_list(month: Months) -> list[int]:
    """The calendar months asked for, each once; empty if `month` is None."""
    if month is None:
        return []
    asked = np.ravel(list(month) if isinstance(month, set | range) else np.asarray(month))
    if asked.dtype.kind not in "iuf" or not asked.size or not np.isin(asked, range(1, 13)).all():
        raise DataError(
            f"month must be a number from 1 to 12, or a list of them such as [2, 3, 4], "
            f"not {month!r}."
        )
    return list(dict.fromkeys(asked.astype(int).tolist()))


def month_names(months: Sequence[int]) -> str:
    """Such as "Feb, Mar, Apr"."""
    return ", ".join(MONTH_NAMES[month - 1] for month in months)


def in_months(data: xr.DataArray, month: Months) -> xr.DataArray:
    """The times of `data` that fall in these calendar months."""
    if not (months := month_list(month)):
        return data
    if "month" not in data.coords:
        raise DataError(
            Remedy("month", month),
            " needs dates, but the times are whole years or step numbers. Leave month out.",
        )
    held = data["month"].values
    if absent := [number for number in months if number not in held]:
        raise DataError(
            f"The data has no time in {month_names(absent)}. Choose among the months that it "
            f"has: {np.unique(held).tolist()}."
        )
    return data.isel(time=np.isin(held, months))


def site_indices(data: xr.DataArray, sites: Any) -> np.ndarray:
    """The columns of `data` for a list of labels, a mask, or another array's sites."""
    labels = data.get_index("site")
    if sites is None:
        return np.arange(len(labels))
    if isinstance(sites, xr.DataArray) and sites.dtype.kind == "b" and "site" in sites.indexes:
        sites = sites["site"].values[sites.values]
    elif isinstance(sites, xr.DataArray | xr.Dataset) and "site" in sites.coords:
        sites = sites["site"].values
    asked = np.ravel(sorted(sites) if isinstance(sites, set) else np.asarray(sites))
    if asked.dtype.kind == "b":
        if asked.size != len(labels):
            raise DataError(
                Remedy("sites"),
                f" is a mask of {asked.size:,} values, but there are {len(labels):,} sites. "
                "Give one value for each site, or a list of site labels.",
            )
        asked = labels[asked]
    names = list(dict.fromkeys(site_labels(asked).tolist()))
    columns = labels.get_indexer(names)
    if not names:
        raise DataError(Remedy("sites"), f" selects no site. Choose among {listing(labels)}.")
    if (columns < 0).any():
        raise DataError(
            Remedy("sites"),
            f" has labels that the data does not: {listing(np.array(names)[columns < 0])}. "
            f"Choose among {listing(labels)}.",
        )
    return columns


def exceedance_rates(years: Any) -> Array:
    """-log(1 - 1 / years): the level with this rate is exceeded with probability 1 / years."""
    periods = np.asarray(years)
    check_size("return periods", periods.size, MAX_LEVELS)
    is_list = periods.dtype.kind in "iuf" and periods.ndim < 2 and periods.size
    if not is_list or not (np.isfinite(periods) & (periods > 1)).all():
        raise DataError(
            f"years must be a return period above 1, or a list such as [10, 100], not {years!r}."
        )
    return -np.log1p(-1 / np.atleast_1d(periods).astype(float))


def coordinates_along(data: xr.DataArray, dim: str) -> list[str]:
    """The names of what is known of each time, or of each site."""
    return [str(name) for name, c in data.coords.items() if c.dims == (dim,) and name != dim]
