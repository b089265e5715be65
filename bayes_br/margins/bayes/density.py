"""The margins' log density beyond the free variables' own priors, in NumPy and the kernels.

It is what `marginal_builder` writes in PyTensor, but needs no compiling for each model.
"""

import numpy as np

from bayes_br.inference.priors import Prior
from bayes_br.inference.sampling.priors import prior_log_density
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.support import support_lift
from bayes_br.kernels.gev.terms import loglik_and_gradient
from bayes_br.margins.bayes.pooling import Pooling
from bayes_br.margins.spec import Batch, MarginalSpec

_STEPS = np.array([[-1e-6], [0.0], [1e-6]])


def binding_values(spec: MarginalSpec, batch: Batch) -> Batch | None:
    """The values that can bound the scale, or None if it is fixed or nothing bounds it."""
    if "scale" not in spec.design.slices or spec.margins.shape == 0:
        return None
    if not spec.design.is_constant:
        return batch
    ends = np.stack([end.reduce(batch.values, axis=-1) for end in (np.fmin, np.fmax)], axis=-1)
    return batch._replace(values=ends, basis=np.ones((*batch.basis.shape[:2], 2)))


class Density:
    """Maps the vector of a `Pooling` to the log density and its gradient."""

    def __init__(self, pooling: Pooling) -> None:
        spec = pooling.spec
        self.pooling, self.batch = pooling, spec.batch()
        self.binding = binding_values(spec, self.batch)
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
        pooling = self.pooling
        seen, state, lift, lift_gradient = self._seen(vector)
        judged, value = pooling.lifted(state, lift, np.log)
        prior, slope = self._priors(judged.ravel())
        loglik, in_seen = loglik_and_gradient(*self.batch[:4], seen)

        def through_lift(in_lift: Array) -> Array:
            total = in_lift + in_seen[..., pooling.scale_at] - pooling.sharpness
            return in_seen + total[..., None] * lift_gradient

        gradient = np.empty(len(vector))
        parts = pooling.pull_back(state, judged, slope.reshape(judged.shape), through_lift)
        for places, part in zip(pooling.inputs, parts, strict=True):
            gradient[places] = part
        return value + prior + loglik - pooling.sharpness * lift.sum() + self.constant, gradient

    def coefficients(self, vector: Array) -> tuple[Array, Array]:
        """The coefficients, and those that the likelihood sees."""
        seen, state, lift, _ = self._seen(vector)
        return self.pooling.coefficients(seen, self.pooling.lifted(state, lift, np.log)[0]), seen

    def _seen(self, vector: Array) -> tuple[Array, object, Array, Array]:
        free, state = self.pooling.free(*(vector[places] for places in self.pooling.inputs))
        seen = np.array(free, order="C")
        if self.binding is None:
            return seen, state, np.zeros(seen.shape[:2]), np.zeros(seen.shape)
        lift, gradient = support_lift(*self.binding[:4], seen, self.pooling.sharpness)
        seen[..., self.pooling.scale_at] += lift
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
