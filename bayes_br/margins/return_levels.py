"""What a request for return levels asks for: which periods, months, covariates and sites."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.layout import site_positions
from bayes_br.data.selections import Months, month_list, site_indices
from bayes_br.errors import DataError, listing
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.levels import combined_level
from bayes_br.margins.description import margin_formulas
from bayes_br.margins.spec import GEVParameters, MarginalSpec


def level_of_largest(gev: GEVParameters, rate: Array | float) -> Array:
    """(..., site) levels of the largest over the rows of (..., row, site) parameters."""
    loc, scale, shape = (np.moveaxis(part, -2, -1) for part in gev)
    rows = [np.array(part.reshape(-1, part.shape[-1]), order="C") for part in (loc, scale, shape)]
    rates = np.broadcast_to(rate, loc.shape[:-1]).flatten()
    return combined_level(rows[0], rows[1], rows[2], rates).reshape(loc.shape[:-1])


def settings_asked(
    spec: MarginalSpec, month: Months, covariates: Mapping[str, Any]
) -> tuple[dict[str, Any], list[pd.DataFrame]]:
    """The coordinates of the answer, and for each combination of them a table of its blocks."""
    known = [name for name in spec.variables if name != "month"]
    if unknown := [name for name in covariates if name not in known]:
        raise DataError(
            f"The margins do not depend on {listing(unknown)}. "
            + (f"Their covariates are {listing(known)}." if known else "They have no covariates.")
        )
    blocks = pd.DataFrame({"month": spec.months}) if len(spec.months) else pd.DataFrame(index=[0])
    coords: dict[str, Any] = {}
    if months := month_list(month):
        if absent := [number for number in months if number not in spec.months]:
            raise DataError(
                f"The maxima have no month {listing(absent)}. "
                + (f"Use {listing(spec.months, 12)}." if len(spec.months) else "Leave month out.")
            )
        coords["month"] = months[0] if np.isscalar(month) else months
    for name in known:
        column = spec.times[name]
        by_month = column.groupby(spec.times["month"].to_numpy()) if len(spec.months) else None
        if name in covariates:
            coords[name] = _checked(name, covariates[name], column)
        elif by_month is not None and by_month.nunique().max() == 1:
            blocks[name] = by_month.first().to_numpy()
        elif pd.api.types.is_numeric_dtype(column) and not _is_category(spec, name):
            coords[name] = float(column.mean())
        else:
            raise DataError(f"Give {name}= as one or more of {listing(column.unique(), 12)}.")
    tables = []
    for values in itertools.product(*map(np.atleast_1d, coords.values())):
        setting = dict(zip(coords, values, strict=True))
        tables.append(
            (blocks[blocks["month"] == setting["month"]] if months else blocks).assign(**setting)
        )
    return coords, tables


def sites_asked(spec: MarginalSpec, sites: Any) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The table of the sites, and their columns in the data unless they are new places."""
    if isinstance(sites, np.ndarray | list) and np.ndim(sites) == 2:
        sites = site_positions(sites)
    if not isinstance(sites, pd.DataFrame | dict | xr.Dataset):
        columns = site_indices(spec.maxima, sites)
        return spec.design.sites.iloc[columns], columns
    if spec.margins.pooling == "none":
        raise DataError(
            "With pooling='none' the margins exist only at the data's sites. Give sites= as a list "
            "of their labels, or use pooling='partial' or 'complete' for places between them."
        )
    if isinstance(sites, dict):
        sizes = {name: np.size(value) for name, value in sites.items()}
        if len(set(sizes.values())) > 1:
            raise DataError(f"sites= needs one value of each kind a place, but has {sizes}.")
        sites = pd.DataFrame({name: np.ravel(value) for name, value in sites.items()})
    needed = {*spec.design.site_variables, *(() if spec.is_surface else ("x", "y"))}
    if isinstance(sites, pd.DataFrame):
        _check_places(sites, spec.design.sites)
    if isinstance(sites, pd.DataFrame) and needed <= set(sites.columns):
        return sites.set_index("site") if "site" in sites.columns else sites, None
    crs = spec.maxima["x"].attrs.get("crs") if "x" in spec.maxima.coords else None
    names = set(map(str, sites.variables if isinstance(sites, xr.Dataset) else sites.columns))
    planar = {"x", "y"} <= names
    if not planar and crs is None and needed & {"x", "y"}:
        raise DataError(
            "The data's x and y are in no known projection, so new sites cannot be placed by lon "
            "and lat. Give them columns x and y."
        )
    return site_positions(sites, None if planar else crs), None


def _check_places(places: pd.DataFrame, known: pd.DataFrame) -> None:
    if not len(places):
        raise DataError("sites= has no rows. Give at least one place.")
    numeric = pd.api.types.is_numeric_dtype
    for name in places.columns.intersection(known.columns):
        if numeric(known[name]) and not numeric(places[name]):
            raise DataError(
                f"{name} in sites= must be numbers, not {listing(map(repr, places[name]))}."
            )


def _checked(name: str, value: Any, column: pd.Series) -> Any:
    values = np.asarray(value)
    numeric = pd.api.types.is_numeric_dtype(column)
    wrong_kind = numeric and (values.dtype.kind not in "iufb" or not np.isfinite(values).all())
    if values.ndim > 1 or not values.size or wrong_kind:
        expected = "a finite number" if numeric else "a category"
        raise DataError(f"{name} must be {expected} or a list of them, not {value!r}.")
    return values.tolist()


def _is_category(spec: MarginalSpec, name: str) -> bool:
    formulas = margin_formulas(spec.margins).values()
    return any(f"C({name}" in formula.replace(" ", "") for formula in formulas)
