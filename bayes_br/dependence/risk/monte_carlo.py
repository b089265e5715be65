"""A simulated statistic as an ordinary function of a margin and a copula.

Simulating afresh under each of hundreds of draws would take too long. So the estimate comes from
one large sample at the fitted parameters, and each joint draw moves it in two ways:

- by its margins, which are applied to a part of that same sample;
- by its dependence, through a *response surface*: a regression of the statistic on the copula's
  settings, fitted to new samples under a few of the outermost draws.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_br.dependence.ensembles import FittedCopula, with_bounds
from bayes_br.dependence.risk.events import Sample, Statistic
from bayes_br.dependence.risk.samples import StormSampler, sampler_for
from bayes_br.errors import DataError, listing
from bayes_br.inference.ensemble import Ensemble, Evaluation
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW, finite_difference
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation.memory import usable_bytes
from bayes_br.margins.margin import Margin
from bayes_br.parallel import map_on_threads, single_threaded_blas

_DRAWS = 200
_BATCHES = 8
# A response surface is fitted to this many more points than it has slopes.
_SPARE_POINTS = 12
_MOST_QUADRATIC = 4
# The draws' samples grow, by at most this factor, until their relative error is this small.
_MOST_GROWTH, _NOISE = 8, 0.07


def simulate_statistic(
    ensemble: Ensemble, statistic: Statistic, data: NewData, seed: int, most: float = np.inf
) -> tuple[Evaluation, Array]:
    """The statistic as (row, value, period), and its estimate from each of some equal batches.

    Both are on the statistic's own scale. `most` limits the size of a sample of storms.
    """
    margin, fitted = ensemble.at(data)
    check_complete(margin, data)
    # Periods whose blocks have the same dependence share their samples.
    which = np.unique(fitted.basis.round(12), axis=0, return_inverse=True)[1]
    groups: dict[frozenset[int], list[int]] = {}
    for number, blocks in enumerate(data.periods.members):
        groups.setdefault(frozenset(which[blocks]), []).append(number)
    values, batches = [], []
    with single_threaded_blas():
        importance = statistic.importance(margin[0]).sum(axis=0)
        for members in groups.values():
            own = replace(data, periods=data.periods.take(members))
            simulation = _Simulation(ensemble, statistic, own, importance, seed, most)
            evaluation = ensemble.evaluate(simulation, own, draws=_DRAWS)
            evaluation.values[ESTIMATE] = simulation.estimate
            values.append(evaluation.values)
            batches.append(simulation.batches)
    order = np.argsort(np.concatenate(list(groups.values())))
    joined, by_batch = (np.concatenate(part, axis=-1)[..., order] for part in (values, batches))
    about = {**evaluation.about, "simulation": simulation.sampler.name}
    return with_bounds(replace(evaluation, values=joined, about=about), ensemble), by_batch


def check_complete(margin: Margin, data: NewData) -> None:
    """Refuse a question that needs margins at a place and time that has none."""
    if (absent := margin[0].is_missing()).any():
        blocks, when = data.periods.blocks, ""
        if "month" in blocks:
            when = f" in month {listing(blocks['month'][absent.any(axis=1)].unique())}"
        raise DataError(
            f"There are no margins at {listing(data.places.table.index[absent.any(axis=0)])}"
            f"{when}, where the record was too short or too tied to fit. Leave those sites "
            "out, or ask for other months."
        )


class _Simulation:
    """Simulates once, when it is made. It then gives the statistic under any draws."""

    def __init__(
        self,
        ensemble: Ensemble,
        statistic: Statistic,
        data: NewData,
        importance: Array,
        seed: int,
        most: float,
    ) -> None:
        margin, fitted = ensemble.at(data)
        self.statistic, self.margin = statistic, margin[0]
        self.periods = [np.unique(own, return_counts=True) for own in data.periods.members]
        _, self.distinct, self.which = np.unique(
            fitted.basis.round(12), axis=0, return_index=True, return_inverse=True
        )
        self.sampler = sampler_for(fitted.copula, fitted.places, importance, seed, statistic)
        size, for_margins = self.sampler.sizes(len(self.distinct), most)
        size -= size % (_BATCHES * max(1, round(size / for_margins / _BATCHES)))
        if (n_bytes := 12.0 * size * len(self.distinct) * len(data.places)) > usable_bytes():
            raise DataError(
                f"This question would take {n_bytes / 1e9:,.0f} GB to simulate at "
                f"{len(data.places):,} places, more than memory holds. Give fewer places."
            )
        whole = self.sampler.draw(fitted.settings[0, self.distinct], size)

        def batch(number: int) -> Array:
            return self._values([sample.part(number, _BATCHES) for sample in whole], self.margin)

        self.batches = np.array(map_on_threads(batch, range(_BATCHES)))
        self.estimate = statistic.link(self.batches.mean(axis=0))
        # The noise of a small sample would blur the interval, so a rare event gets a larger one.
        with np.errstate(all="ignore"):
            noise = np.nan_to_num(self.batches.var(axis=0) / self.batches.mean(axis=0) ** 2).max()
        self.growth = np.clip(noise * size / (_BATCHES * for_margins) / _NOISE**2, 1, _MOST_GROWTH)
        n_parts = max(1, round(size / for_margins / self.growth))
        self.samples = [sample.part(0, n_parts) for sample in whole]
        self.at_estimate = statistic.link(self._values(self.samples, self.margin))
        rows = np.arange(min(ensemble.size, FIRST_DRAW + _DRAWS))
        self.response = self._response_surface(replace(ensemble, margins=None).at(data, rows)[1])

    def __call__(self, margin: Margin, fitted: FittedCopula) -> Array:
        def under_margin(row: int) -> Array:
            if margin[row].is_missing().any():
                return np.full(self.estimate.shape, np.nan)
            return self.statistic.link(self._values(self.samples, margin[row]))

        found = self.at_estimate
        if not margin.is_known:
            found = np.array(map_on_threads(under_margin, range(len(fitted.psi))))
        found = found + finite_difference(self.estimate, self.at_estimate)
        return found + self.response(fitted.settings[:, self.distinct])

    def _values(self, samples: list[Sample], margin: Margin, statistic: Any = None) -> Array:
        """As (value, period)."""
        measure = self.sampler.measure(statistic or self.statistic)
        found = [
            measure([samples[k] for k in self.which[blocks]], margin[blocks], counts)
            for blocks, counts in self.periods
        ]
        return np.transpose(found)

    def _response_surface(self, fitted: FittedCopula) -> Callable[[Array], Array]:
        """How far (row, block, column) settings move the statistic, measured at a few places."""
        shape = self.estimate.shape
        if np.isnan(fitted.psi).any():
            return lambda settings: np.full((len(settings), *shape), np.nan)
        settings = fitted.settings[:, self.distinct]
        scores_of = _principal_scores(
            settings, partial(fitted.copula.risk_coordinates, fitted.places)
        )
        scores = scores_of(settings)
        if not scores.size:
            return lambda settings: np.zeros((len(settings), *shape))
        kept, statistic = self.statistic.thinned(len(fitted.places), self.sampler.most_places)
        draw, margin = self.sampler.at_some_places(kept, self.growth), self.margin[:, kept]
        # With known margins this is the whole interval, and storms show its curvature clearly.
        size, is_smooth = scores.shape[1], isinstance(self.sampler, StormSampler)
        is_quadratic = self.margin.is_known and is_smooth and size <= _MOST_QUADRATIC
        n_points = size + _SPARE_POINTS + is_quadratic * size * (size - 1) // 2
        points = np.r_[ESTIMATE, _outermost(scores, n_points)]
        found = map_on_threads(lambda i: self._values(draw(settings[i]), margin, statistic), points)
        linked = statistic.link(np.array(found)).reshape(len(points), -1)
        fit = _fit_quadratic if is_quadratic and np.isfinite(linked).all() else _fit_ridge
        curves = [fit(scores[points], values) for values in linked.T]
        return lambda rows: np.stack([f(scores_of(rows)) for f in curves], 1).reshape(-1, *shape)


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
