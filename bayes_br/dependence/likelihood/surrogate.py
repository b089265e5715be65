"""A cheap surrogate for Brown-Resnick's likelihood, which shows an exact search where to start.

Times are independent, so two evaluations, with every range a little shorter and a little longer,
give each time's gradient as a cubic in its own range. That serves any formula for the range. The
other parameters move little, and a quadratic does for them.

The cubic is in w = smoothness * log(range / a typical lag), which fixes the dependence at that
lag. In the log range itself, a change of smoothness would act differently at every time.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array

_SIZE, _SMOOTHNESS = range(2)
# The two evaluations lie this far on either side, in w.
_STEP = 0.25
# In such steps. Further out, a cubic may rise for ever.
_FURTHEST = 8.0


class _Derivatives(NamedTuple):
    """The gradient and its slope in the first column, by time; the Hessian summed over time."""

    gradient: Array
    slope: Array
    hessian: Array

    def changed(self, rate: float, drift: Array, cross: float, bend: Any) -> "_Derivatives":
        """In a new first column, given the old one's derivatives.

        Those are in the new one, in the smoothness, in both, and twice in the smoothness.
        """
        first, across = self.gradient[:, _SIZE], drift @ self.slope
        gradient, slope, hessian = (part.copy() for part in self)
        gradient[:, _SMOOTHNESS] += first * drift
        gradient[:, _SIZE] *= rate
        slope[:, _SMOOTHNESS] += slope[:, _SIZE] * drift
        slope *= rate
        slope[:, _SMOOTHNESS] += first * cross
        slope[:, _SIZE] *= rate
        hessian[_SMOOTHNESS] += across
        hessian[:, _SMOOTHNESS] += across
        hessian[_SMOOTHNESS, _SMOOTHNESS] += (self.slope[:, _SIZE] * drift**2 + first * bend).sum()
        return _Derivatives(gradient, slope, hessian)


class Surrogate:
    """Stands in for a likelihood near some settings, at which it has an exact Hessian."""

    def __init__(
        self,
        likelihood: PairwiseLikelihood,
        copula: Copula,
        settings: Array,
        places: Geometry | None,
    ) -> None:
        self.pairs = likelihood.pairs
        distances = self.pairs.distances
        self._log_lag = np.log(distances[distances > 0]).mean()
        self._centre, alpha = self._in_w(settings), settings[0, _SMOOTHNESS]
        ends = []
        for step in (-_STEP, _STEP):
            moved = settings.copy()
            moved[:, _SIZE] += step / alpha
            _, gradient, hessian, _ = likelihood.terms(copula, moved, places, hessian=True)
            if hessian is None:  # the density does not exist there, and so no search succeeds
                hessian = np.full((*settings.shape, settings.shape[1]), np.nan)
            drift = (self._log_lag - moved[:, _SIZE]) / alpha
            end = _Derivatives(gradient, hessian[:, _SIZE], hessian.sum(axis=0))
            ends.append(end.changed(1 / alpha, drift, -1 / alpha**2, -2 * drift / alpha))
        (low, low_slope, one), (high, high_slope, two) = ends
        square = _STEP * (high_slope - low_slope) / 4
        cube = (_STEP * (low_slope + high_slope) - high + low) / 4
        self._cubic = (low + high) / 2 - square, (high - low) / 2 - cube, square, cube
        self._steady = (one + two) / 2
        self._steady[_SIZE] = self._steady[:, _SIZE] = 0

    def terms(
        self, copula: Copula, settings: Array, places: Geometry | None = None, **_: Any
    ) -> Terms:
        """Always with the Hessian. The value is off by a constant."""
        moved = self._in_w(settings) - self._centre
        x, others = moved[:, :1] / _STEP, np.append(0, moved[0, 1:])
        if not np.abs(x).max() <= _FURTHEST:
            return Terms(-np.inf, np.zeros(settings.shape))
        a, b, c, d = self._cubic
        gradient = a + x * (b + x * (c + x * d))
        slope, bend = (b + x * (2 * c + 3 * x * d)) / _STEP, (2 * c + 6 * x * d) / _STEP**2
        u, pull = x[:, 0], self._steady @ others
        by_range = _STEP * u @ (a[:, 0] + u * (b[:, 0] / 2 + u * (c[:, 0] / 3 + u * d[:, 0] / 4)))
        value = by_range + (gradient.sum(axis=0) + pull / 2) @ others
        gradient[:, _SIZE] += slope @ others
        gradient[0] += pull
        slope[:, _SIZE] += bend @ others

        gradient, slope, steady = _Derivatives(gradient, slope, self._steady).changed(
            settings[0, _SMOOTHNESS], settings[:, _SIZE] - self._log_lag, 1, 0
        )
        hessian = np.zeros((*settings.shape, settings.shape[1]))
        hessian[0] = steady
        hessian[:, _SIZE] = hessian[:, :, _SIZE] = slope
        return Terms(value, gradient, hessian)

    def _in_w(self, settings: Array) -> Array:
        changed = settings.copy()
        changed[:, _SIZE] = settings[:, _SMOOTHNESS] * (settings[:, _SIZE] - self._log_lag)
        return changed
