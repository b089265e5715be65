"""What a sampler needs: the log-likelihood's gradient, and a map that keeps data in the support.

A value y is inside if scale > -shape (y - loc). With `least` the largest such bound in a series,
scale^k = free^k + least^k maps any free scale one to one onto those that are allowed, and hardly
moves one that is well above the bound. The *lift* is log(scale / free), and the log Jacobian is
-k times the lift.

`series` is the first four arguments of `maximise`. `shared` is the (group, r, n) local functions,
their roles and their (group, r) coefficients. A gradient is (group, series, p + r).
"""

import math

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel
from bayes_br.kernels.gev.terms import (
    N_DERIVATIVES,
    OUTSIDE,
    SMALLEST_T,
    fill_derivatives,
    fill_gradient,
    fill_predictors,
    gumbel_value,
    shift_predictors,
    shifts_of,
    split_gaps,
)
from bayes_br.kernels.special import exp

Series = tuple[Array, Array, Indices, Array]
Shared = tuple[Array, Indices, Array]

# Shifts so large that a wider scale hardly widens the support are left to the likelihood.
LEAST_ROOM = 0.01


@kernel
def loglik_and_gradient(series: Series, shared: Shared, coefficients: Array) -> tuple[float, Array]:
    """The log-likelihood summed over a batch, and its gradient."""
    values, basis, owner, fixed = series
    functions, role, local = shared
    n, p = values.shape[2], owner.size
    is_constant = _is_constant(owner, role)
    y, weight = np.empty(n), np.empty(n)
    predictors, derivatives = np.empty((4, n)), np.empty((N_DERIVATIVES, n))
    gradient = np.empty((*values.shape[:2], p + role.size))
    total = 0.0
    for g in range(values.shape[0]):
        shifts = shifts_of(local[g], functions[g], role)
        for s in range(values.shape[1]):
            split_gaps(values[g, s], y, weight)
            if is_constant:
                total += _fill_constant(y, weight, coefficients[g, s], gradient[g, s])
                continue
            fill_predictors(coefficients[g, s], basis[g], owner, fixed[g, s], predictors)
            if role.size:
                shift_predictors(shifts, predictors)
            total += fill_derivatives(y, weight, predictors, derivatives)
            if role.size:
                _fill_local(shifts, predictors, derivatives, functions[g], role, gradient[g, s, p:])
            fill_gradient(derivatives, basis[g], owner, gradient[g, s])
    return (total if total > 0.5 * OUTSIDE else -np.inf), gradient


@fast_kernel
def _fill_constant(y: Array, weight: Array, point: Array, gradient: Array) -> float:
    """The log-likelihood and its gradient, at a third of the cost."""
    loc, log_scale, shape = point[0], point[1], point[2]
    rate = exp(-min(max(log_scale, -100.0), 100.0))
    total = outside = in_loc = in_scale = in_shape = 0.0
    for i in range(y.size):
        w = weight[i]
        z = (y[i] - loc) * rate * w
        u, u1, _, inverse = gumbel_value(z, shape)
        outside += 1.0 if 1.0 + shape * z <= SMALLEST_T else 0.0
        tail = exp(min(max(-u, -200.0), 200.0))
        slope = w * (tail - 1.0 - shape)
        total -= w * (log_scale + (1.0 + shape) * u + tail)
        in_loc -= slope * inverse
        in_scale -= w + z * slope * inverse
        in_shape += slope * u1 - w * u
    gradient[0], gradient[1], gradient[2] = in_loc * rate, in_scale, in_shape
    return OUTSIDE if outside > 0.0 else total


@fast_kernel
def _fill_local(
    shifts: Array, predictors: Array, slopes: Array, functions: Array, role: Indices, found: Array
) -> None:
    """The gradient in the local coefficients; `slopes` is carried to the unshifted predictors."""
    for i in range(shifts.shape[1]):
        slopes[3, i], slopes[4, i] = predictors[3, i] * slopes[0, i], slopes[1, i]
    for i in range(shifts.shape[1]):
        slopes[1, i] += shifts[0, i] * slopes[3, i]
    fill_gradient(slopes, functions, role, found)


@kernel
def support_lift(
    series: Series, shared: Shared, free: Array, sharpness: float
) -> tuple[Array, Array]:
    """The lift by (group, series), and its gradient."""
    values, basis, owner, fixed = series
    functions, role, local = shared
    if _is_constant(owner, role):
        return _constant_lift(values, free, sharpness)
    n, p = values.shape[2], owner.size
    y, weight, needed, predictors = np.empty(n), np.empty(n), np.empty(n), np.empty((3, n))
    lift, gradient = np.empty(values.shape[:2]), np.zeros((*values.shape[:2], p + role.size))
    for g in range(values.shape[0]):
        shifts = shifts_of(local[g], functions[g], role)
        a, stretch = shifts[0], np.exp(shifts[1])
        for s in range(values.shape[1]):
            split_gaps(values[g, s], y, weight)
            fill_predictors(free[g, s], basis[g], owner, fixed[g, s], predictors)
            _fill_needed(y, weight, predictors, a, stretch, needed)
            ratio, i = 0.0, 0
            for candidate in range(n):
                if needed[candidate] > ratio:
                    ratio, i = needed[candidate], candidate
            power = ratio**sharpness
            lift[g, s] = math.log1p(power) / sharpness
            if ratio == 0.0:
                continue
            # The derivatives of log(ratio) in loc, log scale, shape, a and b.
            shape = predictors[2, i]
            room = stretch[i] - shape * a[i]
            over = 1.0 / room if room > LEAST_ROOM else 0.0
            in_loc, in_shape = 1.0 / (predictors[0, i] - y[i]), 1.0 / shape + a[i] * over
            slopes = in_loc, -1.0, in_shape, shape * over, -stretch[i] * over
            share = power / (1.0 + power)
            for j in range(p):
                gradient[g, s, j] = share * slopes[owner[j]] * basis[g, j, i]
            for m in range(role.size):
                gradient[g, s, p + m] = share * slopes[role[m]] * functions[g, m, i]
    return lift, gradient


@kernel
def _is_constant(owner: Indices, role: Indices) -> bool:
    """Whether this is the usual case, of three numbers a series and nothing shared."""
    return role.size == 0 and owner.size == 3 and owner[0] == 0 and owner[1] == 1 and owner[2] == 2


@kernel
def _constant_lift(ends: Array, free: Array, sharpness: float) -> tuple[Array, Array]:
    """`support_lift` from each series' smallest and largest value."""
    lift, gradient = np.zeros(ends.shape[:2]), np.zeros(free.shape)
    for g in range(ends.shape[0]):
        for s in range(ends.shape[1]):
            shape = free[g, s, 2]
            gap = free[g, s, 0] - ends[g, s, 0 if shape > 0.0 else 1]
            if shape * gap > 0.0:
                power = math.exp(sharpness * (math.log(shape * gap) - free[g, s, 1]))
                lift[g, s], share = math.log1p(power) / sharpness, power / (1.0 + power)
                gradient[g, s, 0], gradient[g, s, 1] = share / gap, -share
                gradient[g, s, 2] = share / shape
    return lift, gradient


@fast_kernel
def _fill_needed(
    y: Array, weight: Array, predictors: Array, a: Array, stretch: Array, needed: Array
) -> None:
    for i in range(y.size):
        reach = weight[i] * predictors[2, i] * (predictors[0, i] - y[i])
        room = max(stretch[i] - predictors[2, i] * a[i], LEAST_ROOM)
        needed[i] = reach * exp(-predictors[1, i]) / room
