"""The pairwise likelihood with the values below a threshold censored."""

from copy import copy
from typing import Self

import numpy as np

from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise.censored import END, RUN
from bayes_br.kernels.pairwise.layout import PRESENT, pack_fields


def censoring_level(threshold: float) -> float:
    """log z at this probability."""
    return -np.log(-np.log(threshold))


def passes(log_z: Array, threshold: float) -> np.ndarray:
    """Margins with a threshold put all lower values on it, to within rounding."""
    return log_z > censoring_level(threshold) + 1e-9


class CensoredLikelihood(PairwiseLikelihood):
    """Times are taken in the runs that begin at `starts`: see `kernels.pairwise.censored`.

    A run's whole gradient is put at its first time. So scores by time allow for the days of a run
    being dependent.
    """

    def __init__(self, plain: PairwiseLikelihood, threshold: float, starts: Indices) -> None:
        super().__init__(plain.pairs, plain.log_z, plain.repeats)
        self._starts, log_z, n = starts, plain.log_z, len(starts)
        lengths, gaps = np.diff(starts, append=len(log_z)), np.isnan(log_z)
        runs = np.repeat(np.arange(n), lengths)
        is_empty = np.logical_and.reduceat(gaps, starts)
        sites, times = np.nonzero((passes(log_z, threshold) | (gaps & ~is_empty[runs])).T)
        columns = 2 * n + np.arange(len(sites)) - np.searchsorted(sites, sites)
        values = np.full(
            (columns.max(initial=2 * n) + 2, gaps.shape[1]), censoring_level(threshold)
        )
        values[columns, sites] = np.fmax(log_z[times, sites], values[0, 0])

        self.fields = pack_fields(values)
        flags, codes = self.fields[:, PRESENT], runs * RUN + np.arange(len(runs)) - starts[runs] + 1
        flags[:, :n], flags[:, n : 2 * n] = ~is_empty.T * np.sqrt(self.repeats[starts]), lengths
        flags[:, 2 * n :] = END
        flags[sites, columns] = np.where(gaps[times, sites], -1, 1) * codes[times]
        self.run_of_column = np.zeros(flags.shape, np.int64)
        self.run_of_column[:, :n], self.run_of_column[sites, columns] = np.arange(n), runs[times]

    def thinned(self, n_pairs: int) -> Self:
        sample, plain = copy(self), super().thinned(n_pairs)
        vars(sample).update(vars(plain))
        return sample

    def _terms(
        self, copula: Copula, settings: Array, places: Geometry | None, hessian: bool, by_z: bool
    ) -> Terms:
        by_run = copula.censored_log_likelihood(self, places, settings[self._starts])
        gradient = np.zeros(settings.shape)
        gradient[self._starts] = by_run.gradient
        return Terms(by_run.value, gradient)
