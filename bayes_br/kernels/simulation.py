"""Exact simulation by extremal functions (Dombry, Engelke and Oesting, 2016).

A storm seen from site k is a function of the residuals R = G - b G[k] of a Gaussian vector G:

    Brown-Resnick (dof 0)  b = 1            Y = exp(R - Var(R) / 2)
    extremal-t             b = correlation  Y = max(0, b + R / sqrt(chi^2 with dof + 1))^dof

Most storms are rejected for exceeding the field at an earlier site, nearly always a close one. So
R is first drawn at a few close sites alone. Only a storm that survives them is completed, by
kriging a draw of G to those values, which needs no more than one factorisation.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel, inlined, kernel

_N_CLOSE = 10
_NOTHING = -1e30
# On a regular grid many sites tie. Within this margin the first wins, and not the one that rounding
# favours, so that a seed gives the same fields on every machine.
_TIE = 1e-9


class Storms(NamedTuple):
    """The law of a family's storms at some sites."""

    covariance: Array
    dof: float


def log_gaussian_storms(semivariogram: Array) -> Storms:
    """Brown-Resnick storms. Any Gaussian vector with these increments would do."""
    means = semivariogram.mean(axis=0)
    return Storms(np.add.outer(means, means) - semivariogram, 0.0)


class Plan(NamedTuple):
    """Storms, factorised. Sites are in pivot order, which visits distant ones first."""

    order: Indices
    covariance: Array
    factor: Array
    close: Indices
    close_factor: Array
    dof: float


def plan_simulation(storms: Storms) -> Plan:
    """Everything that does not depend on the random numbers. The covariance may be singular."""
    tolerance = 1e-11 * storms.covariance.diagonal().max()
    handicap = 1 - _TIE * np.arange(len(storms.covariance))
    upper, pivots, rank, _ = dpstrf(storms.covariance * np.outer(handicap, handicap), tol=tolerance)
    order = pivots.astype(np.int64) - 1
    factor = np.zeros((-(-rank // 4) * 4, len(order)))
    factor[:rank] = np.triu(upper[:rank]) / handicap[order]
    covariance = np.ascontiguousarray(storms.covariance[np.ix_(order, order)])
    dof = float(storms.dof)
    return Plan(order, covariance, factor, *_close_sites(covariance, dof, 100 * tolerance), dof)


def simulate_log_frechet(plan: Plan, scales: Array, rng: np.random.Generator) -> Array:
    """A field of log z for each of `scales`, which multiply a Brown-Resnick storm's G."""
    fields = np.empty((len(scales), len(plan.order)))
    fields[:, plan.order] = _simulate(*plan[1:], np.ascontiguousarray(scales), rng)
    return fields


@inlined
def _residual_covariance(covariance: Array, dof: float, k: int, i: int, j: int) -> float:
    if dof > 0:
        return covariance[i, j] - covariance[k, i] * covariance[k, j]
    return covariance[i, j] - covariance[k, i] - covariance[k, j] + covariance[k, k]


@kernel
def _close_sites(covariance: Array, dof: float, tolerance: float) -> tuple[Indices, Array]:
    """For each site, its closest earlier sites (then -1), and the Cholesky factor of R there."""
    n = len(covariance)
    close, factors = np.full((n, _N_CLOSE), -1), np.zeros((n, _N_CLOSE, _N_CLOSE))
    apart = np.empty(n)
    for k in range(n):
        for i in range(k):
            apart[i] = (covariance[i, i] - 2 * covariance[k, i] + covariance[k, k]) * (1 + _TIE * i)
        lower, m = factors[k], 0
        for _ in range(min(k, _N_CLOSE)):
            i = 0
            for j in range(k):
                i = j if apart[j] < apart[i] else i
            apart[i] = np.inf
            left = variance = _residual_covariance(covariance, dof, k, i, i)
            for j in range(m):
                entry = _residual_covariance(covariance, dof, k, i, close[k, j])
                for earlier in range(j):
                    entry -= lower[m, earlier] * lower[j, earlier]
                lower[m, j] = entry / lower[j, j]
                left -= lower[m, j] ** 2
            # A site that the others determine, as at smoothness 2, adds nothing.
            if left > max(tolerance, 1e-6 * variance):
                close[k, m], lower[m, m] = i, np.sqrt(left)
                m += 1
    return close, factors


@inlined
def _log_student_storm(correlation: float, residual: float, dof: float) -> float:
    value = correlation + residual
    return dof * special.log(max(value, 1e-300)) if value > 0.0 else _NOTHING


@fast_kernel
def _simulate(
    covariance: Array,
    factor: Array,
    close: Indices,
    close_factor: Array,
    dof: float,
    scales: Array,
    rng: np.random.Generator,
) -> Array:
    n = len(covariance)
    fields = np.full((len(scales), n), _NOTHING)
    variances = np.empty(n)
    for i in range(n):
        variances[i] = covariance[i, i]
    normals, gaussian, work = np.empty(_N_CLOSE), np.empty(n), np.empty(_N_CLOSE)
    for t in range(len(scales)):
        field, scale = fields[t], scales[t]
        for k in range(n):
            arrival = rng.standard_exponential()
            last_arrival = special.exp(-field[k])
            while arrival < last_arrival:
                height = -special.log(arrival)
                if dof > 0:
                    scale = 1.0 / np.sqrt(2.0 * rng.standard_gamma(0.5 * (dof + 1.0)))
                m, alive = 0, True
                while alive and m < _N_CLOSE and close[k, m] >= 0:
                    i, residual = close[k, m], 0.0
                    normals[m] = rng.standard_normal()
                    for j in range(m + 1):
                        residual += close_factor[k, m, j] * normals[j]
                    if dof > 0:
                        storm = _log_student_storm(covariance[k, i], scale * residual, dof)
                    else:
                        spread = variances[i] + variances[k] - 2.0 * covariance[k, i]
                        storm = scale * (residual - 0.5 * scale * spread)
                    alive = height + storm < field[i]
                    m += 1
                if alive:
                    _draw_gaussian(factor, rng, gaussian)
                    _krige(
                        covariance, close[k, :m], close_factor[k], dof, k, normals, work, gaussian
                    )
                    if _offer(covariance[k], variances, dof, k, scale, height, gaussian, field):
                        break
                arrival += rng.standard_exponential()
    return fields


@fast_kernel
def _draw_gaussian(factor: Array, rng: np.random.Generator, gaussian: Array) -> None:
    gaussian[:] = 0.0
    for j in range(0, len(factor), 4):
        a, b = rng.standard_normal(), rng.standard_normal()
        c, d = rng.standard_normal(), rng.standard_normal()
        # Unsigned, so that Numba does not test each index for wrapping around.
        for i in range(np.uint64(j), np.uint64(len(gaussian))):
            first = a * factor[j, i] + b * factor[j + 1, i]
            gaussian[i] += first + (c * factor[j + 2, i] + d * factor[j + 3, i])


@fast_kernel
def _krige(
    covariance: Array,
    close: Indices,
    lower: Array,
    dof: float,
    k: int,
    normals: Array,
    weights: Array,
    gaussian: Array,
) -> None:
    """Condition `gaussian` on its residuals at `close` being `lower @ normals`."""
    m = len(close)
    for a in range(m):
        drawn = gaussian[close[a]] - (covariance[k, close[a]] if dof > 0 else 1.0) * gaussian[k]
        for b in range(a):
            drawn -= lower[a, b] * weights[b]
        weights[a] = drawn / lower[a, a]
    anchor = 0.0
    for a in range(m - 1, -1, -1):
        weight = normals[a] - weights[a]
        for b in range(a + 1, m):
            weight -= lower[b, a] * weights[b]
        weights[a] = weight = weight / lower[a, a]
        anchor += weight * (covariance[k, close[a]] if dof > 0 else 1.0)
        row = covariance[close[a]]
        for i in range(len(gaussian)):
            gaussian[i] += weight * row[i]
    for i in range(len(gaussian)):
        gaussian[i] -= anchor * covariance[k, i]


@fast_kernel
def _offer(
    covariances: Array,
    variances: Array,
    dof: float,
    k: int,
    scale: float,
    height: float,
    storm: Array,
    field: Array,
) -> bool:
    """Turn G into the storm, and add it to the field unless it exceeds it before site k."""
    at_k, variance = storm[k], variances[k]
    if dof > 0:
        for i in range(len(storm)):
            residual = scale * (storm[i] - covariances[i] * at_k)
            storm[i] = height + _log_student_storm(covariances[i], residual, dof)
    else:
        for i in range(len(storm)):
            spread = variances[i] + variance - 2.0 * covariances[i]
            storm[i] = height + scale * (storm[i] - at_k - 0.5 * scale * spread)
    exceeded = 0
    for i in range(k):
        exceeded += storm[i] >= field[i]
    if exceeded:
        return False
    for i in range(len(storm)):
        field[i] = max(field[i], storm[i])
    return True
