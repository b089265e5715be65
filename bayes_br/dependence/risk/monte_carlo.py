"""A simulated statistic as an ordinary function of a margin and a copula.

Simulating afresh under each of hundreds of draws would take too long. So the estimate comes from
one large sample at the fitted parameters, and each joint draw moves it in two ways:

- by its margins, which are applied to a part of that same sample;
- by its dependence, through a `response_surface`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_br.dependence.ensembles import FittedCopula, with_bounds
from bayes_br.dependence.risk.events import Sample, Statistic
from bayes_br.dependence.risk.response import response_surface
from bayes_br.dependence.risk.samples import StormSampler, sampler_for
from bayes_br.dependence.risk.totals.fields import Total
from bayes_br.dependence.risk.totals.simulation import simulate_totals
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
    if data.periods.weights is not None:
        return _over_outlook(ensemble, statistic, data, margin[0], seed)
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


def _over_outlook(
    ensemble: Ensemble, statistic: Statistic, data: NewData, margin: Margin, seed: int
) -> tuple[Evaluation, Array]:
    """The scenarios share one sample of fields, since a sample for each would cost too much."""
    importance, severity = statistic.importance(margin).sum(axis=0), statistic.severity(margin.sign)
    curves = simulate_totals(ensemble, data, Total(severity, np.max, importance), seed)
    evaluation, batches = curves.evaluated(partial(statistic.of_severities, sign=margin.sign))
    return replace(evaluation, values=statistic.link(evaluation.values)), batches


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
        drawn = replace(ensemble, margins=None).at(data, rows)[1]
        # With known margins this is the whole interval, and storms show its curvature clearly.
        is_precise = self.margin.is_known and isinstance(self.sampler, StormSampler)
        self.response = response_surface(drawn, partial(self._under_dependence, drawn), is_precise)

    def __call__(self, margin: Margin, fitted: FittedCopula) -> Array:
        def under_margin(row: int) -> Array:
            if margin[row].is_missing().any():
                return np.full(self.estimate.shape, np.nan)
            return self.statistic.link(self._values(self.samples, margin[row]))

        found = self.at_estimate
        if not margin.is_known:
            found = np.array(map_on_threads(under_margin, range(len(fitted.psi))))
        found = found + finite_difference(self.estimate, self.at_estimate)
        moves = np.broadcast_to(
            self.response(fitted.settings), (len(fitted.psi), self.estimate.size)
        )
        return found + moves.reshape(-1, *self.estimate.shape)

    def _values(self, samples: list[Sample], margin: Margin, statistic: Any = None) -> Array:
        """As (value, period)."""
        measure = self.sampler.measure(statistic or self.statistic)
        found = [
            measure([samples[k] for k in self.which[blocks]], margin[blocks], counts)
            for blocks, counts in self.periods
        ]
        return np.transpose(found)

    def _under_dependence(self, fitted: FittedCopula, rows: Indices) -> Array:
        """The statistic on its link scale under these rows' copulas, measured at a few places."""
        kept, statistic = self.statistic.thinned(len(fitted.places), self.sampler.most_places)
        draw, margin = self.sampler.at_some_places(kept, self.growth), self.margin[:, kept]
        settings = fitted.settings[:, self.distinct]
        found = map_on_threads(
            lambda one: self._values(draw(one), margin, statistic), [*settings[rows]]
        )
        return statistic.link(np.array(found))
