"""Step two of the two-step fit: the maximum of the pairwise likelihood."""

import numpy as np

from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.inference.newton import Maximum, maximise
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise.layout import DOF, N_SETTINGS, SHEAR, SIZE, SMOOTHNESS, STRETCH

LOG_MAX_SMOOTHNESS = np.log(2)

# A search stops when Newton's step is this small, which leaves an error near its square.
FIT_TOLERANCE = 1e-4
REPLICATE_TOLERANCE = 2e-3

_MADOGRAM_PAIRS = 240
_MADOGRAM_BINS = 8


def first_maximum(objective: Objective, log_z: Array) -> Maximum:
    """The maximum from the madogram's start, with no bound on a constant smoothness."""
    starts = _starts(objective, log_z)
    found = [maximise(objective.second_order, start, tolerance=FIT_TOLERANCE) for start in starts]
    return max(found, key=lambda maximum: (maximum.converged, maximum.terms.value))


def within_bound(objective: Objective, free: Maximum, tolerance: float = 1e-8) -> Maximum:
    """The maximum with smoothness at most 2, given the one without that bound."""
    index = objective.parameters.bounded_index
    if index is None or free.psi[index] <= LOG_MAX_SMOOTHNESS:
        return free
    start = free.psi.copy()
    start[index] = LOG_MAX_SMOOTHNESS
    return maximise(objective.second_order, start, tolerance=tolerance, held=index)


def _starts(objective: Objective, log_z: Array) -> list[Array]:
    """The constant, isotropic model nearest the F-madogram; and turned, if the angle is awkward."""
    parameters = objective.parameters
    distances, thetas = _binned_madogram(objective, log_z)
    sizes, smoothnesses = np.meshgrid(
        np.log(np.median(distances)) + np.linspace(-4, 6, 21), [0.4, 0.7, 1.0, 1.4, 1.8]
    )
    grid = np.zeros((sizes.size, N_SETTINGS))
    grid[:, SIZE], grid[:, SMOOTHNESS], grid[:, DOF] = sizes.ravel(), smoothnesses.ravel(), 3.0
    fixed = parameters.valid_settings(np.zeros(parameters.size), parameters.basis[:1])[0]
    for name, column in (("range", SIZE), ("smoothness", SMOOTHNESS), ("dof", DOF)):
        if name not in parameters.blocks:
            grid[:, column] = fixed[column]
    modelled = parameters.law.theta_at(np.outer(distances, [1.0, 0.0]), grid)
    best = grid[np.argmin(((modelled - thetas[:, None]) ** 2).sum(axis=0))]

    turns = [(0.0, 0.0)]
    if "angle" in parameters.blocks and not parameters.smooth_anisotropy:
        turns = [(0.2, angle) for angle in np.pi / 4 * np.arange(-1, 3)]
    starts = []
    for turn in turns:
        best[[STRETCH, SHEAR]] = turn
        psi = np.zeros(parameters.size)
        for block in parameters.blocks.values():
            value = best[block.column]
            level = block.link.forward(value) if block.column in (SMOOTHNESS, DOF) else value
            psi[block.part] = level * block.design.basis.mean(axis=0)
        starts.append(psi)
    return starts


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
    return middles, (1 + twice_madogram) / (1 - twice_madogram)
