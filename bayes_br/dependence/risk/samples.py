"""Weighted samples of storms or of whole fields, in which rare events are well represented."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bayes_br.dependence.families.law import Law
from bayes_br.dependence.families.places import Places
from bayes_br.dependence.risk.events import Block, Measure, Sample
from bayes_br.dependence.simulator import plan_at
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation import Plan, Storms
from bayes_br.kernels.simulation.extremal import storms_from
from bayes_br.kernels.simulation.shapes import Shape
from bayes_br.kernels.simulation.sites import Covariances

# Fields reach evenly, on a log scale, down to this probability at their anchor.
_RAREST = 1e-5


class Sampler(ABC):
    """Draws at fixed places, each draw seen from an anchor. One seed serves every setting."""

    def __init__(self, law: Law, places: Places, importance: Array, seed: int) -> None:
        self.law, self.places, self.seed = law, places, seed
        total = importance.sum()
        favoured = importance / total if total > 0 else 1 / len(places)
        self.chances = np.full(len(places), 0.25 / len(places)) + 0.75 * favoured
        self._last: tuple[bytes, Plan] | None = None

    @abstractmethod
    def sizes(self, n_settings: int) -> tuple[int, int]:
        """How many to draw for the estimate, and of those how many serve each draw of margins."""

    @abstractmethod
    def measure(self, measure: Measure, blocks: Sequence[Block]) -> Array: ...

    @abstractmethod
    def _draw(self, plan: Plan, scale: float, size: int, rng: np.random.Generator) -> Sample: ...

    def draw(self, setting: Array, size: int, stream: int = 0) -> Sample:
        (shared,), (scale,) = self.law.shared_scales(self.places, setting[None])
        last = self._last
        if last is None or last[0] != shared.tobytes():
            last = self._last = shared.tobytes(), plan_at(self.law, self.places, shared)
        return self._draw(last[1], scale, size, np.random.default_rng([self.seed, stream]))

    def _anchors(self, size: int, rng: np.random.Generator) -> Indices:
        marks = (np.arange(size) + rng.random()) / size
        return np.minimum(np.searchsorted(np.cumsum(self.chances), marks), len(self.places) - 1)


class StormSampler(Sampler):
    """Storms of a max-stable field. Weighted so, any function of their shape has its rate."""

    def sizes(self, n_settings: int) -> tuple[int, int]:
        n = len(self.places)
        size = np.clip(2e7 / (n * n_settings), 2400, 48_000)
        return int(size), int(np.clip(2e6 / n, 400, 1500))

    def measure(self, measure: Measure, blocks: Sequence[Block]) -> Array:
        return measure.of_storms(blocks)

    def _draw(self, plan: Plan, scale: float, size: int, rng: np.random.Generator) -> Sample:
        return self._weighted(plan.storms(self._anchors(size, rng), scale, rng))

    def smooth(self, size: int) -> "SmoothStorms":
        rng = np.random.default_rng(self.seed)
        return SmoothStorms(self._anchors(size, rng), len(self.places), rng)

    def draw_smoothly(self, smooth: "SmoothStorms", setting: Array) -> Sample:
        return self._weighted(smooth.of(self.law.storms_at(self.places, setting)))

    def _weighted(self, storms: Array) -> Sample:
        weights = 1 / (len(storms) * (storms @ self.chances.astype(np.float32)).astype(float))
        return Sample(storms, weights, self.seed)


class FieldSampler(Sampler):
    """Exact fields, each drawn through a value at its anchor that is often far in the tail."""

    def sizes(self, n_settings: int) -> tuple[int, int]:
        n = len(self.places)
        size = np.clip(3e6 / (n * np.sqrt(n_settings)), 1200, 120_000)
        return int(size), int(np.clip(4e5 / n, 600, 15_000))

    def measure(self, measure: Measure, blocks: Sequence[Block]) -> Array:
        return measure.of_fields(blocks)

    def _draw(self, plan: Plan, scale: float, size: int, rng: np.random.Generator) -> Sample:
        span = np.log1p(1 / _RAREST)
        # The tail probability u at the anchor has the density 1 / (span (u + _RAREST)).
        spread = (rng.random() + np.arange(size) * (np.sqrt(5) - 1) / 2) % 1
        tails = np.clip(_RAREST * np.expm1(span * spread), 1e-15, 1 - 1e-15)
        log_z = self.law.flip(-np.log(-np.log1p(-tails)))
        fields = plan.draw_through(self._anchors(size, rng), log_z, scale, rng)
        fields = self.law.flip(fields).astype(np.float32)
        densities = (1 / (_RAREST - np.expm1(-np.exp(-fields)))) @ self.chances / span
        return Sample(fields, 1 / (size * densities), self.seed)


class SmoothStorms:
    """Keeps its random numbers, so that storms differ by their parameters and not by chance."""

    def __init__(self, anchors: Indices, n_places: int, rng: np.random.Generator) -> None:
        self._anchors = anchors
        self._normals = rng.standard_normal((len(anchors), n_places), dtype=np.float32)
        self._uniforms = rng.random(len(anchors))
        self._last: tuple[Shape | None, Array] = None, np.empty(0)

    def of(self, storms: Storms) -> Array:
        """Each seen from its anchor, with a largest value of 1."""
        covariance = storms.covariance()
        # The symmetric root is continuous in the parameters, and exists at smoothness 2.
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        shapes = self._normals @ root.astype(np.float32)
        if (last := self._last)[0] != storms.shape:
            last = self._last = storms.shape, storms.shape.scales(1.0, self._uniforms)
        storms_from(storms.shape, Covariances.of_matrix(covariance), self._anchors, last[1], shapes)
        return shapes
