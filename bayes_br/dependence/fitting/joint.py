"""Margins and dependence in one pairwise likelihood, on the data's own scale.

The vector is psi followed by the coefficients of the margins' trend surfaces.
"""

from concurrent.futures import Executor

import numpy as np

from bayes_br.dependence.fitting.step_two import LOG_MAX_SMOOTHNESS
from bayes_br.dependence.fitting.two_step import Curvature, TwoStep, objective_of, simulator_at
from bayes_br.dependence.resampling.replicates import succeeded
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError
from bayes_br.inference.newton import Terms, maximise
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.law import from_log_frechet
from bayes_br.margins.surface import TrendSurface
from bayes_br.parallel import child_seeds, run_tasks

MAX_MARGIN_COEFFICIENTS = 200

_STEP = 1e-6


def trend_surface(spec: DependenceSpec) -> TrendSurface:
    """The model's margins as trend surfaces, or an error that says why they are not."""
    if spec.marginal is None:
        raise DataError(
            f"joint=True estimates the margins, but margins={spec.margins!r} has no parameters. "
            "Use margins=br.Margins(loc='~ x + y', pooling='complete'), or joint=False."
        )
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

    def __init__(self, spec: DependenceSpec, surface: TrendSurface, values: Array) -> None:
        self.spec, self.surface, self.values = spec, surface, values
        pairs, present = spec.pairs, ~np.isnan(values.T)
        # The total weight of the pairs that each value stands in.
        uses = np.zeros(present.shape)
        for this, other in ((pairs.first, pairs.second), (pairs.second, pairs.first)):
            np.add.at(uses, this, pairs.weights[:, None] * present[other])
        self._uses = np.ascontiguousarray((uses * present).T)

    def scores(self, vector: Array) -> Terms:
        """The value, and the gradient as (time, vector)."""
        psi, coefficients = np.split(vector, [self.spec.parameters.size])
        log_z, log_jacobian, pull_back = self.surface.transform(coefficients, self.values)
        outside = Terms(-np.inf, np.zeros((len(log_z), len(vector))))
        if np.isinf(log_z).any():
            return outside
        terms = objective_of(self.spec, log_z).scores(psi, by_log_z=True)
        if terms.by_log_z is None:
            return outside
        value = terms.value + float(np.nansum(self._uses * log_jacobian))
        return Terms(value, np.hstack([terms.gradient, pull_back(terms.by_log_z, self._uses)]))

    def value(self, vector: Array) -> float:
        return self.scores(vector).value

    def value_and_gradient(self, vector: Array) -> tuple[float, Array]:
        terms = self.scores(vector)
        return terms.value, terms.gradient.sum(axis=0)

    def second_order(self, vector: Array) -> Terms:
        """With the Hessian, by differences of the exact gradient."""
        terms = self.scores(vector)
        if not np.isfinite(terms.value):
            return terms
        moved = [self.value_and_gradient(vector - _STEP * unit)[1] for unit in np.eye(len(vector))]
        hessian = (terms.gradient.sum(axis=0) - np.array(moved)) / _STEP
        return terms._replace(hessian=(hessian + hessian.T) / 2)


def fit_jointly(two_step: TwoStep, surface: TrendSurface) -> tuple[JointObjective, Curvature]:
    """The joint maximum, from the two-step estimate and with no bound on the smoothness."""
    spec, margins = two_step.spec, two_step.step_one.maximum
    assert margins is not None
    values = np.where(np.isnan(two_step.step_one.log_frechet), np.nan, spec.maxima.values)
    objective = JointObjective(spec, surface, values)
    start = np.concatenate([two_step.free.psi, margins.coefficients.ravel()])
    found = maximise(objective.second_order, start, tolerance=1e-5)
    if not found.converged:
        raise ConvergenceError(
            "The joint likelihood has no maximum that could be found. Use fewer terms in the "
            "margins, or joint=False."
        )
    return objective, Curvature.at(objective, found.psi)


def joint_errors(
    objective: JointObjective,
    maximum: Curvature,
    n: int,
    seed: int,
    *,
    executor: Executor | None,
    progressbar: bool,
) -> Array:
    """How far each of `n` replicates, less those that fail, lies from the truth in its world."""
    replicates = JointReplicates(objective, maximum)
    found = run_tasks(
        JointReplicates.estimate,
        replicates,
        child_seeds(seed, n, "bootstrap"),
        executor=executor,
        progressbar=progressbar,
        description="Bootstrap",
    )
    return succeeded(np.array(found)) - replicates.origin


class JointReplicates:
    """The parametric bootstrap of the joint maximum. `origin` is the truth in its world."""

    def __init__(self, objective: JointObjective, maximum: Curvature) -> None:
        self._objective, self._hessian = objective, -maximum.information
        spec = objective.spec
        self.origin = maximum.psi.copy()
        if (index := spec.parameters.bounded_index) is not None:
            self.origin[index] = min(self.origin[index], LOG_MAX_SMOOTHNESS)
        psi, coefficients = np.split(self.origin, [spec.parameters.size])
        self._simulator = simulator_at(spec, psi, spec.parameters.basis)
        self._gev = objective.surface.gev(coefficients)

    def estimate(self, seed: np.random.SeedSequence) -> Array:
        """One replicate's maximum, or NaN."""
        observed = self._objective
        values = from_log_frechet(self._simulator.draw(np.random.default_rng(seed))[0], *self._gev)
        values[np.isnan(observed.values)] = np.nan
        objective = JointObjective(observed.spec, observed.surface, values)
        # The data's Hessian is close to a replicate's, and costs an evaluation a parameter.
        found = maximise(
            lambda vector: objective.scores(vector)._replace(hessian=self._hessian),
            self.origin,
            tolerance=5e-5,
        )
        if not found.converged:
            found = maximise(objective.second_order, found.psi, tolerance=1e-3)
        return found.psi if found.converged else np.full(len(found.psi), np.nan)
