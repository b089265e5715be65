"""What a question to the margins asks for: which months, covariates and places."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayes_br.data.layout import blocks_of_year, site_positions, site_table
from bayes_br.data.selections import Months, month_list, site_indices
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.inference.grid import CovariateGrid
from bayes_br.kernels.compile import Indices
from bayes_br.margins.description import margin_formulas
from bayes_br.margins.field import points_of
from bayes_br.margins.spec import MarginalSpec

# As shares of a covariate's span, and of the region's diameter.
_BEYOND_SPAN = 0.05
_BEYOND_REGION = 0.25


class Places(NamedTuple):
    """A table indexed by site, and its columns in the data unless the places are new."""

    table: pd.DataFrame
    columns: Indices | None

    def take(self, chosen: slice | Indices) -> "Places":
        return Places(
            self.table.iloc[chosen], None if self.columns is None else self.columns[chosen]
        )


def settings_asked(
    spec: MarginalSpec, month: Months, covariates: Mapping[str, Any], *, whole_year: bool = True
) -> CovariateGrid:
    """Each combination of the values given. A covariate that is left out is held at its mean.

    What follows from the time of year is left to `blocks_at`, unless `whole_year` is false.
    """
    known = [name for name in spec.variables if name != "month"]
    if unknown := [name for name in covariates if name not in known]:
        raise DataError(
            f"The margins do not depend on {listing(unknown)}. "
            + (f"Their covariates are {listing(known)}." if known else "They have no covariates.")
        )
    given: dict[str, Any] = {}
    if months := month_list(month):
        if absent := [number for number in months if number not in spec.months]:
            raise DataError(
                f"The maxima have no month {listing(absent)}. "
                + (f"Use {listing(spec.months, 12)}." if len(spec.months) else "Leave month out.")
            )
        given["month"] = months[0] if np.isscalar(month) else months
    elif not whole_year and not {"season", "day_of_year"} & set(covariates):
        if "day_of_year" in known:
            given["day_of_year"] = blocks_of_year(spec.maxima)["day_of_year"].to_numpy()
        elif any(map(spec.is_seasonal, spec.variables)):
            given["month"] = np.unique(blocks_of_year(spec.maxima)["month"])
    for name in known:
        column = spec.times[name]
        if name in covariates:
            given[name] = covariates[name]
        elif spec.is_seasonal(name):
            continue
        elif pd.api.types.is_numeric_dtype(column) and not _is_category(spec, name):
            given[name] = float(column.mean())
        else:
            raise DataError(f"Give {name}= as one or more of {listing(column.unique(), 12)}.")
    grid = CovariateGrid(spec.maxima, (), given)
    warn_outside(spec.times, grid.table, known)
    return grid


def blocks_at(
    spec: MarginalSpec, grid: CovariateGrid, replaced: Mapping[str, Any] | None = None
) -> list[pd.DataFrame]:
    """For each row of `grid`, with any values replaced, the year's blocks that it stands for."""
    year = blocks_of_year(spec.maxima)
    for name in filter(spec.is_seasonal, spec.variables):
        if name not in year:
            year[name] = year["month"].map(spec.times.groupby("month")[name].first())
    tables = []
    for row in grid.table.to_dict("records") if grid.coords else [{}]:
        blocks, setting = year, {**row, **(replaced or {})}
        for name in {"month", "season"} & set(setting) & set(year.columns):
            blocks = blocks[blocks[name] == setting[name]]
        if not len(blocks):
            raise DataError(f"A year of these maxima has no block with {setting}. Ask for another.")
        if "day_of_year" in setting and "day_of_year" in year:
            blocks = blocks.loc[[(blocks["day_of_year"] - setting["day_of_year"]).abs().idxmin()]]
        tables.append(blocks.assign(**{str(name): value for name, value in setting.items()}))
    return tables


def places_asked(spec: MarginalSpec, sites: Any, *, need_positions: bool = False) -> Places:
    """The data's sites by label or mask, or new places as a table, an array of points or a grid."""
    known = spec.design.sites
    if isinstance(sites, np.ndarray | list) and np.ndim(sites) == 2:
        sites = site_positions(sites)
    is_grid = isinstance(sites, xr.DataArray) and sites.ndim > 1 and "site" not in sites.coords
    is_grid = is_grid and sites.dtype.kind != "b"  # which is a mask of the data's sites
    if not (is_grid or isinstance(sites, pd.DataFrame | dict | xr.Dataset)):
        columns = site_indices(spec.maxima, sites)
        return Places(known.iloc[columns], columns)
    if spec.margins.pooling == "none":
        raise DataError(
            "With ",
            Remedy("pooling", "none"),
            " the margins exist only at the data's sites. Give a list of their labels, or refit "
            "with margins that reach new places: ",
            Remedy("pooling", "shape"),
            ", trend surfaces with ",
            Remedy("pooling", "complete"),
            ", or in MarginalModel.sample ",
            Remedy("pooling", "partial"),
            ".",
        )
    table = _placed(spec, sites, need_positions or not spec.is_surface)
    if lacking := [name for name in spec.design.site_variables if name not in table]:
        raise DataError(
            f"The margins depend on {listing(lacking)}, which was not given for these places. Add "
            "a column of that name to their table, or a variable to their grid."
        )
    warn_far(spec.maxima, table)
    warn_outside(known, table, set(spec.design.site_variables) - {"x", "y", "lon", "lat"})
    return Places(table, None)


def warn_outside(fitted: pd.DataFrame, asked: pd.DataFrame, names: Iterable[str]) -> None:
    """Warn of each covariate that is asked for beyond the values that the fit saw."""
    for name in sorted(set(names) & set(asked.columns) - {"month", "day_of_year"}):
        if fitted[name].dtype.kind not in "fiu":
            continue
        low, high, values = fitted[name].min(), fitted[name].max(), asked[name].to_numpy(float)
        beyond = np.nan_to_num(np.maximum(low - values, values - high))
        if beyond.max() > _BEYOND_SPAN * (high - low):
            warn(
                f"{name}={values[beyond.argmax()]:g} lies outside the {low:g} to {high:g} of the "
                "data, so the answer there rests on the formula alone."
            )


def _placed(spec: MarginalSpec, sites: Any, need_positions: bool) -> pd.DataFrame:
    if isinstance(sites, dict):
        sizes = {name: np.size(value) for name, value in sites.items()}
        if len(set(sizes.values())) > 1:
            raise DataError(
                Remedy("sites"), f" needs one value of each kind a place, but has {sizes}."
            )
        sites = pd.DataFrame({name: np.ravel(value) for name, value in sites.items()})
    needed = {*spec.design.site_variables, *(("x", "y") if need_positions else ())}
    if isinstance(sites, pd.DataFrame):
        _check_places(sites, spec.design.sites)
        if needed <= set(sites.columns):
            return sites.set_index("site") if "site" in sites.columns else sites
    crs = spec.maxima["x"].attrs.get("crs") if "x" in spec.maxima.coords else None
    held = sites.coords if isinstance(sites, xr.DataArray) else sites
    planar = "x" in held and "y" in held
    if not planar and crs is None and needed & {"x", "y"}:
        raise DataError(
            "The data's x and y are in no known projection, so new sites cannot be placed by lon "
            "and lat. Give them columns x and y."
        )
    return site_positions(sites, None if planar else crs)


def warn_far(maxima: xr.DataArray, places: pd.DataFrame) -> None:
    """Warn of places that lie far from every site of the data."""
    known = site_table(maxima)
    if len(known) < 2 or not {"x", "y"} <= set(known.columns) & set(places.columns):
        return
    points = points_of(known)
    tree = KDTree(points)
    spacing = np.median(tree.query(points, 2)[0][:, 1])
    reach = max(_BEYOND_REGION * float(np.linalg.norm(np.ptp(points, axis=0))), spacing)
    distances = tree.query(points_of(places))[0]
    if (far := distances > reach).any():
        furthest = f"{distances.max():,.4g} {maxima['x'].attrs.get('units', '')}".strip()
        warn(
            f"{far.sum():,} of the {len(far):,} places lie far outside the region of the data, up "
            f"to {furthest} from the nearest site, so their margins are extrapolated. "
            "Check their positions, or leave them out."
        )


def _check_places(places: pd.DataFrame, known: pd.DataFrame) -> None:
    if not len(places):
        raise DataError(Remedy("sites"), " has no rows. Give at least one place.")
    numeric = pd.api.types.is_numeric_dtype
    for name in places.columns.intersection(known.columns):
        if numeric(known[name]) and not numeric(places[name]):
            shown = listing(map(repr, places[name]))
            raise DataError(f"{name} in ", Remedy("sites"), f" must be numbers, not {shown}.")


def _is_category(spec: MarginalSpec, name: str) -> bool:
    formulas = *margin_formulas(spec.margins).values(), spec.margins.shared or ""
    return any(f"C({name}" in formula.replace(" ", "") for formula in formulas)
