"""The figures of `bayes_br.plot` as images that a page can carry, with their captions."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import style
from matplotlib.figure import Figure

from bayes_br import plot
from bayes_br.checks.chi import chi
from bayes_br.checks.madogram import madogram
from bayes_br.checks.validation import validate
from bayes_br.dependence.result import Result
from bayes_br.errors import BayesBRWarning, DataError
from bayes_br.report.case import Case

_SIZE = (5.6, 3.9)
_DPI = 150
# The checks look at every two sites, so a large network is thinned for them.
_MOST_SITES = 300


@dataclass(frozen=True)
class Picture:
    """A PNG file as a data address, or the reason why there is none."""

    title: str
    caption: str
    source: str | None = None


def picture(
    title: str, caption: str, draw: Callable[..., Any], size: tuple[float, float] = _SIZE
) -> Picture:
    """Call `draw(ax=...)` away from pyplot, and so from the user's windows and style."""
    with style.context("default"), warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesBRWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size, layout="constrained")
        try:
            draw(ax=figure.subplots())
        except DataError as error:
            return Picture(title, f"Not drawn. {error}")
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    encoded = base64.b64encode(file.getvalue()).decode()
    return Picture(title, caption, f"data:image/png;base64,{encoded}")


def range_pictures(case: Case) -> list[Picture]:
    """The surface, its slices, and the extremal coefficient that they imply."""
    post, spec = case.posterior, case.posterior._spec
    names = set(spec.parameters.variables("range"))
    truth = case.truth.surface() if case.truth and names == {"enso", "month"} else None
    bands = "Bands are 90% posterior intervals at each point."
    if truth is not None:
        bands += " Dashed lines are the simulated truth."
    pictures = [
        picture(
            "The range",
            f"A longer range means wider events. {bands}",
            lambda ax: plot.range_slices(post, truth=truth, ax=ax),
        )
    ]
    if len(names) > 1:
        pictures.append(
            picture(
                "The range surface",
                "The posterior median. It is least certain where few values were observed.",
                lambda ax: plot.range_surface(post, ax=ax),
            )
        )
    if {"enso", "month"} <= names:
        held = np.unique(spec.times["month"]).tolist()
        months = [month for month in (1, 4, 7) if month in held] or held[:3]
        pictures.append(
            picture(
                "The range against ENSO",
                bands,
                lambda ax: plot.range_slices(post, along="enso", month=months, truth=truth, ax=ax),
            )
        )
    distance = _telling_distance(spec.pairs.distances, spec.distance_units)
    pictures.append(
        picture(
            "The extremal coefficient",
            "It is 1 if two sites always have their extremes together, and 2 if they are "
            "independent.",
            lambda ax: plot.extremal_coefficient(post, distance, ax=ax),
        )
    )
    return pictures


def interval_picture(case: Case) -> Picture:
    results = {"posterior": case.posterior, "bootstrap": case.bootstrap}
    truth = case.truth.values if case.truth else {}
    truth = {name: truth[name] for name in case.intervals["quantity"] if name in truth}
    return picture(
        "Posterior beside bootstrap intervals",
        "The posterior takes its width from the bootstrap, so they should agree. A difference "
        "points to a strong prior, a skewed likelihood or too few replicates.",
        lambda ax: plot.intervals(results, truth=truth, ax=ax),
        (8.4, 2 + 0.16 * len(case.intervals)),
    )


def check_pictures(case: Case) -> list[Picture]:
    """The model against the data, at held-out sites if there are any, and the data alone."""
    maxima = _thinned(case.maxima)
    title = "Validation at held-out sites"
    caption = "The model's extremal coefficient should run through the boxes of the empirical one."
    if case.validation is None:
        title = "The model against the data"
        caption += " These are the sites that it was fitted to."
    return [
        picture(
            title,
            caption,
            lambda ax: plot.validation(
                validate(case.bootstrap, maxima) if case.validation is None else case.validation,
                ax=ax,
            ),
        ),
        picture(
            "Dependence at high levels",
            "For max-stable data χ(u) is level. If it falls, the largest events are more local "
            "than the model allows.",
            lambda ax: plot.chi(chi(maxima), ax=ax),
        ),
    ]


def data_pictures(case: Case) -> list[Picture]:
    """The empirical extremal coefficients by month and by ENSO phase."""
    maxima = _thinned(case.maxima)
    held = np.unique(maxima["month"]).tolist() if "month" in maxima.coords else []
    caption = "Empirical extremal coefficients, with no model. Lower means more dependent."
    pictures = []
    if len(held) > 1:
        months = [1, 7] if {1, 7} <= set(held) else [held[0], held[-1]]
        pictures.append(
            picture(
                "The data by month",
                caption,
                lambda ax: plot.madogram(madogram(maxima, by="month", month=months), ax=ax),
            )
        )
    if "enso" in maxima.coords:
        spring = [month for month in (2, 3, 4) if month in held] or None
        pictures.append(
            picture(
                "The data by ENSO phase",
                caption,
                lambda ax: plot.madogram(madogram(maxima, by="phase", month=spring), ax=ax),
            )
        )
    return pictures


def map_picture(sites: xr.DataArray, held_out: list[str] | None = None) -> Picture:
    return picture(
        "The sites",
        "Those with a black dot were held out of the fits." if held_out else "",
        lambda ax: plot.regions(sites, held_out=held_out or None, ax=ax),
        (5.6, 4.4),
    )


def parameter_picture(results: Mapping[str, Result]) -> Picture:
    return picture(
        "Smoothness and anisotropy",
        "A ratio above 1 means events that stretch along the angle, which runs clockwise from "
        "east, in radians.",
        lambda ax: plot.parameters(results, ax=ax),
        (5.6, max(4.4, 1.6 + 0.3 * len(results))),
    )


def _thinned(maxima: xr.DataArray) -> xr.DataArray:
    return maxima.isel(site=slice(None, None, math.ceil(maxima.sizes["site"] / _MOST_SITES)))


def _telling_distance(distances: np.ndarray, units: str) -> float:
    """100 km where pairs lie about that far apart, and otherwise a typical pair's distance."""
    if units == "km" and distances.min() / 2 <= 100 <= distances.max():
        return 100.0
    return float(f"{np.median(distances):.1g}")
