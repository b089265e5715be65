"""How an ensemble's values of a quantity become its estimate and its interval.

Values come with a row for each member of the ensemble, on a scale without bounds such as a
logarithm. `back` is the increasing function that takes them to the scale that users see.
`Percentile` is the rule. The other two are its classical forms for the dependence's own parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri, stdtrit

from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array

Transform = Callable[[Array], Array]

ESTIMATE, CENTRE, FIRST_DRAW = range(3)
"""The rows of an ensemble: the estimate, the point that the draws scatter about, and the draws."""

COMMONER = np.exp([1.0, 2.0])
"""The factors on a return level's rate at which it is found again, to see how it changes."""

DELTA_STEP = 1e-4
"""In standard deviations, for the delta method's differences."""


class Estimates(NamedTuple):
    estimate: Array
    sd: Array
    lower: Array
    upper: Array


class Rule(Protocol):
    @property
    def name(self) -> str: ...

    def __call__(self, values: Array, prob: float, back: Transform) -> Estimates: ...


@dataclass(frozen=True, eq=False)
class Percentile:
    """The interval between the quantiles of the draws' values at the normal scores -z and z.

    Where the draws scatter about estimated parameters, three things move its ends.

    Bias. Noise shifts a quantity that is not linear in the parameters: the largest of twelve noisy
    tails comes out too heavy. The draws show that shift, since only a share Phi(z0) of them lie
    below the value at their centre. The end that it pushes outwards is brought back by adding z0 to
    its score. The other is moved by twice the shift: once for the noise of the draws, and once for
    the estimate's own, which is as large. That second shift may be absent, as when one tail really
    is the heaviest, so it only ever widens the interval. Shifts are in the logarithm of the event's
    rate. So return levels come with their values at two `commoner` rates, as (row, rate, ...).

    Few years. If one or two years make most of the jackknife's variance, that variance is itself
    unsure, and z grows as Student's t does with Satterthwaite's (1946) degrees of freedom. The
    `multipliers` that made the draws tell what each year adds.

    Bounds. If the truth is on a parameter's bound, every other draw errs the same way, and the
    quantiles miss it too often. So a bound with at least a tail's share of the draws is not ruled
    out, and the interval also holds that of those draws alone. `on_bounds` has a mask for each.
    """

    allows_for_bias: bool = True
    is_posterior: bool = False
    multipliers: Array | None = None
    commoner: Array | None = None
    on_bounds: Sequence[Array] = ()

    @property
    def name(self) -> str:
        return "bias-aware percentile" if self.allows_for_bias else "percentile"

    def __call__(self, values: Array, prob: float, back: Transform) -> Estimates:
        if len(values) <= FIRST_DRAW:
            return Estimates(back(values[ESTIMATE]), *np.full((3, *values.shape[1:]), np.nan))
        if self.is_posterior:  # as ArviZ would give them
            values, back = back(values), np.asarray
        draws, z = _Quantiles(values[FIRST_DRAW:]), ndtri((1 + prob) / 2)
        if self.multipliers is not None:
            z = z * _widening(values[FIRST_DRAW:], self.multipliers, (1 + prob) / 2)
        ends = [self._ends(draws, draws, z, values)]
        for chosen in self.on_bounds:
            if chosen.mean() >= (1 - prob) / 2:
                ends.append(self._ends(_Quantiles(values[FIRST_DRAW:][chosen]), draws, z, values))
        lower, upper = back(np.min(ends, axis=0)[0]), back(np.max(ends, axis=0)[1])
        estimate = back(draws.at(0.0) if self.is_posterior else values[ESTIMATE])
        with np.errstate(invalid="ignore", over="ignore"):
            sd = back(values[FIRST_DRAW:]).std(axis=0, ddof=1)
        lower = np.where(estimate < lower, estimate, lower)
        return Estimates(estimate, sd, lower, np.where(estimate > upper, estimate, upper))

    def to_saved(self) -> xr.Dataset:
        arrays: dict[str, Any] = {
            "allows_for_bias": int(self.allows_for_bias),
            "is_posterior": int(self.is_posterior),
        }
        if self.multipliers is not None:
            arrays["multipliers"] = ("multiplied", "year"), self.multipliers
        if len(self.on_bounds):
            arrays["on_bounds"] = ("bound", "draw"), np.array(self.on_bounds, np.int8)
        return xr.Dataset(arrays)

    @classmethod
    def from_saved(cls, group: xr.Dataset) -> "Percentile":
        saved = {name: variable.values for name, variable in group.items()}
        flags = bool(saved["allows_for_bias"]), bool(saved["is_posterior"])
        masks = [mask > 0 for mask in saved.get("on_bounds", ())]
        return cls(*flags, saved.get("multipliers"), on_bounds=masks)

    def _ends(self, some: "_Quantiles", draws: "_Quantiles", z: Array, values: Array) -> Array:
        """The lower and the upper end from some of the draws, with the bias that all show."""
        if not self.allows_for_bias:
            return np.array([some.at(-z), some.at(z)])
        z0 = draws.score_of(values[CENTRE])
        far = np.where(z0 < 0, -z, z)
        shift = finite_difference(values[CENTRE], draws.at(0.0))
        moved = some.at(far) + self._twice(shift, far, values)
        return np.where([z0 < 0, z0 > 0], moved, [some.at(z0 - z), some.at(z0 + z)])

    def _twice(self, shift: Array, score: Array, values: Array) -> Array:
        """How far the quantile at `score` moves, if the rate moves the median by `shift` twice."""
        if self.commoner is None:
            return 2 * shift
        rungs = [values[: len(self.commoner)], *self.commoner.swapaxes(0, 1)]
        draws = [_Quantiles(rung[FIRST_DRAW:]) for rung in rungs]
        with np.errstate(all="ignore"):
            (slope, bend), end = (_gev_curve(*(one.at(s) for one in draws)) for s in (0.0, score))
            steps = np.log1p(shift / slope * bend) / bend
            return np.nan_to_num(end[0] * np.expm1(2 * steps * end[1]) / end[1], posinf=0, neginf=0)


PERCENTILE = Percentile(allows_for_bias=False)
POSTERIOR = Percentile(allows_for_bias=False, is_posterior=True)


@dataclass(frozen=True)
class DeltaMethod:
    """The quantiles that normal or Student's draws give to the quantity's tangent, exactly.

    In place of draws come small steps from the estimate along the axes of its covariance, forwards
    and then backwards. The centre differs from the estimate only where that lies on a bound.
    """

    dof: float = np.inf
    is_known: bool = True
    name = "delta method"

    def __call__(self, values: Array, prob: float, back: Transform) -> Estimates:
        estimate, centre = values[:FIRST_DRAW]
        forwards, backwards = np.split(values[FIRST_DRAW:], 2)
        sd = np.linalg.norm(forwards - backwards, axis=0) / (2 * DELTA_STEP)
        sd = sd if self.is_known else sd * np.nan
        tail = (1 + prob) / 2
        reach = sd * (ndtri(tail) if np.isinf(self.dof) else stdtrit(self.dof, tail))
        natural_sd = (back(estimate) - back(estimate - 1e-6 * sd)) / 1e-6
        # On a lower bound, such as a nugget of 0, the only way is up.
        natural_sd = np.where(natural_sd > 0, natural_sd, back(estimate + sd) - back(estimate))
        ends = np.minimum(centre - reach, estimate), np.maximum(centre + reach, estimate)
        return Estimates(back(estimate), natural_sd, *map(back, ends))


class BasicBootstrap:
    """The quantiles of the fit's value less each replicate's error.

    The centre is the fit. It is followed by the truth in the replicates' world, and then by them.
    """

    name = "basic bootstrap"

    def __call__(self, values: Array, prob: float, back: Transform) -> Estimates:
        draws = values[CENTRE] - (values[FIRST_DRAW + 1 :] - values[FIRST_DRAW])
        if len(draws) < (least := int(np.ceil(2 / (1 - prob) - 1 - 1e-9))):
            raise DataError(
                f"A {100 * prob:g}% interval needs at least {least} replicates, and there are "
                f"{len(draws)}. Run more, or lower prob."
            )
        ends = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="weibull")
        return Estimates(back(draws.mean(axis=0)), back(draws).std(axis=0, ddof=1), *back(ends))


def finite_difference(after: Array, before: Array) -> Array:
    """`after - before`, or 0 where either is infinite or unknown."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(after - before, nan=0, posinf=0, neginf=0)


def _gev_curve(first: Array, second: Array, third: Array) -> tuple[Array, Array]:
    """a and b of the curve a (exp(b t) - 1) / b that a GEV's level follows, at t = 0, 1 and 2."""
    bend = np.log((third - second) / (second - first)) + 1e-12
    return (second - first) * bend / np.expm1(bend), bend


def _widening(draws: Array, multipliers: Array, tail: float) -> Array:
    """Student's t for the years that matter to each quantity, over that for all n years.

    A regression of the draws' normal scores on their multipliers gives each year's influence u. The
    variance V = sum(u^2) then has 2 V^2 / (sum(u^4) - V^2 / n) degrees of freedom. They are
    kept to at least 3, the fewest with which Student's t has a variance.
    """
    draws, n = draws[: len(multipliers)], multipliers.shape[1]
    ranks = draws.reshape(len(draws), -1).argsort(axis=0).argsort(axis=0)
    scores = ndtri((np.arange(len(draws)) + 0.5) / len(draws))[ranks]
    squares = (np.linalg.pinv(multipliers[: len(draws)]) @ scores) ** 2
    unevenness = (squares**2).sum(axis=0) / squares.sum(axis=0) ** 2 - 1 / n
    dof = np.maximum(2 / np.maximum(unevenness, 2 / (n - 1)), min(3, n - 1))
    return (stdtrit(dof, tail) / stdtrit(n - 1, tail)).reshape(draws.shape[1:])


class _Quantiles:
    """Of draws that may be infinite, by normal score. They are NaN unless most draws are known."""

    def __init__(self, draws: Array) -> None:
        self.size = len(draws)
        self._ordered = np.sort(draws, axis=0)
        self._count = np.count_nonzero(~np.isnan(self._ordered), axis=0)

    def score_of(self, value: Array) -> Array:
        """Among tied draws it is the score nearest 0, which is also that of NaN."""
        count = np.maximum(self._count, 1)
        below, above = ((test(self._ordered, value)).sum(axis=0) for test in (np.less, np.greater))
        share = np.clip(0.5, below / count, 1 - above / count)
        return ndtri(np.clip(share, 0.5 / count, 1 - 0.5 / count))

    def at(self, score: Array | float) -> Array:
        place = ndtr(score) * np.maximum(self._count - 1, 0)
        below, above = (
            np.take_along_axis(self._ordered, whole(place).astype(int)[None], axis=0)[0]
            for whole in (np.floor, np.ceil)
        )
        found = below + place % 1 * finite_difference(above, below)
        return np.where(2 * self._count > self.size, found, np.nan)
