"""The PyMC model: priors, a calibrated Potential, and the parameters as they are reported."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_br.dependence.bayes.calibrated import CalibratedLikelihood, Calibration
from bayes_br.dependence.bayes.priors import (
    SMOOTH,
    Variable,
    chosen_priors,
    sampler_variables,
)
from bayes_br.dependence.bayes.variables import coordinates, reported
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.inference.priors import Priors
from bayes_br.inference.sampling.op import value_and_gradient_op
from bayes_br.inference.sampling.priors import add_prior, check_prior, symbolic_log_density

POTENTIAL = "pairwise"

# The prior sd of the effects that the penalty leaves alone, such as a straight line.
_UNPENALISED_SD = 0.5
# By link, the priors that allow every value of psi.
_WITHOUT_BOUNDS = {"identity": ("Normal", "StudentT"), "log": ("LogNormal", "Gamma", "HalfNormal")}


def checked_priors(
    spec: DependenceSpec, overrides: Mapping[str, Any] | None, joint: bool = False
) -> Priors:
    """The priors in force, each known to suit its variable before any long work starts."""
    priors = chosen_priors(spec, overrides, joint)
    variables = {v.name: v for v in sampler_variables(spec.parameters)}
    for name, prior in priors.items():
        if prior != SMOOTH and name in (overrides or ()):
            bounds = (0.0, np.inf) if name.endswith("_roughness") else (-np.inf, np.inf)
            variable = variables.get(name)
            if variable is not None and variable.link.name != "identity":
                bounds = (
                    0.0,
                    spec.parameters.law.max_smoothness if "smoothness" in name else np.inf,
                )
            check_prior(name, prior, variable.size if variable else None, *bounds)
    return priors


def build_for_nuts(calibration: Calibration, priors: Priors) -> pm.Model:
    """The density of `build_model`, in the form that samples fastest.

    Without the reported parameters it compiles in half the time. A joint model's chain that starts
    far out can stick where the data leave the GEV's support, so there each variable whose prior
    has no bounds is drawn in standard errors from its estimate.
    """
    spec, likelihood = calibration.spec, calibration.likelihood
    variables = sampler_variables(spec.parameters, calibration.n_margin_coefficients)
    whitened = [
        v
        for v in variables
        if calibration.n_margin_coefficients
        and priors[v.name].distribution in _WITHOUT_BOUNDS.get(v.link.name, ())
    ]
    with pm.Model(coords=coordinates(spec.parameters, variables)) as model:
        parts = _whitened_parts(whitened, priors, likelihood) if whitened else {}
        psi = pt.concatenate(
            [parts[v.name] if v.name in parts else _part(spec, v, priors) for v in variables]
        )
        pm.Potential(POTENTIAL, value_and_gradient_op(likelihood, psi))
    return model


def _whitened_parts(
    variables: list[Variable], priors: Priors, likelihood: CalibratedLikelihood
) -> dict[str, Any]:
    at = np.concatenate([np.arange(v.part.start, v.part.stop) for v in variables])
    root = np.zeros((len(likelihood.centre), len(at)))
    root[at] = np.linalg.cholesky(likelihood.covariance[np.ix_(at, at)])
    pm.modelcontext(None).add_coord("whitened_axis", range(len(at)))
    psi = likelihood.centre + root @ pm.Flat("whitened", dims="whitened_axis")
    for v in variables:
        predictor = psi[v.part] if v.dim else psi[v.part.start]
        value = pm.Deterministic(v.name, v.link.inverse(predictor, pt), dims=v.dim)
        log_jacobian = predictor if v.link.name == "log" else 0
        pm.Potential(f"{v.name}_prior", symbolic_log_density(priors[v.name], value) + log_jacobian)
    return {v.name: psi[v.part] for v in variables}


def build_model(calibration: Calibration, priors: Priors) -> pm.Model:
    """The posterior's model."""
    spec = calibration.spec
    model, psi = build_prior(spec, priors, calibration.n_margin_coefficients)
    with model:
        pm.Potential(POTENTIAL, value_and_gradient_op(calibration.likelihood, psi))
        named = reported(spec.parameters, psi, calibration.two_step.branch, pt)
        for name, (value, dim) in named.items():
            if name not in model.named_vars:
                pm.Deterministic(name, value, dims=dim)
    return model


def build_prior(
    spec: DependenceSpec, priors: Priors, n_margin_coefficients: int = 0
) -> tuple[pm.Model, Any]:
    """The model without its likelihood, and psi in terms of its variables."""
    variables = sampler_variables(spec.parameters, n_margin_coefficients)
    with pm.Model(coords=coordinates(spec.parameters, variables)) as model:
        return model, pt.concatenate([_part(spec, variable, priors) for variable in variables])


def _part(spec: DependenceSpec, variable: Variable, priors: Priors) -> Any:
    """Add a variable to the model in context, and return its part of psi."""
    if priors[variable.name] == SMOOTH:
        value = _smooth_effects(spec, variable, priors)
    else:
        value = add_prior(variable.name, priors[variable.name], variable.dim)
    return pt.atleast_1d(variable.link.forward(value, pt))


def _smooth_effects(spec: DependenceSpec, variable: Variable, priors: Priors) -> Any:
    """A Bayesian P-spline, with a roughness of its own in each splined covariate.

    The precision is I / 0.5^2 + the sum over covariates of S / roughness^2, where e' S e is the
    mean squared second derivative. The effects are drawn through standard normals, which spares
    NUTS the funnel at small roughness.
    """
    assert variable.block is not None
    name, size = variable.block.name, variable.size
    forms = spec.penalties(name)
    dim = f"{name}_smoothed"
    pm.modelcontext(None).add_coord(dim, list(forms))
    roughness = add_prior(f"{name}_roughness", priors[f"{name}_roughness"], dim)
    precision = np.eye(size) / _UNPENALISED_SD**2
    for k, form in enumerate(forms.values()):
        precision = precision + form / roughness[k] ** 2
    standard = pm.Normal(f"{name}_standard", dims=variable.dim)
    effects = pt.linalg.solve_triangular(pt.linalg.cholesky(precision).T, standard, lower=False)
    return pm.Deterministic(variable.name, effects, dims=variable.dim)
