"""Intervals for a parameter at or near a bound, from its profile likelihood.

There the likelihood is no parabola, and refits that stop at the bound show no spread. So the
parameter is moved through its range, with the others fitted again at each step. That gives their
path and the profile likelihood l. The signed root r = +-sqrt(2 (max l - l)) is close to normal even
where the estimate is not (Barndorff-Nielsen, 1986).

So draws are made in *normal coordinates*: r in place of the parameter, and the distance from the
path in place of the others. A refit holds the parameter, and takes its r from its score.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from bayes_br.inference.newton import Maximum, Terms, maximise
from bayes_br.kernels.compile import Array

# These two are in standard deviations.
_STEP, _REACH = 1.8, 3.0
_MOST_STEPS = 12
_SHORTEST, _LONGEST = 0.01, 0.2


@dataclass(frozen=True, eq=False)
class Profile:
    """The `path` of the vector, as (node, coordinate), as one `coordinate` rises through its range.

    `root` is r at each node, scaled so that r^2 = `information` root^2. A refit's score is its
    gradient at the `anchor` times `direction`. The data's own is `observed`.
    """

    coordinate: int
    path: Array
    root: Array
    information: float
    anchor: Array
    direction: Array
    observed: float

    def offset(self, objective: Any, share: float) -> float:
        """The `root` of a refit to a sample that is this share of the record's length."""
        score = objective.value_and_gradient(self.anchor)[1] @ self.direction
        return (score / share - self.observed) / self.information

    def limited(self, bias: float) -> float:
        """Scores show a bias only at the estimate, and its correction must stop at the bounds."""
        is_shown = self.anchor[self.coordinate] == self._estimate[self.coordinate]
        return -np.clip(-bias, self.root[0], self.root[-1]) if is_shown else 0.0

    def to_normal(self, vectors: Array) -> Array:
        return vectors - self._bend(vectors[..., self.coordinate].clip(*self._ends))

    def pull_back(self, vector: Array, gradient: Array) -> Array:
        """A gradient in the normal coordinates of `vector`, as one in `vector`."""
        pulled, value = gradient.copy(), vector[self.coordinate]
        if self._ends[0] <= value <= self._ends[1]:
            pulled[self.coordinate] -= self._bend(value, 1) @ gradient
        return pulled

    def from_normal(self, vectors: Array) -> Array:
        """Where the profile has a second peak, a root takes the furthest value that has it."""
        (values, roots), j = self._table, self.coordinate
        rising = np.minimum.accumulate(roots[::-1])[::-1]
        roots = np.where(values > self._estimate[j], rising, np.maximum.accumulate(roots))
        return self._placed(vectors, np.interp(vectors[..., j], roots, values))

    def spread(
        self, vectors: Array, centre: float, sd: float, log_prior: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Normal coordinates as vectors, by quantiles, so that none pile up on a bound.

        If the root is Normal(centre, sd), the parameter gets that density at its own root, times
        its prior. The map's log Jacobians come too.
        """
        values, z = self._table[0], (vectors[:, self.coordinate] - centre) / sd
        middles, roots = (np.convolve(part, [0.5, 0.5], "valid") for part in self._table)
        log_density = log_prior(middles) - (roots - centre) ** 2 / (2 * sd**2)
        density = np.exp(log_density - log_density.max()) + 1e-8
        below = np.r_[0, np.cumsum(density * np.diff(values))]
        wanted = below[-1] * ndtr(z).clip(1e-12, 1 - 1e-12)
        log_jacobians = -(z**2) / 2 - np.log(density[np.searchsorted(below, wanted) - 1])
        return self._placed(vectors, np.interp(wanted, below, values)), log_jacobians

    def moved(self, vector: Array, value: float) -> Array:
        """Along the path, to this value of the parameter."""
        return self._placed(self.to_normal(vector), value)

    def _placed(self, normal: Array, values: Any) -> Array:
        vectors = normal + self._bend(values)
        vectors[..., self.coordinate] = values
        return vectors

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Values of the parameter, closely spaced, and its normal coordinate at each."""
        nodes = self.path[:, self.coordinate]
        # Closest at each node, since a prior may have a pole on a bound.
        steps = np.arange(len(nodes) - 1)[:, None] + np.sin(np.linspace(0, np.pi / 2, 64)) ** 2
        values = np.interp(np.unique(steps), np.arange(len(nodes)), nodes)
        return values, values - self._bend(values)[:, self.coordinate]

    @cached_property
    def _estimate(self) -> Array:
        return self.path[np.abs(self.root).argmin()]

    @cached_property
    def _ends(self) -> Array:
        return self.path[[0, -1], self.coordinate]

    @cached_property
    def _bend(self) -> PchipInterpolator:
        """By how much a vector exceeds its normal coordinates. It is 0 at the estimate."""
        moves = self.path - self._estimate
        moves[:, self.coordinate] -= self.root
        return PchipInterpolator(self.path[:, self.coordinate], moves)


def from_normal(profiles: Iterable[Profile], vectors: Array) -> Array:
    for profile in profiles:
        vectors = profile.from_normal(vectors)
    return vectors


def uncorrelated(profiles: Iterable[Profile], rows: Array) -> Array:
    """Scores or refits, with each root's correlations taken out and its spread kept.

    The path already shows how the others move with it. What is left changes sign along the path, so
    its value at the estimate would mislead everywhere else.
    """
    rows, kept = rows.copy(), ~np.isnan(rows).any(axis=1)
    for j in (profile.coordinate for profile in profiles if kept.sum() > rows.shape[1] + 2):
        centred = rows[kept] - rows[kept].mean(axis=0)
        own, others = centred[:, j], np.delete(centred, j, axis=1)
        left = own - others @ np.linalg.lstsq(others, own)[0]
        rows[kept, j] += left * np.linalg.norm(own) / (np.linalg.norm(left) or 1) - own
    return rows


def profile_groups(profiles: Iterable[Profile]) -> dict[str, xr.Dataset]:
    """For saving."""
    dims = {"path": ("node", "vector"), "root": "node", "anchor": "vector", "direction": "vector"}
    return {
        f"profile_{k}": xr.Dataset(
            {f.name: (dims.get(f.name, ()), getattr(profile, f.name)) for f in fields(profile)}
        )
        for k, profile in enumerate(profiles)
    }


def saved_profiles(groups: Mapping[str, xr.Dataset]) -> tuple[Profile, ...]:
    saved: Iterable[Any] = (groups[name] for name in sorted(groups) if name.startswith("profile_"))
    return tuple(Profile(**{str(n): v.values[()] for n, v in one.items()}) for one in saved)


class _Node(NamedTuple):
    vector: Array
    value: float
    scores: Array


def trace_profile(
    objective: Any, estimate: Array, terms: Terms, j: int, held: Array
) -> tuple[Profile, Array, Array | None]:
    """The profile of coordinate j, its score at each time, and any point on it above the estimate.

    The likelihood counts each value k times over, so r has the variance k. With J the variance of
    the score and H the negative curvature, k = J / H. Near a bound H may be anything, even
    negative, so both are averaged over the nodes. It is often far larger towards a bound than away
    from it, so each side of the estimate is scaled by its own k, if it is long enough to show one.
    """
    parameters = objective.parameters
    limits = np.where(held, estimate, parameters.box(len(estimate), bounded=False))
    low, high = parameters.box(len(estimate), bounded=True)[:, j]
    top, search = _Node(estimate, terms.value, terms.gradient), _searcher(objective, terms, held)
    first = _first_step(terms, j, held)
    below, above = (_march(top, search, limits, j, first, end) for end in (low, high))
    nodes = [*below[::-1], top, *above]
    path, values = np.array([n.vector for n in nodes]), np.array([n.value for n in nodes])
    higher = path[values.argmax()] if values.max() > terms.value + 0.05 else None

    tangents = np.gradient(path, path[:, j], axis=0)
    scores = np.array([node.scores @ along for node, along in zip(nodes, tangents, strict=True)])
    slopes, sds = scores.sum(axis=1), _sd_of_sum(scores)
    between = np.sqrt(sds[1:] * sds[:-1])
    # Each step's length in standard deviations, and k times that.
    lengths = np.array([-np.diff(slopes) / between, between * np.diff(path[:, j])])
    in_sds = max(lengths[0].sum(), 1.0)
    k = max(lengths[1].sum() / in_sds, 1.0)
    information = (in_sds / np.ptp(path[:, j])) ** 2 * k
    sides = [side.sum(axis=1) for side in np.split(lengths, [len(below)], axis=1)]
    lower, upper = (max(times_k / own, 1.0) if own > 1 else k for own, times_k in sides)
    is_above, fall = path[:, j] > estimate[j], np.maximum(terms.value - values, 1e-9)
    root = np.sign(path[:, j] - estimate[j]) * np.sqrt(
        2 * fall * k / np.where(is_above, upper, lower)
    )

    whole, roots = _extended(path, root, j, low, high)
    # Within a standard deviation of a bound, a score can have a tail too heavy for a variance.
    room = np.minimum(np.minimum(root - roots[0], roots[-1] - root), np.sqrt(k))
    anchor = np.lexsort([np.abs(root), -room])[0]
    scale = np.sqrt(k * information) / sds[anchor]
    score = path[anchor], scale * tangents[anchor], scale * slopes[anchor]
    profile = Profile(j, whole, roots / np.sqrt(information), information, *score)
    return profile, scale * (scores[anchor] - scores[anchor].mean()), higher


def _searcher(objective: Any, terms: Terms, held: Array) -> Callable[[Array, Array], Maximum]:
    """A rough search from the estimate's Hessian, whose last step is within the sampling error."""
    assert terms.hessian is not None
    influence = np.linalg.solve(terms.hessian[~held][:, ~held], terms.gradient[:, ~held].T)
    tolerance = 5 * np.median(np.linalg.norm(influence, axis=1)) if len(influence) else 1.0
    options = {"tolerance": tolerance, "cheaper": objective.scores, "hessian": terms.hessian}
    return lambda start, box: maximise(objective.second_order, start, box=box, steps=20, **options)


def _first_step(terms: Terms, j: int, held: Array) -> Array:
    """About `_STEP` standard deviations along the path, if the Hessian is to be believed."""
    assert terms.hessian is not None
    along = np.eye(len(held))[j]
    along[~held] = -np.linalg.solve(terms.hessian[~held][:, ~held], terms.hessian[~held, j])
    sd = _sd_of_sum(terms.gradient @ along) / abs(terms.hessian[j] @ along)
    length = np.clip(_STEP * sd, _SHORTEST, _LONGEST / 2)
    return along * length * np.where(held, 1, np.abs(along * length).max() < 1)


def _march(
    top: _Node, search: Callable[..., Maximum], limits: Array, j: int, step: Array, end: float
) -> list[_Node]:
    """Nodes from the estimate towards one end, until the score has changed by `_REACH` sds."""
    nodes, step, gone = [top], step * np.sign(end - top.vector[j]), 0.0
    while gone < _REACH and len(nodes) <= _MOST_STEPS:
        last = nodes[-1]
        # Just short of the bound, where the likelihood may fall steeply.
        if (room := abs(end - last.vector[j]) - _SHORTEST) < _SHORTEST / 2:
            break
        start = last.vector + (step if room > 1.4 * abs(step[j]) else step * room / abs(step[j]))
        box = limits.copy()
        box[:, j] = start[j]
        tried = (search(point, box) for point in (start, last.vector))
        if (found := next((one for one in tried if np.isfinite(one.terms.value)), None)) is None:
            break
        nodes.append(_Node(found.psi, found.value, found.terms.gradient))
        step = found.psi - last.vector
        before, after = last.scores @ step, nodes[-1].scores @ step
        change = (before.sum() - after.sum()) / np.sqrt(_sd_of_sum(before) * _sd_of_sum(after))
        gone += change
        step *= min(np.clip(_STEP / max(change, 0.1), 0.7, 2.5), _LONGEST / abs(step[j]))
    return nodes[1:]


def _sd_of_sum(scores: Array) -> Array:
    return np.sqrt(scores.shape[-1]) * scores.std(axis=-1) + 1e-12


def _extended(path: Array, root: Array, j: int, low: float, high: float) -> tuple[Array, Array]:
    """With straight lines on to the bounds, or far out. The root never turns back on them."""
    rows, span = np.column_stack([path, root]), np.ptp(path[:, j])
    low, high = max(low, path[0, j] - 3 * span), min(high, path[-1, j] + 3 * span)
    for last, inner, end in ((0, 1, low), (-1, -2, high)):
        if end != rows[last, j]:
            slope = (rows[last] - rows[inner]) / (rows[last, j] - rows[inner, j])
            slope[-1] = max(slope[-1], 0)
            row = rows[last] + slope * (end - rows[last, j])
            row[j] = end
            rows = np.vstack([rows, row] if last else [row, rows])
    return rows[:, :-1], rows[:, -1]
