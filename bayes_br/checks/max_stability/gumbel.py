"""Anderson-Darling distances of samples from their fitted Gumbel laws, many at a time."""

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_br.kernels.compile import Array

VARIANTS = ("location_scale", "location")


def gumbel_distances(samples: Array) -> dict[str, Array]:
    """The statistic of each row, with the scale fitted and with the scale held at 1."""
    ordered = np.sort(samples, axis=1)
    return {
        "location_scale": _anderson_darling(ordered / _fitted_scale(ordered)),
        "location": _anderson_darling(ordered),
    }


def _anderson_darling(ordered: Array) -> Array:
    """A^2 against the Gumbel law of scale 1 at its maximum likelihood location."""
    n = ordered.shape[1]
    location = np.log(n) - logsumexp(-ordered, axis=1, keepdims=True)
    log_cdf = -np.exp(location - ordered)
    # Far in the upper tail the exponential underflows, and log(1 - F) is location - x.
    log_survival = np.where(
        log_cdf > -1e-12, location - ordered, np.log(-np.expm1(np.minimum(log_cdf, -1e-12)))
    )
    return -n - (log_cdf + log_survival[:, ::-1]) @ np.arange(1, 2 * n, 2) / n


def _fitted_scale(samples: Array) -> Array:
    """The root of s = mean(x) - sum(x w), with w proportional to exp(-x / s), by bisection.

    The right-hand side falls as s grows, from mean(x) - min(x) at s = 0.
    """
    centred = samples - samples.mean(axis=1, keepdims=True)
    high = -centred.min(axis=1, keepdims=True)
    low = np.zeros_like(high)
    for _ in range(45):
        scale = (low + high) / 2
        too_large = scale + (centred * softmax(-centred / scale, axis=1)).sum(1, keepdims=True) > 0
        low, high = np.where(too_large, low, scale), np.where(too_large, scale, high)
    return (low + high) / 2
