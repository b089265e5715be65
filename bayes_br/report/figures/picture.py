"""A figure as an image inside a page, with words for those who cannot see it."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from bayes_br.errors import ConvergenceError, DataError, quietly

_SIZE = (5.6, 3.9)
_DPI = 150


@dataclass(frozen=True)
class Picture:
    """A PNG file as a data address, or the reason why there is none."""

    title: str
    caption: str
    source: str | None = None
    description: str = ""


def picture(
    title: str, caption: str, draw: Callable[..., Any], size: tuple[float, float] = _SIZE
) -> Picture:
    """Call `draw(ax=...)` away from pyplot, and so from the user's windows and style."""
    with style.context("default"), quietly(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size, layout="constrained")
        try:
            draw(ax=(ax := figure.subplots()))
        except (DataError, ConvergenceError) as error:
            return Picture(title, f"Not drawn. {error}")
        labels = [
            label.splitlines()[0].rstrip(",")
            for label in (ax.get_ylabel(), ax.get_xlabel())
            if label
        ]
        what = "A map" if ax.get_aspect() != "auto" and "Latitude" in labels else "A chart"
        if what == "A chart" and labels:
            what += f" of {' against '.join(labels)}"
        return Picture(title, caption, encoded(figure), f"{title}. {what}. {caption}".strip())


def encoded(figure: Figure) -> str:
    file = io.BytesIO()
    # The layout does not make room for the colour bar of a map, whose shape is fixed.
    box = "tight" if any(ax.get_aspect() != "auto" for ax in figure.axes) else None
    figure.savefig(file, format="png", dpi=_DPI, bbox_inches=box, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
