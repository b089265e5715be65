"""Between psi and the named variables of a PyMC model, for numbers and for symbols alike."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS, Variable, sampler_variables
from bayes_br.dependence.fitting.joint import trend_surface
from bayes_br.dependence.likelihood.parameters import Parameters, vector_of
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, listing
from bayes_br.kernels.compile import Array


def coordinates(parameters: Parameters, variables: Sequence[Variable]) -> dict[str, list[Any]]:
    """The labels of every dimension."""
    coords: dict[str, list[Any]] = {v.dim: list(range(v.size)) for v in variables if v.dim}
    if parameters.smooth_anisotropy:
        coords["anisotropy_axis"] = ["cos", "sin"]
    if parameters.sites.axes:
        coords["axis"] = list(parameters.sites.axes)
    for name, regression in parameters.regressions.items():
        if not regression.design.is_constant:
            coords[f"{name}_term"] = list(regression.design.labels)
    return coords


def named_parameters(
    parameters: Parameters, psi: Any, branch: float, xp: Any = np
) -> dict[str, tuple[Any, str | None]]:
    """Each parameter as a summary names it, with its dimension if it has covariates."""
    found: dict[str, tuple[Any, str | None]] = {}
    for name, values in parameters.coefficients(psi, branch, xp).items():
        regression = parameters.regressions[name]
        if regression.is_scalar:
            found[name] = regression.link.inverse(values[..., 0], xp), None
        elif regression.design.is_constant:
            found[name] = regression.link.inverse(values, xp), "axis"
        else:
            found[regression.summary_name] = values, f"{name}_term"
    return found


def namings(parameters: Parameters) -> list[list[str]]:
    """The two ways to name all parameters, unless they are one: a summary's, and the priors'."""
    as_summary = [regression.summary_name for regression in parameters.regressions.values()]
    as_priors = [variable.name for variable in sampler_variables(parameters)]
    return [as_summary] if as_summary == as_priors else [as_summary, as_priors]


def bounds_of(parameters: Parameters, names: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Of those among these variables that have any. A formula's link keeps its own."""
    found = {}
    for v in sampler_variables(parameters):
        if v.regression is not None and np.isfinite(v.bounds).any():
            found[v.name] = found[v.regression.name] = v.bounds
    return {name: found[name] for name in names if name in found}


def vector_from(spec: DependenceSpec, values: Mapping[str, Any], xp: Any = np) -> Any:
    """psi, and then any margin coefficients, from one value of each variable in either naming."""
    parameters, own = spec.parameters, dict(values)
    margins, choices = own.pop(MARGIN_COEFFICIENTS, None), namings(parameters)
    if set(own) == set(choices[0]):
        parts = [parameters.from_named(own, xp)]
    elif set(own) == set(choices[-1]):
        variables = sampler_variables(parameters)
        parts = [v.link.forward(vector_of(v.name, own[v.name], v.size, xp), xp) for v in variables]
    else:
        needed = "; or else ".join(map(", ".join, choices))
        raise DataError(
            f"This model's Potential needs the variables {needed}. It got {listing(own) or 'none'}."
        )
    if margins is not None:
        parts.append(vector_of(MARGIN_COEFFICIENTS, margins, trend_surface(spec).size, xp))
    return xp.concatenate(parts)


def vectors_from(draws: Mapping[Any, xr.DataArray], variables: Sequence[Variable]) -> Array:
    """psi as (chain, draw, coordinate), from a group of draws."""
    with np.errstate(divide="ignore"):
        parts = [
            v.link.forward(draws[v.name].transpose("chain", "draw", ...).values) for v in variables
        ]
    return np.concatenate([np.atleast_3d(part) for part in parts], axis=2)


def draws_from(
    vectors: Array, parameters: Parameters, variables: Sequence[Variable], branch: float
) -> xr.Dataset:
    """The group that PyMC would give for these (chain, draw, coordinate) vectors."""
    named = named_parameters(parameters, vectors, branch)
    for v in variables:
        values = v.link.inverse(vectors[..., v.part])
        named[v.name] = (values, v.dim) if v.dim else (values[..., 0], None)
    chains, n = vectors.shape[:2]
    return xr.Dataset(
        {
            name: (("chain", "draw", dim) if dim else ("chain", "draw"), value)
            for name, (value, dim) in named.items()
        },
        {"chain": np.arange(chains), "draw": np.arange(n), **coordinates(parameters, variables)},
    )


def with_named_parameters(
    draws: xr.Dataset, parameters: Parameters, variables: Sequence[Variable], branch: float
) -> xr.Dataset:
    """A group of draws with the parameters as a summary names them, first."""
    named = draws_from(vectors_from(draws, variables), parameters, variables, branch)
    return named.assign_coords(draws.coords).assign(draws.data_vars).assign_attrs(draws.attrs)
