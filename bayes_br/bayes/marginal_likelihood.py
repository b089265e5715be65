"""The margins' likelihood in PyMC, and the map that keeps every value inside the support."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_br.bayes.gev import GEV
from bayes_br.bayes.op import value_and_gradient_op
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev_terms import loglik_and_gradient
from bayes_br.spec.marginal import Batch, MarginalSpec


def support_lift(spec: MarginalSpec, batch: Batch, free: Any, sharpness: float) -> Any:
    """What to add to the log scale's intercept, by (group, series), to cover every value.

    A value y is inside the support if scale > -shape (y - loc). With `least` the largest such
    bound, scale^k = free^k + least^k maps any free scale one to one onto those that are allowed,
    and hardly moves one that is well above the bound. The log Jacobian is -k times the lift.
    """
    if "scale" not in spec.design.slices or spec.margins.shape == 0:
        return pt.zeros(spec.coefficient_shape[:2])
    gaps = np.isnan(batch.values)
    values = batch.values
    if spec.design.is_constant:  # only a series' smallest and largest values can bind
        values = np.stack([np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)], -1)
        gaps = np.isnan(values)
    loc, log_scale, shape = _predictors(spec, batch, free)
    needed = -shape * (np.nan_to_num(values) - loc) * pt.exp(-log_scale) * ~gaps
    return pt.log1p(pt.maximum(needed.max(axis=-1), 0.0) ** sharpness) / sharpness


def lifted(spec: MarginalSpec, free: Any, lift: Any) -> Any:
    """The (group, series, coefficient) coefficients after `support_lift`."""
    return free + lift[..., None] * is_scale_intercept(spec)


def is_scale_intercept(spec: MarginalSpec) -> Array:
    """1 for the coefficient that `support_lift` moves, and 0 for the others."""
    part = spec.design.slices.get("scale")
    return 1.0 * (np.arange(spec.design.size) == (part.start if part else -1))


def add_observed(spec: MarginalSpec, batch: Batch, coefficients: Any) -> None:
    """Add the values as an observed `GEV`, along `observation`, in the order of time and site."""
    times, sites = np.nonzero(~np.isnan(spec.values))
    members = spec.members(spec.group)
    place = np.empty(len(spec.group), dtype=int)
    place[members[members >= 0]] = np.nonzero(members >= 0)[1]
    group, series, place = spec.group[times], sites, place[times]
    if spec.is_surface:
        series, place = 0 * sites, place * spec.maxima.sizes["site"] + sites
    linear = []
    for k, predictor in enumerate(_predictors(spec, batch, coefficients)):
        width = batch.values.shape[2] if (batch.owner == k).sum() > 1 else 1
        linear.append(
            predictor.ravel()[(group * batch.values.shape[1] + series) * width + place % width]
        )
    centre, spread = spec.centre[group, series], spec.spread[group, series]
    pm.modelcontext(None).add_coord("observation", np.arange(len(times)))
    GEV(
        "maxima",
        centre + spread * linear[0],
        spread * pt.exp(linear[1]),
        linear[2],
        observed=spec.values[times, sites],
        dims="observation",
    )


def add_compiled(spec: MarginalSpec, batch: Batch, coefficients: Any) -> None:
    """Add the same likelihood as `add_observed`, as a Potential on the vectorised kernel."""
    pm.Potential("maxima", value_and_gradient_op(_Likelihood(spec, batch), coefficients.ravel()))


class _Likelihood:
    """The log-likelihood of the data in their own units, and its gradient."""

    def __init__(self, spec: MarginalSpec, batch: Batch) -> None:
        self.batch, self.shape = batch, spec.coefficient_shape
        self.jacobian = -np.sum((~np.isnan(batch.values)).sum(axis=-1) * np.log(spec.spread))

    def __call__(self, vector: Array) -> tuple[float, Array]:
        value, gradient = loglik_and_gradient(*self.batch, np.array(vector).reshape(self.shape))
        return value + self.jacobian, gradient.ravel()


def _predictors(spec: MarginalSpec, batch: Batch, coefficients: Any) -> list[Any]:
    """`Batch.predictors` in PyTensor. One that is constant has a last axis of length 1."""
    predictors = []
    for k in range(3):
        owned = np.flatnonzero(batch.owner == k).tolist()
        if not owned:
            predictors.append(pt.as_tensor(batch.fixed[..., k, None]))
        elif len(owned) == 1:
            predictors.append(coefficients[..., owned[0]][..., None])
        else:
            part = slice(owned[0], owned[-1] + 1)
            predictors.append(pt.matmul(coefficients[..., part], batch.basis[:, part]))
    return predictors
