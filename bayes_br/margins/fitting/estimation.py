"""Maximum likelihood for the margins, and the covariance of its estimates."""

import numpy as np

from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.law import screen
from bayes_br.kernels.gev.newton import CONVERGED, ON_BOUND, TOO_FEW, maximise
from bayes_br.kernels.gev.terms import value_derivatives
from bayes_br.margins.spec import Batch, MarginalSpec

# The row of `value_derivatives` that holds the second derivative in two parameters.
_SECOND = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]])
_MOST_LEVERAGE = 0.75
# Lets the start be solved for a series with no values.
_RIDGE = 1e-9


def estimate(
    spec: MarginalSpec, batch: Batch, warm: Array | None = None
) -> tuple[Array, Array, Indices]:
    """Coefficients, log-likelihoods of the standardised values and statuses, by (group, series).

    `warm` is a start for a trend surface. A site alone may have two local maxima, so it always
    starts afresh: a replicate is then fitted exactly as the data were.
    """
    moments, status = _screen(batch.values, spec.fewest)
    if spec.design.is_constant:
        coefficients = np.ascontiguousarray(moments[..., batch.owner])
    elif warm is not None and spec.is_surface:
        coefficients = warm.copy()
    else:
        coefficients = _least_squares_start(spec, batch)
    status[np.isnan(coefficients).any(axis=-1) & (status == CONVERGED)] = TOO_FEW
    loglik = maximise(*batch, coefficients, status)
    coefficients[status > ON_BOUND] = np.nan
    return coefficients, loglik, status


def surface_covariances(
    spec: MarginalSpec, coefficients: Array, status: Indices
) -> tuple[Array, Array]:
    """H^-1 and the sandwich H^-1 J H^-1 of a trend surface, each (group, 1, p, p).

    Sites are dependent, so J is from scores summed over the sites at each time. A time pulls the
    fit towards itself, which shrinks its score; as in a jackknife, its leverage is divided out.
    """
    batch, n_sites = spec.batch(), spec.maxima.sizes["site"]
    owner, n = batch.owner, spec.members(spec.group).shape[1] * n_sites
    values = np.where((status <= ON_BOUND)[..., None], batch.values, np.nan)
    derivatives = value_derivatives(values, *batch.predictors(coefficients))
    derivatives = derivatives[:, :, 0, :n].reshape(len(derivatives), spec.n_groups, -1, n_sites)
    basis = batch.basis[..., :n].reshape(spec.n_groups, len(owner), -1, n_sites)
    scores = np.einsum("jgts,gjts->gtj", derivatives[owner], basis)
    by_time = np.empty((*scores.shape, len(owner)))
    for j in range(len(owner)):
        second = derivatives[_SECOND[owner[j], owner]] * basis[:, j]
        by_time[:, :, j] = -np.einsum("mgts,gmts->gtm", second, basis)

    # Only a fit that is left out or on the shape's bound can fail to curve downwards.
    information = by_time.sum(axis=1, keepdims=True)
    usable = np.linalg.eigvalsh(information)[:, 0, 0] > 0
    inverse, sandwich = np.full((2, *information.shape), np.nan)
    inverse[usable] = np.linalg.inv(information[usable])
    root = np.linalg.cholesky(inverse[usable])
    leverage, axes = np.linalg.eigh(root.mT @ by_time[usable] @ root)
    axes = root @ axes
    influence = np.matvec(
        axes, np.vecmat(scores[usable], axes) / (1 - leverage.clip(0, _MOST_LEVERAGE))
    )
    sandwich[usable, 0] = influence.mT @ influence
    return inverse, sandwich


def _screen(values: Array, fewest: int) -> tuple[Array, Indices]:
    """L-moment estimates of (loc, log scale, shape), and statuses."""
    moments, _, status = screen(np.sort(values.reshape(-1, values.shape[-1]), axis=-1), fewest)
    moments[:, 1] = np.log(moments[:, 1])
    return moments.reshape(*values.shape[:2], 3), status.reshape(values.shape[:2])


def _least_squares_start(spec: MarginalSpec, batch: Batch) -> Array:
    """A regression for loc, and L-moments of what it leaves for the intercepts."""
    start = np.zeros((*batch.values.shape[:2], spec.design.size))
    residuals = batch.values
    if (part := spec.design.slices.get("loc")) is not None:
        basis, present = batch.basis[:, part], ~np.isnan(residuals)
        gram = np.stack([present @ (basis * basis[:, [j]]).mT for j in range(basis.shape[1])], -1)
        moment = np.where(present, residuals, 0.0) @ basis.mT
        gram += _RIDGE * np.eye(basis.shape[1])
        start[..., part] = np.linalg.solve(gram, moment[..., None])[..., 0]
        residuals = residuals - start[..., part] @ basis
    moments = np.nan_to_num(_screen(residuals, spec.fewest)[0])
    for part in spec.design.slices.values():
        start[..., part.start] += moments[..., batch.owner[part.start]]
    return start
