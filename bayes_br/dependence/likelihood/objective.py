"""The pairwise log-likelihood as a function of psi."""

import numpy as np

from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise.layout import N_SETTINGS, SMOOTHNESS

_STEP = 1e-5


class Objective:
    """The likelihood of one data set, whose row r has the covariates of time `rows[r]`."""

    def __init__(
        self, parameters: Parameters, likelihood: PairwiseLikelihood, rows: Indices | None = None
    ) -> None:
        self.parameters = parameters
        self.likelihood = likelihood
        self.basis = parameters.basis if rows is None else parameters.basis[rows]

    def value(self, psi: Array) -> float:
        return self._terms(self.parameters.predictors(psi, self.basis)).value

    def value_and_gradient(self, psi: Array) -> tuple[float, Array]:
        terms = self.scores(psi)
        return terms.value, terms.gradient.sum(axis=0)

    def scores(self, psi: Array, by_log_z: bool = False) -> Terms:
        """The terms with the gradient as (time, psi)."""
        terms = self._terms(self.parameters.predictors(psi, self.basis), by_log_z=by_log_z)
        return terms._replace(gradient=self._scores(terms))

    def second_order(self, psi: Array) -> Terms:
        """The terms with the gradient as (time, psi) and the Hessian as (psi, psi)."""
        parameters = self.parameters
        predictors = parameters.predictors(psi, self.basis)
        terms = self._terms(predictors, hessian=parameters.has_plain_links)
        hessian = np.zeros((parameters.size, parameters.size))
        if np.isfinite(terms.value):
            by_time = (
                self._differenced(predictors, terms) if terms.hessian is None else terms.hessian
            )
            for block in parameters.blocks.values():
                weighted = by_time[:, block.column, parameters.column_of] * self.basis
                hessian[block.part] = self.basis[:, block.part].T @ weighted
        return Terms(terms.value, self._scores(terms), (hessian + hessian.T) / 2)

    def _scores(self, terms: Terms) -> Array:
        return terms.gradient[:, self.parameters.column_of] * self.basis

    def _terms(self, predictors: Array, hessian: bool = False, by_log_z: bool = False) -> Terms:
        """The terms with derivatives in the predictors."""
        parameters = self.parameters
        settings = parameters.settings(predictors)
        terms = self.likelihood.terms(parameters.law, settings, hessian=hessian, by_log_z=by_log_z)
        gradient = parameters.pull_back(predictors, settings, terms.gradient)
        if terms.hessian is not None:  # from smoothness to its logarithm
            terms.hessian[:, SMOOTHNESS] *= settings[0, SMOOTHNESS]
            terms.hessian[:, :, SMOOTHNESS] *= settings[0, SMOOTHNESS]
            terms.hessian[:, SMOOTHNESS, SMOOTHNESS] += gradient[:, SMOOTHNESS]
        return terms._replace(gradient=gradient)

    def _differenced(self, predictors: Array, terms: Terms) -> Array:
        """The Hessian by time, from the exact gradient.

        Times are independent, so moving one predictor at all times at once gives a whole column.
        The cost is one evaluation a parameter, however many coefficients its formula has.
        """
        hessian = np.zeros((len(predictors), N_SETTINGS, N_SETTINGS))
        for block in self.parameters.blocks.values():
            moved = predictors.copy()
            moved[:, block.column] -= _STEP  # downwards, away from the kernels' upper limits
            hessian[:, block.column] = (terms.gradient - self._terms(moved).gradient) / _STEP
        return hessian
