"""The range over two covariates at once."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_br.checks.covariates import is_continuous
from bayes_br.dependence.result import Result
from bayes_br.errors import DataError, listing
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
)


def range_surface(result: Result, *, ax: Axes | None = None, **covariates: Any) -> Axes:
    """The estimated range over ENSO and month, or any two covariates, with knots and a rug.

    Each month has its own rug of observed values, so it shows where the surface rests on data.
    For the uncertainty, or for a range with fewer than two covariates, see `range_slices`.

    Parameters
    ----------
    result : Fit, Bootstrap or Posterior
        A fitted model whose range has at least two covariates.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **covariates
        One value for each further covariate; by default a typical one.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(20))  # simulated
    >>> fit = br.Model(maxima, br.BrownResnick("~ enso * cyclic(month, 4)"), margins="ranks").fit()
    >>> ax = br.plot.range_surface(fit)
    """
    table = covariates_of(result, "range")
    check_known(covariates, table, "range")
    free = [str(name) for name in table if name not in covariates][:2]
    if len(free) < 2:
        has = f"varies with {listing(free)} alone" if free else "is constant"
        raise DataError(
            f"A surface needs two covariates, but this range {has}. Use br.plot.range_slices."
        )
    vertical, horizontal = free
    held = held_values(table, covariates, free)
    values: dict[str, Any] = {name: axis_values(table[name]) for name in free}
    # A spline in month has values between the months; a month as a class has none.
    if "month" in result.model.knots and len(values.get("month", ())) == 12:
        values["month"] = np.linspace(0.5, 12.5, 49).tolist()
    ranges = (
        mean_range(result, 0.9, **values, **held)["estimate"].transpose(vertical, horizontal).values
    )
    x, y = places(values[horizontal]), places(values[vertical])

    ax = style.axes_for(ax, (6.4, 4.4), grid=None)
    drawn: Any
    if all(len(values[name]) > 12 or is_continuous(table[name]) for name in free):
        levels = MaxNLocator(14).tick_values(ranges.min(), ranges.max())
        drawn = ax.contourf(x, y, ranges, levels, cmap=style.SEQUENTIAL)
        ax.contour(x, y, ranges, levels, colors="white", linewidths=0.3, alpha=0.4)
    else:
        drawn = ax.pcolormesh(x, y, ranges, cmap=style.SEQUENTIAL, shading="nearest")
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    style.colour_bar(ax, drawn, range_label(result))
    seen = {name: _observed(table[name].tolist(), values[name]) for name in free}
    tick = "." if is_continuous(table[vertical]) else "|"
    look: dict[str, Any] = {"linestyle": "", "markersize": 4, "markeredgewidth": 0.7, "alpha": 0.75}
    ax.plot(seen[horizontal], seen[vertical], color="white", marker=tick, **look)
    knots = result.model.knots
    notes = ["ticks: observed values" if tick == "|" else "small dots: observed values"]
    if horizontal in knots and vertical in knots:
        across, up = np.meshgrid(knots[horizontal], knots[vertical])
        ax.scatter(across, up, 32, fc=style.INK, ec="white", lw=0.9, clip_on=False, zorder=4)
        notes.append("dots: knots")
    else:
        for name, draw in ((horizontal, ax.axvline), (vertical, ax.axhline)):
            for knot in knots.get(name, ()):
                draw(knot, color="white", linestyle="--", linewidth=0.7)
        if any(name in knots for name in free):
            notes.append("dashes: knots")
    label_axis(ax, "x", horizontal, values[horizontal], result)
    label_axis(ax, "y", vertical, values[vertical], result)
    about = [*held_text(held), "; ".join(notes)]
    return style.caption(ax, about, is_simulated(result))


def _observed(column: list[Any], levels: list[Any]) -> list[Any]:
    return [levels.index(value) for value in column] if isinstance(levels[0], str) else column
