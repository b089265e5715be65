"""The larger of a max-stable field and an inverted one, in shares that one parameter sets."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_br.dependence.copulas.base import Copula, FieldSimulator, PairData, Values
from bayes_br.dependence.copulas.declared import MIXING
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.copulas.inverted import InvertedCopula, invert
from bayes_br.dependence.copulas.max_stable import MaxStable
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise.mixture import mixed_fields
from bayes_br.kernels.simulation import ExactSampler, Storms
from bayes_br.kernels.simulation.conditional import Chain, Pace, draw_given, find_pace
from bayes_br.kernels.simulation.gibbs import NOBODY, Kept
from bayes_br.kernels.simulation.mixed_gibbs import run_mixed_chain
from bayes_br.kernels.simulation.shapes import NOTHING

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
        integral = sum(weight * part for weight, part in zip(weights, below, strict=True)) / 2
        return np.asarray(1 / integral - 1)

    def log_likelihood(
        self, data: PairData, places: Geometry | None, settings: Array, hessian: bool, by_z: bool
    ) -> Terms:
        mixing = np.resize(self._mixing(settings), data.fields.shape[2])
        if mixing.min() < 0:
            return Terms(-np.inf, np.zeros(settings.shape))
        fields, density = mixed_fields(data.fields, mixing[None]), self.inner.mixed_density
        return self.inner.sum_over_pairs(density, fields, data, places, settings, by_z)

    def censored_log_likelihood(self, data: Any, places: Geometry | None, settings: Array) -> Terms:
        if (mixing := self._mixing(settings)).min() < 0:
            return Terms(-np.inf, np.zeros(settings.shape))
        density = self.inner.mixed_density._replace(kernel=self.inner.censored.mixed)
        fields = mixed_fields(data.fields, mixing[data.run_of_column])
        return self.inner.sum_over_pairs(density, fields, data, places, settings, False)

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
        if not 0 < (a := self._mixing(setting)) < 1:
            return self._only_part(a).tune_gibbs(places, setting, log_z, rng)
        start = partial(MixtureChain, mixing=a)
        return find_pace(self.inner.storms_at(places, setting), log_z, rng, start)

    def simulate_given(self, places: Geometry, setting: Array, log_z: Array, *chains: Any) -> Array:
        if not 0 < (a := self._mixing(setting)) < 1:
            return self._only_part(a).simulate_given(places, setting, log_z, *chains)
        draw = partial(draw_given, start=partial(MixtureChain, mixing=a))
        return draw(self.inner.storms_at(places, setting), log_z, *chains)

    def _only_part(self, mixing: Array) -> Copula:
        return self.inner if mixing > 0 else InvertedCopula(self.inner)

    def _mixing(self, settings: Array) -> Array:
        """A formula's basis can round 1 to a little more."""
        return np.minimum(self.inner.values(settings)["mixing"], 1.0)


@dataclass(frozen=True)
class _MixtureSimulator:
    inner: FieldSimulator
    mixing: Array

    def draw(self, rng: np.random.Generator, size: int = 1) -> Array:
        return _larger(self.inner.draw(rng, size), self.inner.draw(rng, size), self.mixing[:, None])

    def draw_through(
        self, settings: Indices, anchors: Indices, log_z: Array, rng: np.random.Generator
    ) -> Array:
        """X gives the value with the probability a. The other part is drawn below it."""
        a, size = self.mixing[settings], len(anchors)
        is_x, further = rng.random(size) < a, rng.standard_exponential(size)
        of_x = -np.log(a * np.exp(-log_z) + further * ~is_x)
        of_y = -np.log((1 - a) * np.exp(-log_z) + further * is_x)
        x, y = (self.inner.draw_through(settings, anchors, at, rng) for at in (of_x, invert(of_y)))
        return _larger(x, y, a[:, None])


class MixtureChain:
    """The storms of both parts behind `log_z`. At first X wins at all sites, or else at none."""

    def __init__(
        self, storms: Storms, sampler: ExactSampler, log_z: Array, number: int, mixing: Array
    ) -> None:
        self._sampler, self._log_z, self._mixing = sampler, log_z, mixing
        self._log_x, log_t = log_z - np.log(mixing), invert(log_z - np.log1p(-mixing))
        self._parts = x, y = [
            Chain(storms, sampler, level, number, spare=len(log_z) + 2)
            for level in (self._log_x, log_t)
        ]
        self._floors = y.observed.latent.copy()
        # This is the ratio of the Jacobians that bring the two parts' latent values to z.
        self._odds = mixing / (1 - mixing) * np.expm1(np.exp(-invert(log_t)))
        self._odds *= y.observed.rates / x.observed.rates
        if number % 4 < 2:
            x.state.owner[:], x.state.owned[:] = NOBODY, 0
        else:
            # From just above its floors, Y would soon take over, and the starts would not differ.
            y.observed.latent[:] = storms.latent_of(log_t + 1)[0]
            y.state.values[:] += y.observed.latent - self._floors

    def run(self, kept: int, thin: int, rng: np.random.Generator) -> tuple[Kept, Kept]:
        x, y = ((part.observed, part.state) for part in self._parts)
        return run_mixed_chain(self._sampler.shape, x, y, self._floors, self._odds, kept, thin, rng)

    def fields(self, size: int, thin: int, rng: np.random.Generator) -> Array:
        return self._draw(size, thin, rng)[0]

    def traces(self, size: int, thin: int, rng: np.random.Generator) -> Array:
        """Chains that disagree on which part wins can differ in the tails of their fields alone."""
        fields, wins = self._draw(size, thin, rng)
        return np.vstack([fields[:, len(self._log_z) :].T, wins])

    def _draw(self, size: int, thin: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Fields, and the number of sites at which X wins in each."""
        k, wins = len(self._log_z), []
        x, y = np.full((2, size, len(self._sampler.order)), NOTHING)
        for batches in zip(*map(self._parts[0].batches, (x, y)), strict=True):
            states = self.run(len(batches[0]), thin, rng)
            for part, kept, batch in zip(self._parts, states, batches, strict=True):
                part.krige(kept, batch, rng)
            wins.append(states[0][2].sum(axis=1))
        # X's further storms must stay below the observations, also where Y wins.
        x[:, :k] = self._log_x
        x, y = (self._sampler.complete(part, rng, first=k) for part in (x, y))
        fields = _larger(x, y, self._mixing)
        fields[:, :k] = self._log_z
        return fields, np.concatenate(wins)


def _larger(x: Array, before_inversion: Array, mixing: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(x + np.log(mixing), invert(before_inversion) + np.log1p(-mixing))
