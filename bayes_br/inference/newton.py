"""Trust-region Newton, lean enough to run in every replicate of a bootstrap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from bayes_br.kernels.compile import Array

_MAX_ITERATIONS = 150
_NEGLIGIBLE_GAIN = 1e-7
# Less curvature than this lets a parameter change by a factor of thousands unnoticed.
_FLAT = 0.01
# A Hessian is kept while the gains that it predicts are right to this share.
_TRUSTED = 0.5
_LONG = 0.3


class Terms(NamedTuple):
    """The value, and derivatives by time: (time, setting), and twice or by site where asked."""

    value: float
    gradient: Array
    hessian: Array | None = None
    by_log_z: Array | None = None


SecondOrder = Callable[[Array], Terms]
"""The value, the gradient by time as (time, psi), and the Hessian."""


@dataclass(frozen=True)
class Maximum:
    """Where the search ended. `terms` are those of the last point evaluated."""

    psi: Array
    terms: Terms
    converged: bool
    moving: Array | slice = field(default_factory=lambda: slice(None))

    @property
    def value(self) -> float:
        """At `psi`: with the gain of the last step, which is taken without another evaluation."""
        value, scores, hessian, _ = self.terms
        if hessian is None or not (self.converged and self.is_peak):
            return value
        slope, bend = scores.sum(axis=0)[self.moving], hessian[self.moving][:, self.moving]
        return value - slope @ np.linalg.solve(bend, slope) / 2

    @property
    def is_peak(self) -> bool:
        """Whether the function falls away in every direction that is open, unlike a plateau."""
        hessian = self.terms.hessian
        return hessian is not None and not is_singular(-hessian[self.moving][:, self.moving])


def is_singular(information: Array) -> bool:
    """Whether a negative Hessian leaves some direction all but free."""
    values = np.linalg.eigvalsh(information)
    return bool(len(values) and values[0] < max(_FLAT, 1e-11 * values[-1]))


def maximise(
    function: SecondOrder,
    start: Array,
    *,
    tolerance: float = 1e-8,
    box: Array | None = None,
    cheaper: SecondOrder | None = None,
    hessian: Array | None = None,
    steps: int | None = None,
) -> Maximum:
    """Ascend until Newton's step is below `tolerance`, and take it, within a (2, psi) box.

    Convergence is quadratic, so the error that remains is about the square of the tolerance.
    `cheaper` may leave the Hessian out. It is used while the last Hessian, kept up to date by the
    BFGS formula, predicts well. With it, `hessian` may give a guess at the first one.
    """
    lower, upper = np.full((2, len(start)), [[-np.inf], [np.inf]]) if box is None else box
    psi, radius, is_exact = np.clip(start, lower, upper), 1.0, True
    everything = np.ones(len(psi), dtype=bool)
    with np.errstate(all="ignore"):
        if cheaper and hessian is not None:
            terms, is_exact = cheaper(psi)._replace(hessian=hessian), False
        else:
            terms = function(psi)
        if not _is_finite(terms):
            return Maximum(psi, terms, False)
        for _ in range(steps or _MAX_ITERATIONS):
            assert terms.hessian is not None
            gradient = terms.gradient.sum(axis=0)
            step = _newton_step(terms.hessian, gradient)
            target, is_newton, is_whole, moving = psi + step, True, True, everything
            if not (step @ step <= radius**2 and ((lower < target) & (target < upper)).all()):
                step, is_newton, moving = _open_step(radius, terms, psi <= lower, psi >= upper)
                target = _stopped_at_box(psi, step, lower, upper)
                is_whole, step = np.array_equal(target, psi + step), target - psi
            gain = gradient @ step + step @ terms.hessian @ step / 2
            longest = np.abs(step).max(initial=0)
            if is_newton and longest < (tolerance if is_exact else tolerance / 10) and is_whole:
                return Maximum(target, terms, True, moving)
            negligible = gain < max(_NEGLIGIBLE_GAIN, 1e-14 * abs(terms.value))
            if negligible and is_whole:
                # Either the top, to rounding, or a plateau; a shrunken radius means neither.
                end = target if is_newton else psi
                return Maximum(end, terms, is_newton or radius > 1e-3, moving)
            trial = (cheaper or function)(target)
            if cheaper and trial.hessian is None and longest > _LONG and _is_finite(trial):
                # A long step leaves a curved ridge. Going back up to it spares several Hessians.
                stiff = np.abs(terms.hessian).max() * np.outer(step, step) / (step @ step)
                across = trial._replace(hessian=terms.hessian - stiff)
                back = _open_step(longest / 2, across, target <= lower, target >= upper)[0]
                nearer = _stopped_at_box(target, back, lower, upper)
                if (better := cheaper(nearer)).value > trial.value:
                    target, trial = nearer, better
            agreement = (trial.value - terms.value) / gain if _is_finite(trial) else -1.0
            if agreement > 0.01 or (negligible and _is_finite(trial)):
                is_exact = trial.hessian is not None
                if (
                    not is_exact
                    and is_newton
                    and abs(agreement - 1) < _TRUSTED
                    and longest <= _LONG
                ):
                    change = trial.gradient.sum(axis=0) - gradient
                    trial = trial._replace(hessian=_updated(terms.hessian, target - psi, change))
                elif not is_exact:
                    trial, is_exact = function(target), True
                psi, terms = target, trial
            elif not is_exact:
                terms, is_exact = function(psi), True
                continue
            if agreement < 0.25 and not negligible:
                radius = float(np.linalg.norm(step)) / 4
            elif agreement > 0.75 and not is_newton:
                radius = min(2 * radius, 4.0)
    return Maximum(psi, terms, False)


def _newton_step(hessian: Array, gradient: Array) -> Array:
    """The usual step, at a fraction of the general one's cost; infinite away from a peak."""
    if not len(gradient):
        return gradient
    _, step, failed = dposv(-hessian, gradient)
    return np.full(len(gradient), np.inf) if failed else step


def _open_step(
    radius: float, terms: Terms, at_lower: Array, at_upper: Array
) -> tuple[Array, bool, Array]:
    """The best step in the coordinates that do not press against the box, and which they are."""
    assert terms.hessian is not None
    gradient = terms.gradient.sum(axis=0)
    moving = ~((at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0)))
    while moving.any():
        curvatures, axes = np.linalg.eigh(-terms.hessian[moving][:, moving])
        along, is_newton = _step_within(radius, curvatures, axes.T @ gradient[moving])
        step = np.zeros(len(moving))
        step[moving] = axes @ along
        if not (outward := (at_lower & (step < 0)) | (at_upper & (step > 0))).any():
            return step, is_newton, moving
        moving &= ~outward
    return np.zeros(len(moving)), True, moving


def _stopped_at_box(psi: Array, step: Array, lower: Array, upper: Array) -> Array:
    """The end of the step, or the exact point where it first meets the box."""
    target = psi + step
    if not (beyond := (target < lower) | (target > upper)).any():
        return target
    edges = np.where(step > 0, upper, lower)
    shares = np.where(beyond, (edges - psi) / step, np.inf)
    return np.where(shares == shares.min(), edges, psi + shares.min() * step)


def _updated(hessian: Array, step: Array, change: Array) -> Array:
    expected = hessian @ step
    lost = np.outer(expected, expected) / (expected @ step)
    return hessian - lost + np.outer(change, change) / (change @ step)


def _is_finite(terms: Terms) -> bool:
    hessian = 0 if terms.hessian is None else terms.hessian.sum()
    return math.isfinite(terms.value + terms.gradient.sum() + hessian)


def _step_within(radius: float, curvatures: Array, slopes: Array) -> tuple[Array, bool]:
    """The best step on the Hessian's axes, and whether it is Newton's own."""
    if curvatures[0] > 0 and np.linalg.norm(newton := slopes / curvatures) <= radius:
        return newton, True
    shift = max(0.0, -curvatures[0]) + 1e-12 * (1 + np.abs(curvatures).max())
    for _ in range(30):  # Newton on 1 / length, which is nearly linear in the shift
        step = slopes / (curvatures + shift)
        length = np.linalg.norm(step)
        if length <= 1.05 * radius:
            break
        shift += (length / radius - 1) * length**2 / (step**2 / (curvatures + shift)).sum()
    if curvatures[0] < 0 and length < radius:  # at a saddle, leave along the rising axis
        step[0] += np.copysign(np.sqrt(radius**2 - length**2), step[0])
    return step, False
