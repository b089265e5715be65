"""Fields through observed values (Dombry, Eyi-Minko and Ribatet, 2013).

A Gibbs chain gives the storms that made the observations, and kriging carries them to the other
places. That is the very state in which exact simulation would stand after visiting the observed
sites first, so it goes on from there and adds the storms that stay below the observations.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_solve

from bayes_br.errors import DataError, Remedy
from bayes_br.kernels.compile import Array, Indices, fast_kernel
from bayes_br.kernels.simulation.exact import ExactSampler, padded_factor, sampler_from_matrix
from bayes_br.kernels.simulation.gibbs import Kept, Observed, State, run_chain
from bayes_br.kernels.simulation.shapes import NOTHING, Shape
from bayes_br.kernels.simulation.storms import Storms

MIXED = 1.1
"""The largest R-hat of chains that have mixed."""

_TRIAL_FIELDS = 100
_TRIAL_THINNING = (2, 8, 32)
_MOST_THINNING = 100
_VALUES_AT_ONCE = 4_000_000


class Pace(NamedTuple):
    """The sweeps to discard and to leave between fields, and how well trial chains agreed."""

    burn: int
    thin: int
    r_hat: float


class FieldChain(Protocol):
    """A Markov chain that gives fields through observed values."""

    def run(self, kept: int, thin: int, rng: np.random.Generator) -> object: ...

    def fields(self, size: int, thin: int, rng: np.random.Generator) -> Array: ...

    def traces(self, size: int, thin: int, rng: np.random.Generator) -> Array:
        """What chains must agree on, as (quantity, field)."""


Start = Callable[[Storms, ExactSampler, Array, int], FieldChain]
"""It starts a chain as `Chain` does. Four chains with successive numbers start far apart."""


class Chain:
    """The storms behind `log_z`, which is observed at the first sites of `storms`."""

    def __init__(
        self,
        storms: Storms,
        sampler: ExactSampler,
        log_z: Array,
        number: int = 0,
        spare: int = 0,
    ) -> None:
        k, n, shape = len(log_z), len(sampler.order), storms.shape
        covariance = sampler.covariances.table.reshape(n, n)
        own, first = np.ascontiguousarray(covariance[:k, :k]), covariance[0]
        # Every storm is described by its value at the first site, and its residuals from there.
        shared = shape.residual_covariance(covariance[1:k], first[1:k, None], first, first[0])
        root = np.linalg.cholesky(shared[:, 1:k])
        slopes = np.broadcast_to(shape.slope(first), first.shape)
        drift = shape.latent(0.0, first, covariance.diagonal() + first[0] - 2 * first, 1.0, 0.0)
        differences = np.column_stack([-slopes[1:k], np.eye(k - 1)])
        solved = cho_solve((root, True), differences) if k > 1 else differences
        precision, linear = differences.T @ solved, solved.T @ drift[1:k]
        quadratic, slope = storms.anchor_terms()
        precision[0, 0] += quadratic
        linear[0] += slope
        # The mean at every place is `values @ weights + offsets`.
        weights = solved.T @ shared
        weights[0] += slopes
        self._weights = weights[:, sampler.order]
        self._offsets = (drift - drift[:k] @ weights)[sampler.order]

        latent, log_rates = storms.latent_of(log_z)
        factor = padded_factor(np.linalg.cholesky(own + 1e-13 * np.eye(k) * (own.max() or 1)).T)
        self._sampler, self._log_z = sampler, log_z
        self.observed = Observed(latent, np.exp(log_rates), own, factor, precision, linear)
        # Either one storm owns all sites, or each has its own, a little below the others.
        owner = np.zeros(k, np.int64) if number % 2 else np.arange(k)
        gaps = np.abs(latent - storms.latent_of(log_z - 0.1)[0])
        values = latent - gaps * (owner != np.arange(k + spare)[:, None])
        owned = np.bincount(owner, minlength=k + spare)
        self.state = State(values, np.ones(k + spare), owner, owned)

    def run(self, kept: int, thin: int, rng: np.random.Generator) -> Kept:
        return run_chain(self._sampler.shape, self.observed, self.state, kept, thin, rng)

    def fields(self, size: int, thin: int, rng: np.random.Generator) -> Array:
        k, n = self._weights.shape
        fields = np.full((size, n), NOTHING)
        for part in self.batches(fields):
            self.krige(self.run(len(part), thin, rng), part, rng)
        fields[:, :k] = self._log_z
        return self._sampler.complete(fields, rng, first=k)

    def traces(self, size: int, thin: int, rng: np.random.Generator) -> Array:
        return self.fields(size, thin, rng)[:, len(self._log_z) :].T

    def batches(self, fields: Array) -> list[Array]:
        """Views of so few fields that all their storms fit in memory."""
        step = max(1, _VALUES_AT_ONCE // self._weights.size)
        return [fields[start : start + step] for start in range(0, len(fields), step)]

    def krige(self, kept: Kept, fields: Array, rng: np.random.Generator) -> None:
        """Carry the storms of each kept state to all places, and add them to its field."""
        values, scales, owned = kept
        latent = self._sampler.gaussians(len(values), rng) * scales[:, None]
        latent += (values - latent[:, : len(self._log_z)]) @ self._weights + self._offsets
        _largest(self._sampler.shape, latent, np.nonzero(owned)[0], fields)


def is_degenerate(storms: Storms, k: int) -> bool:
    """Whether a storm's values at some of the first k sites fix those at another."""
    covariance = storms.covariance()[:k, :k]
    first = covariance[0, 1:]
    shared = storms.shape.residual_covariance(
        covariance[1:, 1:], first[:, None], first, covariance[0, 0]
    )
    return bool(np.linalg.eigvalsh(shared).min(initial=np.inf) <= 1e-10 * covariance.max())


def find_pace(storms: Storms, log_z: Array, rng: np.random.Generator, start: Start = Chain) -> Pace:
    """Run four chains from opposite starts until their fields agree at the unobserved places."""
    if is_degenerate(storms, len(log_z)):
        raise DataError(
            "These storms are so smooth that a few observed sites fix them everywhere, so no field "
            "can be drawn through all the observations. That is so for Smith and at smoothness 2. "
            "Fit BrownResnick with a lower ",
            Remedy("smoothness"),
            " or with ",
            Remedy("nugget", "~ 1"),
            ".",
        )
    sampler = sampler_from_matrix(storms, first=len(log_z))
    chains = [start(storms, sampler, log_z, number) for number in range(1, 5)]
    for thin in _TRIAL_THINNING:
        traces = []
        for chain in chains:
            chain.run(1, _TRIAL_FIELDS * thin // 2, rng)
            traces.append(chain.traces(_TRIAL_FIELDS, thin, rng))
        r_hat, memory = _agreement(np.array(traces))
        if r_hat <= (1 + MIXED) / 2:
            break
    spacing = int(np.clip(2 * memory * thin, 1, _MOST_THINNING))
    return Pace(_TRIAL_FIELDS * thin, spacing, r_hat)


def draw_given(
    storms: Storms,
    log_z: Array,
    size: int,
    pace: Pace,
    rng: np.random.Generator,
    chains: int = 1,
    start: Start = Chain,
) -> Array:
    """(size, place) fields of log z, which equal `log_z` at the first places."""
    sampler = sampler_from_matrix(storms, first=len(log_z))
    fields = np.empty((size, len(sampler.order)))
    for number in range(min(chains, size)):
        chain = start(storms, sampler, log_z, number)
        chain.run(1, pace.burn, rng)
        fields[number::chains] = chain.fields(len(fields[number::chains]), pace.thin, rng)
    return fields


@fast_kernel
def _largest(shape: Shape, latent: Array, field_of: Indices, fields: Array) -> None:
    for j in range(len(latent)):
        field = fields[field_of[j]]
        for i in range(len(field)):
            field[i] = max(field[i], shape.log_of(latent[j, i]))


def _agreement(traces: Array) -> tuple[float, float]:
    """The worst split R-hat and autocorrelation time of (chain, place, field) traces."""
    halves = np.concatenate(np.split(traces, 2, axis=2))
    within = halves.var(axis=2).mean(axis=0) + 1e-9
    r_hat = np.sqrt(1 + halves.mean(axis=2).var(axis=0, ddof=1) / within).max()
    # For a first-order autoregression, jumps have the variance 2 (1 - rho) times the chain's.
    jumps = (np.diff(traces) ** 2).mean(axis=(0, 2)) + 2e-9
    memory = (4 * (traces.var(axis=(0, 2)) + 1e-9) / jumps - 1).max()
    return float(r_hat), max(float(memory), 1.0)
