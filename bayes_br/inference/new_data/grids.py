"""A grid given as `sites=`: which of its cells are places, in its own names and order."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.limits import MAX_PLACES, check_size
from bayes_br.data.sites import with_usual_names
from bayes_br.errors import DataError, Remedy, listing

MASK = "_mask"
"""Stands for the name of an array that has none of its own."""


def numbered_cells(sites: Any, needed: set[str]) -> xr.DataArray | None:
    """A grid's cells, numbered, with NaN where an array or a needed covariate is missing.

    It is None if `sites` is no grid.
    """
    if not isinstance(sites, xr.DataArray | xr.Dataset) or "site" in sites.dims:
        return None
    grid: xr.Dataset
    if isinstance(sites, xr.DataArray):
        name = MASK if sites.name in (None, *sites.coords) else str(sites.name)
        grid, needed = sites.to_dataset(name=name), needed | {name}
    else:
        grid, name = sites, None
    grid = grid.set_coords(list(grid.data_vars))
    # A grid keeps its own names, so marks show what its dimensions are called in a renamed copy.
    marks = {f"_along_{dim}": (dim, np.zeros(size)) for dim, size in grid.sizes.items()}
    usual = with_usual_names(grid.assign_coords(marks))
    if not (placed := [name for name in ("y", "x", "lat", "lon") if name in usual.coords]):
        if name is None:
            raise DataError(Remedy("sites"), " has no coordinates lon and lat, or x and y.")
        return None
    renamed = {usual[mark].dims[0]: dim for mark, (dim, _) in marks.items()}
    wanted = [renamed[dim] for name in placed for dim in usual[name].dims]
    stored = [dim for coord in grid.coords.values() if coord.ndim > 1 for dim in coord.dims]
    dims = [dim for dim in dict.fromkeys(stored + wanted) if dim in wanted]
    if len(dims) < 2:
        return None
    coords = {n: c.variable for n, c in grid.coords.items() if c.dims and set(c.dims) <= set(dims)}
    shape = [grid.sizes[dim] for dim in dims]
    check_size("cells of a grid", np.prod(shape, dtype=float), MAX_PLACES, "Coarsen or crop it")
    cells = xr.DataArray(np.arange(np.prod(shape), dtype=float).reshape(shape), coords, dims)
    for covariate in needed & set(grid.coords):
        values = grid[covariate].reset_coords(drop=True)
        present = values if values.dtype.kind == "b" else values.notnull()
        cells = cells.where(present.any([dim for dim in values.dims if dim not in dims]))
    if cells.isnull().all():
        raise DataError(f"Every cell of the grid lacks {listing(needed & set(grid.coords))}.")
    return cells
