"""The probabilities and the levels of events that reach many places."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.extremes import noun_for, sign_of
from bayes_br.data.selections import exceedance_rates
from bayes_br.dependence.fitting.step_one import StepOne
from bayes_br.dependence.risk.areas import areas_of
from bayes_br.dependence.risk.events import ArealLevel, Exceedance, sites_needed
from bayes_br.dependence.risk.monte_carlo import check_complete, simulate_statistic
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, Remedy, check_choice, check_probability, listing, warn
from bayes_br.inference.ensemble import Ensemble, Evaluation
from bayes_br.inference.intervals import COMMONER, ESTIMATE, Transform
from bayes_br.inference.new_data import NewData, Periods, Places, coordinate
from bayes_br.kernels.compile import Array
from bayes_br.margins import questions as single
from bayes_br.margins.margin import NEEDS_POOLING

# Beyond this share of the estimate, the Monte Carlo error gets a warning.
_TOO_NOISY = 0.25
# Where every site has the same rate, few storms give an error of a few percent.
_STORMS_AT_ONE_RATE = 6000


def new_data(
    spec: DependenceSpec,
    sites: Any,
    given: Mapping[str, Any] | None,
    over: Any = "block",
    relative_to: Any = None,
    whole_years: bool = False,
) -> NewData:
    """For a question in the data's units. With nothing `given`, it is at the data's own times."""
    needed = spec.all_covariates
    periods = Periods.of_table(spec.times)
    if given is not None:
        periods = Periods.parse(
            spec.maxima, needed, given, over, relative_to, whole_years=whole_years
        )
    if relative_to is not None and not set(relative_to) & set(needed):
        raise DataError(
            f"Neither the margins nor the dependence depend on {listing(relative_to)}, so the "
            "ratio is 1 whatever the data say. Put it in a formula, such as ",
            Remedy("shared", f"~ {next(iter(relative_to))}"),
            " of the margins, and fit again.",
        )
    places = Places.parse(spec.maxima, sites, spec.all_site_covariates, spec.new_places_refusal)
    return NewData(spec.maxima, places, periods)


def declustered(step_one: StepOne, data: NewData) -> NewData:
    """Allowing for storms that last. One index serves all events, so that their answers agree."""
    if not step_one.spec.has_single_events:
        return data
    return replace(data, periods=data.periods.declustered(step_one.extremal_index))


def exceedance(
    ensemble_for: Any, data: NewData, level: Any, share: Any, areas: Any, prob: float, seed: int
) -> xr.Dataset:
    """See `Result.exceedance`. `ensemble_for` gives the ensemble for a number of places."""
    check_probability("prob", prob)
    sites_needed(share, 1)
    members, periods = areas_of(data.places, areas), data.periods
    kept = np.unique(np.concatenate(list(members.values())))
    data = data.at_places(kept)
    levels, labels = data.places.levels(level)
    event = Exceedance(levels, [np.searchsorted(kept, part) for part in members.values()], share)
    extent = f"{share} of" if isinstance(share, str) else f"{100 * share:g}% of"
    extent += f" the places in each of {listing(members)}" if len(members) > 1 else " the places"
    what = f"probability that {extent} pass the level"
    what += f", relative to {periods.reference}" if periods.relative_to else ""
    name = "threshold" if "level" in periods.coords else "level"
    leading = {} if labels is None else coordinate(name, labels, None)
    single.warn_if_below(ensemble := ensemble_for(len(kept)), data, levels)
    return _probability(ensemble, event, data, leading, what, prob, seed)


def joint_exceedance(
    ensemble: Ensemble, data: NewData, years: Any, share: Any, prob: float, seed: int, each: float
) -> xr.Dataset:
    """See `Result.joint_exceedance`. The ensemble has standard Frechet margins.

    A return period is counted in spells of `each` independent blocks.
    """
    check_probability("prob", prob)
    n = len(data.places)
    levels = np.repeat(each / exceedance_rates(years)[:, None], n, axis=1)
    needed, leading = sites_needed(share, n), coordinate("return_period", years, "years")
    what = f"probability that at least {needed} of {n} sites exceed their return level"
    event = Exceedance(levels, [np.arange(n)], share)
    answer = _probability(ensemble, event, data, leading, what, prob, seed, _STORMS_AT_ONE_RATE)
    return answer.drop_vars("mc_error")


def areal_return_level(
    ensemble: Ensemble, data: NewData, years: Any, statistic: str, prob: float, seed: int
) -> xr.Dataset:
    """See `Result.areal_return_level`."""
    check_probability("prob", prob)
    is_minima = sign_of(data.maxima) < 0
    check_choice("statistic", statistic, ("max", "mean", *["min"] * is_minima))
    rates, error = exceedance_rates(years), 0.0
    if len(data.places) == 1:
        check_complete(ensemble.at(data)[0], data)
        evaluation = single.evaluate_levels(ensemble, data, rates)
    else:
        level, n = ArealLevel(np.outer([1, *COMMONER], rates).ravel(), statistic), len(rates)
        whole, batches = simulate_statistic(ensemble, level, data, seed)
        evaluation = replace(whole, values=whole.values[:, :n])
        evaluation = evaluation.of_levels(lambda: whole.values[:, n:])
        error = _standard_error(batches[:, :n])
    if np.isnan(evaluation.values[ESTIMATE]).any():
        warn("The longest return periods are beyond the reach of the simulation, and are NaN.")
    which = "mean" if statistic == "mean" else "lowest" if is_minima else "largest"
    what = f"return level of the {which} of the {noun_for(data.maxima)}"
    about = {"long_name": what, "units": data.maxima.attrs.get("units", "1")}
    leading = coordinate("return_period", years, "years")
    return _labelled(evaluation, error, prob, np.asarray, data, leading, about)


def warn_of_own_shapes(spec: DependenceSpec) -> None:
    if spec.marginal is not None and spec.marginal.has_own_shapes:
        warn(
            "This answer rests on a GEV shape fitted to each site alone. Some of those tails are "
            "too heavy by chance, so the risk over many sites comes out too high. Refit with ",
            NEEDS_POOLING,
            ".",
        )


def _probability(
    ensemble: Ensemble,
    event: Exceedance,
    data: NewData,
    leading: Mapping[str, xr.Variable],
    what: str,
    prob: float,
    seed: int,
    most: float = np.inf,
) -> xr.Dataset:
    is_ratio, back = bool(data.periods.relative_to), single.to_probability
    if len(data.places) == 1:
        exactly = single.log_ratios_at if is_ratio else single.log_rates_at
        check_complete(ensemble.at(data)[0], data)
        evaluation, error = (
            single.evaluate_at_each_place(ensemble, data, exactly, event.levels),
            0.0,
        )
    else:
        evaluation, rates = simulate_statistic(ensemble, event, data, seed, most)
        batches = -np.expm1(-rates)
        if is_ratio:
            evaluation = replace(evaluation, values=single.log_ratio(evaluation.values, axis=2))
            here, there = np.split(batches, 2, axis=2)
            with np.errstate(divide="ignore", invalid="ignore"):
                batches = (here - np.exp(evaluation.values[ESTIMATE]) * there) / there.mean(axis=0)
        error = _standard_error(batches)
    if is_ratio and not (evaluation.values[ESTIMATE] < np.inf).all():
        warn(
            "The event is impossible under the conditions of ",
            Remedy("relative_to"),
            ", since the level lies beyond the end of the fitted margins. So the ratio "
            "is infinite, or NaN if it is impossible under both; go by the lower limit.",
        )
    about = {"long_name": what, "units": "1"}
    answer = _labelled(evaluation, error, prob, np.exp if is_ratio else back, data, leading, about)
    if (noise := (answer["mc_error"] / answer["estimate"]).where(np.isfinite).max()) > _TOO_NOISY:
        warn(
            f"The Monte Carlo error is up to {float(noise):.0%} of the estimate, since the event "
            "is so rare or needs so many separate storms. Take it as an order of magnitude."
        )
    return answer


def _standard_error(batches: Array) -> Any:
    with np.errstate(invalid="ignore"):
        return batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


def _labelled(
    evaluation: Evaluation,
    error: Any,
    prob: float,
    back: Transform,
    data: NewData,
    leading: Mapping[str, xr.Variable],
    about: Mapping[str, str],
) -> xr.Dataset:
    found = evaluation.estimates(prob, back)
    if "simulation" in evaluation.about:  # only the fitted parameters have the large sample
        found = found._replace(estimate=back(evaluation.values[ESTIMATE]))
    error = np.broadcast_to(error, found.estimate.shape)
    return data.labelled(found, leading, about, evaluation.attrs(prob), mc_error=np.array(error))
