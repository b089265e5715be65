"""Choosing among dependence models by CLICb."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_br.dependence.fitting.step_one import StepOne, fit_step_one
from bayes_br.dependence.fitting.step_two import REPLICATE_TOLERANCE, within_bound
from bayes_br.dependence.fitting.two_step import SINGULAR, TwoStep, fit_two_step
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.resampling.bootstrap import MIN_REPLICATES
from bayes_br.dependence.resampling.replicates import KINDS, Resampler, failure_warnings
from bayes_br.dependence.spec import DependenceModel, DependenceSpec, is_dependence_model
from bayes_br.errors import ConvergenceError, DataError, check_choice, check_count, listing, warn
from bayes_br.inference.newton import maximise
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, child_seeds, resolve_seed, run_tasks


class _Candidate(NamedTuple):
    observed: Objective
    start: Array


def compare(
    models: Mapping[str, DependenceModel],
    n: int = 200,
    *,
    kind: str = "years",
    random_seed: RandomSeed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank models by CLICb, which allows for the margins being estimated. The best comes first.

    With l the pairwise log-likelihood of the observed data, and psi_b the estimate from
    replicate b, in which the margins are fitted again,

        CLICb = mean over b of [2 l(psi_hat) - 4 l(psi_b)].

    All models share the replicates, so their differences are much more precise than their values.

    Parameters
    ----------
    models
        Models by name. They must have the same data, margins and pairs.
    n
        The number of replicates.
    kind
        "years" resamples whole years. "parametric" simulates from the model with most parameters.

    Returns
    -------
    DataFrame
        `loglik`, `n_params`, `clic`, `clic_b`, its excess `delta` over the best, and the Monte
        Carlo error `delta_se` of that. `attrs` holds the `warnings`, `n_failed` and `random_seed`.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> families = {"rough": br.BrownResnick(), "smooth": br.Smith()}
    >>> models = {name: br.Model(fields, family) for name, family in families.items()}
    >>> br.compare(models, 50, random_seed=1, progressbar=False).index[0]
    'rough'
    """
    specs = _comparable_specs(models)
    check_count("The number of replicates", n, MIN_REPLICATES)
    check_choice("kind", kind, KINDS)
    seed = resolve_seed(random_seed)
    first = next(iter(specs.values()))
    step_one = fit_step_one(first)
    fits = {name: _fit(name, spec, step_one) for name, spec in specs.items()}
    messages = list(
        dict.fromkeys(m for fit in fits.values() for m in fit.warnings if m != SINGULAR)
    )
    for message in messages[len(step_one.warnings) :]:
        warn(message)

    likelihood = PairwiseLikelihood(first.pairs, step_one.log_frechet)
    candidates = [
        _Candidate(Objective(f.spec.parameters, likelihood), f.psi) for f in fits.values()
    ]
    richest = max(fits.values(), key=lambda fit: (len(fit.psi), fit.loglik))
    logliks = np.array(
        run_tasks(
            _replicate,
            (Resampler(richest, kind), candidates),
            child_seeds(seed, n, "bootstrap"),
            executor=executor,
            progressbar=progressbar,
            description="CLICb",
        )
    )
    failed = ~np.isfinite(logliks)
    lost = failed.any(axis=1)
    culprits = listing(name for name, fails in zip(fits, failed.T, strict=True) if fails.any())
    own = list(failure_warnings(int(lost.sum()), n, f" (for {culprits})"))
    if singular := [name for name, fit in fits.items() if fit.free.is_singular]:
        own.append(f"For {listing(singular)}: {SINGULAR} CLICb does not need it, and stands.")
    for message in own:
        warn(message)
    table = _ranking(fits, logliks[~lost])
    table.attrs = {"warnings": messages + own, "n_failed": int(lost.sum()), "random_seed": seed}
    return table


def _comparable_specs(models: Mapping[str, DependenceModel]) -> dict[str, DependenceSpec]:
    valid = isinstance(models, Mapping) and len(models) > 1
    if not valid or not all(map(is_dependence_model, models.values())):
        raise DataError("models must be a dict of two or more br.Model objects by name, not fits.")
    specs = {name: model._spec for name, model in models.items()}
    first, *others = specs
    for name in others:
        if differences := specs[first].differences(specs[name]):
            raise DataError(
                f"The models {first!r} and {name!r} differ in their {' and '.join(differences)}, "
                "so their likelihoods cannot be compared. Give every model the same maxima, "
                "margins and pair rule."
            )
    return specs


def _fit(name: str, spec: DependenceSpec, step_one: StepOne) -> TwoStep:
    try:
        return fit_two_step(spec, step_one, quiet=True)
    except ConvergenceError as error:
        raise ConvergenceError(f"The model {name!r} cannot be ranked. {error}") from None


def _replicate(shared: tuple[Resampler, list[_Candidate]], seed: np.random.SeedSequence) -> Array:
    """The likelihood of the observed data at each candidate's estimate from one replicate."""
    resampler, candidates = shared
    logliks = np.full(len(candidates), np.nan)
    if (replicate := resampler.draw(seed)) is None:
        return logliks
    for k, (observed, start) in enumerate(candidates):
        objective = Objective(observed.parameters, *replicate)
        free = maximise(objective.second_order, start, tolerance=REPLICATE_TOLERANCE)
        found = within_bound(objective, free, REPLICATE_TOLERANCE)
        if found.converged:
            logliks[k] = observed.value(found.psi)
    return logliks


def _ranking(fits: Mapping[str, TwoStep], logliks: Array) -> pd.DataFrame:
    at_maximum = np.array([fit.loglik for fit in fits.values()])
    criteria = 2 * at_maximum - 4 * logliks
    excess = criteria - criteria[:, [criteria.mean(axis=0).argmin()]]
    columns = {
        "loglik": at_maximum,
        "n_params": [len(fit.psi) for fit in fits.values()],
        "clic": [fit.clic for fit in fits.values()],
        "clic_b": criteria.mean(axis=0),
        "delta": excess.mean(axis=0),
        "delta_se": excess.std(axis=0, ddof=1) / np.sqrt(len(excess)),
    }
    table = pd.DataFrame(columns, index=pd.Index(list(fits), name="model"))
    return table.sort_values("clic_b", kind="stable")
