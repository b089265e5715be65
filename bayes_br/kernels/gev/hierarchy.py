"""The steps of partial pooling, and their gradient: `margins.bayes.hierarchy` as loops.

As array operations they are some sixty calls on small arrays, which cost several times what the
likelihood does. Arrays are (coefficient, group, mode).
"""

import math

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel

# to_sites, spectrum, in_field, wide, estimate, noise, error_root and error_modes.
Constants = tuple[Array, Array, Array, Array, Array, Array, Array, Array]
# Where field_sd, site_sd, the shared error's normals and the whitened modes are in the vector.
Inputs = tuple[Indices, Indices, Indices, Indices]


@kernel
def free_coefficients(vector: Array, inputs: Inputs, constants: Constants) -> tuple[Array, Array]:
    """The (group, site, coefficient) coefficients, and by_mode, variance, sd, mean and trust."""
    field_at, site_at, normals_at, whitened_at = inputs
    to_sites, spectrum, _, wide, estimate, noise, error_root, error_modes = constants
    p, n_groups, n = estimate.shape
    free, state = np.empty((n_groups, n, p)), np.empty((5, p, n_groups, n))
    for j in range(p):
        errors = np.zeros((n_groups, error_root.shape[1]))
        for g, m in np.ndindex(errors.shape):
            for k in range(p):
                errors[g, m] += error_root[g, m, j, k] * vector[normals_at[g, m, k]]
        seen = errors @ error_modes[j]
        for g in range(n_groups):
            field, site = vector[field_at[j, g, 0]] ** 2, vector[site_at[j, g, 0]] ** 2
            for m in range(n):
                variance = (field * spectrum[j, 0, m] + site) / n + wide[j, 0, m]
                trust = variance / (variance + noise[j, g, m])
                sd, mean = (
                    math.sqrt(trust * noise[j, g, m]),
                    trust * (estimate[j, g, m] - seen[g, m]),
                )
                by_mode = mean + sd * vector[whitened_at[j, g, m]]
                seen[g, m] += by_mode
                state[0, j, g, m], state[1, j, g, m], state[2, j, g, m] = by_mode, variance, sd
                state[3, j, g, m], state[4, j, g, m] = mean, trust
        by_site = seen @ to_sites[j]
        for g in range(n_groups):
            for s in range(n):
                free[g, s, j] = by_site[g, s]
    return free, state


@kernel
def lifted_modes(state: Array, moves: Array, scale_at: int, in_field: Array) -> tuple[Array, float]:
    """The modes, with the scale's moved by the lift, and their log density and log Jacobian."""
    judged, total = state[0].copy(), 0.0
    for g, m in np.ndindex(moves.shape):
        judged[scale_at, g, m] += moves[g, m]
    for j, g in np.ndindex(judged.shape[:2]):
        total += _log_density(judged[j, g], state[1, j, g], state[2, j, g], in_field[j, 0])
    return judged, total


@fast_kernel
def _log_density(modes: Array, variance: Array, sd: Array, in_field: Array) -> float:
    total = 0.0
    for m in range(len(modes)):
        precision = 1.0 / variance[m]
        share = sd[m] ** 2 * (precision if in_field[m] else 1.0)
        total += special.log(max(share, 1e-300)) - in_field[m] * modes[m] ** 2 * precision
    return 0.5 * total


@kernel
def fill_hierarchy_gradient(
    vector: Array,
    inputs: Inputs,
    constants: Constants,
    state: Array,
    judged: Array,
    slope: Array,
    in_free: Array,
    gradient: Array,
) -> None:
    """From the derivatives in the judged modes, and in the free coefficients of the sites."""
    field_at, site_at, normals_at, whitened_at = inputs
    to_sites, spectrum, in_field, _, _, _, error_root, error_modes = constants
    p, n_groups, n = judged.shape
    for place in normals_at.ravel():
        gradient[place] = 0.0
    by_site = np.empty((n_groups, n))
    for j in range(p):
        for g in range(n_groups):
            for s in range(n):
                by_site[g, s] = in_free[g, s, j]
        in_seen = by_site @ to_sites[j].T
        for g in range(n_groups):
            in_field_sd = in_site_sd = 0.0
            for m in range(n):
                by_mode, variance, sd = state[0, j, g, m], state[1, j, g, m], state[2, j, g, m]
                mean, trust = state[3, j, g, m], state[4, j, g, m]
                in_mode = slope[j, g, m] + in_seen[g, m]
                in_seen[g, m] -= trust * in_mode
                gradient[whitened_at[j, g, m]] = in_mode * sd
                # Twice the derivative in the variance, and then over n: the sds enter as squares.
                twice = in_field[j, 0, m] * (judged[j, g, m] ** 2 / variance - 1.0)
                twice = (twice + (1 - trust) * (in_mode * (by_mode + mean) + 1)) / (variance * n)
                in_field_sd, in_site_sd = (
                    in_field_sd + twice * spectrum[j, 0, m],
                    in_site_sd + twice,
                )
            gradient[field_at[j, g, 0]] = vector[field_at[j, g, 0]] * in_field_sd
            gradient[site_at[j, g, 0]] = vector[site_at[j, g, 0]] * in_site_sd
        in_errors = in_seen @ error_modes[j].T
        for g, m in np.ndindex(in_errors.shape):
            for k in range(p):
                gradient[normals_at[g, m, k]] += in_errors[g, m] * error_root[g, m, j, k]
