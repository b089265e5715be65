"""Newton's method for a batch of GEV regressions on standardised values."""

import math

import numpy as np

from bayes_br.kernels.compile import Array, Indices, kernel
from bayes_br.kernels.gev.terms import (
    N_SHIFTED_DERIVATIVES,
    OUTSIDE,
    carry_through_shifts,
    fill_derivatives,
    fill_gradient,
    fill_information,
    fill_predictors,
    read_series,
    shift_predictors,
)

# The status of a fit. The first two have estimates.
CONVERGED, ON_BOUND, TOO_FEW, TOO_TIED, FAILED = range(5)

# The likelihood is unbounded below -1, and above 2 if a third of the values tie for the smallest.
# Frechet margins, whose shape is 1, must lie well inside.
LOWEST_SHAPE, HIGHEST_SHAPE = -0.8, 2.0

_ITERATIONS = 200
_HALVINGS = 40
# The step that follows a Newton decrement this small leaves an error of about its square.
_TOLERANCE = 1e-8
# A shape that varies is held to its bounds by a quadratic penalty of this curvature a value.
_STIFFNESS = 1e4

# Predictors, derivatives, the gradient, step and trial point, the information and its factor.
Workspace = tuple[Array, Array, Array, Array, Array, Array, Array]


@kernel
def maximise(
    values: Array,
    basis: Array,
    owner: Indices,
    fixed: Array,
    weights: Array,
    coefficients: Array,
    status: Indices,
) -> Array:
    """Fit each series whose status is `CONVERGED`, and return the log-likelihoods.

    `values` is (group, series, n) with NaN gaps, `basis` (group, p, n) and `fixed`
    (group, series, 3). `weights` are those of `terms`. `owner` is sorted, and a parameter's first
    coefficient is its intercept. `coefficients` (group, series, p) holds the start; it and `status`
    are overwritten, with NaN where there is no estimate.
    """
    n = values.shape[2]
    y, weight, no_shifts = np.empty(n), np.empty(n), np.empty((0, n))
    work, loglik = workspace(n, owner.size), np.full(status.shape, np.nan)
    step = work[3]
    for g in range(values.shape[0]):
        for s in range(values.shape[1]):
            point = coefficients[g, s]
            if status[g, s] == CONVERGED:
                read_series(values, weights, g, s, y, weight)
                status[g, s], value, promised, _ = find_maximum(
                    y, weight, basis[g], owner, fixed[g, s], no_shifts, _TOLERANCE, point, work
                )
                loglik[g, s] = value + 0.5 * promised
            for j in range(owner.size):
                point[j] += step[j] if status[g, s] <= ON_BOUND else np.nan
    return loglik


@kernel
def workspace(n: int, p: int) -> Workspace:
    """The arrays that `find_maximum` works in."""
    by_value = np.empty((4, n)), np.empty((N_SHIFTED_DERIVATIVES, n))
    return *by_value, np.empty(p), np.empty(p), np.empty(p), np.empty((p, p)), np.empty((p, p))


@kernel
def find_maximum(
    y: Array,
    weight: Array,
    design: Array,
    owner: Indices,
    offset: Array,
    shifts: Array,
    tolerance: float,
    point: Array,
    work: Workspace,
) -> tuple[int, float, float, int]:
    """Move one series' `point` uphill until the Newton decrement is under `tolerance`.

    Returns the status, the log-likelihood, the decrement and how many coefficients are off their
    bounds. `work` is left with the derivatives there, the next step and the information's factor.
    `shifts` is that of `shift_predictors`, or has no rows.
    """
    predictors, derivatives, gradient, step, trial, information, factor = work
    p, n_shape, scale_at = owner.size, 0, -1
    for j in range(p - 1, -1, -1):
        n_shape += owner[j] == 2
        scale_at = j if owner[j] == 1 else scale_at
        step[j] = 0.0
    is_penalised = n_shape > 1 or len(shifts) == 3
    current, length, halvings = 0.5 * OUTSIDE, 0.0, 0

    for _ in range(_ITERATIONS):
        for j in range(p):
            trial[j] = point[j] + length * step[j]
        if n_shape == 1:
            trial[p - 1] = min(max(trial[p - 1], LOWEST_SHAPE), HIGHEST_SHAPE)
        fill_predictors(trial, design, owner, offset, predictors)
        if len(shifts):
            shift_predictors(shifts, predictors)
        value = fill_derivatives(y, weight, predictors, derivatives)
        penalty = _penalise(weight, predictors, derivatives) if is_penalised else 0.0

        if not value - penalty >= current - 1e-12 * abs(current):
            halvings += 1
            if halvings > _HALVINGS:
                break
            if length == 0.0:
                # The start leaves a value outside the support: widen the support.
                for j in range(p - n_shape, p):
                    point[j] *= 0.7
                if scale_at >= 0:
                    point[scale_at] += 0.05 * halvings
            length *= 0.5
            continue

        for j in range(p):
            point[j] = trial[j]
        current, halvings = value - penalty, 0
        if len(shifts):
            carry_through_shifts(shifts, predictors, derivatives)
        fill_gradient(derivatives, design, owner, gradient)
        fill_information(derivatives, design, owner, information)
        held = n_shape == 1 and (
            (point[p - 1] <= LOWEST_SHAPE and gradient[p - 1] < 0.0)
            or (point[p - 1] >= HIGHEST_SHAPE and gradient[p - 1] > 0.0)
        )
        free = p - 1 if held else p
        is_concave = uphill_step(information, gradient, free, factor, step)
        promised, longest = 0.0, 0.0
        for j in range(p):
            promised += gradient[j] * step[j]
            longest = max(longest, abs(step[j]) * (1.0 + owner[j]))
        length = min(1.0, 1.0 / longest)
        if promised < tolerance and is_concave:
            return ON_BOUND if held or penalty > 0.0 else CONVERGED, current, promised, free
    return FAILED, np.nan, np.nan, p


@kernel
def _penalise(weight: Array, predictors: Array, derivatives: Array) -> float:
    penalty = 0.0
    for i in range(weight.size):
        shape = predictors[2, i]
        excess = (weight[i] != 0.0) * (shape - min(max(shape, LOWEST_SHAPE), HIGHEST_SHAPE))
        if excess != 0.0:
            penalty += 0.5 * _STIFFNESS * excess * excess
            derivatives[2, i] -= _STIFFNESS * excess
            derivatives[8, i] -= _STIFFNESS
    return penalty


@kernel
def uphill_step(information: Array, gradient: Array, free: int, factor: Array, step: Array) -> bool:
    """The Newton step in the first `free` coefficients, damped if need be; True if it was not."""
    damping = 0.0
    while not _factorise(information, free, damping, factor):
        damping = max(4.0 * damping, 0.02)
        if damping > 1e12:
            free = 0
    _substitute(factor, gradient, free, step)
    return damping == 0.0


@kernel
def _substitute(factor: Array, right: Array, free: int, solution: Array) -> None:
    """Solve with a Cholesky factor for the first `free` entries; the rest are 0."""
    for j in range(free, solution.size):
        solution[j] = 0.0
    for j in range(free):
        rest = right[j]
        for k in range(j):
            rest -= factor[j, k] * solution[k]
        solution[j] = rest / factor[j, j]
    for j in range(free - 1, -1, -1):
        rest = solution[j]
        for k in range(j + 1, free):
            rest -= factor[k, j] * solution[k]
        solution[j] = rest / factor[j, j]


@kernel
def _factorise(information: Array, free: int, damping: float, factor: Array) -> bool:
    for j in range(free):
        for m in range(j + 1):
            rest = information[j, m]
            for k in range(m):
                rest -= factor[j, k] * factor[m, k]
            if m < j:
                factor[j, m] = rest / factor[m, m]
                continue
            size = abs(information[j, j])
            rest += damping * (size + 1.0)
            if not rest > 1e-11 * size:
                return False
            factor[j, j] = math.sqrt(rest)
    return True
