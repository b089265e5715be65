"""Running NUTS on the margins."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_br.errors import DataError, warn
from bayes_br.inference.front import Front
from bayes_br.inference.priors import Priors
from bayes_br.inference.sampling.nuts import diagnose, run_nuts
from bayes_br.margins.bayes.builder import compiled_model
from bayes_br.margins.bayes.density import Density
from bayes_br.margins.bayes.pooling import COEFFICIENT_DIMS, POOLINGS
from bayes_br.margins.bayes.posterior import WITH_ERROR, MarginalPosterior, sd_names
from bayes_br.margins.spec import MarginalSpec

# Draws times values in a log_likelihood group that is stored unasked: 400 MB.
MOST_LOG_LIKELIHOODS = 50_000_000

# With fewer values than this a gradient is mostly Python, and nutpie's threads only contend.
_FEWEST_FOR_THREADS = 30_000
# Under a short tail, partial pooling diverges now and then at the others' step size.
_TARGET_ACCEPT = {"none": 0.9, "partial": 0.95, "complete": 0.9}


def sample_margins(
    model: Front[MarginalSpec],
    priors: Priors,
    seed: int,
    log_likelihood: bool | None,
    /,
    **keywords: Any,
) -> MarginalPosterior:
    """Sample the posterior, and warn of anything amiss."""
    spec, sampler = model._spec, keywords.get("nuts_sampler", "nutpie")
    if sampler in ("numpyro", "blackjax") or "step" in keywords or "var_names" in keywords:
        raise DataError(
            "sample() runs nutpie or PyMC's NUTS on all the variables. For JAX, step= or "
            "var_names=, call pm.sample on the model from to_pymc()."
        )
    # PyMC's own way to ask for the group, which it cannot compute from a Potential.
    idata_kwargs = dict(keywords.pop("idata_kwargs", None) or {})
    log_likelihood = idata_kwargs.pop("log_likelihood", log_likelihood)
    if idata_kwargs:
        keywords["idata_kwargs"] = idata_kwargs
    density = Density(POOLINGS[spec.margins.pooling](spec, priors))
    if sampler == "nutpie" and density.batch.values.size < _FEWEST_FOR_THREADS:
        keywords.setdefault("cores", 1)
    defaults: dict[str, Any] = {"tune": 500, "target_accept": _TARGET_ACCEPT[spec.margins.pooling]}
    groups = run_nuts(compiled_model(density), seed, **(defaults | keywords))
    groups["posterior"] = _with_coefficients(density, groups["posterior"])
    if log_likelihood is None:
        sizes = groups["posterior"].sizes
        entries = sizes["chain"] * sizes["draw"] * np.isfinite(spec.values).sum()
        log_likelihood = entries <= MOST_LOG_LIKELIHOODS
    posterior = MarginalPosterior(
        model,
        spec,
        groups,
        diagnostics=diagnose(groups, ["coefficients", *sd_names(groups["posterior"])]),
        random_seed=seed,
        priors=priors,
        log_likelihood=bool(log_likelihood),
    )
    for message in posterior.warnings:
        warn(message)
    return posterior


def _with_coefficients(density: Density, sampled: xr.Dataset) -> xr.Dataset:
    """Add the coefficients and, with pooling, those that the likelihood sees."""
    pooling, lead = density.pooling, (sampled.sizes["chain"], sampled.sizes["draw"])
    arrays = [
        sampled[name].transpose("chain", "draw", *dims).values
        for name, _, dims in pooling.variables
    ]
    is_pooled = pooling.spec.margins.pooling != "none"
    names = ["coefficients", f"coefficients{WITH_ERROR}"] if is_pooled else ["coefficients"]
    found = np.empty((len(names), *lead, *pooling.spec.coefficient_shape))
    for chain, draw in np.ndindex(lead):
        vector = np.concatenate([array[chain, draw].ravel() for array in arrays])
        found[:, chain, draw] = density.coefficients(vector)[: len(names)]
    dims = "chain", "draw", *COEFFICIENT_DIMS
    added = {name: (dims, values) for name, values in zip(names, found, strict=True)}
    return sampled.assign(added).assign_coords(
        {dim: pooling.coords[dim] for dim in COEFFICIENT_DIMS}
    )
