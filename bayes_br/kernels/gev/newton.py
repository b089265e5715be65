"""Newton's method for a batch of GEV regressions on standardised values."""

import math

import numpy as np

from bayes_br.kernels.compile import Array, Indices, kernel
from bayes_br.kernels.gev.terms import (
    N_DERIVATIVES,
    OUTSIDE,
    fill_derivatives,
    fill_gradient,
    fill_information,
    fill_predictors,
    split_gaps,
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


@kernel
def maximise(
    values: Array,
    basis: Array,
    owner: Indices,
    fixed: Array,
    coefficients: Array,
    status: Indices,
) -> Array:
    """Fit each series whose status is `CONVERGED`, and return the log-likelihoods.

    `values` is (group, series, n) with NaN gaps, `basis` (group, p, n) and `fixed`
    (group, series, 3). `owner` is sorted, and a parameter's first coefficient is its intercept.
    `coefficients` (group, series, p) holds the start; it and `status` are overwritten.
    """
    n, p = values.shape[2], owner.size
    y, weight = np.empty(n), np.empty(n)
    predictors, derivatives = np.empty((3, n)), np.empty((N_DERIVATIVES, n))
    gradient, step, trial = np.empty(p), np.empty(p), np.empty(p)
    information, factor = np.empty((p, p)), np.empty((p, p))
    loglik = np.empty(status.shape)
    n_shape, scale_at = 0, -1
    for j in range(p - 1, -1, -1):
        n_shape += owner[j] == 2
        scale_at = j if owner[j] == 1 else scale_at

    for g in range(values.shape[0]):
        design = basis[g]
        for s in range(values.shape[1]):
            loglik[g, s] = np.nan
            if status[g, s] != CONVERGED:
                continue
            status[g, s] = FAILED
            split_gaps(values[g, s], y, weight)
            point, offset = coefficients[g, s], fixed[g, s]
            current, promised, length, halvings = 0.5 * OUTSIDE, 0.0, 0.0, 0
            for j in range(p):
                step[j] = 0.0

            for _ in range(_ITERATIONS):
                for j in range(p):
                    trial[j] = point[j] + length * step[j]
                if n_shape == 1:
                    trial[p - 1] = min(max(trial[p - 1], LOWEST_SHAPE), HIGHEST_SHAPE)
                fill_predictors(trial, design, owner, offset, predictors)
                value = fill_derivatives(y, weight, predictors, derivatives)
                penalty = _penalise(weight, predictors, derivatives) if n_shape > 1 else 0.0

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
                fill_gradient(derivatives, design, owner, gradient)
                fill_information(derivatives, design, owner, information)
                held = n_shape == 1 and (
                    (point[p - 1] <= LOWEST_SHAPE and gradient[p - 1] < 0.0)
                    or (point[p - 1] >= HIGHEST_SHAPE and gradient[p - 1] > 0.0)
                )
                free = p - 1 if held else p
                damping = 0.0
                while not _solve(information, gradient, free, damping, factor, step):
                    damping = max(4.0 * damping, 0.02)
                    if damping > 1e12:
                        break
                promised, longest = 0.0, 0.0
                for j in range(p):
                    promised += gradient[j] * step[j]
                    longest = max(longest, abs(step[j]) * (1.0 + owner[j]))
                length = min(1.0, 1.0 / longest)
                if promised < _TOLERANCE and damping == 0.0:
                    for j in range(p):
                        point[j] += step[j]
                    status[g, s] = ON_BOUND if held or penalty > 0.0 else CONVERGED
                    loglik[g, s] = value + 0.5 * promised
                    break
    return loglik


@kernel
def _penalise(weight: Array, predictors: Array, derivatives: Array) -> float:
    penalty = 0.0
    for i in range(weight.size):
        shape = predictors[2, i]
        excess = weight[i] * (shape - min(max(shape, LOWEST_SHAPE), HIGHEST_SHAPE))
        if excess != 0.0:
            penalty += 0.5 * _STIFFNESS * excess * excess
            derivatives[2, i] -= _STIFFNESS * excess
            derivatives[8, i] -= _STIFFNESS
    return penalty


@kernel
def _solve(
    information: Array, gradient: Array, free: int, damping: float, factor: Array, step: Array
) -> bool:
    """The damped Newton step in the first `free` coefficients, if it leads uphill."""
    for j in range(step.size):
        step[j] = 0.0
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
    for j in range(free):
        rest = gradient[j]
        for k in range(j):
            rest -= factor[j, k] * step[k]
        step[j] = rest / factor[j, j]
    for j in range(free - 1, -1, -1):
        rest = step[j]
        for k in range(j + 1, free):
            rest -= factor[k, j] * step[k]
        step[j] = rest / factor[j, j]
    return True
