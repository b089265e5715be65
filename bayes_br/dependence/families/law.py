"""The mathematics that a family supplies, and what follows from it.

A *setting* is a row of numbers that fixes the field. Its columns are log(range / sqrt(ratio)), the
parameters of the family's three kernels, the stretch and the shear of `kernels.pairwise.geometry`,
a weight for each further axis, and the effects of site covariates on the log range.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from bayes_br.dependence.families.declared import ANGLE, RANGE, RATIO, Declared
from bayes_br.dependence.families.places import Places
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise import geometry, sums
from bayes_br.kernels.pairwise.layout import BY_INPUT, BY_OWN, VALUE
from bayes_br.kernels.simulation import Storms

Values = Mapping[str, Any]
"""The parameters of a family's kernels, by name."""

# A lower log z, whose probability is below 1e-21, would flip beyond what the kernels take.
LOWEST_FLIPPED = -3.9


class Step(NamedTuple):
    """A kernel of `kernels.pairwise.layout`, its parameters, and what makes its table."""

    kernel: Callable[..., None]
    declared: tuple[Declared, ...] = ()
    table: Callable[[Array, int], Array] | None = None

    def prepared(self, values: Values, length: int, terms: int) -> tuple[Array, Array]:
        """`values` and `table` for rows of this length, in a job of so many terms."""
        rows = np.empty((len(self.declared), length))
        for row, declared in zip(rows, self.declared, strict=True):
            row[:] = values[declared.name]
        return rows, np.empty((0, 0)) if self.table is None else self.table(rows, terms)

    def __call__(self, row: Array, values: Values) -> Array:
        """The output of a curve or a blend."""
        out = np.empty((BY_OWN + len(self.declared), len(row)))
        self.kernel(row, *self.prepared(values, len(row), len(row)), out)
        return out


class PairData(NamedTuple):
    """What the sums over pairs read, as `kernels.pairwise.sums` names it."""

    fields: Array
    first: Indices
    second: Indices
    weights: Array
    features: Array
    effects: Array


class Law(ABC):
    """A family's densities and storms, for any values of its parameters."""

    curve: Step
    blend: Step
    density: Step

    has_correlation = True
    """Whether the curve is 1 - correlation, which lets the range vary over space."""

    scales_with_range = False
    """Whether a change of range only multiplies the storms' Gaussian vector."""

    inverted = False

    @abstractmethod
    def share(self, argument: Array, values: Values, log_ratio: float) -> Array:
        """P in the pair's exponent measure V = P(log(z2 / z1)) / z1 + P(log(z1 / z2)) / z2."""

    @abstractmethod
    def storms(self, argument: Array, values: Values) -> Storms:
        """The law of the storms, from the argument of each pair of places (0 on the diagonal)."""

    @cached_property
    def own(self) -> tuple[Declared, ...]:
        return (*self.curve.declared, *self.blend.declared, *self.density.declared)

    @cached_property
    def declared(self) -> dict[str, Declared]:
        """In the order of a setting's columns, each where the number that it mostly fixes is."""
        return {declared.name: declared for declared in (RANGE, *self.own, RATIO, ANGLE)}

    @cached_property
    def column(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.declared)}

    def settings_of(self, values: Values, xp: Any = np) -> list[Any]:
        """The declared columns of a setting, from the parameters by name."""
        log_ratio = xp.log(values["ratio"])
        shape = plane_settings(xp.log(values["range"]), log_ratio, values["angle"], xp)
        return [shape[0], *(values[declared.name] for declared in self.own), *shape[1:]]

    def values(self, settings: Array) -> Values:
        return {declared.name: settings[..., self.column[declared.name]] for declared in self.own}

    def can_evaluate(self, settings: Array) -> bool:
        """Whether no parameter is past both its bound and its limit, by more than rounding."""
        return bool((settings[:, 1 : 1 + len(self.own)] <= self._ceilings).all())

    @cached_property
    def _ceilings(self) -> Array:
        return np.array([max(d.bounds[1], d.reach[1]) * (1 + 1e-12) for d in self.own])

    def flip(self, log_z: Array) -> Array:
        """Between the model's log z and that of its max-stable field, in either direction."""
        if not self.inverted:
            return log_z
        rate = np.exp(-np.clip(log_z, LOWEST_FLIPPED, 700))
        # -log(1 - exp(-rate)), by whichever form keeps its precision
        with np.errstate(divide="ignore"):
            flipped = np.where(rate < 1, np.log(-np.expm1(-rate)), np.log1p(-np.exp(-rate)))
        return -np.log(-flipped)

    def squared_distances(self, lags: Array, settings: Array) -> Array:
        """|A h|^2 / ratio, as (lag, setting)."""
        features = geometry.features_of(np.ascontiguousarray(lags, dtype=float))
        return features @ self._planar(settings)[geometry.METRIC]

    def argument_at(self, lags: Array, settings: Array) -> Array:
        """The density's argument as (lag, setting), on level ground and at the average site."""
        argument = self.chain_at(lags, settings)[VALUE]
        return np.where(lags.any(axis=1, keepdims=True), argument, 0)

    def chain_at(self, lags: Array, settings: Array) -> Array:
        """The argument and its slopes in x and the curve's parameters, as (:, lag, setting)."""
        squares = np.maximum(self.squared_distances(lags, settings), geometry.TINY)
        x = np.log(squares) / 2 - settings[:, self.column["range"]]
        values = self.values(np.tile(settings, (len(lags), 1)))
        out = self.curve(x.ravel(), values)
        blended = self.blend(out[VALUE], values)
        out[VALUE], out[BY_INPUT:] = blended[VALUE], out[BY_INPUT:] * blended[BY_INPUT]
        return out.reshape(-1, *x.shape)

    def theta(self, argument: Array, values: Values) -> Array:
        """The extremal coefficient of a pair."""
        return 2 * self.share(argument, values, 0.0)

    def concurrence(self, argument: Array, values: Values) -> Array:
        """Kendall's tau: 1 less the integral of P1 P2 / V^2 along 1/z1 + 1/z2 = 1.

        The integrand is symmetric, and is summed in the logarithm of log(z2 / z1).
        """
        step, total = 0.35, np.zeros(np.shape(argument))
        for log_ratio in np.exp(np.arange(-14, 3.6, step)):
            one, two = (self.share(argument, values, sign * log_ratio) for sign in (1, -1))
            t, rest = expit(log_ratio), expit(-log_ratio)
            total += log_ratio * t * rest * one * two / (t * one + rest * two) ** 2
        return 1 - 2 * step * total

    def theta_at(self, lags: Array, settings: Array) -> Array:
        """The extremal coefficient, as (lag, setting)."""
        return self.theta(self.argument_at(lags, settings), self.values(settings))

    def arguments_between(self, places: Places | Array, setting: Array) -> Array:
        """The density's argument for every pair of places."""
        places, values = Places.of(places), self.values(setting)
        n, (weights, effects) = len(places), self._beyond(setting, places.axes.shape[1] - 2)
        for_curve, for_blend = (s.prepared(values, n, n * n // 2) for s in (self.curve, self.blend))
        return sums.pair_arguments(
            *(self.curve.kernel, self.blend.kernel, for_curve, for_blend),
            np.ascontiguousarray(places.axes.T, dtype=float),
            np.concatenate([self._planar(setting[None])[geometry.METRIC, :, 0], weights]),
            float(setting[self.column["range"]]),
            places.effects @ effects if len(effects) else np.empty(0),
        )

    def storms_at(self, places: Places | Array, setting: Array) -> Storms:
        """The law of the max-stable field's storms at these places."""
        return self.storms(self.arguments_between(places, setting), self.values(setting))

    def storms_at_lags(self, lags: Array, setting: Array) -> Storms:
        """The same as a function of the lag, for places that are stationary."""
        return self.storms(self.argument_at(lags, setting[None])[:, 0], self.values(setting))

    def shared_scales(self, places: Places | Array, settings: Array) -> tuple[Array, Array]:
        """Settings with as much in common as can be, and factors on their Gaussian vectors."""
        return settings, np.ones(len(settings))

    def has_hessian(self, settings: Array) -> bool:
        """Whether `terms` can give the Hessian at these settings."""
        return False

    def terms(self, data: PairData, settings: Array, hessian: bool, by_log_z: bool) -> Terms:
        """The log-likelihood at (time, column), with derivatives by time. This has no Hessian."""
        n_times, (n_sites, _, n) = len(settings), data.fields.shape
        padded = settings[np.minimum(np.arange(n), n_times - 1)]
        n_features, values = data.features.shape[1], self.values(padded)
        weights, effects = self._beyond(padded, n_features - geometry.N_PLANAR)
        planar = self._planar(padded)
        metric = np.vstack([planar[geometry.METRIC], weights.T])
        steps = (self.curve, self.blend, self.density)
        rows = np.zeros((1 + n_features + effects.shape[1] + len(self.own), n))
        by_site = np.zeros((n_sites if by_log_z else 0, n))
        for_curve, for_blend, for_density = (
            step.prepared(values, n, n * len(data.first)) for step in steps
        )
        value = sums.sum_pairs(
            *(self.curve.kernel, self.blend.kernel, self.density.kernel),
            *(for_curve, for_blend, for_density),
            *(data.fields, data.first, data.second, data.weights, data.features),
            np.ascontiguousarray(metric if np.ptp(metric, axis=1).any() else metric[:, :1]),
            np.ascontiguousarray(padded[:, self.column["range"]]),
            *(data.effects @ effects[0], data.effects, rows, by_site),
        )
        cuts = [1, 1 + geometry.N_PLANAR, len(rows) - len(self.own)]
        by_size, by_planar, by_further, by_own = np.split(rows, cuts)
        by_shape = (planar[[geometry.BY_STRETCH, geometry.BY_SHEAR]] * by_planar).sum(axis=1)
        gradient = np.vstack([by_size, by_own, by_shape, by_further]).T[:n_times]
        return Terms(value, gradient, None, by_site.T[:n_times] if by_log_z else None)

    def _planar(self, settings: Array) -> Array:
        stretch, shear = (settings[:, self.column[name]].copy() for name in ("ratio", "angle"))
        return geometry.planar_metric(stretch, shear)

    def _beyond(self, settings: Array, n_axes: int) -> tuple[Array, Array]:
        """The columns of the further axes, and of the site covariates."""
        end = len(self.declared) + n_axes
        return settings[..., end - n_axes : end], settings[..., end:]


def plane_settings(log_range: Any, log_ratio: Any, angle: Any, xp: Any = np) -> tuple[Any, ...]:
    """The size, stretch and shear, which unlike range, ratio and angle are smooth at isotropy."""
    return log_range - log_ratio / 2, log_ratio * xp.cos(2 * angle), log_ratio * xp.sin(2 * angle)
