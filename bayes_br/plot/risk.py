"""Figures of risk: where a level is likely passed, what fell between gauges, and areal levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from bayes_br.data.projection import wrapped
from bayes_br.dependence.risk.totals.result import Risk, description_of
from bayes_br.errors import DataError, check_probability, listing
from bayes_br.plot import style
from bayes_br.plot.empirical import each_group
from bayes_br.plot.maps import _colour_map, _one_a_site

# The colour scale of probabilities spans at most this factor.
_WIDEST = 1e4
_ENDS = ("estimate", "lower", "upper")


def exceedance_map(answer: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A map of each place's probability of passing a level, or of a ratio of such probabilities.

    Parameters
    ----------
    answer : xarray.Dataset
        From `margins.exceedance`, for one level and one value of each covariate.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> margins = br.MarginalModel(br.example_maxima().isel(site=slice(30))).fit()  # simulated
    >>> ax = br.plot.exceedance_map(margins.exceedance(25_000, month=4))
    """
    style.expect(answer, _ENDS, "MarginalModel(...).fit().exceedance")
    values = _one_a_site(answer["estimate"], "the probabilities")
    seen = values.values[np.isfinite(values.values) & (values.values > 0)]
    norm = Normalize()
    if len(seen) and seen.max() > 10 * seen.min():
        norm = LogNorm(max(seen.min(), seen.max() / _WIDEST), seen.max())
        values = values.clip(norm.vmin, norm.vmax, keep_attrs=True)
    is_ratio = "relative" in (name := str(values.attrs.get("long_name"))) or "ratio" in name
    ax = _colour_map(values, "Probability ratio" if is_ratio else "Probability", norm, ax)
    facts = [name[:1].upper() + name[1:], *_held(answer)]
    return style.caption(ax, facts, answer.attrs.get("simulated"))


def conditional_map(
    fields: xr.DataArray,
    quantile: float = 0.5,
    *,
    observed: xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of one quantile of simulated fields, with the observations as rings.

    The colour scale is that of the 5% to 95% quantiles, so maps of several can stand side by side.

    Parameters
    ----------
    fields : xarray.DataArray
        From `simulate_given`, or from `simulate` with one value of each covariate.
    quantile : float
        Between 0 and 1. The default is the median.
    observed : xarray.DataArray, optional
        What the fields were given, with its sites' positions.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> simulated = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(simulated, br.BrownResnick(), margins="frechet").fit()
    >>> seen = simulated.isel(time=0, site=slice(5))
    >>> ax = br.plot.conditional_map(fit.simulate_given(seen, 50), 0.9, observed=seen)
    """
    check_probability("quantile", quantile)
    if not isinstance(fields, xr.DataArray) or "sample" not in fields.dims:
        raise DataError("This figure draws what result.simulate_given(...) returns. Pass that.")
    low, chosen, high = (
        fields.reduce(np.quantile, "sample", q=q, keep_attrs=True)
        for q in (min(quantile, 0.05), quantile, max(quantile, 0.95))
    )
    norm = Normalize(float(low.min()), float(high.max()))
    values = _one_a_site(chosen, "the fields")
    ax = _colour_map(values, style.quantity(fields, "value"), norm, ax)
    if observed is not None:
        seen = _one_a_site(observed, "the observations").dropna("site")
        names = ("lon", "lat") if {"lon", "lat"} <= set(values.coords) else ("x", "y")
        if absent := [name for name in names if name not in seen.coords]:
            raise DataError(f"observed needs {listing(absent)}, as the fields have, to be drawn.")
        x, y = (seen[name].values for name in names)
        x = wrapped(x, np.mean(ax.get_xlim()) - 180) if names[0] == "lon" else x
        look: dict[str, Any] = {"cmap": style.SEQUENTIAL, "norm": norm, "ec": "white", "lw": 0.7}
        ax.scatter(x, y, 22, seen.values, zorder=4, **look)
    name = "Median" if quantile == 0.5 else f"{style.percent(quantile)} quantile"
    facts = [f"{name} of {fields.sizes['sample']:,} simulated fields", *_held(fields)]
    return style.caption(ax, facts + ["rings are observed"] * (observed is not None), False)


def areal_return_levels(
    answers: xr.Dataset | Mapping[str, xr.Dataset], *, ax: Axes | None = None
) -> Axes:
    """An area's return level against the return period, with its interval as a band.

    Parameters
    ----------
    answers : xarray.Dataset or dict
        From `areal_return_level` with a list of years. A list of one covariate gives a curve for
        each value, and a dict of answers a curve for each name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> simulated = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(simulated, br.BrownResnick(), margins="frechet").fit()
    >>> ax = br.plot.areal_return_levels(fit.areal_return_level([2, 10, 100]))
    """
    curves = _curves(answers)
    first = next(iter(curves.values()))
    return _draw_curves(curves, {}, style.with_units("return level", first.attrs), ax)


def loss_curve(risk: Any, *, years: Any = None, ax: Axes | None = None) -> Axes:
    """A total's return level against the return period, with a band and the record's own totals.

    The record's n years stand at the periods (n + 1) / rank, whatever their covariates were. Its
    largest few scatter widely about a right curve: the band is for the curve, not for single years.

    Parameters
    ----------
    risk : Risk or dict
        From `result.risk`. A list of one covariate gives a curve for each value, and a dict of
        results a curve for each name.
    years : list of float, optional
        The return periods; by default 1.5 to 1,000.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> simulated = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((3, 3))), 60, random_seed=1)
    >>> fit = br.Model(simulated, br.BrownResnick(), margins="frechet").fit()
    >>> risk = fit.risk(lambda z: np.log(z).mean("site"), size=2000, progressbar=False)
    >>> ax = br.plot.loss_curve(risk)
    """
    risks = risk if isinstance(risk, dict) and risk else {"": risk}
    if not all(isinstance(one, Risk) for one in risks.values()):
        raise DataError("This figure draws what result.risk(...) returns, or a dict of those.")
    years = np.geomspace(1.5, 1000, 40) if years is None else years
    curves = _curves({name: one.return_level(years) for name, one in risks.items()})
    described, records = description_of(next(iter(risks.values()))), {}
    for name, one in risks.items():
        if one.record is not None and not description_of(one).reference:
            parts = each_group(one.record, ["record_year"])
            for label, _, totals in parts:
                ordered = np.sort(described.sign * totals.dropna("record_year").values)
                records[f"{style.plain(name)} {label or ''}".strip()] = described.sign * ordered
    if len({totals.tobytes() for totals in records.values()}) == 1:
        records = {"": next(iter(records.values()))}
    label = "ratio" if described.reference else described.name.partition(" in ")[0]
    return _draw_curves(
        curves, records, style.with_units(label, next(iter(curves.values())).attrs), ax
    )


def _draw_curves(
    curves: Mapping[str, xr.Dataset], records: Mapping[str, Any], label: str, ax: Axes | None
) -> Axes:
    """`records` are sorted, with the rarest last. Each has the colour of the curve of its name."""
    ax, first = style.axes_for(ax), next(iter(curves.values()))
    colours = dict(zip(curves, style.colours_for(None, [*curves]), strict=True))
    for name, curve in curves.items():
        curve, colour = curve.sortby("return_period"), colours[name]
        years = curve["return_period"].values
        ax.fill_between(years, curve["lower"], curve["upper"], color=colour, alpha=0.18, lw=0)
        ax.plot(
            years, curve["estimate"], color=colour, label=name or ("model" if records else None)
        )
    for name, totals in records.items():
        periods = (len(totals) + 1) / np.arange(len(totals), 0, -1)
        shown, colour = periods >= years[0], colours.get(name, style.INK) if name else style.INK
        text = f"all {len(totals)} years on record" + f" ({name})" * bool(name)
        ax.plot(periods[shown], totals[shown], "o", color=colour, ms=3.5, label=text)
    counted = first["return_period"].attrs.get("units", "years")
    ax.set(xscale="log", xlabel=f"Return period ({counted})", ylabel=label)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(years)) < 3 else (1,)))
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.xaxis.set_minor_formatter(NullFormatter())
    style.legend_below(ax)
    names = {str(curve.attrs.get("long_name")) for curve in curves.values()}
    held = [fact for fact in _held(first) if all(fact in _held(c) for c in curves.values())]
    facts = [name[:1].upper() + name[1:] for name in names if len(names) == 1]
    facts += [fact for fact in held if not any(fact in name for name in names)]
    facts.append(f"{style.percent(first.attrs['prob'])} intervals")
    return style.caption(ax, facts, first.attrs.get("simulated"))


def _curves(answers: Any) -> dict[str, xr.Dataset]:
    named = answers if isinstance(answers, dict) and answers else {"": answers}
    curves = {}
    for name, answer in named.items():
        style.expect(answer, _ENDS, "Model(...).fit().areal_return_level")
        others = [dim for dim in answer.sizes if dim != "return_period"]
        if answer.sizes.get("return_period", 0) < 2 or len(others) > 1 or "site" in others:
            raise DataError(
                "A curve needs areal_return_level with a list of years, and a list of one "
                f"covariate at most. This has: {listing(answer.sizes) or 'no list'}."
            )
        if not others:
            curves[style.plain(name)] = answer
        for value in answer[others[0]].values.tolist() if others else ():
            label = f"{style.plain(name)} {style.level_name(others[0], value)}".strip()
            curves[label] = answer.sel({others[0]: value})
    return curves


def _held(answer: xr.Dataset | xr.DataArray) -> list[str]:
    return [answer.attrs[key] for key in ("season", "outlook") if key in answer.attrs] + [
        f"{style.level_name(name, coordinate.item())} {coordinate.attrs.get('units', '')}".strip()
        if name == "level"
        else style.level_name(name, coordinate.item())
        for name, coordinate in answer.coords.items()
        if not coordinate.ndim and coordinate.dtype.kind in "fiuU"
    ]
