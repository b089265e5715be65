"""Maximum likelihood for the margins, and the covariance of its estimates."""

from typing import NamedTuple

import numpy as np

from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.distribution import screen
from bayes_br.kernels.gev.newton import CONVERGED, FAILED, ON_BOUND, TOO_FEW, maximise
from bayes_br.kernels.gev.shared import maximise_together
from bayes_br.kernels.gev.terms import SECOND, value_derivatives
from bayes_br.margins.arrays import Batch, Coefficients
from bayes_br.margins.spec import MarginalSpec

_MOST_LEVERAGE = 0.75
# Lets the start be solved for a series with no values.
_RIDGE = 1e-9


class Estimate(NamedTuple):
    """Coefficients, and how each (group, series) ended.

    The *common* coefficients are the shared slopes, and then any common shape's, group by group.
    """

    coefficients: Coefficients
    status: Indices
    information: Array  # (common, common), with the series' own coefficients eliminated
    response: Array  # (group, series, local function, own coefficient): see `maximise_together`


def estimate(
    spec: MarginalSpec, batch: Batch, near: Coefficients | None = None, *, warm: bool = False
) -> Estimate:
    """The maximum for a batch. What the sites have in common starts from `near`, if given.

    A site alone may have two local maxima, so it starts afresh, and a replicate is fitted exactly
    as the data were. With `warm` it starts from `near` too, which suits nearly the same values.
    """
    # A record that is just long enough must survive the loss of a year.
    fewest = int(0.8 * spec.fewest) if warm else spec.fewest
    if spec.thresholds:
        status = np.where(batch.counts > min(fewest / 2, 3), CONVERGED, TOO_FEW)
    else:
        moments, status = screen(batch.values, fewest)
    if near is not None and (warm or (spec.is_surface and not spec.design.is_constant)):
        own = near.own.copy()
    elif spec.thresholds:
        own = _start_at_threshold(spec, batch)
    elif spec.design.is_constant:
        own = np.ascontiguousarray(moments[..., batch.owner])
    else:
        own = _least_squares_start(spec, batch)
    status[np.isnan(own).any(axis=-1) & (status == CONVERGED)] = TOO_FEW
    if len(batch.local[0]) or spec.has_common_shape:
        return _estimate_together(spec, batch, own, status, near)
    maximise(*batch[:5], own, status)
    return Estimate(Coefficients(own, np.empty(0)), status, np.empty((0, 0)), np.empty(0))


def _estimate_together(
    spec: MarginalSpec, batch: Batch, own: Array, status: Indices, near: Coefficients | None
) -> Estimate:
    n_own = spec.design.slices["shape"].start if spec.has_common_shape else spec.design.size
    n_shared, n_shape = spec.shared.size, spec.design.size - n_own
    common = np.zeros(n_shared + spec.n_groups * n_shape)
    if near is not None:
        shapes = np.fmax.reduce(near.own[..., n_own:], axis=1)
        common[:] = np.r_[near.shared, np.nan_to_num(shapes).ravel()]
    functions, role, to_local = batch.local, spec.role, spec.to_local
    if n_shape:
        functions = np.concatenate([functions, batch.basis[:, n_own:]], axis=1)
        role = np.r_[role, batch.owner[n_own:]]
        picks = np.eye(len(common))[n_shared:].reshape(spec.n_groups, n_shape, -1)
        to_local = np.hstack([to_local @ np.eye(n_shared, len(common)), picks])
    points = np.array(own[..., :n_own], order="C")
    basis = np.ascontiguousarray(batch.basis[:, :n_own])
    series, local = (
        (batch.values, basis, batch.owner[:n_own], batch.fixed, batch.weights),
        (functions, role, to_local),
    )
    converged, information, response = maximise_together(series, local, points, common, status)
    if not converged:
        status[status <= ON_BOUND] = FAILED
    own[..., :n_own] = points
    own[..., n_own:] = common[n_shared:].reshape(spec.n_groups, 1, n_shape)
    own[status > ON_BOUND] = np.nan
    return Estimate(Coefficients(own, common[:n_shared]), status, information, response)


def following(spec: MarginalSpec, found: Estimate) -> Array:
    """How the series' coefficients move with the shared slopes, (group, series, p, slope)."""
    response = np.where((found.status <= ON_BOUND)[..., None, None], found.response, 0.0)
    return -np.einsum("gsrp,grq->gspq", response, spec.to_local)


def surface_covariances(
    spec: MarginalSpec, batch: Batch, coefficients: Array, status: Indices
) -> tuple[Array, Array]:
    """H^-1 and the sandwich H^-1 J H^-1 of a trend surface, each (group, 1, p, p).

    Sites are dependent, so J is from scores summed over the sites at each time. A time pulls the
    fit towards itself, which shrinks its score; as in a jackknife, its leverage is divided out.
    """
    n_sites = spec.maxima.sizes["site"]
    owner, n = batch.owner, spec.members(spec.group).shape[1] * n_sites
    values = np.where((status <= ON_BOUND)[..., None], batch.values, np.nan)
    derivatives = value_derivatives(values, *batch.predictors(coefficients))
    derivatives = derivatives[:, :, 0, :n].reshape(len(derivatives), spec.n_groups, -1, n_sites)
    basis = batch.basis[..., :n].reshape(spec.n_groups, len(owner), -1, n_sites)
    scores = np.einsum("jgts,gjts->gtj", derivatives[owner], basis)
    by_time = np.empty((*scores.shape, len(owner)))
    for j in range(len(owner)):
        second = derivatives[SECOND[owner[j], owner]] * basis[:, j]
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


def _regression(values: Array, basis: Array) -> Array:
    present = ~np.isnan(values)
    gram = np.stack([present @ (basis * basis[:, [j]]).mT for j in range(basis.shape[1])], -1)
    moment = np.where(present, values, 0.0) @ basis.mT
    return np.linalg.solve(gram + _RIDGE * np.eye(basis.shape[1]), moment[..., None])[..., 0]


def _start_at_threshold(spec: MarginalSpec, batch: Batch) -> Array:
    """A regression of the thresholds for loc, and exponential excesses over that."""
    start, slices = np.zeros((*batch.values.shape[:2], spec.design.size)), spec.design.slices
    basis = batch.basis[:, slices["loc"]]
    start[..., slices["loc"]] = _regression(
        np.where(batch.weights < 0, batch.values, np.nan), basis
    )
    if "scale" in slices:
        excesses = (
            np.where(batch.weights > 0, batch.values, np.nan) - start[..., slices["loc"]] @ basis
        )
        sizes = np.ma.masked_invalid(np.abs(excesses)).mean(axis=-1).filled(1.0)
        start[..., slices["scale"].start] = np.log(sizes)
    return start


def _least_squares_start(spec: MarginalSpec, batch: Batch) -> Array:
    """A regression for loc, and L-moments of what it leaves for the intercepts."""
    start = np.zeros((*batch.values.shape[:2], spec.design.size))
    residuals = batch.values
    if (part := spec.design.slices.get("loc")) is not None:
        start[..., part] = _regression(residuals, batch.basis[:, part])
        residuals = residuals - start[..., part] @ batch.basis[:, part]
    moments = np.nan_to_num(screen(residuals, spec.fewest)[0])
    for part in spec.design.slices.values():
        start[..., part.start] += moments[..., batch.owner[part.start]]
    return start
