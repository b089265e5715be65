"""What `Fit`, `Bootstrap` and `Jackknife` share: a maximum of the likelihood, and its margins."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayes_br.dependence.fitting.two_step import TwoStep, simulator_at
from bayes_br.dependence.risk.questions import RiskResult
from bayes_br.dependence.spec import DependenceModel
from bayes_br.inference.quantity import Estimates, Quantity
from bayes_br.kernels.compile import Array
from bayes_br.margins.fit import MarginalFit

_MARGIN_DRAWS = 1000


class FittedResult(RiskResult):
    """A result whose margins are those of the fit, in two steps or joint."""

    def __init__(self, model: DependenceModel, two_step: TwoStep) -> None:
        super().__init__(model, two_step.warnings, two_step.branch)
        self._two_step, self._is_joint = two_step, two_step.is_joint

    @abstractmethod
    def _vectors(self, n: int, rng: np.random.Generator) -> Array:
        """Plausible values of psi, followed in a joint fit by the margins' coefficients."""

    @cached_property
    def margins(self) -> MarginalFit | None:
        """The fitted margins, or None where they are known or taken by ranks."""
        maximum = self._two_step.step_one.maximum
        if maximum is None or not self._two_step.is_joint:
            return None if maximum is None else MarginalFit(self.model, maximum)
        vectors = self._vectors(_MARGIN_DRAWS, np.random.default_rng(0))
        return MarginalFit(self.model, maximum, vectors[:, self._spec.parameters.size :])

    def _draws(self, n: int, rng: np.random.Generator) -> Array:
        return self._psi_of(self._vectors(n, rng))

    def _psi_of(self, vectors: Array) -> Array:
        return vectors[..., : self._spec.parameters.size]

    def _table_of(self, vectors: Array) -> pd.DataFrame:
        """Estimates as `summary` names them, uncorrected and unbounded."""
        parameters = self._spec.parameters
        coefficients = parameters.coefficients(self._psi_of(vectors), self._branch)
        columns = [
            block.link.inverse(coefficients[name])
            if block.design.is_constant
            else coefficients[name]
            for name, block in parameters.blocks.items()
        ]
        return pd.DataFrame(np.hstack([vectors[:, :0], *columns]), columns=parameters.labels)

    def _margin_variables(self) -> tuple[str, ...]:
        return self._two_step.step_one.variables

    def _simulate(self, table: pd.DataFrame | None, size: int, rng: np.random.Generator) -> Array:
        basis = self._spec.parameters.basis_at(table)
        log_z = simulator_at(self._spec, self._centre(), basis).draw(rng, size)
        return self._two_step.step_one.to_data_scale(log_z, table)


class NormalResult(FittedResult):
    """A result whose intervals follow from a covariance, with a normal or Student's quantile."""

    _covariance: Array
    _bias: Array | float = 0.0
    _dof: float = np.inf

    def _estimate(self, quantity: Quantity, prob: float) -> Estimates:
        """The delta method, by central differences along the axes of the covariance."""
        psi, free = self._centre(), self._psi_of(self._two_step.free.psi - self._bias)
        centre, free_centre = quantity.of(np.stack([psi, free]))
        covariance = self._covariance[: len(psi), : len(psi)]
        sd = np.full(len(centre), np.nan if len(psi) else 0.0)
        if len(psi) and np.isfinite(covariance).all():
            step = 1.0 if quantity.simulated else 1e-4
            moves = step * _root(covariance).T
            slopes = (quantity.of(psi + moves) - quantity.of(psi - moves)) / (2 * step)
            sd = np.linalg.norm(slopes, axis=0)
        tail = (1 + prob) / 2
        reach = sd * (ndtri(tail) if np.isinf(self._dof) else stdtrit(self._dof, tail))
        back = quantity.back
        natural_sd = (back(centre) - back(centre - 1e-6 * sd)) / 1e-6
        # On a lower bound, such as a nugget of 0, the only way is up.
        natural_sd = np.where(natural_sd > 0, natural_sd, back(centre + sd) - back(centre))
        lower = back(np.minimum(free_centre - reach, centre))
        upper = back(np.maximum(free_centre + reach, centre))
        return Estimates(back(centre), natural_sd, lower, upper)

    def _centre(self) -> Array:
        return self._psi_of(self._two_step.vector - self._bias)

    def _vectors(self, n: int, rng: np.random.Generator) -> Array:
        centre = self._two_step.free.psi - self._bias
        if not np.isfinite(self._covariance).all():
            return np.full((n, len(centre)), np.nan)
        normal = rng.standard_normal((n, len(centre)))
        if np.isfinite(self._dof):
            normal /= np.sqrt(rng.chisquare(self._dof, (n, 1)) / self._dof)
        return centre + normal @ _root(self._covariance).T


def _root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0))
