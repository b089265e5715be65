"""Return levels and probabilities at single places: the questions that need no copula."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize.elementwise import find_root

from bayes_br.data.limits import MAX_ANSWER, check_size
from bayes_br.data.seasons import period_in_words, season_of
from bayes_br.data.selections import exceedance_rates, month_list
from bayes_br.data.times import Block
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.inference.ensemble import VALUES_AT_ONCE, Ensemble, Evaluation
from bayes_br.inference.intervals import COMMONER, Estimates, Transform
from bayes_br.inference.new_data import NewData, Periods, Places, coordinate
from bayes_br.inference.new_data.periods import period_and_covariates
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.description import margin_formulas
from bayes_br.margins.margin import Margin
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.summary import kept_attrs


def levels_at(margin: Margin, periods: Periods, rates: Array) -> Array:
    """The level that is passed at each rate, as (row, rate, period, place)."""
    upright: Any = margin.upright
    if periods.weights is None:
        found = [[upright[:, own].level_of_largest(r) for own in periods.members] for r in rates]
    else:
        found = [[_mixed_level(upright, periods, k, r) for k in range(len(periods))] for r in rates]
    return margin.sign * np.moveaxis(np.array(found), 2, 0)


def _mixed_level(margin: Margin, periods: Periods, number: int, rate: float) -> Array:
    """The (row, place) level of one period of an outlook, which lies among its blocks' own."""
    rows, own = periods.rows_of(number), periods.take([number])
    margin, most = margin[:, rows], max(map(len, own.members))
    low = margin.from_log_frechet(-np.log(1.01 * rate)).min(axis=1)
    high = margin.from_log_frechet(np.log(1.01 * most / rate)).max(axis=1)

    def excess(level: Array, row: Indices, place: Indices) -> Array:
        rates = margin[row.astype(int), :, place.astype(int)].rates(level[..., None])
        return np.log(np.maximum(_rates_of_periods(rates[..., None], own)[..., 0, 0] / rate, 1e-9))

    close = {"xatol": 1e-9 * np.nanmax(high - low, initial=0), "fatol": 1e-7}
    return find_root(excess, (low, high), args=tuple(np.indices(low.shape)), tolerances=close).x


def log_rates_at(margin: Margin, periods: Periods, levels: Array) -> Array:
    """The log rate at which (level, place) levels are passed, as (row, level, period, place)."""
    rates = np.stack([margin.rates(level) for level in levels], axis=1)
    with np.errstate(divide="ignore"):
        return np.log(_rates_of_periods(rates, periods))


def _rates_of_periods(rates: Array, periods: Periods) -> Array:
    """From (..., block, place) to (..., period, place). An outlook averages the probabilities."""
    rates = np.stack([rates[..., own, :].sum(axis=-2) for own in periods.members], axis=-2)
    if periods.weights is None:
        return rates
    return -np.log1p(np.maximum(periods.average(np.expm1(-rates), -2), 1e-16 - 1))


def to_probability(log_rate: Array) -> Array:
    """The probability of at least one event."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(log_rate))


def log_ratio(log_rates: Array, axis: int) -> Array:
    """Of the probabilities in the first half of the periods to those in the second."""
    with np.errstate(divide="ignore", invalid="ignore"):
        here, there = np.split(np.log(to_probability(log_rates)), 2, axis=axis)
        return here - there


def log_ratios_at(margin: Margin, periods: Periods, levels: Array) -> Array:
    """Above both upper endpoints a ratio is its limit from below, as either reaches further."""
    log_rates = log_rates_at(margin, periods, levels)
    ends, rows = margin.upright.from_log_frechet(np.inf), map(periods.rows_of, range(len(periods)))
    end, other = np.split(np.stack([ends[:, own].max(axis=1) for own in rows], 1), 2, 1)
    limit = np.select([end > other, end < other], [np.inf, -np.inf], 0.0)[:, None]
    return np.where(_never_passed(log_rates), limit, log_ratio(log_rates, axis=2))


def return_levels(
    spec: MarginalSpec,
    ensemble: Ensemble,
    years: Any,
    prob: float,
    sites: Any,
    given: Any,
    over: Any = None,
) -> xr.Dataset:
    """See `MarginalResult.return_level`."""
    over, given = period_and_covariates(over, "year", spec.maxima, given)
    rates, data = exceedance_rates(years), new_data(spec, sites, given, over)
    found, attrs = _by_place(
        ensemble, data, len(rates), prob, lambda own, _: evaluate_levels(ensemble, own, rates)
    )
    _check_year(spec, ensemble, data, found, "return level")
    found = _only_above_threshold(ensemble, data, found) if spec.thresholds else found
    when = "one calendar month" if "month" in given else "the year as a whole"
    when = period_in_words(over) if season_of(over) else when
    about = {"long_name": f"return level for {when}", **kept_attrs(spec, "units")}
    periods = coordinate("return_period", years, "years")
    return _labelled(spec, data, found, periods, about, attrs)


def exceedances(
    spec: MarginalSpec, ensemble: Ensemble, level: Any, over: Any, prob: float, data: NewData
) -> xr.Dataset:
    """See `MarginalResult.exceedance`."""
    (levels, labels), periods = data.places.levels(level), data.periods
    what = f"probability of passing the level in {period_in_words(over)}"
    function, back = (log_ratios_at, np.exp) if periods.relative_to else (log_rates_at, None)

    def evaluate(own: NewData, part: slice) -> Evaluation:
        return evaluate_at_each_place(ensemble, own, function, levels[:, part])

    found, attrs = _by_place(ensemble, data, len(levels), prob, evaluate, back or to_probability)
    _check_year(spec, ensemble, data, found, "probability")
    if spec.thresholds:
        warn_if_below(ensemble, data, levels)
    if periods.relative_to:
        what += f", as a ratio to that at {periods.reference}"
        beyond = _never_passed(log_rates_at(ensemble.at(data)[0], periods, levels))[0]
        if beyond.any() and ensemble.method != "posterior":
            found.estimate[beyond] = np.nan
            warn(
                f"At {listing(data.places.table.index[beyond.any(axis=(0, 1))])} the fitted tail "
                "ends short of the level in both settings, so the ratio's estimate is NaN. Ask for "
                "a less extreme level."
            )
    name = "exceeded_level" if "level" in periods.coords else "level"
    units = kept_attrs(spec, "units")
    leading: Any = {name: xr.Variable("site", levels[0], units)}
    if labels is not None:
        leading = coordinate(name, labels, units.get("units"))
    return _labelled(spec, data, found, leading, {"long_name": what, "units": "1"}, attrs)


def new_data(
    spec: MarginalSpec, sites: Any, given: Mapping[str, Any], over: Any, relative_to: Any = None
) -> NewData:
    """For a question to the margins alone, in which a covariate left out is held at its mean."""
    compared = relative_to if isinstance(relative_to, Mapping) else {}
    known = [name for name in spec.variables if name != "month"]
    if unknown := [name for name in {**given, **compared} if name not in (*known, "month")]:
        raise DataError(
            f"The margins do not depend on {listing(unknown)}. "
            + (f"Their covariates are {listing(known)}." if known else "They have no covariates.")
        )
    given = dict(given)
    if months := month_list(given.get("month")):
        given["month"] = months[0] if np.isscalar(given["month"]) else months
    if absent := [n for n in months + month_list(compared.get("month")) if n not in spec.months]:
        raise DataError(
            f"The maxima have no month {listing(absent)}. "
            + (f"Use {listing(spec.months, 12)}." if len(spec.months) else "Leave month out.")
        )
    for name in known:
        if name not in given and not spec.is_seasonal(name):
            given[name] = _mean_of(spec, name)
    needed = [*spec.design.site_variables, *(() if spec.is_surface else "xy")]
    places = Places.parse(spec.maxima, sites, needed, spec.new_places_refusal)
    periods = Periods.parse(spec.maxima, spec.variables, given, over, relative_to)
    if spec.thresholds and Block.of(spec.maxima).days:
        periods = periods.declustered(spec.extremal_index)
    return NewData(spec.maxima, places, periods)


def warn_if_below(ensemble: Ensemble, data: NewData, levels: Array) -> None:
    """Of (level, place) levels that lie below a threshold of the margins, in any block."""
    margin = ensemble.at(data)[0][0]
    below = np.logical_or.reduce([margin.is_below(level) for level in levels])
    if below.any():
        warn(
            f"At {listing(data.places.table.index[below.any(axis=0)])} the level does not pass the "
            "threshold, at least at some times of year. There the answer comes from the values on "
            "record, and not from the fitted tail, and its interval is too narrow. Ask for a more "
            "extreme level, or lower ",
            Remedy("threshold"),
            ".",
        )


def evaluate_at_each_place(
    ensemble: Ensemble, data: NewData, function: Any, values: Array, draws: int | None = None
) -> Evaluation:
    """`function(margin, periods, values)`. One GEV adds up no noisy parts, and so has no bias."""
    is_one_gev = all(len(set(own)) == 1 for own in data.periods.members)
    ensemble = ensemble.without_bias() if is_one_gev else ensemble
    return ensemble.evaluate(lambda one, _: function(one, data.periods, values), data, draws=draws)


def evaluate_levels(ensemble: Ensemble, data: NewData, rates: Array) -> Evaluation:
    """Return levels. A few of the draws are enough to show how they change with the rate."""
    at = partial(evaluate_at_each_place, ensemble, data, levels_at)
    return at(rates).of_levels(lambda: at(np.outer(COMMONER, rates).ravel(), 200).values)


def _by_place(
    ensemble: Ensemble,
    data: NewData,
    n_values: int,
    prob: float,
    evaluate: Callable[[NewData, slice], Evaluation],
    back: Transform = np.asarray,
) -> tuple[Estimates, dict[str, Any]]:
    """A few places at a time, since the draws of all would not fit in memory."""
    count = n_values * len(data.periods) * len(data.places)
    check_size("values in one answer", count, MAX_ANSWER, "Ask for fewer places or levels")
    width = max(data.width // len(data.places), n_values * len(data.periods.members))
    step, parts = max(1, VALUES_AT_ONCE // (ensemble.size * width)), []
    for part in (slice(start, start + step) for start in range(0, len(data.places), step)):
        evaluation = evaluate(data.at_places(part), part)
        parts.append(evaluation.estimates(prob, back))
    joined = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Estimates(*joined), evaluation.attrs(prob)


def _only_above_threshold(ensemble: Ensemble, data: NewData, levels: Estimates) -> Estimates:
    margin, below = ensemble.at(data)[0][0], np.zeros(levels.estimate.shape, bool)
    for k in range(len(data.periods)):
        own = margin[data.periods.rows_of(k)]
        below[:, k] = own.is_below(levels.estimate[:, k, None]).any(axis=1)
    if below.any():
        warn("Return levels that do not pass the threshold are NaN. Ask for longer periods.")
    return Estimates(*(np.where(below, np.nan, part) for part in levels))


def _never_passed(log_rates: Array) -> np.ndarray:
    """Where the level is out of reach both in a period and in the one that it is compared with."""
    return np.logical_and(*np.split(np.isneginf(log_rates), 2, axis=2))


def _labelled(spec: MarginalSpec, data: NewData, *parts: Any) -> xr.Dataset:
    """With the month before the other covariates, and a table's own index as the labels."""
    answer = data.labelled(*parts, by_site=True)
    order = [name for name in dict.fromkeys(["month", *spec.variables]) if name in answer.dims]
    return answer.transpose(..., *order, "site").assign_coords(site=data.places.table.index.values)


def _mean_of(spec: MarginalSpec, name: str) -> float:
    column = spec.times[name]
    formulas = *margin_formulas(spec.margins).values(), spec.margins.shared or ""
    is_category = any(f"C({name}" in formula.replace(" ", "") for formula in formulas)
    if is_category or not pd.api.types.is_numeric_dtype(column):
        raise DataError(f"Give {name}= as one or more of {listing(column.unique(), 12)}.")
    return float(column.mean())


def _check_year(
    spec: MarginalSpec, ensemble: Ensemble, data: NewData, found: Estimates, what: str
) -> None:
    blocks = data.periods.blocks.iloc[data.periods.members[0]]
    if not spec.by_month or blocks["month"].nunique() == 1:
        return
    is_unknown = np.isnan(found.estimate[0, 0]) & np.isnan(found.lower[0, 0])
    if len(incomplete := data.places.table.index[is_unknown]):
        warn(
            f"The year's {what} is NaN at {listing(incomplete)}, where a month is left "
            "out. Ask for single months with month=, or fit only the months that matter."
        )
    if spec.thresholds and spec.has_own_shapes:
        warn(
            f"Each site and month has a shape of its own, so the year's {what} has a very wide "
            "interval. Use ",
            Remedy("pooling", "shape"),
            ".",
        )
    elif ensemble.method == "posterior" and spec.has_own_shapes:
        warn(
            f"Each site and month has a shape of its own, and the year's {what} follows "
            "whichever is heaviest, so it tends to come out too high. Use ",
            Remedy("pooling", "partial"),
            ", or one shape for the year, as in Margins(loc='~ cyclic(month, 5)', "
            "scale='~ cyclic(month, 5)').",
        )
