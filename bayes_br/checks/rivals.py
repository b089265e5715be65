"""Whether one of a fitted model's main rivals fits clearly better."""

import numpy as np
import pandas as pd

from bayes_br.dependence.families import Family
from bayes_br.dependence.families.rivals import rivals
from bayes_br.dependence.fitting.step_two import refit
from bayes_br.dependence.fitting.two_step import TwoStep, fit_two_step
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.resampling.replicates import Resampler
from bayes_br.dependence.selection import logliks_by_year
from bayes_br.errors import ConvergenceError, DataError
from bayes_br.parallel import Workers, child_seeds, run_tasks

CLEAR_LEAD = 2.0

# Their mean's error is half that of the data's own gain, and is counted.
_REPLICATES = 4


def rival_table(fit: TwoStep, random_seed: int, workers: Workers) -> pd.DataFrame:
    """Each rival's `gain` in log-likelihood, and its `lead` in standard errors over years.

    A rival gains something even where the model is right: by its further parameters, and since
    errors in fitted margins look like an extremal-t field. So a lead is counted from what the
    rival gains in records simulated from the model. One that cannot be fitted has NaN.
    """
    over_space = bool(fit.spec.parameters.sites.range_variables)
    families = rivals(fit.spec.dependence, over_space)
    found = run_tasks(_against, (fit, random_seed), list(families.values()), workers)
    return pd.DataFrame(found, columns=["gain", "lead"]).assign(rival=list(families))


def _against(shared: tuple[TwoStep, int], family: Family) -> tuple[float, float]:
    (fit, seed), spec = shared, shared[0].spec
    try:
        other = spec.varied(dependence=family)
        rival = fit_two_step(other, fit.step_one, quiet=True)
    except (DataError, ConvergenceError):
        return np.nan, np.nan
    by_year = logliks_by_year([fit, rival]) @ [-1, 1]
    gain, error = by_year.sum(), max(np.sqrt(len(by_year)) * by_year.std(ddof=1), 1e-6)
    if gain < CLEAR_LEAD * error:
        return gain, gain / error
    resampler = Resampler(fit, "parametric")
    gains = [_gain(resampler, rival, one) for one in child_seeds(seed, _REPLICATES, "rivals")]
    gains = [one for one in gains if np.isfinite(one)]
    if not gains or np.mean(gains) <= 0:
        return gain, gain / error
    return gain, (gain - np.mean(gains)) / (error * np.sqrt(1 + 1 / len(gains)))


def _gain(resampler: Resampler, rival: TwoStep, seed: np.random.SeedSequence) -> float:
    if (replicate := resampler.draw(seed)) is None:
        return np.nan
    logliks = []
    for fit in (resampler.fit, rival):
        objective = Objective(fit.spec.parameters, *replicate)
        psi = refit(objective, fit.psi, fit.free, bounded=True)
        logliks.append(objective.value(psi) if np.isfinite(psi).all() else np.nan)
    return logliks[1] - logliks[0]
