"""Giving the pairwise likelihood the right width and centre.

With H the negative Hessian at the maximum psi_hat, and V the covariance of the estimator,

    Potential(psi) = l(psi_hat + C (psi - centre)),    C' H C = V^-1.

This is the curvature adjustment of Ribatet, Cooley and Davison (2012). By default V comes from the
jackknife over years, which does not trust the model, and the bias that moves the centre from
parametric replicates, since the jackknife's own is too noisy. Both refit the margins too.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_br.dependence.bayes.calibrated import CalibratedLikelihood, Calibration
from bayes_br.dependence.bayes.centre import steadied_replicates
from bayes_br.dependence.bayes.magnitude import magnitude_adjusted
from bayes_br.dependence.fitting.joint import fit_jointly
from bayes_br.dependence.fitting.two_step import (
    HELD_SD,
    Curvature,
    TwoStep,
    fit_two_step,
    rough_fit,
)
from bayes_br.dependence.resampling.bootstrap import Bootstrap, BootstrapRun, run_bootstrap
from bayes_br.dependence.resampling.jackknife import (
    Jackknife,
    JackknifeRun,
    jackknife_if_possible,
    run_jackknife,
)
from bayes_br.dependence.resampling.replicates import SLOW_SITES
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, warn_each
from bayes_br.inference.frozen import spec_of
from bayes_br.kernels.compile import Array
from bayes_br.parallel import Workers

Calibrator = str | Bootstrap | Jackknife | tuple[Bootstrap, Jackknife]
"""What users give as `calibration=`."""

DEFAULT_REPLICATES = 200
# The noise that these leave in the centre adds under 1% to an interval's width.
CENTRE_REPLICATES = 50
# A saved posterior's calibration begins with one of these, if its width is from there.
PARAMETRIC, JACKKNIFE = "bootstrap (parametric)", "jackknife"

_MOST_FACTORISED = 2e7
_KINDS = ("auto", "jackknife", "bootstrap", "sandwich", "none")
_RAW = (
    "calibration='none' counts each value once for every pair that it is in, so the intervals are "
    "far too narrow. Use it only to see that; the default is calibrated."
)
_NOT_SIMULATED = (
    "Simulating this network is slow, so the posterior takes its centre from the jackknife too, "
    "and not from parametric replicates. To choose, give calibration='jackknife', or "
    "calibration=(fit.bootstrap(50), fit.jackknife())."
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
    warnings: tuple[str, ...] = ()


def calibrate(
    spec: DependenceSpec, how: Calibrator, joint: bool, seed: int, workers: Workers
) -> Calibration:
    """Fit the model, unless a result is given, and calibrate its likelihood."""
    runs, fit = _given_runs(spec, how, joint), None
    try:
        fit = runs[0].two_step if runs else fit_jointly(spec) if joint else fit_two_step(spec)
        return _curvature_adjusted(fit, how, runs, seed, workers)
    except ConvergenceError as failure:
        if how != "auto" or joint:
            raise
        return magnitude_adjusted(fit or rough_fit(spec), failure)


def _curvature_adjusted(
    fit: TwoStep, how: Calibrator, runs: list[Any], seed: int, workers: Workers
) -> Calibration:
    spec, maximum = fit.spec, fit.free
    if maximum.is_singular:
        raise ConvergenceError(
            "The Hessian is singular, so the likelihood cannot be calibrated: the data do not "
            "determine every parameter. Fix one, or use a smaller formula."
        )
    notes: tuple[str, ...] = ()
    if how in ("auto", "jackknife", "bootstrap"):
        runs, notes = _run(fit, str(how), seed, workers)

    if how == "none":
        spread = _Spread(0.0, np.linalg.inv(maximum.information), "none", (_RAW,))
    elif how == "sandwich":
        covers_margins = fit.is_joint or spec.margins == "frechet"
        spread = _Spread(0.0, maximum.sandwich, "sandwich", () if covers_margins else (_SANDWICH,))
    elif isinstance(runs[-1], JackknifeRun):
        spread = _jackknife_spread(*reversed(runs))
    else:
        spread = _bootstrap_spread(runs[0])
    own = notes + spread.warnings
    warn_each(own)

    # What is held at a limit has no spread of its own.
    known = maximum.at_limit
    covariance = spread.covariance * np.outer(~known, ~known) + np.diag(known * HELD_SD**2)
    likelihood = CalibratedLikelihood(
        fit.objective,
        maximum=maximum.psi,
        centre=maximum.psi - spread.bias,
        covariance=covariance,
        stretch=_stretch(maximum, covariance),
        held_precision=maximum.held * np.diag(maximum.information),
        profiles=maximum.profiles,
    )
    earlier = (*fit.warnings, *(message for run in runs for message in run.warnings))
    years = runs[-1].deviations if runs and isinstance(runs[-1], JackknifeRun) else None
    return Calibration(fit, likelihood, spread.description, earlier + own, years)


def _given_runs(spec: DependenceSpec, how: object, joint: bool) -> list[Any]:
    """The runs behind the results that were given, with any jackknife last."""
    if not spec.parameters.size and not joint:
        raise DataError("Every parameter is fixed, so there is nothing to sample.")
    if isinstance(how, str) and how in _KINDS:
        return []
    given: list[Any] = list(how) if isinstance(how, tuple | list) else [how]
    given.sort(key=lambda result: isinstance(result, Jackknife))
    if [type(result) for result in given] not in ([Bootstrap], [Jackknife], [Bootstrap, Jackknife]):
        shown = repr(how) if isinstance(how, str) else f"a {type(how).__name__}"
        raise DataError(
            f"calibration must be {', '.join(map(repr, _KINDS))}, the result of fit.bootstrap() "
            f"or fit.jackknife(), or the pair (bootstrap, jackknife), not {shown}."
        )
    for result in given:
        name = type(result).__name__
        if result._two_step.is_joint != joint:
            theirs = "the two-step fit, which is not the joint one" if joint else "the joint fit"
            raise DataError(
                f"This {name} replicates {theirs}. With joint={joint}, give that of "
                f"model.fit(joint={joint}), or leave calibration out."
            )
        if not spec.is_same_model(other := spec_of(result.model)):
            what = " and ".join(spec.differences(other)) or "dependence or covariates"
            raise DataError(
                f"This {name} was run for a model with other {what}. Run it on this model's own "
                "fit, or leave calibration out."
            )
    return [result._run for result in given]


def _run(fit: TwoStep, how: str, seed: int, workers: Workers) -> tuple[list[Any], tuple[str, ...]]:
    """The runs that a named calibration needs, and a note if it had to fall back."""
    if how == "jackknife":
        return [run_jackknife(fit, workers)], ()
    jackknife, notes = jackknife_if_possible(fit, workers) if how == "auto" else (None, ())
    if jackknife is None:
        n = _enough_replicates(len(fit.vector))
        return [run_bootstrap(fit, n, "parametric", seed, workers)], notes
    if fit.spec.has_single_events:  # Simulated days would be independent, and the bias is small.
        return [jackknife], ()
    if _is_slow_to_simulate(fit):
        return [jackknife], (_NOT_SIMULATED,)
    return [steadied_replicates(fit, CENTRE_REPLICATES, seed, workers), jackknife], ()


def _is_slow_to_simulate(fit: TwoStep) -> bool:
    """With many sites; or with fewer, if each of many times needs a factorisation of its own."""
    parameters, places = fit.spec.parameters, fit.spec.places
    settings = parameters.valid_settings(fit.psi, parameters.basis)
    distinct = len(np.unique(parameters.max_stable.shared_scales(places, settings)[0], axis=0))
    return len(places) > SLOW_SITES or distinct * len(places) ** 2 > _MOST_FACTORISED


def _enough_replicates(size: int) -> int:
    return max(DEFAULT_REPLICATES, 6 * size)


def _jackknife_spread(jackknife: JackknifeRun, bootstrap: BootstrapRun | None = None) -> _Spread:
    dof = jackknife.dof
    # The variance of Student's t, which allows for the width itself resting on few years.
    covariance = jackknife.covariance * dof / (dof - 2)
    description = f"{JACKKNIFE}, {dof + 1} refits"
    if bootstrap is None:
        description += "; centre from the same" * (not jackknife.two_step.spec.threshold)
        return _Spread(jackknife.deviations.bias, covariance, description)
    errors = bootstrap.errors
    description += f"; centre from {len(errors)} replicates ({bootstrap.kind})"
    return _Spread(errors.mean(axis=0), covariance, description)


def _bootstrap_spread(run: BootstrapRun) -> _Spread:
    errors = run.errors
    n, size = errors.shape
    too_few = (
        f"{n} replicates are too few for the covariance of {size} parameters. Run "
        f"{_enough_replicates(size)} or more."
    )
    if n < 2 * size:
        raise DataError(too_few)
    description = f"bootstrap ({run.kind}), {n} replicates"
    covariance = np.atleast_2d(np.cov(errors.T))
    return _Spread(errors.mean(axis=0), covariance, description, (too_few,) * (n < 5 * size))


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
