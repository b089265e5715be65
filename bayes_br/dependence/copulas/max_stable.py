"""A max-stable copula: the largest, place by place, of a Poisson process of storms.

The columns of a setting are log(range / sqrt(ratio)), the parameters of the copula's three kernels,
the stretch and the shear of `kernels.pairwise.geometry`, a weight for each further axis, and the
effects of site covariates on the log range.
"""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit

from bayes_br.dependence.copulas.base import Copula, PairData, Values
from bayes_br.dependence.copulas.declared import ANGLE, RANGE, RATIO, Declared
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.copulas.simulator import MaxStableSimulator
from bayes_br.errors import DataError
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import geometry, sums
from bayes_br.kernels.pairwise.layout import BY_INPUT, BY_OWN, VALUE
from bayes_br.kernels.simulation import ExactSampler, Storms, exact_sampler
from bayes_br.kernels.simulation.conditional import Pace, draw_given, find_pace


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
        """The output of a variogram or a nugget effect."""
        out = np.empty((BY_OWN + len(self.declared), len(row)))
        self.kernel(row, *self.prepared(values, len(row), len(row)), out)
        return out


class Censored(NamedTuple):
    """A family's `density` kernels for `kernels.pairwise.censored`."""

    plain: Callable[..., None]
    inverted: Callable[..., None]
    mixed: Callable[..., None]

    @classmethod
    def of(cls, kernels: Any) -> "Censored":
        return cls(kernels.censored_density, kernels.censored_inverted, kernels.censored_mixed)


class MaxStable(Copula):
    """A subclass names its three kernels, and gives its exponent measure and its storms."""

    variogram: Step
    nugget_effect: Step
    density: Step
    mixed_density: Step
    """That of the max-mixture, whose last parameter is the mixing."""
    censored: Censored
    """They take the table of `mixed_density`."""
    carried: tuple[Declared, ...] = ()
    """The parameters of a copula that wraps this one, which have columns in its settings."""

    has_correlation = True
    """Whether the variogram is 1 - correlation, which lets the range vary over space."""

    scales_with_range = False
    """Whether a change of range only multiplies the storms' Gaussian vector."""

    @abstractmethod
    def share(self, argument: Array, values: Values, log_ratio: float) -> Array:
        """P in the pair's exponent measure V = P(log(z2 / z1)) / z1 + P(log(z1 / z2)) / z2."""

    @abstractmethod
    def storms(self, argument: Array, values: Values) -> Storms:
        """The storms' distribution, from the matrix of the arguments of all pairs of places."""

    @property
    def max_stable(self) -> Self:
        return self

    def carrying(self, *declared: Declared) -> Self:
        """The same copula, with room in its settings for some parameters that it does not use."""
        wider = copy(self)
        for cached in ("own", "declared", "column", "_ceilings"):
            vars(wider).pop(cached, None)
        wider.carried = declared
        return wider

    @cached_property
    def own(self) -> tuple[Declared, ...]:
        steps = self.variogram, self.nugget_effect, self.density
        return (*(declared for step in steps for declared in step.declared), *self.carried)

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

    def squared_distances(self, lags: Array, settings: Array) -> Array:
        """|A h|^2 / ratio, as (lag, setting)."""
        features = geometry.features_of(np.ascontiguousarray(lags, dtype=float))
        return features @ self._planar(settings)[geometry.METRIC]

    def argument_at(self, lags: Array, settings: Array) -> Array:
        """The density's argument as (lag, setting), on level ground and at the average site."""
        argument = self.chain_at(lags, settings)[VALUE]
        return np.where(lags.any(axis=1, keepdims=True), argument, 0)

    def chain_at(self, lags: Array, settings: Array) -> Array:
        """The argument and its slopes in x and the variogram's parameters, as (:, lag, setting)."""
        squares = np.maximum(self.squared_distances(lags, settings), geometry.TINY)
        x = np.log(squares) / 2 - settings[:, self.column["range"]]
        values = self.values(np.tile(settings, (len(lags), 1)))
        out = self.variogram(x.ravel(), values)
        with_nugget = self.nugget_effect(out[VALUE], values)
        out[VALUE], out[BY_INPUT:] = with_nugget[VALUE], out[BY_INPUT:] * with_nugget[BY_INPUT]
        return out.reshape(-1, *x.shape)

    def theta(self, argument: Array, values: Values) -> Array:
        """The extremal coefficient of a pair."""
        return 2 * self.share(argument, values, 0.0)

    def both_below(self, u: Any, argument: Array, values: Values) -> Array:
        return u ** self.theta(argument, values)

    def eta(self, argument: Array, values: Values) -> Array:
        return np.ones(np.shape(argument))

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

    def arguments_between(self, places: Geometry | Array, setting: Array) -> Array:
        """The density's argument for every pair of places."""
        places, values = Geometry.of(places), self.values(setting)
        n, (weights, effects) = len(places), self._beyond(setting, places.axes.shape[1] - 2)
        for_variogram, for_nugget = (
            s.prepared(values, n, n * n // 2) for s in (self.variogram, self.nugget_effect)
        )
        return sums.pair_arguments(
            *(self.variogram.kernel, self.nugget_effect.kernel, for_variogram, for_nugget),
            np.ascontiguousarray(places.axes.T, dtype=float),
            np.concatenate([self._planar(setting[None])[geometry.METRIC, :, 0], weights]),
            float(setting[self.column["range"]]),
            places.effects @ effects if len(effects) else np.empty(0),
        )

    def storms_at(self, places: Geometry | Array, setting: Array) -> Storms:
        """The distribution of the storms at these places."""
        return self.storms(self.arguments_between(places, setting), self.values(setting))

    def storms_at_lags(self, lags: Array, setting: Array) -> Storms:
        """The same as a function of the lag, for places that are stationary."""
        return self.storms(self.argument_at(lags, setting[None])[:, 0], self.values(setting))

    def sampler_at(self, places: Geometry, setting: Array) -> ExactSampler:
        """The factorisation from which fields and storms are drawn."""
        at_lags = partial(self.storms_at_lags, setting=setting) if places.is_stationary else None
        return exact_sampler(places.points, partial(self.storms_at, places, setting), at_lags)

    def simulator(self, places: Geometry, settings: Array) -> MaxStableSimulator:
        shared = self.shared_scales(places, settings)
        return MaxStableSimulator(partial(self.sampler_at, places), len(places), *shared)

    def tune_gibbs(
        self, places: Geometry, setting: Array, log_z: Array, rng: np.random.Generator
    ) -> Pace:
        return find_pace(self.storms_at(places, setting), log_z, rng)

    def simulate_given(self, places: Geometry, setting: Array, log_z: Array, *chains: Any) -> Array:
        return draw_given(self.storms_at(places, setting), log_z, *chains)

    def shared_scales(self, places: Geometry | Array, settings: Array) -> tuple[Array, Array]:
        """Settings with as much in common as can be, and factors on their Gaussian vectors."""
        shared = settings.copy()
        shared[:, [self.column[declared.name] for declared in self.carried]] = 0
        return shared, np.ones(len(settings))

    def log_likelihood(
        self, data: PairData, places: Geometry | None, settings: Array, hessian: bool, by_z: bool
    ) -> Terms:
        return self.sum_over_pairs(self.density, data.fields, data, places, settings, by_z)

    def censored_log_likelihood(self, data: Any, places: Geometry | None, settings: Array) -> Terms:
        density = self.mixed_density._replace(
            kernel=self.censored.plain, declared=self.density.declared
        )
        return self.sum_over_pairs(density, data.fields, data, places, settings, False)

    def sum_over_pairs(
        self,
        density: Step,
        fields: Array,
        data: PairData,
        places: Geometry | None,
        settings: Array,
        by_z: bool,
    ) -> Terms:
        """`log_likelihood` with this last kernel, which reads these `fields` of the data."""
        pairs, (features, site_basis) = data.pairs, data.features(places)
        n_times, (n_sites, _, n) = len(settings), fields.shape
        n = n_times if density.kernel in getattr(self, "censored", ()) else n  # the runs alone
        padded = settings[np.minimum(np.arange(n), n_times - 1)]
        n_features, values = features.shape[1], self.values(padded)
        weights, effects = self._beyond(padded, n_features - geometry.N_PLANAR)
        planar = self._planar(padded)
        metric = np.vstack([planar[geometry.METRIC], weights.T])
        steps = (self.variogram, self.nugget_effect, density)
        rows = np.zeros((1 + n_features + effects.shape[1] + len(self.own), n))
        by_site = np.zeros((n_sites if by_z else 0, n))
        for_variogram, for_nugget, for_density = (
            step.prepared(values, n, n * len(pairs)) for step in steps
        )
        value = sums.sum_pairs(
            *(self.variogram.kernel, self.nugget_effect.kernel, density.kernel),
            *(for_variogram, for_nugget, for_density),
            *(fields, pairs.first, pairs.second, pairs.weights, features),
            np.ascontiguousarray(metric if np.ptp(metric, axis=1).any() else metric[:, :1]),
            np.ascontiguousarray(padded[:, self.column["range"]]),
            *(site_basis @ effects[0], site_basis, rows, by_site),
        )
        cuts = [1, 1 + geometry.N_PLANAR, len(rows) - len(self.own)]
        by_size, by_planar, by_further, by_own = np.split(rows, cuts)
        by_shape = (planar[[geometry.BY_STRETCH, geometry.BY_SHEAR]] * by_planar).sum(axis=1)
        gradient = np.vstack([by_size, by_own, by_shape, by_further]).T[:n_times]
        return Terms(value, gradient, None, by_site.T[:n_times] if by_z else None)

    def _planar(self, settings: Array) -> Array:
        stretch, shear = (settings[:, self.column[name]].copy() for name in ("ratio", "angle"))
        return geometry.planar_metric(stretch, shear)

    def _beyond(self, settings: Array, n_axes: int) -> tuple[Array, Array]:
        """The columns of the further axes, and of the site covariates."""
        end = len(self.declared) + n_axes
        return settings[..., end - n_axes : end], settings[..., end:]


def require_max_stable(copula: Copula, what: str) -> MaxStable:
    """The copula, for a question that has a meaning only if it is max-stable."""
    if not isinstance(copula, MaxStable):
        raise DataError(
            f"{what} describes max-stable fields. This field has none, since its dependence "
            "changes with the level. Ask its result for chi(distance, u) or eta(distance)."
        )
    return copula


def plane_settings(log_range: Any, log_ratio: Any, angle: Any, xp: Any = np) -> tuple[Any, ...]:
    """The size, stretch and shear, which unlike range, ratio and angle are smooth at isotropy."""
    return log_range - log_ratio / 2, log_ratio * xp.cos(2 * angle), log_ratio * xp.sin(2 * angle)
