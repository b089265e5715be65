"""The pairwise likelihood, moved and stretched to the centre and width that it should have."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayes_br.dependence.bayes.priors import Variable, sampler_variables
from bayes_br.dependence.fitting.joint import JointObjective
from bayes_br.dependence.fitting.profile import Profile
from bayes_br.dependence.fitting.two_step import TwoStep
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.inference.deviations import Deviations
from bayes_br.inference.sampling.op import ValueAndGradient
from bayes_br.kernels.compile import Array


@dataclass(frozen=True, eq=False)
class CalibratedLikelihood:
    """A function of psi that is near the log density of Normal(centre, covariance).

    Where there are `profiles`, all that is in their normal coordinates, and `in_psi` undoes them.
    A coordinate with a `held_precision` stays out of the likelihood, and is simply normal.
    """

    objective: Objective | JointObjective
    maximum: Array
    centre: Array
    covariance: Array
    stretch: Array
    held_precision: Array
    power: float = 1.0
    profiles: tuple[Profile, ...] = ()

    @cached_property
    def held(self) -> Array:
        return self.held_precision > 0

    @property
    def nears_a_bound(self) -> bool:
        """Whether a profile ends within three standard deviations of the estimate."""
        sds = np.sqrt(np.diag(self.covariance))
        return any(abs(one.root[[0, -1]]).min() < 3 * sds[one.coordinate] for one in self.profiles)

    def __call__(self, psi: Array) -> tuple[float, Array]:
        mapped, strayed = self._mapped(psi)
        value, gradient = self.objective.value_and_gradient(mapped)
        gradient = np.where(self.held, -strayed * np.sqrt(self.held_precision), gradient)
        return self.power * value - strayed @ strayed / 2, self.power * gradient @ self.stretch

    def value(self, psi: Array) -> float:
        mapped, strayed = self._mapped(psi)
        return self.power * self.objective.scores(mapped).value - strayed @ strayed / 2

    def as_normal(self) -> ValueAndGradient:
        """The log density that it is near, which costs nothing and is finite everywhere."""
        precision = np.linalg.inv(self.covariance)

        def normal(psi: Array) -> tuple[float, Array]:
            slope = precision @ (self.centre - psi)
            return slope @ (psi - self.centre) / 2, slope

        return self.in_psi(normal)

    def in_psi(self, function: ValueAndGradient) -> ValueAndGradient:
        """This likelihood, or a likeness of it, as a function of psi itself."""
        return partial(self._in_psi, function) if self.profiles else function

    def _in_psi(self, function: ValueAndGradient, psi: Array) -> tuple[float, Array]:
        value, gradient = function(self.to_normal(psi))
        return value, self.pull_back(psi, gradient)

    def pull_back(self, psi: Array, gradient: Array) -> Array:
        for profile in self.profiles:
            gradient = profile.pull_back(psi, gradient)
        return gradient

    def to_normal(self, psi: Array) -> Array:
        for profile in self.profiles:
            psi = profile.to_normal(psi)
        return psi

    def _mapped(self, psi: Array) -> tuple[Array, Array]:
        """Where to evaluate the likelihood, and by how many sds each held coordinate strays."""
        move = self.stretch @ (psi - self.centre)
        return self.maximum + move * ~self.held, move * np.sqrt(self.held_precision)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibrated likelihood, its fit, how it was made, and any jackknife's deviations."""

    two_step: TwoStep
    likelihood: CalibratedLikelihood
    description: str
    warnings: tuple[str, ...]
    years: Deviations | None

    @property
    def spec(self) -> DependenceSpec:
        return self.two_step.spec

    @property
    def variables(self) -> list[Variable]:
        """Those that the sampler draws."""
        parameters = self.spec.parameters
        return sampler_variables(parameters, len(self.likelihood.centre) - parameters.size)
