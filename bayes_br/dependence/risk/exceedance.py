"""The probability that at least k of D sites exceed a level in one block.

Simulating whole fields would see a rare joint event too seldom. A max-stable field is the maximum
of Poisson storms, so work with those. For storm shapes W, scaled to sum to 1 and drawn from each
site in turn, storms that pass the level u at k sites or more arrive at the rate D E[W_(k)] / u,
where W_(k) is the k-th largest value. That part is smooth and precise. Smaller storms can also
cover k sites between them, and only that part is simulated.
"""

import math
from numbers import Real

import numpy as np
from scipy.stats import poisson

from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array
from bayes_br.kernels.simulation.extremal import storms_from
from bayes_br.kernels.simulation.shapes import Shape
from bayes_br.kernels.simulation.sites import Covariances
from bayes_br.kernels.simulation.storms import Storms

_STORMS = 6000


def sites_needed(share: float | str, n_sites: int) -> int:
    """How many sites make up at least this share of them; one for "any"."""
    share = {"any": 0.0, "all": 1.0}.get(share, share) if isinstance(share, str) else share
    if not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise DataError(f"share must lie between 0 and 1, or be 'any' or 'all', not {share!r}.")
    return max(1, int(np.ceil(float(share) * n_sites - 1e-9)))


class ExceedanceSampler:
    """Keeps its random numbers, so that answers differ by their parameters and not by chance."""

    def __init__(self, n_sites: int, rng: np.random.Generator) -> None:
        n = math.ceil(_STORMS / n_sites) * n_sites
        self._anchors = np.arange(n) % n_sites
        self._normals = rng.standard_normal((n, n_sites), dtype=np.float32)
        self._for_chi, self._for_height = rng.random((2, n))
        self._shuffle = rng.permutation(n)
        self._scales: dict[Shape, Array] = {}

    def probabilities(self, storms: Storms, levels: Array, needed: int) -> Array:
        """For each Frechet level, the probability that `needed` sites or more exceed it."""
        shapes = self._shapes(storms)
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

    def _shapes(self, storms: Storms) -> Array:
        """Storms seen from each site in turn, scaled to a largest value of 1."""
        covariance = storms.covariance()
        # The symmetric root is continuous in the parameters, and exists at smoothness 2.
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        shapes = self._normals @ root.astype(np.float32)
        if (scales := self._scales.get(storms.shape)) is None:
            scales = self._scales[storms.shape] = storms.scales(self._for_chi)
        storms_from(storms.shape, Covariances.of_matrix(covariance), self._anchors, scales, shapes)
        return shapes
