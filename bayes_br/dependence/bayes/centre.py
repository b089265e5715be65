"""Parametric replicates for the estimator's bias, with most of their chance error taken out.

The mean error of 50 replicates would itself be off by 0.14 standard deviations. But a simulated
record's true margins and parameters are known, and so are its scores: the slopes of its log
likelihood there. They average to zero, and they foretell most of that record's error. Taking out
what they foretell leaves the mean as it is, and far steadier. These are control variates.
"""

from dataclasses import replace

import numpy as np

from bayes_br.dependence.fitting.joint import JointFit, JointObjective
from bayes_br.dependence.fitting.two_step import Refit, TwoStep, objective_of
from bayes_br.dependence.resampling.bootstrap import BootstrapRun
from bayes_br.dependence.resampling.replicates import Resampler
from bayes_br.errors import warn_each
from bayes_br.kernels.compile import Array
from bayes_br.parallel import Workers, child_seeds, run_tasks


def steadied_replicates(fit: TwoStep, n: int, seed: int, workers: Workers) -> BootstrapRun:
    """The replicates of `run_bootstrap`, less what their scores foretell. Use only their mean."""
    resampler, seeds = Resampler(fit, "parametric"), child_seeds(seed, n, "bootstrap")
    refits, scores = zip(*run_tasks(_replicate, resampler, seeds, workers, "Centre"), strict=True)
    run = BootstrapRun.of(fit, refits, "parametric", seed, None)
    warn_each(run.warnings)
    vectors, controls = run.vectors.copy(), np.array(scores)
    kept = ~np.isnan(vectors).any(axis=1)
    for k in np.flatnonzero(np.isfinite(controls[kept]).all(axis=(0, 2))):
        own = controls[kept, k]
        vectors[kept, k] -= own @ np.linalg.lstsq(own - own.mean(axis=0), vectors[kept, k])[0]
    return replace(run, vectors=vectors)


def _replicate(resampler: Resampler, seed: np.random.SeedSequence) -> tuple[Refit, Array]:
    """The refit, and four scores for each coordinate: its own, and three of the margins."""
    fit, sample = resampler.fit, resampler.sample(seed)
    gumbel = np.where(np.isnan(fit.step_one.log_frechet), np.nan, sample.log_z)  # type: ignore[arg-type]
    if isinstance(fit, JointFit):
        terms = JointObjective(fit.spec, fit.surface, fit.step_one.values_of(sample))
    else:
        terms = objective_of(fit.spec, gumbel)  # type: ignore[assignment]
    parameters, score = fit.spec.parameters, terms.value_and_gradient(fit.vector)[1]
    # Only the likelihood's own part averages to zero.
    slopes = parameters.penalty(parameters.predictors(fit.psi, parameters.basis))[1]
    score[: parameters.size] -= (slopes[:, parameters.column_of] * parameters.basis).sum(axis=0)
    step = np.linalg.solve(fit.free.information, score)
    # The scores of a GEV's location, scale and shape, at the standard Gumbel distribution.
    rest = 1 - np.exp(-gumbel)
    by_time = np.nansum([rest, gumbel * rest - 1, gumbel * (gumbel * rest / 2 - 1)], axis=2)
    of_margins = np.zeros((len(step), 3))
    of_margins[: len(fit.psi)] = (by_time @ parameters.basis).T
    refit = fit.refit(sample, fit.vector)._replace(margins=None)
    return refit, np.column_stack([step, of_margins])
