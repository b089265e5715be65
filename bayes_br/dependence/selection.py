"""Choosing among dependence models by CLICb."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_br.dependence.families.base import varied
from bayes_br.dependence.fitting.step_one import StepOne, fit_step_one
from bayes_br.dependence.fitting.step_two import edge_warnings, refit
from bayes_br.dependence.fitting.two_step import SINGULAR, Curvature, TwoStep, fit_two_step
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood, Replicate
from bayes_br.dependence.likelihood.surrogate import Surrogate
from bayes_br.dependence.resampling.bootstrap import MIN_REPLICATES
from bayes_br.dependence.resampling.replicates import KINDS, Resampler, failure_warnings
from bayes_br.dependence.spec import DependenceModel, DependenceSpec, is_dependence_model
from bayes_br.errors import (
    ConvergenceError,
    DataError,
    Message,
    check_choice,
    check_count,
    listing,
    warn_each,
)
from bayes_br.inference.frozen import spec_of
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, Workers, child_seeds, resolve_seed, run_tasks

# A last Newton step this long leaves an error in CLICb far below its Monte Carlo error.
_SURROGATE_TOLERANCE = 1e-2


class _Candidate(NamedTuple):
    observed: Objective
    start: Array
    free: Curvature


class _Kin(NamedTuple):
    """Candidates that differ only in the range, and the centre of any surrogate they share."""

    candidates: dict[int, _Candidate]
    centre: Array | None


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
        `loglik`, `n_params`, `clic`, `clic_b` and its excess `delta` over the best. `delta_se` is
        the Monte Carlo error of that, which more replicates reduce. `delta_se_years` is its
        standard error over years: with `delta` under twice that, other data could rank the two
        the other way. `attrs` holds the `warnings`, `n_failed`, `random_seed`, and `at_bounds`,
        which tells of each model whose estimate lies on a bound.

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
    edges = {n: edge_warnings(f.spec.parameters, f.psi, f.free.at_limit) for n, f in fits.items()}
    common = (m for n, fit in fits.items() for m in fit.warnings if m not in (SINGULAR, *edges[n]))
    messages = list(dict.fromkeys(common))
    warn_each(messages[len(step_one.warnings) :])

    likelihood = PairwiseLikelihood(first.pairs, step_one.log_frechet)
    richest = max(fits.values(), key=lambda fit: (len(fit.psi), fit.loglik))
    shared = Resampler(richest, kind), _kindred(list(fits.values()), likelihood)
    seeds, workers = child_seeds(seed, n, "bootstrap"), Workers(executor, progressbar)
    logliks = np.array(run_tasks(_replicate, shared, seeds, workers, "CLICb"))
    failed = ~np.isfinite(logliks)
    lost = failed.any(axis=1)
    culprits = [name for name, fails in zip(fits, failed.T, strict=True) if fails.any()]
    try:
        own = list(failure_warnings(int(lost.sum()), n, f" (for {listing(culprits)})", fit=richest))
    except ConvergenceError as error:
        raise ConvergenceError(error, subject=list(fits)[failed.sum(axis=0).argmax()]) from None
    if singular := [name for name, fit in fits.items() if fit.free.is_singular]:
        own.append(Message(f"For {listing(singular)}: ", SINGULAR, " CLICb still stands."))
    warn_each(own)
    table = _ranking(fits, logliks[~lost])
    table.attrs = {"warnings": messages + own, "n_failed": int(lost.sum()), "random_seed": seed}
    table.attrs["at_bounds"] = {name: list(found) for name, found in edges.items() if found}
    return table


def _comparable_specs(models: Mapping[str, DependenceModel]) -> dict[str, DependenceSpec]:
    valid = isinstance(models, Mapping) and len(models) > 1
    if not valid or not all(map(is_dependence_model, models.values())):
        raise DataError("models must be a dict of two or more br.Model objects by name, not fits.")
    specs = {name: spec_of(model) for name, model in models.items()}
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
        raise ConvergenceError(
            f"The model {name!r} cannot be ranked. ", error, subject=name
        ) from None


def _kindred(fits: list[TwoStep], likelihood: PairwiseLikelihood) -> list[_Kin]:
    groups: dict[str, dict[int, _Candidate]] = {}
    for k, fit in enumerate(fits):
        candidate = _Candidate(Objective(fit.spec.parameters, likelihood), fit.psi, fit.free)
        groups.setdefault(repr(varied(fit.spec.dependence, range=1)), {})[k] = candidate
    found = []
    for group in groups.values():
        objectives = [(one.observed, one.start) for one in group.values()]
        centre = None
        if len(group) > 1 and all(own.has_exact_hessian(psi) for own, psi in objectives):
            centre = np.mean([own.settings(psi) for own, psi in objectives], axis=0)
        found.append(_Kin(group, centre))
    return found


def _replicate(shared: tuple[Resampler, list[_Kin]], seed: np.random.SeedSequence) -> Array:
    """The likelihood of the observed data at each candidate's estimate from one replicate."""
    resampler, kindred = shared
    logliks = np.full(sum(len(kin.candidates) for kin in kindred), np.nan)
    if (replicate := resampler.draw(seed)) is None:
        return logliks
    for candidates, centre in kindred:
        surrogate = None
        if centre is not None:
            parameters = next(iter(candidates.values())).observed.parameters
            settings = centre if replicate.rows is None else centre[replicate.rows]
            surrogate = Surrogate(
                replicate.likelihood, parameters.copula, settings, parameters.sites.places
            )
        for k, candidate in candidates.items():
            logliks[k] = candidate.observed.value(_estimate(candidate, replicate, surrogate))
    return logliks


def _estimate(candidate: _Candidate, replicate: Replicate, surrogate: Surrogate | None) -> Array:
    """By the exact likelihood, from the surrogate's maximum if that leads to one."""
    parameters, start, free = candidate.observed.parameters, candidate.start, candidate.free
    exact = Objective(parameters, *replicate)
    if surrogate is not None:
        psi = start
        for objective in (Objective(parameters, surrogate, replicate.rows), exact):
            psi = refit(objective, psi, free, bounded=True, tolerance=_SURROGATE_TOLERANCE)
        if np.isfinite(psi).all():
            return psi
    return refit(exact, start, free, bounded=True)


def _ranking(fits: Mapping[str, TwoStep], logliks: Array) -> pd.DataFrame:
    at_maximum = np.array([fit.loglik for fit in fits.values()])
    criteria = 2 * at_maximum - 4 * logliks
    best = [criteria.mean(axis=0).argmin()]
    excess = criteria - criteria[:, best]
    by_year = logliks_by_year(list(fits.values()))
    years, gaps = len(by_year), 2 * (by_year[:, best] - by_year)
    columns = {
        "loglik": at_maximum,
        "n_params": [len(fit.psi) for fit in fits.values()],
        "clic": [fit.clic for fit in fits.values()],
        "clic_b": criteria.mean(axis=0),
        "delta": excess.mean(axis=0),
        "delta_se": excess.std(axis=0, ddof=1) / np.sqrt(len(excess)),
        "delta_se_years": np.sqrt(years) * gaps.std(axis=0, ddof=1) if years > 1 else np.nan,
    }
    table = pd.DataFrame(columns, index=pd.Index(list(fits), name="model"))
    return table.sort_values("clic_b", kind="stable")


def logliks_by_year(fits: list[TwoStep]) -> Array:
    """Each fit's log-likelihood as (year, fit), for the years that have values."""
    spec, log_z = fits[0].spec, fits[0].step_one.log_frechet
    years, found = spec.times["year"].to_numpy(), []
    for year in np.unique(years[~np.isnan(log_z).all(axis=1)]):
        rows = np.flatnonzero(years == year)
        likelihood = PairwiseLikelihood(spec.pairs, log_z[rows])
        found.append([Objective(f.spec.parameters, likelihood, rows).value(f.psi) for f in fits])
    return np.array(found)
