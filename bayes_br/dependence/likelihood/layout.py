"""Where each estimated parameter lies in psi, and how psi gives the settings of the field.

psi is the vector that fits and samplers move. Each estimated parameter has a part of it: the
coordinates of its linear predictor on the orthonormal basis of its formula. Constant anisotropy is
special. Its two coordinates are the stretch and the shear, and the parts of the range and the axis
scales then describe them divided by sqrt(ratio). These are smooth at isotropy, where the angle has
no meaning.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_br.dependence.copulas.declared import IDENTITY, LOG, Declared, Link
from bayes_br.dependence.copulas.max_stable import plane_settings
from bayes_br.dependence.families.base import Family, parameters_of
from bayes_br.dependence.likelihood.sites import AXIS_SCALE, Constants, SiteTerms
from bayes_br.dependence.pairs import Pairs
from bayes_br.formulas.design import Design
from bayes_br.kernels.compile import Array

PLANE = ("range", "ratio", "angle")


@dataclass(frozen=True)
class Regression:
    """One estimated parameter as a regression on its formula, and where that lies in psi."""

    declared: Declared
    design: Design
    part: slice

    @property
    def name(self) -> str:
        return self.declared.name

    @property
    def link(self) -> Link:
        return self.declared.link if self.design.is_constant else self.declared.varying

    @property
    def summary_name(self) -> str:
        return self.name if self.design.is_constant else f"{self.name}_coef"

    @property
    def is_scalar(self) -> bool:
        return self.design.is_constant and self.name != AXIS_SCALE

    @property
    def labels(self) -> list[str]:
        if self.is_scalar:
            return [self.name]
        return [f"{self.summary_name}[{label}]" for label in self.design.labels]


class Layout:
    """A family's parameters, laid out on the times and the sites of the data."""

    def __init__(
        self, family: Family, times: pd.DataFrame, sites: pd.DataFrame, pairs: Pairs
    ) -> None:
        self.copula, self._pairs = family._copula, pairs
        self.max_stable = max_stable = self.copula.max_stable
        self.sites = SiteTerms(family, times, sites, pairs)
        n_axes, n_effects = len(self.sites.axes), self.sites.places.effects.shape[1]
        self._axes = slice(len(max_stable.declared), len(max_stable.declared) + n_axes)
        self._plane = [max_stable.column[name] for name in PLANE]
        self._fixed = np.zeros(self._axes.stop + n_effects)
        self.regressions: dict[str, Regression] = {}
        self.size = 0
        for name, value in parameters_of(family).items():
            declared = max_stable.declared[name]
            if isinstance(value, str):
                over_space = self.sites.range_design if name == "range" else None
                self._add(declared, over_space or Design(value, times))
            else:
                link = declared.link if name in PLANE else IDENTITY
                self._fixed[max_stable.column[name]] = link.forward(value)
        columns = [max_stable.column[n] for n, one in self.regressions.items() for _ in one.labels]
        if n_axes:
            self._add(self.sites.axis_scale, Constants(self.sites.axes, len(times)))
        self.column_of = np.array([*columns, *range(self._axes.start, self._axes.stop)], dtype=int)
        # An effect of the sites is the same at all times, and has a column of its own.
        end = self.regressions["range"].part.stop if n_effects else 0
        self.site_effects = slice(end - n_effects, end)
        self.column_of[self.site_effects] = self._axes.stop + np.arange(n_effects)
        self._to_columns = np.eye(len(self._fixed))[self.column_of]
        bases = [regression.design.basis for regression in self.regressions.values()]
        self.basis = np.hstack([np.empty((len(times), 0)), *bases])
        self.basis[:, self.site_effects] = 1

        own = (one for one in self.regressions.values() if one.name not in (*PLANE, AXIS_SCALE))
        self.links = {max_stable.column[one.name]: one.link for one in own if one.link != IDENTITY}
        self.can_swap_axes = all(self._has_intercept(name) for name in PLANE)
        self.smooth_anisotropy = self.can_swap_axes and all(
            self.regressions[name].design.is_constant for name in ("ratio", "angle")
        )
        isotropic = "ratio" not in self.regressions and self._fixed[max_stable.column["ratio"]] == 0
        # Whether range, ratio and angle reach the settings as they are.
        self._direct = self.smooth_anisotropy or isotropic
        if isotropic:
            self._fixed[max_stable.column["angle"]] = 0

    @property
    def labels(self) -> list[str]:
        return [label for regression in self.regressions.values() for label in regression.labels]

    @cached_property
    def runs(self) -> list[tuple[int, slice]]:
        """Each column of the predictors that psi moves, with the part of psi that moves it."""
        edges = [*np.flatnonzero(np.diff(self.column_of, prepend=-1)), self.size]
        return [(self.column_of[a], slice(a, b)) for a, b in pairwise(edges)]

    @cached_property
    def has_plain_links(self) -> bool:
        """Whether the only maps between predictors and settings are logarithms of constants."""
        constant = all(
            one.design.is_constant for one in self.regressions.values() if one.name != "range"
        )
        return self._direct and constant and all(link == LOG for link in self.links.values())

    def variables(self, *names: str) -> tuple[str, ...]:
        """The covariates of time in these parameters, or in all."""
        chosen = [one for one in self.regressions.values() if not names or one.name in names]
        return tuple(dict.fromkeys(name for one in chosen for name in one.design.variables))

    def basis_at(self, table: pd.DataFrame | None, only: str | None = None) -> Array:
        """`basis` at a table of covariates. With `only`, the other formulas' columns are zero."""
        if table is None:
            return self.basis
        basis = np.zeros((len(table), self.size))
        for one in self.regressions.values():
            if only in (None, one.name) or one.design.is_constant:
                basis[:, one.part] = one.design.at(table) @ one.design.to_coefficients
        basis[:, self.site_effects] = 1
        return basis

    def predictors(self, psi: Array, basis: Array) -> Array:
        """The linear predictors, as (..., row, column)."""
        return basis @ (psi[..., None] * self._to_columns) + self._fixed

    def settings(self, predictors: Array) -> Array:
        """The copula's settings from the predictors."""
        settings = predictors.copy()
        for column, link in self.links.items():
            settings[..., column] = link.inverse(predictors[..., column])
        if not self._direct:
            log_range, log_ratio, angle = (predictors[..., column] for column in self._plane)
            settings[..., self._plane] = np.stack(plane_settings(log_range, log_ratio, angle), -1)
            settings[..., self._axes] *= np.exp(-log_ratio)[..., None]
        return settings

    def pull_back(self, predictors: Array, settings: Array, gradient: Array) -> Array:
        """A gradient in the settings as one in the predictors."""
        pulled = gradient.copy()
        for column, link in self.links.items():
            pulled[:, column] *= link.slope(settings[:, column])
        if not self._direct:
            _, ratio, angle = self._plane
            by_size, by_stretch, by_shear = gradient[:, self._plane].T
            twice, by_axes = 2 * predictors[:, angle], (gradient * settings)[:, self._axes]
            along = by_stretch * np.cos(twice) + by_shear * np.sin(twice)
            pulled[:, ratio] = along - by_size / 2 - by_axes.sum(axis=1)
            pulled[:, angle] = 2 * (by_shear * settings[:, ratio] - by_stretch * settings[:, angle])
            pulled[:, self._axes] *= np.exp(-predictors[:, [ratio]])
        return pulled

    def _add(self, declared: Declared, design: Design) -> None:
        part = slice(self.size, self.size + design.size)
        self.regressions[declared.name], self.size = Regression(declared, design, part), part.stop

    def _has_intercept(self, name: str) -> bool:
        return name in self.regressions and self.regressions[name].design.has_intercept
