"""The margins as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_br.inference.priors import Prior
from bayes_br.inference.sampling.compat import GRAPH_LOCK
from bayes_br.inference.sampling.op import value_and_gradient_op
from bayes_br.inference.sampling.priors import add_prior
from bayes_br.kernels.gev.posterior import LEAST_ROOM
from bayes_br.margins.arrays import Batch, Coefficients
from bayes_br.margins.bayes.density import Density, binding_values
from bayes_br.margins.bayes.gev import GEV
from bayes_br.margins.bayes.pooling import COEFFICIENT_DIMS, SHARED_DIM, Pooling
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
    spec, batch = pooling.spec, pooling.spec.batch()
    with GRAPH_LOCK, pm.Model(coords=pooling.coords) as model:
        vector = _add_variables(pooling, {})
        free, state = pooling.free(*(vector[places] for places in pooling.inputs))
        slopes, seen_slopes = pooling.shared(vector) if spec.shared.size else (vector[:0], None)
        shifts = _shifts(spec, batch, seen_slopes)
        lift = _support_lift(binding_values(spec, batch), free, shifts, pooling.sharpness)
        judged, log_prior = pooling.lifted(state, lift, pt.log)
        flat = pt.concatenate([judged.ravel(), slopes])
        for prior, places, sign in pooling.judged:
            log_prior += sign * pm.logp(_unnamed(prior), flat[places]).sum()
        pm.Potential("prior_inside_support", log_prior - pooling.sharpness * lift.sum())

        seen = free + lift[..., None] * pooling.moved
        own = pooling.coefficients(seen, judged)
        if spec.shared.size:
            own = pooling.followed(own, slopes, seen_slopes)
            pm.Deterministic("shared_coefficients", slopes, dims=SHARED_DIM)
        pm.Deterministic("coefficients", own, dims=COEFFICIENT_DIMS)
        for name, (dims, value) in named_coefficients(
            spec, Coefficients(own, slopes), pt.exp
        ).items():
            pm.Deterministic(name, value, dims=dims or None)
        _add_observed(spec, batch, seen, seen_slopes)
    return model


def compiled_model(density: Density) -> pm.Model:
    """The variables and density of `plain_model`, with kernels in place of most of its graph."""
    with GRAPH_LOCK, pm.Model(coords=density.pooling.coords) as model:
        for entry in density.pooling.judged:
            _unnamed(entry.prior)  # refuses a prior that PyMC does not know
        vector = _add_variables(density.pooling, {"transform": _Magnified()})
        pm.Potential("density", value_and_gradient_op(density, vector))
    return model


def _add_variables(pooling: Pooling, for_raw: dict[str, Any]) -> Any:
    added = [
        add_prior(name, prior, dims or None, **(for_raw if name.endswith("_raw") else {}))
        for name, prior, dims in pooling.variables
    ]
    return pt.concatenate([variable.ravel() for variable in added])


def _unnamed(prior: Prior) -> Any:
    with pm.Model(model=None):
        return add_prior("prior", prior)


def _shifts(spec: MarginalSpec, batch: Batch, slopes: Any) -> list[Any]:
    """a and b, each (group, 1, n), if there are shared slopes."""
    if slopes is None:
        return []
    functions = np.einsum("grn,grq->gnq", batch.local, spec.to_local)[:, None]
    return [(slopes[k] * functions[..., k]).sum(axis=-1) for k in spec.shared.slices.values()]


def _support_lift(binding: Batch | None, free: Any, shifts: list[Any], sharpness: float) -> Any:
    """The kernel `support_lift`, in PyTensor."""
    if binding is None:
        return pt.zeros_like(free[..., 0])
    loc, log_scale, shape = _predictors(binding, free)
    present = ~np.isnan(binding.values)
    needed = shape * (loc - np.nan_to_num(binding.values)) * pt.exp(-log_scale) * present
    if shifts:
        needed /= pt.maximum(pt.exp(shifts[1]) - shape * shifts[0], LEAST_ROOM)
    return pt.log1p(pt.maximum(needed.max(axis=-1), 0.0) ** sharpness) / sharpness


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
    if slopes is not None:
        parts = spec.shared.slices.values()
        a, b = ((slopes[k] * spec.shared.basis[:, k]).sum(axis=-1)[times] for k in parts)
        loc, scale = loc + scale * a, scale * pt.exp(b)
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
