"""The margins' posterior, stated once for NumPy arrays and PyTensor variables alike.

The sampler's variables give the *parameters*, on which the priors are set. These are the GEV
coefficients themselves, or with partial pooling their amplitudes in a basis over the sites. The
likelihood takes the coefficients *with error*: plus the error that sites share (`shared_error`).
A scale that is too small leaves a value outside the GEV's support, and NUTS diverges at that wall,
so each log scale is raised smoothly above it. The *lift* is how far (`kernels.gev.posterior`).

`evaluate` takes these steps. The log density is its `log_density`, plus the priors that the
`Pooling` lists and the GEV likelihood. `builder.plain_model` leaves those two to PyMC. `Density`
has kernels for them and adds the gradient, which is several times as fast and compiles far sooner:
benchmarks/speed/margins.py has the ratio.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_br.inference.sampling.priors import prior_log_density
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.posterior import loglik_and_gradient, support_lift
from bayes_br.margins.arrays import Batch, Coefficients
from bayes_br.margins.bayes.hierarchy import Hierarchy
from bayes_br.margins.bayes.pooling import Evaluation, Pooling, Surface, Unpooled
from bayes_br.margins.bayes.shared_error import likelihood_power
from bayes_br.margins.spec import MarginalSpec

POOLINGS: dict[str, type[Pooling]] = {"none": Unpooled, "complete": Surface, "partial": Hierarchy}

_STEPS = np.array([[-1e-6], [0.0], [1e-6]])


def evaluate(pooling: Pooling, vector: Any, lift_at: Callable[[Any, Any], Any]) -> Evaluation:
    """The model at `vector`. `lift_at(coefficients, slopes)` gives what `support_lift` does."""
    slopes_with_error = slopes = vector[:0]
    if pooling.spec.shared.size:
        slopes_with_error, slopes = pooling.slopes.at(vector)
    unlifted, state = pooling.unlifted(vector)
    step, total_lift, lift_gradient = lift_at(unlifted, slopes_with_error)
    parameters, log_density = pooling.lifted(state, step)
    log_density -= pooling.sharpness * total_lift
    with_error = Coefficients(unlifted + step, slopes_with_error)
    return Evaluation(with_error, parameters, slopes, log_density, state, lift_gradient)


def bounding_values(spec: MarginalSpec, batch: Batch) -> Batch | None:
    """The values that can bound the scale, or None if it is fixed or nothing bounds it."""
    if "scale" not in spec.design.slices or spec.margins.shape == 0:
        return None
    if not spec.design.is_constant or spec.shared.size:
        return batch
    ends = np.stack([end.reduce(batch.values, axis=-1) for end in (np.fmin, np.fmax)], axis=-1)
    basis, local = (np.ones((*part.shape[:2], 2)) for part in (batch.basis, batch.local))
    return batch._replace(values=ends, basis=basis, local=local, weights=np.ones((1, 1, 2)))


class Density:
    """Maps a vector to the log density, less the variables' own priors, and to its gradient."""

    def __init__(self, pooling: Pooling) -> None:
        spec = pooling.spec
        self.pooling, self.batch = pooling, spec.batch()
        self.bounding = bounding_values(spec, self.batch)
        self._no_local = np.empty((spec.n_groups, 0))
        # All normal priors are evaluated together, and any others one by one.
        self.others, rows = [], []
        for prior, places, sign in pooling.derived_priors:
            given: dict[str, Any] = {"mu": 0.0, "sigma": 1.0, **prior.parameters}
            if prior.distribution == "Normal" and len(given) == 2:
                rows += [(place, given["mu"], given["sigma"], sign) for place in places.flat]
            else:
                self.others.append((prior, places.ravel(), sign))
        at, self.mean, sd, signs = np.array(rows).reshape(-1, 4).T
        self.places, self.precision = at.astype(int), signs / sd**2
        # The kernel's likelihood is that of standardised values.
        self.power = likelihood_power(spec)
        jacobian = -self.power * np.sum(self.batch.counts * np.log(abs(spec.spread)))
        self.constant = jacobian - signs @ np.log(sd * np.sqrt(2 * np.pi))

    def __call__(self, vector: Array) -> tuple[float, Array]:
        pooling, size, p = self.pooling, self.pooling.size, self.batch.owner.size
        found = evaluate(pooling, vector, self._lift)
        parameters, (own, slopes) = found.parameters, found.with_error
        prior, d_all = self._priors(np.concatenate([vector, parameters.ravel(), found.slopes]))
        loglik, d_series = loglik_and_gradient(*self._arguments(self.batch, slopes), own)
        loglik, d_series = self.power * loglik, self.power * d_series

        gradient, end = d_all[:size], size + parameters.size
        d_parameters = d_all[size:end].reshape(parameters.shape)
        lift = d_series, found.lift_gradient, pooling.log_scale_at, pooling.sharpness, p
        pooling.pull_back(found, d_parameters, lift, gradient)
        if slopes.size:
            d_slopes = np.einsum("gsr,grq->q", d_series[..., p:], pooling.spec.to_local)
            pooling.slopes.pull_back(d_slopes, d_all[end:], gradient)
        return found.log_density + prior + loglik + self.constant, gradient

    def coefficients(self, vector: Array) -> tuple[Coefficients, Coefficients]:
        """The coefficients that are reported, and those with error."""
        found = evaluate(self.pooling, vector, self._lift)
        return self.pooling.reported(found), found.with_error

    def _arguments(self, batch: Batch, slopes: Array) -> tuple[Any, Any]:
        """The values and the shared terms, as the kernels take them."""
        spec = self.pooling.spec
        local = spec.to_local @ slopes if slopes.size else self._no_local
        return batch[:5], (batch.local, spec.role, local)

    def _lift(self, free: Array, slopes: Array) -> tuple[Array, float, Array]:
        pooling = self.pooling
        if self.bounding is None:
            n = free.shape[2] + pooling.spec.role.size
            return np.zeros(free.shape), 0.0, np.zeros((*free.shape[:2], n))
        arguments = self._arguments(self.bounding, slopes)
        return support_lift(*arguments, free, pooling.log_scale_at, pooling.sharpness)

    def _priors(self, quantities: Array) -> tuple[float, Array]:
        """The log density of the derived priors, and its gradient in what their places index."""
        gradient = np.zeros(len(quantities))
        distance = self.mean - quantities[self.places]
        gradient[self.places] = pull = self.precision * distance
        value = -0.5 * (pull @ distance)
        # The value is exact, so differences for the gradient cost NUTS nothing in accuracy.
        for prior, places, sign in self.others:
            below, at, above = sign * prior_log_density(prior, quantities[places] + _STEPS)
            value += at.sum()
            gradient[places] = (above - below) / (2 * _STEPS[2])
        return value, gradient
