"""The larger of a max-stable field and an inverted one, in shares that one parameter sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_br.dependence.copulas.base import Copula, FieldSimulator, PairData, Values
from bayes_br.dependence.copulas.declared import MIXING
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.copulas.inverted import InvertedCopula, invert
from bayes_br.dependence.copulas.max_stable import MaxStable
from bayes_br.errors import DataError
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise.mixture import mixed_fields
from bayes_br.kernels.simulation.conditional import Pace

_TAILS = (0.5, 0.01, 0.0001)


@dataclass(frozen=True)
class MixtureCopula(Copula):
    """The distribution of max(a X, (1 - a) Y), where a is the setting's `mixing`.

    X has the copula `inner`, and Y is the inversion of an independent copy of it.
    """

    inner: MaxStable

    @classmethod
    def around(cls, inner: MaxStable) -> "MixtureCopula":
        return cls(inner.carrying(MIXING))

    @property
    def max_stable(self) -> MaxStable:
        return self.inner

    def both_below(self, u: Any, argument: Array, values: Values) -> Array:
        a = values["mixing"]
        inverted = InvertedCopula(self.inner).both_below(u ** (1 - a), argument, values)
        return self.inner.both_below(u**a, argument, values) * inverted

    def eta(self, argument: Array, values: Values) -> Array:
        """Any share of X decides it in the end, however far out that is."""
        return np.where(values["mixing"] > 0, 1.0, 1 / self.inner.theta(argument, values))

    def madogram_theta(self, argument: Array, values: Values) -> Array:
        """1 / (1 + theta) is the integral of `both_below` over u."""
        nodes, weights = np.polynomial.legendre.leggauss(24)
        below = (self.both_below((1 + node) / 2, argument, values) for node in nodes)
        return 2 / sum(weight * part for weight, part in zip(weights, below, strict=True)) - 1

    def log_likelihood(
        self, data: PairData, places: Geometry | None, settings: Array, hessian: bool, by_z: bool
    ) -> Terms:
        mixing = np.resize(self._mixing(settings), data.fields.shape[2])
        if mixing.min() < 0:
            return Terms(-np.inf, np.zeros(settings.shape))
        fields, density = mixed_fields(data.fields, mixing), self.inner.mixed_density
        return self.inner.sum_over_pairs(density, fields, data, places, settings, by_z)

    def risk_coordinates(self, places: Geometry, settings: Array) -> Array:
        """The range and the mixing offset each other along an arc.

        In their place come the chances that two typical places pass a low, a high and a rare level.
        """
        rows, lag = settings.reshape(-1, settings.shape[-1]), places.points.std(axis=0)
        argument, values = self.inner.argument_at(lag[None], rows)[0], self.inner.values(rows)
        joint = [2 * p - 1 + self.both_below(1 - p, argument, values) for p in _TAILS]
        others = np.delete(rows, [self.inner.column[name] for name in ("range", "mixing")], axis=1)
        return np.c_[np.log(joint).T, others].reshape(*settings.shape[:-1], -1)

    def simulator(self, places: Geometry, settings: Array) -> FieldSimulator:
        return _MixtureSimulator(self.inner.simulator(places, settings), self._mixing(settings))

    def tune_gibbs(
        self, places: Geometry, setting: Array, log_z: Array, rng: np.random.Generator
    ) -> Pace:
        raise DataError("Not yet.")

    def simulate_given(self, places: Geometry, setting: Array, log_z: Array, *chains: Any) -> Array:
        raise DataError("Not yet.")

    def _mixing(self, settings: Array) -> Array:
        return self.inner.values(settings)["mixing"]


@dataclass(frozen=True)
class _MixtureSimulator:
    inner: FieldSimulator
    mixing: Array

    def draw(self, rng: np.random.Generator, size: int = 1) -> Array:
        return _larger(self.inner.draw(rng, size), self.inner.draw(rng, size), self.mixing[:, None])

    def draw_through(
        self, setting: int, anchors: Indices, log_z: Array, rng: np.random.Generator
    ) -> Array:
        """X gives the value with the probability a. The other part is drawn below it."""
        a, size = self.mixing[setting], len(anchors)
        is_x, further = rng.random(size) < a, rng.standard_exponential(size)
        of_x = -np.log(a * np.exp(-log_z) + further * ~is_x)
        of_y = -np.log((1 - a) * np.exp(-log_z) + further * is_x)
        x, y = (self.inner.draw_through(setting, anchors, at, rng) for at in (of_x, invert(of_y)))
        return _larger(x, y, a)


def _larger(x: Array, before_inversion: Array, mixing: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(x + np.log(mixing), invert(before_inversion) + np.log1p(-mixing))
