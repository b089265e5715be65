"""Maximum likelihood for the margins, and the covariance of its estimates."""

import numpy as np

from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev import screen
from bayes_br.kernels.gev_newton import CONVERGED, ON_BOUND, TOO_FEW, maximise
from bayes_br.kernels.gev_terms import value_derivatives
from bayes_br.spec.marginal import Batch, MarginalSpec

# The row of `value_derivatives` that holds the second derivative in two parameters.
_SECOND = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]])


def estimate(
    spec: MarginalSpec, batch: Batch, warm: Array | None = None
) -> tuple[Array, Array, Indices]:
    """Coefficients, log-likelihoods of the standardised values and statuses, by (group, series).

    With formulas, `warm` coefficients take the place of a start from least squares.
    """
    moments, status = _screen(batch.values, spec.fewest)
    if spec.design.is_constant:
        coefficients = np.ascontiguousarray(moments[..., batch.owner])
    elif warm is not None:
        coefficients = warm.copy()
    else:
        coefficients = _least_squares_start(spec, batch)
    status[np.isnan(coefficients).any(axis=-1) & (status == CONVERGED)] = TOO_FEW
    loglik = maximise(*batch, coefficients, status)
    coefficients[status > ON_BOUND] = np.nan
    return coefficients, loglik, status


def covariance(spec: MarginalSpec, coefficients: Array, status: Indices) -> Array:
    """The covariance of a trend surface's coefficients, (group, 1, p, p)."""
    return sandwich(spec, *inverse_information_and_scores(spec, coefficients, status))


def inverse_information_and_scores(
    spec: MarginalSpec, coefficients: Array, status: Indices
) -> tuple[Array, Array]:
    """H^-1 as (group, series, p, p), and each value's score as (group, series, p, n)."""
    batch = spec.batch()
    basis, owner = batch.basis, batch.owner
    fitted = (status <= ON_BOUND)[..., None]
    derivatives = value_derivatives(
        np.where(fitted, batch.values, np.nan), *batch.predictors(coefficients)
    )
    information = np.empty((*coefficients.shape, len(owner)))
    for j, m in zip(*np.triu_indices(len(owner)), strict=True):
        second = derivatives[_SECOND[owner[j], owner[m]]]
        information[..., j, m] = information[..., m, j] = -np.einsum(
            "gsn,gn->gs", second, basis[:, j] * basis[:, m]
        )
    # Only a fit on the shape's bound can be curved the wrong way; it has no usable covariance.
    usable = (np.linalg.eigvalsh(information)[..., 0] > 0) & fitted[..., 0]
    inverse = np.full(information.shape, np.nan)
    inverse[usable] = np.linalg.inv(information[usable])
    return inverse, derivatives[owner].transpose(1, 2, 0, 3) * basis[:, None]


def sandwich(spec: MarginalSpec, inverse: Array, scores: Array) -> Array:
    """H^-1 J H^-1, with J from scores summed over the sites at each time: sites are dependent."""
    n_times, n_sites = spec.members(spec.group).shape[1], spec.maxima.sizes["site"]
    by_time = scores[..., : n_times * n_sites].reshape(*scores.shape[:3], n_times, n_sites).sum(-1)
    influence = inverse @ by_time
    # The fit uses up some of the times' freedom, as a regression on them would.
    n = by_time.any(axis=2).sum(axis=-1)[..., None, None]
    used_up = max(_size_in_time(spec), 1)
    return influence @ influence.swapaxes(-1, -2) * n / np.maximum(n - used_up, 1)


def _size_in_time(spec: MarginalSpec) -> int:
    """How many coefficients are left if the sites' covariates are averaged away."""
    averaged = spec.design.basis.mean(axis=2)
    return sum(
        int(np.linalg.matrix_rank(averaged[part], rtol=1e-8))
        for part in spec.design.slices.values()
    )


def _screen(values: Array, fewest: int) -> tuple[Array, Indices]:
    """L-moment estimates of (loc, log scale, shape), and statuses."""
    moments, _, status = screen(np.sort(values.reshape(-1, values.shape[-1]), axis=-1), fewest)
    moments[:, 1] = np.log(moments[:, 1])
    return moments.reshape(*values.shape[:2], 3), status.reshape(values.shape[:2])


def _least_squares_start(spec: MarginalSpec, batch: Batch) -> Array:
    """A regression for loc, and L-moments of what it leaves for the intercepts."""
    start = np.zeros(spec.coefficient_shape)
    residuals = batch.values
    if (part := spec.design.slices.get("loc")) is not None:
        basis, present = batch.basis[:, part], ~np.isnan(residuals)
        gram = np.einsum("gsn,gjn,gmn->gsjm", present * 1.0, basis, basis)
        moment = np.einsum("gsn,gjn->gsj", np.nan_to_num(residuals), basis)
        start[..., part] = np.einsum("gsjm,gsm->gsj", np.linalg.pinv(gram, hermitian=True), moment)
        residuals = residuals - start[..., part] @ basis
    moments = np.nan_to_num(_screen(residuals, spec.fewest)[0])
    for part in spec.design.slices.values():
        start[..., part.start] += moments[..., batch.owner[part.start]]
    return start
