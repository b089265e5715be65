"""The margins without each year in turn: errors that keep the dependence of sites and months."""

from contextlib import suppress

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit
from scipy.stats import qmc, rankdata

from bayes_br.errors import ConvergenceError
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.spec import MarginalSpec

N_DRAWS = 1024

_FEWEST_PARTS, _MOST_PARTS = 10, 50
# With fewer, Student's t has no variance.
_FEWEST_DOF = 3


class YearErrors:
    """Errors whose sum of squares is the jackknife's covariance, and draws made from them.

    A draw is the estimate, less its bias, plus a sum of the errors with Student's weights. The
    weights are fixed, so the same data always give the same intervals.
    """

    def __init__(self, maximum: MarginalMaximum) -> None:
        spec, found = maximum.spec, maximum.found
        part, refits = _parts(spec), []
        for k in range(total := int(part.max()) + 1):
            rows = np.flatnonzero(part != k)
            with suppress(ConvergenceError):
                refits.append(maximum.refitted(spec.values[rows], rows, warm=True))
        if len(refits) < 0.9 * total:
            raise ConvergenceError(
                f"The margins could be fitted again without only {len(refits)} of {total} parts of "
                "the record, too few for intervals. Use fewer terms in their formulas."
            )
        own, shared = (np.array(arrays) for arrays in zip(*refits, strict=True))
        pairs = _spread(own, found.own, total), _spread(shared, found.shared, total)
        self.errors = Coefficients(pairs[0][0], pairs[1][0])
        # For a shape fitted to one site's few values, the estimate of bias is mostly noise.
        bias = (0.0, 0.0) if spec.has_own_shapes else (pairs[0][1], pairs[1][1])
        self.centre = Coefficients(found.own - bias[0], found.shared - bias[1])
        uniform = qmc.Sobol(len(refits) + 1, rng=0).random(N_DRAWS)
        dof = len(refits) - 1
        self.weights = ndtri(uniform[:, 1:]) / np.sqrt(chdtri(dof, uniform[:, :1]) / dof)

    def draws(self, chosen: slice | Indices, series: slice | Indices) -> Coefficients:
        """Some of the draws, for some of the series."""
        weights = self.weights[chosen]
        own = self.centre.own[:, series] + np.tensordot(weights, self.errors.own[:, :, series], 1)
        return Coefficients(own, self.centre.shared + weights @ self.errors.shared)


def widened(draws: Array, weights: Array, prob: float) -> Array:
    """An answer's (draw, ...) values, spread out if a few years make up most of its error.

    A rare event's error often rests on one or two great storms, so its size is itself uncertain.
    Each year's share is found by regression on the `weights` that made the draws, and gives
    Satterthwaite's degrees of freedom in place of the number of years less one.
    """
    flat, n = draws.reshape(len(draws), -1), weights.shape[1]
    known = np.count_nonzero(~np.isnan(flat), axis=0)
    # Normal scores, since draws are far from linear in the weights, and may be infinite.
    scores = np.nan_to_num(ndtri(rankdata(flat, axis=0, nan_policy="omit") / (known + 1)))
    shares = np.linalg.lstsq(weights / weights.std(), scores)[0] ** 2
    dof = 2 / np.maximum(n * shares.var(axis=0), 2 / (n - 1))
    factor = stdtrit(np.maximum(dof, _FEWEST_DOF), (1 + prob) / 2) / stdtrit(n - 1, (1 + prob) / 2)
    middle = np.sort(flat, axis=0)[known // 2, np.arange(len(known))]
    with np.errstate(invalid="ignore"):
        spread = middle + factor * (flat - middle)
    return np.where(np.isfinite(middle), spread, flat).reshape(draws.shape)


def _parts(spec: MarginalSpec) -> Indices:
    """The part of each time: its year, or a run of times if the years are too few or too many."""
    seen = ~np.isnan(spec.values).all(axis=1)
    years = spec.times["year"].to_numpy() if "year" in spec.times else np.arange(len(seen))
    if len(np.unique(years[seen])) < _FEWEST_PARTS:
        years, most = np.arange(len(seen)), 2 * _FEWEST_PARTS
    else:
        most = _MOST_PARTS
    labels, place = np.unique(years[seen], return_inverse=True)
    part = np.full(len(seen), -1)
    part[seen] = place * min(len(labels), most) // len(labels)
    return part


def _spread(refits: Array, estimate: Array, total: int) -> tuple[Array, Array]:
    """The errors and the bias. A series that a refit lost is scaled up from the other refits."""
    moves = refits - estimate
    kept = ~np.isnan(moves)
    count = np.where(kept.sum(axis=0) >= total / 2, kept.sum(axis=0), np.nan)
    mean = np.nansum(moves, axis=0) / count
    return np.where(kept, moves - mean, 0.0) * np.sqrt((total - 1) / count), (total - 1) * mean
