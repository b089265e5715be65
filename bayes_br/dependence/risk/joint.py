"""The probability that at least k of D sites exceed a common Frechet level in one block.

Simulating whole fields would see a rare joint event too seldom. A max-stable field is the maximum
of Poisson storms, so work with those. For storm shapes W, scaled to sum to 1 and drawn from each
site in turn, storms that pass the level u at k sites or more arrive at the rate D E[W_(k)] / u,
where W_(k) is the k-th largest value. That part is smooth and precise. Smaller storms can also
cover k sites between them, and only that part is simulated.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import qr
from scipy.special import logit
from scipy.stats import poisson

from bayes_br.dependence.result import EDGE
from bayes_br.dependence.risk.samples import SmoothStorms
from bayes_br.dependence.risk.scene import Scene
from bayes_br.kernels.compile import Array
from bayes_br.kernels.simulation import Storms
from bayes_br.parallel import run_tasks

_STORMS = 6000
# The draws beyond those that fix a quadratic, and how far it may miss them on the logit scale.
_SPARE_DRAWS = 5
_TOLERANCE = 0.02


def logit_chances(scene: Scene, levels: Array, needed: int, seed: int) -> Callable[[Array], Array]:
    """From (draw, psi) to (draw, level and row)."""
    sampler = _Sampler(len(scene.where), np.random.default_rng(seed))

    def at_setting(_: None, setting: Array) -> Array:
        chances = sampler.probabilities(scene.law.storms_at(scene.places, setting), levels, needed)
        return logit(np.clip(chances, EDGE**2, 1 - EDGE))

    def exactly(settings: Array) -> Array:
        return np.array(run_tasks(at_setting, None, list(settings), progressbar=False))

    def of(psi: Array) -> Array:
        by_row = [_through_a_quadratic(exactly, own) for own in scene.settings(psi).swapaxes(0, 1)]
        return np.stack(by_row, axis=-1).reshape(len(psi), -1)

    return of


def _through_a_quadratic(exactly: Callable[[Array], Array], settings: Array) -> Array:
    """The values at many settings, from the few that span them, if a quadratic fits those."""
    axes, spreads, _ = np.linalg.svd(settings - settings.mean(axis=0), full_matrices=False)
    linear = np.column_stack([np.ones(len(axes)), axes[:, spreads > 1e-9] * np.sqrt(len(axes))])
    first, second = np.triu_indices(linear.shape[1])
    design = linear[:, first] * linear[:, second]
    if len(settings) < 2 * (len(first) + _SPARE_DRAWS):
        return exactly(settings)
    # The most outlying draws fix it, and typical ones test it.
    outlying = qr(design.T, mode="r", pivoting=True)[1]
    chosen = np.r_[outlying[: len(first)], np.sort(outlying[len(first) :])[:_SPARE_DRAWS]]
    known = exactly(settings[chosen])
    values = design @ np.linalg.lstsq(design[chosen], known)[0]
    misses = np.sqrt(((values[chosen] - known) ** 2).sum(axis=0) / _SPARE_DRAWS)
    fits = np.all(misses <= np.maximum(_TOLERANCE, 0.1 * values.std(axis=0)))
    return values if fits else exactly(settings)


class _Sampler:
    """Keeps its random numbers, so that answers differ by their parameters and not by chance."""

    def __init__(self, n_sites: int, rng: np.random.Generator) -> None:
        n = math.ceil(_STORMS / n_sites) * n_sites
        self._storms = SmoothStorms(np.arange(n) % n_sites, n_sites, rng)
        self._for_height, self._shuffle = rng.random(n), rng.permutation(n)

    def probabilities(self, storms: Storms, levels: Array, needed: int) -> Array:
        """For each Frechet level, the probability that `needed` sites or more exceed it."""
        shapes = self._storms.of(storms)
        n, n_sites = shapes.shape
        totals = shapes.sum(axis=1)
        kth = np.partition(shapes, n_sites - needed, axis=1)[:, n_sites - needed]
        large_rates = n_sites * np.mean(kth / totals, dtype=float) / levels
        weights = ((1 - kth) / totals).astype(float)
        small_rates = n_sites * weights.mean() / levels
        together = np.zeros(len(levels))
        if weights.any():
            # A systematic resample of the small storms, as bits for the sites that they pass.
            passed = np.packbits(shapes > (kth + (1 - kth) * self._for_height)[:, None], axis=1)
            picks = np.searchsorted(np.cumsum(weights), (np.arange(n) + 0.5) / n * weights.sum())
            storm = passed[picks[self._shuffle]]
            covered = storm.copy()
            for count in range(2, int(poisson.isf(1e-10, small_rates.max())) + 2):
                covered |= np.roll(storm, count * (count - 1) // 2, axis=0)
                enough = np.mean(np.bitwise_count(covered).sum(axis=1) >= needed)
                if enough == 1:
                    together += poisson.sf(count - 1, small_rates)
                    break
                together += enough * poisson.pmf(count, small_rates)
        return -np.expm1(-large_rates) + np.exp(-large_rates) * together
