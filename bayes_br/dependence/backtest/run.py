"""`backtest`: records simulated from fitted models, and from their fits to other years."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bayes_br.data.limits import MAX_ARRAY_CELLS, check_size
from bayes_br.data.selections import site_indices
from bayes_br.dependence.backtest.counts import Counts
from bayes_br.dependence.backtest.quick import quick_counts
from bayes_br.dependence.backtest.records import LEVELS, Record, some_sites
from bayes_br.dependence.backtest.result import Backtest, outcome
from bayes_br.dependence.ensembles import FittedCopula
from bayes_br.dependence.families import Inverted, MaxMixture
from bayes_br.dependence.fit import Fit
from bayes_br.dependence.fitting.joint import fit_jointly
from bayes_br.dependence.fitting.two_step import fit_two_step
from bayes_br.dependence.intervals import check_results
from bayes_br.dependence.model import Model
from bayes_br.dependence.result import Result, dependence_of, is_joint
from bayes_br.errors import (
    ConvergenceError,
    DataError,
    Remedy,
    check_choice,
    check_count,
    quietly,
)
from bayes_br.inference.ensemble import Ensemble
from bayes_br.inference.frozen import model_around
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.margin import NEEDS_POOLING
from bayes_br.parallel import (
    RandomSeed,
    Workers,
    child_seeds,
    generator_for,
    resolve_seed,
    run_tasks,
)

_MOST_SITES = 200
_FOLDS_IN_UNITS = 5
# So many records share one factorisation, and with folds one draw of the parameters.
_BATCH = 4
_DRAWS = 200


class _Prediction(NamedTuple):
    """An ensemble, the times that it is to predict, and its copula there."""

    ensemble: Ensemble
    times: Indices
    fitted: FittedCopula


def backtest(
    result: Result | Mapping[str, Result],
    *,
    folds: int | None = None,
    n: int = 200,
    random_seed: RandomSeed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    scale: str = "ranks",
    by: str | None = "season",
    sites: Any = None,
) -> Backtest:
    """Does the model give as many widespread and local events as the record has?

    It counts the blocks in which any site, a quarter of the sites, or half of them pass their 0.8,
    0.9 or 0.96 quantile. Then it counts again in `n` records simulated from the model, with the
    data's covariates and gaps. A count misses if it lies outside their 90% band. The p-value is
    for all counts together: the share of records whose largest departure is as large as the data's.

    With a threshold the quantiles lie above it, and the bands allow for storms that last for days.

    Parameters
    ----------
    result
        A fitted model, or a dict of them by name, of the same data.
    folds
        Deal the years into this many groups, and predict each by a fit to the others. The bands
        then include those fits' own error, from their jackknives. Without folds the model is
        tested on the years that it was fitted to, which flatters it.
    n
        The number of simulated records. More make the scores steadier.
    executor
        Runs the fits and the simulation, as in `Fit.bootstrap`. It does not change the numbers.
    scale
        "ranks" ranks each site's values within each month, and so tests the dependence alone.
        "units" takes the quantiles from the fitted margins, and tests them too. It needs folds,
        and takes five by default.
    by
        "season" also counts in each season apart, if the record has several. None does not.
    sites
        The labels of the sites to count at. By default all, or a sample of 200 if there are more.

    Returns
    -------
    Backtest
        With `.table`, `.pvalue`, `.score`, and a `.verdict` in words.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(fields, br.BrownResnick()).fit()
    >>> test = br.backtest(fit, random_seed=1, progressbar=False)
    >>> len(test.table), test.pvalue > 0.1
    (9, True)
    """
    results: Any = result if isinstance(result, Mapping) else {None: result}
    if isinstance(result, list | tuple):
        raise DataError("Give several results by name, as in backtest({'plain': a, 'mixture': b}).")
    check_results(results)
    check_count("n", n, 19)
    check_choice("scale", scale, ("ranks", "units"))
    check_choice("by", by, ("season", None))
    folds = _FOLDS_IN_UNITS if folds is None and scale == "units" else folds
    specs = [dependence_of(one)[0] for one in results.values()]
    if any("data" in specs[0].differences(other) for other in specs[1:]):
        raise DataError("These results are of different data. Back-test each on its own.")
    if scale == "units" and any(spec.margins == "ranks" for spec in specs):
        raise DataError(
            Remedy("scale", scale),
            " tests fitted margins, not ranks. Refit with ",
            NEEDS_POOLING,
            ".",
        )
    columns = some_sites(specs[0].maxima.values, _MOST_SITES)
    columns = columns if sites is None else site_indices(specs[0].maxima, sites)
    if len(columns) < 2:
        raise DataError(Remedy("sites"), " needs at least two sites, or nothing is widespread.")
    check_size("counts", n * len(LEVELS) * len(specs[0].times), MAX_ARRAY_CELLS // 8, "Lower n")
    seed, workers = resolve_seed(random_seed), Workers(executor, progressbar)
    counts = {}
    for (name, one), spec in zip(results.items(), specs, strict=True):
        record = Record(spec, columns, one._step_one.log_frechet[:, columns])
        passing = _passing(one, record, folds, scale == "units", (n, seed, workers))
        counts[name] = Counts(record, *passing, by_season=by is not None)
    return outcome(counts, folds=folds, scale=scale, random_seed=seed)


def beside_its_relatives(result: Result) -> Backtest:
    """A quick test of a result, and then of its family's other two forms, where those fit."""
    spec, step_one = dependence_of(result)[0], result._step_one
    core, results = spec.dependence._core, dict[str, Result]()
    forms = {"max-stable": core, "inverted": Inverted(core), "max-mixture": MaxMixture(core)}
    for name, family in forms.items():
        if type(family) is type(spec.dependence):
            results = {f"{name} (this model)": result, **results}
            continue
        with suppress(DataError, ConvergenceError):
            other = spec.varied(dependence=family)
            results[name] = Fit(
                model_around(Model, other), fit_two_step(other, step_one, quiet=True)
            )
    log_z = step_one.log_frechet
    counts = {n: quick_counts(*dependence_of(one), log_z, 800_000) for n, one in results.items()}
    return outcome(counts, folds=None, scale="ranks", random_seed=0)


def _passing(
    result: Result, record: Record, folds: int | None, in_units: bool, run: tuple[int, int, Workers]
) -> tuple[Array, Array]:
    """How many sites pass each level at each time, in the data and in `n` simulated records."""
    (n, seed, workers), spec = run, record.spec
    if folds is None:
        ensemble, times = dependence_of(result)[1], np.arange(len(spec.times))
        predictions = [_Prediction(ensemble, times, record.fitted(ensemble, times))]
    else:
        with quietly():
            shared = record, is_joint(result), in_units
            predictions = run_tasks(_predict, shared, _folds(record, folds), workers, "Folds")
    if in_units:
        log_z = np.empty(record.log_z.shape)
        for ensemble, times, _ in predictions:
            values = spec.maxima.values[np.ix_(times, record.sites)]
            log_z[times] = ensemble.at(record.at(times))[0][0].to_log_frechet(values)
        record = Record(spec, record.sites, np.where(record.gaps, np.nan, log_z))
        observed = record.passing_in_units(record.log_z[None])[0]
    else:
        observed = record.observed_on_ranks(generator_for(seed, "ties"))
    batches = child_seeds(seed, -(-n // _BATCH), "back-test")
    found = run_tasks(_simulate, (record, predictions, in_units), batches, workers, "Back-test")
    return observed, np.concatenate(found)[:n]


def _folds(record: Record, folds: int) -> list[Indices]:
    """The times of each group. Years are dealt in turn, so that a trend falls on all alike."""
    years = record.spec.times["year"].to_numpy()
    held = np.unique(years[record.present > 0])
    check_count("folds", folds, 2)
    if folds > len(held):
        raise DataError(
            Remedy("folds", folds),
            f" is more than the {len(held)} years of the data. Use ",
            Remedy("folds", 5),
            ".",
        )
    return [np.flatnonzero(np.searchsorted(held, years) % folds == k) for k in range(folds)]


def _predict(shared: tuple[Record, bool, bool], times: Indices) -> _Prediction:
    """A fit without these times, with draws from its jackknife."""
    (record, jointly, in_units), spec = shared, shared[0].spec
    maxima = spec.maxima.copy()
    maxima.values[times] = np.nan
    try:
        spec = spec.varied(maxima=maxima)
        fit = Fit(model_around(Model, spec), (fit_jointly if jointly else fit_two_step)(spec))
        if not fit.converged:
            raise ConvergenceError("The data do not determine every parameter.")
    except (DataError, ConvergenceError) as error:
        advice = "More folds leave each fit more years. "
        raise type(error)("The fit without one fold failed. ", advice, error) from None
    ensemble = fit._joint if in_units else fit._paired()[0]
    # The margins' jackknife runs at its first use. It should do so here, and only once.
    ensemble.at(record.at(times[:1]), [FIRST_DRAW])
    rows = np.arange(min(ensemble.size, FIRST_DRAW + _DRAWS))
    return _Prediction(ensemble, times, record.fitted(ensemble, times, rows))


def _simulate(
    shared: tuple[Record, list[_Prediction], bool], seed: np.random.SeedSequence
) -> Array:
    record, predictions, in_units = shared
    rng, records = np.random.default_rng(seed), np.empty((_BATCH, *record.log_z.shape))
    for ensemble, times, fitted in predictions:
        row = ESTIMATE if len(predictions) == 1 else int(rng.integers(FIRST_DRAW, len(fitted.psi)))
        log_z = fitted.simulator(row).draw(rng, _BATCH)
        if in_units:  # the draw stands for the truth, and the estimate gives the quantiles
            margin = ensemble.at(record.at(times), [ESTIMATE, row])[0]
            log_z = margin[0].to_log_frechet(margin[1].from_log_frechet(log_z))
        records[:, times] = log_z
    return (record.passing_in_units if in_units else record.passing_on_ranks)(records)
