"""The arrays that the parts of the margins hand to one another. `MarginalSpec` has the terms."""

from typing import NamedTuple

import numpy as np

from bayes_br.kernels.compile import Array, Indices

GEVParameters = tuple[Array, Array, Array]


class Coefficients(NamedTuple):
    """Any leading axes, such as draws, are the same in both."""

    own: Array  # (..., group, series, coefficient)
    shared: Array  # (..., function of `SharedTerms`)

    @property
    def vector(self) -> Array:
        """One set of coefficients, end to end. `MarginalSpec.split` undoes this."""
        return np.r_[self.own.ravel(), self.shared]


class Rows(NamedTuple):
    """Times, or rows of covariates, as the coefficients see them."""

    basis: Array  # (coefficient, row, site or 1)
    group: Indices  # (row,)
    shared: Array  # (row, function)

    def take(self, chosen: Indices) -> "Rows":
        return Rows(self.basis[:, chosen], self.group[chosen], self.shared[chosen])


class Batch(NamedTuple):
    """Standardised values and their basis, as the kernels take them."""

    values: Array  # (group, series, n), with NaN gaps
    basis: Array  # (group, coefficient, n)
    owner: Indices  # (coefficient,)
    fixed: Array  # (group, series, 3)
    weights: Array  # as `values`, or of length 1 where alike: see `kernels.gev.terms`
    local: Array  # (group, r, n): the functions of `SharedTerms.local`

    @property
    def counts(self) -> Indices:
        """How many values each series has, leaving out those below a threshold."""
        return np.count_nonzero(~np.isnan(self.values) & (self.weights > 0), axis=-1)

    def predictors(self, coefficients: Array) -> list[Array]:
        """Standardised loc, log scale and shape for each value."""
        owned = [self.owner == k for k in range(3)]
        return [
            self.fixed[..., k, None] + coefficients[..., own] @ self.basis[:, own]
            for k, own in enumerate(owned)
        ]


def gathered(values: Array, members: Indices) -> Array:
    """(group, member, site), with NaN for the filling."""
    by_group = values[members]
    by_group[members < 0] = np.nan
    return by_group
