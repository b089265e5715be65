"""The map that keeps every value inside the support of its GEV.

A value y is inside if scale > -shape (y - loc). With `least` the largest such bound in a series,
scale^k = free^k + least^k maps any free scale one to one onto those that are allowed, and hardly
moves one that is well above the bound. The *lift* is log(scale / free), and the log Jacobian is
-k times the lift.
"""

import math

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel
from bayes_br.kernels.gev.terms import fill_predictors, split_gaps
from bayes_br.kernels.special import exp


@kernel
def support_lift(
    values: Array, basis: Array, owner: Indices, fixed: Array, free: Array, sharpness: float
) -> tuple[Array, Array]:
    """The lift by (group, series) and its gradient in `free`; the arrays of `maximise`."""
    n = values.shape[2]
    y, weight, needed, predictors = np.empty(n), np.empty(n), np.empty(n), np.empty((3, n))
    lift, gradient = np.empty(values.shape[:2]), np.empty(free.shape)
    for g in range(values.shape[0]):
        for s in range(values.shape[1]):
            split_gaps(values[g, s], y, weight)
            fill_predictors(free[g, s], basis[g], owner, fixed[g, s], predictors)
            _fill_needed(y, weight, predictors, needed)
            ratio, i = 0.0, 0
            for candidate in range(n):
                if needed[candidate] > ratio:
                    ratio, i = needed[candidate], candidate
            power = ratio**sharpness
            lift[g, s] = math.log1p(power) / sharpness
            # The derivatives of log(ratio) in loc, log scale and shape.
            slopes = 1.0 / (predictors[0, i] - y[i]), -1.0, 1.0 / predictors[2, i]
            for j in range(owner.size):
                slope = power / (1.0 + power) * slopes[owner[j]] * basis[g, j, i]
                gradient[g, s, j] = slope if ratio > 0.0 else 0.0
    return lift, gradient


@fast_kernel
def _fill_needed(y: Array, weight: Array, predictors: Array, needed: Array) -> None:
    for i in range(y.size):
        reach = weight[i] * predictors[2, i] * (predictors[0, i] - y[i])
        needed[i] = reach * exp(-predictors[1, i])
