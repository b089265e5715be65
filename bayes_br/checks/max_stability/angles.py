"""The empirical-likelihood angular measure, from which the max-stability test draws its null."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_br.data.ranks import uniform_ranks
from bayes_br.errors import DataError
from bayes_br.kernels.angular import alias_table, simulate_from_profiles
from bayes_br.kernels.compile import Array, Indices

_MOST_STEPS = 100
_TOLERANCE = 1e-8
_ANGLES_A_SITE = 3


@dataclass(frozen=True)
class AngularMeasure:
    """Weights q_i on angles W_i with mean 1/D, held in the form that is quickest to draw from.

    The max-stable law is that of max_k (D / T_k) W_k, for Poisson arrivals T_k and angles drawn
    by q. It is unchanged if each angle is divided by its largest coordinate and drawn that much
    more often, and then far fewer points are needed to settle a vector.
    """

    profiles: Array
    keep: Array
    alias: Indices
    extremal_coefficient: float
    effective_angles: float

    @classmethod
    def from_weights(cls, angles: Array, weights: Array) -> "AngularMeasure":
        """The measure with probability `weights[i]` at `angles[i]`."""
        peaks = angles.max(axis=1)
        mass = weights * peaks * angles.shape[1]
        profiles = np.ascontiguousarray(angles / peaks[:, None])
        return cls(profiles, *alias_table(mass), float(mass.sum()), 1 / float(weights @ weights))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whether the measure rests on too few angles to describe this many sites."""
        n_angles, n_sites = self.profiles.shape
        if self.effective_angles >= _ANGLES_A_SITE * n_sites:
            return ()
        return (
            f"The angular measure of {n_sites:,} sites rests on {n_angles:,} time steps, worth "
            f"{self.effective_angles:,.0f} once tilted. With under {_ANGLES_A_SITE} a site, the "
            "test rejects too often where dependence is weak. Test fewer sites with sites= (try "
            f"{_fewer_sites(n_angles, n_sites):,}), or lower threshold=.",
        )

    def simulate(self, rng: np.random.Generator, size: int) -> Array:
        """Independent max-stable vectors with standard Frechet margins, one a row."""
        return simulate_from_profiles(
            rng, self.profiles, self.keep, self.alias, self.extremal_coefficient, size
        )


def estimate_angular_measure(series: Array, seasons: Indices, threshold: float) -> AngularMeasure:
    """The tilted measure of a (time, site) array with NaN at gaps, ranked within `seasons`."""
    angles = extreme_angles(uniform_ranks(series, seasons), threshold)
    weights = tilting_weights(angles)
    if weights is None:
        n_times, n_sites = series.shape
        fewer = _fewer_sites(len(angles), n_sites)
        raise DataError(
            f"The angular measure cannot be estimated: threshold={threshold:g} keeps "
            f"{len(angles):,} of {n_times:,} time steps, and no weights on them give all "
            f"{n_sites:,} sites the same margin. The time steps kept must well outnumber the "
            f"sites. Test fewer sites with sites= (try {fewer:,}), lower threshold=, or give a "
            "longer series."
        )
    return AngularMeasure.from_weights(angles, weights)


def _fewer_sites(n_angles: int, n_sites: int) -> int:
    return max(2, min(n_sites // 2, n_angles // 8))


def extreme_angles(uniform: Array, threshold: float) -> Array:
    """Y / sum(Y) on Frechet margins, at the times when sum(Y) is above its `threshold` quantile.

    A gap counts as the median, an unremarkable value. Dropping its whole row would leave
    almost nothing of a network of gauges.
    """
    frechet = -1 / np.log(np.where(np.isnan(uniform), 0.5, uniform))
    radius = frechet.sum(axis=1)
    extreme = radius > np.quantile(radius, threshold)
    return frechet[extreme] / radius[extreme, None]


def tilting_weights(angles: Array) -> Array | None:
    """The q that maximises prod(q_i) with sum(q_i) = 1 and sum(q_i W_i) = 1/D; None if none does.

    The solution is q_i = 1 / (n (1 + m'g_i)), with g_i = W_i - 1/D, and the multiplier m
    maximises the concave sum of log(1 + m'g_i).
    """
    n_angles, n_sites = angles.shape
    if n_angles <= n_sites:
        return None
    deviations = _independent_columns(angles - 1 / n_sites)
    denominators = np.ones(n_angles)
    for _ in range(_MOST_STEPS):
        scores = deviations / denominators[:, None]
        gradient = scores.sum(axis=0)
        try:
            step = linalg.cho_solve(linalg.cho_factor(scores.T @ scores), gradient)
        except linalg.LinAlgError:
            return None
        if gradient @ step < _TOLERANCE**2:
            weights = 1 / denominators
            return weights / weights.sum()
        change = deviations @ step
        if change.min() >= 0:  # a plane has every angle on one side and 1/D on the other
            return None
        denominators = _ascend(denominators, change, gradient @ step)
    return None


def _independent_columns(deviations: Array) -> Array:
    """An orthonormal basis of the constraints: they sum to zero, and twin sites repeat one."""
    values, vectors = linalg.eigh(deviations.T @ deviations)
    kept = values > 1e-12 * max(values[-1], 1e-12)
    return deviations @ (vectors[:, kept] / np.sqrt(values[kept]))


def _ascend(denominators: Array, change: Array, decrement: float) -> Array:
    """A Newton step, halved until it climbs. Near the top the whole step is known to be safe."""
    level = np.log(denominators).sum()
    while True:
        trial = denominators + change
        if decrement < 0.1 or (trial.min() > 0 and np.log(trial).sum() >= level + decrement / 4):
            return trial
        change, decrement = change / 2, decrement / 2
