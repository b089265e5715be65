"""A bootstrap test of max-stability with unknown margins (Koh, Koch and Davison)."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.checks.max_stability.angles import AngularMeasure, estimate_angular_measure
from bayes_br.checks.max_stability.blocks import fit_seasons, prepare_blocks
from bayes_br.checks.max_stability.gumbel import VARIANTS, gumbel_distances
from bayes_br.checks.max_stability.result import MaxStabilityTest
from bayes_br.data.extremes import MINIMA
from bayes_br.data.selections import Months, month_list
from bayes_br.errors import (
    ConvergenceError,
    DataError,
    check_choice,
    check_count,
    check_probability,
    warn_each,
)
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.distribution import from_log_frechet, to_log_frechet
from bayes_br.parallel import RandomSeed, Workers, child_seeds, resolve_seed, run_tasks

_MOST_FAILURES = 0.1


def max_stability_test(
    series: Any,
    block: str | int,
    *,
    n: int = 200,
    threshold: float = 0.9,
    sites: Any = None,
    month: Months = None,
    variant: str = "location_scale",
    level: float = 0.05,
    min_coverage: float = 0.8,
    random_seed: RandomSeed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    minima: bool = False,
) -> MaxStabilityTest:
    """Test whether block maxima are max-stable, without a model for their dependence.

    If maxima Z are max-stable with standard Frechet margins, the largest log Z among the sites
    is Gumbel. The statistic is the Anderson-Darling distance from that law, after a GEV fit at
    each site. Each replicate draws max-stable maxima from the empirical-likelihood angular
    measure of the underlying series, gives them the fitted margins and the data's gaps, and
    fits the margins again. The p-value is (1 + replicates with as large a statistic) / (n + 1).

    The test has little power: it rejects normal data, which are not max-stable, only 5 to 14% of
    the time. First `compare` a family with its `Inverted` form.

    Parameters
    ----------
    series : xarray.DataArray
        The underlying daily or hourly values, not their maxima: (time, site) or a grid.
    block : {"month", "season", "year"} or int
        The blocks, or their length in time steps. Each calendar month, or season, has its own
        margins.
    n : int
        The number of replicates.
    threshold : float
        The angular measure uses the time steps whose sum over sites, on Frechet margins, is
        above this quantile. They must well outnumber the sites.
    sites : list, optional
        The labels of the sites to test, or a mask; by default all.
    month : int or list of int, optional
        Use only these calendar months. Dependence that changes with the season is itself a
        departure from max-stability, so test monthly maxima one month at a time.
    variant : {"location_scale", "location"}
        What is fitted of the Gumbel law. "location" holds the scale at 1, and rejects too often
        where many sites are weakly dependent. The result's `.variants` has both.
    level : float
        The level at which `.rejected` is decided.
    min_coverage : float
        A block counts at a site if it has this share of its values.
    random_seed : int or numpy.random.Generator, optional
        Makes the test repeatable, on any number of workers.
    executor : concurrent.futures.Executor, optional
        Runs the replicates; by default this machine's cores do.
    progressbar : bool
        Whether to show progress.
    minima : bool
        Test the series' block minima instead.

    Returns
    -------
    MaxStabilityTest
        With `.statistic`, `.pvalue`, `.null_distribution`, `.rejected` and `.variants`.

    Examples
    --------
    Simulated independent sites, which are max-stable:

    >>> values = np.random.default_rng(1).gumbel(size=(3000, 5))
    >>> series = xr.DataArray(values, dims=("time", "site"))
    >>> test = br.max_stability_test(series, 100, n=99, random_seed=1, progressbar=False)
    >>> test.null_distribution.size, 0 < test.pvalue <= 1
    (99, True)
    """
    check_count("n", n)
    check_probability("threshold", threshold)
    check_probability("level", level)
    check_choice("variant", variant, VARIANTS)
    fewest = math.ceil(1 / level - 1e-9) - 1
    if n < fewest:
        raise DataError(
            f"With n={n} replicates the p-value is never below 1/{n + 1}, so the test could not "
            f"reject at level={level:g}. Use n={fewest} at the very least, and "
            f"n={10 * (fewest + 1)} or more for a steady p-value."
        )
    seed = resolve_seed(random_seed)
    blocks = prepare_blocks(series, block, sites, month, min_coverage, minima)
    measure = estimate_angular_measure(blocks.series, blocks.series_seasons, threshold)
    maxima = blocks.maxima.values
    margins = np.where(np.isnan(maxima), np.nan, fit_seasons(maxima, blocks.seasons))
    hypothesis = _Null(measure, margins, blocks.seasons)
    seeds = child_seeds(seed, n, "max-stability")
    workers = Workers(executor, progressbar)
    outcomes = run_tasks(_replicate, hypothesis, seeds, workers, "Max-stability test")
    succeeded = [index for index, outcome in enumerate(outcomes) if outcome is not None]
    failures = _failures(n, len(succeeded), fewest, len(maxima))
    warnings = blocks.warnings + measure.warnings + failures
    warn_each(warnings)

    observed = _largest_log_frechet(maxima, margins)
    distances = gumbel_distances(np.array([observed, *(outcomes[index] for index in succeeded)]))
    table = np.array([distances[name] for name in VARIANTS])
    statistics, null = table[:, 0], table[:, 1:]
    pvalues = (1 + (null >= statistics[:, None]).sum(axis=1)) / (1 + len(succeeded))
    variants = pd.Index(VARIANTS, name="variant")
    return MaxStabilityTest(
        variants=pd.DataFrame({"statistic": statistics, "pvalue": pvalues}, index=variants),
        replicates=xr.DataArray(
            null,
            {"variant": list(VARIANTS), "replicate": succeeded},
            attrs={"long_name": "Anderson-Darling statistic"},
        ),
        maxima=(-blocks.maxima).assign_attrs(MINIMA) if minima else blocks.maxima,
        variant=variant,
        level=level,
        threshold=threshold,
        months=tuple(month_list(month)),
        n_angles=len(measure.profiles),
        n=n,
        n_failed=n - len(succeeded),
        random_seed=seed,
        warnings=warnings,
    )


@dataclass(frozen=True)
class _Null:
    """The fitted null hypothesis. `margins` is NaN at the data's gaps, which replicates keep."""

    measure: AngularMeasure
    margins: Array
    seasons: Indices


def _replicate(null: _Null, seed: np.random.SeedSequence) -> Array | None:
    frechet = null.measure.simulate(np.random.default_rng(seed), len(null.seasons))
    maxima = from_log_frechet(np.log(frechet), *null.margins)
    margins = fit_seasons(maxima, null.seasons)
    if (np.isnan(margins[0]) & ~np.isnan(maxima)).any():
        return None
    largest = _largest_log_frechet(maxima, margins)
    return largest if np.isfinite(largest).all() else None


def _largest_log_frechet(maxima: Array, margins: Array) -> Array:
    return np.fmax.reduce(to_log_frechet(maxima, *margins), axis=1)


def _failures(n: int, n_succeeded: int, fewest: int, n_blocks: int) -> tuple[str, ...]:
    """A warning about a few failed replicates; an error if they would distort the p-value."""
    if n_succeeded == n:
        return ()
    failed = f"In {n - n_succeeded} of {n} replicates a GEV margin could not be refitted"
    if n_succeeded < max(fewest, (1 - _MOST_FAILURES) * n):
        raise ConvergenceError(
            f"{failed} on the {n_blocks} blocks, which leaves no trustworthy p-value. Give more "
            "blocks, leave out the sites with short records by sites=, or raise n."
        )
    return (f"{failed}. The p-value rests on the other {n_succeeded}.",)
