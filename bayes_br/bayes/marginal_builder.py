"""The margins as a PyMC model, with no pooling, with a trend surface or with a hierarchy."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_br.bayes.marginal_likelihood import (
    add_compiled,
    add_observed,
    is_scale_intercept,
    lifted,
    support_lift,
)
from bayes_br.bayes.priors import add_prior
from bayes_br.errors import DataError
from bayes_br.frequentist.marginal_shared_error import site_pilot, surface_pilot
from bayes_br.spec.margin_field import Fields
from bayes_br.spec.margin_priors import INTERCEPT_PRIORS
from bayes_br.spec.margin_report import reported, reported_coords, series_dims
from bayes_br.spec.marginal import Batch, MarginalSpec
from bayes_br.spec.priors import Prior, Priors

COEFFICIENT_DIMS = ("group", "series", "coefficient")

# How sharply `support_lift` bends. A site alone can follow a gentle bend. Pooling ties the scale
# down, so the lift must stay small until the bound is near.
SITE_SHARPNESS = 4.0
_HIERARCHY_SHARPNESS = 16.0
# Stands for the variance of a trend when choosing the sampler's coordinates.
_WIDE = 1e4


def build_margins(spec: MarginalSpec, priors: Priors, *, compiled: bool = False) -> pm.Model:
    """The model. `compiled` gives the same density with a fast Potential for the likelihood."""
    batch = spec.batch()
    coords = reported_coords(spec)
    coords |= {
        dim: list(range(n)) for dim, n in zip(COEFFICIENT_DIMS, spec.coefficient_shape, strict=True)
    }
    add_coefficients = {"none": _unpooled, "complete": _surface, "partial": _hierarchy}
    with pm.Model(coords=coords) as model:
        coefficients, seen = add_coefficients[spec.margins.pooling](spec, batch, priors)
        pm.Deterministic("coefficients", coefficients, dims=COEFFICIENT_DIMS)
        if seen is not coefficients:
            pm.Deterministic("coefficients_with_error", seen, dims=COEFFICIENT_DIMS)
        if compiled:
            add_compiled(spec, batch, seen)
        else:
            for name, (dims, value) in reported(spec, coefficients, pt.exp).items():
                pm.Deterministic(name, value, dims=dims or None)
            add_observed(spec, batch, seen)
    return model


def _unpooled(spec: MarginalSpec, batch: Batch, priors: Priors) -> tuple[Any, Any]:
    """Each coefficient is a variable with its prior; the scale's then moves to the lifted one."""
    dims, blocks = series_dims(spec), []
    for name, terms in spec.design.terms.items():
        key = INTERCEPT_PRIORS[name]
        blocks.append(add_prior(f"{key}_raw", _scalar(priors, key), dims))
        if len(terms.labels) > 1:
            pm.modelcontext(None).add_coord(f"{name}_slope", range(1, len(terms.labels)))
            key = f"{name}_slopes"
            blocks.append(add_prior(f"{key}_raw", _scalar(priors, key), (*dims, f"{name}_slope")))
    free = _joined(blocks, spec.coefficient_shape)
    lift = support_lift(spec, batch, free, SITE_SHARPNESS)
    if (part := spec.design.slices.get("scale")) is not None:
        prior, raw = priors[INTERCEPT_PRIORS["scale"]], free[..., part.start]
        moved = _log_prior(prior, raw + lift) - _log_prior(prior, raw)
        pm.Potential("inside_support", moved - SITE_SHARPNESS * lift.sum())
    coefficients = lifted(spec, free, lift)
    return coefficients, coefficients


def _surface(spec: MarginalSpec, batch: Batch, priors: Priors) -> tuple[Any, Any]:
    """Sampled around the maximum, in coordinates that make the likelihood's curvature one."""
    pilot = surface_pilot(spec)
    whitened = pm.Flat("whitened", dims=COEFFICIENT_DIMS)
    error = _times(pilot.error_root, pm.Normal("shared_error", dims=COEFFICIENT_DIMS))
    free = pilot.estimate + _times(np.linalg.cholesky(pilot.covariance), whitened)
    # The bend is about as wide as the standard error of the log scale.
    sharpness = float(np.ceil(np.sqrt((~np.isnan(batch.values)).sum(axis=-1).max())))
    lift = support_lift(spec, batch, free, sharpness)
    seen = lifted(spec, free, lift)
    coefficients = seen - error
    pm.Potential("prior", _coefficient_prior(spec, priors, coefficients) - sharpness * lift.sum())
    return coefficients, seen


def _hierarchy(spec: MarginalSpec, batch: Batch, priors: Priors) -> tuple[Any, Any]:
    """A Gaussian process for each coefficient, in arrays of (coefficient, group, mode).

    Given the standard deviations and the shared error, a normal approximation gives each mode a
    mean and an sd. NUTS moves in units of those, which is centred where the data decide and
    non-centred where the prior does, so there is no funnel in either case.
    """
    model, fields = pm.modelcontext(None), Fields(spec)
    pilot = site_pilot(spec, fields.plain.modes)
    n_sites, n_shared = spec.maxima.sizes["site"], pilot.error_root.shape[1]
    model.add_coords({"mode": range(n_sites), "shared_mode": range(n_shared)})
    modes = np.array([field.modes for field in fields.each])
    spectrum = np.array([field.spectrum for field in fields.each])[:, None]
    is_trend = np.array([np.arange(n_sites) < field.n_trend for field in fields.each])[:, None]

    field_sd, site_sd = (_sds(spec, priors, kind) for kind in ("field", "site"))
    variance = field_sd**2 * spectrum + site_sd**2 + _WIDE * is_trend
    normals = pm.Normal("shared_error", dims=("group", "shared_mode", "coefficient"))
    to_modes = fields.plain.modes[:, :n_shared].T @ modes
    error = pt.matmul(_times(pilot.error_root, normals).transpose(2, 0, 1), to_modes)

    noise = np.einsum("gspp->pgs", pilot.covariance) @ modes**2
    trust = variance / (variance + noise)
    sd = pt.sqrt(trust * noise)
    whitened = pm.Flat("whitened", dims=("coefficient", "group", "mode"))
    free_modes = trust * (pilot.estimate.transpose(2, 0, 1) @ modes - error) + sd * whitened

    to_sites = np.ascontiguousarray(modes.swapaxes(1, 2))
    free = pt.matmul(free_modes + error, to_sites).transpose(1, 2, 0)
    lift = support_lift(spec, batch, free, _HIERARCHY_SHARPNESS)
    moved = is_scale_intercept(spec)
    by_mode = free_modes + moved[:, None, None] * pt.dot(lift, modes[moved.argmax()])

    log_prior = -0.5 * pt.sum((by_mode**2 / variance + pt.log(variance)) * ~is_trend)
    trend = by_mode.transpose(1, 2, 0) / np.sqrt(n_sites)
    log_prior += _coefficient_prior(spec, priors, trend[:, :1])
    for name, part in spec.design.slices.items():
        if (n_trend := fields.each[part.start].n_trend) > 1:
            log_prior += _log_prior(
                _scalar(priors, f"{name}_slopes"), trend[:, 1:n_trend, part.start]
            )
    pm.Potential("prior", log_prior + pt.log(sd).sum() - _HIERARCHY_SHARPNESS * lift.sum())
    return pt.matmul(by_mode, to_sites).transpose(1, 2, 0), lifted(spec, free, lift)


def _sds(spec: MarginalSpec, priors: Priors, kind: str) -> Any:
    """One kind of standard deviation for every coefficient, as (coefficient, group, 1)."""
    blocks = []
    for name, terms in spec.design.terms.items():
        key, dims = f"{name}_{kind}_sd", ("month",) * spec.by_month
        if len(terms.labels) > 1:
            pm.modelcontext(None).add_coord(f"{name}_basis", range(len(terms.labels)))
            dims += (f"{name}_basis",)
        blocks.append(pt.abs(add_prior(key, _scalar(priors, key), dims or None)))
    return _joined(blocks, (spec.n_groups, 1, spec.design.size)).transpose(2, 0, 1)


def _coefficient_prior(spec: MarginalSpec, priors: Priors, coefficients: Any) -> Any:
    total = 0.0
    for name, part in spec.design.slices.items():
        total += _log_prior(_scalar(priors, INTERCEPT_PRIORS[name]), coefficients[..., part.start])
        if part.stop > part.start + 1:
            slopes = coefficients[..., part.start + 1 : part.stop]
            total += _log_prior(_scalar(priors, f"{name}_slopes"), slopes)
    return total


def _log_prior(prior: Prior, value: Any) -> Any:
    with pm.Model(model=None):
        variable = add_prior("prior", prior)
    return pm.logp(variable, value).sum()


def _scalar(priors: Priors, name: str) -> Prior:
    if any(isinstance(value, tuple) for _, value in priors[name].parameters):
        raise DataError(f"The prior for {name} must have single numbers, not {priors[name]!r}.")
    return priors[name]


def _joined(blocks: list[Any], shape: tuple[int, int, int]) -> Any:
    joined = pt.concatenate([block.reshape((*shape[:2], -1)) for block in blocks], axis=-1)
    return pt.specify_shape(joined, shape)


def _times(matrices: Any, vectors: Any) -> Any:
    """A small matrix product for each leading index."""
    return (matrices * vectors[..., None, :]).sum(axis=-1)
