"""The margins as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_br.inference.priors import Prior
from bayes_br.inference.sampling.op import value_and_gradient_op
from bayes_br.inference.sampling.priors import add_prior
from bayes_br.margins.bayes.density import Density, binding_values
from bayes_br.margins.bayes.gev import GEV
from bayes_br.margins.bayes.pooling import COEFFICIENT_DIMS, Pooling, Unpooled
from bayes_br.margins.reported import reported
from bayes_br.margins.spec import Batch, Coefficients, MarginalSpec


class _Magnified(Transform):
    """Samplers scatter their starts by 1, which is many standard errors for a site's coefficient.

    Among a thousand sites some then start so far in a tail that tuning takes minutes to recover.
    """

    name = "magnified"
    ndim_supp = 0
    factor = 10.0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value * self.factor

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value / self.factor

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, -np.log(self.factor))


def plain_model(pooling: Pooling) -> pm.Model:
    """The model in PyTensor throughout, with an observed `GEV`, to read and to extend."""
    spec, batch = pooling.spec, pooling.spec.batch()
    with pm.Model(coords=pooling.coords) as model:
        vector = _add_variables(pooling)
        free, state = pooling.free(*(vector[places] for places in pooling.inputs))
        lift = _support_lift(binding_values(spec, batch), free, pooling.sharpness)
        judged, log_prior = pooling.lifted(state, lift, pt.log)
        for prior, places, sign in pooling.judged:
            log_prior += sign * pm.logp(_unnamed(prior), judged.ravel()[places]).sum()
        pm.Potential("prior_inside_support", log_prior - pooling.sharpness * lift.sum())

        seen = free + lift[..., None] * pooling.moved
        coefficients = pooling.coefficients(seen, judged)
        pm.Deterministic("coefficients", coefficients, dims=COEFFICIENT_DIMS)
        for name, (dims, value) in reported(
            spec, Coefficients(coefficients, np.empty(0)), pt.exp
        ).items():
            pm.Deterministic(name, value, dims=dims or None)
        _add_observed(spec, batch, seen)
    return model


def compiled_model(density: Density) -> pm.Model:
    """The variables and density of `plain_model`, with kernels in place of most of its graph."""
    with pm.Model(coords=density.pooling.coords) as model:
        for entry in density.pooling.judged:
            _unnamed(entry.prior)  # refuses a prior that PyMC does not know
        options = {"transform": _Magnified()} if isinstance(density.pooling, Unpooled) else {}
        vector = _add_variables(density.pooling, **options)
        pm.Potential("density", value_and_gradient_op(density, vector))
    return model


def _add_variables(pooling: Pooling, **options: Any) -> Any:
    added = [
        add_prior(name, prior, dims or None, **options) for name, prior, dims in pooling.variables
    ]
    return pt.concatenate([variable.ravel() for variable in added])


def _unnamed(prior: Prior) -> Any:
    with pm.Model(model=None):
        return add_prior("prior", prior)


def _support_lift(binding: Batch | None, free: Any, sharpness: float) -> Any:
    """`kernels.gev_support.support_lift` in PyTensor."""
    if binding is None:
        return pt.zeros_like(free[..., 0])
    loc, log_scale, shape = _predictors(binding, free)
    present = ~np.isnan(binding.values)
    needed = shape * (loc - np.nan_to_num(binding.values)) * pt.exp(-log_scale) * present
    return pt.log1p(pt.maximum(needed.max(axis=-1), 0.0) ** sharpness) / sharpness


def _add_observed(spec: MarginalSpec, batch: Batch, coefficients: Any) -> None:
    """Add the values along `observation`, in the order of time and then site."""
    times, sites = np.nonzero(~np.isnan(spec.values))
    members = spec.members(spec.group)
    place = np.empty(len(spec.group), dtype=int)
    place[members[members >= 0]] = np.nonzero(members >= 0)[1]
    group, series, place = spec.group[times], sites, place[times]
    if spec.is_surface:
        series, place = np.zeros_like(sites), place * spec.maxima.sizes["site"] + sites
    row, linear = group * batch.values.shape[1] + series, []
    for k, predictor in enumerate(_predictors(batch, coefficients)):
        varies = (batch.owner == k).sum() > 1
        linear.append(predictor.ravel()[row * batch.values.shape[2] + place if varies else row])
    centre, spread = spec.centre[group, series], spec.spread[group, series]
    loc, scale = linear[0] * spread + centre, pt.exp(linear[1]) * spread
    pm.modelcontext(None).add_coord("observation", np.arange(len(times)))
    GEV("maxima", loc, scale, linear[2], observed=spec.values[times, sites], dims="observation")


def _predictors(batch: Batch, coefficients: Any) -> list[Any]:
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
