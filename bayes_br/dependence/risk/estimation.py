"""A measure's estimate, its Monte Carlo error, and its plausible values.

The estimate comes from a large sample at the fitted parameters. A draw of the margins is then
tried on a part of that same sample, and a draw of the dependence on new samples at a few hundred of
the places. Each moves the estimate by as much as it moves its own sample's answer.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_br.dependence.risk.events import Block, Measure, Sample
from bayes_br.dependence.risk.samples import FieldSampler, Sampler, StormSampler
from bayes_br.dependence.risk.scene import Gev, Scene
from bayes_br.kernels.compile import Array, Indices
from bayes_br.parallel import run_tasks, single_threaded_blas

_BATCHES = 8
_DRAWS = 200
_DRAWS_OF_STORMS, _DRAWS_OF_FIELDS = 50, 16
_PLACES_FOR_STORMS, _PLACES_FOR_FIELDS = 200, 80
_VALUES_AT_ONCE = 4_000_000


class Measured(NamedTuple):
    """Each is (..., case, value). The estimate is the mean of `batches`."""

    batches: Array
    draws: Array


def estimate(scene: Scene, measure: Measure, cases: Sequence[Indices], seed: int) -> Measured:
    """Each case is the rows of the scene for the blocks of its period."""
    kind = FieldSampler if scene.law.inverted or measure.needs_fields else StormSampler
    with single_threaded_blas():
        importance = measure.importance(scene.complete_gev()).sum(axis=0)
        sampler = kind(scene.law, scene.places, importance, seed)
        # Cases whose blocks have the same dependence share their samples.
        which = np.unique(scene._basis.round(12), axis=0, return_inverse=True)[1]
        groups: dict[frozenset[int], list[int]] = {}
        for number, rows in enumerate(cases):
            groups.setdefault(frozenset(which[rows]), []).append(number)
        found = []
        for members in groups.values():
            rows = np.unique(np.concatenate([cases[number] for number in members]))
            own = [np.searchsorted(rows, cases[number]) for number in members]
            found.append(_Group(scene.at_rows(rows), measure, own, which[rows]).run(sampler))
    order = np.argsort(np.concatenate(list(groups.values())))
    return Measured(*(np.concatenate(part, axis=1)[:, order] for part in zip(*found, strict=True)))


class _Group:
    """Cases that share their samples, which are one for each distinct setting."""

    def __init__(
        self, scene: Scene, measure: Measure, cases: list[Indices], which: Indices
    ) -> None:
        self.scene, self.measure, self.gev = scene, measure, scene.gev()
        self.cases = [np.unique(rows, return_counts=True) for rows in cases]
        _, self.firsts, self.which = np.unique(which, return_index=True, return_inverse=True)

    def run(self, sampler: Sampler) -> Measured:
        size, for_margins = sampler.sizes(len(self.firsts))
        parts = _BATCHES * max(1, round(size / for_margins / _BATCHES))
        size -= size % parts
        whole = [sampler.draw(setting, size) for setting in self.scene.settings()[self.firsts]]

        def batch(number: int) -> Array:
            return self._values(sampler, [sample.part(number, _BATCHES) for sample in whole])

        batches = _each(batch, range(_BATCHES))
        centre = self._linked(batches.mean(axis=0))
        parts = max(1, size // for_margins)
        draws = self._by_margins(sampler, [sample.part(0, parts) for sample in whole], centre)
        draws = draws + np.resize(self._by_dependence(sampler), draws.shape)
        return Measured(batches, np.exp(draws) if self.measure.is_rate else draws)

    def _by_margins(self, sampler: Sampler, samples: list[Sample], centre: Array) -> Array:
        """The estimate under each draw of the margins."""
        scene, margins = self.scene, self.scene.fitted.margins
        if margins is None:
            return np.broadcast_to(centre, (_DRAWS, *centre.shape))

        def value(gev: Any) -> Array:
            if np.isnan(gev).any():
                return np.full(centre.shape, np.nan)
            return self._linked(self._values(sampler, samples, gev))

        numbers, draws, middles = scene.fitted.choose(_DRAWS)[1], [], []
        for some in np.array_split(
            numbers, min(-(-_DRAWS * self.gev[0].size // _VALUES_AT_ONCE), 50)
        ):
            gevs = np.stack(scene.gev(some), axis=1)
            draws.append(_each(value, gevs))
            middles.append(_median(gevs))
        found = np.concatenate(draws) + _change(value(self.gev), centre)
        if margins._is_posterior or scene.where.places.columns is None:
            return found
        # The draws add noise to each site's own estimates, which biases an answer that pools many.
        middle = value(np.mean(middles, axis=0)) + _change(value(self.gev), centre)
        return found - _change(middle, _median(found))

    def _by_dependence(self, sampler: Sampler) -> Array:
        """How far each of some draws of psi moves the estimate."""
        scene, is_smooth = self.scene, isinstance(sampler, StormSampler)
        most = _PLACES_FOR_STORMS if is_smooth else _PLACES_FOR_FIELDS
        kept, measure = self.measure.thinned(len(scene.where), most)
        few = type(sampler)(scene.law, scene.places[kept], sampler.chances[kept], sampler.seed)
        gev, size = tuple(part[:, kept] for part in self.gev), few.sizes(1)[1]
        count = _DRAWS_OF_STORMS if is_smooth else _DRAWS_OF_FIELDS
        if is_smooth and (scene.fitted.is_joint or scene.fitted.margins is None):
            count = _DRAWS
        psi = scene.fitted.choose(count)[0]
        if not psi.size or np.isnan(psi).any():
            return np.full(1, np.nan if psi.size else 0.0)
        settings = scene.settings(np.vstack([scene.fitted.psi, psi]))[:, self.firsts]

        def value(samples: list[Sample]) -> Array:
            return self._linked(self._values(few, samples, gev, measure))

        if isinstance(few, StormSampler):
            smooth = few.smooth(size)
            found = _each(lambda own: value([few.draw_smoothly(smooth, s) for s in own]), settings)
            return _change(found[0], found[1:])

        def halves(number: int) -> Array:
            samples = [few.draw(setting, size // 2, number) for setting in settings[number]]
            return np.array([value([sample.part(k, 2) for sample in samples]) for k in (0, 1)])

        # Fields cannot share their random numbers, so their noise is measured and taken out.
        found = _each(halves, range(1, count + 1))
        moves = _change(_median(found.mean(axis=1)), found.mean(axis=1))
        noise = np.mean(_change(found[:, 0], found[:, 1]) ** 2, axis=0) / 4
        return moves * np.sqrt(np.maximum(1 - noise / (moves.var(axis=0, ddof=1) + 1e-300), 0))

    def _values(
        self, sampler: Sampler, samples: list[Sample], gev: Any = None, measure: Any = None
    ) -> Array:
        """As (case, value)."""
        loc, scale, shape = self.gev if gev is None else gev

        def block(row: int, times: int) -> Block:
            margins: Gev = loc[row], scale[row], shape[row]
            return Block(samples[self.which[row]], margins, times)

        periods = [list(map(block, *case)) for case in self.cases]
        return np.array([sampler.measure(measure or self.measure, blocks) for blocks in periods])

    def _linked(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(values) if self.measure.is_rate else values


def _each(work: Callable[[Any], Array], items: Any) -> Array:
    return np.array(run_tasks(lambda _, item: work(item), None, items, progressbar=False))


def _change(before: Array, after: Array) -> Array:
    """0 where either is impossible or unknown."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(after - before, nan=0, posinf=0, neginf=0)


def _median(draws: Array) -> Array:
    return quantiles(draws, [0.5])[0]


def quantiles(draws: Array, probabilities: Sequence[float]) -> Array:
    """Along the first axis, of draws that may be infinite. NaN unless half of them are known."""
    ordered, count = np.sort(draws, axis=0), np.count_nonzero(~np.isnan(draws), axis=0)
    places = np.multiply.outer(probabilities, count + 1) - 1
    places = np.clip(places, 0, np.maximum(count - 1, 0))
    below, above = (
        np.take_along_axis(ordered, whole(places).astype(int), axis=0)
        for whole in (np.floor, np.ceil)
    )
    return np.where(2 * count > len(draws), below + places % 1 * _change(below, above), np.nan)
