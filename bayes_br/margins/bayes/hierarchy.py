"""Partial pooling: the sampler's coordinates for a Gaussian process over the sites."""

from inspect import unwrap
from typing import Any

import numpy as np

from bayes_br.inference.priors import Priors
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.hierarchy import Modes, matmul, pull_back_fields, unlifted_fields
from bayes_br.kernels.gev.posterior import Lift
from bayes_br.margins.bayes.pooling import FLAT, STANDARD_NORMAL, Evaluation, Pooling
from bayes_br.margins.bayes.shared_error import site_pilot
from bayes_br.margins.field import Fields
from bayes_br.margins.spec import MarginalSpec


class Hierarchy(Pooling):
    """A Gaussian process for each coefficient, in arrays of (coefficient, group, mode).

    The parameters are the amplitudes of the modes of a `Field`. The first few are its trend, and
    have the user's priors. The rest are independent normals, whose variances follow from the sd
    of the smooth field and the sd of each site's own part.

    Given those sds and the shared error, a normal approximation gives each amplitude a mean and
    an sd: the pilot's estimate is shrunk towards 0, by the usual weight of prior variance over
    prior plus sampling variance. NUTS moves in units of those, which is centred where the data
    decide and non-centred where the prior does, so there is no funnel in either case.
    """

    # Pooling ties the scale down, so the lift must stay small until the bound is near.
    sharpness = 16

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        super().__init__(spec, priors)
        fields = Fields(spec)
        pilot = site_pilot(spec, self.slope_pilot.apart, fields.plain.modes)
        n_sites, n_shared = spec.maxima.sizes["site"], pilot.error_root.shape[1]
        shapes = self.slope_pilot.apart.predictors(pilot.estimate)[2]
        self.typical_shape = np.median(shapes[..., 0], axis=1)

        self.coords |= {"mode": np.arange(n_sites), "shared_mode": np.arange(n_shared)}
        sds = np.stack([self._add_sds("field"), self._add_sds("site")], axis=-1)
        errors = self._add("shared_error", STANDARD_NORMAL, ("group", "shared_mode", "coefficient"))
        whitened = self._add("whitened", FLAT, ("coefficient", "group", "mode"))
        # Modes are scaled so that the first is the mean over the sites, as the priors expect.
        to_modes = np.array([field.modes for field in fields.each]) / np.sqrt(n_sites)
        self.shape, p = whitened.shape, spec.design.size
        in_field = [[np.arange(n_sites) >= f.n_trend] * spec.n_groups for f in fields.each]
        self.modes = Modes(
            sd_places=sds.ravel(),
            error_places=np.tile(errors.reshape(-1, p).T, p).copy(),
            spectra=np.array([[f.spectrum, np.ones(n_sites)] for f in fields.each]) / n_sites,
            in_field=np.array(in_field, dtype=float).ravel(),
            estimate=np.ravel(pilot.estimate.transpose(2, 0, 1) @ to_modes),
            noise=np.ravel(np.einsum("gspp->pgs", pilot.covariance) @ to_modes**2),
            error_root=pilot.error_root.transpose(3, 2, 0, 1).reshape(p, -1).copy(),
            error_to_modes=fields.plain.modes[:, :n_shared].T @ to_modes,
            to_sites=to_modes.mT.copy() * n_sites,
        )
        self.arrays = tuple(self.modes)
        # The inverse of `to_sites` is its transpose over n. Only the log scale's modes are lifted.
        self.lift_to_modes = self.modes.to_sites[self.log_scale_at].T
        self.lift_share = self.is_log_scale[:, None, None] / n_sites
        # The parameters are laid out like the last variable, and come straight after it.
        places = (whitened + whitened.size).transpose(1, 2, 0)
        self._add_coefficient_priors(places[:, :1])
        for name, part in spec.design.slices.items():
            trend = places[:, 1 : fields.each[part.start].n_trend, part.start]
            if trend.size:
                self.derived_priors.append((priors[f"{name}_slopes"], trend, 1.0))

    def unlifted(self, vector: Any) -> tuple[Any, Any]:
        run = unlifted_fields if isinstance(vector, np.ndarray) else unwrap(unlifted_fields)
        flat, state = run(vector, self.arrays)
        return flat.reshape(self.shape).transpose(1, 2, 0).copy(), state

    def lifted(self, state: Any, step: Any) -> tuple[Any, Any]:
        amplitudes, precision, factor = state[:3]
        lift = step[..., self.log_scale_at] @ self.lift_to_modes
        amplitudes = amplitudes + (lift * self.lift_share).ravel()
        # The field's normal log density at the lifted amplitudes, plus whitening's log Jacobian.
        return amplitudes, 0.5 * (np.log(factor).sum() - (precision * amplitudes) @ amplitudes)

    def coefficients(self, parameters: Any) -> Any:
        return matmul(parameters, self.modes.to_sites).reshape(self.shape).transpose(1, 2, 0)

    def pull_back(self, at: Evaluation, d_parameters: Array, lift: Lift, gradient: Array) -> None:
        pull_back_fields(self.arrays, at.state, at.parameters, d_parameters, lift, gradient)

    def _add_sds(self, kind: str) -> Indices:
        """Add the "field" or "site" sds, and return their places by (coefficient, group)."""
        blocks = []
        for name, terms in self.spec.design.terms.items():
            key, dims = f"{name}_{kind}_sd", self.spec.group_dims
            if len(terms.labels) > 1:
                self.coords[f"{name}_basis"] = np.arange(len(terms.labels))
                dims += (f"{name}_basis",)
            blocks.append(self._add(key, self.priors[key], dims).reshape(self.spec.n_groups, -1))
        return np.concatenate(blocks, axis=1).T
