"""A calibration that needs no peak, for data that say little of some parameter.

Where dependence is weak, the likelihood is a long, bent ridge or a plateau, and refits slide off
it. It then keeps its own shape, and is only divided by how many times over it counts the data:

    Potential(psi) = l(psi) / k,    k = trace(J) / trace(H).

H is the negative Hessian, and J the jackknife's variance of the gradient, with the margins fitted
again. This is a magnitude adjustment, as in Ribatet, Cooley and Davison (2012). The traces weigh
most what the data do determine, and the priors bound the rest.
"""

from contextlib import suppress

import numpy as np

from bayes_br.dependence.bayes.calibrated import CalibratedLikelihood, Calibration
from bayes_br.dependence.fitting.two_step import TwoStep, objective_of
from bayes_br.dependence.resampling.jackknife import jackknife_samples
from bayes_br.errors import ConvergenceError, Message, warn
from bayes_br.inference.deviations import Deviations

# Where the likelihood is flat, samplers start with steps of about this size.
_WIDEST_SD = 1.5


def magnitude_adjusted(fit: TwoStep, failure: ConvergenceError) -> Calibration:
    """In place of the usual calibration, which ended in this `failure`."""
    samples, size = jackknife_samples(fit), len(fit.psi)
    gradients = np.full((len(samples), size), np.nan)
    for i, sample in enumerate(samples):
        with suppress(ConvergenceError):
            objective = objective_of(fit.spec, fit.step_one.refit(sample)[0], sample.rows)
            gradients[i] = objective.value_and_gradient(fit.psi)[1]
    spread = Deviations.of_jackknife(gradients)
    curvatures, axes = np.linalg.eigh(-fit.objective.second_order(fit.psi).hessian)
    curvatures = np.maximum(curvatures, 1e-9)
    # Student's variance allows for J itself resting on few years.
    variance = np.sum(spread.matrix**2) * spread.dof / (spread.dof - 2)
    if not np.isfinite(k := np.maximum(variance / curvatures.sum(), 1)):
        raise failure
    covariance = axes / (curvatures / k + _WIDEST_SD**-2) @ axes.T
    likelihood = CalibratedLikelihood(
        fit.objective, fit.psi, fit.psi, covariance, np.eye(size), np.zeros(size), 1 / k
    )
    note = Message(
        "The data say little of some parameter, as when the dependence is weak. So the likelihood "
        f"is only divided by {k:.2g}, for counting the data several times over. The intervals are "
        "wide, have no correction for bias, and depend on the priors. The usual calibration "
        "failed because: ",
        failure,
    )
    warn(note)
    description = f"magnitude adjustment by {k:.2g}, from {len(samples)} refits of the margins"
    return Calibration(fit, likelihood, description, (*fit.warnings, note), None)
