"""Trend surfaces as a differentiable map from the data to the log Frechet scale."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.transform import pull_back, push_forward
from bayes_br.margins.spec import GEVParameters, MarginalSpec

Pullback = Callable[[Array, Array | float], Array]


class TrendSurface:
    """Completely pooled margins as a function of one vector, their flattened coefficients.

    The vector is for standardised values and an orthonormal basis, so Normal(0, 3) is a weak
    prior for each entry whatever the units. Margins by month have one block for each month.
    """

    def __init__(self, spec: MarginalSpec) -> None:
        if not spec.is_surface:
            raise DataError(
                f"Margins with pooling={spec.margins.pooling!r} have coefficients for each site, "
                "too many to sample together with the dependence. Use trend surfaces, as in "
                "Margins(loc='~ x + y', pooling='complete')."
            )
        self.spec = spec
        design = spec.design
        self.size = spec.n_groups * design.size
        by_site = np.broadcast_to(design.basis, (design.size, *spec.maxima.shape))
        self._basis = np.array(by_site.transpose(1, 0, 2), order="C")
        self._standard = np.column_stack([spec.centre, spec.spread, spec.fixed[:, 0]])[spec.group]
        self._left_out = None if spec.used.all() else ~spec.used[spec.group]

    def gev(self, coefficients: Array, table: pd.DataFrame | None = None) -> GEVParameters:
        """(loc, scale, shape), each (..., row, site), at the data's times or at new covariates."""
        return self.spec.gev_at(self._blocks(coefficients), table)

    def transform(self, coefficients: Array, values: Array) -> tuple[Array, Array, Pullback]:
        """log z and log dz/dy for (time, site) values at the data's times, and their pullback.

        Both are NaN at gaps. Outside the support log z is infinite and log dz/dy is -inf.
        `pullback(d_log_z, d_log_jacobian)` takes a function's derivatives in the two, ignoring
        those at gaps, and gives each time's share of its gradient, (time, size).
        """
        spec, owner = self.spec, self.spec.design.owner
        if self._left_out is not None:
            values = np.where(self._left_out, np.nan, values)
        by_time = self._blocks(coefficients)[spec.group, 0]
        log_z, log_jacobian, partials = push_forward(
            np.ascontiguousarray(values, dtype=float), self._basis, owner, by_time, self._standard
        )

        def pullback(d_log_z: Array, d_log_jacobian: Array | float) -> Array:
            first, second = (
                np.array(np.broadcast_to(part, log_z.shape), dtype=float, order="C")
                for part in (d_log_z, d_log_jacobian)
            )
            shares = pull_back(first, second, log_z, partials, self._basis, owner)
            if not spec.by_month:
                return shares
            blocks = np.zeros((len(shares), spec.n_groups, len(owner)))
            blocks[np.arange(len(shares)), spec.group] = shares
            return blocks.reshape(len(shares), -1)

        return log_z, log_jacobian, pullback

    def _blocks(self, coefficients: Array) -> Array:
        vectors = np.asarray(coefficients, dtype=float)
        return vectors.reshape(*vectors.shape[:-1], *self.spec.coefficient_shape)
