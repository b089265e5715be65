"""Margins and dependence in one pairwise likelihood, on the data's own scale.

The vector is psi followed by the coefficients of the margins' trend surfaces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayes_br.dependence.copulas.base import PairData
from bayes_br.dependence.fitting.step_one import RECORD, GevMargins, Sample
from bayes_br.dependence.fitting.step_two import find_maximum, within_bound
from bayes_br.dependence.fitting.two_step import (
    Refit,
    TwoStep,
    fit_two_step,
    objective_of,
    summit,
)
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, Remedy
from bayes_br.inference.newton import Terms, maximise
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.surface import TrendSurface
from bayes_br.parallel import single_threaded_blas

MAX_MARGIN_COEFFICIENTS = 200

_STEP = 1e-6


def trend_surface(spec: DependenceSpec) -> TrendSurface:
    """The model's margins as trend surfaces, or an error that says why they are not."""
    if spec.marginal is None:
        raise DataError(
            f"joint=True estimates the margins, but margins={spec.margins!r} has no parameters. "
            "Use margins=br.Margins(loc='~ x + y', pooling='complete'), or joint=False."
        )
    if spec.threshold:
        raise DataError("joint=True takes no threshold. Fit in two steps, with joint=False.")
    surface = TrendSurface(spec.marginal)
    if surface.size > MAX_MARGIN_COEFFICIENTS:
        raise DataError(
            f"joint=True takes up to {MAX_MARGIN_COEFFICIENTS} coefficients in the margins, and "
            f"these have {surface.size}. Put the season in the formulas, as cyclic(month, 5), in "
            "place of by='month', or use fewer terms."
        )
    return surface


class JointObjective:
    """The sum over pairs of log f(z_i, z_j) + log dz_i/dy_i + log dz_j/dy_j."""

    def __init__(
        self,
        spec: DependenceSpec,
        surface: TrendSurface,
        values: Array,
        rows: Indices | None = None,
    ) -> None:
        self.spec, self.surface, self.values, self.rows = spec, surface, values, rows
        self.parameters = spec.parameters
        self._uses = np.ascontiguousarray(PairData(spec.pairs, values).uses)

    def scores(self, vector: Array) -> Terms:
        """The value, and the gradient as (time, vector)."""
        psi, coefficients = np.split(vector, [self.spec.parameters.size])
        log_z, log_jacobian, pull_back = self.surface.transform(
            coefficients, self.values, self.rows
        )
        outside = Terms(-np.inf, np.zeros((len(log_z), len(vector))))
        if np.isinf(log_z).any():
            return outside
        terms = objective_of(self.spec, log_z, self.rows).scores(psi, by_log_z=True)
        if terms.by_log_z is None:
            return outside
        value = terms.value + float(np.nansum(self._uses * log_jacobian))
        return Terms(value, np.hstack([terms.gradient, pull_back(terms.by_log_z, self._uses)]))

    def value_and_gradient(self, vector: Array) -> tuple[float, Array]:
        terms = self.scores(vector)
        return terms.value, terms.gradient.sum(axis=0)

    def second_order(self, vector: Array) -> Terms:
        """With the Hessian, by differences of the exact gradient."""
        terms = self.scores(vector)
        if not np.isfinite(terms.value):
            return terms
        lowest = self.parameters.box(len(vector), bounded=False)[0]
        steps = np.where(vector - _STEP < lowest, _STEP, -_STEP)
        moved = np.array([self.value_and_gradient(point)[1] for point in vector + np.diag(steps)])
        hessian = (moved - terms.gradient.sum(axis=0)) / steps[:, None]
        return terms._replace(hessian=(hessian + hessian.T) / 2)


@dataclass(frozen=True, eq=False)
class JointFit(TwoStep):
    """The joint maximum. `step_one` holds its margins, and `free` spans them too."""

    is_joint: ClassVar[bool] = True
    step_one: GevMargins

    @cached_property
    def surface(self) -> TrendSurface:
        return trend_surface(self.spec)

    @property
    def vector(self) -> Array:
        return np.concatenate([self.psi, self.surface.vector(self.step_one.maximum)])

    @property
    def objective(self) -> Any:
        return JointObjective(self.spec, self.surface, self.step_one.values_of(RECORD))

    def refit(self, sample: Sample, start: Array) -> Refit:
        """Trend surfaces lose no values: a sample has them all, or fails."""
        values = self.step_one.values_of(sample)
        objective = JointObjective(self.spec, self.surface, values, sample.rows)
        # The data's Hessian is close to a sample's, and costs an evaluation a parameter.
        hessian = -self.free.information * len(values) / len(self.spec.times)
        parameters, free = self.spec.parameters, self.free.psi
        box = np.where(self.free.held, free, parameters.box(len(free), bounded=False))
        found = maximise(
            lambda vector: objective.scores(vector)._replace(hessian=hessian),
            start,
            tolerance=5e-5,
            box=box,
        )
        if not found.converged:
            found = find_maximum(objective, found.psi, 1e-3, box)
        vector = found.psi if found.converged else np.full(len(start), np.nan)
        return Refit(self._in_normal_coordinates(vector, objective, sample), 0.0)


def fit_jointly(spec: DependenceSpec) -> JointFit:
    """The joint maximum, from the two-step estimate."""
    surface = trend_surface(spec)
    two_step = fit_two_step(spec)
    margins = two_step.step_one
    assert isinstance(margins, GevMargins)
    objective: Any = JointObjective(spec, surface, margins.values_of(RECORD))
    start = np.concatenate([two_step.free.psi, surface.vector(margins.maximum)])
    with single_threaded_blas():
        bounded = within_bound(objective, find_maximum(objective, start, 1e-5), 1e-5)
        if not bounded.converged:
            raise ConvergenceError(
                "The joint likelihood has no maximum that could be found. Use fewer terms in the "
                "margins, or ",
                Remedy("joint", False),
                ".",
            )
        loglik, top = summit(objective, bounded.psi)
    psi, coefficients = np.split(top.psi, [spec.parameters.size])
    margins = GevMargins(spec, surface.maximum(coefficients))
    return JointFit(spec, margins, psi, top, loglik, top.penalty, two_step.warnings)
