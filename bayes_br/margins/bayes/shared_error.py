"""The error that sites share, because one storm or one hot month reaches many of them.

A likelihood that multiplies the sites together gives estimates the covariance V0, while their
true covariance is the sandwich V. The pooled Bayesian models let the likelihood see the
coefficients plus a Gaussian error whose covariance is the excess of V over V0.
"""

from typing import NamedTuple

import numpy as np

from bayes_br.errors import ConvergenceError, Remedy
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.distribution import from_log_frechet, to_log_frechet
from bayes_br.kernels.gev.newton import ON_BOUND
from bayes_br.kernels.gev.terms import SECOND, value_derivatives
from bayes_br.margins.arrays import Batch, Coefficients
from bayes_br.margins.fitting.estimation import Estimate, estimate, following, surface_covariances
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.spec import MarginalSpec

# Weather is shared over long distances, so the excess lies in the smoothest patterns.
SHARED_MODES = 24

# Outside these shapes the scores are too heavy-tailed to estimate a covariance from.
_SCORE_SHAPES = -0.3, 0.5


class Pilot(NamedTuple):
    """A fit that ignores the dependence of sites, and the error that it leaves out."""

    estimate: Array  # (group, series, p)
    covariance: Array  # (group, series, p, p), as if the sites were independent
    error_root: Array  # (group, mode, p, p): times standard normals, it gives the shared error


class SlopePilot(NamedTuple):
    """The fit of any shared slopes. Their error is the jackknife's excess over the likelihood's."""

    estimate: Array  # (slope,)
    root: Array  # (slope, slope): of the covariance, as if the sites were independent
    error_root: Array  # (slope, slope)
    following: Array  # (group, series, p, slope)
    apart: Batch  # the values without the shared terms


def likelihood_power(spec: MarginalSpec) -> float:
    """Days of one storm repeat each other, so the likelihood is raised to a power below 1.

    Runs of geometric length, with the extremal index t, multiply a count's variance by (2 - t) / t.
    """
    return spec.extremal_index / (2 - spec.extremal_index)


def slope_pilot(spec: MarginalSpec) -> SlopePilot:
    """The pilot of the shared slopes, which is empty if there are none."""
    if not spec.shared.size:
        none = np.empty((0, 0))
        return SlopePilot(np.empty(0), none, none, np.empty(0), spec.batch())
    fit = estimate(spec, spec.batch())
    if (fit.status > ON_BOUND).all():
        raise ConvergenceError(
            "The shared slopes have no maximum, from which to correct for dependent sites. Use "
            "fewer terms in ",
            Remedy("shared"),
            ".",
        )
    found, errors = fit.coefficients, _jackknife_errors(spec, fit).shared
    inverse = np.linalg.inv(likelihood_power(spec) * fit.information)
    roots = np.linalg.cholesky(inverse), excess_root(errors.T @ errors, inverse)
    return SlopePilot(found.shared, *roots, following(spec, fit), spec.unshifted(found))


def surface_pilot(spec: MarginalSpec, batch: Batch) -> Pilot:
    """The pilot of a trend surface, which has one mode."""
    (coefficients, _), status = estimate(spec, batch)[:2]
    if spec.thresholds:  # Its values are no longer in the order of time.
        loc, log_scale, shape = batch.predictors(coefficients)
        derivatives = value_derivatives(batch.values, loc, log_scale, shape, batch.weights)
        inverse = np.linalg.pinv(np.nan_to_num(_information(spec, batch, derivatives)))
        errors = _jackknife_errors(spec, estimate(spec, spec.batch())).own
        sandwich = np.einsum("kgsp,kgsq->gspq", errors, errors)
    else:
        inverse, sandwich = surface_covariances(spec, batch, coefficients, status)
    used = spec.used.any(axis=1)
    if np.isnan(inverse[used]).any():
        raise ConvergenceError(
            "The trend surface has no regular maximum, from which to correct for dependent sites. "
            "Use fewer terms in the margins' formulas, or ",
            Remedy("pooling", "partial"),
            ".",
        )
    inverse[~used] = sandwich[~used] = np.eye(spec.design.size)
    return Pilot(np.nan_to_num(coefficients), inverse, excess_root(sandwich, inverse))


def site_pilot(spec: MarginalSpec, batch: Batch, modes: Array) -> Pilot:
    """The pilot of the sites' own fits. Their shared error is in the first (site, mode) `modes`."""
    (coefficients, _), status = estimate(spec, batch)[:2]
    fitted = status <= ON_BOUND
    if (spec.used.any(axis=1) & ~fitted.any(axis=1)).any():
        raise ConvergenceError(
            "No site could be fitted alone, from which to correct for dependent sites. "
            "Use fewer terms in the margins' formulas, or ",
            Remedy("pooling", "complete"),
            ".",
        )
    loc, log_scale, shape = batch.predictors(coefficients)
    log_z = to_log_frechet(batch.values, loc, np.exp(log_scale), shape)

    # A site's own shape and information are noisy, so its residuals are scored at common ones.
    common = np.clip(_typical(shape[..., 0]), *_SCORE_SHAPES)[..., None]
    residuals = from_log_frechet(log_z, 0.0, 1.0, common)
    derivatives = value_derivatives(residuals, np.zeros(1), np.zeros(1), common, batch.weights)
    scores = derivatives[batch.owner].transpose(1, 2, 0, 3) * batch.basis[:, None]
    counts = batch.counts * fitted
    information = _information(spec, batch, derivatives) if spec.thresholds else scores @ scores.mT
    information = information.sum(axis=1, keepdims=True)
    information /= np.maximum(counts.sum(axis=1), 1)[:, None, None, None]
    inverse = np.linalg.inv(information + 1e-9 * np.eye(spec.design.size))
    inverse[~fitted.any(axis=1)] = np.eye(spec.design.size)

    filled = np.where(fitted[..., None], coefficients, _typical(coefficients))
    is_time = np.broadcast_to(batch.basis[:, :1] != 0, batch.values.shape)  # and not padding
    scale = np.exp(batch.predictors(filled)[1].mean(axis=-1, where=is_time))
    units = np.where(batch.owner == 0, scale[..., None], 1.0)[..., None]
    counts = np.maximum(counts, spec.fewest)[..., None, None]
    # Each site's own fit has shrunk its residuals, by about the share of freedom that it used.
    influence = units * (inverse @ scores) / (counts - spec.design.size)
    if spec.thresholds:
        errors = _jackknife_errors(spec, estimate(spec, spec.batch())).own
        influence = np.nan_to_num(np.moveaxis(errors, 0, -1))
    leading = modes[:, :SHARED_MODES]
    by_mode = np.einsum("sm,gspn->gmpn", leading, influence)
    alone = np.einsum("sm,gspq->gmpq", leading**2, influence @ influence.swapaxes(-1, -2))
    alone += 1e-14 * np.eye(spec.design.size)
    root = excess_root(by_mode @ by_mode.swapaxes(-1, -2), alone)
    return Pilot(filled, units * inverse * units.swapaxes(-1, -2) / counts, root)


def _jackknife_errors(spec: MarginalSpec, fit: Estimate) -> Coefficients:
    maximum = MarginalMaximum(spec, fit.coefficients.own, fit.status, fit.coefficients.shared)
    return spec.split(maximum.jackknife().matrix)


def _information(spec: MarginalSpec, batch: Batch, derivatives: Array) -> Array:
    """The negative Hessian of each series, as (group, series, p, p)."""
    second = derivatives[SECOND[np.ix_(batch.owner, batch.owner)]]
    return -likelihood_power(spec) * np.einsum("pqgsn,gpn,gqn->gspq", second, *[batch.basis] * 2)


def excess_root(covariance: Array, independent: Array) -> Array:
    """R such that independent + R R' is `covariance`, in the directions where that is larger."""
    lower = np.linalg.cholesky(independent)
    whiten = np.linalg.inv(lower)
    ratios, axes = np.linalg.eigh(whiten @ covariance @ whiten.swapaxes(-1, -2))
    return lower @ (axes * np.sqrt((ratios - 1).clip(0))[..., None, :])


def _typical(by_site: Array) -> Array:
    """The median over the sites of a (group, site, ...) array; 0 where none is fitted."""
    return np.ma.median(np.ma.masked_invalid(by_site), axis=1, keepdims=True).filled(0.0)
