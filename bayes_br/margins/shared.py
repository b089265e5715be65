"""The terms of `Margins(shared=...)`, whose slopes all sites have in common.

A site's location moves by a(x) of its own scales, and its scale is multiplied by exp(b(x)). Both
a and b are linear in the formula's columns, and average 0 over the record.
"""

import re

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_br.errors import DataError, Remedy, listing
from bayes_br.formulas.design import Design, formula_variables
from bayes_br.formulas.syntax import formula_terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.design import MarginDesign, check_present

SHIFTED = ("loc", "scale")

# A column is spanned if less than this share of its length is left.
_SPANNED = 1e-7


class SharedTerms:
    """An orthonormal basis for a and then b, less the columns that the sites' own terms span.

    Without a formula it has no functions. `seen` marks the times that have values.
    """

    def __init__(
        self,
        formula: str | None,
        times: pd.DataFrame,
        own: MarginDesign,
        group: Indices,
        seen: np.ndarray,
    ) -> None:
        self.formula = formula
        self.variables = formula_variables(formula) if formula else ()
        _check_variables(self, times, own.sites)
        self._designs = _designs(formula, times) if formula else []
        matrix = np.hstack([np.empty((len(times), 0)), *(part.matrix for part in self._designs)])
        labels = [label for part in self._designs for label in part.labels]
        self._mean = matrix.mean(axis=0)
        self.labels: dict[str, list[str]] = {}
        self.to_coefficients: dict[str, Array] = {}
        maps = []
        for name in SHIFTED:
            spanned = _own_columns(own, name, group)[seen] if labels else matrix[seen]
            kept = _new_columns((matrix - self._mean)[seen], spanned)
            triangle = np.linalg.qr((matrix - self._mean)[:, kept] / np.sqrt(len(times)), mode="r")
            self.labels[name] = [labels[j] for j in kept]
            self.to_coefficients[name] = np.linalg.inv(
                triangle * np.sign(np.diag(triangle))[:, None]
            )
            maps.append(np.eye(len(labels))[:, kept] @ self.to_coefficients[name])
        self._to_basis = np.hstack(maps)
        self.size, n_loc = self._to_basis.shape[1], maps[0].shape[1]
        self.slices = {"loc": slice(0, n_loc), "scale": slice(n_loc, self.size)}
        self.moves = np.repeat([0, 1], [n_loc, self.size - n_loc])
        self.basis: Array = (matrix - self._mean) @ self._to_basis

    def at(self, times: pd.DataFrame) -> Array:
        """The (row, function) basis at new covariates."""
        if not self.size:
            return np.empty((len(times), 0))
        check_present(times, self.variables)
        return (np.hstack([part.at(times) for part in self._designs]) - self._mean) @ self._to_basis

    def shifts(self, coefficients: Array, basis: Array) -> list[Array]:
        """a and b, each (..., row), from (..., function) coefficients and rows of the basis."""
        return [coefficients[..., part] @ basis[:, part].T for part in self.slices.values()]

    def void(self) -> list[str]:
        """The covariates of which no column is left."""
        kept = " ".join(label for labels in self.labels.values() for label in labels)
        return [v for v in self.variables if not re.search(rf"(?<!\w){re.escape(v)}(?!\w)", kept)]

    def local(self, group: Indices) -> tuple[Array, Indices, Array]:
        """The few functions that span the basis within a group: (r, time), roles, (group, r, q)."""
        functions, maps = [], []
        members = [group == g for g in range(group.max() + 1)]
        for part in self.slices.values():
            basis = self.basis[:, part]
            axes = [_row_space(basis[rows]) for rows in members]
            to_local = np.zeros((len(axes), max(map(len, axes)), basis.shape[1]))
            for g, found in enumerate(axes):
                to_local[g, : len(found)] = found
            functions.append(np.einsum("trq,tq->rt", to_local[group], basis))
            maps.append(to_local)
        role = np.repeat([3, 4], [len(part) for part in functions])
        return np.vstack(functions), role, np.array(list(map(block_diag, *maps)))


def _designs(formula: str, times: pd.DataFrame) -> list[Design]:
    try:
        return [Design(formula, times)]
    except DataError:  # terms may overlap, as enso and its spline do; any other fault recurs
        return [Design(f"~ {term}", times) for term in formula_terms(formula) if term != "1"]


def _own_columns(own: MarginDesign, name: str, group: Indices) -> Array:
    """The (time, column) functions of time that each site has for itself."""
    if name not in own.slices:
        return np.ones((len(group), 1))
    basis = own.basis[own.slices[name]].mean(axis=2).T
    indicators = np.eye(group.max() + 1)[group]
    return (indicators[:, :, None] * basis[:, None]).reshape(len(group), -1)


def _new_columns(matrix: Array, spanned: Array) -> list[int]:
    """The columns that add to `spanned` and to those before them."""
    axes, kept = _row_space(spanned.T).T, []
    for j, column in enumerate(matrix.T):
        rest = column - axes @ (axes.T @ column)
        rest -= axes @ (axes.T @ rest)
        if (length := np.linalg.norm(rest)) > _SPANNED * max(np.linalg.norm(column), 1e-8):
            axes = np.column_stack([axes, rest / length])
            kept.append(j)
    return kept


def _row_space(matrix: Array) -> Array:
    if not matrix.size:
        return np.empty((0, matrix.shape[1]))
    _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes[sizes > 1e-11 * sizes[0]]


def _check_variables(terms: SharedTerms, times: pd.DataFrame, sites: pd.DataFrame) -> None:
    if of_sites := [name for name in terms.variables if name in sites and name not in times]:
        raise DataError(
            Remedy("shared", terms.formula),
            f" uses {listing(of_sites)}, which belongs to the sites, but shared terms are the same "
            "at every site. Keep covariates in time there, and put those of the sites in the "
            "formulas of loc and scale, with ",
            Remedy("pooling", "complete"),
            ".",
        )
