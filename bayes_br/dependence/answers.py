"""What every question to a result goes through: covariates and places in, intervals out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.data.layout import site_positions, site_table
from bayes_br.data.names import POSITIONS
from bayes_br.data.selections import site_indices
from bayes_br.data.sites import with_usual_names
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import check_probability
from bayes_br.files import PathLike
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.grid import CovariateGrid
from bayes_br.inference.quantity import Estimates, Quantity
from bayes_br.inference.storage import library_versions, write_result
from bayes_br.kernels.compile import Array


class Answers(Displayed, ABC):
    """A fitted dependence model. Subclasses differ only in where their intervals come from."""

    _method: ClassVar[str]

    def __init__(self, model: DependenceModel, warnings: tuple[str, ...], branch: float) -> None:
        self._spec, self._branch = model._spec, branch
        self.model: Any = model
        self.warnings = warnings
        self.versions: Mapping[str, str] = dict(library_versions())

    @abstractmethod
    def _estimate(self, quantity: Quantity, prob: float) -> Estimates: ...

    @abstractmethod
    def summary(self, prob: float = 0.9) -> pd.DataFrame: ...

    @abstractmethod
    def _centre(self) -> Array:
        """The point estimate of psi."""

    @abstractmethod
    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        """The kind, settings and arrays to save beside the model's."""

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, with the data and the model, that `bayes_br.load` opens."""
        kind, settings, groups = self._to_saved()
        model, arrays = self._spec.to_saved()
        settings = {"model": model, "warnings": self.warnings, **settings}
        write_result(path, kind, settings, arrays | groups, self.versions)

    def _describe(self, title: str, facts: Mapping[str, object], *notes: str) -> Card:
        warnings = [f"Warning: {message}" for message in self.warnings]
        facts = {**self._spec.describe(), **facts}
        return Card(f"{title}, with 90% intervals", facts, self.summary(), [*notes, *warnings])

    def _grid(self, needed: Sequence[str], covariates: Mapping[str, Any]) -> CovariateGrid:
        return CovariateGrid(self._spec.maxima, list(dict.fromkeys(needed)), covariates)

    def _table_of_sites(self, sites: Any) -> pd.DataFrame:
        """The model's own sites by label, or new places from a table or a grid."""
        maxima = self._spec.maxima
        is_array = isinstance(sites, xr.DataArray | xr.Dataset)
        is_mask = isinstance(sites, xr.DataArray) and sites.dtype.kind == "b"
        placed = is_array and not is_mask and set(POSITIONS) & set(with_usual_names(sites).coords)
        if not (placed or isinstance(sites, pd.DataFrame | dict)):
            return site_table(maxima).iloc[site_indices(maxima, sites)]
        table, crs = site_positions(sites, apart=False), maxima["x"].attrs.get("crs")
        is_projected_anew = crs is not None and table.attrs.get("crs", crs) != crs
        return site_positions(sites, crs, apart=False) if is_projected_anew else table

    def _answer(
        self,
        quantity: Quantity,
        prob: float,
        grid: CovariateGrid,
        leading: Mapping[str, xr.Variable],
        attrs: Mapping[str, str],
    ) -> xr.Dataset:
        check_probability("prob", prob)
        estimates = self._estimate(quantity, prob)._asdict()
        sizes = {name: values.size for name, values in leading.items() if values.ndim}
        dims, shape = (*sizes, *grid.dims), (*sizes.values(), *grid.shape)
        return xr.Dataset(
            {n: (dims, estimates[n].reshape(shape), attrs) for n in ("estimate", "lower", "upper")},
            coords={**leading, **grid.coords},
            attrs={**attrs, "prob": prob, "method": self._method}
            | {"simulated": int(self._spec.maxima.attrs.get("simulated", 0))},
        )


def leading(name: str, values: ArrayLike, units: str) -> dict[str, xr.Variable]:
    dims = (name,) if np.ndim(values) else ()
    return {name: xr.Variable(dims, np.asarray(values), {"units": units})}
