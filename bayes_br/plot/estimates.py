"""Estimates with their intervals, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_br.dependence.intervals import check_results, compare_intervals
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.errors import DataError, listing
from bayes_br.inference.frozen import spec_of
from bayes_br.plot import style
from bayes_br.plot.covariates import is_simulated

_UNITLESS = ("smoothness", "ratio", "angle", "dof")
_COLUMNS = ("quantity", "method", "estimate", "lower", "upper")


def parameters(
    results: Mapping[Any, Result] | Result,
    names: str | Sequence[str] | None = None,
    *,
    prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Parameter estimates and intervals, with a row for each result, such as each region.

    Parameters
    ----------
    results : dict
        Fits, bootstraps or posteriors, each under the name to show.
    names : str or list of str, optional
        Rows of their `.summary()`. By default those that can share an axis: the smoothness,
        ratio, angle and degrees of freedom, where they are constant and estimated.
    prob : float
        The probability of the intervals.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> maxima = {r: br.example_maxima("srh", region=r).isel(site=slice(20)) for r in (1, 2)}
    >>> fits = {
    ...     f"Region {r}": br.Model(simulated, br.BrownResnick(), margins="ranks").fit()
    ...     for r, simulated in maxima.items()
    ... }
    >>> ax = br.plot.parameters(fits, "smoothness")
    """
    named = _named(results)
    table = compare_intervals(named, prob)
    known = list(dict.fromkeys(table["quantity"]))
    table = _chosen(table, names or [name for name in known if name in _UNITLESS] or known)
    first = next(iter(named.values()))
    units = {"range": spec_of(first.model).distance_units, "angle": "radians"}
    labels = {
        name: style.with_units(name, {"units": units.get(name, "")})
        if name.isalpha()
        else style.plain(name)
        for name in table["quantity"]
    }
    series = table["quantity"].map(labels) if len(labels) > 1 else None
    ax = _forest(
        table, table["method"].map(style.plain), series, [style.plain(n) for n in named], ax
    )
    ax.set_xlabel("Estimate" if len(labels) > 1 else next(iter(labels.values())))
    style.legend_below(ax)
    methods = " and ".join(
        dict.fromkeys(dependence_of(result)[1].method for result in named.values())
    )
    about = [f"{style.percent(prob)} {methods} intervals"]
    return style.caption(ax, about, any(map(is_simulated, named.values())))


def intervals(
    results: Mapping[Any, Result] | pd.DataFrame,
    names: str | Sequence[str] | None = None,
    *,
    truth: Mapping[str, float] | pd.Series | None = None,
    prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Each parameter's interval by several methods, such as the posterior beside the bootstrap.

    So that parameters can share an axis, each row is centred on the first method's estimate and
    scaled by half the width of its interval. That estimate is printed on the right.

    Parameters
    ----------
    results : dict or pandas.DataFrame
        Results for one model, each under the name to show, or their `br.compare_intervals`.
    names : str or list of str, optional
        The parameters to draw; by default all.
    truth : dict, optional
        The true values of some parameters, for simulated data.
    prob : float
        The probability of the intervals, unless `results` is a table already.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
    >>> boot = fit.bootstrap(50, random_seed=1, progressbar=False)
    >>> ax = br.plot.intervals({"bootstrap": boot, "sandwich": fit}, truth={"range": 2})
    """
    if isinstance(results, pd.DataFrame):
        if results.empty or not set(_COLUMNS) <= set(results):
            raise DataError(f"Expected br.compare_intervals' table, with {listing(_COLUMNS)}.")
        table, about, simulated = results, [], results.attrs.get("simulated")
    else:
        named = _named(results)
        table, about = compare_intervals(named, prob), [f"{style.percent(prob)} intervals"]
        simulated = any(map(is_simulated, named.values()))
    true = pd.Series(truth if truth is not None else {}, dtype=float)
    _chosen(table, true.index.tolist())
    table = table if names is None else _chosen(table, names)

    reference = table.drop_duplicates("quantity").set_index("quantity")
    centre, half_width = reference["estimate"], (reference["upper"] - reference["lower"]) / 2
    half_width = half_width.where(half_width > 0, 1.0)
    scaled = table[["estimate", "lower", "upper"]].sub(table["quantity"].map(centre), axis=0)
    scaled = scaled.div(table["quantity"].map(half_width), axis=0)
    rows = [style.plain(name) for name in reference.index]
    ax = _forest(
        scaled, table["quantity"].map(style.plain), table["method"].map(style.plain), rows, ax
    )
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
    if not true.empty:
        places = ((true - centre) / half_width).reindex(reference.index).to_numpy()
        y = np.arange(len(rows))
        ax.vlines(places, y - 0.42, y + 0.42, color=style.INK, lw=1.4, label="true value", zorder=4)
    right = ax.secondary_yaxis("right")
    right.set_ticks(
        range(len(rows)), [f"{value:.3g}".replace("-", "\N{MINUS SIGN}") for value in centre]
    )
    right.tick_params(length=0, labelcolor=style.GREY, labelsize="small")
    right.spines[:].set_visible(False)
    first = style.plain(table["method"].iloc[0])
    ax.set_xlabel(f"Difference from the {first} estimate (right),\nin half-widths of its interval")
    style.legend_below(ax)
    return style.caption(ax, about, simulated)


def _named(results: Any) -> dict[str, Result]:
    results = (
        {dependence_of(results)[1].method: results} if isinstance(results, Result) else results
    )
    check_results(results)
    return {
        " ".join(map(str, key)) if isinstance(key, tuple) else str(key): result
        for key, result in results.items()
    }


def _chosen(table: pd.DataFrame, names: str | Sequence[str]) -> pd.DataFrame:
    wanted, known = [names] if isinstance(names, str) else list(names), table["quantity"].unique()
    if unknown := [name for name in wanted if name not in known]:
        raise DataError(f"No result estimates {listing(unknown)}. They have {listing(known, 16)}.")
    return table[table["quantity"].isin(wanted)]


def _forest(
    table: pd.DataFrame, row: pd.Series, series: pd.Series | None, rows: list[str], ax: Axes | None
) -> Axes:
    """Points and bars from top to bottom, with the series side by side in each row."""
    names = [None] if series is None else list(dict.fromkeys(series))
    height = 1.7 + len(rows) * max(0.28, 0.12 * len(names))
    ax = style.axes_for(ax, (max(6.4, 4.6 + 0.075 * max(map(len, rows))), height), grid="x")
    looks = zip(names, style.colours_for(None, names), style.offsets(len(names), 0.75), strict=True)
    for index, (name, colour, shift) in enumerate(looks):
        part = table if series is None else table[series == name]
        y = row[part.index].map(rows.index) + shift
        ax.hlines(y, part["lower"], part["upper"], color=colour, linewidth=1.8)
        ax.plot(part["estimate"], y, style.marker_for(index), color=colour, ms=4.5, label=name)
    for band in range(1, len(rows), 2):
        ax.axhspan(band - 0.5, band + 0.5, color=style.FAINT, alpha=0.45, lw=0, zorder=0)
    ax.set_yticks(range(len(rows)), rows)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return ax
