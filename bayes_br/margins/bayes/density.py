"""The margins' log density beyond the free variables' own priors, in NumPy and the kernels.

`builder.plain_model` states the same density in PyTensor, for users to read and extend, and a test
holds the two equal. Sampling that one would be simpler, but its gradient costs several times as
much, and it takes far longer to compile: benchmarks/speed/margins.py has the ratio.
"""

import numpy as np

from bayes_br.inference.priors import Prior
from bayes_br.inference.sampling.priors import prior_log_density
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.posterior import loglik_and_gradient, support_lift
from bayes_br.margins.arrays import Batch, Coefficients
from bayes_br.margins.bayes.hierarchy import Hierarchy
from bayes_br.margins.bayes.pooling import Pooling, Surface, Unpooled
from bayes_br.margins.spec import MarginalSpec

POOLINGS: dict[str, type[Pooling]] = {"none": Unpooled, "complete": Surface, "partial": Hierarchy}

_STEPS = np.array([[-1e-6], [0.0], [1e-6]])


def binding_values(spec: MarginalSpec, batch: Batch) -> Batch | None:
    """The values that can bound the scale, or None if it is fixed or nothing bounds it."""
    if "scale" not in spec.design.slices or spec.margins.shape == 0:
        return None
    if not spec.design.is_constant or spec.shared.size:
        return batch
    ends = np.stack([end.reduce(batch.values, axis=-1) for end in (np.fmin, np.fmax)], axis=-1)
    basis, local = (np.ones((*part.shape[:2], 2)) for part in (batch.basis, batch.local))
    return batch._replace(values=ends, basis=basis, local=local)


class Density:
    """Maps the vector of a `Pooling` to the log density and its gradient."""

    def __init__(self, pooling: Pooling) -> None:
        spec = pooling.spec
        self.pooling, self.batch = pooling, spec.batch()
        self.binding = binding_values(spec, self.batch)
        self._no_local = np.empty((spec.n_groups, 0))
        self.jacobian = -np.sum(np.isfinite(self.batch.values).sum(axis=-1) * np.log(spec.spread))
        self.others = [entry for entry in pooling.judged if _normal(entry.prior) is None]
        # All normal priors are evaluated together.
        rows = [
            (place, *normal, sign)
            for prior, places, sign in pooling.judged
            if (normal := _normal(prior)) is not None
            for place in places
        ]
        places, self.mean, sd, sign = np.array(rows).reshape(-1, 4).T
        self.places, self.precision = places.astype(int), sign / sd**2
        self.constant = self.jacobian - sign @ np.log(sd * np.sqrt(2 * np.pi))

    def __call__(self, vector: Array) -> tuple[float, Array]:
        pooling, p = self.pooling, self.batch.owner.size
        slopes, _, local = self._shared(vector)
        seen, state, lift, lift_gradient = self._seen(vector, local)
        judged, value = pooling.lifted_at(state, lift)
        prior, slope = self._priors(np.concatenate([judged.ravel(), slopes]))
        shared = self.batch.local, pooling.spec.role, local
        loglik, in_all = loglik_and_gradient(self.batch[:4], shared, seen)

        def through_lift(in_lift: Array) -> Array:
            total = in_lift + in_all[..., pooling.scale_at] - pooling.sharpness
            in_all[:] += total[..., None] * lift_gradient
            return in_all[..., :p]

        gradient, in_slopes = np.empty(len(vector)), slope[judged.size :]
        in_judged = slope[: judged.size].reshape(judged.shape)
        pooling.pull_back(state, judged, in_judged, through_lift, gradient)
        if slopes.size:
            in_seen = np.einsum("gsr,grq->q", in_all[..., p:], pooling.spec.to_local) + in_slopes
            gradient[pooling.slope_inputs[0]] = in_seen @ pooling.slopes.root
            gradient[pooling.slope_inputs[1]] = -in_slopes @ pooling.slopes.error_root
        return value + prior + loglik - pooling.sharpness * lift.sum() + self.constant, gradient

    def coefficients(self, vector: Array) -> tuple[Coefficients, Coefficients]:
        """The coefficients, and those that the likelihood sees."""
        pooling, (slopes, seen_slopes, local) = self.pooling, self._shared(vector)
        seen, state, lift, _ = self._seen(vector, local)
        own = pooling.coefficients(seen, pooling.lifted_at(state, lift)[0])
        own = pooling.followed(own, slopes, seen_slopes) if slopes.size else own
        return Coefficients(own, slopes), Coefficients(seen, seen_slopes)

    def _shared(self, vector: Array) -> tuple[Array, Array, Array]:
        """The shared slopes, those that the likelihood sees, and the latter's local ones."""
        if not self.pooling.slope_inputs:
            return vector[:0], vector[:0], self._no_local
        slopes, seen = self.pooling.shared(vector)
        return slopes, seen, self.pooling.spec.to_local @ seen

    def _seen(self, vector: Array, local: Array) -> tuple[Array, object, Array, Array]:
        pooling = self.pooling
        seen, state = pooling.free_at(vector)
        if self.binding is None:
            return seen, state, np.zeros(seen.shape[:2]), np.zeros(1)
        shared = self.binding.local, pooling.spec.role, local
        lift, gradient = support_lift(self.binding[:4], shared, seen, pooling.sharpness)
        seen[..., pooling.scale_at] += lift
        return seen, state, lift, gradient

    def _priors(self, judged: Array) -> tuple[float, Array]:
        slope = np.zeros(len(judged))
        distance = judged[self.places] - self.mean
        slope[self.places] = pull = -self.precision * distance
        value = 0.5 * pull @ distance
        # The value is exact, so differences for the gradient cost NUTS nothing in accuracy.
        for prior, places, sign in self.others:
            below, at, above = sign * prior_log_density(prior, judged[places] + _STEPS)
            value += at.sum()
            slope[places] = (above - below) / (2 * _STEPS[2])
        return value, slope


def _normal(prior: Prior) -> tuple[float, float] | None:
    """The mean and sd of a normal prior."""
    given = prior.parameters
    if prior.distribution != "Normal" or not set(given) <= {"mu", "sigma"}:
        return None
    mean, sd = np.array([given.get("mu", 0.0), given.get("sigma", 1.0)]).tolist()
    return mean, sd
