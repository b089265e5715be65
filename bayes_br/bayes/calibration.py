"""Giving the pairwise likelihood the right width and centre.

With H the negative Hessian at the maximum psi_hat, and V the covariance of the estimator,

    Potential(psi) = l(psi_hat + C (psi - centre)),    C' H C = V^-1.

This is the curvature adjustment of Ribatet, Cooley and Davison (2012). With the bootstrap, V and
the bias that moves the centre are taken through both steps of the fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayes_br.errors import ConvergenceError, DataError, warn
from bayes_br.frequentist.bootstrap import Bootstrap, run_bootstrap
from bayes_br.frequentist.joint import JointReplicates, fit_jointly, trend_surface
from bayes_br.frequentist.replicates import failure_warnings, succeeded
from bayes_br.frequentist.two_step import Curvature, TwoStep, fit_two_step
from bayes_br.kernels.compile import Array
from bayes_br.parallel import child_seeds, run_tasks, single_threaded_blas
from bayes_br.spec.dependence import DependenceSpec

DEFAULT_REPLICATES = 200

_KINDS = ("bootstrap", "sandwich", "none")
_RAW = (
    "calibration='none' counts each value once for every pair that it is in, so the intervals are "
    "far too narrow. Use it only to see that; the default is calibrated."
)
_SANDWICH = (
    "calibration='sandwich' treats the fitted margins as known, so the intervals are too narrow "
    "and miss the margins' bias. The default allows for both."
)


class Differentiable(Protocol):
    def value(self, psi: Array, /) -> float: ...

    def value_and_gradient(self, psi: Array, /) -> tuple[float, Array]: ...


@dataclass(frozen=True, eq=False)
class CalibratedLikelihood:
    """A function of psi that is near the log density of Normal(centre, covariance)."""

    objective: Differentiable
    maximum: Array
    centre: Array
    covariance: Array
    stretch: Array

    def __call__(self, psi: Array) -> tuple[float, Array]:
        value, gradient = self.objective.value_and_gradient(self._mapped(psi))
        return value, gradient @ self.stretch

    def value(self, psi: Array) -> float:
        return self.objective.value(self._mapped(psi))

    def _mapped(self, psi: Array) -> Array:
        return self.maximum + self.stretch @ (psi - self.centre)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibrated likelihood, the fit behind it, and how it was made."""

    two_step: TwoStep
    likelihood: CalibratedLikelihood
    description: str
    warnings: tuple[str, ...]

    @property
    def model(self) -> DependenceSpec:
        return self.two_step.model

    @property
    def n_margin_coefficients(self) -> int:
        return len(self.likelihood.centre) - self.model.parameters.size

    @property
    def branch(self) -> float:
        return self.model.parameters.branch(self.two_step.psi)


def calibrate(
    model: DependenceSpec, how: str | Bootstrap, joint: bool, seed: int, run: Mapping[str, Any]
) -> Calibration:
    """Fit the model and calibrate its likelihood. `run` holds `executor` and `progressbar`."""
    _check_request(model, how, joint)
    surface = trend_surface(model) if joint else None
    two_step = how._two_step if isinstance(how, Bootstrap) else fit_two_step(model)
    objective: Differentiable = two_step.objective
    maximum, inherited, own = two_step.free, two_step.warnings, []
    if surface is not None:
        with single_threaded_blas():
            objective, maximum = joint_objective, _ = fit_jointly(two_step, surface)
    if maximum.is_singular:
        raise ConvergenceError(
            "The Hessian is singular, so the likelihood cannot be calibrated: the data do not "
            "determine every parameter. Fix one, or use a smaller formula."
        )
    centre, description = maximum.psi, str(how) if isinstance(how, str) else ""
    n = max(DEFAULT_REPLICATES, 6 * len(centre))
    if how == "none":
        covariance, own = np.linalg.inv(maximum.information), [_RAW]
    elif how == "sandwich":
        covariance, own = maximum.sandwich, [_SANDWICH] * (not joint and model.margins != "frechet")
    else:
        if surface is not None:
            replicates = JointReplicates(joint_objective, maximum)
            seeds = child_seeds(seed, n, "bootstrap")
            found = run_tasks(
                JointReplicates.estimate, replicates, seeds, description="Bootstrap", **run
            )
            errors, kind = succeeded(np.array(found)) - replicates.origin, "parametric"
            own += failure_warnings(n - len(errors), n)
        else:
            if not isinstance(how, Bootstrap):
                how = run_bootstrap(two_step, n, "parametric", seed, **run)
            errors, kind, inherited = how._errors, how.kind, how.warnings
        own += _too_few_replicates(*errors.shape)
        centre, covariance = centre - errors.mean(axis=0), np.atleast_2d(np.cov(errors.T))
        description = f"bootstrap ({kind}), {len(errors)} replicates"
    for message in own:
        warn(message)
    stretch = _stretch(maximum, covariance)
    likelihood = CalibratedLikelihood(objective, maximum.psi, centre, covariance, stretch)
    return Calibration(two_step, likelihood, description, (*inherited, *own))


def _check_request(model: DependenceSpec, how: object, joint: bool) -> None:
    if not model.parameters.size and not joint:
        raise DataError("Every parameter is fixed, so there is nothing to sample.")
    if not isinstance(how, Bootstrap):
        if not isinstance(how, str) or how not in _KINDS:
            shown = repr(how) if isinstance(how, str) else f"a {type(how).__name__}"
            raise DataError(
                "calibration must be 'bootstrap', 'sandwich', 'none' or the result of "
                f"fit.bootstrap(), not {shown}."
            )
    elif joint:
        raise DataError(
            "A Bootstrap replicates the two-step fit, which is not the joint one. With joint=True, "
            "use calibration='bootstrap' or 'sandwich'."
        )
    elif not model.is_same_model(how.model):
        what = " and ".join(model.differences(how.model)) or "dependence or covariates"
        raise DataError(
            f"This Bootstrap was run for a model with other {what}. Bootstrap this model's own "
            "fit, or use calibration='bootstrap'."
        )


def _too_few_replicates(n: int, size: int) -> list[str]:
    message = (
        f"{n} replicates are too few for the covariance of {size} parameters. Run "
        f"{max(DEFAULT_REPLICATES, 6 * size)} or more."
    )
    if n < 2 * size:
        raise DataError(message)
    return [message] * (n < 5 * size)


def _stretch(maximum: Curvature, covariance: Array) -> Array:
    """C = H^(-1/2) (H^(1/2) V H^(1/2))^(-1/2) H^(1/2), which no recoding of psi alters."""
    root = _power(maximum.information, 0.5)
    return np.linalg.solve(root, _power(root @ covariance @ root, -0.5) @ root)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    if not values[0] > 1e-13 * values[-1]:
        raise ConvergenceError(
            "The estimator's covariance is singular, so the likelihood cannot be calibrated. "
            "Use a longer record or a smaller model."
        )
    return (vectors * values**exponent) @ vectors.T
