"""Everything that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import inspect
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr

from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6

_GRAPH_LOCK = threading.RLock()

# What PyMC 5 keeps for itself of the settings for a JAX sampler.
_PYMC_5_JAX = frozenset({"chain_method", "jitter", "nuts_kwargs", "postprocessing_backend"})

InferenceData = Any
"""`arviz.InferenceData` with PyMC 5, and `xarray.DataTree` with PyMC 6."""


@contextmanager
def own_graph() -> Iterator[None]:
    """For building or compiling our graphs: in double precision, and one thread at a time.

    PyTensor does both through global settings.
    """
    with _GRAPH_LOCK, pytensor.config.change_flags(floatX="float64"):
        yield


def check_double_precision() -> None:
    """Before building a graph that its user will compile, under their own settings."""
    if (kind := pytensor.config.floatX) != "float64":
        raise DataError(
            f"PyTensor's floatX is {kind!r}, which keeps too few digits of a sum over so many "
            "values. Set pytensor.config.floatX = 'float64' before you build the model, or use "
            "its .sample(), which works under either."
        )


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    """The groups of a result of PyMC, as plain datasets."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def idata_from(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """What the installed PyMC would return, with these groups."""
    if PYMC_6:
        return xr.DataTree.from_dict(dict(groups))
    return getattr(az, "InferenceData")(**groups)  # noqa: B009  (absent from ArviZ 1)


def pareto_smoothed(log_ratios: Array) -> tuple[Array, float]:
    """Importance weights that sum to 1, with their tail smoothed, and k-hat."""
    if PYMC_6:
        from arviz_stats.base import array_stats

        log_weights, k_hat = array_stats.psislw(-log_ratios)  # it expects a log-likelihood
    else:
        log_weights, k_hat = getattr(az, "psislw")(log_ratios.copy())  # noqa: B009
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(k_hat)


@contextmanager
def arviz_uncompiled() -> Iterator[None]:
    """ArviZ 0 would compile a variance for its diagnostics in every process."""
    switch: Any = None if PYMC_6 else getattr(az, "Numba")  # noqa: B009
    with ExitStack() as stack:
        if switch is not None and switch.numba_flag:
            switch.disable_numba()
            stack.callback(switch.enable_numba)
        yield


def low_rank_adaptation() -> dict[str, Any]:
    """nutpie's settings for learning correlations as well as scales, which saves steps."""
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def starting_at(
    points: list[dict[str, Array]], sampler: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords and settings that start each chain at its point, with no jitter added."""
    if sampler == "pymc":
        return {"initvals": points, "init": "adapt_diag"}, {}
    if sampler != "nutpie":
        return {"initvals": points}, {"jitter": False}
    # PyMC 6 hands nutpie one start for all chains, and PyMC 5 none.
    return {"initvals": points[0], "compile_kwargs": {"jitter_rvs": set()}} if PYMC_6 else {}, {}


def sample_keywords(keywords: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for `pm.sample` that carry the sampler's own `settings` to it.

    PyMC 5 takes those of nutpie and JAX as `nuts_sampler_kwargs=`, and silently drops `nuts=`.
    """
    merged, settings = dict(keywords), dict(settings)
    sampler = merged["nuts_sampler"]
    if PYMC_6 or sampler == "pymc":
        return merged | ({"nuts": settings} if settings else {})
    if "target_accept" in settings:
        merged["target_accept"] = settings.pop("target_accept")
    if sampler != "nutpie":
        own = {name: settings.pop(name) for name in settings.keys() & _PYMC_5_JAX}
        return merged | {"nuts_sampler_kwargs": {"nuts_kwargs": settings, **own}}
    # PyMC 5 does not hand these two on.
    dropped = {
        "cores": merged.get("cores"),
        "save_warmup": not merged.get("discard_tuned_samples", True),
    }
    return merged | {"nuts_sampler_kwargs": {**dropped, **settings}}
