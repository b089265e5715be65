"""The pairwise log-likelihood of values on Frechet margins, in a law's settings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from bayes_br.dependence.families.law import LOWEST_FLIPPED, Law, PairData
from bayes_br.dependence.families.places import Places
from bayes_br.dependence.pairs import Pairs
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise import geometry, sums
from bayes_br.kernels.pairwise.layout import pack_fields


class PairwiseLikelihood:
    """The weighted sum of log densities over pairs, and over times when both are present.

    Each time counts as often as `repeats` says.
    """

    def __init__(self, pairs: Pairs, log_z: Array, repeats: Array | None = None) -> None:
        self.pairs, self._log_z = pairs, log_z
        self.repeats = np.ones(len(log_z)) if repeats is None else repeats
        self._planar = (
            geometry.features_of(np.ascontiguousarray(pairs.lags)),
            np.empty((log_z.shape[1], 0)),
        )
        self._packed: dict[bool, tuple[Array, float]] = {}

    def terms(
        self,
        law: Law,
        settings: Array,
        places: Places | None = None,
        *,
        hessian: bool = False,
        by_log_z: bool = False,
    ) -> Terms:
        """Evaluate at (time, column). The Hessian comes only from a law that has it exactly."""
        outside = Terms(-np.inf, np.zeros(settings.shape))
        if not (np.isfinite(settings).all() and law.can_evaluate(settings)):
            return outside
        fields, log_jacobian = self._fields(law)
        pairs = self.pairs
        features, effects = self._planar
        if places is not None and not places.is_stationary:
            steps = places.axes[pairs.second] - places.axes[pairs.first]
            features, effects = geometry.features_of(np.ascontiguousarray(steps)), places.effects
        data = PairData(fields, pairs.first, pairs.second, pairs.weights, features, effects)
        terms = law.terms(data, settings, hessian, by_log_z)
        if terms.value <= sums.OUTSIDE:
            return outside
        if law.inverted and terms.by_log_z is not None:
            terms = terms._replace(by_log_z=self._through_inversion(law, terms.by_log_z))
        return terms._replace(value=terms.value + log_jacobian)

    def thinned(self, n_pairs: int) -> "PairwiseLikelihood":
        """Always the same sample of the pairs, weighted to stand for all."""
        pairs = self.pairs
        kept = np.sort(np.random.default_rng(0).choice(len(pairs), n_pairs, replace=False))
        parts = {name: getattr(pairs, name)[kept] for name in ("first", "second", "lags")}
        weights = pairs.weights[kept] * len(pairs) / n_pairs
        sample = replace(pairs, **parts, weights=weights)
        return PairwiseLikelihood(sample, self._log_z, self.repeats)

    def _fields(self, law: Law) -> tuple[Array, float]:
        """The max-stable field's values, and the log Jacobian that brings them to the data's."""
        if law.inverted not in self._packed:
            flipped, log_jacobian = law.flip(self._log_z), 0.0
            if law.inverted:
                change = _log_frechet_density(self._log_z) - _log_frechet_density(flipped)
                log_jacobian = float(np.nansum(self._uses() * change))
            self._packed[law.inverted] = pack_fields(flipped, self.repeats), log_jacobian
        return self._packed[law.inverted]

    def _through_inversion(self, law: Law, by_flipped: Array) -> Array:
        log_z, flipped = self._log_z, law.flip(self._log_z)
        slope = -np.exp(_log_frechet_density(log_z) + log_z + flipped + np.exp(-flipped))
        own = np.exp(-log_z) - 2 - (np.exp(-flipped) - 2) * slope
        return np.nan_to_num(by_flipped * slope + self._uses() * own)

    def _uses(self) -> Array:
        return uses_of(self.pairs, self._log_z) * self.repeats[:, None]


class Replicate(NamedTuple):
    """A likelihood whose row r has the covariates of time `rows[r]`, or of time r."""

    likelihood: PairwiseLikelihood
    rows: Indices | None

    @classmethod
    def of(cls, pairs: Pairs, log_z: Array, rows: Indices | None) -> "Replicate":
        """A time that was drawn again is evaluated once, which spares a third of the work."""
        if rows is None:
            return cls(PairwiseLikelihood(pairs, log_z), None)
        distinct, first, repeats = np.unique(rows, return_index=True, return_counts=True)
        return cls(PairwiseLikelihood(pairs, log_z[first], repeats), distinct)


def uses_of(pairs: Pairs, values: Array) -> Array:
    """The total weight of the pairs that each (time, site) value stands in."""
    present, n = (~np.isnan(values)).astype(float), values.shape[1]
    weights = coo_array((pairs.weights, (pairs.first, pairs.second)), shape=(n, n))
    return (present @ (weights + weights.T)) * present


def _log_frechet_density(log_z: Array) -> Array:
    log_z = np.maximum(log_z, LOWEST_FLIPPED)
    return -2 * log_z - np.exp(-log_z)
