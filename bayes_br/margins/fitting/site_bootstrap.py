"""The error of a GEV that is fitted to one site alone.

From a few dozen values that error is biased and skewed, and a jackknife measures its size poorly.
A parametric bootstrap of the site gets all three right, but knows nothing of the other sites. So a
joint draw says how far out each site's error lies, and the site's bootstrap how large that is.
"""

import numpy as np
from scipy.special import stdtr

from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.distribution import from_log_frechet
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.fitting.estimation import estimate
from bayes_br.margins.spec import MarginalSpec
from bayes_br.parallel import map_on_threads

_REPLICATES = 500
# Values simulated at once: enough that one site alone still spends its time in the kernel.
_CHUNK = 200_000
# Student's distribution is looked up in a table this wide, with this many steps a unit.
_FURTHEST, _STEPS = 6, 200


class SiteBootstrap:
    """The replicates' errors, as quantiles along uncorrelated axes for each (group, site)."""

    def __init__(self, spec: MarginalSpec, found: Coefficients) -> None:
        errors = _errors(spec, found)
        known = ~np.isnan(errors[..., :1])
        self._count = known.sum(axis=0)
        self.has_failed = self._count[..., 0] <= 0.9 * _REPLICATES
        self._mean = np.nansum(errors, axis=0) / np.maximum(self._count, 1)
        self._mean[self.has_failed] = np.nan
        centred = np.nan_to_num(errors - self._mean)
        self._root = _root(centred / np.sqrt(_REPLICATES))
        whitened = _times(np.linalg.inv(self._root), centred)
        self._quantiles = np.sort(np.where(known, whitened, np.nan), axis=0)

    def moves(self, drawn: Array, deviations: Array, dof: float, sites: slice | Indices) -> Array:
        """For (draw, group, site, coefficient) moves made from `deviations`, the bootstrap's own.

        They are NaN where over a tenth of a site's replicates failed.
        """
        scores = _times(np.linalg.inv(_root(np.nan_to_num(deviations))), np.nan_to_num(drawn))
        # The truth lies as far above the estimate as a replicate's error is below 0.
        steps = ((_FURTHEST - scores) * _STEPS).clip(0, 2 * _FURTHEST * _STEPS).astype(np.int32)
        shares = stdtr(dof, (np.arange(2 * _FURTHEST * _STEPS + 1) + 0.5) / _STEPS - _FURTHEST)
        ranks = (shares[steps] * (self._count[:, sites] - 1) + 0.5).astype(np.int32)
        whitened = np.take_along_axis(self._quantiles[:, :, sites], ranks, axis=0)
        return -self._mean[:, sites] - _times(self._root[:, sites], whitened)


def _times(matrices: Array, vectors: Array) -> Array:
    """Each (group, site) matrix times its vector in each draw, as one product for all draws."""
    return np.moveaxis(matrices @ np.moveaxis(vectors, 0, -1), -1, 0)


def _root(deviations: Array) -> Array:
    """Of each series' covariance, with the shape first, since it drives the others."""
    reversed_ = np.moveaxis(deviations[..., ::-1], 0, -1)
    ridge = 1e-12 * np.eye(deviations.shape[-1])
    return np.linalg.cholesky(reversed_ @ reversed_.mT + ridge)[..., ::-1, ::-1]


def _errors(spec: MarginalSpec, found: Coefficients) -> Array:
    """Those of the location are in the replicate's scales, which makes them exact for a Gumbel."""
    batch = spec.unshifted(found)
    n_groups, n_sites, n = batch.values.shape
    loc, log_scale, shape = (part[:, None] for part in batch.predictors(found.own))
    gaps = np.where(np.isnan(batch.values), np.nan, 0.0)[:, None]
    # All sites share the random numbers, so a site's interval does not depend on the others.
    gumbel = np.random.default_rng(0).gumbel(size=(n_groups, _REPLICATES, 1, n))

    def refit(some: Array) -> Array:
        values = from_log_frechet(some, loc, np.exp(log_scale), shape) + gaps
        fixed = np.tile(batch.fixed, (1, some.shape[1], 1))
        several = batch._replace(values=values.reshape(n_groups, -1, n), fixed=fixed)
        own = estimate(spec, several).coefficients.own
        return own.reshape(n_groups, -1, n_sites, spec.design.size)

    n_parts = min(-(-_REPLICATES * batch.values.size // _CHUNK), _REPLICATES)
    replicates = map_on_threads(refit, np.array_split(gumbel, n_parts, 1))
    errors = np.concatenate(replicates, axis=1).swapaxes(0, 1) - found.own
    if {"loc", "scale"} <= set(slices := spec.design.slices):
        errors[..., slices["loc"]] /= np.exp(errors[..., slices["scale"].start, None])
    return errors
