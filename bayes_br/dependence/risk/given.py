"""Fields that pass through the values observed at some sites at one time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.extremes import is_marked_as_maxima, noun_for, sign_of
from bayes_br.data.selections import site_indices
from bayes_br.data.sites import site_labels
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.risk.fields import FieldRequest, sharing_a_draw, side_by_side
from bayes_br.dependence.risk.monte_carlo import check_complete
from bayes_br.dependence.risk.questions import new_data
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.inference.ensemble import Ensemble
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW
from bayes_br.inference.new_data import NewData, Places
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation.conditional import MIXED, is_degenerate
from bayes_br.kernels.simulation.exact import check_matrices
from bayes_br.margins.margin import Margin
from bayes_br.parallel import single_threaded_blas

_CHAINS, _MOST_CHAINS = 4, 50
_TRIAL_PLACES = 32


def simulate_given(
    spec: DependenceSpec,
    ensemble: Ensemble,
    observed: Any,
    size: int,
    sites: Any,
    given: Mapping[str, Any],
    rng: np.random.Generator,
) -> xr.DataArray:
    """See `Result.simulate_given`."""
    values, known = _checked(spec, observed)
    data = new_data(
        spec, sites, {n: known[n] for n in spec.all_covariates if n in known} | {**given}
    )
    data.periods.require_known("A field that passes through observations")
    if data.periods.sizes:
        raise DataError(
            f"The observations are of one time, so give one value of {listing(data.periods.sizes)}"
            ", as a keyword or as a coordinate of observed."
        )
    columns = site_indices(spec.maxima, values.index)
    gauges = replace(data, places=Places.of_sites(spec.maxima, columns))
    request = FieldRequest(ensemble, data, size, is_record=False)
    request.check_memory()
    fields, r_hat = _fields(ensemble, data, gauges, values, size, rng)
    return request.layout.copy(data=request.shaped(fields)).assign_attrs(r_hat=r_hat)


def _checked(spec: DependenceSpec, observed: Any) -> tuple[pd.Series, dict[str, Any]]:
    """The values by site, without gaps, and the covariates that come with them."""
    if isinstance(observed, pd.Series | dict):
        observed = xr.DataArray(pd.Series(observed).rename_axis("site"))
    if isinstance(observed, xr.DataArray) and "site" in observed.coords:
        observed = observed.squeeze(
            [d for d, n in observed.sizes.items() if n == 1 and d != "site"]
        )
        observed = observed if observed.ndim else observed.expand_dims("site")
    if not isinstance(observed, xr.DataArray) or list(observed.indexes) != ["site"]:
        raise DataError(
            "observed must hold the values at one time, labelled along site, such as "
            "maxima.sel(time='1980-07-01')."
        )
    if is_marked_as_maxima(observed) if sign_of(spec.maxima) < 0 else sign_of(observed) < 0:
        raise DataError(f"The model is of {noun_for(spec.maxima)}, and observed must be too.")
    if observed.ndim > 1 or observed.dtype.kind not in "fiu":
        raise DataError("observed must hold one number for each site, with NaN for a gap.")
    units, own = observed.attrs.get("units"), spec.maxima.attrs.get("units")
    if units and own and units != own:
        raise DataError(f"observed is in {units}, but the model's data are in {own}. Convert it.")
    values = pd.Series(observed.values, site_labels(observed["site"].values), float).dropna()
    if len(unknown := values.index.difference(spec.maxima.indexes["site"])):
        raise DataError(
            f"observed has sites that the model does not know: {listing(unknown)}. Leave them "
            "out, or fit the model with them."
        )
    if values.empty or values.index.has_duplicates:
        raise DataError("observed needs a value at one site at least, and no site twice.")
    scalars = {str(name): c.values[()] for name, c in observed.coords.items() if not c.ndim}
    times = np.flatnonzero(spec.maxima["time"].values == scalars.get("time", np.nan))
    known = spec.times.iloc[times].to_dict("list")
    return values, {name: value[0] for name, value in known.items() if value} | scalars


def _fields(
    ensemble: Ensemble,
    data: NewData,
    gauges: NewData,
    observed: pd.Series,
    size: int,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """(sample, place) values, and R-hat. Both the places and the gauges have one block."""
    (margin, at_gauges), k = ensemble.at(gauges), len(observed)
    check_complete(margin, gauges)
    log_z = _within_support(margin[0, 0], observed)
    # A place that is an observed site needs no simulation.
    seen = np.full(len(data.places), -1)
    if data.places.columns is not None:
        seen = pd.Index(gauges.places.columns).get_indexer(data.places.columns)
    free = np.flatnonzero(seen < 0)
    fields = np.tile(observed.to_numpy()[seen], (size, 1))
    if not len(free):
        return fields, 1.0
    check_matrices(k + len(free))
    data, copula = data.at_places(free), at_gauges.copula
    places = Geometry.joined(at_gauges.places, at_gauges.parameters.sites.at(data.places.table))
    tried = places[np.r_[:k, k + rng.permutation(len(free))[:_TRIAL_PLACES]]]
    with single_threaded_blas():
        pace = copula.tune_gibbs(tried, _trial_setting(ensemble, gauges, at_gauges), log_z, rng)
    if pace.r_hat > MIXED:
        warn(
            f"The chain that shares the observations among storms has not mixed (R-hat "
            f"{pace.r_hat:.2f}), so these fields may vary too little. That happens when storms are "
            "smoother than the observations, or so wide that either part of a max-mixture could "
            "have made them all. Observe fewer sites, or fit with ",
            Remedy("nugget", "~ 1"),
            ".",
        )

    rows = _possible_rows(ensemble, gauges, observed, rng)
    parts = sharing_a_draw(size, len(free), min(len(rows), _MOST_CHAINS))
    rows, chains = rows[: len(parts)], _CHAINS if len(parts) == 1 else 1
    (margin, fitted), streams = ensemble.at(data, rows), rng.spawn(len(rows))
    given = ensemble.at(gauges, rows)[0].typical_log_frechet(observed.to_numpy())

    def fill(j: int) -> None:
        chain = parts[j].stop - parts[j].start, pace, streams[j], chains
        drawn = copula.simulate_given(places, fitted.settings[j, 0], given[j, 0], *chain)[:, k:]
        fields[parts[j], free] = margin[j].from_log_frechet(drawn)

    side_by_side(fill, len(rows), len(places))
    return fields, pace.r_hat


def _trial_setting(ensemble: Ensemble, gauges: NewData, estimate: Any) -> Array:
    """The estimate, but with the draws' mean of a parameter such as `mixing`.

    On its bound the estimate has a simpler chain, whose pace would be too quick for the draws.
    """
    setting, inner = estimate.settings[0, 0].copy(), estimate.copula.max_stable
    columns = [inner.column[declared.name] for declared in inner.carried]
    if columns and len(rows := np.arange(FIRST_DRAW, ensemble.size)[:_MOST_CHAINS]):
        setting[columns] = ensemble.at(gauges, rows)[1].settings[:, 0, columns].mean(axis=0)
    return setting


def _possible_rows(
    ensemble: Ensemble, gauges: NewData, observed: pd.Series, rng: np.random.Generator
) -> Indices:
    """Draws under which the observations are possible, in random order; or else the estimate."""
    if not len(rows := rng.permutation(np.arange(FIRST_DRAW, ensemble.size))[: 4 * _MOST_CHAINS]):
        return np.array([ESTIMATE])
    margin, fitted = ensemble.at(gauges, rows)
    possible = np.isfinite(margin.typical_log_frechet(observed.to_numpy())).all(axis=(1, 2))
    for j in np.flatnonzero(possible):
        storms = fitted.copula.max_stable.storms_at(fitted.places, fitted.settings[j, 0])
        possible[j] = not is_degenerate(storms, len(observed))
    return rows[possible] if possible.any() else np.array([ESTIMATE])


def _within_support(margin: Margin, observed: pd.Series) -> Array:
    """The observations as log z."""
    log_z = margin.typical_log_frechet(observed.to_numpy())
    if np.isfinite(log_z).all():
        return log_z
    ends = margin.from_log_frechet(log_z)
    cases = [
        f"{observed.index[i]} has {observed.iloc[i]:g}, and its GEV ends at {ends[i]:.4g}"
        for i in np.flatnonzero(~np.isfinite(log_z))
    ]
    raise DataError(
        f"Some observations are impossible under the fitted margins: {'; '.join(cases[:4])}. "
        "Check their units and their month, or set them to NaN."
    )
