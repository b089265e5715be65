"""The GEV log density and its derivatives, for parameters that are linear in coefficients.

With z = (y - loc) / scale, t = 1 + shape z and u = log(t) / shape, the log density is
-log(scale) - (1 + shape) u - exp(-u). A `predictors` array has the rows loc, log scale and
shape, and `owner[j]` is the row that coefficient j moves.

A value's *weight* multiplies its term exp(-u). It is 1 for a plain GEV, and 0 for a gap. Above a
threshold it is the rate at which that is passed. A negative weight stands for values below the
threshold y, which have only that term, as many times over as the weight says.
"""

import numpy as np

from bayes_br.kernels.compile import Array, Indices, fast_kernel, inlined, kernel
from bayes_br.kernels.special import exp, log

OUTSIDE = -1e300
"""Stands for a log-likelihood of minus infinity, which fast arithmetic cannot hold."""

N_DERIVATIVES = 9
"""Rows of a `derivatives` array: the gradient, then the Hessian's upper triangle by rows."""

N_SHIFTED_DERIVATIVES = 20
"""Rows of a `derivatives` array after `carry_through_shifts`."""

# The rows that hold the derivatives in loc, log scale, shape, and the shifts a and b.
FIRST = np.array([0, 1, 2, 9, 10])
SECOND = np.array(
    [
        [3, 4, 5, 11, 12],
        [4, 6, 7, 13, 14],
        [5, 7, 8, 15, 16],
        [11, 13, 15, 17, 18],
        [12, 14, 16, 18, 19],
    ]
)

SMALLEST_T = 1e-12
"""A value with t this small counts as outside the support."""

_SERIES_BELOW = 0.03


@inlined
def gumbel_value(z: float, shape: float) -> tuple[float, float, float, float]:
    """u, its first two derivatives in the shape, and 1 / t; all smooth through shape 0."""
    x = shape * z
    t = max(1.0 + x, SMALLEST_T)
    inverse = 1.0 / t
    small = abs(x) < _SERIES_BELOW
    # h = log(1 + x) / x satisfies x h' = 1 / t - h and x h'' = -1 / t^2 - 2 h'. Near 0 these
    # cancel, so they are run backwards from the series of h''.
    over_x = 1.0 / (1.0 if small else x)
    h = log(t) * over_x
    h1 = (inverse - h) * over_x
    h2 = -(inverse * inverse + 2.0 * h1) * over_x
    x2 = x * x
    low = (2 / 3 - 6 / 4 * x) + x2 * (12 / 5 - 20 / 6 * x)
    high = (30 / 7 - 42 / 8 * x) + x2 * ((56 / 9 - 72 / 10 * x) + x2 * 90 / 11)
    near2 = low + x2 * x2 * high
    near1 = -0.5 * (x * near2 + inverse * inverse)
    h = inverse - x * near1 if small else h
    h1 = near1 if small else h1
    h2 = near2 if small else h2
    return z * h, z * z * h1, z * z * z * h2, inverse


@fast_kernel
def fill_derivatives(y: Array, weight: Array, predictors: Array, derivatives: Array) -> float:
    """The weighted log-likelihood, or `OUTSIDE`; each value's derivatives go in `derivatives`."""
    total = 0.0
    outside = 0.0
    for i in range(y.size):
        w, log_scale, shape = 1.0 * (weight[i] > 0.0), predictors[1, i], predictors[2, i]
        rate = exp(-min(max(log_scale, -100.0), 100.0))
        z = (y[i] - predictors[0, i]) * rate * (weight[i] != 0.0)
        u, u1, u2, inverse = gumbel_value(z, shape)
        is_beyond = 1.0 + shape * z <= SMALLEST_T
        # A threshold above the upper end is simply never passed.
        outside += (1.0 if z < 0.0 else w) if is_beyond else 0.0
        tail = 0.0 if is_beyond else abs(weight[i]) * exp(min(max(-u, -200.0), 200.0))
        total -= w * (log_scale + (1.0 + shape) * u) + tail
        slope = tail - w * (1.0 + shape)
        dz = slope * inverse
        dzz = -(tail + slope * shape) * inverse * inverse
        dz_shape = -(tail * u1 + w + slope * z * inverse) * inverse
        derivatives[0, i] = -dz * rate
        derivatives[1, i] = -w - z * dz
        derivatives[2, i] = slope * u1 - w * u
        derivatives[3, i] = dzz * rate * rate
        derivatives[4, i] = (z * dzz + dz) * rate
        derivatives[5, i] = -dz_shape * rate
        derivatives[6, i] = z * (z * dzz + dz)
        derivatives[7, i] = -z * dz_shape
        derivatives[8, i] = slope * u2 - 2.0 * w * u1 - tail * u1 * u1
    return OUTSIDE if outside > 0.0 else total


@fast_kernel
def fill_predictors(
    coefficients: Array, basis: Array, owner: Indices, fixed: Array, predictors: Array
) -> None:
    """predictors[k] = fixed[k] + the sum of coefficients[j] basis[j] over the j that k owns."""
    for k in range(3):
        level = fixed[k]
        for i in range(basis.shape[1]):
            predictors[k, i] = level
    for j in range(owner.size):
        k, coefficient = owner[j], coefficients[j]
        for i in range(basis.shape[1]):
            predictors[k, i] += coefficient * basis[j, i]


@kernel
def shifts_of(coefficients: Array, functions: Array, role: Indices) -> Array:
    """The `shifts` of `shift_predictors`, from the local coefficients of `shared`."""
    shifts = np.zeros((3 if role.size and role[-1] == 2 else 2, functions.shape[1]))
    for m in range(role.size):
        for i in range(functions.shape[1]):
            shifts[role[m] % 3, i] += coefficients[m] * functions[m, i]
    return shifts


@fast_kernel
def shift_predictors(shifts: Array, predictors: Array) -> None:
    """Add a scales to loc, b to log scale and any c to shape, for `shifts` of rows a, b and c.

    The scale before the shift is kept in a fourth row of `predictors`.
    """
    for i in range(shifts.shape[1]):
        predictors[3, i] = exp(min(max(predictors[1, i], -100.0), 100.0))
    for i in range(shifts.shape[1]):
        predictors[0, i] += predictors[3, i] * shifts[0, i]
    for k in range(1, len(shifts)):
        for i in range(shifts.shape[1]):
            predictors[k, i] += shifts[k, i]


@fast_kernel
def carry_through_shifts(shifts: Array, predictors: Array, derivatives: Array) -> None:
    """Turn derivatives in the shifted predictors into those in the unshifted ones, a and b."""
    d = derivatives
    for i in range(shifts.shape[1]):
        scale = predictors[3, i]
        moved = scale * shifts[0, i]
        in_loc, in_scale = d[0, i], d[1, i]
        loc_loc, loc_scale, loc_shape = d[3, i], d[4, i], d[5, i]
        scale_scale, scale_shape = d[6, i], d[7, i]
        mixed = loc_scale + moved * loc_loc
        d[1, i] = in_scale + moved * in_loc
        d[4, i] = mixed
        d[6, i] = scale_scale + moved * (mixed + loc_scale + in_loc)
        d[7, i] = scale_shape + moved * loc_shape
        d[9, i], d[10, i] = scale * in_loc, in_scale
        d[11, i], d[12, i] = scale * loc_loc, loc_scale
        d[13, i], d[14, i] = scale * (mixed + in_loc), scale_scale + moved * loc_scale
        d[15, i], d[16, i] = scale * loc_shape, scale_shape
        d[17, i], d[18, i], d[19, i] = scale * scale * loc_loc, scale * loc_scale, scale_scale


@fast_kernel
def fill_gradient(derivatives: Array, basis: Array, owner: Indices, gradient: Array) -> None:
    """Carry each value's gradient to the coefficients."""
    for j in range(owner.size):
        k, total = owner[j], 0.0
        for i in range(basis.shape[1]):
            total += derivatives[k, i] * basis[j, i]
        gradient[j] = total


@fast_kernel
def fill_information(derivatives: Array, basis: Array, owner: Indices, information: Array) -> None:
    """Carry each value's Hessian to the coefficients, with its sign changed."""
    for j in range(owner.size):
        for m in range(j, owner.size):
            row = 3 + owner[j] * (5 - owner[j]) // 2 + owner[m]
            total = 0.0
            for i in range(basis.shape[1]):
                total += derivatives[row, i] * basis[j, i] * basis[m, i]
            information[j, m] = information[m, j] = -total


@kernel
def split_gaps(values: Array, y: Array, weight: Array) -> None:
    """Turn NaN into a weight of 0."""
    for i in range(values.size):
        present = not np.isnan(values[i])
        y[i] = values[i] if present else 0.0
        weight[i] = 1.0 if present else 0.0


@kernel
def read_series(values: Array, weights: Array, g: int, s: int, y: Array, weight: Array) -> None:
    """One (group, series) of a batch, with a weight of 0 for NaN."""
    split_gaps(values[g, s], y, weight)
    own = weights[g % weights.shape[0], s % weights.shape[1]]
    for i in range(y.size):
        weight[i] = own[i] if weight[i] else 0.0


def value_derivatives(
    y: Array, loc: Array, log_scale: Array, shape: Array, weights: Array | float = 1.0
) -> Array:
    """Each value's derivatives, (9, *y.shape), with 0 at gaps."""
    present = ~np.isnan(y)
    predictors = np.array(
        [np.where(present, part, 0.0).ravel() for part in (loc, log_scale, shape)]
    )
    derivatives = np.empty((N_DERIVATIVES, y.size))
    fill_derivatives(
        np.where(present, y, 0.0).ravel(),
        np.where(present, weights, 0.0).ravel(),
        predictors,
        derivatives,
    )
    return derivatives.reshape(N_DERIVATIVES, *y.shape)
