"""The distribution of each value alone: from the data's units to Frechet margins, and back.

A value with the distribution function F has z = -1 / log F on standard Frechet margins. Its *rate*
1 / z is the mean number of storms that pass it, so the rates of independent blocks add up.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_br.errors import DataError, Remedy
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev import distribution
from bayes_br.kernels.gev.levels import combined_level

NEEDS_POOLING = Remedy("pooling", "shape", python="margins=br.Margins(pooling='shape')")


class Margin(ABC):
    """The distributions at some blocks and places, as (..., block, place). It can be indexed."""

    is_known = False
    """Whether it is the same under every draw."""

    sign = 1
    """It is -1 for minima, which pass a level by falling below it."""

    @property
    def upright(self) -> "Margin":
        """The distributions of `sign` times the values, whose extremes are the large ones."""
        return self

    @abstractmethod
    def to_log_frechet(self, values: Any) -> Array:
        """log z, which is -inf below the support and inf above it."""

    @abstractmethod
    def from_log_frechet(self, log_z: Any) -> Array:
        """The values in the data's units, or NaN where there is no distribution."""

    @abstractmethod
    def __getitem__(self, index: Any) -> Self: ...

    def typical_log_frechet(self, values: Any) -> Array:
        """Of observed values. One that ties on record, such as a dry day, has its middle rank."""
        return self.to_log_frechet(values)

    def is_missing(self) -> np.ndarray:
        """Where there is no distribution."""
        return np.isnan(self.to_log_frechet(0.0))

    def is_below(self, values: Any) -> np.ndarray:
        """Where a value does not pass the threshold that the margins were fitted above."""
        return np.zeros((), bool)

    def rates(self, levels: Any) -> Array:
        """-log of the probability of not passing these levels."""
        return np.exp(np.minimum(-self.to_log_frechet(levels), 50))

    def mean_of(self, fields: Array) -> Array:
        """The mean over the places, in the data's units, of (field, place) values of log z."""
        return self.from_log_frechet(fields).mean(axis=-1)

    def largest_of(self, fields: Array) -> Array:
        """Likewise, the largest."""
        return self.from_log_frechet(fields).max(axis=-1)


@dataclass(frozen=True, eq=False)
class Gev(Margin):
    """Generalised extreme-value distributions. With all three parameters 1, they are Frechet."""

    loc: Array
    scale: Array
    shape: Array
    is_known: bool = False

    def to_log_frechet(self, values: Any) -> Array:
        return distribution.to_log_frechet(values, self.loc, self.scale, self.shape)

    def from_log_frechet(self, log_z: Any) -> Array:
        return distribution.from_log_frechet(log_z, self.loc, self.scale, self.shape)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.loc[index], self.scale[index], self.shape[index], self.is_known)

    def mean_of(self, fields: Array) -> Array:
        growth, factor = self._growth(fields)
        return growth @ factor / len(factor) + self.loc.mean()

    def largest_of(self, fields: Array) -> Array:
        growth, factor = self._growth(fields)
        return (growth * factor + self.loc).max(axis=-1)

    def _growth(self, fields: Array) -> tuple[Array, Array]:
        """Values are loc + growth * factor. Both are in the fields' precision, for speed."""
        shape = np.where(np.abs(self.shape) < 1e-9, 1e-9, self.shape)
        factor = (self.scale / shape).astype(fields.dtype)
        return np.expm1(fields * shape.astype(fields.dtype)), factor

    def level_of_largest(self, rate: float) -> Array:
        """The (..., place) level at which the rates of the blocks add up to `rate`."""
        parts = [np.moveaxis(part, -2, -1) for part in (self.loc, self.scale, self.shape)]
        loc, scale, shape = (np.array(p.reshape(-1, p.shape[-1]), order="C") for p in parts)
        levels = combined_level(loc, scale, shape, np.full(len(loc), rate))
        return levels.reshape(parts[0].shape[:-1])


@dataclass(frozen=True, eq=False)
class Tail(Margin):
    """A GEV above a threshold, and the values on record below it.

    Those are the row `which` of `bodies`: quantiles, from 0 at `lowest` to 1 at the `threshold`.
    """

    gev: Gev
    bodies: Array
    threshold: Array
    lowest: Array
    which: Array

    def to_log_frechet(self, values: Any) -> Array:
        return self._log_frechet(values, [1e-7])

    def typical_log_frechet(self, values: Any) -> Array:
        return self._log_frechet(values, [-1e-7, 1e-7])

    def _log_frechet(self, values: Any, sides: list[float]) -> Array:
        log_z, is_low = self.gev.to_log_frechet(values), self.is_below(values)
        if not is_low.any():
            return log_z
        places = (values - self.lowest) / (self.threshold - self.lowest)
        (n, size), which = self.bodies.shape, np.broadcast_to(self.which, is_low.shape)[is_low]
        # Each row is moved clear of the last, so that one search serves them all.
        table = (self.bodies + 4 * np.arange(n)[:, None]).ravel()
        wanted = np.maximum(places[is_low], -1) + 4 * which
        ranks = np.mean([np.searchsorted(table, wanted + side) for side in sides], axis=0)
        rates = np.broadcast_to(self.gev.rates(self.threshold), is_low.shape)[is_low]
        log_z = np.array(np.broadcast_to(log_z, is_low.shape))
        with np.errstate(divide="ignore"):
            log_z[is_low] = -np.log(rates - np.log(ranks / size - which))
        return log_z

    def from_log_frechet(self, log_z: Any) -> Array:
        values, size = self.gev.from_log_frechet(log_z), self.bodies.shape[1]
        with np.errstate(over="ignore"):
            shares = np.exp(np.minimum(self.gev.rates(self.threshold) - np.exp(-log_z), 0))
        ranks = np.minimum(np.nan_to_num(shares) * size, size - 1).astype(np.int32)
        body = self.lowest + (self.threshold - self.lowest) * self.bodies[self.which, ranks]
        return np.where(values <= self.threshold, body, values)

    def __getitem__(self, index: Any) -> Self:
        parts = (part[index] for part in (self.threshold, self.lowest, self.which))
        return type(self)(self.gev[index], self.bodies, *parts)

    def is_missing(self) -> np.ndarray:
        return self.gev.is_missing() | np.isnan(self.threshold)

    def is_below(self, values: Any) -> np.ndarray:
        return np.asarray(values < self.threshold)

    def level_of_largest(self, rate: float) -> Array:
        """From the GEV alone, so it does not hold where it `is_below` a threshold."""
        return self.gev.level_of_largest(rate)


@dataclass(frozen=True, eq=False)
class Reflected(Margin):
    """The distributions of minima: the mirror image of those of some maxima."""

    maxima: Margin
    sign = -1

    @property
    def upright(self) -> Margin:
        return self.maxima

    @property
    def is_known(self) -> bool:  # type: ignore[override]
        return self.maxima.is_known

    def to_log_frechet(self, values: Any) -> Array:
        return self.maxima.to_log_frechet(np.negative(values))

    def from_log_frechet(self, log_z: Any) -> Array:
        return -self.maxima.from_log_frechet(log_z)

    def typical_log_frechet(self, values: Any) -> Array:
        return self.maxima.typical_log_frechet(np.negative(values))

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.maxima[index])

    def is_missing(self) -> np.ndarray:
        return self.maxima.is_missing()

    def is_below(self, values: Any) -> np.ndarray:
        return self.maxima.is_below(np.negative(values))


@dataclass(frozen=True, eq=False)
class Empirical(Margin):
    """The values on record: by month, sorted (value, place) arrays, and each block's month."""

    records: Mapping[Any, Array]
    months: Array
    is_known = True

    def to_log_frechet(self, values: Any) -> Array:
        raise DataError(
            "This question is in the data's units, and ranks say nothing between or beyond the "
            "values on record. Refit with ",
            NEEDS_POOLING,
            ", or ask joint_exceedance, which is in return periods.",
        )

    def from_log_frechet(self, log_z: Any) -> Array:
        """Empirical quantiles, which cannot pass the largest value on record."""
        uniform, values = np.exp(-np.exp(-log_z)), np.full(log_z.shape, np.nan)
        for month, records in self.records.items():
            blocks = self.months == month
            for place, record in enumerate(records.T):
                if n := np.count_nonzero(~np.isnan(record)):
                    at, wanted = np.arange(1, n + 1) / (n + 1), uniform[..., blocks, place]
                    values[..., blocks, place] = np.interp(wanted, at, record[:n])
        return values

    def __getitem__(self, index: Any) -> Self:
        """It has no draws, so a number leaves it as it is. An array picks blocks."""
        return replace(self, months=self.months[index]) if isinstance(index, np.ndarray) else self
