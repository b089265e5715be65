"""Margins that are fitted only above a threshold: where it lies, and the values below it.

Everything here is in *upright* values, which are those of the data times `sign_of` them.

Above the threshold a block has the distribution function exp(-r (1 + shape (y - loc) / scale)^(-1 /
shape)), where r = -log(probability). That is a GEV, and its excesses are generalised Pareto. But
here `loc` is the quantile with that probability and `scale` is the scale there, and so the data fix
both well. The GEV's own location would lie far below all the values that are fitted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayes_br.data.extremes import sign_of
from bayes_br.data.layout import positions
from bayes_br.data.selections import month_names
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.distribution import to_log_frechet
from bayes_br.margins.arrays import GEVParameters
from bayes_br.margins.margin import Gev, Tail

_QUANTILES = 256


@dataclass(frozen=True, eq=False)
class Thresholds:
    """The level with this `probability`, at each site, and in each month if `by_month`."""

    maxima: xr.DataArray
    probability: float
    by_month: bool

    @property
    def rate(self) -> float:
        return -np.log(self.probability)

    @cached_property
    def months(self) -> Array:
        return np.unique(self.maxima["month"]) if self.by_month else np.zeros(1, int)

    @cached_property
    def season(self) -> Indices:
        """Which row of `levels` each time has."""
        return self._seasons(self.maxima.coords, len(self.maxima))

    @property
    def levels(self) -> Array:
        """As (season, site). Each lies between two values on record, so that none ties with it."""
        return self._summary[0]

    @property
    def lowest(self) -> Array:
        return self._summary[1]

    @property
    def n_above(self) -> Indices:
        return self._summary[2]

    @property
    def n_values(self) -> Indices:
        return self._summary[3]

    def check(self, fewest: float) -> None:
        """Refuse a threshold among the dry days, or one that too few values pass."""
        given, has_values = Remedy("threshold", self.probability), self.n_values > 0
        with np.errstate(invalid="ignore"):
            is_dry = has_values & (self._summary[4] > self.probability * self.n_values)
        if is_dry.any():
            needed = np.max(self._summary[4][is_dry] / self.n_values[is_dry])
            raise DataError(
                given,
                f" falls among the dry days, or other values that tie for the least extreme, at "
                f"{self._named(is_dry)}. Raise it above {min(np.ceil(1000 * needed) / 1000, 1):g}, "
                "or leave out those sites or months.",
            )
        if (is_few := has_values & (self.n_above < fewest)).any():
            raise DataError(
                *("Too few values pass ", given, f" at {self._named(is_few)}: "),
                f"as few as {self.n_above[is_few].min()}, where a fit needs {fewest:g}. Lower the "
                "threshold, leave out those sites"
                + (", or fit all months together with Margins(by=None)." * self.by_month or "."),
            )

    def as_gev(self, loc: Array, scale: Array, shape: Array) -> tuple[Array, Array]:
        """The GEV's own location and scale. The scale may have the sign of minima."""
        shape = np.where(np.abs(shape) < 1e-100, 1e-100, shape)
        growth = np.expm1(shape * np.log(self.rate))
        return loc + scale * growth / shape, scale * (1 + growth)

    def as_pareto(self, gev: GEVParameters, times: Any = slice(None)) -> dict[str, Array]:
        """The threshold, the chance of passing it and the scale there, in the data's own sign."""
        (loc, scale, shape), sign = gev, sign_of(self.maxima)
        levels = np.broadcast_to(sign * self.levels[self.season[times]], loc.shape)
        rate = -np.expm1(-np.exp(-to_log_frechet(levels, loc, scale, shape)))
        return {"threshold": levels, "rate": rate, "scale": sign * (scale + shape * (levels - loc))}

    def margin(self, gev: Gev, data: NewData) -> Tail:
        """A new place's threshold is its fitted quantile, and below it follows the nearest site."""
        season, sites = (
            self._seasons(data.periods.blocks, len(data.periods.blocks)),
            data.places.columns,
        )
        if sites is None:
            usable = np.flatnonzero(self.n_values.all(axis=0))
            points = data.places.table[["x", "y"]].to_numpy(float)
            sites = usable[KDTree(positions(self.maxima)[usable]).query(points)[1]]
        levels, lowest = (part[np.ix_(season, sites)] for part in (self.levels, self.lowest))
        if data.places.columns is None:
            levels = gev.from_log_frechet(-np.log(self.rate))
            lowest = np.minimum(lowest, levels - 1e-9 * gev.scale)
        which = season[:, None] * self.levels.shape[1] + sites
        parts = (np.broadcast_to(part, gev.loc.shape) for part in (levels, lowest, which))
        return Tail(gev, self._bodies, *parts)

    @cached_property
    def _bodies(self) -> Array:
        """Quantiles of the values below each threshold, from 0 at the lowest to 1 at it."""
        shares, bodies = (np.arange(_QUANTILES)[:, None] + 0.5) / _QUANTILES, []
        for k, ordered in enumerate(self._ordered()):
            ranks = (shares * (self.n_values[k] - self.n_above[k])).astype(int)
            body = np.take_along_axis(ordered, ranks, axis=0) - self.lowest[k]
            bodies.append(np.nan_to_num(body / (self.levels[k] - self.lowest[k])).T)
        return np.concatenate(bodies)

    @cached_property
    def _summary(self) -> list[Array]:
        found, sites = [], np.arange(self.maxima.sizes["site"])
        for ordered in self._ordered():
            n = np.count_nonzero(~np.isnan(ordered), axis=0)
            quantile = ordered[
                np.maximum(np.ceil(self.probability * n - 1e-9) - 1, 0).astype(int), sites
            ]
            below = np.count_nonzero(ordered <= quantile, axis=0)
            following = ordered[np.minimum(below, np.maximum(n - 1, 0)), sites]
            tied = np.count_nonzero(ordered == ordered[0], axis=0)
            found.append([(quantile + following) / 2, ordered[0], n - below, n, tied * (tied > 1)])
        return [np.array(part) for part in zip(*found, strict=True)]

    def _ordered(self) -> list[Array]:
        values = sign_of(self.maxima) * self.maxima.values
        return [np.sort(values[self.season == k], axis=0) for k in range(len(self.months))]

    def _seasons(self, table: Any, size: int) -> Indices:
        if not self.by_month:
            return np.zeros(size, int)
        months = np.asarray(table["month"])
        return np.abs(months[:, None] - self.months).argmin(axis=1)

    def _when(self, flagged: np.ndarray) -> str:
        return "" if flagged.all() else f" ({month_names(self.months[flagged])})"

    def _named(self, flagged: np.ndarray) -> str:
        sites = self.maxima["site"].values
        return listing(
            f"{sites[s]}" + self._when(flagged[:, s]) for s in np.flatnonzero(flagged.any(axis=0))
        )


def merged(
    values: Array, levels: Array, cells: Indices, rate: float
) -> tuple[Array, Array, Indices]:
    """(time, site) values with those below their level merged into one for each cell and site.

    The times of a *cell* have one distribution and one row of `levels`. Returns (slot, site) values
    and their weights as the kernels take them, and the cell of each slot.
    """
    order = np.argsort(cells, kind="stable")
    present, starts = np.unique(cells[order], return_index=True)
    values, own = (
        values[order],
        np.repeat(np.arange(len(present)), np.diff(starts, append=len(order))),
    )
    sites, times = np.nonzero((values > levels[present][own]).T)
    keys = sites * len(present) + own[times]
    ranks = np.arange(len(keys)) - np.searchsorted(keys, keys)
    n_above = (
        np.bincount(keys, minlength=values.shape[1] * len(present)).reshape(-1, len(present)).T
    )
    n_below = np.add.reduceat(~np.isnan(values), starts, dtype=np.int32) - n_above
    sizes = 1 + n_above.max(axis=1)
    firsts = np.cumsum(sizes) - sizes
    found, weights = np.full((2, sizes.sum(), values.shape[1]), [[[np.nan]], [[rate]]])
    found[firsts], weights[firsts] = np.where(n_below > 0, levels[present], np.nan), -rate * n_below
    found[firsts[own[times]] + 1 + ranks, sites] = values[times, sites]
    return found, weights, np.repeat(present, sizes)
