"""Standardised coefficients in the data's units, under the names that users see."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_br.margins.spec import MarginalSpec


def reported(
    spec: MarginalSpec, coefficients: Any, exp: Callable[[Any], Any] = np.exp
) -> dict[str, tuple[tuple[str, ...], Any]]:
    """By name, the dimensions and values for (..., group, series, coefficient) coefficients.

    A parameter without terms is `loc`, `scale` or `shape`. One with terms is `loc_coef` and so
    on, for the columns of its formula; those of `scale_coef` add up to the log of the scale.
    The coefficients may be a PyTensor variable, with its own `exp`.
    """
    found = {}
    centre, spread = spec.centre[..., None], spec.spread[..., None]
    pick = (..., slice(None) if spec.by_month else 0, 0 if spec.is_surface else slice(None))
    for name, terms in spec.design.terms.items():
        values = coefficients[..., spec.design.slices[name]]
        intercept = np.arange(len(terms.labels)) == 0
        if name == "loc":
            values = values * spread + centre * intercept
        elif name == "scale":
            values = values + np.log(spread) * intercept
        if len(terms.labels) > 1:
            values = (values[..., None, :] * terms.to_coefficients).sum(axis=-1)
            found[f"{name}_coef"] = (*series_dims(spec), f"{name}_term"), values[*pick, :]
        else:
            values = values[*pick, 0]
            found[name] = series_dims(spec), exp(values) if name == "scale" else values
    return found


def series_dims(spec: MarginalSpec) -> tuple[str, ...]:
    """The dimensions along which there are separate coefficients."""
    return spec.group_dims if spec.is_surface else (*spec.group_dims, "site")


def reported_coords(spec: MarginalSpec) -> dict[str, list[Any]]:
    """The labels along each dimension of `reported`."""
    coords = {"month": spec.months.tolist(), "site": spec.maxima["site"].values.tolist()}
    return {name: coords[name] for name in series_dims(spec)} | {
        f"{name}_term": list(terms.labels)
        for name, terms in spec.design.terms.items()
        if len(terms.labels) > 1
    }


def described(spec: MarginalSpec) -> dict[str, object]:
    """The facts that head the repr of a marginal model and of its results."""
    maxima, margins = spec.maxima, spec.margins
    simulated = "simulated " if maxima.attrs.get("simulated") else ""
    name = f"{simulated}{maxima.name or 'maxima'}"
    units = f" ({maxima.attrs['units']})" if maxima.attrs.get("units") else ""
    n_times, n_sites = maxima.shape
    sites = "1 site" if n_sites == 1 else f"{n_sites} sites"
    return {
        "data": f"{name}{units}, {n_times} times at {sites}",
        "loc": margins.loc,
        "scale": margins.scale,
        "shape": margins.shape,
        "by": "calendar month" if spec.by_month else "all times together",
        "pooling": margins.pooling,
    }
