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
from bayes_br.inference.sampling.compat import InferenceData, groups_of, idata_from, own_graph
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, generator_for, resolve_seed, run_tasks


def predictive_groups(
    kind: str, spec: DependenceSpec, step_one: StepOne, vectors: Array, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The data, and a record for each vector, with the data's gaps so that statistics compare.

    `kind` is "prior" or "posterior". A vector may end with trend surfaces.
    """
    check_array(len(vectors) * len(spec.times), len(spec.positions))
    psi, margins = np.split(vectors, [spec.parameters.size], axis=1)
    items = list(zip(psi, rng.spawn(len(psi)), strict=True))
    log_z, maxima = np.array(run_tasks(_draw_field, spec, items)), spec.maxima
    margin = step_one.margin
    if margins.size:
        surface = trend_surface(spec)
        margin = surface.spec.margin(*surface.gev(margins))
    values = np.where(np.isnan(maxima.values), np.nan, margin.from_log_frechet(log_z))[None]
    fields = ("chain", "draw", *maxima.dims), values, {**maxima.attrs, "simulated": 1}
    coords = {"chain": [0], "draw": np.arange(len(psi)), **maxima.coords}
    predictive, observed = xr.Dataset({"maxima": fields}, coords), maxima.to_dataset(name="maxima")
    return {f"{kind}_predictive": predictive, "observed_data": observed}


def _draw_field(spec: DependenceSpec, item: tuple[Array, np.random.Generator]) -> Array:
    psi, rng = item
    return simulator_at(spec, psi).draw(rng)[0]


def prior_predictive(
    spec: DependenceSpec, draws: int, priors: Mapping[str, Any] | None, random_seed: RandomSeed
) -> InferenceData:
    """The work of `Model.sample_prior_predictive`."""
    check_count("draws", draws)
    seed = resolve_seed(random_seed)
    variables = sampler_variables(spec.parameters)
    built, _ = build(spec, checked_priors(spec, priors), variables)
    with own_graph():
        drawn = pm.sample_prior_predictive(draws, model=built, random_seed=seed)
    prior = with_named_parameters(groups_of(drawn)["prior"], spec.parameters, variables, branch=0.0)
    vectors = vectors_from(prior, variables)[0]
    rng = generator_for(seed, "predictive")
    groups = predictive_groups("prior", spec, fit_step_one(spec), vectors, rng)
    return idata_from({"prior": prior, **groups})
