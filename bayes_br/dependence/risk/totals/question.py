"""`Result.risk`: a user's statistic, measured on simulated fields and on the record's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayes_br.data.clustering import CLUSTERED
from bayes_br.data.layout import positions
from bayes_br.data.seasons import period_in_words, season_of, years_on_record
from bayes_br.dependence.fitting.step_one import StepOne
from bayes_br.dependence.risk.monte_carlo import check_complete
from bayes_br.dependence.risk.questions import declustered
from bayes_br.dependence.risk.totals.fields import Total
from bayes_br.dependence.risk.totals.loss import (
    Loss,
    exposure_at,
    fractions_lost,
    loss_attrs,
    warn_of_odd_damage,
)
from bayes_br.dependence.risk.totals.result import Description, Risk
from bayes_br.dependence.risk.totals.simulation import simulate_totals
from bayes_br.errors import (
    DataError,
    check_choice,
    check_count,
    check_probability,
    warn,
)
from bayes_br.inference.ensemble import Ensemble
from bayes_br.inference.intervals import ESTIMATE
from bayes_br.inference.new_data import NewData, Periods
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.margin import NEEDS_POOLING, Margin
from bayes_br.parallel import Workers

_MOST_PERIODS = 500
_NEIGHBOURS = 12
# As log z: values that 14 blocks in 15 pass, and that one in 400 does.
_MILD, _RARE = -1.0, 6.0


@dataclass(frozen=True, eq=False)
class _Statistic:
    """A user's function as a `Measure`, times `sign`. `exposure` is that of a `Loss`."""

    function: Any
    sign: int
    sites: xr.Coordinates
    blocks: pd.DataFrame
    exposure: Array | None

    def __call__(self, values: Array, rows: Indices) -> Array:
        found = np.asarray(self.applied(values, rows), float)
        if not np.isfinite(found).all():
            field = values[np.argmin(np.isfinite(found))]
            raise DataError(
                f"The {'statistic' if self.exposure is None else 'damage'} is NaN or infinite for "
                f"a field whose values run from {field.min():.4g} to {field.max():.4g}. Make it "
                "give a number for any values, however extreme, for example with .clip()."
            )
        return self.sign * found

    def labelled(self, values: Array, rows: Indices) -> xr.DataArray:
        return xr.DataArray(values, self.sites, ("sample", "site")).assign_coords(
            {name: ("sample", column.to_numpy()[rows]) for name, column in self.blocks.items()}
        )

    def tried(self, margin: Margin) -> tuple[Mapping[str, Any], bool]:
        """Show any fault before the long work.

        Returns what the statistic calls itself, and whether extreme fields make it smaller.
        """
        n_blocks, n_places = len(self.blocks), self.sites.sizes["site"]
        # With as many fields as places, a wrong axis would pass.
        rows = np.linspace(0, n_blocks - 1, 12 + (n_places == 12)).round().astype(int)
        mild, rare = (
            margin.from_log_frechet(np.full((1, n_blocks, n_places), log_z))[0, rows]
            for log_z in (_MILD, _RARE)
        )
        found = self.applied(mild, rows)
        falls = np.mean(np.asarray(self.applied(rare, rows)) < np.asarray(found)) > 0.5
        if self.exposure is not None:
            warn_of_odd_damage(self.function, self.labelled(mild, rows), self.labelled(rare, rows))
            if callable(self.function.damage):
                found = self.function.damage(self.labelled(mild, rows))
        if getattr(found, "chunks", None):
            warn(
                "The statistic uses an array that Dask has not yet computed, and so computes it "
                "again at each of hundreds of calls. Call .load() on that array first."
            )
        if self.exposure is not None:
            return loss_attrs(self.function), False
        return getattr(found, "attrs", {}), bool(falls)

    def applied(self, values: Array, rows: Indices) -> Any:
        fields = self.labelled(values, rows)
        if self.exposure is not None:
            return fractions_lost(self.function, fields) @ self.exposure
        found = self.function(fields)
        dims, kind = getattr(found, "dims", ("sample",)), np.asarray(found).dtype.kind
        if np.shape(found) != (len(values),) or dims != ("sample",) or kind not in "fiub":
            raise DataError(
                "The statistic must reduce site, and leave one number for each sample, as "
                "lambda fields: fields.mean('site') does. From fields of the shape "
                f"{values.shape}, it made a {type(found).__name__} of {np.shape(found)}."
            )
        return found


def risk_of(
    ensemble: Ensemble,
    step_one: StepOne,
    data: NewData,
    statistic: Any,
    total: str,
    prob: float,
    run: tuple[int, int | None, Workers],
) -> Risk:
    """See `Result.risk`. `run` holds the seed, the size and the workers."""
    check_choice("total", total, ("sum", "max", "min"))
    check_probability("prob", prob)
    if run[1] is not None:
        check_count("size", run[1], 100, 10**8)
    if not callable(statistic):
        raise DataError(
            f"The statistic must be a br.Loss, or a function of the fields, not {statistic!r}."
        )
    if (count := len(data.periods)) > _MOST_PERIODS:
        raise DataError(
            f"This asks for {count:,} distributions, and the limit is {_MOST_PERIODS}. For one "
            "over many values of a covariate, give it as br.Outlook(values)."
        )
    margin, places = ensemble.at(data)[0], data.places
    if step_one.spec.margins == "ranks":
        warn(
            "With margins by ranks no value can pass those on record, so the rarest totals come "
            "out too low. The intervals take the record's values as exact, and are too narrow. "
            "Refit with ",
            NEEDS_POOLING,
            ".",
        )
    else:
        check_complete(margin, data)
    exposure = exposure_at(statistic, places) if isinstance(statistic, Loss) else None
    sites, periods = xr.Coordinates(places.along_site), data.periods
    measure = _Statistic(statistic, 1, sites, periods.blocks, exposure)
    about, falls = measure.tried(margin[0])
    if falls and total == "max":
        warn(
            "Extreme fields make this statistic smaller, so its largest block is the mildest. For "
            "the most extreme one, give total='min'."
        )
    sign = -1 if total == "min" or (falls and total == "sum") else 1
    measure = replace(measure, sign=sign)
    combine: Any = np.sum if total == "sum" else np.max
    importance = np.ones(len(places)) if exposure is None else exposure
    if total != "sum":
        data = declustered(step_one, data)
    elif data.periods.over != "block" and step_one.extremal_index < CLUSTERED:
        warn(
            f"Extremes last for {1 / step_one.extremal_index:.1f} blocks on average, but a sum "
            "takes them as independent. So its mean is right, and its rare totals are too low. Fit "
            "longer blocks, as from block_maxima(series, '3D'), or ask for total='max'."
        )
    curves = simulate_totals(ensemble, data, Total(measure, combine, importance), *run)

    name, period = str(about.get("long_name", "statistic")), period_in_words(periods.over)
    if period == "a year" and (times := {"month", "season"} & set(periods.coords)):
        period = f"the {min(times)}"
    is_yearly = periods.over != "block" or max(map(len, periods.blocks_of_year(data.maxima))) == 1
    how = {"sum": "total", "max": "largest", "min": "smallest"}[total]
    described = Description(
        name=f"{name} in {period}" if period == "one block" else f"{how} {name} in {period}",
        units=str(about.get("units", "1")),
        sign=sign,
        prob=prob,
        reference=periods.reference,
        period="year" if is_yearly else "block",
        attrs=data.attrs | {"places": len(places), "random_seed": run[0]},
    )
    record = _on_record(step_one, data, measure, combine) if is_yearly else None
    return Risk(curves, dict(periods.coords), described, record)


def _on_record(
    step_one: StepOne, data: NewData, measure: _Statistic, combine: Any
) -> xr.DataArray | None:
    """The totals of the record's own years, if it has these places."""
    maxima, periods = data.maxima, data.periods
    picked = periods.blocks_of_year(maxima)
    if data.places.columns is None:
        return None
    found = [years_on_record(maxima, blocks, season_of(periods.over)) for blocks in picked]
    times = np.unique(np.concatenate([rows.ravel() for _, rows in found]))
    values, by_time = _without_gaps(step_one, data, times), np.full(len(maxima), np.nan)
    if not (whole := ~np.isnan(values).any(axis=1)).any():
        return None
    on_record = replace(measure, blocks=step_one.spec.times[list(measure.blocks)])
    by_time[times[whole]] = on_record(values[whole], times[whole])
    table = pd.DataFrame(
        [pd.Series(combine(by_time[rows], axis=1), years) for years, rows in found]
    )
    table = measure.sign * table.sort_index(axis=1).dropna(axis=1, how="all")
    sizes = {**periods.sizes, "record_year": table.shape[1]}
    coords = {**periods.coords, "record_year": table.columns.to_numpy(int)}
    return xr.DataArray(table.to_numpy().reshape(*sizes.values()), coords, list(sizes), "record")


def _without_gaps(step_one: StepOne, data: NewData, times: Indices) -> Array:
    """The record at these times. A gap is as rare as the value at the nearest site that has one.

    Times at which most of the places have a gap are left so.
    """
    columns, points = data.places.columns, positions(data.maxima)
    values, log_z = data.maxima.values[times][:, columns], step_one.log_frechet[times]
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    filled = np.full(values.shape, np.nan)
    for near in (
        KDTree(points).query(points[columns], range(1, min(_NEIGHBOURS, len(points)) + 1))[1].T
    ):
        filled = np.where(np.isnan(filled), log_z[:, near], filled)
    record = replace(data, periods=Periods.of_table(step_one.spec.times.iloc[times]))
    filled = step_one.at(record, np.array([ESTIMATE]))[0].from_log_frechet(filled)
    return np.where(gaps & (gaps.mean(axis=1, keepdims=True) <= 0.5), filled, values)
