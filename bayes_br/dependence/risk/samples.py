"""Importance samples of storms or of whole fields, in which rare events are well represented."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.copulas.max_stable import MaxStable
from bayes_br.dependence.risk.events import Sample, Statistic
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation.extremal import storms_from
from bayes_br.kernels.simulation.sites import Covariances

# Fields reach evenly, on a log scale, down to this probability at their anchor.
_RAREST = 1e-5


@dataclass(frozen=True, eq=False)
class Sampler(ABC):
    """Each storm or field is seen from an *anchor*, a place that is picked with these `chances`."""

    name: ClassVar[str]
    most_places: ClassVar[int]
    """How many places the effect of the dependence's error is measured at."""

    copula: Any
    places: Geometry
    chances: Array
    seed: int

    @abstractmethod
    def sizes(self, n_settings: int, most: float = np.inf) -> tuple[int, int]:
        """How many to draw for the estimate, and of those how many serve each joint draw."""

    @abstractmethod
    def measure(self, statistic: Statistic) -> Callable[..., Array]: ...

    @abstractmethod
    def draw(self, settings: Array, size: int) -> list[Sample]:
        """A sample for each setting, all from one seed."""

    @abstractmethod
    def at_some_places(self, kept: Indices, growth: float) -> Callable[[Array], list[Sample]]:
        """A way to draw small samples at some of the places, to compare settings by.

        Those that are noisy are made larger by the factor `growth`.
        """

    def _reduced(self, kept: Indices) -> Any:
        chances = self.chances[kept]
        return replace(self, places=self.places[kept], chances=chances / chances.sum())

    def _anchors(self, size: int, rng: np.random.Generator) -> Indices:
        marks = (np.arange(size) + rng.random()) / size
        return np.minimum(np.searchsorted(np.cumsum(self.chances), marks), len(self.places) - 1)


def anchor_chances(importance: Array) -> Array:
    """Mostly by how much each place matters, but with a fair chance for every one."""
    total, n = importance.sum(), len(importance)
    return np.full(n, 0.25 / n) + 0.75 * (importance / total if total > 0 else 1 / n)


def sampler_for(
    copula: Copula, places: Geometry, importance: Array, seed: int, statistic: Statistic
) -> Sampler:
    """Storms are far cheaper than fields, for the copulas and statistics that they serve."""
    chances = anchor_chances(importance)
    has_storms = isinstance(copula, MaxStable) and not statistic.needs_fields
    return (StormSampler if has_storms else FieldSampler)(copula, places, chances, seed)


class StormSampler(Sampler):
    """Storms of a max-stable field. Weighted so, any function of their shape has its rate."""

    name, most_places = "storms", 200

    def sizes(self, n_settings: int, most: float = np.inf) -> tuple[int, int]:
        n = len(self.places)
        size = np.clip(2e7 / (n * n_settings), 2400, min(48_000, most))
        return int(size), int(np.clip(2e6 / n, 400, 1500))

    def measure(self, statistic: Statistic) -> Callable[..., Array]:
        return statistic.of_storms

    def draw(self, settings: Array, size: int) -> list[Sample]:
        simulator, samples = self.copula.simulator(self.places, settings), []
        for k in range(len(settings)):
            rng = np.random.default_rng([self.seed, 0])
            samples.append(self._weighted(simulator.draw_storms(k, self._anchors(size, rng), rng)))
        return samples

    def at_some_places(self, kept: Indices, growth: float) -> Callable[[Array], list[Sample]]:
        """With common random numbers, so that storms differ by their setting and not by chance."""
        few, rng = self._reduced(kept), np.random.default_rng(self.seed)
        anchors = few._anchors(few.sizes(1)[1], rng)
        normals = rng.standard_normal((len(anchors), len(kept)), dtype=np.float32)
        uniforms = rng.random(len(anchors))

        def at(setting: Array) -> Sample:
            storms = self.copula.storms_at(few.places, setting)
            # The symmetric root is continuous in the parameters, and exists at smoothness 2.
            values, vectors = np.linalg.eigh(covariance := storms.covariance())
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
            shapes, scales = normals @ root.astype(np.float32), storms.shape.scales(1.0, uniforms)
            storms_from(storms.shape, Covariances.of_matrix(covariance), anchors, scales, shapes)
            return few._weighted(shapes)

        return lambda settings: list(map(at, settings))

    def _weighted(self, storms: Array) -> Sample:
        weights = 1 / (len(storms) * (storms @ self.chances.astype(np.float32)).astype(float))
        return Sample(storms, weights, self.seed)


class FieldSampler(Sampler):
    """Exact fields, each drawn through a value at its anchor that is often far in the tail."""

    name, most_places = "fields", 80

    def sizes(self, n_settings: int, most: float = np.inf) -> tuple[int, int]:
        n = len(self.places)
        size = np.clip(3e6 / (n * np.sqrt(n_settings)), 1200, 120_000)
        return int(size), int(np.clip(4e5 / n, 600, 15_000))

    def measure(self, statistic: Statistic) -> Callable[..., Array]:
        return statistic.of_fields

    def draw(self, settings: Array, size: int) -> list[Sample]:
        simulator, samples = self.copula.simulator(self.places, settings), []
        span = np.log1p(1 / _RAREST)
        for k in range(len(settings)):
            rng = np.random.default_rng([self.seed, 0])
            # The tail probability u at the anchor has the density 1 / (span (u + _RAREST)).
            spread = (rng.random() + np.arange(size) * (np.sqrt(5) - 1) / 2) % 1
            tails = np.clip(_RAREST * np.expm1(span * spread), 1e-15, 1 - 1e-15)
            log_z, anchors = -np.log(-np.log1p(-tails)), self._anchors(size, rng)
            fields = simulator.draw_through(np.full(size, k), anchors, log_z, rng)
            fields = fields.astype(np.float32)
            densities = (1 / (_RAREST - np.expm1(-np.exp(-fields)))) @ self.chances / span
            samples.append(Sample(fields, 1 / (size * densities), self.seed))
        return samples

    def at_some_places(self, kept: Indices, growth: float) -> Callable[[Array], list[Sample]]:
        """Exact fields cannot share their random numbers, so the regression smooths their noise."""
        few = self._reduced(kept)
        return partial(few.draw, size=int(growth * few.sizes(1)[1] / 2))
