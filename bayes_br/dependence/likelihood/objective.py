"""The pairwise log-likelihood as a function of psi."""

import numpy as np

from bayes_br.dependence.copulas.declared import MIXING
from bayes_br.dependence.likelihood.censored import CensoredLikelihood
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.dependence.likelihood.surrogate import Surrogate
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices

_STEP = 1e-5


class Objective:
    """The likelihood of one data set, whose row r has the covariates of time `rows[r]`.

    `basis`, from `Parameters.basis_at`, gives the rows other covariates altogether.
    """

    def __init__(
        self,
        parameters: Parameters,
        likelihood: PairwiseLikelihood | Surrogate,
        rows: Indices | None = None,
        *,
        basis: Array | None = None,
    ) -> None:
        self.parameters = parameters
        basis = parameters.basis if basis is None else basis
        self.basis = basis if rows is None else basis[rows]
        if parameters.threshold and type(likelihood) is PairwiseLikelihood:
            months = parameters.month_runs if rows is None else parameters.month_runs[rows]
            changes = (np.diff(months) != 0) | np.diff(self.basis, axis=0).any(axis=1)
            starts = np.flatnonzero(np.r_[True, changes])
            likelihood = CensoredLikelihood(likelihood, parameters.threshold, starts)
        self.likelihood = likelihood
        # A search may come back to its last point for the Hessian.
        self._unfinished: tuple[Array | None, Terms | None] = None, None

    def settings(self, psi: Array) -> Array:
        return self.parameters.settings(self.parameters.predictors(psi, self.basis))

    def has_exact_hessian(self, psi: Array) -> bool:
        parameters = self.parameters
        is_plain = parameters.has_plain_links and not parameters.threshold
        return is_plain and parameters.copula.has_hessian(self.settings(psi))

    def thinned(self, n_pairs: int) -> "Objective":
        """The same from a sample of the pairs."""
        assert isinstance(self.likelihood, PairwiseLikelihood)
        return Objective(self.parameters, self.likelihood.thinned(n_pairs), basis=self.basis)

    def value(self, psi: Array) -> float:
        """The log-likelihood alone. The other methods add `Parameters.penalty`."""
        parameters = self.parameters
        return self.likelihood.terms(
            parameters.copula, self.settings(psi), parameters.sites.places
        ).value

    def value_and_gradient(self, psi: Array) -> tuple[float, Array]:
        terms = self.scores(psi)
        return terms.value, terms.gradient.sum(axis=0)

    def scores(self, psi: Array, by_log_z: bool = False) -> Terms:
        """The terms with the gradient as (time, psi)."""
        terms = self._terms(self.parameters.predictors(psi, self.basis), by_log_z=by_log_z)
        return terms._replace(gradient=self._scores(terms))

    def second_order(self, psi: Array, if_cheap: bool = False) -> Terms:
        """With the Hessian too; with `if_cheap`, only where it costs no further evaluation."""
        parameters = self.parameters
        predictors = parameters.predictors(psi, self.basis)
        at, terms = self._unfinished
        if at is not psi or terms is None:
            terms = self._terms(predictors, hessian=parameters.has_plain_links)
        if if_cheap and terms.hessian is None:
            self._unfinished = psi, terms
            return Terms(terms.value, self._scores(terms))
        hessian = np.zeros((parameters.size, parameters.size))
        if np.isfinite(terms.value):
            by_time = (
                self._differenced(predictors, terms) if terms.hessian is None else terms.hessian
            )
            for column, part in parameters.runs:
                weighted = by_time[:, column, parameters.column_of] * self.basis
                hessian[part] = self.basis[:, part].T @ weighted
        return Terms(terms.value, self._scores(terms), (hessian + hessian.T) / 2)

    def _scores(self, terms: Terms) -> Array:
        return terms.gradient[:, self.parameters.column_of] * self.basis

    def _terms(self, predictors: Array, hessian: bool = False, by_log_z: bool = False) -> Terms:
        """The terms with derivatives in the predictors."""
        parameters = self.parameters
        settings = parameters.settings(predictors)
        terms = self.likelihood.terms(
            parameters.copula, settings, parameters.sites.places, hessian=hessian, by_log_z=by_log_z
        )
        gradient = parameters.pull_back(predictors, settings, terms.gradient)
        if terms.hessian is not None:
            for column in parameters.links:  # from a constant to its logarithm
                terms.hessian[:, column] *= settings[0, column]
                terms.hessian[:, :, column] *= settings[0, column]
                terms.hessian[:, column, column] += gradient[:, column]
        if MIXING.name not in parameters.regressions:
            return terms._replace(gradient=gradient)
        assert isinstance(self.likelihood, PairwiseLikelihood)
        repeats, (values, slopes) = self.likelihood.repeats, parameters.penalty(predictors)
        value = terms.value + float(repeats @ values)
        return terms._replace(value=value, gradient=gradient + repeats[:, None] * slopes)

    def _differenced(self, predictors: Array, terms: Terms) -> Array:
        """The Hessian by time, from the exact gradient.

        Times are independent, so moving one predictor at all times at once gives a whole column.
        The cost is one evaluation a parameter, however many coefficients its formula has in time.
        """
        hessian = np.zeros((*predictors.shape, predictors.shape[1]))
        for column, _ in self.parameters.runs:
            for step in (-_STEP, _STEP):  # away from whichever end the density has
                moved = predictors.copy()
                moved[:, column] += step
                if np.isfinite((there := self._terms(moved)).value):
                    break
            hessian[:, column] = (there.gradient - terms.gradient) / step
        return hessian
