"""Exact fields at fixed sites, for settings that may change with time."""

import numpy as np

from bayes_br.dependence.families.law import Law
from bayes_br.dependence.families.places import Places
from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array
from bayes_br.kernels.simulation import Plan, plan_fields
from bayes_br.kernels.simulation.memory import usable_bytes

_MOST_BYTES_KEPT = 500e6


class Simulator:
    """Factorises once for each distinct setting, and then draws as often as it is asked."""

    def __init__(self, law: Law, places: Places | Array, settings: Array) -> None:
        self._law, self._places = law, Places.of(places)
        shared, self._scales = law.shared_scales(places, settings)
        self._distinct, self._which = np.unique(shared, axis=0, return_inverse=True)
        room = max(1, int(_MOST_BYTES_KEPT / (16 * len(places) * (len(places) + 60))))
        self._plans = [plan_at(law, self._places, setting) for setting in self._distinct[:room]]

    def draw(self, rng: np.random.Generator, size: int = 1) -> Array:
        """log z, as (size, setting, site)."""
        shape = size, len(self._scales), len(self._places)
        if (n_bytes := 8 * np.prod(shape, dtype=float)) > usable_bytes() / 2:
            raise DataError(
                f"These fields would take {n_bytes / 1e9:,.0f} GB, too much to work on in memory. "
                "Ask for fewer at a time, or write them to a file with a result's simulate_to."
            )
        fields = np.empty(shape)
        for k, setting in enumerate(self._distinct):
            is_kept = k < len(self._plans)
            plan = self._plans[k] if is_kept else plan_at(self._law, self._places, setting)
            rows = self._which == k
            drawn = plan.draw(np.tile(self._scales[rows], size), rng)
            fields[:, rows] = drawn.reshape(size, -1, len(self._places))
        return self._law.flip(fields)


def plan_at(law: Law, places: Places, setting: Array) -> Plan:
    """For the law's max-stable field."""
    return plan_fields(
        places.points,
        lambda: law.storms_at(places, setting),
        (lambda lags: law.storms_at_lags(lags, setting)) if places.is_stationary else None,
    )
