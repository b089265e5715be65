"""What a model takes from its sites: further axes, and covariates of the range."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_br.dependence.copulas.declared import Declared, Link
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.families.base import Family, parameters_of
from bayes_br.dependence.pairs import Pairs
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.formulas.design import Design, unknown_covariate
from bayes_br.formulas.syntax import formula_terms, formula_variables
from bayes_br.inference.priors import Prior
from bayes_br.kernels.compile import Array

AXIS_SCALE = "axis_scale"

# With less of its spread left over than this, a covariate is a plane in x and y, up to rounding.
_SPANNED = 1e-3


class RangeOverSpace(Design):
    """Terms in time plus terms in the sites. As a `Design` in time, it is the mean over sites."""

    def __init__(self, formula: str, in_time: Design, in_space: Design) -> None:
        self.formula, self.variables, self.has_intercept = formula, in_time.variables, True
        self._in_time, self._in_space = in_time, in_space
        self.labels = in_time.labels + in_space.labels[1:]
        self.knots = in_time.knots | in_space.knots
        self.to_coefficients = block_diag(in_time.to_coefficients, in_space.to_coefficients[1:, 1:])
        self.to_coefficients[0, in_time.size :] = in_space.to_coefficients[0, 1:]
        self.matrix = self._with_means(in_time.matrix)
        self.basis = np.pad(in_time.basis, ((0, 0), (0, in_space.size - 1)))

    @property
    def is_constant(self) -> bool:
        return False

    def at(self, table: pd.DataFrame) -> Array:
        return self._with_means(self._in_time.at(table))

    def roughness(self) -> dict[str, Array]:
        n_time, n_space = self._in_time.size, self._in_space.size - 1
        return {name: np.pad(S, (0, n_space)) for name, S in self._in_time.roughness().items()} | {
            name: np.pad(S[1:, 1:], (n_time, 0)) for name, S in self._in_space.roughness().items()
        }

    def _with_means(self, matrix: Array) -> Array:
        means = self._in_space.matrix[:, 1:].mean(axis=0)
        return np.hstack([matrix, np.tile(means, (len(matrix), 1))])


class Constants(Design):
    """Several constants under one name, each with a column of its own in the settings."""

    def __init__(self, labels: tuple[str, ...], n_times: int) -> None:
        self.formula, self.variables, self.has_intercept = "~ 1", (), False
        self.labels, self.knots = labels, {}
        self.matrix = self.basis = np.ones((n_times, len(labels)))
        self.to_coefficients = np.eye(len(labels))


class SiteTerms:
    """Turns any table of places into `Geometry`, with the scales and knots of the data's sites."""

    def __init__(
        self, family: Family, times: pd.DataFrame, sites: pd.DataFrame, pairs: Pairs
    ) -> None:
        self.axes = family._axes
        self._in_space: Design | None = None
        self.range_design: Design | None = None
        for name, formula in parameters_of(family).items():
            used = formula_variables(formula) if isinstance(formula, str) else ()
            if unknown := [v for v in used if v not in times and v not in sites]:
                raise unknown_covariate(str(formula), unknown, times.columns, sites.columns)
            if of_sites := [v for v in used if v not in times]:
                _check_may_vary(family, name, of_sites)
                self._split(str(formula), of_sites, times, sites)
        self.range_variables = self._in_space.variables if self._in_space else ()
        self.variables = tuple(dict.fromkeys((*self.axes, *self.range_variables)))

        # An axis is measured so that, in the mean square over pairs, it is as long as the lag.
        further = _columns(sites, self.axes)
        _check_varies(sites, self.axes)
        _check_not_spanned(sites, self.axes, further)
        steps = np.sqrt(np.mean((further[pairs.second] - further[pairs.first]) ** 2, axis=0))
        if not steps.all():
            raise DataError(
                f"The two sites of every pair have the same {self.axes[steps.argmin()]}, so its "
                "scale cannot be estimated. Drop the axis, or raise ",
                Remedy("max_distance"),
                ".",
            )
        self._units = np.sqrt(np.mean(pairs.distances**2)) / steps
        self.places = self.at(sites)

    @property
    def axis_scale(self) -> Declared:
        """Under the square link a scale of 0 is an ordinary bound, with a slope on it."""
        link, rates = Link("square", tuple(self._units)), 1.5 / self._units
        prior = Prior("Gamma", alpha=2, beta=rates.tolist() if len(rates) > 1 else rates.item())
        return Declared(AXIS_SCALE, prior, link, link)

    def at(self, table: pd.DataFrame) -> Geometry:
        axes = _columns(table, ("x", "y", *self.axes)) * np.concatenate([[1, 1], self._units])
        return Geometry(axes, self.effects_at(table))

    def effects_at(self, table: pd.DataFrame) -> Array:
        """The basis of the log range over space, which has mean 0 over the data's sites."""
        if self._in_space is None:
            return np.empty((len(table), 0))
        _check_present(table, self.range_variables)
        basis = self._in_space.at(table) @ self._in_space.to_coefficients
        return np.ascontiguousarray(basis[:, 1:])

    def _split(
        self, formula: str, of_sites: list[str], times: pd.DataFrame, sites: pd.DataFrame
    ) -> None:
        terms = formula_terms(formula)
        in_space = [term for term, names in terms.items() if set(names) & set(of_sites)]
        if mixed := [term for term in in_space if not set(terms[term]) <= set(of_sites)]:
            raise DataError(
                f"The term {mixed[0]} multiplies a covariate of the sites by one of time. They can "
                "only be added, as in '~ elevation + cyclic(month, 4)'."
            )
        if "1" not in terms:
            raise DataError(f"With site covariates the range needs its intercept: {formula!r}.")
        _check_present(sites, of_sites)
        _check_varies(sites, of_sites)
        in_time = [term for term in terms if term not in in_space]
        self._in_space = Design(f"~ {' + '.join(in_space)}", sites)
        self.range_design = RangeOverSpace(
            formula, Design(f"~ {' + '.join(in_time)}", times), self._in_space
        )


def _check_may_vary(family: Family, parameter: str, names: list[str]) -> None:
    if parameter != "range":
        raise DataError(
            f"{listing(names)} describes the sites, and only the range can vary over space. Take "
            f"it out of the formula of {parameter}."
        )
    if not family._copula.max_stable.has_correlation:
        raise DataError(
            f"{listing(names)} describes the sites, and a {type(family._core).__name__} field has "
            "no valid form with a range that varies over space. Use ",
            Remedy("family", "geometric-gaussian", "GeometricGaussian"),
            ", which has it as a limit, or let a difference count as distance with ",
            Remedy("axis", names[0], f"axes={names[:1]!r}"),
            ".",
        )


def _check_present(table: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if name not in table:
            raise DataError(
                f"The model needs {name} at every place, and these have only "
                f"{listing(table.columns, 12)}. Add it as a column of the table given as ",
                Remedy("sites"),
                ", or as a coordinate along site.",
            )
        if (gaps := (table[name].isna() | (table[name] == "")).to_numpy()).any():
            raise DataError(
                f"{name} is missing at the sites {listing(table.index[gaps])}. Fill it in, or "
                "leave those sites out."
            )


def _check_varies(sites: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if sites[name].nunique() < 2:
            raise DataError(
                f"{name} is {sites[name].iloc[0]} at every site, so its effect cannot be "
                "estimated. Drop it, or add sites at which it differs."
            )


def _columns(table: pd.DataFrame, names: tuple[str, ...]) -> Array:
    _check_present(table, names)
    columns = np.empty((len(table), len(names)))
    for k, name in enumerate(names):
        columns[:, k] = pd.to_numeric(table[name], errors="coerce")
        if (bad := ~np.isfinite(columns[:, k])).any():
            raise DataError(
                f"{name} counts as distance, so it must be a finite number, but at the sites "
                f"{listing(table.index[bad], 3)} it is {listing(table[name][bad], 3)}."
            )
    return columns


def _check_not_spanned(sites: pd.DataFrame, names: tuple[str, ...], further: Array) -> None:
    """A plane in x and y as an axis is only anisotropy again. So are lon and lat, nearly."""
    for k, name in enumerate(names):
        before = np.hstack([_columns(sites, ("x", "y")), further[:, :k]])
        before, own = before - before.mean(axis=0), further[:, k] - further[:, k].mean()
        left = own - before @ np.linalg.lstsq(before, own)[0]
        if name in ("lon", "lat") or np.linalg.norm(left) < _SPANNED * np.linalg.norm(own):
            raise DataError(
                f"The axis {name} adds nothing to {listing(['x', 'y', *names[:k]])}, which already "
                "span it. Drop it; for events that reach further in one direction, use ",
                Remedy("anisotropic", True),
                ".",
            )
