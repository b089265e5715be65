"""Figures of dependence as the data shows it, before any model."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from bayes_br.checks.fitted_chi import fitted_chi
from bayes_br.checks.pairs import Bins, DistanceClasses, box_quantiles
from bayes_br.data.selections import month_names
from bayes_br.errors import check_choice
from bayes_br.plot import style


def madogram(estimates: xr.Dataset, *, bins: Bins = 10, ax: Axes | None = None) -> Axes:
    """Empirical extremal coefficients against distance, for each month or ENSO phase.

    Up to three groups are drawn as boxes over the pairs in each class of distance (median,
    quartiles, and whiskers from 5% to 95%). More groups are drawn as lines through the medians.

    Parameters
    ----------
    estimates : xarray.Dataset
        From `br.madogram`.
    bins : int or list of float
        The classes of distance, unless `estimates` has its own.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> maxima = br.example_maxima("srh", region=2)  # simulated
    >>> ax = br.plot.madogram(br.madogram(maxima, by="month", month=[2, 7]))
    """
    estimates = style.expect(estimates, ["extremal_coefficient", "distance"], "madogram")
    theta, distance = estimates["extremal_coefficient"], estimates["distance"]
    groups = list(each_group(theta, distance.dims))
    ax = style.axes_for(ax)
    classes = DistanceClasses.of(distance.values, bins) if "pair" in theta.dims else None
    for index, (name, colour, group) in enumerate(groups):
        line = {"color": colour, "label": name, "marker": style.marker_for(index), "markersize": 4}
        if classes is None:
            ax.plot(distance, group, **line)
            continue
        samples = [group.values[pairs] for pairs in classes.members]
        if len(groups) > 3:
            ax.plot(classes.centre, [box_quantiles(sample)[2] for sample in samples], **line)
            continue
        width = 0.8 * np.min(classes.upper - classes.lower)
        places = (classes.lower + classes.upper) / 2 + style.offsets(len(groups), width)[index]
        draw_boxes(
            ax, places, [box_quantiles(s) for s in samples], width / len(groups), colour, name
        )
    ax.set_xlim(left=0)
    ax.set_xlabel(style.with_units("distance", distance.attrs))
    style.mark_independence(ax)
    style.legend_below(ax, 6)
    return style.caption(ax, subject(estimates), estimates.attrs.get("simulated"))


def chi(
    estimates: xr.Dataset, statistic: str = "chi", *, ax: Axes | None = None, models: Any = None
) -> Axes:
    """Boxes of chi(u), or chi'(u), over neighbouring pairs at each level.

    Max-stable data has a level chi(u). Whiskers run from 5% to 95% of the pairs. A fitted
    model is drawn as its median over the same pairs, which should follow the boxes' medians.

    Parameters
    ----------
    estimates : xarray.Dataset
        From `br.chi`.
    statistic : {"chi", "chi_prime"}
        Which to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    models : dict or result, optional
        Fitted models by name, such as `{"max-stable": fit, "inverted": other}`.

    Examples
    --------
    >>> maxima = br.example_maxima("cape", region=2)  # simulated
    >>> ax = br.plot.chi(br.chi(maxima, month=8))
    """
    estimates = style.expect(estimates, ["chi", "chi_prime", "u"], "chi")
    check_choice("statistic", statistic, ("chi", "chi_prime"))
    levels = np.atleast_1d(estimates["u"].values)
    values = estimates[statistic].transpose(..., "pair").values.reshape(len(levels), -1)
    summaries = np.array([box_quantiles(sample) for sample in values])
    models = {} if models is None else models if isinstance(models, Mapping) else {"model": models}
    width = 0.6 * np.diff(levels).min(initial=0.1)
    fine = np.linspace(max(levels[0] - width, 0.01), max(levels[-1], 0.99), 40)
    curves = {name: fitted_chi(fit, estimates, fine)[statistic] for name, fit in models.items()}
    ax = style.axes_for(ax)
    draw_boxes(ax, levels, summaries, width, style.BLUE, "data" if models else None)
    for index, (name, curve) in enumerate(curves.items()):
        colour, dashes = style.PALETTE[1 + index % 7], ("-", "--", "-.", ":")[index % 4]
        ax.plot(fine, np.median(curve, axis=1), dashes, color=colour, label=style.plain(name))
    ax.set_ylim(min(0, ax.get_ylim()[0]), 1.02)
    ax.set_xlabel("Level u (quantile of the extremes)")
    ax.set_ylabel("χ(u)" if statistic == "chi" else "χ\N{PRIME}(u)")
    style.legend_below(ax)
    about = subject(estimates, f"{estimates.sizes['pair']:,} neighbouring pairs")
    return style.caption(ax, about, estimates.attrs.get("simulated"))


def each_group(
    array: xr.DataArray, kept: Sequence[Any]
) -> Iterator[tuple[str | None, Any, xr.DataArray]]:
    """The name, colour and values of each combination of the dimensions that are not `kept`."""
    dims = [dim for dim in array.dims if dim not in kept]
    cells = list(product(*(array[dim].values.tolist() for dim in dims)))
    if len(dims) == 1:
        colours = style.colours_for(dims[0], [cell[0] for cell in cells])
    else:
        colours = style.colours_for(None, cells)
    for cell, colour in zip(cells, colours, strict=True):
        where = dict(zip(dims, cell, strict=True))
        name = ", ".join(style.level_name(dim, level) for dim, level in where.items())
        yield name or None, colour, array.sel(where)


def draw_boxes(
    ax: Axes, places: Any, summaries: Any, width: float, colour: Any, name: str | None
) -> None:
    """Boxes from rows of five quantiles; a row of NaN is left blank."""
    low, first, median, third, high = np.transpose(summaries)
    places, seen = np.asarray(places), np.isfinite(median)
    width *= 0.85
    ax.vlines(np.tile(places, 2), [*low, *third], [*first, *high], color=colour, linewidth=0.9)
    boxes = ax.bar(
        places[seen],
        (third - first)[seen],
        width,
        first[seen],
        color=to_rgba(colour, 0.25),
        edgecolor=colour,
        linewidth=0.9,
        label=name,
    )
    for box in boxes:
        box.sticky_edges.y.clear()
    ax.hlines(median, places - width / 2, places + width / 2, color=colour, linewidth=1.8)


def subject(summary: xr.Dataset | xr.DataArray, *more: str) -> list[str]:
    """The variable and months that a summary is of."""
    months = month_names(np.ravel(summary.attrs.get("months", ())).astype(int).tolist())
    variable = str(summary.attrs.get("variable", ""))
    if summary.attrs.get("simulated"):  # the caption says so already
        variable = variable.removeprefix("simulated ")
    shown = (variable, "" if "month" in summary.dims else months, *more)
    return [str(part) for part in shown if part]
