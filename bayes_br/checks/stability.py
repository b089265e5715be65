"""How a model's answers move with its threshold."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.checks.covariates import typical
from bayes_br.data.selections import exceedance_rates
from bayes_br.dependence.fit import Fit
from bayes_br.dependence.fitting.two_step import fit_two_step
from bayes_br.dependence.model import Model
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, check_probability, quietly, warn
from bayes_br.inference.frozen import model_around, spec_of
from bayes_br.kernels.compile import Array
from bayes_br.margins import questions
from bayes_br.margins.description import check_threshold
from bayes_br.margins.fit import MarginalFit
from bayes_br.margins.fitting.maximum import fit_margins
from bayes_br.margins.model import MarginalModel
from bayes_br.margins.result import margins_of
from bayes_br.margins.spec import MarginalSpec
from bayes_br.parallel import Workers, run_tasks

_SITES, _DRAWS = 30, 400
# The thresholds tried by default are passed this many times as often as the model's own.
_FACTORS = np.array([3, 2, 1, 0.5, 0.3])


def threshold_stability(
    model: Model | MarginalModel,
    thresholds: ArrayLike | None = None,
    *,
    years: float = 50,
    prob: float = 0.9,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Fit the model above each of several thresholds, to help in choosing one.

    Too low a threshold lets ordinary values bend the tail, and too high a one leaves few values.
    Take the lowest beyond which the estimates stay within their intervals.

    Parameters
    ----------
    model
        A model with a threshold. That of its margins and that of its dependence move together.
    thresholds
        Probabilities. By default five, about the model's own. One that cannot be fitted gives NaN.
    years
        The return period of the level.
    prob
        The probability of the intervals, which are the jackknife's. That of chi is the sandwich's.
    executor
        Runs the fits, as in `Fit.bootstrap`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper`, along `threshold` and `quantity`. The quantities are the
        "shape" and the "return level", as means over up to 30 sites, and "chi": the chance that a
        site passes a high quantile, if one at the pairs' median distance does.

    Examples
    --------
    >>> days = pd.date_range("1991", "2020-12-31")
    >>> simulated = pd.Series(np.random.default_rng(1).exponential(size=len(days)), days)
    >>> model = br.MarginalModel(simulated, br.Margins(threshold=0.95, by=None))
    >>> br.threshold_stability(model, [0.9, 0.95], progressbar=False)["estimate"].dims
    ('threshold', 'quantity')
    """
    given: Any = model
    spec = spec_of(given) if isinstance(model, Model | MarginalModel) else given
    own = getattr(spec, "threshold", None) or getattr(getattr(spec, "margins", 0), "threshold", 0)
    if not (own and isinstance(spec, DependenceSpec | MarginalSpec)):
        raise DataError(
            "threshold_stability takes a Model or MarginalModel with a threshold, as from "
            "margins=br.Margins(threshold=0.95). Of a result, give its .model."
        )
    usual = (1 - (1 - own) * _FACTORS).round(9)
    tried = usual[usual > 0].tolist() if thresholds is None else np.ravel(thresholds).tolist()
    for threshold in tried or [None]:
        check_threshold(threshold)
    check_probability("prob", prob)
    names = {}
    if getattr(spec.margins, "threshold", None):
        names = {"shape": "shape", "return level": f"{years:g}-year level"}
    level = round(1 - (1 - max(tried)) / 2, 9)
    if isinstance(spec, DependenceSpec):
        distance = float(f"{np.median(spec.pairs.distances):.2g}")
        names["chi"] = f"chi({level:g}) at {distance:g} {spec.distance_units.strip('1')}".strip()
    shared = spec, exceedance_rates(years), level, prob
    with quietly():
        found = run_tasks(_try, shared, tried, Workers(executor, progressbar), "Thresholds")
    values = np.full((len(tried), len(names), 3), np.nan)
    for k, one in enumerate(found):
        if isinstance(one, Exception):
            warn(f"There is no fit above {tried[k]:g}. ", one)
        else:
            values[k] = one
    dims, units = ("threshold", "quantity"), spec.maxima.attrs.get("units", "1")
    coords = {"threshold": tried, "quantity": [*names], "label": ("quantity", [*names.values()])}
    parts = {name: (dims, values[..., k]) for k, name in enumerate(("estimate", "lower", "upper"))}
    attrs = {"prob": prob, "units": units, "simulated": int(spec.maxima.attrs.get("simulated", 0))}
    return xr.Dataset(parts, coords, attrs | {"model_threshold": own}).sortby("threshold")


def _try(shared: tuple[Any, Array, float, float], threshold: float) -> list[Any] | Exception:
    spec, rates, level, prob = shared
    has_tail = getattr(spec.margins, "threshold", None)
    margins = replace(spec.margins, threshold=threshold) if has_tail else spec.margins
    try:
        if isinstance(spec, MarginalSpec):
            spec = MarginalSpec(spec.maxima, margins)
            fitted = MarginalFit(model_around(MarginalModel, spec), fit_margins(spec))
            return _of_margins(fitted, rates, prob)
        spec = spec.varied(margins=margins, threshold=threshold)
        fit = Fit(model_around(Model, spec), fit_two_step(spec))
        held = typical(spec.times[list(spec.covariate_names)])
        distance = float(f"{np.median(spec.pairs.distances):.2g}")
        chi = fit.chi(distance, level, direction=None, prob=prob, at=held)
        of_chi = [chi[name].item() for name in ("estimate", "lower", "upper")]
        return [*(_of_margins(fit.margins, rates, prob) if has_tail else ()), of_chi]
    except (DataError, ConvergenceError) as error:
        return error


def _of_margins(fitted: MarginalFit, rates: Array, prob: float) -> list[Any]:
    spec, ensemble = margins_of(fitted)
    sites = spec.maxima["site"].values[spec.used.all(axis=0)]
    data = questions.new_data(spec, sites[:: -(-len(sites) // _SITES)], {}, "year")

    def means(margin: Any, _: None) -> Array:
        levels = questions.levels_at(margin, data.periods, rates).mean(axis=(1, 2, 3))
        return np.column_stack([margin.upright.gev.shape.mean(axis=(1, 2)), levels])

    found = ensemble.evaluate(means, data, draws=_DRAWS).estimates(prob)
    return np.column_stack([found.estimate, found.lower, found.upper]).tolist()
