"""A max-stable copula turned upside down, so that its dependence fades at high levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_br.dependence.copulas.base import Copula, FieldSimulator, PairData, Values
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.copulas.max_stable import MaxStable, Step
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise.mixture import mixed_fields
from bayes_br.kernels.simulation.conditional import Pace

# A lower log z, whose probability is below 1e-21, would invert to more than the kernels take.
_LOWEST = -3.9


def invert(log_z: Array) -> Array:
    """Swap the probabilities u and 1 - u. Done twice, it gives log z back."""
    rate = np.exp(-np.clip(log_z, _LOWEST, 700))
    # log(1 - exp(-rate)), by whichever form keeps its precision
    with np.errstate(divide="ignore"):
        log_u = np.where(rate < 1, np.log(-np.expm1(-rate)), np.log1p(-np.exp(-rate)))
    return -np.log(-log_u)


@dataclass(frozen=True)
class InvertedCopula(Copula):
    """The distribution of `invert(log z)`, where z has the copula `inner`."""

    inner: MaxStable

    @property
    def max_stable(self) -> MaxStable:
        return self.inner

    def both_below(self, u: Any, argument: Array, values: Values) -> Array:
        return 2 * u - 1 + self.inner.both_below(1 - u, argument, values)

    def eta(self, argument: Array, values: Values) -> Array:
        return 1 / self.inner.theta(argument, values)

    def log_likelihood(
        self, data: PairData, places: Geometry | None, settings: Array, hessian: bool, by_z: bool
    ) -> Terms:
        inverted, log_jacobian = data.derived(_inverted_data)
        terms = self.inner.log_likelihood(inverted, places, settings, hessian, by_z)
        if terms.by_log_z is not None:
            ours, theirs = data.log_z, inverted.log_z
            slope = -np.exp(_log_frechet_density(ours) + ours + theirs + np.exp(-theirs))
            of_jacobian = np.exp(-ours) - 2 - (np.exp(-theirs) - 2) * slope
            gradient = np.nan_to_num(terms.by_log_z * slope + data.uses * of_jacobian)
            terms = terms._replace(by_log_z=gradient)
        return terms._replace(value=terms.value + log_jacobian)

    def censored_log_likelihood(self, data: Any, places: Geometry | None, settings: Array) -> Terms:
        inner = self.inner
        density = Step(inner.censored.inverted, inner.density.declared, inner.mixed_density.table)
        return inner.sum_over_pairs(density, data.derived(_unmixed), data, places, settings, False)

    def has_hessian(self, settings: Array) -> bool:
        return self.inner.has_hessian(settings)

    def simulator(self, places: Geometry, settings: Array) -> FieldSimulator:
        return _InvertedSimulator(self.inner.simulator(places, settings))

    def tune_gibbs(
        self, places: Geometry, setting: Array, log_z: Array, rng: np.random.Generator
    ) -> Pace:
        return self.inner.tune_gibbs(places, setting, invert(log_z), rng)

    def simulate_given(self, places: Geometry, setting: Array, log_z: Array, *chains: Any) -> Array:
        return invert(self.inner.simulate_given(places, setting, invert(log_z), *chains))


@dataclass(frozen=True)
class _InvertedSimulator:
    inner: FieldSimulator

    def draw(self, rng: np.random.Generator, size: int = 1) -> Array:
        return invert(self.inner.draw(rng, size))

    def draw_through(
        self, settings: Indices, anchors: Indices, log_z: Array, rng: np.random.Generator
    ) -> Array:
        return invert(self.inner.draw_through(settings, anchors, invert(log_z), rng))


def _unmixed(data: PairData) -> Array:
    return mixed_fields(data.fields, np.zeros((1, data.fields.shape[2])))


def _inverted_data(data: PairData) -> tuple[PairData, float]:
    """The inverted values, and the log Jacobian that brings their density to the data's."""
    log_z = invert(data.log_z)
    change = _log_frechet_density(data.log_z) - _log_frechet_density(log_z)
    return PairData(data.pairs, log_z, data.repeats), float(np.nansum(data.uses * change))


def _log_frechet_density(log_z: Array) -> Array:
    log_z = np.maximum(log_z, _LOWEST)
    return -2 * log_z - np.exp(-log_z)
