"""The distribution of a period's total, under every joint draw, from one sample of fields.

The estimate uses the whole sample. A part of it is kept, and each joint draw changes that part in
two ways. Its margins take the same fields to other values. Its dependence changes the years'
weights, by a `response_surface` for the odds of passing each of a few totals.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit
from tqdm import tqdm

from bayes_br.dependence.copulas.base import FieldSimulator
from bayes_br.dependence.ensembles import FittedCopula, with_bounds
from bayes_br.dependence.risk.response import response_surface
from bayes_br.dependence.risk.samples import anchor_chances
from bayes_br.dependence.risk.totals import curves
from bayes_br.dependence.risk.totals.fields import Total, Years, draw_rounds
from bayes_br.inference.ensemble import VALUES_AT_ONCE, Ensemble
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.margin import Margin
from bayes_br.parallel import LOCAL, Workers, run_tasks

_DRAWS, _BATCHES = 200, 8
_YEARS, _YEARS_A_DRAW = 160_000, 6000
# The dependence's effect is simulated at this many places, and the others follow their nearest.
_MOST_PLACES = 80
# The log odds of the totals at which that effect is measured.
_KNOTS = np.arange(-9.0, 5, 1.5)


def default_size(n_places: int) -> int:
    """How many fields make a period's estimate."""
    return int(np.clip(3e6 / n_places, 4000, 120_000))


def simulate_totals(
    ensemble: Ensemble,
    data: NewData,
    total: Total,
    seed: int,
    size: int | None = None,
    workers: Workers = LOCAL,
) -> curves.Curves:
    """Every period has the same seed, so those with the same dependence have the same fields."""
    count, found = len(data.periods), []
    size, is_many = size or default_size(len(data.places)), count > 2
    each = Workers(workers.executor, workers.progressbar and not is_many)
    for number in tqdm(range(count), "Periods", disable=not (workers.progressbar and is_many)):
        own = replace(data, periods=data.periods.take([number]))
        found.append(_one_period(_Job(ensemble, own, total, seed), size, each))
    parts = zip(*((one.estimate, one.batches, one.rows) for one in found), strict=True)
    estimate, batches, rows = (np.stack(part, axis=-2) for part in parts)
    return replace(found[0], estimate=estimate, batches=batches, rows=rows)


@dataclass(frozen=True, eq=False)
class _Job:
    """One period's work, which any worker can take a part of."""

    ensemble: Ensemble
    data: NewData
    total: Total
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        """Without the factorisation, which a worker makes faster than it would receive it."""
        return {name: part for name, part in vars(self).items() if name != "at_estimate"}

    @cached_property
    def at_estimate(self) -> tuple[Margin, FieldSimulator]:
        margin, fitted = self.ensemble.at(self.data)
        return margin[0], fitted.simulator()

    def rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *b"totals", *purpose])

    def rounds_for(self, n_fields: float) -> int:
        return max(1, round(n_fields / (2 * len(self.data.periods.blocks))))

    @property
    def rounds_at_once(self) -> int:
        return self.rounds_for(VALUES_AT_ONCE / 4 / len(self.data.places))

    def draw(self, simulator: FieldSimulator, kept: Any, rounds: int, *purpose: int) -> Any:
        periods, chances = self.data.periods, anchor_chances(self.total.importance[kept])
        rarest = curves.RAREST / max(map(len, periods.members))
        shape = rounds, len(periods.blocks)
        return draw_rounds(simulator, chances, shape, rarest, self.rng(*purpose))

    def measured(self, log_z: Array, margin: Margin, places: Any = slice(None)) -> Array:
        """A few rounds at a time. `places` says which column of log z each place takes."""
        parts = np.split(log_z, range(step := 2 * self.rounds_at_once, len(log_z), step))
        return np.vstack([self.total.of_fields(part[..., places], margin) for part in parts])

    def cells(self, values: Array, densities: Array, count: int, *purpose: int) -> Array:
        years = Years.deal(densities, self.data.periods, count, self.rng(*purpose))
        return curves.cells_of(years.totals(values, self.total.combine), years.weights)


def _one_period(job: _Job, size: int, workers: Workers) -> curves.Curves:
    data, ensemble = job.data, job.ensemble
    per_batch, step = job.rounds_for(size / _BATCHES), job.rounds_at_once
    chunks = [min(step, per_batch - start) for start in range(0, per_batch, step)] * _BATCHES
    n_kept = max(2, job.rounds_for(np.clip(size / 6, 1000, 20_000)))
    left = np.maximum(n_kept - np.cumsum([0, *chunks[:-1]]), 0)
    if workers.executor is None:
        _ = job.at_estimate  # Threads then find the factorisation made.
    items = list(enumerate(zip(chunks, left, strict=True)))
    found = zip(*run_tasks(_chunk, job, items, workers, "Fields"), strict=True)
    values, densities, kept = map(np.concatenate, found)
    estimate = job.cells(values, densities, _YEARS, 1)
    parts = enumerate(zip(np.split(values, _BATCHES), np.split(densities, _BATCHES), strict=True))
    batches = np.array([job.cells(*part, _YEARS // _BATCHES, 2, k) for k, part in parts])

    years = Years.deal(densities[: len(kept)], data.periods, _YEARS_A_DRAW, job.rng(3))
    totals = years.totals(values[: len(kept)], job.total.combine)
    rows = np.arange(min(ensemble.size, FIRST_DRAW + _DRAWS))
    shifts = _shifts_by_dependence(job, rows, np.clip(size / 10, 2000, 12_000), workers)
    weights = _reweighted(totals, years.weights, estimate, shifts)
    if ensemble.at(data)[0].is_known:
        evaluation = ensemble.evaluate(partial(_same, totals), data, draws=_DRAWS)
    else:
        function = partial(_under_margins, job, kept, years)
        width = max(data.width, VALUES_AT_ONCE // 8)
        evaluation = ensemble.evaluate(function, data, draws=_DRAWS, width=width, workers=workers)
    if ensemble.copula is not None:
        evaluation = with_bounds(evaluation, ensemble)
    cells = np.array(list(map(curves.cells_of, evaluation.values, weights)))
    about = {**evaluation.about, "simulation": "fields", "fields": str(densities.size)}
    return curves.Curves(estimate, batches, cells, evaluation.rule, about)


def _chunk(job: _Job, item: tuple[int, tuple[int, int]]) -> tuple[Array, Array, Array]:
    """The measure and the density of some fields, and the first few of the fields themselves."""
    (number, (rounds, n_kept)), (margin, simulator) = item, job.at_estimate
    fields, densities = job.draw(simulator, slice(None), rounds, 0, number)
    return job.measured(fields, margin), densities, fields[: 2 * n_kept].copy()


def _same(totals: Array, _: Margin, fitted: FittedCopula) -> Array:
    return np.tile(totals, (len(fitted.psi), 1))


def _under_margins(
    job: _Job, log_z: Array, years: Years, margin: Margin, fitted: FittedCopula
) -> Array:
    totals = np.full((len(fitted.psi), len(years.weights)), np.nan)
    for row in range(len(totals)):
        if not margin[row].is_missing().any():
            totals[row] = years.totals(job.measured(log_z, margin[row]), job.total.combine)
    return totals


def _shifts_by_dependence(job: _Job, rows: Indices, size: float, workers: Workers) -> Array:
    """How each row's dependence moves the log odds of passing the totals at the `_KNOTS`."""
    if len(job.data.places) == 1:
        return np.zeros((len(rows), len(_KNOTS)))
    fitted = replace(job.ensemble, margins=None).at(job.data, rows)[1]

    def log_odds(points: Indices) -> Array:
        shared = job, fitted, job.ensemble.at(job.data)[0][0], job.rounds_for(size)
        cells = np.array(run_tasks(_under_dependence, shared, list(points), workers, "Dependence"))
        knots = curves.levels(cells[:1], expit(_KNOTS))[:, 0]
        return logit(curves.chances(cells, knots).T)

    shifts = response_surface(fitted, log_odds)(fitted.settings)
    return np.broadcast_to(shifts, (len(rows), len(_KNOTS)))


def _under_dependence(shared: tuple[_Job, FittedCopula, Margin, int], row: int) -> Array:
    job, fitted, margin, rounds = shared
    chances = anchor_chances(job.total.importance)
    size = min(len(chances), _MOST_PLACES)
    kept = np.sort(job.rng(4).choice(len(chances), size, replace=False, p=chances))
    points = job.data.places.table[["x", "y"]].to_numpy(float)
    nearest = KDTree(points[kept]).query(points)[1]
    nearest[kept] = np.arange(size)
    simulator = fitted.copula.simulator(fitted.places[kept], fitted.settings[row])
    fields, densities = job.draw(simulator, kept, rounds, 5, row)
    return job.cells(job.measured(fields, margin, nearest), densities, _YEARS // _BATCHES, 6)


def _reweighted(totals: Array, weights: Array, estimate: Array, shifts: Array) -> Array:
    """The years' weights under each row, as (row, year).

    They bring the odds of passing each knot to those in the whole sample, and then shift them.
    """
    knots = curves.levels(estimate[None], expit(_KNOTS))[:, 0]
    small = curves.cells_of(totals, weights)
    own, whole = logit(curves.chances(np.array([small, estimate]), knots).T)
    order = np.argsort(-totals, kind="stable")
    odds = logit((np.cumsum(weights[order]) / weights.sum())[:-1].clip(1e-300, 1 - 1e-15))
    if (usable := np.isfinite(own) & np.isfinite(whole)).any():
        odds = odds + np.interp(odds, own[usable], whole[usable] - own[usable])
    found = np.empty((len(shifts), len(totals)))
    for row, shift in enumerate(shifts):
        moves = np.interp(odds, whole[usable], shift[usable]) if usable.any() else 0 * shift[0]
        above = expit(np.maximum.accumulate(odds + moves * (row != ESTIMATE)))
        found[row, order] = np.diff(above, prepend=0, append=1)
    return found
