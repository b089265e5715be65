"""The formulas of partial pooling, which `margins.bayes.hierarchy` explains, and their gradient.

In NumPy they are some sixty calls on small arrays, which cost more than the likelihood. So Numba
compiles `unlifted_fields`, while PyTensor runs the same source on its own variables. Arrays of
(coefficient, group, mode) are flat, since Numba is very slow to compile arithmetic on three axes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from bayes_br.kernels.compile import Array, Indices, kernel
from bayes_br.kernels.gev.posterior import Lift, through_lift

# Stands for the variance of a trend when choosing the sampler's coordinates.
_WIDE = 1e4


class Modes(NamedTuple):
    """What is known before sampling. Kernels take it as a plain tuple, which is quicker to pass."""

    sd_places: Indices  # in the vector, of the flat (coefficient, group, 2) field's and sites' sds
    error_places: Indices  # of the standard normals that `error_root` multiplies
    spectra: Array  # (coefficient, 2, mode): what each of the two variances gives to a mode's
    in_field: Array  # 0 for the modes of the trend, and 1 for the rest
    estimate: Array  # the pilot's
    noise: Array  # the sampling variance of that estimate
    error_root: Array  # (normal, flat (coefficient, group, shared mode))
    error_to_modes: Array  # (coefficient, shared mode, mode)
    to_sites: Array  # (coefficient, mode, site)


@kernel
def unlifted_fields(vector: Any, arrays: tuple[Any, ...]) -> tuple[Any, Any]:
    """The flat (coefficient, group, site) coefficients with error, and a state for later steps."""
    modes = Modes(*arrays)
    sds = vector[modes.sd_places]
    variance = matmul(sds * sds, modes.spectra) + _WIDE * (1.0 - modes.in_field)
    error = modes.error_root[0] * vector[modes.error_places[0]]
    for k in range(1, len(modes.error_root)):
        error = error + modes.error_root[k] * vector[modes.error_places[k]]
    error = matmul(error, modes.error_to_modes)
    weight, precision = variance / (variance + modes.noise), modes.in_field / variance
    mean, sd = weight * (modes.estimate - error), np.sqrt(weight * modes.noise)
    amplitudes = mean + sd * vector[-len(modes.noise) :]  # the whitened ones come last
    # The square of whitening's Jacobian, times that of a normal density's constant in the field.
    factor = sd * sd * (precision + (1.0 - modes.in_field))
    state = amplitudes, precision, factor, variance, sd, mean, weight, sds
    return matmul(amplitudes + error, modes.to_sites), state


@kernel
def pull_back_fields(
    arrays: Any, state: Any, lifted: Array, d_lifted: Array, lift: Lift, gradient: Array
) -> None:
    """`Pooling.pull_back` for the `lifted` amplitudes. `d_lifted` is overwritten."""
    modes, (amplitudes, precision, _, variance, sd, mean, weight, sds) = Modes(*arrays), state
    (p, n, _), log_scale_at = modes.to_sites.shape, lift[2]
    for i in range(len(lifted)):
        d_lifted[i] -= precision[i] * lifted[i]
    d_lift = d_lifted.reshape(p, -1, n)[log_scale_at] @ modes.to_sites[log_scale_at] / n
    d_unlifted = through_lift(lift, d_lift).transpose(2, 0, 1).copy().ravel()
    d_error, twice_d_variance = _products(d_unlifted, modes.to_sites, True), np.empty(len(sd))
    d_whitened = gradient[-len(sd) :]
    for i in range(len(sd)):
        d_amplitude = d_lifted[i] + d_error[i]
        d_error[i] -= weight[i] * d_amplitude
        d_whitened[i] = d_amplitude * sd[i]
        # A variance acts through the mean and sd of whitening, and through the field's density.
        whitening = (1.0 - weight[i]) * (d_amplitude * (amplitudes[i] + mean[i]) + 1.0)
        field = (precision[i] * lifted[i]) ** 2 - precision[i]
        twice_d_variance[i] = whitening / variance[i] + field
    for i, twice in enumerate(_products(twice_d_variance, modes.spectra, True)):
        gradient[modes.sd_places[i]] += sds[i] * twice
    for i, d_shared in enumerate(_products(d_error, modes.error_to_modes, True)):
        for k in range(p):
            gradient[modes.error_places[k, i]] += d_shared * modes.error_root[k, i]


def matmul(rows: Any, matrices: Array) -> Any:
    """Flat (coefficient, group, k) rows times each coefficient's (k, n) matrix, flat again."""
    return (rows.reshape((len(matrices), -1, matrices.shape[1])) @ matrices).ravel()


@kernel
def _products(rows: Array, matrices: Array, transposed: bool) -> Array:
    """`matmul` for Numba, which has no `@` on three axes, with the matrices transposed or not."""
    p, k, n = matrices.shape
    left = rows.reshape(p, -1, n if transposed else k)
    product = np.empty((p, left.shape[1], k if transposed else n))
    for j in range(p):
        if transposed:
            np.dot(left[j], matrices[j].T, product[j])
        else:
            np.dot(left[j], matrices[j], product[j])
    return product.ravel()


# Within a kernel, a call of `matmul` is one of `_products`.
overload(matmul)(lambda rows, matrices: lambda rows, matrices: _products(rows, matrices, False))
