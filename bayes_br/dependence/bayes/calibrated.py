"""The pairwise likelihood, moved and stretched to the centre and width that it should have."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_br.dependence.bayes.priors import Variable, sampler_variables
from bayes_br.dependence.fitting.joint import JointObjective
from bayes_br.dependence.fitting.two_step import HELD_SD, TwoStep
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.inference.deviations import Deviations
from bayes_br.kernels.compile import Array


@dataclass(frozen=True, eq=False)
class CalibratedLikelihood:
    """A function of psi that is near the log density of Normal(centre, covariance)."""

    objective: Objective | JointObjective
    maximum: Array
    centre: Array
    covariance: Array
    stretch: Array
    held: Array
    power: float = 1.0

    def __call__(self, psi: Array) -> tuple[float, Array]:
        mapped, strayed = self._mapped(psi)
        value, gradient = self.objective.value_and_gradient(mapped)
        gradient = np.where(self.held, -strayed / HELD_SD, gradient)
        return self.power * value - strayed @ strayed / 2, self.power * gradient @ self.stretch

    def value(self, psi: Array) -> float:
        mapped, strayed = self._mapped(psi)
        return self.power * self.objective.value(mapped) - strayed @ strayed / 2

    def as_normal(self) -> Callable[[Array], tuple[float, Array]]:
        """The log density that it is near, which costs nothing and is finite everywhere."""
        precision = np.linalg.inv(self.covariance)

        def normal(psi: Array) -> tuple[float, Array]:
            slope = precision @ (self.centre - psi)
            return slope @ (psi - self.centre) / 2, slope

        return normal

    def _mapped(self, psi: Array) -> tuple[Array, Array]:
        """Where to evaluate the likelihood, and by how many sds each held coordinate strays."""
        move = self.stretch @ (psi - self.centre)
        return self.maximum + move * ~self.held, move * self.held / HELD_SD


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
