"""Exact fields at fixed sites, for settings that may change with time."""

import numpy as np

from bayes_br.dependence.families.law import Law
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise.layout import DOF, SIZE, SMOOTHNESS
from bayes_br.kernels.simulation import Plan, plan_fields

_MOST_BYTES_KEPT = 500e6


class Simulator:
    """Factorises once for each distinct setting, and then draws as often as it is asked."""

    def __init__(self, law: Law, positions: Array, settings: Array) -> None:
        self._law, self._positions = law, positions
        shared = settings.copy()
        self._scales = np.ones(len(settings))
        if law.scales_with_range:
            shared[:, SIZE] = np.log(np.ptp(positions, axis=0).max() or 1)
            log_scales = settings[:, SMOOTHNESS] * (shared[:, SIZE] - settings[:, SIZE]) / 2
            self._scales = np.exp(np.clip(log_scales, -30, 30))
        self._distinct, self._which = np.unique(shared, axis=0, return_inverse=True)
        room = max(1, int(_MOST_BYTES_KEPT / (16 * len(positions) * (len(positions) + 60))))
        self._plans = [self._plan(setting) for setting in self._distinct[:room]]

    def draw(self, rng: np.random.Generator, size: int = 1) -> Array:
        """log z, as (size, setting, site)."""
        fields = np.empty((size, len(self._scales), len(self._positions)))
        for k, setting in enumerate(self._distinct):
            plan = self._plans[k] if k < len(self._plans) else self._plan(setting)
            rows = self._which == k
            drawn = plan.draw(np.tile(self._scales[rows], size), rng)
            fields[:, rows] = drawn.reshape(size, -1, len(self._positions))
        return fields

    def _plan(self, setting: Array) -> Plan:
        law, xy = self._law, self._positions
        return plan_fields(
            xy,
            lambda: law.storms_at(xy, setting),
            lambda lags: law.storms(law.argument_at(lags, setting[None])[:, 0], setting[DOF]),
        )
