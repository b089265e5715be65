"""Figures of the data, and of the model against them."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_br import plot
from bayes_br.checks.chi import chi
from bayes_br.checks.covariates import typical
from bayes_br.checks.madogram import madogram
from bayes_br.checks.stability import threshold_stability
from bayes_br.checks.validation import validate
from bayes_br.data.extremes import noun_for, sign_of
from bayes_br.data.selections import FULL_MONTH_NAMES
from bayes_br.margins.result import margins_of
from bayes_br.report.case import Case
from bayes_br.report.figures.picture import Picture, picture
from bayes_br.report.sentences import spelt

# The checks look at every two sites, so a large network is thinned for them.
_MOST_SITES = 300
_RETURN_PERIOD = 20


def check_pictures(case: Case) -> list[Picture]:
    """The model against the data, at held-out sites if there are any, and the data alone."""
    if (model := case.bootstrap.model).threshold:  # The madogram is for uncensored maxima.
        caption = "Beyond a good threshold, the estimates stay within their intervals."
        stability = partial(threshold_stability, model, progressbar=False)

        def draw(ax: Axes) -> Axes:
            return plot.threshold_stability(stability(), ax=ax)

        return [picture("The choice of threshold", caption, draw, (6.0, 6.0))]
    maxima = thinned(case.maxima)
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
        *_data_pictures(case),
    ]


def _data_pictures(case: Case) -> Iterator[Picture]:
    """The empirical extremal coefficients by month and by ENSO phase."""
    maxima = thinned(case.maxima)
    held = np.unique(maxima["month"]).tolist() if "month" in maxima.coords else []
    caption = "Empirical extremal coefficients, with no model. Lower means more dependent."
    if len(held) > 1:
        months = [1, 7] if {1, 7} <= set(held) else [held[0], held[-1]]
        yield picture(
            "The data by month",
            caption,
            lambda ax: plot.madogram(madogram(maxima, by="month", month=months), ax=ax),
        )
    if "enso" in maxima.coords:
        spring = [month for month in (2, 3, 4) if month in held] or None
        yield picture(
            "The data by ENSO phase",
            caption,
            lambda ax: plot.madogram(madogram(maxima, by="phase", month=spring), ax=ax),
        )


def map_picture(sites: xr.DataArray, held_out: list[str] | None = None) -> Picture:
    return picture(
        "The sites",
        "Those with a black dot were held out of the fits." if held_out else "",
        lambda ax: plot.regions(sites, held_out=held_out or None, ax=ax),
        (5.6, 4.4),
    )


def site_picture(maxima: xr.DataArray) -> Picture:
    sign = sign_of(maxima)
    values = sign * (sign * maxima).groupby("year").max().median("year")
    return picture(
        "The sites",
        f"Each site's extreme in a typical year: the median of its yearly {noun_for(maxima)}.",
        lambda ax: plot.field(values.assign_attrs(maxima.attrs), ax=ax),
        (5.6, 4.4),
    )


def margin_pictures(case: Case) -> list[Picture]:
    """Whether the GEV laws fit, and the levels that they give in the most extreme month."""
    if (margins := case.bootstrap.margins) is None:
        return []
    spec, maxima = margins_of(margins)[0], case.maxima
    at, when = typical(spec.times[list(spec.variables)]), "The level"
    if "month" in spec.times:
        means = spec.sign * maxima.mean("site").groupby("month").mean()
        at["month"] = int(means.to_series().idxmax())
        when = f"{FULL_MONTH_NAMES[at['month'] - 1]} has the most extreme values. This is its level"
    return [
        picture(
            "The margins' fit",
            "Each line is one site: its values against those that its fitted laws expect. "
            "Lines that follow the diagonal mean that the laws fit.",
            lambda ax: plot.gev_quantiles(margins, thinned(maxima)["site"].values, ax=ax),
            (5.6, 4.4),
        ),
        picture(
            "Return levels",
            f"{when} that is passed once in {_RETURN_PERIOD} years, on average.",
            lambda ax: plot.return_level_map(margins, _RETURN_PERIOD, ax=ax, **at),
            (5.6, 4.4),
        ),
    ]


def backtest_pictures(case: Case) -> list[Picture]:
    if case.backtest is None:
        return []
    caption = (
        f"How often a share of {case.backtest.table.attrs['sites']} sites passed their own "
        "quantiles together. In a max-stable field the rarest events are as wide as common ones, "
        "in an inverted field they shrink, and the max-mixture lies between."
    )
    return [picture("The back-test", caption, partial(plot.backtest, case.backtest), (7.4, 4.4))]


def placebo_pictures(case: Case) -> list[Picture]:
    return [
        picture(
            f"Placebo test of {spelt(test.covariate)}",
            "Moved by whole years, the covariate has nothing to do with the weather. A real effect "
            "rises above nearly all of those moves.",
            partial(plot.placebo, test),
        )
        for test in case.placebos
    ]


def thinned(maxima: xr.DataArray) -> xr.DataArray:
    return maxima.isel(site=slice(None, None, math.ceil(maxima.sizes["site"] / _MOST_SITES)))
