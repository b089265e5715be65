"""A formula evaluated on a table of covariates."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy.linalg import solve_triangular

from bayes_br.data.limits import check_design
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.formulas.splines import cyclic, radial, spline
from bayes_br.formulas.syntax import expression_variables, formula_variables, parse_formula
from bayes_br.kernels.compile import Array

__all__ = ["Design", "formula_variables"]

_CONTEXT = {"spline": spline, "radial": radial, "cyclic": cyclic} | {
    name: getattr(np, name) for name in ("log", "exp", "sqrt", "abs", "sin", "cos")
}
_RANK_TOLERANCE = 1e-9


class Design:
    """The design matrix of a formula, and an orthonormal basis of the same space.

    Fits and priors work on `basis`, so they depend neither on the covariates' units nor on how
    the terms are coded. `matrix @ to_coefficients == basis`.
    """

    def __init__(self, formula: str, table: pd.DataFrame) -> None:
        self.formula = formula
        self.variables = formula_variables(formula)
        self._table = self._columns(table)
        self._spec: Any = ModelSpec(formula=parse_formula(formula), na_action="ignore")
        # A few rows give the width, so that an oversized design is refused before it is built.
        if len(table) > 5000:
            sample = self._table.iloc[:: len(table) // 1000]
            check_design(len(table), self._evaluate(sample, fresh=True).shape[1])
        evaluated = self._evaluate(self._table, fresh=True)
        check_design(*evaluated.shape)
        self._spec = evaluated.model_spec
        self.labels: tuple[str, ...] = tuple(self._spec.column_names)
        self.matrix = self._finite(evaluated)
        self._check_rank()
        self.has_intercept, self.to_coefficients = _orthonormalise(self.matrix)
        self.basis: Array = self.matrix @ self.to_coefficients

    @property
    def is_constant(self) -> bool:
        return not self.variables

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def knots(self) -> dict[str, Array]:
        """The knots of each covariate that stands in a spline."""
        found = {
            name: state["knots"]
            for code, state in sorted(self._spec.transform_state.items())
            if "knots" in state
            for name in expression_variables(code)[:1]
        }
        return {name: found[name] for name in self.variables if name in found}

    def at(self, table: pd.DataFrame) -> Array:
        """The design matrix at new covariates, with the knots and categories of the data."""
        if self.is_constant:
            return np.tile(self.matrix[:1], (len(table), 1))
        return self._finite(self._evaluate(self._columns(table), fresh=False))

    def roughness(self) -> dict[str, Array]:
        """For each splined covariate, the mean squared second derivative as a form on `basis`.

        The covariate is measured in standard deviations, so its units do not matter.
        """
        forms = {}
        for name in self.knots:
            values = self._table[name].astype(float)
            step = 0.01
            up, down = (
                self.at(self._table.assign(**{name: values + sign * step * values.std(ddof=0)}))
                for sign in (1, -1)
            )
            curvature = (up - 2 * self.matrix + down) @ self.to_coefficients / step**2
            forms[name] = curvature.T @ curvature / len(curvature)
        return forms

    def _columns(self, table: pd.DataFrame) -> pd.DataFrame:
        if unknown := [name for name in self.variables if name not in table]:
            raise unknown_covariate(self.formula, unknown, table.columns)
        columns = table[list(self.variables)].reset_index(drop=True)
        for name in self.variables:
            gaps = columns[name].isna().to_numpy()
            if gaps.any():
                where = table["time"][gaps] if "time" in table else table.index[gaps]
                raise DataError(
                    f"{name} is missing at {listing(where)}, and the formula {self.formula!r} "
                    "needs it. Fill it in, or leave those out of the data."
                )
            if not pd.api.types.is_numeric_dtype(columns[name]):
                columns[name] = columns[name].astype(object)
        return columns

    def _evaluate(self, columns: pd.DataFrame, fresh: bool) -> Any:
        spec = self._spec.update(transform_state={}, encoder_state={}) if fresh else self._spec
        if columns.columns.empty:
            columns = pd.DataFrame({"row": np.arange(len(columns))})
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(columns, context=_CONTEXT, output="numpy")
        except DataMismatchWarning:
            seen = "; ".join(
                f"{code}: {listing(state['categories'], 12)}"
                for code, (_, state) in spec.encoder_state.items()
                if "categories" in state
            )
            raise DataError(f"A category is not among those of the data. Use {seen}.") from None
        except (FormulaicError, TypeError, ValueError) as error:
            reason = error.__cause__ or error
            raise DataError(f"The formula {self.formula!r} fails: {reason}") from None

    def _finite(self, evaluated: Any) -> Array:
        matrix = np.array(evaluated, dtype=float)
        bad = ~np.isfinite(matrix).all(axis=0)
        if bad.any():
            raise DataError(
                f"In the formula {self.formula!r}, {listing(np.array(self.labels)[bad])} is not "
                "finite for every value. Use a function that is defined for them all."
            )
        return matrix

    def _check_rank(self) -> None:
        lengths = np.linalg.norm(self.matrix, axis=0)
        triangle = np.linalg.qr(self.matrix / np.where(lengths > 0, lengths, 1), mode="r")
        left_over = np.zeros(self.size)
        left_over[: len(triangle)] = np.abs(np.diag(triangle))
        repeated = np.array(self.labels)[left_over < _RANK_TOLERANCE]
        if len(repeated):
            raise DataError(
                f"The design of {self.formula!r} is not of full rank: on these data, "
                f"{listing(repeated, 4)} adds nothing to the terms before it. Drop the term, use "
                "fewer knots, or use data in which the covariate takes more values."
            )


def unknown_covariate(
    formula: str, unknown: Sequence[str], known: Iterable[str], of_sites: Iterable[str] = ()
) -> DataError:
    """The error for names in a formula that the data do not have."""
    name, sites = unknown[0], listing(of_sites, 12)
    series = f"covariates={{{name!r}: ...}}"
    return DataError(
        f"The formula {formula!r} uses {listing(unknown)}, which is not a covariate. The known "
        f"ones are: {listing(known, 12) or 'none'}{f'; and of the sites: {sites}' if sites else ''}"
        ". Correct the name",
        *((", or pass ", Remedy("covariates", python=series)) if name == "enso" else ()),
        *((", or add it as a column of ", Remedy("sites")) if sites and name != "enso" else ()),
        f". In Python, a series in time goes in {series}." if name != "enso" else ".",
    )


def _orthonormalise(matrix: Array) -> tuple[bool, Array]:
    """Whether the columns span a constant, and the Gram-Schmidt map that puts it first."""
    n, size = matrix.shape
    lengths = np.linalg.norm(matrix, axis=0)
    to_one = np.linalg.lstsq(matrix / lengths, np.ones(n))[0] / lengths
    has_intercept = bool(np.allclose(matrix @ to_one, 1, rtol=0, atol=1e-7))
    recode = np.eye(size)
    if has_intercept and not np.all(matrix[:, 0] == 1):
        needed = np.abs(to_one * lengths) > 1e-6 * np.sqrt(n)
        recode = np.column_stack([to_one, np.delete(recode, np.argmax(needed), axis=1)])
    triangle = np.linalg.qr(matrix @ recode / np.sqrt(n), mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    return has_intercept, recode @ solve_triangular(triangle, np.eye(size))
