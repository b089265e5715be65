"""Draws of the margins' coefficients, from which a maximum likelihood fit takes its intervals."""

import numpy as np
from scipy.stats import norm, qmc

from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.law import from_log_frechet
from bayes_br.margins.arrays import Batch, Coefficients
from bayes_br.margins.fitting.estimation import estimate, following, surface_covariances
from bayes_br.margins.fitting.jackknife import N_DRAWS, YearErrors
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.spec import MarginalSpec

_REPLICATES = 500
# Values simulated at once: enough that one site alone still spends its time in the kernel.
_CHUNK = 200_000


def surface_draws(maximum: MarginalMaximum) -> Coefficients:
    """Normal draws of a trend surface, from its sandwich. The random numbers are fixed."""
    spec, own = maximum.spec, maximum.coefficients
    sandwich = surface_covariances(spec, spec.batch(), own, maximum.status)[1]
    return Coefficients(_normal_draws(own, sandwich), np.empty((N_DRAWS, 0)))


def site_draws(maximum: MarginalMaximum, errors: YearErrors | None) -> Coefficients:
    """Draws whose quantiles are confidence limits for each site alone, with fixed random numbers.

    Any shared slopes are drawn from the jackknife's `errors`, and the sites' coefficients follow.
    """
    spec, found = maximum.spec, maximum.found
    own = _reflected_replicates(spec, spec.unshifted(found), found.own)
    if errors is None:
        return Coefficients(own, np.empty((_REPLICATES, 0)))
    shared = errors.draws(slice(_REPLICATES), slice(0)).shared
    follow = following(spec, estimate(spec, spec.batch(), found, warm=True))
    return Coefficients(own + np.tensordot(shared - found.shared, follow, (1, 3)), shared)


def _normal_draws(mean: Array, covariances: Array) -> Array:
    variances, axes = np.linalg.eigh(np.nan_to_num(covariances))
    roots = axes * np.sqrt(variances.clip(0))[..., None, :] @ axes.swapaxes(-1, -2)
    roots[np.isnan(covariances)] = np.nan
    normals = norm.ppf(qmc.Sobol(mean.size, rng=0).random(N_DRAWS))
    return mean + np.einsum("gsjm,dgsm->dgsj", roots, normals.reshape(-1, *mean.shape))


def _reflected_replicates(spec: MarginalSpec, batch: Batch, coefficients: Array) -> Array:
    """A parametric bootstrap of each site alone: the estimate less each replicate's error.

    The errors of loc, in scales, and of log scale have laws that depend on the shape alone, so
    this undoes the small-sample bias and skew that make normal intervals too short above.
    """
    n_groups, n_sites, n = batch.values.shape
    loc, log_scale, shape = (part[:, None] for part in batch.predictors(coefficients))
    gaps = np.where(np.isnan(batch.values), np.nan, 0.0)[:, None]
    # All sites share the random numbers, so a site's interval does not depend on the others.
    gumbel = np.random.default_rng(0).gumbel(size=(n_groups, _REPLICATES, 1, n))
    replicates, width = [], max(_CHUNK // batch.values.size, 1)
    for start in range(0, _REPLICATES, width):
        values = from_log_frechet(gumbel[:, start : start + width], loc, np.exp(log_scale), shape)
        copies = 1, values.shape[1], 1
        several = batch._replace(
            values=(values + gaps).reshape(n_groups, -1, n),
            fixed=np.tile(batch.fixed, copies),
        )
        refitted = estimate(spec, several).coefficients.own
        replicates.append(refitted.reshape(n_groups, -1, n_sites, spec.design.size))
    errors = np.concatenate(replicates, axis=1).swapaxes(0, 1) - coefficients
    if {"loc", "scale"} <= set(slices := spec.design.slices):
        errors[..., slices["loc"]] /= np.exp(errors[..., slices["scale"].start, None])
    return coefficients - _without_failures(errors)


def _without_failures(errors: Array) -> Array:
    """Stand other replicates in for the rare failed ones; NaN if over a tenth of them failed."""
    failed = np.isnan(errors[..., 0])
    order = np.argsort(failed, axis=0, kind="stable")
    turn = np.arange(len(errors))[:, None, None] % np.maximum((~failed).sum(axis=0), 1)
    filled = np.take_along_axis(errors, np.take_along_axis(order, turn, axis=0)[..., None], axis=0)
    filled[:, failed.mean(axis=0) > 0.1] = np.nan
    return filled
