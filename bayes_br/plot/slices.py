"""The range and the extremal coefficient along one covariate, with a curve for each of another."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.spatial.distance import pdist

from bayes_br.checks.covariates import is_continuous
from bayes_br.data.layout import positions
from bayes_br.dependence import questions
from bayes_br.dependence.copulas.max_stable import MaxStable
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.errors import DataError, listing
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.new_data.outlook import Outlook
from bayes_br.plot import style
from bayes_br.plot.covariates import (
    axis_values,
    check_known,
    covariates_of,
    held_text,
    held_values,
    is_simulated,
    label_axis,
    mean_range,
    places,
    range_label,
    slice_values,
)
from bayes_br.plot.empirical import each_group

Query = Callable[..., xr.Dataset]


def range_slices(
    result: Result,
    *,
    along: str | None = None,
    truth: xr.DataArray | float | None = None,
    prob: float = 0.9,
    ax: Axes | None = None,
    **covariates: Any,
) -> Axes:
    """The range along one covariate, with pointwise bands, at a few values of another.

    By default: by month, at ENSO -1, 0 and 1. A constant range is drawn as a level band. One
    that varies over space is drawn as its geometric mean over the sites; see `range_map`.

    Parameters
    ----------
    result : Fit, Bootstrap or Posterior
        A fitted dependence model.
    along : str, optional
        The covariate on the horizontal axis; by default `month` if the range depends on it.
    truth : xarray.DataArray or float, optional
        The true range of simulated data, over the covariates. It is drawn dashed.
    prob : float
        The probability of the bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **covariates
        The values to draw, as in `along="enso", month=[2, 4]`. A third covariate is held at
        the value given, or at a typical one.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(20))  # simulated
    >>> fit = br.Model(maxima, br.BrownResnick("~ enso * cyclic(month, 4)"), margins="ranks").fit()
    >>> ax = br.plot.range_slices(fit, along="enso", month=[2, 4])
    """
    table = covariates_of(result, "range")
    monthly = "month" in result.model.maxima.coords
    if table.columns.empty and along in (None, "month" if monthly else "year"):
        check_known(covariates, table, "range")
        along = "month" if monthly else "year"
        steps = np.unique(result.model.maxima[along]).tolist()
        curves, notes = mean_range(result, prob).expand_dims({along: steps}), ["constant range"]
    else:
        query = partial(mean_range, result, prob)
        along, curves, notes = _slices(query, table, along, covariates, "range")
    true = None if truth is None else _truth_at(truth, curves)
    ax = _draw(result, curves, along, true, ax)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(range_label(result))
    return _finish(ax, result, notes, prob)


def extremal_coefficient(
    result: Result,
    distance: float = 100,
    *,
    direction: float | None = 0,
    along: str | None = None,
    prob: float = 0.9,
    ax: Axes | None = None,
    **covariates: Any,
) -> Axes:
    """The extremal coefficient of two sites, by month at ENSO -1, 0 and 1, with bands.

    A model without covariates is drawn against distance, with `distance` marked. An inverted
    or mixed field has no extremal coefficient, and the one that `br.madogram` would find is drawn.

    Parameters
    ----------
    result : Fit, Bootstrap or Posterior
        A fitted dependence model.
    distance : float
        Between the two sites, in the units of `x` and `y`.
    direction : float or None
        In degrees anticlockwise from east; None takes distances in the transformed space.
    along : str, optional
        The covariate on the horizontal axis, or "distance"; by default `month` if it is one.
    prob : float
        The probability of the bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **covariates
        The values to draw, as in `range_slices`.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(20))  # simulated
    >>> fit = br.Model(maxima, br.BrownResnick("~ enso * cyclic(month, 4)"), margins="ranks").fit()
    >>> ax = br.plot.extremal_coefficient(fit, 200)
    """
    table = covariates_of(result)
    if np.ndim(distance):
        raise DataError(f"distance must be one number, not {distance!r}. Try along='distance'.")
    units = result.model.maxima["x"].attrs
    is_max_stable = isinstance(spec_of(result.model).parameters.copula, MaxStable)
    label = style.THETA_LABEL if is_max_stable else "The madogram's θ"

    def query(distance: Any, **values: Any) -> xr.Dataset:
        asked = {"distance": distance, "direction": direction, "prob": prob, "given": values}
        return questions.madogram_coefficient(*dependence_of(result), **asked)

    heading = "transformed space" if direction is None else _heading(direction)
    if along == "distance" or (along is None and table.columns.empty):
        widest = pdist(positions(result.model.maxima)[:2000]).max()
        grid = (np.linspace(0, 1, 81) ** 2 * widest).tolist()
        table = table.assign(distance=np.nan)
        covariates = {**covariates, "distance": grid}
        along, curves, notes = _slices(query, table, "distance", covariates, "dependence")
        ax = _draw(result, curves, along, None, ax)
        if distance < widest:
            ax.axvline(distance, color=style.GREY, linewidth=0.8, linestyle=":")
        style.mark_independence(ax)
        ax.set_ylabel(label)
        return _finish(ax, result, [heading, *notes], prob)
    along, curves, notes = _slices(partial(query, distance), table, along, covariates, "dependence")
    ax = _draw(result, curves, along, None, ax)
    ax.set_ylabel(f"{label} at {distance:g} {style.plain(units.get('units', ''))}")
    return _finish(ax, result, [heading, *notes], prob)


def _slices(
    query: Query, table: pd.DataFrame, along: str | None, given: Mapping[str, Any], what: str
) -> tuple[str, xr.Dataset, list[str]]:
    """Curves along one covariate for a few values of a second, and what else was held."""
    along = along or str(table.columns[0])
    check_known([along, *given], table, what)
    others = [str(name) for name in table if name != along]
    others = [name for name in others if not isinstance(given.get(name), Outlook)]
    several = [name for name in others if np.size(given.get(name, 0)) > 1]
    open_ = [name for name in others if name not in given]
    # With distance on the axis, ENSO rather than the month gets the curves.
    open_.sort(key=lambda name: name == "month")
    varied = {
        along: np.ravel(given[along]).tolist() if along in given else axis_values(table[along])
    }
    for name in (several or open_ or others)[:1]:
        varied[name] = (
            np.ravel(given[name]).tolist() if name in given else slice_values(table[name])
        )
    held = held_values(table, given, varied)
    curves = query(**varied, **held)
    curves = curves.squeeze([dim for dim in curves.dims if dim not in varied])
    curves.attrs["continuous"] = along in ("month", "distance") or is_continuous(table[along])
    return along, curves, held_text(held)


def _draw(
    result: Result, curves: xr.Dataset, along: str, truth: xr.DataArray | None, ax: Axes | None
) -> Axes:
    ax = style.axes_for(ax)
    values = curves[along].values.tolist()
    x, groups = places(values), list(each_group(curves["estimate"], [along]))
    joined = curves.attrs.get("continuous", True) and len(values) > 1
    for index, (name, colour, estimate) in enumerate(groups):
        where = {dim: estimate[dim] for dim in curves.dims if dim != along}
        lower, upper = curves["lower"].sel(where), curves["upper"].sel(where)
        at = x if joined else x + style.offsets(len(groups), 0.5)[index]
        marker = "" if joined and len(values) > 12 else style.marker_for(index)
        look = {"color": colour, "marker": marker, "markersize": 4 if joined else 6, "label": name}
        ax.plot(at, estimate, linewidth=1.8 if joined else 0, zorder=3, **look)
        if joined:
            ax.fill_between(at, lower, upper, color=colour, alpha=0.17, linewidth=0)
        else:
            ax.vlines(at, lower, upper, color=colour, linewidth=1.8)
        if truth is not None:
            dashes = {"linestyle": "--"} if joined else {"linestyle": "", "marker": "_", "ms": 14}
            ax.plot(at, truth.sel(where), color=colour, linewidth=1.1, **dashes)
    if truth is not None:
        ax.plot([], [], color=style.INK, linestyle="--", linewidth=1.1, label="true value")
    if along == "distance":
        ax.set_xlabel(style.with_units("distance", result.model.maxima["x"].attrs))
    else:
        label_axis(ax, "x", along, values, result)
    if along not in ("month", "distance", "year") and joined:
        seen = result.model.maxima[along].values
        seen = seen[(seen >= x.min()) & (seen <= x.max())]
        style.rug(ax, seen)
    ax.margins(x=0.02 if joined else 0.15)
    return ax


def _truth_at(truth: xr.DataArray | float, curves: xr.Dataset) -> xr.DataArray:
    true = xr.DataArray(truth)
    if unknown := [dim for dim in true.dims if dim not in curves.coords]:
        raise DataError(
            f"truth varies along {listing(unknown)}, and the fitted range does not. Select one "
            f"value with .sel({unknown[0]}=...), or leave truth out."
        )
    for dim in true.dims:
        wanted = curves[dim].values
        if np.isin(wanted, true[dim]).all():
            true = true.sel({dim: wanted})
        else:
            true = true.interp({dim: wanted})
    return true.broadcast_like(curves["estimate"])


def _heading(direction: float) -> str:
    named: dict[float, str] = {0: "east-west", 90: "north-south"}
    return named.get(direction % 180, f"{direction:g}° from east")


def _finish(ax: Axes, result: Result, notes: list[str], prob: float) -> Axes:
    style.legend_below(ax, 5)
    about = [*notes, f"{style.percent(prob)} {dependence_of(result)[1].method} intervals"]
    return style.caption(ax, about, is_simulated(result))
