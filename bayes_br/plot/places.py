"""Maps of the dependence: the local range, and the places that share their maxima with a site."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from bayes_br.checks.concurrence import pair_concurrence
from bayes_br.checks.pairs import provenance
from bayes_br.data.layout import as_maxima, positions
from bayes_br.data.projection import wrapped
from bayes_br.data.selections import in_months, month_list, site_indices
from bayes_br.dependence import questions
from bayes_br.dependence.copulas.max_stable import require_max_stable
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.errors import DataError, listing
from bayes_br.inference.frozen import spec_of
from bayes_br.plot import style
from bayes_br.plot.covariates import (
    check_known,
    covariates_of,
    held_text,
    held_values,
    is_simulated,
)
from bayes_br.plot.empirical import subject
from bayes_br.plot.maps import _colour_map


def range_map(
    result: Result, *, sites: Any = None, ax: Axes | None = None, **covariates: Any
) -> Axes:
    """A map of the estimated range, for a model in which it varies over space.

    Parameters
    ----------
    result : Fit, Bootstrap, Jackknife or Posterior
        A fitted model with site covariates in its range.
    sites : list, table or grid, optional
        Some of the sites, or new places with those covariates. By default all the sites.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **covariates
        One value for each covariate of time; by default a typical one.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(20))  # simulated
    >>> fit = br.Model(maxima, br.Schlather("~ x + y"), margins="ranks").fit()
    >>> ax = br.plot.range_map(fit)
    """
    table = covariates_of(result, "range")
    if not spec_of(result.model).parameters.sites.range_variables:
        raise DataError(
            "This range is the same everywhere. Give it site covariates, as in "
            "br.GeometricGaussian('~ elevation'), or use br.plot.range_slices."
        )
    check_known(covariates, table, "range")
    held = held_values(table, covariates, ())
    ranges = result.range(sites=sites, **held)["estimate"]
    for name in ("x", "y"):
        ranges[name].attrs = result.model.maxima[name].attrs
    ax = _colour_map(ranges, style.with_units("range", ranges.attrs), Normalize(), ax)
    return style.caption(ax, held_text(held), is_simulated(result))


def concurrence(
    source: Any, site: Any = None, *, ax: Axes | None = None, **covariates: Any
) -> Axes:
    """A map of the probability that each site has its maximum from the same event as one site.

    Parameters
    ----------
    source : xarray.DataArray, Fit, Bootstrap, Jackknife or Posterior
        Maxima, for the estimate of `br.concurrence`, or a fitted model, for its own.
    site : str, optional
        The label of the site, which is marked with a star; by default the most central one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **covariates
        For a model, one value for each covariate; by default a typical one. For maxima, `month`.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(40))  # simulated
    >>> ax = br.plot.concurrence(maxima, month=4)
    """
    maxima = source.model.maxima if isinstance(source, Result) else as_maxima(source, apart=False)
    points = positions(maxima)
    central = np.hypot(*(points - points.mean(axis=0)).T).argmin(keepdims=True)
    chosen = central if site is None else site_indices(maxima, site)
    if len(chosen) != 1:
        raise DataError(f"site must be one label, such as {maxima['site'].values[0].item()!r}.")
    if isinstance(source, Result):
        (spec, ensemble), table = dependence_of(source), covariates_of(source)
        copula = require_max_stable(spec.parameters.copula, "Concurrence")
        check_known(covariates, table, "dependence")
        held = held_values(table, covariates, ())
        setting = ensemble.at(questions.new_data(spec, None, table, held))[1].settings[0, 0]
        arguments = copula.arguments_between(spec.places, setting)[chosen[0]]
        values = copula.concurrence(arguments, copula.values(setting))
        notes = ["model", *held_text(held)]
    else:
        month, others = covariates.pop("month", None), np.arange(maxima.sizes["site"])
        if covariates:
            raise DataError(f"For maxima only month can be chosen, not {listing(covariates)}.")
        values, _ = pair_concurrence(in_months(maxima, month), chosen.repeat(len(others)), others)
        notes = subject(xr.Dataset(attrs=provenance(maxima, month_list(month))))
    sites = xr.DataArray(values, maxima["site"].coords, "site")
    label = style.plain(f"Concurrence with {maxima['site'].values[chosen[0]]}")
    ax = _colour_map(sites, label, Normalize(0, 1), ax)
    x, y = points.T
    if "lon" in sites.coords and "lat" in sites.coords:
        x, y = wrapped(sites["lon"].values, ax.get_xlim()[0]), sites["lat"].values
    ax.scatter(x[chosen], y[chosen], 160, marker="*", fc="white", ec=style.INK, lw=0.8, zorder=4)
    return style.caption(ax, notes, maxima.attrs.get("simulated"))
