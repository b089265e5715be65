"""Whole fields for each draw, in the groups where ArviZ looks for them.

The likelihood is a Potential, which PyMC's own predictive samplers cannot draw from.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_br.data.limits import check_array
from bayes_br.dependence.bayes.builder import build, checked_priors
from bayes_br.dependence.bayes.priors import sampler_variables
from bayes_br.dependence.bayes.variables import vectors_from, with_named_parameters
from bayes_br.dependence.fitting.joint import trend_surface
from bayes_br.dependence.fitting.step_one import StepOne, fit_step_one
from bayes_br.dependence.fitting.two_step import simulator_at
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import check_count
from bayes_br.inference.sampling.compat import GRAPH_LOCK, InferenceData, groups_of, idata_from
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.distribution import from_log_frechet
from bayes_br.parallel import RandomSeed, generator_for, resolve_seed, run_tasks


def fields_for_draws(
    spec: DependenceSpec,
    step_one: StepOne,
    vectors: Array,
    rng: np.random.Generator,
) -> Array:
    """(draw, time, site) records in the data's units. A vector may end with trend surfaces."""
    check_array(len(vectors) * len(spec.times), len(spec.positions))
    psi, margins = np.split(vectors, [spec.parameters.size], axis=1)
    basis = spec.parameters.basis
    items = list(zip(psi, rng.spawn(len(psi)), strict=True))
    log_z = np.array(run_tasks(_draw_field, (spec, basis), items, progressbar=False))
    if margins.size:
        return from_log_frechet(log_z, *trend_surface(spec).gev(margins))
    return step_one.margin.from_log_frechet(log_z)


def _draw_field(shared: tuple[DependenceSpec, Array], item: tuple[Array, Any]) -> Array:
    (spec, basis), (psi, rng) = shared, item
    return simulator_at(spec, psi, basis).draw(rng)[0]


def predictive_group(spec: DependenceSpec, fields: Array) -> xr.Dataset:
    """(draw, time, site) fields as one chain, with the data's gaps so that statistics compare."""
    maxima = spec.maxima
    values = np.where(np.isnan(maxima.values), np.nan, fields)[None]
    attrs = {**maxima.attrs, "simulated": 1}
    coords = {"chain": [0], "draw": np.arange(len(fields)), **maxima.coords}
    return xr.Dataset({"maxima": (("chain", "draw", *maxima.dims), values, attrs)}, coords)


def observed_group(spec: DependenceSpec) -> xr.Dataset:
    return spec.maxima.to_dataset(name="maxima")


def prior_predictive(
    spec: DependenceSpec, draws: int, priors: Mapping[str, Any] | None, random_seed: RandomSeed
) -> InferenceData:
    """The work of `Model.sample_prior_predictive`."""
    check_count("draws", draws)
    seed = resolve_seed(random_seed)
    built, _ = build(spec, checked_priors(spec, priors))
    with GRAPH_LOCK:
        drawn = pm.sample_prior_predictive(draws, model=built, random_seed=seed)
    prior = groups_of(drawn)["prior"]
    variables = sampler_variables(spec.parameters)
    prior = with_named_parameters(prior, spec.parameters, variables, branch=0.0)
    vectors = vectors_from(prior, variables)[0]
    rng = generator_for(seed, "predictive")
    fields = fields_for_draws(spec, fit_step_one(spec), vectors, rng)
    predictive = predictive_group(spec, fields)
    groups = {
        "prior": prior,
        "prior_predictive": predictive,
        "observed_data": observed_group(spec),
    }
    return idata_from(groups)
