"""Figures that check a model or an assumption against the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from bayes_br.checks.max_stability.result import MaxStabilityTest
from bayes_br.data.selections import month_list
from bayes_br.errors import DataError, check_probability
from bayes_br.plot import style
from bayes_br.plot.empirical import draw_boxes, each_group, subject


def validation(check: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The fitted extremal coefficient (lines and bands) against the empirical one (boxes).

    Parameters
    ----------
    check : xarray.Dataset
        From `br.validate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(40))  # simulated
    >>> calibration, held_out = br.split_sites(maxima, random_seed=1)
    >>> fit = br.Model(calibration, br.BrownResnick(), margins="ranks").fit()
    >>> ax = br.plot.validation(br.validate(fit, held_out))
    """
    check = style.expect(check, ["empirical_quantiles", "estimate", "distance"], "validate")
    groups = list(each_group(check["estimate"], ["distance"]))
    distance = check["distance"].values
    width = 0.6 * float((check["distance_to"] - check["distance_from"]).median())
    ax = style.axes_for(ax)
    for (name, colour, curve), shift in zip(groups, style.offsets(len(groups), width), strict=True):
        group = check.sel({dim: curve[dim] for dim in check["estimate"].dims if dim != "distance"})
        boxes = group["empirical_quantiles"].transpose("distance", "quantile").values
        draw_boxes(ax, distance + shift, boxes, width / len(groups), colour, None)
        ax.fill_between(distance, group["lower"], group["upper"], color=colour, alpha=0.2, lw=0)
        ax.plot(distance, curve, color=colour, linewidth=1.8, label=name, marker=".")
    ax.set_xlim(left=0)
    ax.set_xlabel(style.with_units("distance in the transformed space", check["distance"].attrs))
    style.mark_independence(ax)
    style.legend_below(ax, 6)
    n_sites, n_held_out = check.attrs["n_sites"], check.attrs["n_held_out"]
    sites = f"{n_sites} held-out sites" if n_held_out == n_sites else f"{n_sites} sites"
    key = f"boxes: {sites}; lines: model, with {style.percent(check.attrs['prob'])} bands"
    about = subject(check.assign_attrs(variable=""), key)
    return style.caption(ax, about, check.attrs.get("simulated"))


def predictive_check(check: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A statistic of the data (points) against its predictive median and interval.

    Parameters
    ----------
    check : xarray.Dataset
        From `br.predictive_check`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> model = br.Model(br.example_maxima().isel(site=slice(16)), br.BrownResnick())  # simulated
    >>> post = model.sample(method="laplace", random_seed=1, progressbar=False)
    >>> idata = post.sample_posterior_predictive(30, random_seed=1)
    >>> ax = br.plot.predictive_check(br.predictive_check(idata))
    """
    check = style.expect(check, ["observed", "estimate", "lower", "upper"], "predictive_check")
    ax = style.axes_for(ax)
    by_distance = "distance" in check.dims
    # On the Gumbel scale the upper tail gets room, and a Gumbel law is a straight line.
    x = check["distance"].values if by_distance else -np.log(-np.log(check["probability"].values))
    kind = str(check.attrs["group"]).replace("_", " ")
    band = f"{style.percent(check.attrs['prob'])} interval"
    ax.plot(x, check["observed"], "o", color=style.INK, markersize=5, label="observed", zorder=3)
    ax.plot(x, check["estimate"], color=style.BLUE, label=f"{kind} median")
    ax.fill_between(
        x, check["lower"], check["upper"], color=style.BLUE, alpha=0.2, lw=0, label=band
    )
    if by_distance:
        ax.set_xlim(left=0)
        ax.set_xlabel(style.with_units("distance", check["distance"].attrs))
        style.mark_independence(ax)
    else:
        ticks = np.array([0.1, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995])
        ticks = ticks[ticks <= check["probability"].values.max()]
        ax.set_xticks(-np.log(-np.log(ticks)), [f"{tick:g}" for tick in ticks])
        ax.set_xlabel("Probability of a smaller value")
        ax.set_ylabel(style.quantity(check["observed"], "maximum"))
    style.legend_below(ax)
    return style.caption(ax, subject(check), check.attrs.get("simulated"))


def pvalues(tests: Any, *, level: float = 0.05, ax: Axes | None = None) -> Axes:
    """The p-values of max-stability tests, by month and region.

    Parameters
    ----------
    tests : list, dict or pandas.DataFrame
        Tests of one month each from `br.max_stability_test`; or a dict of such lists by region;
        or a table with the columns `month`, `pvalue`, and optionally `region` and `simulated`.
        Tests that are not of one month are drawn under "all".
    level : float
        Where to draw the line. About this share of the tests fall below it by chance.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> table = pd.DataFrame({"region": [1, 1, 2], "month": [3, 4, 3], "pvalue": [0.4, 0.03, 0.7]})
    >>> ax = br.plot.pvalues(table)
    """
    check_probability("level", level)
    table = _pvalue_table(tests)
    ax = style.axes_for(ax)
    regions = list(dict.fromkeys(table["region"]))
    places = table["month"].fillna(0).astype(int)
    looks = zip(style.colours_for(None, regions), style.offsets(len(regions), 0.6), strict=True)
    for index, (region, (colour, shift)) in enumerate(zip(regions, looks, strict=True)):
        rows = table["region"] == region
        name = style.level_name("Region", region) if region != "" else None
        look = {"color": colour, "marker": style.marker_for(index), "label": name}
        ax.plot(places[rows] + shift, table["pvalue"][rows], linestyle="", markersize=5.5, **look)
    ax.axhline(level, color=style.INK, linestyle="--", linewidth=0.9)
    ticks = np.unique(places)
    style.name_months(ax.xaxis, ticks.tolist())
    ax.set_xlim(ticks[0] - 0.6, ticks[-1] + 0.6)
    ax.set_yscale("log")
    lowest = 0.7 * min(level / 2, table["pvalue"].min())
    marks = sorted({level, 0.001, 0.01, 0.2, 0.5, 1.0})
    ax.set_yticks([mark for mark in marks if mark >= lowest])
    ax.set_ylim(lowest, 1.15)
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.set_ylabel("p-value of the max-stability test")
    style.legend_below(ax)
    below, expected = int((table["pvalue"] <= level).sum()), level * len(table)
    about = f"{below} of {len(table)} at or below {level:g}; {expected:.2g} expected by chance"
    return style.caption(ax, [about], table["simulated"].any())


def _pvalue_table(tests: Any) -> pd.DataFrame:
    if isinstance(tests, xr.DataArray):
        simulated = bool(tests.attrs.get("simulated"))
        tests = tests.rename("pvalue").to_dataframe().reset_index().assign(simulated=simulated)
    table = tests if isinstance(tests, pd.DataFrame) else pd.DataFrame(_rows(tests))
    if "pvalue" not in table or not table["pvalue"].dropna().between(0, 1, "right").all():
        raise DataError(
            "Expected tests from br.max_stability_test, in a list or in a dict of lists by "
            "region, or a table with the columns month and pvalue (above 0, and at most 1)."
        )
    defaults = {"region": "", "month": np.nan, "simulated": table.attrs.get("simulated", False)}
    table = table.assign(**{name: v for name, v in defaults.items() if name not in table})
    table = table.dropna(subset="pvalue")
    if table.empty:
        raise DataError("There is no p-value to draw. Give at least one test.")
    if table["month"].notna().any():
        month_list(table["month"].dropna().tolist())
    return table


def _rows(tests: Any, region: object = "") -> list[dict[str, Any]]:
    if isinstance(tests, MaxStabilityTest):
        month = tests.months[0] if len(tests.months) == 1 else np.nan
        simulated = bool(tests.maxima.attrs.get("simulated"))
        return [{"region": region, "month": month, "pvalue": tests.pvalue, "simulated": simulated}]
    if isinstance(tests, Mapping):
        by_month = all(getattr(test, "months", None) == (key,) for key, test in tests.items())
        named = [(region if by_month or region != "" else key, t) for key, t in tests.items()]
    else:
        named = [(region, test) for test in tests] if isinstance(tests, list | tuple) else []
    return [row for name, test in named for row in _rows(test, name)]
