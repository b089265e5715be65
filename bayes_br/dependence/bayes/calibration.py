"""Giving the pairwise likelihood the right width and centre.

With H the negative Hessian at the maximum psi_hat, and V the covariance of the estimator,

    Potential(psi) = l(psi_hat + C (psi - centre)),    C' H C = V^-1.

This is the curvature adjustment of Ribatet, Cooley and Davison (2012). With the bootstrap, V and
the bias that moves the centre are taken through both steps of the fit.
"""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from bayes_br.dependence.bayes.calibrated import CalibratedLikelihood, Calibration
from bayes_br.dependence.fitting.joint import (
    JointObjective,
    fit_jointly,
    joint_errors,
    trend_surface,
)
from bayes_br.dependence.fitting.two_step import Curvature, fit_two_step
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.resampling.bootstrap import Bootstrap, run_bootstrap
from bayes_br.dependence.resampling.replicates import failure_warnings
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, warn
from bayes_br.kernels.compile import Array
from bayes_br.parallel import single_threaded_blas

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


class _Spread(NamedTuple):
    """The estimator's bias and covariance, where they come from, and the doubts about them."""

    bias: Array | float
    covariance: Array
    description: str
    warnings: tuple[str, ...]


def calibrate(
    spec: DependenceSpec,
    how: str | Bootstrap,
    *,
    joint: bool,
    seed: int,
    executor: Executor | None,
    progressbar: bool,
) -> Calibration:
    """Fit the model and calibrate its likelihood."""
    _check_request(spec, how, joint)
    surface = trend_surface(spec) if joint else None
    two_step = how._run.two_step if isinstance(how, Bootstrap) else fit_two_step(spec)
    objective: Objective | JointObjective = two_step.objective
    maximum = two_step.free
    if surface is not None:
        with single_threaded_blas():
            objective, maximum = fit_jointly(two_step, surface)
    if maximum.is_singular:
        raise ConvergenceError(
            "The Hessian is singular, so the likelihood cannot be calibrated: the data do not "
            "determine every parameter. Fix one, or use a smaller formula."
        )

    n, given = _enough_replicates(len(maximum.psi)), two_step.warnings
    if how == "none":
        spread = _Spread(0.0, np.linalg.inv(maximum.information), "none", (_RAW,))
    elif how == "sandwich":
        covers_margins = joint or spec.margins == "frechet"
        spread = _Spread(0.0, maximum.sandwich, "sandwich", () if covers_margins else (_SANDWICH,))
    elif isinstance(objective, JointObjective):
        errors = joint_errors(
            objective, maximum, n, seed, executor=executor, progressbar=progressbar
        )
        spread = _spread_of(errors, "parametric", failure_warnings(n - len(errors), n))
    else:
        run = (
            how._run
            if isinstance(how, Bootstrap)
            else run_bootstrap(
                two_step, n, "parametric", seed, executor=executor, progressbar=progressbar
            )
        )
        spread, given = _spread_of(run.errors, run.kind), given + run.warnings
    for message in spread.warnings:
        warn(message)

    likelihood = CalibratedLikelihood(
        objective,
        maximum=maximum.psi,
        centre=maximum.psi - spread.bias,
        covariance=spread.covariance,
        stretch=_stretch(maximum, spread.covariance),
    )
    return Calibration(two_step, likelihood, spread.description, given + spread.warnings)


def _check_request(spec: DependenceSpec, how: object, joint: bool) -> None:
    if not spec.parameters.size and not joint:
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
    elif not spec.is_same_model(how._spec):
        what = " and ".join(spec.differences(how._spec)) or "dependence or covariates"
        raise DataError(
            f"This Bootstrap was run for a model with other {what}. Bootstrap this model's own "
            "fit, or use calibration='bootstrap'."
        )


def _enough_replicates(size: int) -> int:
    return max(DEFAULT_REPLICATES, 6 * size)


def _spread_of(errors: Array, kind: str, warnings: tuple[str, ...] = ()) -> _Spread:
    """From the (replicate, psi) errors of a bootstrap."""
    n, size = errors.shape
    too_few = (
        f"{n} replicates are too few for the covariance of {size} parameters. Run "
        f"{_enough_replicates(size)} or more."
    )
    if n < 2 * size:
        raise DataError(too_few)
    if n < 5 * size:
        warnings += (too_few,)
    description = f"bootstrap ({kind}), {n} replicates"
    return _Spread(errors.mean(axis=0), np.atleast_2d(np.cov(errors.T)), description, warnings)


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
