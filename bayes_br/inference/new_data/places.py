"""`sites=`: some of the data's sites, a table of new places, or a grid."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayes_br.data.layout import site_positions, site_table
from bayes_br.data.limits import MAX_LEVELS, check_size
from bayes_br.data.names import POSITIONS, role_of
from bayes_br.data.projection import wrapped
from bayes_br.data.selections import site_indices
from bayes_br.data.sites import site_labels, with_usual_names
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.inference.new_data.grids import MASK, numbered_cells
from bayes_br.inference.new_data.periods import warn_outside
from bayes_br.kernels.compile import Array, Indices

_CELL = "_cell"
# As a share of the region's diameter.
_BEYOND_REGION = 0.25


@dataclass(frozen=True, eq=False)
class Places:
    """The places of a question.

    `table` has a row for each, with x, y and longitude in the conventions of the data. `shown` is
    the same with the user's own longitudes, for labels. `columns` are their columns in the data,
    unless they are new. If they lie on a `grid`, `cells` are their numbers in it.
    """

    table: pd.DataFrame
    shown: pd.DataFrame
    columns: Indices | None
    attrs: Mapping[Any, Mapping[str, Any]]
    grid: xr.DataArray | None = None
    cells: Indices | None = None

    @classmethod
    def of_sites(cls, maxima: xr.DataArray, columns: Indices | None = None) -> Self:
        """Some of the data's own sites, by default all."""
        columns = np.arange(maxima.sizes["site"]) if columns is None else columns
        table = site_table(maxima).iloc[columns]
        return cls(table, table, columns, {name: maxima[name].attrs for name in table})

    @classmethod
    def parse(
        cls, maxima: xr.DataArray, sites: Any, needed: Collection[str], refusal: str | None = None
    ) -> Self:
        """Each place must have the `needed` covariates. A `refusal` says why none may be new."""
        grid, cells = numbered_cells(sites, set(needed)), None
        if grid is None and not _are_new(maxima, sites):
            return cls.of_sites(maxima, site_indices(maxima, sites))
        is_mask = isinstance(sites, xr.DataArray) and sites.dtype.kind == "b"
        if refusal and not is_mask:
            raise DataError(refusal)
        if grid is None:
            shown = _as_table(maxima, sites, needed)
        else:
            shown = _positioned(maxima, grid.assign_coords({_CELL: grid.variable}), needed)
            cells = shown.pop(_CELL).to_numpy(int)
            shown = shown.drop(columns=MASK, errors="ignore")
            if is_mask and (columns := _sites_at(maxima, shown)) is not None:
                return replace(cls.of_sites(maxima, columns), grid=grid, cells=cells)
            if refusal:
                raise DataError(refusal)
        table, known = shown, site_table(maxima)
        _check_columns(table, known, needed, must_have=True)
        if "lon" in table and "lon" in known:
            west = (known["lon"].min() + known["lon"].max()) / 2 - 180
            table = table.assign(lon=wrapped(table["lon"], west))
        _warn_of_extrapolation(maxima, table, needed)
        attrs = {name: maxima[name].attrs for name in "xy" if name in known}
        return cls(table, shown, None, attrs, grid, cells)

    def __len__(self) -> int:
        return len(self.table)

    def take(self, chosen: slice | Indices) -> Self:
        columns, cells = (None if p is None else p[chosen] for p in (self.columns, self.cells))
        table, shown = self.table.iloc[chosen], self.shown.iloc[chosen]
        return replace(self, table=table, shown=shown, columns=columns, cells=cells)

    @property
    def along_site(self) -> dict[Any, Any]:
        """The coordinates of an answer that lists the places."""
        columns = {
            name: xr.Variable("site", column.to_numpy(), self.attrs.get(name))
            for name, column in self.shown.items()
        }
        return {"site": site_labels(self.table.index), **columns}

    @property
    def field_layout(self) -> tuple[dict[Any, int], dict[Any, Any]]:
        """The sizes and coordinates of a field, which has the shape of any grid."""
        if self.grid is None:
            return {"site": len(self)}, self.along_site
        coords = {name: c.variable for name, c in self.grid.coords.items() if name != MASK}
        return dict(self.grid.sizes), coords

    def as_field(self, values: Array) -> Array:
        """(..., place) values in that layout, with NaN in the cells that are left out."""
        if self.grid is None:
            return values
        full = np.full((*values.shape[:-1], self.grid.size), np.nan, values.dtype)
        full[..., self.cells] = values
        return full.reshape(*values.shape[:-1], *self.grid.shape)

    def by_place(self, values: Any, keyword: str) -> pd.Series:
        """A value for each place, from a column's name, a labelled array, or a list in order."""
        index = self.table.index
        if isinstance(values, str):
            if values not in self.table:
                raise DataError(
                    Remedy(keyword, values),
                    f" is not a column of the places. They have: {listing(self.table, 12)}.",
                )
            return self.table[values]
        if isinstance(values, xr.DataArray) and self.grid is not None and "site" not in values.dims:
            try:
                grid, values = xr.align(self.grid, values, join="left")
                flat = values.broadcast_like(grid).transpose(*grid.dims).values.ravel()
            except ValueError as error:
                raise DataError(Remedy(keyword), " is not on the grid of the places.") from error
            return pd.Series(flat[self.cells], index)
        if isinstance(values, xr.DataArray) and "site" in values.indexes and values.ndim == 1:
            values = values.to_series()
        if isinstance(values, pd.Series):
            labelled = values.set_axis(site_labels(values.index))
            return labelled.reindex(site_labels(index)).set_axis(index)
        if np.shape(values) != (len(index),):
            raise DataError(
                Remedy(keyword),
                f" needs a column's name, or one value for each of the {len(index):,} places.",
            )
        return pd.Series(np.asarray(values), index)

    def levels(self, level: Any) -> tuple[Array, Array | None]:
        """`level=` as (level, place), and the list of levels unless each place has its own."""
        dims = {"site", *self.field_layout[0]} if isinstance(level, xr.DataArray) else ()
        is_own = isinstance(level, str | pd.Series) or any(dim in level.dims for dim in dims)
        if isinstance(level, str) and level not in self.table:
            raise DataError(
                f"level={level!r} is not a column of the places, nor a finite number. They have: "
                f"{listing(self.table, 12)}."
            )
        values = np.asarray(self.by_place(level, "level") if is_own else level)
        if values.dtype.kind not in "fiu" or values.ndim > 1 or not values.size:
            raise DataError(
                "level must be a finite number in the data's units, a list of them, or a labelled "
                f"array with one for each place, not {level!r}."
            )
        if not (finite := np.isfinite(values)).all():
            where = f" at {listing(self.table.index[~finite])}" if is_own else ""
            raise DataError(
                f"level is missing or infinite{where}. Give a finite number for every site."
            )
        if is_own:
            return values[None].astype(float), None
        check_size("levels", values.size, MAX_LEVELS)
        return np.broadcast_to(values.reshape(-1, 1) * 1.0, (values.size, len(self))), values


def _are_new(maxima: xr.DataArray, sites: Any) -> bool:
    """Whether `sites` describes places, and does not merely pick some of the data's."""
    if isinstance(sites, pd.DataFrame | dict | xr.Dataset):
        return True
    if isinstance(sites, xr.DataArray) and sites.dtype.kind != "b":
        coords = with_usual_names(sites).coords
        if placed := [name for name in POSITIONS if name in coords]:
            table = pd.DataFrame({name: np.ravel(coords[name]) for name in placed})
            columns, labels = _sites_at(maxima, table), np.ravel(coords.get("site", []))
            return columns is None or list(maxima["site"].values[columns]) != list(labels)
        return "site" not in coords and sites.ndim == 2
    is_table = isinstance(sites, np.ndarray | list) and np.ndim(sites) == 2
    return is_table and np.asarray(sites).dtype.kind != "b"


def _sites_at(maxima: xr.DataArray, table: pd.DataFrame) -> Indices | None:
    """The columns of the data's sites at these positions, if there is one at each."""
    known = site_table(maxima)
    for names in (["lon", "lat"], ["x", "y"]):
        if set(names) <= set(known) & set(table):
            ours, theirs = (part[names].to_numpy(float, copy=True) for part in (known, table))
            if "lon" in names:
                ours[:, 0], theirs[:, 0] = wrapped(ours[:, 0]), wrapped(theirs[:, 0])
            if np.isfinite(ours).all() and np.isfinite(theirs).all():
                distances, columns = KDTree(ours).query(theirs)
                return columns if distances.max() < 1e-4 else None
    return None


def _as_table(maxima: xr.DataArray, sites: Any, needed: Collection[str]) -> pd.DataFrame:
    if isinstance(sites, dict):
        sizes = {name: np.size(value) for name, value in sites.items()}
        if len(set(sizes.values())) > 1:
            raise DataError(
                Remedy("sites"), f" needs one value of each kind a place, but has {sizes}."
            )
        sites = pd.DataFrame({name: np.ravel(value) for name, value in sites.items()})
    if not isinstance(sites, pd.DataFrame):
        return _positioned(maxima, sites, needed)
    if not len(sites):
        raise DataError(Remedy("sites"), " has no rows. Give at least one place.")
    _check_columns(sites, site_table(maxima), needed, must_have=False)
    if set(needed) <= set(sites):
        return sites.set_index("site") if "site" in sites else sites
    is_placed = set(POSITIONS) & {*needed, *map(role_of, sites)}
    return _positioned(maxima, sites, needed) if is_placed else sites


def _positioned(maxima: xr.DataArray, sites: Any, needed: Collection[str]) -> pd.DataFrame:
    """A table with x and y in the model's own plane."""
    crs = maxima["x"].attrs.get("crs") if "x" in maxima.coords else None
    is_xarray = isinstance(sites, xr.DataArray | xr.Dataset)
    names = [*with_usual_names(sites).coords] if is_xarray else []
    names += [*sites] if isinstance(sites, pd.DataFrame | xr.Dataset) else []
    in_degrees = "lon" in map(role_of, names) and "x" not in map(role_of, names)
    table = site_positions(sites, crs if in_degrees else None, apart=False)
    if table.attrs.get("crs", crs) == crs or "lon" not in table:
        return table
    if crs is not None:
        return site_positions(sites, crs, apart=False)
    if {"x", "y"} & set(needed):
        raise DataError(
            "The data's x and y are in no known projection, so new places cannot be given by lon "
            "and lat. Give them columns x and y."
        )
    return table.drop(columns=["x", "y"])


def _check_columns(
    table: pd.DataFrame, known: pd.DataFrame, needed: Collection[str], must_have: bool
) -> None:
    if must_have and (lacking := [name for name in needed if name not in table]):
        raise DataError(
            f"The answer would depend on {listing(lacking)}, which was not given for these places. "
            "Add a column of that name to the table in ",
            Remedy("sites"),
            ", or a variable to the grid.",
        )
    is_numeric = pd.api.types.is_numeric_dtype
    for name in table.columns.intersection(known.columns):
        column = table[name]
        if is_numeric(known[name]) and not is_numeric(column):
            shown = listing(map(repr, column))
            raise DataError(f"{name} in ", Remedy("sites"), f" must be numbers, not {shown}.")
        if name in needed and (absent := column.isna() | column.isin([np.inf, -np.inf])).any():
            raise DataError(
                f"These places have no {'finite ' * is_numeric(column)}{name}: "
                f"{listing(column.index[absent])}. Give each one, or leave them out."
            )


def _warn_of_extrapolation(
    maxima: xr.DataArray, table: pd.DataFrame, needed: Collection[str]
) -> None:
    known = site_table(maxima)
    has_distances = len(known) > 1 and {"x", "y"} <= set(known) & set(table)
    for name in sorted(set(needed) - set(POSITIONS if has_distances else ())):
        warn_outside(name, known[name], table[name])
    if not has_distances:
        return
    points, places = (part[["x", "y"]].to_numpy(float) for part in (known, table))
    tree = KDTree(points)
    spacing = np.median(tree.query(points, 2)[0][:, 1])
    reach = max(_BEYOND_REGION * float(np.linalg.norm(np.ptp(points, axis=0))), spacing)
    distances = tree.query(places[np.isfinite(places).all(axis=1)])[0]
    if (far := distances > reach).any():
        furthest = f"{distances.max():,.4g} {maxima['x'].attrs.get('units', '')}".strip()
        warn(
            f"{far.sum():,} of the {len(table):,} places lie far outside the region of the data, "
            f"up to {furthest} from the nearest site, so the answer there is extrapolated. "
            "Check their positions, or leave them out."
        )
