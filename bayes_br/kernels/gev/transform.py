"""The map from values to log Frechet under a trend surface, and its derivatives.

With u = log z, log dz/dy = (1 - shape) u - log(scale).
"""

import math

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel
from bayes_br.kernels.gev.terms import (
    SMALLEST_T,
    fill_gradient,
    fill_predictors,
    gumbel_value,
    split_gaps,
)
from bayes_br.kernels.special import exp


@kernel
def push_forward(
    values: Array, basis: Array, owner: Indices, coefficients: Array, standard: Array, shifts: Array
) -> tuple[Array, Array, Array]:
    """u and log dz/dy by (time, site), and the partial derivatives that `pull_back` needs.

    `basis` is (time, p, site) and `coefficients` (time, p). A row of `standard` has the centre,
    the spread and the three fixed parts of the predictors, and one of `shifts` has a and b.
    """
    n_times, n_sites = values.shape
    log_z, log_jacobian = np.empty(values.shape), np.empty(values.shape)
    partials = np.empty((n_times, 5, n_sites))
    y, weight = np.empty(n_sites), np.empty(n_sites)
    predictors, found = np.empty((3, n_sites)), np.empty((3, n_sites))
    for t in range(n_times):
        split_gaps(values[t], y, weight)
        fill_predictors(coefficients[t], basis[t], owner, standard[t, 2:], predictors)
        _fill_row(y, weight, standard[t], shifts[t], predictors, found, partials[t])
        for s in range(n_sites):
            log_z[t, s], log_jacobian[t, s] = found[0, s], found[1, s]
            if weight[s] == 0.0:
                log_z[t, s] = log_jacobian[t, s] = np.nan
            elif found[2, s] <= SMALLEST_T:
                log_z[t, s], log_jacobian[t, s] = math.copysign(np.inf, found[0, s]), -np.inf
    return log_z, log_jacobian, partials


@fast_kernel
def _fill_row(
    y: Array,
    weight: Array,
    standard: Array,
    shifts: Array,
    predictors: Array,
    found: Array,
    partials: Array,
) -> None:
    centre, spread, a, b = standard[0], standard[1], shifts[0], shifts[1]
    log_spread, stretch = math.log(abs(spread)), math.exp(b)
    for s in range(y.size):
        log_scale, shape = predictors[1, s] + b, predictors[2, s]
        rate = exp(-min(max(log_scale, -100.0), 100.0))
        z = (((y[s] - centre) / spread - predictors[0, s]) * rate - a / stretch) * weight[s]
        u, u1, _, inverse = gumbel_value(z, shape)
        found[0, s] = u
        found[1, s] = (1.0 - shape) * u - log_scale - log_spread
        found[2, s] = 1.0 + shape * z
        partials[0, s] = -rate * inverse
        partials[1, s] = -z * inverse
        partials[2, s] = u1
        partials[3, s] = 1.0 - shape
        partials[4, s] = 1.0 / (rate * stretch)


@kernel
def pull_back(
    d_log_z: Array,
    d_log_jacobian: Array,
    log_z: Array,
    partials: Array,
    basis: Array,
    owner: Indices,
    shifts: Array,
) -> tuple[Array, Array]:
    """Each time's share of the gradient in the coefficients, (time, p), and in its a and b."""
    n_times, n_sites = log_z.shape
    shares, slopes = np.empty((n_times, owner.size)), np.empty((3, n_sites))
    in_shifts = np.zeros((n_times, 2))
    for t in range(n_times):
        for s in range(n_sites):
            gap, direct = np.isnan(log_z[t, s]), d_log_jacobian[t, s]
            through_u = d_log_z[t, s] + direct * partials[t, 3, s]
            slopes[0, s] = 0.0 if gap else through_u * partials[t, 0, s]
            slopes[1, s] = 0.0 if gap else through_u * partials[t, 1, s] - direct
            slopes[2, s] = 0.0 if gap else through_u * partials[t, 2, s] - direct * log_z[t, s]
            in_a = 0.0 if gap else slopes[0, s] * partials[t, 4, s]
            in_shifts[t, 0] += in_a
            in_shifts[t, 1] += slopes[1, s]
            slopes[1, s] += in_a * shifts[t, 0]
        fill_gradient(slopes, basis[t], owner, shares[t])
    return shares, in_shifts
