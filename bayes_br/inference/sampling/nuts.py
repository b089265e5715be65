"""Running NUTS: nutpie on code that is compiled once, or whatever `pm.sample` is asked for."""

import threading
import time
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_br.inference.newton import Terms, maximise
from bayes_br.inference.sampling.compat import groups_of, own_graph, sample_keywords, starting_at
from bayes_br.inference.sampling.compiled import CompiledDensity
from bayes_br.inference.sampling.interrupts import stopping_on_interrupt
from bayes_br.inference.sampling.keywords import COMPILER_SETTINGS, check_keywords, split_keywords
from bayes_br.inference.sampling.op import ValueAndGradient, teach_backends
from bayes_br.kernels.compile import Array
from bayes_br.parallel import available_cores, child_seeds, single_threaded_blas

# Any other keyword is one that only `pm.sample` can honour.
_DIRECT = {
    *("draws", "tune", "chains", "cores", "progressbar", "nuts_sampler"),
    *("discard_tuned_samples", "compute_convergence_checks"),
}
# A shorter gradient is mostly Python, so chains, and posteriors in other threads, would only fight
# for the GIL.
_SECONDS_FOR_THREADS = 4e-4
_TAKING_TURNS = threading.Lock()
_STEP = 1e-5


def run_nuts(
    model: pm.Model,
    seed: int,
    *,
    nutpie_settings: Mapping[str, Any] | None = None,
    guide: ValueAndGradient | None = None,
    **keywords: Any,
) -> dict[str, xr.Dataset]:
    """The groups of `pm.sample`, with nutpie and four chains, unless the keywords say otherwise.

    `guide` is a cheap likeness of the function in the model's Op. With it the chains start near
    the peak, and move in the posterior's own scales.
    """
    check_keywords(keywords)
    general, settings = split_keywords(keywords)
    # Samplers take 32 or 64 bits, and a seed may have more.
    seed = int(child_seeds(seed, 1, "nuts")[0].generate_state(1)[0]) // 2
    if general["nuts_sampler"] == "nutpie":
        settings = {**(nutpie_settings or {}), **settings}
    run = _by_nutpie if _is_direct(general, settings) else _by_pymc
    with single_threaded_blas(), stopping_on_interrupt():
        groups = run(model, seed, guide, general, settings)
    return {name: group for name, group in groups.items() if group.variables}


def _is_direct(general: Mapping[str, Any], settings: Mapping[str, Any]) -> bool:
    """Whether nutpie can be called without `pm.sample`, which would compile the model again."""
    # What nutpie stores of its own state would be in our coordinates, not the model's.
    stores = any("store" in name for name in settings)
    return (
        general["nuts_sampler"] == "nutpie"
        and general.keys() <= _DIRECT
        and not general.get("compute_convergence_checks")
        and not (stores or settings.keys() & COMPILER_SETTINGS)
    )


def _by_pymc(
    model: pm.Model,
    seed: int,
    guide: ValueAndGradient | None,
    general: dict[str, Any],
    settings: dict[str, Any],
) -> dict[str, xr.Dataset]:
    teach_backends()
    chains = general["chains"]
    defaults = {"compute_convergence_checks": False, "cores": min(chains, available_cores())}
    if guide and not general.keys() & {"init", "initvals"}:
        moved = _Moved(CompiledDensity(model), guide)
        starts = [moved.variables(moved.start(seed + chain)) for chain in range(chains)]
        points = [{v.name: start[v.name] for v in model.free_RVs} for start in starts]
        keywords, own = starting_at(points, general["nuts_sampler"])
        defaults, settings = defaults | keywords, own | settings
    keywords = sample_keywords(defaults | general, settings)
    with own_graph():
        idata = pm.sample(model=model, random_seed=seed, **keywords)
    groups = groups_of(idata)
    # Some versions of nutpie also return the variables on their transformed scales.
    internal = [name for name in groups["posterior"] if str(name).endswith("__")]
    return groups | {"posterior": groups["posterior"].drop_vars(internal)}


def _by_nutpie(
    model: pm.Model,
    seed: int,
    guide: ValueAndGradient | None,
    general: dict[str, Any],
    settings: dict[str, Any],
) -> dict[str, xr.Dataset]:
    moved = _Moved(CompiledDensity(model), guide)
    example = moved.variables(np.zeros(moved.size))
    dims = {name: tuple(model.named_vars_to_dims.get(name, ())) for name in example}
    compiled = from_pyfunc(
        moved.size,
        lambda: moved,
        lambda *_: moved.flat_variables,
        [np.dtype(float)] * len(example),
        [(value.size,) for value in example.values()],
        list(example),
        make_initial_point_fn=moved.start,
    )
    chains, tune = general["chains"], max(general.get("tune", 1000), 1)
    is_brief = _is_brief(moved)
    run = {
        "draws": general.get("draws", 1000),
        "tune": tune,
        "chains": chains,
        "cores": general.get("cores", 1 if is_brief else min(chains, available_cores())),
        "seed": seed,
        "save_warmup": not general.get("discard_tuned_samples", True),
        "progress_bar": bool(general.get("progressbar", True)),
    }
    with _TAKING_TURNS if is_brief else nullcontext():
        began = time.perf_counter()
        groups = groups_of(nutpie.sample(compiled, **run | settings))
    attrs = {
        "inference_library": "nutpie",
        "inference_library_version": nutpie.__version__,
        "sampling_time": time.perf_counter() - began,
        "tuning_steps": tune,
    }
    for name in groups.keys() & {"posterior", "warmup_posterior"}:
        groups[name] = _labelled(groups[name], example, dims, model.coords).assign_attrs(attrs)
    return groups


class _Moved:
    """The density of u, where the model's vector is origin + root u, or origin + u."""

    def __init__(self, density: CompiledDensity, guide: ValueAndGradient | None) -> None:
        self._density, self.size = density, len(density.start)
        self._origin, self._root = _peak(density.using(guide)) if guide else (density.start, None)

    def __call__(self, u: Array) -> tuple[float, Array]:
        value, gradient = self._density(self._vector(u))
        return value, gradient if self._root is None else gradient.dot(self._root)

    def start(self, seed: int) -> Array:
        return np.random.default_rng(seed).uniform(-1, 1, self.size)

    def variables(self, u: Array) -> dict[str, Array]:
        return self._density.variables(self._vector(u))

    def flat_variables(self, u: Array) -> dict[str, Array]:
        return {name: np.array(v, float).ravel() for name, v in self.variables(u).items()}

    def _vector(self, u: Array) -> Array:
        return self._origin + (u if self._root is None else self._root.dot(u))


def _peak(density: CompiledDensity) -> tuple[Array, Array | None]:
    """The mode, and a root of the covariance that the curvature there implies."""

    def second_order(x: Array) -> Terms:
        value, gradient = density(x)
        hessian = (np.array([density(y)[1] for y in x + _STEP * np.eye(len(x))]) - gradient) / _STEP
        return Terms(value, gradient[None], (hessian + hessian.T) / 2)

    found = maximise(second_order, density.start, tolerance=1e-4)
    if found.terms.hessian is None or not np.isfinite(found.terms.hessian).all():
        return density.start, None
    curvatures, axes = np.linalg.eigh(-found.terms.hessian)
    # The symmetric root keeps each of the sampler's axes near one of the model's.
    return found.psi, axes / np.sqrt(np.maximum(np.abs(curvatures), 1.0)) @ axes.T


def _is_brief(density: _Moved) -> bool:
    """The draws are the same on any number of cores, so a timing may choose their number."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        density(np.zeros(density.size))
        times.append(time.perf_counter() - began)
    return min(times) < _SECONDS_FOR_THREADS


def _labelled(
    flat: xr.Dataset,
    example: Mapping[str, Array],
    dims: Mapping[str, tuple[Any, ...]],
    labels: Mapping[str, Any],
) -> xr.Dataset:
    """Draws of flattened variables, with the shapes and labels that the model gives them."""
    variables, coords = {}, {name: flat[name].values for name in ("chain", "draw")}
    for name, value in example.items():
        own = dims[name] or tuple(f"{name}_dim_{k}" for k in range(value.ndim))
        draws = flat[name].values
        variables[name] = ("chain", "draw", *own), draws.reshape(*draws.shape[:2], *value.shape)
        for dim, length in zip(own, value.shape, strict=True):
            coords[dim] = np.arange(length) if labels.get(dim) is None else np.array(labels[dim])
    return xr.Dataset(variables, coords)
