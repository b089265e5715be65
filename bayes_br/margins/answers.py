"""Return levels and probabilities at single sites, with their intervals."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.selections import Months, exceedance_rates
from bayes_br.errors import DataError, Remedy, check_choice, check_probability, listing, warn
from bayes_br.inference.grid import CovariateGrid
from bayes_br.inference.quantity import interval_ends
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.arrays import Coefficients, GEVParameters
from bayes_br.margins.asked import Places, blocks_at, places_asked, settings_asked
from bayes_br.margins.reported import kept_attrs
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.tails import (
    HeaviestMonth,
    level_of_largest,
    probability_of,
    rate_of_largest,
    ratio_of,
    unbounded_quantiles,
)

# Draws times blocks times sites that are held at once.
_CHUNK = 2_000_000


class Source(ABC):
    """Margins with an estimate and draws, at the data's sites and perhaps at others."""

    _spec: MarginalSpec
    _is_posterior = False

    @property
    @abstractmethod
    def _estimate(self) -> Coefficients: ...

    @property
    @abstractmethod
    def _draws(self) -> Coefficients:
        """Draws whose quantiles make the intervals of each site alone."""

    @property
    def _n_draws(self) -> int:
        """How many draws `_gev` can give."""
        return len(self._draws.own)

    def _gev(
        self, table: pd.DataFrame | None, places: Places, draws: Indices | None = None
    ) -> GEVParameters:
        """(loc, scale, shape), each (row, place), or (draw, row, place) for these draws.

        The draws keep the dependence between the sites' errors, so they suit areas too.
        """
        spec = self._spec
        rows = spec.rows_at(spec.times if table is None else table, places.table)
        groups = np.unique(rows.group)
        found = (
            self._estimate_at(places, groups)
            if draws is None
            else self._draws_together(places, groups, np.asarray(draws))
        )
        parts = spec.gev(found, rows, places.columns)
        size = (*parts[0].shape[:-1], len(places.table))
        loc, scale, shape = (np.broadcast_to(part, size) for part in parts)
        return loc, scale, shape

    def _estimate_at(self, places: Places, groups: Indices) -> Coefficients:
        """The estimate at these places. Only these groups need be filled."""
        return self._estimate._replace(own=self._estimate.own[:, self._series(places)])

    def _draws_at(self, places: Places, groups: Indices) -> Coefficients:
        """`_draws` at these places."""
        return self._draws._replace(own=self._draws.own[:, :, self._series(places)])

    def _draws_together(self, places: Places, groups: Indices, chosen: Indices) -> Coefficients:
        own, shared = self._draws_at(places, groups)
        return Coefficients(own[chosen], shared[chosen])

    def _series(self, places: Places) -> slice | Indices:
        return slice(None) if self._spec.is_surface or places.columns is None else places.columns


class EstimateAlone(Source):
    """A fit with its estimate as the only draw, which spares the bootstrap behind its intervals."""

    def __init__(self, fit: Source) -> None:
        self._fit, self._spec = fit, fit._spec

    @property
    def _estimate(self) -> Coefficients:
        return self._fit._estimate

    @property
    def _draws(self) -> Coefficients:
        return Coefficients(*(part[None] for part in self._estimate))

    def _estimate_at(self, places: Places, groups: Indices) -> Coefficients:
        return self._fit._estimate_at(places, groups)

    def _draws_at(self, places: Places, groups: Indices) -> Coefficients:
        return Coefficients(*(part[None] for part in self._estimate_at(places, groups)))


def return_levels(
    source: Source, years: Any, prob: float, month: Months, sites: Any, given: Mapping[str, Any]
) -> xr.Dataset:
    """See `MarginalResult.return_level`."""
    check_probability("prob", prob)
    spec, rates = source._spec, exceedance_rates(years)
    grid, places = settings_asked(spec, month, given), places_asked(spec, sites)
    tables = blocks_at(spec, grid)
    found = np.empty((3, len(rates), len(tables), len(places.table)))
    for t, part, [(estimate, draws)] in _laws(source, places, tables):
        heaviest = _heaviest(source, tables[t], draws, prob)
        for r, rate in enumerate(rates):
            if heaviest is not None:
                found[:, r, t, part] = _around(
                    level_of_largest(estimate, rate), *heaviest.levels(rate)
                )
                continue
            levels = level_of_largest(draws, rate)
            centre = (
                np.median(levels, 0) if source._is_posterior else level_of_largest(estimate, rate)
            )
            found[:, r, t, part] = centre, *interval_ends(levels, prob)
    _check_year(source, tables[0], places, found, "return level")
    when = "the year as a whole" if month is None else "one calendar month"
    attrs = {"long_name": f"return level for {when}", **kept_attrs(spec, "units")}
    periods = _coordinate("return_period", years, {"units": "years"})
    answer = _labelled(spec, found, periods, grid, places, attrs, prob)
    return answer.assign_attrs(kept_attrs(spec, "units"))


def exceedances(
    source: Source,
    level: Any,
    sites: Any,
    over: str,
    prob: float,
    relative_to: Mapping[str, Any] | None,
    asked: Mapping[str, Any],
) -> xr.Dataset:
    """See `MarginalResult.exceedance`."""
    check_probability("prob", prob)
    check_choice("over", over, ("block", "year"))
    spec, given = source._spec, dict(asked)
    grid = settings_asked(spec, given.pop("month", None), given, whole_year=over == "year")
    places = places_asked(spec, sites)
    name = "exceeded_level" if "level" in grid.coords else "level"
    levels, coordinate = _levels(spec, level, places, name)
    settings = [blocks_at(spec, grid)]
    if relative_to is not None:
        settings.append(_references(spec, grid, relative_to))
    if over == "block":
        settings = [[table.iloc[:1] for table in tables] for tables in settings]
    shares = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
    found = np.empty((3, len(levels), len(settings[0]), len(places.table)))
    for t, part, [(estimate, draws), *other] in _laws(source, places, *settings):
        heaviest = None if other else _heaviest(source, settings[0][t], draws, prob)
        for k, height in enumerate(levels[:, part]):
            centre = probability_of(rate_of_largest(estimate, height))
            if other:
                lower, median, upper = unbounded_quantiles(
                    ratio_of(draws, other[0][1], height), shares
                )
                with np.errstate(divide="ignore", invalid="ignore"):
                    centre = centre / probability_of(rate_of_largest(other[0][0], height))
            else:
                drawn = probability_of(rate_of_largest(draws, height))
                lower, median, upper = np.quantile(drawn, shares, axis=0)
            if heaviest is not None:
                lower, upper = map(probability_of, heaviest.rates(height))
            found[:, k, t, part] = _around(median if source._is_posterior else centre, lower, upper)
    _check_year(source, settings[0][0], places, found, "probability")
    if (beyond := (np.isnan(found[0]) & ~np.isnan(found[1])).any(axis=(0, 1))).any():
        warn(
            f"At {listing(places.table.index[beyond])} the fitted tail ends below the level in "
            "both settings, so the ratio's estimate is NaN. Ask for a lower level."
        )
    what = f"probability of passing the level in {'one block' if over == 'block' else 'a year'}"
    if relative_to is not None:
        what += f", as a ratio to that at {listing(f'{k}={v}' for k, v in relative_to.items())}"
    return _labelled(spec, found, coordinate, grid, places, {"long_name": what, "units": "1"}, prob)


def _laws(
    source: Source, places: Places, *settings: list[pd.DataFrame]
) -> Iterator[tuple[int, slice, list[tuple[GEVParameters, GEVParameters]]]]:
    """For each table and chunk of places, the estimate and the draws in each setting."""
    spec = source._spec
    groups = np.unique(np.concatenate([spec.group_at(t) for tables in settings for t in tables]))
    width = max(_CHUNK // (len(source._draws.own) * max(len(settings[0][0]), spec.n_groups)), 1)
    for start in range(0, len(places.table), width):
        chunk = places.take(part := slice(start, start + width))
        estimate, draws = source._estimate_at(chunk, groups), source._draws_at(chunk, groups)
        for t, tables in enumerate(zip(*settings, strict=True)):
            at = [spec.rows_at(table, chunk.table) for table in tables]
            columns = chunk.columns
            yield (
                t,
                part,
                [(spec.gev(estimate, r, columns), spec.gev(draws, r, columns)) for r in at],
            )


def _heaviest(
    source: Source, blocks: pd.DataFrame, draws: GEVParameters, prob: float
) -> HeaviestMonth | None:
    is_year = source._spec.by_month and blocks["month"].nunique() > 1
    return HeaviestMonth(draws, prob) if is_year and not source._is_posterior else None


def _around(estimate: Array, lower: Array, upper: Array) -> Array:
    """The three, with the limits moved out to the estimate if a correction took them past it."""
    lower = np.where(estimate < lower, estimate, lower)
    upper = np.where(estimate > upper, estimate, upper)
    return np.array(np.broadcast_arrays(estimate, lower, upper))


def _check_year(
    source: Source, blocks: pd.DataFrame, places: Places, found: Array, what: str
) -> None:
    spec = source._spec
    if not spec.by_month or blocks["month"].nunique() == 1:
        return
    if len(incomplete := places.table.index[np.isnan(found[:, 0, 0]).all(axis=0)]):
        warn(
            f"The year's {what} is NaN at {listing(incomplete)}, where a month is left "
            "out. Ask for single months with month=, or fit only the months that matter."
        )
    if source._is_posterior and spec.has_own_shapes:
        warn(
            f"Each site and month has a shape of its own, and the year's {what} follows "
            "whichever is heaviest, so it tends to come out too high. Use ",
            Remedy("pooling", "partial"),
            ", or one shape for the year, as in Margins(loc='~ cyclic(month, 5)', "
            "scale='~ cyclic(month, 5)').",
        )


def _references(
    spec: MarginalSpec, grid: CovariateGrid, relative_to: Mapping[str, Any]
) -> list[pd.DataFrame]:
    """The blocks of each row of `grid`, with some covariates replaced."""
    if (
        not isinstance(relative_to, Mapping)
        or not relative_to
        or any(map(np.ndim, relative_to.values()))
    ):
        raise DataError(
            Remedy("relative_to"),
            f" takes one value for each covariate that differs, such as {{'enso': 0}}, not "
            f"{relative_to!r}.",
        )
    given = {name: np.ravel(value)[0] for name, value in grid.coords.items()} | dict(relative_to)
    settings_asked(spec, given.pop("month", None), given)  # to check the replacements
    return blocks_at(spec, grid, relative_to)


def _levels(
    spec: MarginalSpec, level: Any, places: Places, name: str
) -> tuple[Array, dict[str, xr.Variable]]:
    """(level, place) levels, and their coordinate."""
    labels, units = places.table.index, kept_attrs(spec, "units")
    by_site = isinstance(level, xr.DataArray) and level.dims == ("site",)
    if by_site and "site" in level.coords:
        level = level.to_series().rename(str).reindex(labels.astype(str))
    values = np.asarray(level)
    if (
        values.dtype.kind not in "iuf"
        or values.ndim > 1
        or not values.size
        or not np.isfinite(values).all()
        or (by_site and len(values) != len(labels))
    ):
        raise DataError(
            "level must be a finite number in the data's units, a list of them, or a DataArray "
            f"along site that has one for every site asked for, not {listing(values.ravel())}."
        )
    if by_site:
        return values[None].astype(float), {name: xr.Variable("site", values, units)}
    each = np.broadcast_to(values.reshape(-1, 1).astype(float), (values.size, len(labels)))
    return each, _coordinate(name, values, units)


def _coordinate(name: str, values: Any, attrs: dict[str, Any]) -> dict[str, xr.Variable]:
    return {name: xr.Variable((name,) if np.ndim(values) else (), np.asarray(values), attrs)}


def _labelled(
    spec: MarginalSpec,
    found: Array,
    first: dict[str, xr.Variable],
    grid: CovariateGrid,
    places: Places,
    attrs: dict[str, Any],
    prob: float,
) -> xr.Dataset:
    """From (3, first coordinate, row of the grid, place)."""
    coords = {**first, **grid.coords}
    sizes = {name: value.size for name, value in coords.items() if value.dims == (name,)}
    return xr.Dataset(
        {
            name: ((*sizes, "site"), values.reshape(*sizes.values(), -1), attrs)
            for name, values in zip(("estimate", "lower", "upper"), found, strict=True)
        },
        coords={name: ("site", column.to_numpy()) for name, column in places.table.items()}
        | {"site": places.table.index.to_numpy(), **coords},
        attrs={"prob": prob, **kept_attrs(spec, "simulated")},
    )
