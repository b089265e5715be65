"""Standardised coefficients in the data's units, under the names that users see."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.data.extremes import noun_for
from bayes_br.inference.intervals import Estimates
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.spec import MarginalSpec


def named_coefficients(
    spec: MarginalSpec, coefficients: Coefficients, exp: Callable[[Any], Any] = np.exp
) -> dict[str, tuple[tuple[str, ...], Any]]:
    """By name, the dimensions and values for coefficients with any leading axes.

    A parameter without terms is `loc`, `scale` or `shape`. One with terms is `loc_coef` and so
    on, for the columns of its formula; those of `scale_coef` add up to the log of the scale.
    Shared slopes are `shared_loc`, in scales, and `shared_scale`, for the log of the scale.
    The coefficients may be PyTensor variables, with their own `exp`.
    """
    found = {}
    centre, spread = spec.centre[..., None], spec.spread[..., None]
    for name, terms in spec.design.terms.items():
        is_common = spec.is_surface or (name == "shape" and spec.has_common_shape)
        dims = spec.group_dims if is_common else series_dims(spec)
        pick = (..., slice(None) if spec.by_month else 0, 0 if is_common else slice(None))
        values = coefficients.own[..., spec.design.slices[name]]
        if is_common and not spec.is_surface:  # any site that was fitted has it
            values = np.fmax.reduce(values, axis=-2, keepdims=True)
        intercept = np.arange(len(terms.labels)) == 0
        if name == "loc":
            values = values * spread + centre * intercept
        elif name == "scale":
            values = values + np.log(np.abs(spread)) * intercept
        if len(terms.labels) > 1:
            values = (values[..., None, :] * terms.to_coefficients).sum(axis=-1)
            found[f"{name}_coef"] = (*dims, f"{name}_term"), values[*pick, :]
        else:
            values = values[*pick, 0]
            found[name] = dims, exp(values) if name == "scale" else values
    for name, part in spec.shared.slices.items():
        if spec.shared.labels[name]:
            sign = spec.sign if name == "loc" else 1
            slopes = coefficients.shared[..., None, part] * spec.shared.to_coefficients[name]
            found[f"shared_{name}"] = (f"shared_{name}_term",), sign * slopes.sum(axis=-1)
    return found


def in_pareto_terms(
    spec: MarginalSpec, coefficients: Coefficients, named: dict[str, tuple[tuple[str, ...], Any]]
) -> dict[str, tuple[tuple[str, ...], Any]]:
    """With the rate and the scale at the threshold, if each site and group has one of each."""
    if not spec.thresholds or spec.is_surface or not spec.design.is_constant:
        return named
    firsts = np.unique(spec.group, return_index=True)[1]
    gev = spec.gev(coefficients._replace(shared=0 * coefficients.shared), spec.rows.take(firsts))
    pick = slice(None) if spec.by_month else 0
    tail = {
        n: (series_dims(spec), p[:, pick])
        for n, p in spec.thresholds.as_pareto(gev, firsts).items()
    }
    return tail | {name: part for name, part in named.items() if name not in ("loc", "scale")}


def series_dims(spec: MarginalSpec) -> tuple[str, ...]:
    """The dimensions along which there are separate coefficients."""
    return spec.group_dims if spec.is_surface else (*spec.group_dims, "site")


def named_coords(spec: MarginalSpec) -> dict[str, list[Any]]:
    """The labels along each dimension of `named_coefficients`."""
    coords = {"month": spec.months.tolist(), "site": spec.maxima["site"].values.tolist()}
    terms = {name: part.labels for name, part in spec.design.terms.items() if len(part.labels) > 1}
    shared = {f"shared_{name}": labels for name, labels in spec.shared.labels.items() if labels}
    return {name: coords[name] for name in series_dims(spec)} | {
        f"{name}_term": list(labels) for name, labels in {**terms, **shared}.items()
    }


def described(spec: MarginalSpec) -> dict[str, object]:
    """The facts that head the repr of a marginal model and of its results."""
    maxima, margins = spec.maxima, spec.margins
    simulated = "simulated " if maxima.attrs.get("simulated") else ""
    name = maxima.name or noun_for(maxima)
    name = f"{simulated}{'minima of ' * (spec.sign < 0 and name != 'minima')}{name}"
    units = f" ({maxima.attrs['units']})" if maxima.attrs.get("units") else ""
    n_times, n_sites = maxima.shape
    sites = "1 site" if n_sites == 1 else f"{n_sites} sites"
    further: dict[str, object] = {"shared": margins.shared} if margins.shared else {}
    if margins.threshold:
        further["threshold"] = f"the {margins.threshold:g} quantile"
        further["extremal index"] = f"{spec.extremal_index:.2f}"
    return {
        "data": f"{name}{units}, {n_times} times at {sites}",
        "loc": margins.loc,
        "scale": margins.scale,
        "shape": margins.shape,
        "by": "calendar month" if spec.by_month else "all times together",
        "pooling": margins.pooling,
    } | further


def summary_rows(name: str, labels: Mapping[str, list[Any]], found: Estimates) -> pd.DataFrame:
    """Rows of a summary for one array, whose dimensions have these labels."""
    table = pd.DataFrame(dict(zip(found._fields, map(np.ravel, found), strict=True)))
    table = table.assign(parameter=name, month="all", site="all")
    for dim, column in zip(labels, np.meshgrid(*labels.values(), indexing="ij"), strict=True):
        if dim in ("month", "site"):
            table[dim] = column.ravel()
        else:
            table["parameter"] = [f"{name}[{label}]" for label in column.ravel()]
    return table.iloc[np.argsort(pd.factorize(table["parameter"])[0], kind="stable")]


def kept_attrs(spec: MarginalSpec, *names: str) -> dict[str, Any]:
    """Those of these attributes that the data have."""
    return {name: spec.maxima.attrs[name] for name in names if name in spec.maxima.attrs}
