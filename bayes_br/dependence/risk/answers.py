"""The work of `exceedance` and `areal_return_level`, from checked input to a labelled answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.selections import exceedance_rates
from bayes_br.dependence.risk.conditions import Conditions
from bayes_br.dependence.risk.estimation import Measured, estimate, quantiles
from bayes_br.dependence.risk.events import ArealLevel, Exceedance, sites_needed
from bayes_br.dependence.risk.places import Where
from bayes_br.dependence.risk.scene import Fitted, Scene
from bayes_br.errors import DataError, Remedy, check_choice, check_probability, listing, warn
from bayes_br.kernels.compile import Array

# Beyond this share of the estimate, the Monte Carlo error gets a warning.
_TOO_NOISY = 0.25


def exceedance(
    fitted: Fitted,
    where: Where,
    when: Conditions,
    level: Any,
    event: tuple[float | str, Any],
    prob: float,
    seed: int,
) -> xr.Dataset:
    """`event` is the share of the places, and their areas."""
    check_probability("prob", prob)
    share, areas = event[0], where.areas(event[1])
    sites_needed(share, 1)
    kept = np.unique(np.concatenate(list(areas.values())))
    where = where.take(kept)
    levels, labels = _levels(where, level)
    _warn_of_own_shapes(fitted, where)
    measure = Exceedance(levels, [np.searchsorted(kept, part) for part in areas.values()], share)
    found = estimate(Scene(fitted, where, when.table), measure, when.cases, seed)
    centre, batches = (-np.expm1(-part) for part in (found.batches.mean(axis=0), found.batches))
    extent = f"{share} of" if isinstance(share, str) else f"{100 * share:g}% of"
    extent += f" the places in each of {listing(areas)}" if len(areas) > 1 else " the places"
    what = f"probability that {extent} pass the level"
    if when.compared is None:
        draws = -np.expm1(-_widened_in_logs(fitted, found.draws, prob))
    else:
        what += ", relative to " + ", ".join(f"{k} = {v}" for k, v in when.compared.items())
        with np.errstate(divide="ignore", invalid="ignore"):
            (here, there), (each, other) = np.split(centre, 2), np.split(batches, 2, axis=1)
            centre, ratios = here / there, np.divide(*np.split(-np.expm1(-found.draws), 2, axis=1))
            batches, draws = (each - centre * other) / there, _widened_in_logs(fitted, ratios, prob)
        if (there == 0).any():
            warn(
                "The event is impossible under the conditions of ",
                Remedy("relative_to"),
                ", since the level lies above the upper end of the fitted margins. So the ratio "
                "is infinite, or NaN if it is impossible under both; go by the lower limit.",
            )
    name = "level" if "level" not in when.grid.coords else "threshold"
    along = {} if labels is None else {name: xr.Variable((name,) * labels.ndim, labels)}
    answer = _dataset(centre, Measured(batches, draws), prob, when, along, what, "1")
    if (noise := (answer["mc_error"] / answer["estimate"]).where(np.isfinite).max()) > _TOO_NOISY:
        warn(
            f"The Monte Carlo error is up to {float(noise):.0%} of the estimate, since the event "
            "is so rare or needs so many separate storms. Take it as an order of magnitude."
        )
    return answer


def areal_return_level(
    fitted: Fitted,
    where: Where,
    when: Conditions,
    years: Any,
    statistic: str,
    prob: float,
    seed: int,
) -> xr.Dataset:
    check_probability("prob", prob)
    check_choice("statistic", statistic, ("max", "mean"))
    measure = ArealLevel(exceedance_rates(years), statistic)
    _warn_of_own_shapes(fitted, where)
    found = estimate(Scene(fitted, where, when.table), measure, when.cases, seed)
    if np.isnan(centre := found.batches.mean(axis=0)).any():
        warn("The longest return periods are beyond the reach of the simulation, and are NaN.")
    periods = xr.Variable(("return_period",) * np.ndim(years), years, {"units": "years"})
    what = f"return level of the {'mean' if statistic == 'mean' else 'largest'} of the maxima"
    units = fitted.margins._spec.maxima.attrs.get("units", "") if fitted.margins else "1"
    found = found._replace(draws=fitted.widened(found.draws, prob))
    return _dataset(centre, found, prob, when, {"return_period": periods}, what, units)


def relabelled(
    answer: xr.Dataset, along: Mapping[str, xr.Variable], attrs: Mapping[str, str]
) -> xr.Dataset:
    """An answer along Frechet levels, as one along the return periods that they stand for."""
    ((name, periods),), old = along.items(), str(answer["estimate"].dims[0])
    answer = answer.drop_vars(old).rename_dims({old: name})
    answer = (answer if periods.ndim else answer.squeeze(name)).assign_coords(along)
    return answer.map(lambda part: part.assign_attrs(attrs), keep_attrs=False).assign_attrs(
        answer.attrs | {**attrs}
    )


def _widened_in_logs(fitted: Fitted, draws: Array, prob: float) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(fitted.widened(np.log(draws), prob))


def _levels(where: Where, level: Any) -> tuple[Array, Array | None]:
    """As (level, place), and their labels unless each place has its own."""
    is_placed = isinstance(level, xr.DataArray) and set(level.dims) & set(where.sizes)
    by_place = is_placed or isinstance(level, str | pd.Series)
    values = np.asarray(where.by_place(level, "level") if by_place else level)
    if values.dtype.kind not in "fiu" or values.ndim > 1 or not values.size:
        raise DataError(
            "level must be a number in the data's units, a list of them, or a labelled array "
            f"with one for each place, not {level!r}."
        )
    if not (finite := np.isfinite(values)).all():
        wrong = f" at {listing(where.table.index[~finite])}" if by_place else ""
        raise DataError(f"level is missing or infinite{wrong}. Give a finite number.")
    if by_place:
        return values[None].astype(float), None
    return np.repeat(values.reshape(-1, 1).astype(float), len(where), axis=1), values


def _warn_of_own_shapes(fitted: Fitted, where: Where) -> None:
    if fitted.margins is not None and fitted.margins._spec.has_own_shapes and len(where) > 1:
        warn(
            "This answer rests on a GEV shape fitted to each site alone. Some of those tails are "
            "too heavy by chance, so the risk over many sites comes out too high. Refit with ",
            Remedy("pooling", "shape", python="margins=br.Margins(pooling='shape')"),
            ".",
        )


def _dataset(
    centre: Array,
    found: Measured,
    prob: float,
    when: Conditions,
    along: Mapping[str, xr.Variable],
    what: str,
    units: str,
) -> xr.Dataset:
    lower, upper = quantiles(found.draws, [(1 - prob) / 2, (1 + prob) / 2])
    with np.errstate(invalid="ignore"):
        error = found.batches.std(axis=0, ddof=1) / np.sqrt(len(found.batches))
    parts = {"estimate": centre, "lower": lower, "upper": upper, "mc_error": error}
    sizes = {name: values.size for name, values in along.items() if values.ndim}
    dims, shape = (*sizes, *when.grid.dims), (*sizes.values(), *when.grid.shape)
    attrs = {"long_name": what, "units": units}
    return xr.Dataset(
        {name: (dims, values.T.reshape(shape), attrs) for name, values in parts.items()},
        coords={**along, **when.grid.coords},
        attrs={**attrs, "prob": prob},
    )
