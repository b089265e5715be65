"""Running NUTS on the margins."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_br.errors import DataError, warn_each
from bayes_br.inference.frozen import FrozenModel, spec_of
from bayes_br.inference.priors import Priors
from bayes_br.inference.sampling.diagnostics import diagnose
from bayes_br.inference.sampling.keywords import check_keywords
from bayes_br.inference.sampling.nuts import run_nuts
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.bayes.builder import compiled_model
from bayes_br.margins.bayes.density import POOLINGS, Density
from bayes_br.margins.bayes.hierarchy import Hierarchy
from bayes_br.margins.bayes.pooling import COEFFICIENT_DIMS
from bayes_br.margins.bayes.posterior import (
    WITH_ERROR,
    MarginalPosterior,
    coefficient_variables,
    sd_names,
)
from bayes_br.margins.spec import MarginalSpec

# Draws times values in a log_likelihood group that is stored unasked: 400 MB.
MOST_LOG_LIKELIHOODS = 50_000_000

# Partial pooling starts in nearly the right scales, and so tunes briefly and takes long steps.
# Those diverge now and then under a short tail, where the data are near the support's edge.
_USUAL: dict[str, Any] = {"tune": 500, "target_accept": 0.9}
_BOLD: dict[str, Any] = {"tune": 300, "target_accept": 0.8}
_CAREFUL: dict[str, Any] = {"tune": 500, "target_accept": 0.95}
_SHORT_TAIL = -0.2


def sample_margins(
    model: FrozenModel[MarginalSpec],
    priors: Priors,
    seed: int,
    log_likelihood: bool | None,
    /,
    **keywords: Any,
) -> MarginalPosterior:
    """Sample the posterior, and warn of anything amiss."""
    spec = spec_of(model)
    if "step" in keywords or "var_names" in keywords:
        raise DataError(
            "sample() runs NUTS on all the variables. For step= or var_names=, call pm.sample on "
            "the model from to_pymc()."
        )
    # PyMC's own way to ask for the group, which it cannot compute from a Potential.
    idata_kwargs = dict(keywords.pop("idata_kwargs", None) or {})
    log_likelihood = idata_kwargs.pop("log_likelihood", log_likelihood)
    if idata_kwargs:
        keywords["idata_kwargs"] = idata_kwargs
    check_keywords(keywords)
    density = Density(POOLINGS[spec.margins.pooling](spec, priors))
    groups = _run(density, seed, keywords)
    groups["posterior"] = _with_coefficients(density, groups["posterior"])
    if log_likelihood is None:
        sizes = groups["posterior"].sizes
        entries = sizes["chain"] * sizes["draw"] * np.isfinite(spec.values).sum()
        log_likelihood = entries <= MOST_LOG_LIKELIHOODS
    judged = [name for name in map(str, groups["posterior"]) if name.endswith("coefficients")]
    posterior = MarginalPosterior(
        model,
        spec,
        groups,
        diagnostics=diagnose(groups, [*judged, *sd_names(groups["posterior"])]),
        random_seed=seed,
        priors=priors,
        log_likelihood=bool(log_likelihood),
    )
    warn_each(posterior.warnings)
    return posterior


def _run(density: Density, seed: int, keywords: dict[str, Any]) -> dict[str, xr.Dataset]:
    model, pooling = compiled_model(density), density.pooling
    if not isinstance(pooling, Hierarchy):
        return run_nuts(model, seed, **_USUAL | keywords)
    if pooling.typical_shape.min() > _SHORT_TAIL:
        groups = run_nuts(model, seed, **_BOLD | keywords)
        if "target_accept" in keywords or not groups["sample_stats"]["diverging"].any():
            return groups
    return run_nuts(model, seed, **_CAREFUL | keywords)


def _with_coefficients(density: Density, sampled: xr.Dataset) -> xr.Dataset:
    """Add the coefficients and, with pooling, those with the shared error."""
    pooling, lead = density.pooling, (sampled.sizes["chain"], sampled.sizes["draw"])
    arrays = [
        sampled[name].transpose("chain", "draw", *dims).values
        for name, _, dims in pooling.variables
    ]
    vectors = np.concatenate([array.reshape(np.prod(lead), -1) for array in arrays], axis=1)
    spec = pooling.spec
    suffixes = ["", WITH_ERROR] if spec.margins.pooling != "none" or spec.shared.size else [""]
    own = np.empty((len(suffixes), *lead, *spec.coefficient_shape))
    shared = np.empty((len(suffixes), *lead, spec.shared.size))
    for at, vector in zip(np.ndindex(lead), vectors, strict=True):
        for k, found in enumerate(density.coefficients(vector)[: len(suffixes)]):
            own[k, *at], shared[k, *at] = found
    for k, suffix in enumerate(suffixes):
        sampled = sampled.assign(coefficient_variables(Coefficients(own[k], shared[k]), suffix))
    return sampled.assign_coords({dim: pooling.coords[dim] for dim in COEFFICIENT_DIMS})
