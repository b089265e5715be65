"""Fields that pass through the values observed at some sites at one time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.selections import site_indices
from bayes_br.data.sites import site_labels
from bayes_br.dependence.families.places import Places
from bayes_br.dependence.risk.conditions import grid_of
from bayes_br.dependence.risk.fields import FieldRequest, sharing_a_draw, side_by_side
from bayes_br.dependence.risk.places import Where
from bayes_br.dependence.risk.scene import Fitted, Gev, Scene
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.law import from_log_frechet, to_log_frechet
from bayes_br.kernels.simulation.conditional import MIXED, draw_given, find_pace, is_degenerate
from bayes_br.kernels.simulation.plans import check_matrices
from bayes_br.parallel import single_threaded_blas

_CHAINS, _MOST_CHAINS = 4, 50
_TRIAL_PLACES = 32


def simulate_given(
    spec: DependenceSpec,
    fitted: Fitted,
    observed: Any,
    size: int,
    sites: Any,
    needed: Sequence[str],
    given: Mapping[str, Any],
    rng: np.random.Generator,
) -> xr.DataArray:
    values, known = _checked(spec, observed)
    grid = grid_of(
        spec, needed, {name: known[name] for name in needed if name in known} | {**given}
    )
    if grid.dims:
        raise DataError(
            f"The observations are of one time, so give one value of {listing(grid.dims)}, as a "
            "keyword or as a coordinate of observed."
        )
    scene = Scene(fitted, Where.asked(spec, sites), grid.table)
    gauges = replace(scene, where=Where.of_sites(spec, site_indices(spec.maxima, values.index)))
    request = FieldRequest(spec.maxima, scene, grid, size)
    request.check_memory()
    fields, r_hat = _fields(scene, gauges, values, size, rng)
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
    scene: Scene, gauges: Scene, observed: pd.Series, size: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """(sample, place) values, and R-hat. Both scenes have one row."""
    fitted, k = scene.fitted, len(observed)
    log_z = to_log_frechet(observed.to_numpy(), *gauges.complete_gev())[0]
    _check_support(gauges, observed, log_z)
    # A place that is an observed site needs no simulation.
    columns = scene.where.places.columns
    seen = np.full(len(scene.where), -1)
    if columns is not None:
        seen = pd.Index(gauges.where.places.columns).get_indexer(columns)
    free = np.flatnonzero(seen < 0)
    fields = np.tile(observed.to_numpy()[seen], (size, 1))
    if not len(free):
        return fields, 1.0
    scene = replace(scene, where=scene.where.take(free))
    check_matrices(k + len(free))
    law, places = scene.law, Places.joined(gauges.places, scene.places)
    tried = places[np.r_[:k, k + rng.permutation(len(free))[:_TRIAL_PLACES]]]
    with single_threaded_blas():
        pace = find_pace(law.storms_at(tried, scene.settings()[0]), law.flip(log_z), rng)
    if pace.r_hat > MIXED:
        warn(
            f"The chain that shares the observations among storms has not mixed (R-hat "
            f"{pace.r_hat:.2f}), so these fields may vary too little. That happens when storms are "
            "smoother than the observations. Observe fewer sites, or fit with ",
            Remedy("nugget", "~ 1"),
            ".",
        )

    def fill(_: None, item: tuple[slice, Array, Array, Gev, np.random.Generator]) -> None:
        part, setting, at_gauges, gev, own = item
        storms, count = law.storms_at(places, setting), part.stop - part.start
        drawn = draw_given(storms, law.flip(at_gauges), count, pace, own, chains)[:, k:]
        fields[part, free] = from_log_frechet(law.flip(drawn), *gev)

    items: list[Any] = [(slice(0, size), scene.settings()[0], log_z, scene.gev(), rng)]
    if fitted.is_posterior:
        items = _posterior_items(scene, gauges, observed, size, rng) or items
    chains = _CHAINS if len(items) == 1 else 1
    side_by_side(fill, items, len(places))
    return fields, pace.r_hat


def _posterior_items(
    scene: Scene, gauges: Scene, observed: pd.Series, size: int, rng: np.random.Generator
) -> list[Any]:
    """A chain for each of some draws, among those under which the observations are possible."""
    psi, numbers = scene.fitted.choose(4 * _MOST_CHAINS)
    log_z = to_log_frechet(observed.to_numpy(), *gauges.gev(numbers))[:, 0]
    settings = scene.settings(psi)[:, 0]
    usable = [
        draw
        for draw in rng.permutation(np.flatnonzero(np.isfinite(log_z).all(axis=1)))
        if not is_degenerate(scene.law.storms_at(gauges.places, settings[draw]), len(observed))
    ]
    if not usable:
        return []
    parts = sharing_a_draw(size, len(scene.where), min(len(usable), _MOST_CHAINS))
    chosen: Indices = np.array(usable[: len(parts)])
    gevs = zip(*scene.gev(numbers[chosen]), strict=True)
    return list(
        zip(parts, settings[chosen], log_z[chosen], gevs, rng.spawn(len(parts)), strict=True)
    )


def _check_support(gauges: Scene, observed: pd.Series, log_z: Array) -> None:
    if np.isfinite(log_z).all():
        return
    loc, scale, shape = (part[0] for part in gauges.gev())
    cases = [
        f"{observed.index[i]} has {observed.iloc[i]:g}"
        + (f", and its GEV ends at {loc[i] - scale[i] / shape[i]:.4g}" if shape[i] else "")
        for i in np.flatnonzero(~np.isfinite(log_z))
    ]
    raise DataError(
        f"Some observations are impossible under the fitted margins: {'; '.join(cases[:4])}. "
        "Check their units and their month, or set them to NaN."
    )
