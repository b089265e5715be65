"""Questions about the dependence alone: its parameters, its range, and how it ties two places."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

from bayes_br.data.limits import MAX_ANSWER, check_size
from bayes_br.data.sites import site_labels
from bayes_br.dependence.copulas.base import Values
from bayes_br.dependence.ensembles import FittedCopula, with_bounds
from bayes_br.dependence.families.base import lags_towards
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError
from bayes_br.inference.ensemble import Ensemble
from bayes_br.inference.new_data import NewData, Periods, Places, coordinate
from bayes_br.kernels.compile import Array

PairMeasure = Callable[[Array, Values], Array]
"""From the arguments of pairs and the copula's parameters to a value for each pair."""

_EDGE = 1e-15
_MOST_SITES = 100


def new_data(
    spec: DependenceSpec,
    sites: Any,
    needed: Iterable[str],
    given: Mapping[str, Any],
    relative_to: Any = None,
    over: Any = "block",
) -> NewData:
    """For a question in which the margins play no part."""
    places = Places.parse(spec.maxima, sites, ("x", "y", *spec.parameters.sites.variables))
    periods = Periods.parse(spec.maxima, needed, given, over, relative_to)
    return NewData(spec.maxima, places, periods)


def summary(spec: DependenceSpec, ensemble: Ensemble, prob: float) -> pd.DataFrame:
    """See `Result.summary`."""
    parameters = spec.parameters

    def coefficients(_: None, fitted: FittedCopula) -> Array:
        return parameters.coefficient_matrix(fitted.psi, fitted.branch)

    evaluation = ensemble.evaluate(coefficients, new_data(spec, None, (), {}), width=1)
    found = evaluation.estimates(prob, lambda values: parameters.natural(values, bounded=True))
    return pd.DataFrame(found._asdict(), index=pd.Index(parameters.labels, name="parameter"))


def mean_range(
    spec: DependenceSpec,
    ensemble: Ensemble,
    prob: float,
    given: Mapping[str, Any],
    relative_to: Any = None,
) -> xr.Dataset:
    """The range's geometric mean over the sites, or its ratio to that under other covariates."""
    data = new_data(spec, None, spec.parameters.variables("range"), given, relative_to)

    def log_range(_: None, fitted: FittedCopula) -> Array:
        found = _averaged_log(fitted.log_range(), data.periods)
        return found if relative_to is None else np.subtract(*np.split(found, 2, axis=1))

    about = {"long_name": "range", "units": spec.distance_units}
    if relative_to is not None:
        about = {"long_name": f"range relative to {data.periods.reference}", "units": "1"}
    evaluation = ensemble.evaluate(log_range, data, width=len(data.periods.blocks))
    return data.labelled(evaluation.estimates(prob, np.exp), {}, about, evaluation.attrs(prob))


def local_range(
    spec: DependenceSpec, ensemble: Ensemble, prob: float, given: Mapping[str, Any], sites: Any
) -> xr.Dataset:
    """The range at each place."""
    parameters = spec.parameters
    places = Places.parse(spec.maxima, sites, ("x", "y", *parameters.sites.range_variables))
    periods = Periods.parse(spec.maxima, parameters.variables("range"), given)
    data, effects = NewData(spec.maxima, places, periods), parameters.sites.effects_at(places.table)

    def log_range(_: None, fitted: FittedCopula) -> Array:
        local = fitted.psi[:, parameters.site_effects] @ effects.T
        return _averaged_log(fitted.log_range(), periods)[:, :, None] + local[:, None]

    evaluation = ensemble.evaluate(log_range, data, width=len(periods.blocks) * len(places))
    found, about = evaluation.estimates(prob, np.exp), {"long_name": "range"}
    about["units"] = spec.distance_units
    answer = data.labelled(found, {}, about, evaluation.attrs(prob), by_site=True)
    return answer.transpose("site", ...)


def mixing(
    spec: DependenceSpec, ensemble: Ensemble, prob: float, given: Mapping[str, Any]
) -> xr.Dataset:
    """See `Result.mixing`."""
    if (column := spec.parameters.max_stable.column.get("mixing")) is None:
        raise DataError("This model has no mixing. Fit br.MaxMixture(family) to estimate one.")
    data = new_data(spec, None, spec.parameters.variables("mixing"), given)

    def on_logit_scale(_: None, fitted: FittedCopula) -> Array:
        basis = spec.parameters.basis_at(data.periods.blocks, only="mixing")
        settings = spec.parameters.settings(spec.parameters.predictors(fitted.psi, basis))
        return logit(data.periods.average(settings[..., column], 1).clip(_EDGE, 1 - _EDGE))

    evaluation = ensemble.evaluate(on_logit_scale, data, width=len(data.periods.blocks))
    found = evaluation.estimates(prob, lambda values: expit(values).round(14))
    return data.labelled(found, {}, {"long_name": "mixing", "units": "1"}, evaluation.attrs(prob))


def effective_distance(
    spec: DependenceSpec, ensemble: Ensemble, dx: Any, dy: Any, given: Mapping[str, Any]
) -> Array:
    """See `Result.effective_distance`."""
    parameters, shaping = spec.parameters, spec.parameters.variables("ratio", "angle")
    # The range cancels, so any value will do for the other covariates.
    others = {n: spec.times[n].iloc[0] for n in spec.covariate_names if n not in shaping}
    data = new_data(spec, None, shaping, others | {**given})
    data.periods.require_known("The effective distance")
    fitted = ensemble.at(data)[1]
    psi, basis = fitted.psi, fitted.basis[:1]
    setting = parameters.settings(parameters.predictors(psi, basis))[0]
    x, y = np.broadcast_arrays(np.asarray(dx, dtype=float), np.asarray(dy, dtype=float))
    lags = np.column_stack([x.ravel(), y.ravel()])
    lengths = np.sqrt(parameters.max_stable.squared_distances(lags, setting)).reshape(x.shape)
    return lengths * np.exp(parameters.half_log_ratio(psi, basis, fitted.branch).item())


def of_pairs(
    spec: DependenceSpec,
    ensemble: Ensemble,
    measure: PairMeasure,
    name: str,
    *,
    distance: Any,
    direction: float | None,
    prob: float,
    given: Mapping[str, Any],
    sites: Any = None,
    least: float = 0.0,
    leading: Mapping[str, xr.Variable] = {},
    averaged_as: Callable[[Array], Array] = np.asarray,
) -> xr.Dataset:
    """A measure that lies between `least` and one more, at some distances or between some sites.

    The measure may put `leading` dimensions of its own first. Intervals are on the logit scale.
    An outlook averages the function `averaged_as` of it, which is its own inverse.
    """
    if (distance is None) == (sites is None):
        raise DataError("Give either a distance, or sites= for the pairs of some places.")
    data, storms = new_data(spec, sites, spec.covariate_names, given), spec.parameters.max_stable
    if distance is not None:
        lags = lags_towards(distance, direction)
        along, n_pairs = coordinate("distance", distance, spec.distance_units), len(lags)
    elif len(data.places) > _MOST_SITES:
        raise DataError(
            f"sites= has {len(data.places):,} places, and every pair of at most {_MOST_SITES} "
            "can be given. Ask for fewer at a time."
        )
    else:
        labels, n_pairs = site_labels(data.places.table.index), len(data.places) ** 2
        along = {dim: xr.Variable(dim, labels) for dim in ("site", "other_site")}
    check_size("values in one answer", n_pairs * len(data.periods.blocks), MAX_ANSWER)

    def on_logit_scale(_: None, fitted: FittedCopula) -> Array:
        settings = fitted.settings
        if distance is not None and direction is None:
            settings = spec.parameters.isotropic_settings(fitted.psi, fitted.basis, fitted.branch)
        rows = settings.reshape(-1, settings.shape[-1])
        if distance is not None:
            arguments = storms.argument_at(lags, rows)
        else:
            arguments = np.stack(
                [storms.arguments_between(fitted.places, r).ravel() for r in rows], 1
            )
        values = measure(arguments, storms.values(rows)).reshape(-1, *settings.shape[:2])
        values = averaged_as(data.periods.average(averaged_as(values), 2))
        return logit(np.clip(values.swapaxes(0, 1) - least, _EDGE, 1 - _EDGE))

    evaluation = ensemble.evaluate(on_logit_scale, data, width=n_pairs * len(data.periods.blocks))
    found = with_bounds(evaluation, ensemble).estimates(prob, lambda values: least + expit(values))
    about = {"long_name": name, "units": "1"}
    return data.labelled(found, {**leading, **along}, about, evaluation.attrs(prob))


def madogram_coefficient(spec: DependenceSpec, ensemble: Ensemble, **pairs: Any) -> xr.Dataset:
    """The extremal coefficient that the madogram estimates, which every copula has."""
    theta = spec.parameters.copula.madogram_theta
    return of_pairs(spec, ensemble, theta, "extremal coefficient", least=1, **pairs)


def eta(spec: DependenceSpec, ensemble: Ensemble, **pairs: Any) -> xr.Dataset:
    """Through its reciprocal, which like the extremal coefficient lies between 1 and 2."""
    name, copula = "coefficient of tail dependence", spec.parameters.copula
    pairs |= {"least": 1, "averaged_as": np.reciprocal}
    found = of_pairs(spec, ensemble, lambda *pair: 1 / copula.eta(*pair), name, **pairs)
    ends = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    return found.copy(data={new: (1 / found[old].values).round(14) for new, old in ends.items()})


def _averaged_log(values: Array, periods: Periods) -> Array:
    return values if periods.weights is None else np.log(periods.average(np.exp(values), 1))


def chi_from(both_below: Array, u: Array) -> dict[str, Array]:
    """chi(u) and chi'(u), from the probability that neither of two sites passes its quantile u."""
    chi_prime = (1 - 2 * u + both_below) / (1 - u)
    return {"chi": 2 - np.log(both_below) / np.log(u), "chi_prime": chi_prime}


def checked_levels(u: Any) -> Array:
    """Quantiles, each once and in order."""
    levels = np.ravel(u)
    if levels.dtype.kind != "f" or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise DataError(f"u must hold levels between 0 and 1, such as [0.5, 0.8], not {u!r}.")
    return np.unique(levels)
