"""The groups `log_likelihood` and `log_prior`, which ArviZ's prior sensitivity needs."""

import numpy as np
import xarray as xr

from bayes_br.dependence.bayes.priors import SMOOTH
from bayes_br.inference.priors import Prior, Priors
from bayes_br.inference.sampling.compat import own_graph
from bayes_br.inference.sampling.priors import prior_log_density
from bayes_br.kernels.compile import Array

# `az.psense` adds up the group's variables, so zeros change nothing there. `az.loo` refuses a group
# with two, and lists their names, which is the one way to put a remedy in its error.
_NO_LOO = "is a single term, so az.loo does not apply: use br.backtest or br.compare"


def log_likelihood_group(posterior: xr.Dataset, values: Array) -> xr.Dataset:
    """From the Potential's value at each draw."""
    coords = {dim: posterior[dim].values for dim in ("chain", "draw")}
    term = xr.DataArray(values.reshape(len(coords["chain"]), -1), coords, list(coords))
    return xr.Dataset({"pairwise": term, _NO_LOO: xr.zeros_like(term)})


def log_prior_group(posterior: xr.Dataset, priors: Priors) -> xr.Dataset:
    """What `pm.compute_log_prior` gives for the model of these priors, without compiling it."""
    group = xr.Dataset()
    for name, prior in priors.items():
        if prior == SMOOTH:
            name, prior = name.removesuffix("effects") + "standard", Prior("Normal")
        draws = posterior[name]
        with own_graph():
            density = prior_log_density(prior, draws.values.reshape(np.prod(draws.shape[:2]), -1))
        group[name] = draws.copy(data=density.reshape(draws.shape))
    return group
