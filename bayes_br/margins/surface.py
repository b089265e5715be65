"""Trend surfaces as a differentiable map from the data to the log Frechet scale."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_br.errors import DataError, Remedy
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.newton import CONVERGED, TOO_FEW
from bayes_br.kernels.gev.transform import pull_back, push_forward
from bayes_br.margins.arrays import GEVParameters
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.spec import MarginalSpec

Pullback = Callable[[Array, Array | float], Array]


class TrendSurface:
    """Completely pooled margins as a function of one vector, their flattened coefficients.

    The vector is for standardised values and an orthonormal basis, so Normal(0, 3) is a weak
    prior for each entry whatever the units. Margins by month have one block for each month,
    and any shared slopes come last.
    """

    def __init__(self, spec: MarginalSpec) -> None:
        if not spec.is_surface:
            raise DataError(
                "Margins with ",
                Remedy("pooling", spec.margins.pooling),
                " have coefficients for each site, too many to estimate together with the "
                "dependence. Use trend surfaces, as in ",
                Remedy("loc", "~ x + y"),
                " with ",
                Remedy("pooling", "complete"),
                ".",
            )
        self.spec = spec
        design = spec.design
        self.size = spec.n_groups * design.size + spec.shared.size
        by_site = np.broadcast_to(design.basis, (design.size, *spec.maxima.shape))
        self._basis = np.array(by_site.transpose(1, 0, 2), order="C")
        self._standard = np.column_stack([spec.centre, spec.spread, spec.fixed[:, 0]])[spec.group]
        self._left_out = None if spec.used.all() else ~spec.used[spec.group]

    def gev(self, coefficients: Array, table: pd.DataFrame | None = None) -> GEVParameters:
        """(loc, scale, shape), each (..., row, site), at the data's times or at new covariates."""
        return self.spec.gev_at(self.spec.split(coefficients), table)

    def vector(self, maximum: MarginalMaximum) -> Array:
        """The coefficients of a fit, with 0 for a month that it leaves out."""
        return np.nan_to_num(maximum.vector)

    def maximum(self, vector: Array) -> MarginalMaximum:
        """The margins at coefficients that were found in another way."""
        own, shared = self.spec.split(vector)
        used = self.spec.used.any(axis=1, keepdims=True)
        own = np.where(used[..., None], own, np.nan)
        return MarginalMaximum(self.spec, own, np.where(used, CONVERGED, TOO_FEW), shared)

    def transform(
        self, coefficients: Array, values: Array, rows: Indices | None = None
    ) -> tuple[Array, Array, Pullback]:
        """log z and log dz/dy for (row, site) values, and their pullback.

        Row r has the covariates of time `rows[r]`. Both are NaN at gaps. Outside the support
        log z is infinite and log dz/dy is -inf. `pullback(d_log_z, d_log_jacobian)` takes a
        function's derivatives in the two, ignoring those at gaps, and gives each row's share of
        its gradient, (row, size).
        """
        spec, owner = self.spec, self.spec.design.owner
        chosen = slice(None) if rows is None else rows
        basis, group, functions = self._basis[chosen], spec.group[chosen], spec.shared.basis[chosen]
        if self._left_out is not None:
            values = np.where(self._left_out[chosen], np.nan, values)
        own, shared = spec.split(coefficients)
        shifts = np.column_stack(spec.shared.shifts(shared, functions))
        values = np.ascontiguousarray(values, dtype=float)
        log_z, log_jacobian, partials = push_forward(
            values, basis, owner, own[group, 0], self._standard[chosen], shifts
        )

        def pullback(d_log_z: Array, d_log_jacobian: Array | float) -> Array:
            first, second = (
                np.array(np.broadcast_to(part, log_z.shape), dtype=float, order="C")
                for part in (d_log_z, d_log_jacobian)
            )
            shares, in_shifts = pull_back(first, second, log_z, partials, basis, owner, shifts)
            if spec.by_month:
                blocks = np.zeros((len(shares), spec.n_groups, len(owner)))
                blocks[np.arange(len(shares)), group] = shares
                shares = blocks.reshape(len(shares), -1)
            return np.hstack([shares, in_shifts[:, spec.shared.moves] * functions])

        return log_z, log_jacobian, pullback
