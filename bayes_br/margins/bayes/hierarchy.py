"""Partial pooling: the sampler's coordinates for a Gaussian process over the sites."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_br.inference.priors import Priors
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.hierarchy import fill_hierarchy_gradient, free_coefficients, lifted_modes
from bayes_br.margins.bayes.pooling import (
    FLAT,
    STANDARD_NORMAL,
    Judged,
    Pooling,
    ThroughLift,
    times,
)
from bayes_br.margins.bayes.shared_error import site_pilot
from bayes_br.margins.field import Fields
from bayes_br.margins.spec import MarginalSpec

# Stands for the variance of a trend when choosing the sampler's coordinates.
_WIDE = 1e4


class Hierarchy(Pooling):
    """A Gaussian process for each coefficient, in arrays of (coefficient, group, mode).

    Given the standard deviations and the shared error, a normal approximation gives each mode a
    mean and an sd. NUTS moves in units of those, which is centred where the data decide and
    non-centred where the prior does, so there is no funnel in either case.
    """

    # Pooling ties the scale down, so the lift must stay small until the bound is near.
    sharpness = 16.0

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        super().__init__(spec, priors)
        fields = Fields(spec)
        pilot = site_pilot(spec, self.slopes.apart, fields.plain.modes)
        n_sites, n_shared = spec.maxima.sizes["site"], pilot.error_root.shape[1]
        # Modes are scaled so that the first is the mean over the sites, as the priors expect.
        modes = np.array([field.modes for field in fields.each]) / np.sqrt(n_sites)
        self.to_sites = np.ascontiguousarray(modes.swapaxes(1, 2)) * n_sites
        self._lift_to_modes, self.n_sites = modes[self.scale_at], n_sites
        self.spectrum = np.array([field.spectrum for field in fields.each])[:, None]
        in_field = np.array([np.arange(n_sites) >= field.n_trend for field in fields.each])
        self.in_field, self.wide = 1.0 * in_field[:, None], _WIDE * ~in_field[:, None]
        self.estimate = pilot.estimate.transpose(2, 0, 1) @ modes
        self.noise = np.einsum("gspp->pgs", pilot.covariance) @ modes**2
        self.error_root = pilot.error_root
        self.error_modes = fields.plain.modes[:, :n_shared].T @ modes

        self.coords |= {"mode": np.arange(n_sites), "shared_mode": np.arange(n_shared)}
        self.inputs = [
            self._add_sds("field"),
            self._add_sds("site"),
            self._add("shared_error", STANDARD_NORMAL, ("group", "shared_mode", "coefficient")),
            self._add("whitened", FLAT, ("coefficient", "group", "mode")),
        ]
        by_mode = self.spectrum, self.in_field, self.wide, self.estimate, self.noise
        constants = self.to_sites, *by_mode, self.error_root, self.error_modes
        self._constants: Any = tuple(map(np.ascontiguousarray, constants))
        self._places: Any = tuple(map(np.ascontiguousarray, self.inputs))
        self.typical_shape = np.median(self.slopes.apart.predictors(pilot.estimate)[2][..., 0], 1)
        places = np.arange(self.noise.size).reshape(self.noise.shape).transpose(1, 2, 0)
        self._judge_coefficients(places[:, :1])
        for name, part in spec.design.slices.items():
            trend = places[:, 1 : fields.each[part.start].n_trend, part.start]
            if trend.size:
                self.judged.append(Judged(priors[f"{name}_slopes"], trend.ravel()))

    def free(self, *inputs: Any) -> tuple[Any, Any]:
        field_sd, site_sd, normals, whitened = inputs
        variance = (field_sd**2 * self.spectrum + site_sd**2) / self.n_sites + self.wide
        error = times(self.error_root, normals).transpose(2, 0, 1) @ self.error_modes
        trust = variance / (variance + self.noise)
        sd = (trust * self.noise) ** 0.5
        mean = trust * (-error + self.estimate)
        by_mode = mean + sd * whitened
        free = ((by_mode + error) @ self.to_sites).transpose(1, 2, 0)
        return free, (by_mode, variance, sd)

    def lifted(self, state: Any, lift: Any, log: Callable[[Any], Any]) -> tuple[Any, Any]:
        by_mode, variance, sd = state
        by_mode = by_mode + (lift @ self._lift_to_modes) * self.moved[:, None, None]
        field = (by_mode**2 / variance + log(variance)) * self.in_field
        return by_mode, (log(sd) - 0.5 * field).sum()

    def coefficients(self, seen: Any, judged: Any) -> Any:
        return (judged @ self.to_sites).transpose(1, 2, 0)

    def free_at(self, vector: Array) -> tuple[Array, Any]:
        free, state = free_coefficients(vector, self._places, self._constants)
        return free, (vector, state)

    def lifted_at(self, state: Any, lift: Array) -> tuple[Array, float]:
        return lifted_modes(state[1], lift @ self._lift_to_modes, self.scale_at, self.in_field)

    def pull_back(
        self, state: Any, judged: Array, slope: Array, through: ThroughLift, gradient: Array
    ) -> None:
        vector, state = state
        slope = slope - self.in_field * judged / state[1]
        in_free = through(slope[self.scale_at] @ self._lift_to_modes.T)
        fill_hierarchy_gradient(
            vector, self._places, self._constants, state, judged, slope, in_free, gradient
        )

    def _add_sds(self, kind: str) -> Indices:
        blocks = []
        for name, terms in self.spec.design.terms.items():
            key, dims = f"{name}_{kind}_sd", self.spec.group_dims
            if len(terms.labels) > 1:
                self.coords[f"{name}_basis"] = np.arange(len(terms.labels))
                dims += (f"{name}_basis",)
            blocks.append(self._add(key, self.priors[key], dims).reshape(self.spec.n_groups, -1))
        return np.concatenate(blocks, axis=1).T[..., None]
