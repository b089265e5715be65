"""The PyMC model: priors, a calibrated Potential, and the parameters as they are reported."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_br.dependence.bayes.calibration import Calibrator, calibrate
from bayes_br.dependence.bayes.potential import (
    add_term,
    calibration_seed,
    checked_argument,
    for_users,
)
from bayes_br.dependence.bayes.priors import (
    MARGIN_COEFFICIENTS,
    SMOOTH,
    Variable,
    chosen_priors,
    sampler_variables,
)
from bayes_br.dependence.bayes.variables import coordinates, named_parameters
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.inference.priors import Priors, priors_to_dict
from bayes_br.inference.sampling.compat import check_double_precision, own_graph
from bayes_br.inference.sampling.op import ValueAndGradient, value_and_gradient_op
from bayes_br.inference.sampling.priors import add_prior, check_prior
from bayes_br.parallel import RandomSeed, Workers

POTENTIAL = "pairwise"

# The prior sd of the effects that the penalty leaves alone, such as a straight line.
_UNPENALISED_SD = 0.5
# PyMC starts at exact isotropy, where the angle has no gradient.
_OFF_ISOTROPY = 1e-11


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
            bounds = variable.bounds if variable else bounds
            check_prior(name, prior, variable.size if variable else None, *bounds)
    return priors


def build_model(
    spec: DependenceSpec,
    how: Calibrator,
    overrides: Mapping[str, Any] | None,
    joint: bool,
    exact: bool,
    random_seed: RandomSeed,
    workers: Workers,
) -> pm.Model:
    """The work of `Model.to_pymc`: the posterior's model, with the parameters as reported."""
    check_double_precision()
    priors, seed = checked_priors(spec, overrides, joint), calibration_seed(random_seed)
    found = calibrate(spec, how, joint, seed, workers)
    likelihood, parameters = for_users(found.likelihood, exact), spec.parameters
    model, psi = build(spec, priors, found.variables)
    with own_graph(), model:
        psi += _OFF_ISOTROPY * parameters.smooth_anisotropy
        named = named_parameters(parameters, psi, found.two_step.branch, pt)
        for name, (value, dim) in named.items():
            if name not in model.named_vars:
                pm.Deterministic(name, value, dims=dim)
        # The likelihood takes the reported parameters, so that `pm.do` on one of them reaches it.
        values = {name: model[name] for name in [*named, *[MARGIN_COEFFICIENTS] * joint]}
        recorded = {"random_seed": seed, "priors": priors_to_dict(priors)}
        add_term(POTENTIAL, likelihood, [checked_argument(spec, values)], [found], **recorded)
    return model


def build(
    spec: DependenceSpec,
    priors: Priors,
    variables: list[Variable],
    likelihood: ValueAndGradient | None = None,
) -> tuple[pm.Model, Any]:
    """The priors, with the likelihood if there is one; and psi in terms of their variables."""
    with own_graph(), pm.Model(coords=coordinates(spec.parameters, variables), model=None) as model:
        psi = pt.concatenate([_part(spec, variable, priors) for variable in variables])
        if likelihood is not None:
            pm.Potential(POTENTIAL, value_and_gradient_op(likelihood, psi))
    return model, psi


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
    assert variable.regression is not None
    name, size = variable.regression.name, variable.size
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
