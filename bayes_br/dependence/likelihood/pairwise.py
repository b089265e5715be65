"""The pairwise log-likelihood of values on Frechet margins, at a copula's settings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_br.dependence.copulas.base import Copula, PairData
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.pairs import Pairs
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise.sums import OUTSIDE


class PairwiseLikelihood(PairData):
    """The weighted sum of log densities over pairs, and over times when both are present."""

    def terms(
        self,
        copula: Copula,
        settings: Array,
        places: Geometry | None = None,
        *,
        hessian: bool = False,
        by_log_z: bool = False,
    ) -> Terms:
        """`Copula.log_likelihood`, or -inf where the settings leave some pair with no density."""
        outside = Terms(-np.inf, np.zeros(settings.shape))
        if not (np.isfinite(settings).all() and copula.max_stable.can_evaluate(settings)):
            return outside
        terms = self._terms(copula, settings, places, hessian, by_log_z)
        return outside if terms.value <= OUTSIDE else terms

    def _terms(
        self, copula: Copula, settings: Array, places: Geometry | None, hessian: bool, by_z: bool
    ) -> Terms:
        return copula.log_likelihood(self, places, settings, hessian, by_z)

    def thinned(self, n_pairs: int) -> "PairwiseLikelihood":
        """Always the same sample of the pairs, weighted to stand for all."""
        pairs = self.pairs
        kept = np.sort(np.random.default_rng(0).choice(len(pairs), n_pairs, replace=False))
        parts = {name: getattr(pairs, name)[kept] for name in ("first", "second", "lags")}
        weights = pairs.weights[kept] * len(pairs) / n_pairs
        sample = replace(pairs, **parts, weights=weights)
        return PairwiseLikelihood(sample, self.log_z, self.repeats)


class Replicate(NamedTuple):
    """A likelihood whose row r has the covariates of time `rows[r]`, or of time r."""

    likelihood: PairwiseLikelihood
    rows: Indices | None

    @classmethod
    def of(cls, pairs: Pairs, log_z: Array, rows: Indices | None) -> "Replicate":
        """A time that was drawn again is evaluated once, which spares a third of the work."""
        if rows is None:
            return cls(PairwiseLikelihood(pairs, log_z), None)
        distinct, first, repeats = np.unique(rows, return_index=True, return_counts=True)
        return cls(PairwiseLikelihood(pairs, log_z[first], repeats), distinct)
