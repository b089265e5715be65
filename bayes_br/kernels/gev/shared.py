"""Newton's method for GEV regressions that have some coefficients in common.

Given the common coefficients the series are apart, so each is climbed alone and then eliminated
from the Newton system (a Schur complement). A series near the edge of its support thus takes its
own small steps, and does not hold back the rest.

Within a group the common terms span only a few *local* functions, whose coefficients are
`to_local[group] @ common`. A local function's `role` is 2 for the shape, 3 for a and 4 for b.
"""

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel
from bayes_br.kernels.gev.newton import FAILED, ON_BOUND, find_maximum, uphill_step, workspace
from bayes_br.kernels.gev.terms import FIRST, N_SHIFTED_DERIVATIVES, SECOND, read_series, shifts_of

_ITERATIONS = 50
_HALVINGS = 20
# A series that still fails after a step is halved this often is left out.
_HALVINGS_TO_KEEP = 4
_TOLERANCE = 1e-4
# The decrement at which a series is near enough its own maximum, at first.
_LOOSE = 0.1
# Holds still a coefficient that a resample says nothing about.
_RIDGE = 1e-6
# The rows of derivatives that involve no series' own coefficient.
_COMMON_ROWS = np.array([2, 8, 9, 10, 15, 16, 17, 18, 19])

Series = tuple[Array, Array, Indices, Array, Array]
Local = tuple[Array, Indices, Array]


@kernel
def maximise_together(
    series: Series, local: Local, coefficients: Array, common: Array, status: Indices
) -> tuple[bool, Array, Array]:
    """Fit the series whose status is `CONVERGED`, from `coefficients` and `common`, in place.

    `series` is the first five arguments of `maximise`, and `local` is the (group, r, n) local
    basis, its roles and `to_local`. Returns whether a maximum was reached, the information for
    `common` with the rest eliminated, and the (group, series, r, p) response: how far a series'
    coefficients fall as a local one rises.
    """
    n_groups, n_series, p = coefficients.shape
    q, to_local = common.size, local[2]
    response = np.zeros((n_groups, n_series, to_local.shape[1], p))
    steps, direction = np.zeros(coefficients.shape), np.zeros(coefficients.shape)
    gradient, move = np.empty(q), np.zeros(q)
    information, factor = np.empty((q, q)), np.empty((q, q))
    points, trial, ended = coefficients.copy(), common.copy(), status.copy()
    current, length, halvings, tolerance = -np.inf, 0.0, 0, _LOOSE

    for _ in range(_ITERATIONS):
        _step(coefficients.ravel(), length, direction.ravel(), points.ravel())
        _step(common, length, move, trial)
        found = points, steps, response, ended, gradient, information
        value, promised, lost = _profile(series, local, trial, status, tolerance, found)
        if lost:
            is_worse = length > 0.0 and halvings < _HALVINGS_TO_KEEP
        else:
            is_worse = not value + promised >= current - 1e-12 * abs(current)
        if is_worse:
            length, halvings = 0.5 * length, halvings + 1
            if halvings > _HALVINGS:
                break
            continue

        current, halvings = value, 0
        is_concave = uphill_step(information, gradient, q, factor, move)
        longest = 0.0
        for k in range(q):
            common[k] = trial[k]
            promised += gradient[k] * move[k]
            longest = max(longest, abs(move[k]))
        length, tolerance = min(1.0, 0.5 / longest), max(0.3 * tolerance, 1e-9)
        for g in range(n_groups):
            local_move = _times(to_local[g], move)
            for s in range(n_series):
                status[g, s] = ended[g, s]
                for j in range(p):
                    total = steps[g, s, j]
                    for m in range(local_move.size):
                        total -= response[g, s, m, j] * local_move[m]
                    coefficients[g, s, j], direction[g, s, j] = points[g, s, j], total
        if promised < _TOLERANCE and is_concave:
            _step(points.ravel(), 1.0, direction.ravel(), coefficients.ravel())
            _step(trial, 1.0, move, common)
            return True, information, response
    return False, information, response


@kernel
def _profile(
    series: Series,
    local: Local,
    common: Array,
    status: Indices,
    tolerance: float,
    found: tuple[Array, Array, Array, Indices, Array, Array],
) -> tuple[float, float, int]:
    """Fit each series at `common`. Returns the log-likelihood, the decrement and the failures."""
    values, basis, owner, fixed, weights = series
    functions, role, to_local = local
    points, steps, response, ended, gradient, information = found
    n, p, r, q = values.shape[2], owner.size, role.size, common.size
    y, weight, work, cross = np.empty(n), np.empty(n), workspace(n, p), np.empty((r, p))
    derivatives, step, factor = work[1], work[3], work[6]
    total, promised, lost = 0.0, 0.0, 0
    for k in range(q):
        gradient[k] = 0.0
        for m in range(q):
            information[k, m] = _RIDGE if k == m else 0.0

    for g in range(values.shape[0]):
        design, own_functions = basis[g], functions[g]
        shifts = shifts_of(_times(to_local[g], common), own_functions, role)
        sums, slope, curvature = np.zeros((N_SHIFTED_DERIVATIVES, n)), np.zeros(r), np.zeros((r, r))
        for s in range(values.shape[1]):
            ended[g, s] = status[g, s]
            if status[g, s] > ON_BOUND:
                continue
            read_series(values, weights, g, s, y, weight)
            ended[g, s], value, decrement, free = find_maximum(
                y, weight, design, owner, fixed[g, s], shifts, tolerance, points[g, s], work
            )
            if ended[g, s] == FAILED:
                lost += 1
                continue
            total, promised = total + value, promised + decrement
            _gather(derivatives, design, owner, own_functions, role, cross, sums)
            _eliminate(cross, factor, free, step, response[g, s], slope, curvature)
            for j in range(p):
                steps[g, s, j] = step[j]
        _add_group(sums, own_functions, role, slope, curvature, to_local[g], gradient, information)
    return total, promised, lost


@fast_kernel
def _gather(
    derivatives: Array,
    design: Array,
    owner: Indices,
    functions: Array,
    role: Indices,
    cross: Array,
    sums: Array,
) -> None:
    """One series' information between local and own coefficients, and its share of `sums`."""
    for m in range(role.size):
        for j in range(owner.size):
            row, total = SECOND[owner[j], role[m]], 0.0
            for i in range(design.shape[1]):
                total += derivatives[row, i] * design[j, i] * functions[m, i]
            cross[m, j] = -total
    for row in _COMMON_ROWS:
        for i in range(design.shape[1]):
            sums[row, i] += derivatives[row, i]


@fast_kernel
def _eliminate(
    cross: Array,
    factor: Array,
    free: int,
    step: Array,
    response: Array,
    slope: Array,
    curvature: Array,
) -> None:
    """Take one series out of its group's system, of which only the lower triangle is kept."""
    r, p = cross.shape
    # All right-hand sides at once, so that their divisions do not wait for one another.
    for j in range(p):
        for m in range(r):
            response[m, j] = cross[m, j] if j < free else 0.0
    for j in range(free):
        inverse = 1.0 / factor[j, j]
        for m in range(r):
            response[m, j] *= inverse
            slope[m] -= cross[m, j] * step[j]
            for k in range(j + 1, free):
                response[m, k] -= factor[k, j] * response[m, j]
            for k in range(m + 1):
                curvature[m, k] -= response[m, j] * response[k, j]
    for j in range(free - 1, -1, -1):
        inverse = 1.0 / factor[j, j]
        for m in range(r):
            response[m, j] *= inverse
            for k in range(j):
                response[m, k] -= factor[j, k] * response[m, j]


@fast_kernel
def _add_group(
    sums: Array,
    functions: Array,
    role: Indices,
    slope: Array,
    curvature: Array,
    to_local: Array,
    gradient: Array,
    information: Array,
) -> None:
    """Finish a group's system, and add it to that of the common coefficients."""
    (r, q), n = to_local.shape, functions.shape[1]
    for m in range(r):
        for i in range(n):
            slope[m] += sums[FIRST[role[m]], i] * functions[m, i]
        for k in range(m + 1):
            row, total = SECOND[role[m], role[k]], curvature[m, k]
            for i in range(n):
                total -= sums[row, i] * functions[m, i] * functions[k, i]
            curvature[m, k] = curvature[k, m] = total
    for m in range(r):
        for j in range(q):
            gradient[j] += to_local[m, j] * slope[m]
            through = 0.0
            for k in range(r):
                through += curvature[m, k] * to_local[k, j]
            for other in range(q):
                information[j, other] += through * to_local[m, other]


@kernel
def _times(matrix: Array, vector: Array) -> Array:
    product = np.zeros(len(matrix))
    for m in range(len(matrix)):
        for k in range(vector.size):
            product[m] += matrix[m, k] * vector[k]
    return product


@kernel
def _step(start: Array, length: float, direction: Array, end: Array) -> None:
    for k in range(start.size):
        end[k] = start[k] + length * direction[k]
