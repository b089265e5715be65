"""Figures of GEV margins: return levels, and quantile plots."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullLocator
from scipy import stats

from bayes_br.data.extremes import sign_of
from bayes_br.data.selections import Months, in_months, month_list, month_names, site_indices
from bayes_br.errors import DataError, check_probability
from bayes_br.inference.new_data import NewData, Periods, Places, given_covariates
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.distribution import from_log_frechet
from bayes_br.margins import questions
from bayes_br.margins.margin import Tail
from bayes_br.margins.result import MarginalResult, margins_of
from bayes_br.plot import style
from bayes_br.plot.covariates import held_text, is_simulated
from bayes_br.plot.empirical import each_group

_PERIODS = np.geomspace(1.1, 200, 30)
_PERIOD_TICKS = (2, 5, 10, 20, 50, 100, 200, 500, 1_000, 10_000)
_MOST_CURVES = 12


def return_levels(
    result: Any,
    sites: Any = None,
    *,
    years: Any = None,
    month: Months = None,
    prob: float = 0.9,
    ax: Axes | None = None,
    **covariates: Any,
) -> Axes:
    """Return level against return period, with a pointwise band and the observed maxima.

    The observations are left out where the margins have covariates, since each year then has a
    law of its own.

    Parameters
    ----------
    result : MarginalFit, MarginalPosterior, Fit or xarray.Dataset
        Fitted margins, or what their `.return_level` gave for a list of periods.
    sites : str or list of str, optional
        By default the first site.
    years : list of float, optional
        The return periods; by default 1.1 to 200, or those that `result` holds.
    month : int or list of int, optional
        A curve for each of these calendar months. By default the year as a whole.
    prob : float
        The probability of the band.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **covariates
        As for `.return_level`, such as `enso=[-1, 1]`.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=[0])  # simulated
    >>> ax = br.plot.return_levels(br.MarginalModel(maxima).fit(), month=[4, 8])
    """
    margins = None if isinstance(result, xr.Dataset) else _margins_of(result)
    holder = result if margins is None else margins.model.maxima
    sites = holder["site"].values.ravel()[:1] if sites is None else _labels(holder, sites)
    if years is None and margins is not None:
        years = _PERIODS
    levels = levels_of(result, years, prob, month=month, sites=sites, **covariates)
    if levels["return_period"].size < 2:
        raise DataError("A curve needs several return periods, such as years=[2, 10, 50, 100].")
    about = [f"site {sites[0]}" if len(sites) == 1 else "", *setting_of(levels)]
    levels = levels.squeeze().sortby("return_period")
    groups = list(each_group(levels["estimate"], ["return_period"]))
    if len(groups) > _MOST_CURVES or levels["estimate"].isnull().all():
        raise DataError(
            f"Expected 1 to {_MOST_CURVES} curves, but this asks for {len(groups)}, of which "
            f"{sum(bool(curve.notnull().any()) for *_, curve in groups)} were fitted. Choose "
            "other or fewer sites and months, or use return_level_map."
        )
    ax = style.axes_for(ax)
    periods = levels["return_period"].values
    for index, (name, colour, curve) in enumerate(groups):
        one = levels.sel({dim: curve[dim] for dim in levels.dims if dim != "return_period"})
        ax.plot(periods, curve, color=colour, linewidth=1.8, label=name)
        ax.fill_between(periods, one["lower"], one["upper"], color=colour, alpha=0.17, lw=0)
        if (
            margins is not None
            and set(margins_of(margins)[0].variables) <= {"month"}
            and "season" not in levels.attrs
        ):
            seen = _yearly_values(margins.model.maxima, one)
            period = (len(seen) + 1) / np.arange(len(seen), 0, -1)
            shown = period >= periods[0]
            ax.plot(period[shown], seen[shown], style.marker_for(index), color=colour, ms=3.5)
    ax.set_xscale("log")
    ticks = [tick for tick in _PERIOD_TICKS if periods[0] <= tick <= periods[-1] * 1.001]
    ax.set_xticks(ticks or periods, [f"{tick:,.6g}" for tick in ticks or periods])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.margins(x=0.01)
    ax.set_xlabel("Return period (years)")
    ax.set_ylabel(style.with_units("return level", levels["estimate"].attrs))
    style.legend_below(ax)
    about.append(f"{style.percent(levels.attrs.get('prob', prob))} intervals")
    return style.caption(ax, about, levels.attrs.get("simulated"))


def gev_quantiles(
    result: Any,
    sites: Any = None,
    *,
    month: Months = None,
    prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Observed against fitted quantiles: points near the diagonal mean that the GEV fits.

    One site with one law is drawn in the data's units. Otherwise each value is taken to the
    standard Gumbel scale by its own law, and each site has a line. The band holds a given order
    statistic of a known law with probability `prob`; after a fit the points stray less,
    and the very largest fall short, because each fit bends towards its own largest value.

    With a threshold, only the values above it are drawn, and the standard scale is exponential.

    Parameters
    ----------
    result : MarginalFit, MarginalPosterior or Fit
        Fitted margins.
    sites : str or list of str, optional
        By default all the sites.
    month : int or list of int, optional
        By default all the months.
    prob : float
        The probability of the pointwise band.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=[0])  # simulated
    >>> ax = br.plot.gev_quantiles(br.MarginalModel(maxima).fit(), month=4)
    """
    check_probability("prob", prob)
    margins = _margins_of(result)
    maxima = margins.model.maxima
    rows = np.isin(maxima["time"], in_months(maxima, month)["time"])
    cells = np.ix_(rows, site_indices(maxima, sites))
    spec, ensemble = margins_of(margins)
    fitted = ensemble.at(NewData(maxima, Places.of_sites(maxima), Periods.of_table(spec.times)))[0]
    own, sign = fitted.upright[0][cells], fitted.sign
    tail = own if isinstance(own, Tail) else None
    own, values = tail.gev if tail else own, sign * maxima.values[cells]
    # The chance of passing the threshold, which is certain without one.
    rate = -np.expm1(-own.rates(tail.threshold)) if tail else np.ones(values.shape)
    chances = -np.expm1(-own.rates(values)) / rate
    is_shown = np.isfinite(chances) & (chances > 0) & (values > tail.threshold if tail else True)
    samples = [-np.sort(-one[shown]) for one, shown in zip(chances.T, is_shown.T, strict=True)]
    if not (samples := [sample for sample in samples if sample.size]):
        raise DataError("The margins leave out these sites and months. Choose others.")
    parts = sign * own.loc, sign * own.scale, own.shape, rate
    laws = np.unique([part[is_shown] for part in parts], axis=1).T

    def level(chance: Array) -> Array:
        """That is passed with this chance."""
        if len(laws) > 1:
            return -np.log(chance if tail else -np.log1p(-chance.clip(max=1 - 1e-16)))
        return from_log_frechet(-np.log(-np.log1p(-chance * laws[0, 3])), *laws[0, :3])

    ax = style.axes_for(ax, (4.8, 4.8), grid="both")
    n = int(np.median([sample.size for sample in samples]))
    order = np.arange(1, n + 1)
    limits = stats.beta.ppf([[(1 - prob) / 2], [(1 + prob) / 2]], order, n + 1 - order)
    expected, lower, upper = level(1 - np.array([order / (n + 1), *limits]))
    band = f"{style.percent(prob)} pointwise band"
    ax.fill_between(expected, lower, upper, color=style.GREY, alpha=0.2, lw=0, label=band)
    ax.axline((expected[0], expected[0]), slope=1, color=style.INK, linewidth=0.9, zorder=3)
    lines = [
        np.column_stack([level(np.arange(s.size, 0, -1) / (s.size + 1)), level(s)]) for s in samples
    ]
    if len(lines) == 1:
        ax.plot(*lines[0].T, "o", color=style.BLUE, markersize=3.5)
    else:
        alpha = min(0.8, 2.5 / np.sqrt(len(lines)))
        ax.add_collection(LineCollection(lines, color=style.BLUE, linewidth=0.6, alpha=alpha))
    standard = f"standard {'exponential' if tail else 'Gumbel'} scale"
    units = maxima.attrs if len(laws) == 1 else {"units": standard}
    ax.locator_params(nbins=5)
    ax.set_xlabel(style.with_units("fitted quantile", units))
    ax.set_ylabel(style.with_units("observed quantile", units))
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    labels = maxima["site"].values[cells[1].ravel()]
    about = [f"site {labels[0]}" if len(labels) == 1 else f"{len(lines):,} sites, a line each"]
    about.append(month_names(month_list(month)))
    return style.caption(ax, about, is_simulated(margins))


def levels_of(result: Any, years: Any, prob: float = 0.9, **where: Any) -> xr.Dataset:
    """Return levels from fitted margins, or a selection from those already computed."""
    if not isinstance(result, xr.Dataset):
        return _margins_of(result).return_level(years, prob, **where)
    maker = "MarginalModel(...).fit().return_level"
    levels = style.expect(result, ["estimate", "return_period"], maker)
    levels = levels if "site" in levels.dims else _with_site_dimension(levels)
    asked = {"site": where.pop("sites", None), **where, "return_period": years}
    wanted = {name: value for name, value in asked.items() if value is not None}
    for name, value in wanted.items():
        if name not in levels.coords or not np.isin(value, levels[name]).all():
            raise DataError(
                f"These return levels do not hold {name}={value!r}. Pass the fitted margins "
                "themselves, or ask for a value that was computed."
            )
    return levels.sel({name: value for name, value in wanted.items() if name in levels.dims})


def best_levels(result: Any, years: Any, month: Any, sites: Any, **covariates: Any) -> xr.Dataset:
    """`levels_of`, for a figure that shows no interval."""
    if isinstance(result, xr.Dataset):
        return levels_of(result, years, month=month, sites=sites, **covariates)
    spec, ensemble = margins_of(_margins_of(result))
    # A posterior's estimate is the median over its draws. A fit's needs no jackknife.
    ensemble = ensemble if ensemble.method == "posterior" else replace(ensemble, size=1)
    over, given = (
        covariates.pop("over", None),
        given_covariates(None, {"month": month, **covariates}),
    )
    return questions.return_levels(spec, ensemble, years, 0.9, sites, given, over)


def setting_of(levels: xr.Dataset) -> list[str]:
    """The month and covariates that return levels are for, where each has one value."""
    held = {
        str(name): coordinate.item()
        for name, coordinate in levels.coords.items()
        if name != "return_period" and coordinate.size == 1 and "site" not in coordinate.dims
    }
    whole = [] if "month" in levels.coords else [levels.attrs.get("season", "the year as a whole")]
    return [*whole, *held_text(held), levels.attrs.get("outlook", "")]


def _margins_of(result: Any) -> MarginalResult:
    margins = result if isinstance(result, MarginalResult) else getattr(result, "margins", None)
    if not isinstance(margins, MarginalResult):
        raise DataError(
            f"Expected fitted GEV margins, and this {type(result).__name__} has none. Pass "
            "br.MarginalModel(maxima).fit(), or the Fit of a Model whose margins are fitted."
        )
    return margins


def _labels(holder: Any, sites: Any) -> np.ndarray:
    holder = holder if "site" in holder.dims else holder.expand_dims("site")
    return holder["site"].values[site_indices(holder, sites)]


def _with_site_dimension(levels: xr.Dataset) -> xr.Dataset:
    """After `.sel(site=...)`, whose leftover positions would pass for covariates."""
    spare = [
        name for name, c in levels.coords.items() if not c.dims and name not in ("site", "month")
    ]
    return levels.drop_vars(spare).expand_dims("site")


def _yearly_values(maxima: xr.DataArray, curve: xr.Dataset) -> Array:
    """Of the curve's month, or of the years that have all their blocks. The rarest is last."""
    month = curve["month"].item() if "month" in curve.coords else None
    series = in_months(maxima, month).sel(site=curve["site"].item())
    years = series.to_series().groupby(series["year"].values)
    extremes = years.max() if (sign := sign_of(maxima)) > 0 else years.min()
    return np.sort(extremes[years.count() == years.size().max()].to_numpy())[::sign]
