"""A normal approximation to the posterior, corrected by Pareto-smoothed importance sampling."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayes_br.dependence.bayes.calibrated import CalibratedLikelihood, Calibration
from bayes_br.dependence.bayes.priors import Variable
from bayes_br.errors import ConvergenceError, Remedy
from bayes_br.inference.priors import Priors
from bayes_br.inference.sampling.compat import pareto_smoothed
from bayes_br.inference.sampling.diagnostics import Diagnostics
from bayes_br.inference.sampling.priors import prior_log_density
from bayes_br.kernels.compile import Array
from bayes_br.parallel import generator_for

# Tails a little heavier than the normal's keep the weights bounded.
_PROPOSAL_DOF = 20
_MOST_ROUNDS = 500
_STEP = 1e-3


def sample_laplace(
    calibration: Calibration,
    log_likelihood: Callable[[Array], Array],
    priors: Priors,
    draws: int,
    seed: int,
) -> tuple[Array, Array, Diagnostics]:
    """Equally weighted draws of psi, their log likelihoods, and the weights' diagnostics."""
    rng, variables = generator_for(seed, "laplace"), calibration.variables
    mode, covariance = _normal_approximation(calibration.likelihood, variables, priors)
    proposed = partial(_along_profiles, calibration.likelihood, variables, priors)
    root, size = np.linalg.cholesky(covariance), len(mode)

    # Proposals that the priors rule out cost no likelihood, so they are simply drawn again.
    standard, log_prior = np.empty((0, size)), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        spread = np.sqrt(rng.chisquare(_PROPOSAL_DOF, (draws, 1)) / _PROPOSAL_DOF)
        more = rng.standard_normal((draws, size)) / spread
        points, log_jacobians = proposed(mode + more @ root.T)
        density = _log_prior(points, variables, priors).sum(axis=1) + log_jacobians
        possible = np.isfinite(density)
        standard = np.vstack([standard, more[possible]])[:draws]
        log_prior = np.concatenate([log_prior, density[possible]])[:draws]
        if len(standard) == draws:
            break
    else:
        raise ConvergenceError(
            "The likelihood peaks far outside what the priors allow, so no normal approximation "
            "holds. Use ",
            Remedy("method", "nuts"),
            ".",
        )
    proposals = proposed(mode + standard @ root.T)[0]
    log_proposal = -(_PROPOSAL_DOF + size) / 2 * np.log1p((standard**2).sum(axis=1) / _PROPOSAL_DOF)
    values = log_likelihood(proposals)
    log_ratios = np.nan_to_num(values + log_prior - log_proposal, nan=-np.inf, neginf=-1e300)
    weights, k_hat = pareto_smoothed(np.maximum(log_ratios - log_ratios.max(), -700))
    # Systematic resampling adds the least noise.
    picks = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(draws) + rng.random()) / draws)
    diagnostics = Diagnostics(None, float(1 / (weights**2).sum()), 0, k_hat)
    picks = rng.permutation(picks)
    return proposals[picks], values[picks], diagnostics


def _log_prior(psi: Array, variables: Sequence[Variable], priors: Priors) -> Array:
    """The density of each coordinate of psi, Jacobian included, as (draw, coordinate)."""
    columns = []
    for variable in variables:
        values = variable.link.inverse(psi[:, variable.part])
        with np.errstate(divide="ignore"):
            log_jacobian = np.log(variable.link.slope(values))
        columns.append(prior_log_density(priors[variable.name], values) + log_jacobian)
    return np.hstack(columns)


def _along_profiles(
    likelihood: CalibratedLikelihood, variables: Sequence[Variable], priors: Priors, points: Array
) -> tuple[Array, Array]:
    """Proposals in the profiles' normal coordinates, as proposals of psi; and log Jacobians."""
    log_jacobians = np.zeros(len(points))
    for profile in likelihood.profiles:
        j, centre = profile.coordinate, likelihood.centre

        def log_prior(values: Array, j: int = j, centre: Array = centre) -> Array:
            psi = np.where(np.arange(len(centre)) == j, values[:, None], centre)
            return np.maximum(_log_prior(psi, variables, priors)[:, j], -1e300)

        points, added = profile.spread(
            points, centre[j], np.sqrt(likelihood.covariance[j, j]), log_prior
        )
        log_jacobians += added
    return points, log_jacobians


def _normal_approximation(
    likelihood: CalibratedLikelihood, variables: Sequence[Variable], priors: Priors
) -> tuple[Array, Array]:
    """Newton's method on the priors and the likelihood's own normal form."""
    precision = np.linalg.inv(likelihood.covariance)
    mode, total = likelihood.centre, precision
    # A profile allows for its parameter's prior itself.
    is_plain = ~np.isin(np.arange(len(mode)), [one.coordinate for one in likelihood.profiles])
    for _ in range(20):
        down, here, up = _log_prior(mode + _STEP * np.array([[-1], [0], [1]]), variables, priors)
        with np.errstate(invalid="ignore"):  # outside a prior's support, it has no slope
            slope, bend = (up - down) / (2 * _STEP), (2 * here - up - down) / _STEP**2
        slope, bend = np.nan_to_num([slope, bend], posinf=0, neginf=0) * is_plain
        total = precision + np.diag(np.maximum(bend, 0))
        step = np.linalg.solve(total, slope - precision @ (mode - likelihood.centre))
        mode = mode + step
        if step @ total @ step < 1e-4:
            break
    return mode, np.linalg.inv(total)
