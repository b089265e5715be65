"""How an answer moves with the dependence, from simulations under a few of its draws.

Simulating afresh under each of hundreds of draws would take too long. A *response surface* is a
regression of the answer on the copula's settings, fitted at a few of the outermost draws.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayes_br.dependence.ensembles import FittedCopula
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW
from bayes_br.kernels.compile import Array, Indices

# A response surface is fitted to this many more points than it has slopes.
_SPARE_POINTS = 12
_MOST_QUADRATIC = 4


def response_surface(
    fitted: FittedCopula, measure: Callable[[Indices], Array], is_precise: bool = False
) -> Callable[[Array], Array]:
    """From (row, block, column) settings to how far they move each of some values, as (row, value).

    `measure` gives the values under some rows of `fitted`, of which the first is the estimate. If
    they are precise, the surface has every square and product. If the dependence is known, or
    its error is not, one column of 0 or NaN stands for all the values.
    """
    if np.isnan(fitted.psi).any():
        return lambda settings: np.full((len(settings), 1), np.nan)
    coordinates = partial(fitted.copula.risk_coordinates, fitted.places)
    scores_of = _principal_scores(fitted.settings, coordinates)
    if not (scores := scores_of(fitted.settings)).size:
        return lambda settings: np.zeros((len(settings), 1))
    size = scores.shape[1]
    is_quadratic = is_precise and size <= _MOST_QUADRATIC
    n_points = size + _SPARE_POINTS + is_quadratic * size * (size - 1) // 2
    points = np.r_[ESTIMATE, _outermost(scores, n_points)]
    values = measure(points).reshape(len(points), -1)
    fit = _fit_quadratic if is_quadratic and np.isfinite(values).all() else _fit_ridge
    curves = [fit(scores[points], column) for column in values.T]

    def response(settings: Array) -> Array:
        own = scores_of(settings)
        return np.stack([curve(own) for curve in curves], axis=1)

    return response


def _principal_scores(
    settings: Array, coordinates: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """The map from settings to the few standardised coordinates in which these draws vary.

    The estimate, which is the first row, is at their origin.
    """
    flat = coordinates(settings).reshape(len(settings), -1)
    spreads = np.where((sds := flat.std(axis=0)) > 1e-9, sds, np.inf)
    _, sizes, axes = np.linalg.svd((flat - flat.mean(axis=0)) / spreads, full_matrices=False)
    kept = sizes > 0.02 * sizes[0]
    loadings = (axes[kept] / spreads).T * np.sqrt(len(flat)) / sizes[kept]
    return lambda rows: (coordinates(rows).reshape(len(rows), -1) - flat[ESTIMATE]) @ loadings


def _outermost(scores: Array, count: int) -> Indices:
    """The rows furthest out, which fix slopes best, short of the last few, which may be wild."""
    order = np.argsort(np.linalg.norm(scores - scores.mean(axis=0), axis=1))
    order = order[order >= FIRST_DRAW]
    return order[: len(order) - len(order) // 25][-count:]


def _fit_quadratic(scores: Array, values: Array) -> Callable[[Array], Array]:
    """With all squares and products. The first point is the origin, where it is 0."""
    i, j = np.triu_indices(scores.shape[1])
    weights = np.linalg.lstsq(np.c_[scores, scores[:, i] * scores[:, j]], values - values[0])[0]
    return lambda scores: np.c_[scores, scores[:, i] * scores[:, j]] @ weights


def _fit_ridge(scores: Array, values: Array) -> Callable[[Array], Array]:
    """A plane through the values, bent along its steepest direction. It is 0 at the origin."""
    known = np.isfinite(values)
    if known.sum() < scores.shape[1] + 3:
        return lambda scores: np.zeros(len(scores))
    plane = np.column_stack([np.ones(len(scores)), scores])[known]
    steepest = np.linalg.lstsq(plane, values[known])[0][1:]
    height = scores[known] @ steepest
    *slopes, bend = np.linalg.lstsq(np.column_stack([plane, height**2]), values[known])[0][1:]
    # Beyond the points, a parabola could turn back.
    low, high = height.min(), height.max()
    return lambda scores: scores @ slopes + bend * np.clip(scores @ steepest, low, high) ** 2
