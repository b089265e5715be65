"""Step two of the two-step fit: the maximum of the pairwise likelihood.

The pairs' density exists some way past a bound such as smoothness 2 or nugget 0. So refits are
*free* of the bounds, and intervals are cut at them afterwards. An estimate on a bound gets its
interval from `profile`. A parameter that runs away has no maximum at all, and is held.
"""

import itertools
from functools import partial
from typing import Any

import numpy as np

from bayes_br.dependence.copulas.declared import MIXING
from bayes_br.dependence.likelihood.censored import passes
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.dependence.likelihood.sites import AXIS_SCALE
from bayes_br.dependence.likelihood.surrogate import Surrogate
from bayes_br.inference.newton import Maximum, is_singular, maximise
from bayes_br.kernels.compile import Array

# A search stops when Newton's step is this small, which leaves an error near its square.
FIT_TOLERANCE = 1e-4
REPLICATE_TOLERANCE = 2e-3

# Where Hessians come from differences, a search over this many terms tries to do without them.
_MANY_TERMS = 500_000
_THINNING = 8
_FEWEST_THINNED = 120
_THINNED_TOLERANCE = 1e-2
# From a start with a shorter Newton step than this, a sample of the pairs leads no nearer.
_NEAR = 0.15
# The steps allowed on the sample and on all pairs, so that a hard case loses little by the attempt.
_THINNED_STEPS, _FINISHING_STEPS = 25, 10

_ROUGH = 1.0
_MADOGRAM_PAIRS = 240
_MADOGRAM_BINS = 8
_AXIS_START = 0.1


def find_maximum(
    objective: Any,
    start: Array,
    tolerance: float,
    box: Array | None = None,
    information: Array | None = None,
) -> Maximum:
    """The maximum from a start, within a box or else the parameters' limits.

    `information` is the negative Hessian of a like objective near the start, if one is known.
    """
    box = objective.parameters.box(len(start), bounded=False) if box is None else box
    if _has_costly_hessian(objective, start):
        near, hessian = _shortcut(objective, start, box, information)
        if hessian is not None:
            options = {"hessian": hessian, "steps": _FINISHING_STEPS}
            found = _search(objective, near, tolerance=tolerance, box=box, **options)
            if found.converged and found.is_peak:
                return found
    return _search(objective, start, tolerance=tolerance, box=box)


def _search(objective: Any, start: Array, **options: Any) -> Maximum:
    cheaper = objective.scores
    if isinstance(objective, Objective):
        cheaper = partial(objective.second_order, if_cheap=True)
    return maximise(objective.second_order, start, cheaper=cheaper, **options)


def _has_costly_hessian(objective: Any, start: Array) -> bool:
    if not isinstance(objective, Objective) or isinstance(objective.likelihood, Surrogate):
        return False
    # Repeats count, so that a replicate by years takes the same path as the fit that it copies.
    n_pairs, n_times = len(objective.likelihood.pairs), int(objective.likelihood.repeats.sum())
    is_large = n_pairs >= 5 * _FEWEST_THINNED and n_pairs * n_times >= _MANY_TERMS
    return is_large and not objective.has_exact_hessian(start)


def _shortcut(
    objective: Objective, start: Array, box: Array, information: Array | None
) -> tuple[Array, Array | None]:
    """A point near the maximum, and a guess at the Hessian there; or no guess."""
    if information is not None and not is_singular(information):
        gradient = objective.value_and_gradient(start)[1] * (box[0] < box[1])
        step = np.linalg.solve(information, gradient)
        if np.abs(step).max() < _NEAR:
            return np.clip(start + step, *box), -information
    options = {"tolerance": _THINNED_TOLERANCE, "steps": _THINNED_STEPS}
    found = _search(_thinned(objective), start, box=box, **options)
    met_edge = ((found.psi == box) & (np.clip(start, *box) != box)).any()
    is_useful = found.converged and found.is_peak and not met_edge
    return found.psi, found.terms.hessian if is_useful else None


def _thinned(objective: Objective) -> Objective:
    return objective.thinned(max(len(objective.likelihood.pairs) // _THINNING, _FEWEST_THINNED))


def first_maximum(objective: Objective, log_z: Array) -> Maximum:
    """The free maximum, from the madogram's starts."""
    starts = [_best_mixing(objective, start) for start in madogram_starts(objective, log_z)]
    found = [find_maximum(objective, start, FIT_TOLERANCE) for start in starts]
    return max(found, key=lambda maximum: (maximum.converged, maximum.terms.value))


def _best_mixing(objective: Objective, start: Array) -> Array:
    """A mixing may peak near either end, so rough fits at several values choose the start."""
    parameters = objective.parameters
    if (mixing := parameters.regressions.get(MIXING.name)) is None:
        return start
    rough = _thinned(objective) if _has_costly_hessian(objective, start) else objective
    box, hessian, tried = parameters.box(len(start), bounded=False), None, []
    # A wrong mixing could send an effect of the sites to the peak of the opposite sign.
    box[:, parameters.site_effects] = 0
    for value in MIXING.starts:
        box[:, mixing.part] = mixing.link.forward(value) * mixing.design.basis.mean(axis=0)
        found = _search(rough, start, tolerance=_ROUGH, box=box, hessian=hessian, steps=8)
        start, hessian = found.psi, found.terms.hessian
        tried.append((found.value, start))
    return max(tried, key=lambda one: one[0])[1]


def within_bound(objective: Any, free: Maximum, tolerance: float = 1e-8) -> Maximum:
    """The maximum within the bounds, given the free one."""
    if np.array_equal(objective.parameters.clip(free.psi), free.psi):
        return free
    return find_maximum(
        objective, free.psi, tolerance, objective.parameters.box(len(free.psi), True)
    )


def refit(
    objective: Any,
    start: Array,
    fit: Any,
    *,
    bounded: bool = False,
    tolerance: float = REPLICATE_TOLERANCE,
) -> Array:
    """The estimate from a replicate: free unless `bounded`, and NaN if it has no peak.

    A replicate that runs to a limit is an estimate at that limit. What the data's `fit` holds
    stays held in a free replicate. A plateau is a failure, unless the fit lies on one too:
    then no interval exists, but the likelihood, which is all that CLICb needs, is still defined.
    """
    box = objective.parameters.box(len(start), bounded)
    if not bounded:
        box = np.where(fit.held, fit.psi, box)
    found = find_maximum(objective, start, tolerance, box, fit.information)
    is_estimate = found.converged and (found.is_peak or (bounded and fit.is_singular))
    return found.psi if is_estimate else np.full(len(start), np.nan)


def edge_warnings(parameters: Parameters, psi: Array, held: Array) -> tuple[str, ...]:
    """A message for each parameter whose estimate lies on a bound, or is `held` at a limit."""
    messages, box = [], parameters.box(len(psi), bounded=True)
    for regression in parameters.regressions.values():
        for k, label in enumerate(regression.labels, regression.part.start):
            # A mixing of 0 or 1 is as good an answer as any other.
            if psi[k] not in box[:, k] or regression.name == MIXING.name:
                continue
            value = float(np.ravel(regression.link.inverse(psi[k]))[0])
            runs_away = psi[k] == box[1, k] and regression.declared.at_limit
            if runs_away:
                message = f"{label} runs to its limit of {value:g}: {runs_away}. The fit is valid."
            else:
                message = f"{label} lies on its bound of {value:g}. The fit is valid."
                message += " The data do not ask for it." * (value == 0)
            if held[k]:
                message += (
                    " It is held there, so it has no interval of its own, and those of the other "
                    "parameters take it as known."
                )
            # Smoothness 2 is Smith's model, which needs no comment while it has an interval.
            if held[k] or value == 0:
                messages.append(message)
    return tuple(messages)


def madogram_starts(objective: Objective, log_z: Array) -> list[Array]:
    """The constant, isotropic model nearest the F-madogram; and turned, if the angle is awkward."""
    parameters, max_stable = objective.parameters, objective.parameters.max_stable
    distances, thetas = _binned_madogram(objective, log_z)
    fixed = parameters.valid_settings(np.zeros(parameters.size), parameters.basis[:1])[0]
    sizes = np.log(np.median(distances[distances > 0])) + np.linspace(-4, 6, 21)
    tried = {declared.name: declared.starts for declared in max_stable.own} | {"range": sizes}
    choices = [
        tried.get(name, (0.0,)) if name in parameters.regressions else (fixed[k] * (name in tried),)
        for name, k in max_stable.column.items()
    ]
    grid = np.array(list(itertools.product(*choices)))
    modelled = max_stable.theta_at(np.outer(distances, [1.0, 0.0]), grid)
    nearest = grid[np.argmin(((modelled - thetas[:, None]) ** 2).sum(axis=0))]
    levels = dict(zip(max_stable.declared, nearest, strict=True)) | {AXIS_SCALE: _AXIS_START}
    for declared in max_stable.own:
        if regression := parameters.regressions.get(declared.name):
            levels[regression.name] = regression.link.forward(levels[regression.name])

    turns = [{"ratio": 0.0, "angle": 0.0}]
    if "angle" in parameters.regressions and not parameters.smooth_anisotropy:
        turns = [{"ratio": 0.2, "angle": angle} for angle in np.pi / 4 * np.arange(-1, 3)]
    starts = np.zeros((len(turns), parameters.size))
    for psi, turn in zip(starts, turns, strict=True):
        for name, regression in parameters.regressions.items():
            psi[regression.part] = (levels | turn)[name] * regression.design.basis.mean(axis=0)
    return list(starts)


def _binned_madogram(objective: Objective, log_z: Array) -> tuple[Array, Array]:
    pairs = objective.likelihood.pairs
    distances = pairs.distances
    chosen = np.argsort(distances, kind="stable")[:: max(1, len(pairs) // _MADOGRAM_PAIRS)]
    uniform = np.exp(-np.exp(-log_z))
    gaps = np.abs(uniform[:, pairs.first[chosen]] - uniform[:, pairs.second[chosen]])
    totals, counts = np.nansum(gaps, axis=0), (~np.isnan(gaps)).sum(axis=0)
    bins = np.array_split(np.arange(len(chosen)), min(_MADOGRAM_BINS, len(chosen)))
    twice_madogram = np.array([(totals[b].sum() + 0.3) / (counts[b].sum() + 1) for b in bins])
    middles = np.array([distances[chosen[b]].mean() for b in bins])
    if threshold := objective.parameters.threshold:  # theta is near 2 - chi
        first, second = (
            passes(log_z[:, s[chosen]], threshold) for s in (pairs.first, pairs.second)
        )
        both = (first & second).sum(axis=0)
        chi = [(both[b].sum() + 0.3) / ((1 - threshold) * counts[b].sum() + 1) for b in bins]
        return middles, 2 - np.minimum(chi, 1)
    return middles, (1 + twice_madogram) / (1 - twice_madogram)
