"""Trust-region Newton, lean enough to run in every replicate of a bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_br.kernels.compile import Array

_MAX_ITERATIONS = 150
_NEGLIGIBLE_GAIN = 1e-7
# Less curvature than this lets a parameter change by a factor of thousands unnoticed.
_FLAT = 0.01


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

    @property
    def is_peak(self) -> bool:
        """Whether the function falls away in every direction, unlike on a plateau."""
        return self.terms.hessian is not None and not is_singular(-self.terms.hessian)


def is_singular(information: Array) -> bool:
    """Whether a negative Hessian leaves some direction all but free."""
    values = np.linalg.eigvalsh(information)
    return bool(len(values) and values[0] < max(_FLAT, 1e-11 * values[-1]))


def maximise(
    function: SecondOrder, start: Array, *, tolerance: float = 1e-8, held: int | None = None
) -> Maximum:
    """Climb until Newton's step is below `tolerance`, and take it. `psi[held]` does not move.

    Convergence is quadratic, so the error that remains is about the square of the tolerance.
    """
    moving = np.arange(len(start)) != held
    psi, radius = start, 1.0
    with np.errstate(all="ignore"):
        terms = function(psi)
        if not _is_finite(terms) or not moving.any():
            return Maximum(psi, terms, _is_finite(terms))
        for _ in range(_MAX_ITERATIONS):
            assert terms.hessian is not None
            curvatures, axes = np.linalg.eigh(-terms.hessian[moving][:, moving])
            slopes = axes.T @ terms.gradient.sum(axis=0)[moving]
            along, is_newton = _step_within(radius, curvatures, slopes)
            gain = slopes @ along - curvatures @ along**2 / 2
            step = np.zeros(len(psi))
            step[moving] = axes @ along
            if is_newton and np.abs(step).max() < tolerance:
                return Maximum(psi + step, terms, True)
            negligible = max(_NEGLIGIBLE_GAIN, 1e-14 * abs(terms.value))
            if gain < negligible:
                # Either the top, to rounding, or a plateau; a shrunken radius means neither.
                return Maximum(psi + step * is_newton, terms, is_newton or radius > 1e-3)
            trial = function(psi + step)
            agreement = (trial.value - terms.value) / gain if _is_finite(trial) else -1.0
            if agreement > 0.01:
                psi, terms = psi + step, trial
            if agreement < 0.25:
                radius = float(np.linalg.norm(along)) / 4
            elif agreement > 0.75 and not is_newton:
                radius = min(2 * radius, 4.0)
    return Maximum(psi, terms, False)


def _is_finite(terms: Terms) -> bool:
    return all(np.isfinite(part).all() for part in terms[:3] if part is not None)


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
