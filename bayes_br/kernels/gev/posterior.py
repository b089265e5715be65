"""What a sampler needs: the log-likelihood's gradient, and a map that keeps data in the support.

A value y is inside if scale > -shape (y - loc). With `least` the largest such bound in a series,
scale^k = free^k + least^k maps any free scale one to one onto those that are allowed, and hardly
moves one that is well above the bound. The *lift* is log(scale / free), and the log Jacobian is
-k times the lift. *Free* coefficients are those before the lift, and k is the `sharpness`.

`series` is the first five arguments of `maximise`. `shared` is the (group, r, n) local functions,
their roles and their (group, r) coefficients. A gradient is (group, series, p + r).
"""

from typing import Any

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, inlined, kernel
from bayes_br.kernels.gev.terms import (
    N_DERIVATIVES,
    OUTSIDE,
    SMALLEST_T,
    fill_derivatives,
    fill_gradient,
    fill_predictors,
    gumbel_value,
    read_series,
    shift_predictors,
    shifts_of,
)
from bayes_br.kernels.special import exp

Series = tuple[Array, Array, Indices, Array, Array]
Shared = tuple[Array, Indices, Array]
# The likelihood's gradient, the lift's, the index of the log scale's intercept, k and p.
Lift = tuple[Array, Array, int, int, int]

# Shifts so large that a wider scale hardly widens the support are left to the likelihood.
LEAST_ROOM = 0.01


@kernel
def loglik_and_gradient(series: Series, shared: Shared, coefficients: Array) -> tuple[float, Array]:
    """The log-likelihood summed over a batch, and its gradient."""
    values, basis, owner, fixed, weights = series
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
            read_series(values, weights, g, s, y, weight)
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
        w = 1.0 * (weight[i] > 0.0)
        z = (y[i] - loc) * rate * (weight[i] != 0.0)
        u, u1, _, inverse = gumbel_value(z, shape)
        outside += 1.0 if 1.0 + shape * z <= SMALLEST_T else 0.0
        tail = abs(weight[i]) * exp(min(max(-u, -200.0), 200.0))
        slope = tail - w * (1.0 + shape)
        total -= w * (log_scale + (1.0 + shape) * u) + tail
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


@inlined
def least_over_free(gap: Any, rate: Any, shape: Any, a: Any, stretch: Any) -> Any:
    """The least scale that one value allows, over the free one. PyTensor runs this formula too.

    `gap` is loc - y, `rate` is 1 / free, and `a` and `stretch` = exp(b) are the shared terms.
    """
    room = stretch - shape * a
    return shape * gap * rate / (room + (LEAST_ROOM - room) * (room < LEAST_ROOM))


@kernel
def lift_of(ratio: Any, sharpness: int) -> tuple[Any, Any]:
    """The lift at least / free = `ratio`, and its derivative in log(ratio). Also for PyTensor."""
    power = ratio**sharpness
    return np.log1p(power) / sharpness, power / (1.0 + power)


@kernel
def support_lift(
    series: Series, shared: Shared, free: Array, log_scale_at: int, sharpness: int
) -> tuple[Array, float, Array]:
    """The lifts, as a step to add to the `free` coefficients; their sum; and their gradients.

    In the usual case of `_is_constant`, the values must be just each series' least and greatest.
    """
    values, basis, owner, fixed, weights = series
    functions, role, local = shared
    n, p, is_constant = values.shape[2], owner.size, _is_constant(owner, role)
    y, weight, ratios, predictors = np.empty(n), np.empty(n), np.empty(n), np.empty((3, n))
    step, gradient = np.zeros(free.shape), np.zeros((*values.shape[:2], p + role.size))
    total = 0.0
    for g in range(values.shape[0]):
        shifts = shifts_of(local[g], functions[g], role)
        a, stretch = shifts[0], np.exp(shifts[1])
        for s in range(values.shape[1]):
            # Find the value i that needs the largest scale, and its GEV.
            if is_constant:
                loc, log_scale, shape = free[g, s, 0], free[g, s, 1], free[g, s, 2]
                i = 0 if shape > 0.0 else 1
            else:
                read_series(values, weights, g, s, y, weight)
                fill_predictors(free[g, s], basis[g], owner, fixed[g, s], predictors)
                i = _most_demanding(y, weight, predictors, a, stretch, ratios)
                loc, log_scale, shape = predictors[0, i], predictors[1, i], predictors[2, i]
            gap = loc - values[g, s, i]
            ratio = least_over_free(gap, exp(-log_scale), shape, a[i], stretch[i])
            if np.isnan(gap) or ratio <= 0.0:
                continue
            lift, share = lift_of(ratio, sharpness)
            step[g, s, log_scale_at], total = lift, total + lift
            # The derivatives of log(ratio) in loc, log scale, shape, a and b.
            room = stretch[i] - shape * a[i]
            over = 1.0 / room if room > LEAST_ROOM else 0.0
            slopes = 1.0 / gap, -1.0, 1.0 / shape + a[i] * over, shape * over, -stretch[i] * over
            for j in range(p):
                gradient[g, s, j] = share * slopes[owner[j]] * basis[g, j, i]
            for m in range(role.size):
                gradient[g, s, p + m] = share * slopes[role[m]] * functions[g, m, i]
    return step, total, gradient


@kernel
def through_lift(lift: Lift, d_lift: Array) -> Array:
    """The gradient in the free coefficients, given the priors' derivative `d_lift` in the lift.

    What acts through the lift is added, in place, to all of the likelihood's gradient.
    """
    gradient, lift_gradient, log_scale_at, sharpness, p = lift
    for g, s in np.ndindex(d_lift.shape):
        total = gradient[g, s, log_scale_at] - sharpness + d_lift[g, s]
        for j in range(gradient.shape[2]):
            gradient[g, s, j] += total * lift_gradient[g, s, j]
    return gradient[:, :, :p]


@kernel
def _is_constant(owner: Indices, role: Indices) -> bool:
    """Whether this is the usual case, of three numbers a series and nothing shared."""
    return role.size == 0 and owner.size == 3 and owner[0] == 0 and owner[1] == 1 and owner[2] == 2


@fast_kernel
def _most_demanding(
    y: Array, weight: Array, predictors: Array, a: Array, stretch: Array, ratios: Array
) -> int:
    """The index of the value that needs the largest scale. `ratios` is space to work in."""
    for i in range(y.size):
        gap, rate = (weight[i] != 0.0) * (predictors[0, i] - y[i]), exp(-predictors[1, i])
        ratios[i] = least_over_free(gap, rate, predictors[2, i], a[i], stretch[i])
    return int(np.argmax(ratios))
