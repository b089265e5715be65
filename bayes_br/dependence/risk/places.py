"""Where a question is asked: the data's sites, new places or a grid, and areas among them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.layout import site_positions, site_table
from bayes_br.data.selections import site_indices
from bayes_br.data.sites import site_labels, with_usual_names
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.asked import Places, places_asked, warn_far

_CELL, _MASK = "_cell", "_mask"


@dataclass(frozen=True, eq=False)
class Where:
    """Places, and for a grid its coordinates: `template` has them, and numbers its cells."""

    places: Places
    attrs: Mapping[str, Mapping[str, Any]]
    template: xr.DataArray | None = None

    @classmethod
    def of_sites(cls, spec: DependenceSpec, columns: Indices) -> Self:
        known = site_table(spec.maxima)
        attrs = {name: spec.maxima[name].attrs for name in known}
        return cls(Places(known.iloc[columns], columns), attrs)

    @classmethod
    def asked(cls, spec: DependenceSpec, sites: Any) -> Self:
        needed = {*spec.parameters.site_variables}
        needed |= set(spec.marginal.design.site_variables if spec.marginal else ())
        template = _template(sites, needed)
        if template is None and not _is_table(sites):
            return cls.of_sites(spec, site_indices(spec.maxima, sites))
        if spec.margins == "ranks":
            raise DataError(
                "Ranks exist only at the data's sites. Give a list of their labels, or refit with "
                "margins that reach new places, such as ",
                Remedy("pooling", "shape", python="margins=br.Margins(pooling='shape')"),
                ".",
            )
        if template is not None:
            sites = _positioned(spec, template.assign_coords({_CELL: template.variable}))
        if spec.marginal is not None:
            places = places_asked(spec.marginal, sites, need_positions=True)
        else:
            places = Places(sites if template is not None else _positioned(spec, sites), None)
            warn_far(spec.maxima, places.table)
        for name in needed & set(places.table) | {"x", "y"}:
            column = places.table[name]
            if (absent := column.isna() | column.isin([np.inf, -np.inf])).any():
                raise DataError(
                    f"These places have no {name}: {listing(column.index[absent])}. Give each one, "
                    "or leave them out."
                )
        return cls(places, {name: spec.maxima[name].attrs for name in "xy"}, template)

    @property
    def table(self) -> pd.DataFrame:
        return self.places.table

    def __len__(self) -> int:
        return len(self.table)

    def take(self, chosen: Indices) -> Self:
        return replace(self, places=self.places.take(chosen))

    @property
    def sizes(self) -> dict[Any, int]:
        """The dimensions of a field."""
        return {"site": len(self)} if self.template is None else dict(self.template.sizes)

    @property
    def coords(self) -> dict[Any, Any]:
        if self.template is not None:
            return {n: c.variable for n, c in self.template.coords.items() if n != _MASK}
        columns = {
            name: xr.Variable("site", column.to_numpy(), self.attrs.get(str(name)))
            for name, column in self.table.items()
        }
        return {"site": site_labels(self.table.index), **columns}

    def shaped(self, values: Array) -> Array:
        """(..., place) values with the dimensions of a field, and NaN in cells left out."""
        if self.template is None:
            return values
        full = np.full((*values.shape[:-1], self.template.size), np.nan, values.dtype)
        full[..., self.table[_CELL].to_numpy(int)] = values
        return full.reshape(*values.shape[:-1], *self.template.shape)

    def by_place(self, values: Any, keyword: str) -> pd.Series:
        """A value for each place, from a column's name, a labelled array, or a list in order."""
        index = self.table.index
        if isinstance(values, str):
            if values not in self.table:
                names = [name for name in self.table if name not in (_CELL, _MASK)]
                raise DataError(
                    Remedy(keyword, values),
                    f" is not a column of the places. They have: {listing(names, 12)}.",
                )
            return self.table[values]
        if isinstance(values, xr.DataArray) and self.template is not None:
            try:
                grid, values = xr.align(self.template, values, join="left")
                flat = values.broadcast_like(grid).transpose(*grid.dims).values.ravel()
            except ValueError as error:
                raise DataError(Remedy(keyword), " is not on the grid of the places.") from error
            return pd.Series(flat[self.table[_CELL].to_numpy(int)], index)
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

    def areas(self, areas: Any) -> dict[Any, Indices]:
        """The places of each area. One with no name for its area is in none."""
        if areas is None:
            return {"all": np.arange(len(self))}
        if isinstance(areas, Mapping):
            found = {name: self._members(name, members) for name, members in areas.items()}
        else:
            column = self.by_place(areas, "areas")
            names = getattr(column.dtype, "categories", column.dropna().unique())
            found = {n: np.flatnonzero(column.isin([n])) for n in names if str(n).strip()}
        if (empty := [name for name, members in found.items() if not len(members)]) or not found:
            raise DataError(
                f"No place lies in {listing(empty) or 'any area'}. Add places there to ",
                Remedy("sites"),
                ", or correct ",
                Remedy("areas"),
                ".",
            )
        return found

    def _members(self, name: Any, members: Any) -> Indices:
        if np.asarray(members).dtype.kind == "b":
            return np.flatnonzero(self.by_place(members, "areas").isin([True]))
        labels = site_labels(np.ravel(sorted(members) if isinstance(members, set) else members))
        found = pd.Index(site_labels(self.table.index)).get_indexer_for(labels)
        if (found < 0).any():
            raise DataError(
                f"The area {name} names {listing(labels[found < 0])}, which the places do not "
                "include. Add them to ",
                Remedy("sites"),
                ", or take them out of the area.",
            )
        return np.unique(found)


def _is_table(sites: Any) -> bool:
    is_points = isinstance(sites, np.ndarray | list) and np.ndim(sites) == 2
    return is_points or isinstance(sites, pd.DataFrame | dict | xr.Dataset)


def _template(sites: Any, needed: set[str]) -> xr.DataArray | None:
    """A grid's cells, numbered, with NaN where an array or a needed covariate is missing."""
    if not isinstance(sites, xr.DataArray | xr.Dataset) or "site" in sites.dims:
        return None
    grid: xr.Dataset
    if isinstance(sites, xr.DataArray):
        if sites.ndim < 2:
            return None
        name = _MASK if sites.name in (None, *sites.coords) else str(sites.name)
        grid, needed = sites.to_dataset(name=name), needed | {name}
    else:
        grid = sites
    grid = grid.set_coords(list(grid.data_vars))
    # A grid keeps its own names, so marks show what its dimensions are called in a renamed copy.
    marks = {f"_along_{dim}": (dim, np.zeros(size)) for dim, size in grid.sizes.items()}
    usual = with_usual_names(grid.assign_coords(marks))
    if not (placed := [name for name in ("y", "x", "lat", "lon") if name in usual.coords]):
        raise DataError(Remedy("sites"), " has no coordinates lon and lat, or x and y.")
    renamed = {usual[mark].dims[0]: dim for mark, (dim, _) in marks.items()}
    wanted = [renamed[dim] for name in placed for dim in usual[name].dims]
    stored = [dim for coord in grid.coords.values() if coord.ndim > 1 for dim in coord.dims]
    dims = [dim for dim in dict.fromkeys(stored + wanted) if dim in wanted]
    coords = {n: c.variable for n, c in grid.coords.items() if c.dims and set(c.dims) <= set(dims)}
    shape = [grid.sizes[dim] for dim in dims]
    if len(dims) < 2:
        return None
    cells = xr.DataArray(np.arange(np.prod(shape), dtype=float).reshape(shape), coords, dims)
    for name in needed & set(coords):
        values = cells[name].reset_coords(drop=True)
        cells = cells.where(values if values.dtype.kind == "b" else values.notnull())
    if cells.isnull().all():
        raise DataError(f"Every cell of the grid lacks {listing(needed & set(coords))}.")
    return cells


def _positioned(spec: DependenceSpec, sites: Any) -> pd.DataFrame:
    """A table with x and y in the model's plane."""
    crs = spec.maxima["x"].attrs.get("crs")
    names = with_usual_names(sites).coords if isinstance(sites, xr.DataArray) else sites
    planar = isinstance(sites, np.ndarray | list) or ("x" in names and "y" in names)
    if not planar and crs is None:
        raise DataError(
            "The data's x and y are in no known projection, so new places cannot be given by lon "
            "and lat. Give them x and y."
        )
    return site_positions(sites, None if planar else crs, apart=False)
