"""The margins as a PyMC model."""

from functools import partial
from inspect import unwrap
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_br.inference.priors import Prior
from bayes_br.inference.sampling.compat import check_double_precision, own_graph
from bayes_br.inference.sampling.op import value_and_gradient_op
from bayes_br.inference.sampling.priors import add_prior
from bayes_br.kernels.gev.posterior import least_over_free, lift_of
from bayes_br.margins.arrays import Batch
from bayes_br.margins.bayes.density import Density, bounding_values, evaluate
from bayes_br.margins.bayes.gev import GEV, log_frechet
from bayes_br.margins.bayes.pooling import COEFFICIENT_DIMS, SHARED_DIM, Pooling
from bayes_br.margins.bayes.shared_error import likelihood_power
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.summary import named_coefficients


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
    check_double_precision()
    spec, batch = pooling.spec, pooling.spec.batch()
    with own_graph(), pm.Model(coords=pooling.coords, model=None) as model:
        vector = _add_variables(pooling, {})
        found = evaluate(pooling, vector, partial(_support_lift, pooling, batch))
        quantities = pt.concatenate([vector, found.parameters.ravel(), found.slopes])
        log_density = found.log_density
        for prior, places, sign in pooling.derived_priors:
            log_density += sign * pm.logp(_unnamed(prior), quantities[places.ravel()]).sum()
        pm.Potential("prior_inside_support", log_density)

        coefficients = pooling.reported(found)
        if spec.shared.size:
            pm.Deterministic("shared_coefficients", coefficients.shared, dims=SHARED_DIM)
        pm.Deterministic("coefficients", coefficients.own, dims=COEFFICIENT_DIMS)
        for name, (dims, value) in named_coefficients(spec, coefficients, pt.exp).items():
            pm.Deterministic(name, value, dims=dims or None)
        (_add_tail if spec.thresholds else _add_observed)(spec, batch, *found.with_error)
    return model


def compiled_model(density: Density) -> pm.Model:
    """The model that `sample` runs: the same variables, and all the rest in one call of NumPy."""
    with own_graph(), pm.Model(coords=density.pooling.coords, model=None) as model:
        for prior, _, _ in density.pooling.derived_priors:
            _unnamed(prior)  # refuses a prior that PyMC does not know
        vector = _add_variables(density.pooling, {"transform": _Magnified()})
        pm.Potential("density", value_and_gradient_op(density, vector))
    return model


def _add_variables(pooling: Pooling, for_raw: dict[str, Any]) -> Any:
    """Add the free variables, the unpooled coefficients with `for_raw`, and return the vector."""
    added = [
        add_prior(name, prior, dims or None, **(for_raw if name.endswith("_raw") else {}))
        for name, prior, dims in pooling.variables
    ]
    return pt.concatenate([variable.ravel() for variable in added])


def _unnamed(prior: Prior) -> Any:
    with pm.Model(model=None):
        return add_prior("prior", prior)


def _support_lift(pooling: Pooling, batch: Batch, free: Any, slopes: Any) -> tuple[Any, ...]:
    """The formulas of the kernel `support_lift`, run on PyTensor arrays in place of its loops."""
    spec = pooling.spec
    if (bounding := bounding_values(spec, batch)) is None:
        return pt.zeros_like(free), 0.0, None
    a, b = _shifts(spec, batch, slopes)
    loc, log_scale, shape = _predictors(bounding, free)
    gap = (loc - np.nan_to_num(bounding.values)) * ~np.isnan(bounding.values)
    ratios = unwrap(least_over_free)(gap, pt.exp(-log_scale), shape, a, np.exp(b))
    lift, _ = unwrap(lift_of)(pt.maximum(ratios.max(axis=-1), 0.0), pooling.sharpness)
    return lift[..., None] * pooling.is_log_scale, lift.sum(), None


def _shifts(spec: MarginalSpec, batch: Batch, slopes: Any) -> list[Any]:
    """The shared changes a and b, in the layout of the batch."""
    if not spec.shared.size:
        return [0.0, 0.0]
    functions = np.einsum("grn,grq->gnq", batch.local, spec.to_local)[:, None]
    return [(slopes[k] * functions[..., k]).sum(axis=-1) for k in spec.shared.slices.values()]


def _add_tail(spec: MarginalSpec, batch: Batch, coefficients: Any, slopes: Any) -> None:
    """Add the likelihood above a threshold, as a Potential: see `kernels.gev.terms`."""
    (loc, log_scale, shape), (a, b) = _predictors(batch, coefficients), _shifts(spec, batch, slopes)
    weights = np.where(np.isnan(batch.values), 0.0, batch.weights)
    loc, log_scale = loc + pt.exp(log_scale) * a, log_scale + b
    values = pt.switch(weights != 0, np.nan_to_num(batch.values), loc)
    log_z, rate, inside = log_frechet(values, loc, pt.exp(log_scale), shape)
    log_scale += np.log(np.abs(spec.spread))[..., None]
    terms = -np.abs(weights) * rate - (weights > 0) * (log_scale + (1 + shape) * log_z)
    pm.Potential("tail", likelihood_power(spec) * pt.switch(inside, terms, -np.inf).sum())


def _add_observed(spec: MarginalSpec, batch: Batch, coefficients: Any, slopes: Any) -> None:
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
    if spec.shared.size:
        a, b = (shift[times] for shift in spec.shared.shifts(slopes, spec.shared.basis))
        loc, scale = loc + scale * a, scale * pt.exp(b)
    pm.modelcontext(None).add_coord("observation", np.arange(len(times)))
    observed = {"observed": spec.values[times, sites], "dims": "observation"}
    if spec.sign > 0:
        GEV("maxima", loc, scale, linear[2], **observed)
    else:
        pm.CustomDist("maxima", loc, scale, linear[2], dist=_reflected_gev, **observed)


def _reflected_gev(loc: Any, scale: Any, shape: Any, size: Any) -> Any:
    return -GEV.dist(-loc, -scale, shape, size=size)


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
