"""The look that the figures share, set on each axes and never globally."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from bayes_br.data.selections import MONTH_NAMES
from bayes_br.errors import DataError

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#555555", "#F0E442")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
INK, GREY, FAINT = "#222222", "#6B6B6B", "#E6E6E6"
SEQUENTIAL = "viridis"

ENSO_LABEL = "Niño-3.4 anomaly (°C)"
THETA_LABEL = "Extremal coefficient θ"

_CHARACTERS_AN_INCH = 17
_PHASE_COLOURS = {"La Niña": BLUE, "neutral": GREY, "El Niño": VERMILION}


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0), grid: Any = "y") -> Axes:
    """The user's axes, or those of a new figure, with a light frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise DataError(
            f"ax must be one Matplotlib axes, not a {type(ax).__name__}. From an array of axes, "
            "pass one, as in ax=axes[0]."
        )
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(axis=grid, color=FAINT, linewidth=0.7)
    return ax


def plain(text: object) -> str:
    """Text that Matplotlib shows as it is: `$` starts no formula, and `_` hides no label."""
    shown = str(text).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def with_units(name: object, attrs: Mapping[Any, Any]) -> str:
    """An axis label such as "Range (km)"."""
    units, text = str(attrs.get("units", "")), str(name)
    text = text[:1].upper() + text[1:]
    return plain(text if units in ("", "1") else f"{text} ({units})")


def quantity(array: xr.DataArray, default: str) -> str:
    """An axis label from an array's own name and units."""
    return with_units(array.attrs.get("long_name") or array.name or default, array.attrs)


def covariate_label(name: str, attrs: Mapping[Any, Any]) -> str:
    """An axis label for a covariate."""
    return ENSO_LABEL if name == "enso" else with_units(attrs.get("long_name", name), attrs)


def level_name(name: object, level: Any) -> str:
    """A legend entry for one value of a covariate."""
    if name == "month" and level in range(1, 13):
        return MONTH_NAMES[int(level) - 1]
    if isinstance(level, str):
        return plain(level)
    if name == "enso":
        return f"ENSO {level:+.3g} °C".replace("+0 ", "0 ").replace("-", "\N{MINUS SIGN}")
    return plain(f"{name} {level:g}")


def colours_for(name: object, levels: Sequence[Any]) -> list[Any]:
    """One colour a level. La Niña is always blue, and El Niño red."""
    if name == "phase" and set(levels) <= set(_PHASE_COLOURS):
        return [_PHASE_COLOURS[level] for level in levels]
    if name == "enso" and len(set(np.sign(levels))) == len(levels):
        return [(BLUE, GREY, VERMILION)[int(np.sign(level)) + 1] for level in levels]
    if len(levels) <= len(PALETTE):
        return list(PALETTE[: len(levels)])
    return list(colormaps[SEQUENTIAL](np.linspace(0, 0.92, len(levels))))


def marker_for(index: int) -> str:
    """Shapes tell series apart where colour cannot."""
    return MARKERS[index % len(MARKERS)]


def offsets(count: int, width: float) -> np.ndarray:
    """Shifts that set `count` series side by side within `width`."""
    return (np.arange(count) - (count - 1) / 2) * width / count


def width_in_inches(ax: Axes) -> float:
    """Roughly how wide the axes will be, so that small panels get sparser labels."""
    return ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi


def name_months(axis: Any, months: Sequence[int]) -> None:
    """Put the names of the months on an x or y axis; in a narrow panel, of every third."""
    names = [MONTH_NAMES[month - 1] if month else "all" for month in months]
    if axis.axis_name == "x" and width_in_inches(axis.axes) < 0.27 * len(names):
        names = [name if index % 3 == 0 else "" for index, name in enumerate(names)]
    axis.set_ticks(months, names)


def mark_independence(ax: Axes) -> None:
    """Show the extremal coefficient's whole scale, from 1 to 2."""
    ax.axhline(2, color=GREY, linewidth=0.9, linestyle=":", zorder=1)
    ax.set_ylim(1, max(2.05, ax.get_ylim()[1]))
    ax.set_ylabel(f"{THETA_LABEL}\n(2 is independence)")


def legend_below(ax: Axes, columns: int = 4, depth: int = 0) -> None:
    """A legend under the axes, where it hides no data. `depth` counts further rows of ticks."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    rows = math.ceil(len(handles) / (columns if width_in_inches(ax) > 3.2 else 2))
    ax.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=2.8 + 1.7 * (len(ax.get_xlabel().splitlines()) + depth),
        ncols=math.ceil(len(handles) / rows),
        frameon=False,
        fontsize="small",
        columnspacing=1.4,
    )


def caption(ax: Axes, facts: Sequence[str], simulated: object) -> Axes:
    """A line above the axes that says what is drawn, and whether the data is simulated.

    It is the label of a bare top axis, since Matplotlib moves a user's title clear of that.
    """
    parts = [fact for fact in ("Simulated data" if simulated else "", *facts) if fact]
    if not parts:
        return ax
    room = int(_CHARACTERS_AN_INCH * width_in_inches(ax))
    text = textwrap.fill("  ·  ".join(parts), max(24, room))
    top = ax.secondary_xaxis("top")
    top.set_xlabel(plain(text), loc="left", color=GREY, fontsize="small", labelpad=6)
    top.xaxis.label.set_gid("caption")
    top.tick_params(which="both", top=False, labeltop=False)
    top.spines[:].set_visible(False)
    return ax


def expect(found: object, names: Sequence[str], maker: str) -> xr.Dataset:
    """Refuse anything but the Dataset that `maker` returns."""
    if not isinstance(found, xr.Dataset) or not set(names) <= set(found.variables):
        raise DataError(
            f"This figure draws what br.{maker}(...) returns, not this {type(found).__name__}. "
            f"Call br.{maker} first, and pass its result."
        )
    return found


def percent(prob: float) -> str:
    """0.9 as "90%"."""
    return f"{100 * prob:g}%"


def colour_bar(ax: Axes, drawn: Any, label: str) -> None:
    """A colour bar as tall as the axes, whatever their aspect."""
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)
    bar.ax.spines[:].set_visible(False)


def rug(ax: Axes, values: np.ndarray) -> None:
    """A tick for each observed value, along the inside of the x axis."""
    ax.vlines(values, 0, 0.025, transform=ax.get_xaxis_transform(), color=INK, lw=0.6, alpha=0.45)
