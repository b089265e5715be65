"""Exact max-stable fields and their storms at fixed places, for several settings."""

from collections.abc import Callable

import numpy as np

from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation import ExactSampler
from bayes_br.kernels.simulation.memory import usable_bytes

_MOST_BYTES_KEPT = 500e6


class MaxStableSimulator:
    """Factorises a covariance once for each distinct setting, and draws as often as it is asked.

    Settings that differ only by a factor on the Gaussian vector arrive as equal rows of `shared`,
    with their factors in `scales`.
    """

    def __init__(
        self, factorise: Callable[[Array], ExactSampler], n: int, shared: Array, scales: Array
    ) -> None:
        self._factorise, self._n_places, self._scales = factorise, n, scales
        self._distinct, self._which = np.unique(shared, axis=0, return_inverse=True)
        room = max(1, int(_MOST_BYTES_KEPT / (16 * n * (n + 60))))
        self._kept = [factorise(setting) for setting in self._distinct[:room]]

    def draw(self, rng: np.random.Generator, size: int = 1) -> Array:
        shape = size, len(self._scales), self._n_places
        if (n_bytes := 8 * np.prod(shape, dtype=float)) > usable_bytes() / 2:
            raise DataError(
                f"These fields would take {n_bytes / 1e9:,.0f} GB, too much to work on in memory. "
                "Ask for fewer at a time, or write them to a file with a result's simulate_to."
            )
        fields = np.empty(shape)
        for k in range(len(self._distinct)):
            rows = self._which == k
            drawn = self._sampler(k).draw(np.tile(self._scales[rows], size), rng)
            fields[:, rows] = drawn.reshape(size, -1, self._n_places)
        return fields

    def draw_through(
        self, settings: Indices, anchors: Indices, log_z: Array, rng: np.random.Generator
    ) -> Array:
        fields, which = np.empty((len(anchors), self._n_places)), self._which[settings]
        for k in np.unique(which):
            rows = which == k
            given = anchors[rows], log_z[rows], self._scales[settings[rows]]
            fields[rows] = self._sampler(k).draw_through(*given, rng)
        return fields

    def draw_storms(self, setting: int, anchors: Indices, rng: np.random.Generator) -> Array:
        """As (storm, place): a storm seen from each anchor, with a largest value of 1."""
        return self._sampler(self._which[setting]).storms(anchors, self._scales[setting], rng)

    def _sampler(self, k: int) -> ExactSampler:
        return self._kept[k] if k < len(self._kept) else self._factorise(self._distinct[k])
