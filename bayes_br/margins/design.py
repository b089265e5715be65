"""The formulas of the margins, evaluated over times and sites."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_br.data.selections import check_covariate_names
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.formulas.design import Design, formula_variables
from bayes_br.kernels.compile import Array
from bayes_br.margins.description import PARAMETERS, Margins, margin_formulas


class MarginDesign:
    """One orthonormal basis for the coefficients of loc, log scale and shape, in that order.

    Each parameter's first function is all ones. Where sites have their own coefficients, the terms
    in their covariates are not in the basis: they are the `trend` of the sites' intercepts.
    """

    def __init__(self, margins: Margins, times: pd.DataFrame, sites: pd.DataFrame) -> None:
        self.sites = sites
        self.terms = {
            name: _Terms(formula, times, sites, margins.pooling)
            for name, formula in margin_formulas(margins).items()
        }
        shape = self.terms.get("shape")
        if margins.pooling == "shape" and (names := shape.site_variables if shape else ()):
            raise DataError(
                Remedy("pooling", "shape"),
                f" gives all sites one shape, so it cannot depend on {listing(names)}. Take that "
                "out of the shape's formula, or use ",
                Remedy("pooling", "complete"),
                ".",
            )
        parts = self.terms.values()
        self.variables = tuple(dict.fromkeys(v for part in parts for v in part.time_variables))
        check_covariate_names(self.variables)
        self.site_variables = tuple(dict.fromkeys(v for part in parts for v in part.site_variables))
        sizes = [len(part.labels) for part in parts]
        self.owner = np.repeat([PARAMETERS.index(name) for name in self.terms], sizes)
        ends = np.cumsum(sizes).tolist()
        self.slices = {
            name: slice(end - size, end)
            for name, size, end in zip(self.terms, sizes, ends, strict=True)
        }
        self.to_coefficients = block_diag(*(part.to_coefficients for part in parts))
        self.basis = self.at(times)

    @property
    def size(self) -> int:
        return len(self.owner)

    @property
    def is_constant(self) -> bool:
        """Whether each parameter has an intercept and nothing else."""
        return self.size == len(self.terms)

    def at(self, times: pd.DataFrame, sites: pd.DataFrame | None = None) -> Array:
        """The basis as (coefficient, time, site), with one site if it does not vary over them."""
        sites = self.sites if sites is None else sites
        parts = [part.basis_at(times, sites) for part in self.terms.values()]
        shape = (len(times), max(part.shape[2] for part in parts))
        return np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in parts])


class _Terms:
    """One parameter's formula."""

    def __init__(self, formula: str, times: pd.DataFrame, sites: pd.DataFrame, pooling: str):
        names = formula_variables(formula)
        self.time_variables = tuple(name for name in names if name in times)
        self.site_variables = tuple(name for name in names if name not in times)
        _check_variables(formula, self.site_variables, times, sites, pooling)
        table, shape = self._crossed(times, sites)
        self.design = Design(formula, table)
        if not self.design.has_intercept:
            raise DataError(
                f"The margins' formula {formula!r} has no intercept, so the fit would depend on "
                "where the data's zero lies. Remove the '0 +' or '- 1'."
            )
        self.columns = np.ones(self.design.size, dtype=bool)
        self.to_coefficients = self.design.to_coefficients
        self.has_trend = pooling in ("partial", "shape") and bool(self.site_variables)
        if self.has_trend:
            self._set_trend_apart(self.design.matrix.reshape(*shape, -1))
        labels = np.array(self.design.labels)
        self.labels = tuple(labels[self.columns].tolist())
        self.trend_labels = tuple(labels[~self.columns].tolist())
        self._any_time, self._any_site = times.iloc[:1], sites.iloc[:1]

    def basis_at(self, times: pd.DataFrame, sites: pd.DataFrame) -> Array:
        table, shape = self._crossed(times, self._any_site if self.has_trend else sites)
        basis = self.design.at(table)[:, self.columns] @ self.to_coefficients
        basis[:, 0] = 1.0
        return basis.T.reshape(-1, *shape)

    def trend_at(self, sites: pd.DataFrame) -> Array:
        """The (site, term) matrix of the terms that `basis_at` leaves out."""
        if not self.has_trend:
            return np.empty((len(sites), 0))
        return self.design.at(self._crossed(self._any_time, sites)[0])[:, ~self.columns]

    def _crossed(
        self, times: pd.DataFrame, sites: pd.DataFrame
    ) -> tuple[pd.DataFrame, tuple[int, int]]:
        """A row for each time and site, or for only those of the two that the formula uses."""
        for table, names in ((times, self.time_variables), (sites, self.site_variables)):
            check_present(table, names)
        n_times = len(times) if self.time_variables else 1
        n_sites = len(sites) if self.site_variables else 1
        columns = {name: np.repeat(times[name].to_numpy(), n_sites) for name in self.time_variables}
        columns |= {name: np.tile(sites[name].to_numpy(), n_times) for name in self.site_variables}
        return pd.DataFrame(columns, index=pd.RangeIndex(n_times * n_sites)), (n_times, n_sites)

    def _set_trend_apart(self, matrix: Array) -> None:
        self.columns = (matrix == matrix[:, :1]).all(axis=(0, 1))
        mixed = ~self.columns & ~(matrix == matrix[:1]).all(axis=(0, 1))
        if mixed.any() or not np.all(matrix[..., 0] == 1):
            raise DataError(
                "Where each site has its own coefficients, a formula is an intercept, terms in "
                f"time and terms in the sites' covariates, but {self.design.formula!r} mixes them "
                "or hides the intercept. Join the terms with '+', since each site has its own "
                "slopes already, or use ",
                Remedy("pooling", "complete"),
                ".",
            )
        in_time = matrix[:, 0, self.columns]
        triangle = np.linalg.qr(in_time / np.sqrt(len(in_time)), mode="r")
        self.to_coefficients = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


def _check_variables(
    formula: str, names: tuple[str, ...], times: pd.DataFrame, sites: pd.DataFrame, pooling: str
) -> None:
    if unknown := [name for name in names if name not in sites]:
        raise DataError(
            f"The formula {formula!r} uses {listing(unknown)}, which is not a covariate. The known "
            f"ones are: {listing([*times.columns, *sites.columns], 16)}. Correct the name, "
            "or give ",
            Remedy("covariates", python=f"covariates={{{unknown[0]!r}: ...}}"),
            ".",
        )
    if names and pooling == "none":
        raise DataError(
            f"The formula {formula!r} uses {listing(names)}, which belongs to the sites, but with ",
            Remedy("pooling", "none"),
            " each site is fitted alone. Use ",
            Remedy("pooling", "complete"),
            " for a trend surface, or keep each site's own GEV with ",
            Remedy("pooling", "shape"),
            ".",
        )


def check_present(table: pd.DataFrame, names: tuple[str, ...]) -> None:
    for name in names:
        if name not in table:
            raise DataError(f"The margins depend on {name}, which was not given. Give its values.")
        if (gaps := table[name].isna().to_numpy()).any():
            raise DataError(
                f"{name} is missing at {listing(table.index[gaps])}, and the margins' formula "
                "needs it. Fill it in, or leave those out of the data."
            )
