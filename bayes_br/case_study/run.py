"""The paper's whole analysis, for each variable and region, with its report."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from threading import Event
from typing import Any

from tqdm import tqdm

from bayes_br.case_study.one_case import Finished, run_case
from bayes_br.case_study.parts import remembered_seed
from bayes_br.case_study.plan import Key, Plan, Settings, plan_study
from bayes_br.case_study.result import Study, named_cases
from bayes_br.case_study.writing import OUTPUTS, write_study
from bayes_br.dependence.families import BrownResnick, Family
from bayes_br.errors import BayesBRWarning, Message, quietly, reason, warn_each
from bayes_br.files import PathLike
from bayes_br.margins.description import DEFAULT_MARGINS, Margins
from bayes_br.parallel import RandomSeed, Workers, available_cores, single_threaded_blas
from bayes_br.report.folder import one_run
from bayes_br.report.summary import by_message

# On a cluster, this many cases are under way at once. Each holds its results in this process.
_MOST_CASES = 8


def study(
    maxima: Any,
    out: PathLike,
    *,
    covariates: Mapping[str, Any] | None = None,
    regions: Any = None,
    only_regions: Any = None,
    series: Any = None,
    candidates: Mapping[str, str] | None = None,
    anisotropic: bool = True,
    family: Family | None = None,
    margins: Margins | str = DEFAULT_MARGINS,
    max_distance: float | None = None,
    neighbours: int | None = None,
    crs: Any = None,
    validation: float = 0.25,
    n: int = 200,
    draws: int | None = None,
    method: str = "nuts",
    tune: int | None = None,
    target_accept: float | None = None,
    random_seed: RandomSeed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> Study:
    """Choose, fit and validate a model for each variable and region, and report.

    Each case holds out some sites, ranks the candidates by CLICb on the others, samples the
    best one's calibrated posterior, makes and checks its `findings`, and validates it. Cases run
    side by side. Finished parts are saved as it goes, so the same call resumes. A case that
    fails is reported, and the rest go on.

    Parameters
    ----------
    maxima
        A DataArray of maxima, or a dict or Dataset of them by variable.
    out
        The folder for `report.html`, the tables as CSV, and the saved parts.
    covariates, margins, max_distance, neighbours, crs
        As for `Model`. The covariate `enso` brings the ENSO candidates and findings.
    regions
        A number of clusters (see `cluster_sites`), the name of a coordinate of the sites, or
        each site's region by its label. By default the coordinate `region`, or else one region.
    only_regions
        The regions to study. Their numbers are those that the whole study would give.
    series
        The daily or hourly series behind the maxima, or a dict of them by variable, for the
        max-stability tests.
    candidates
        Formulas for the log range, by name. By default a constant, and 2, 3 or 4 knots in ENSO
        by 4 or 5 in month.
    anisotropic
        Whether the dependence may differ by direction.
    family
        Such as `ExtremalT(anisotropic=True)`, in place of Brown-Resnick and of `anisotropic`. Each
        candidate replaces its range.
    validation
        The share of each region's sites to hold out; 0 for none.
    n
        The replicates of each ranking, bootstrap and test.
    draws, method, tune, target_accept
        As for `Model.sample`.
    random_seed
        Without one, a seed is drawn and kept in `out`, for later calls to resume with.
    executor
        Runs the replicates and the sampling: any `concurrent.futures.Executor`, or a Dask client.

    Returns
    -------
    Study
        With `.cases` and `.failures` by (variable, region), the path `.report`, and the tables
        `.findings`, `.intervals`, `.ranking`, `.max_stability`, `.validation`, `.backtest`,
        `.diagnostics` and `.sites`. It prints the findings.

    Examples
    --------
    >>> simulated = {name: br.example_maxima(name, region=4) for name in ("prod", "srh")}
    >>> found = br.study(simulated, "study", neighbours=2, random_seed=1)  # doctest: +SKIP
    >>> found.cases["prod", 4].posterior.range(enso=1, month=4)  # doctest: +SKIP
    """
    nuts = {"tune": tune, "target_accept": target_accept}
    settings = Settings(
        candidates=candidates,
        family=BrownResnick(anisotropic=anisotropic) if family is None else family,
        margins=margins,
        max_distance=max_distance,
        neighbours=neighbours,
        crs=crs,
        validation=validation,
        n=n,
        draws=draws,
        method=method,
        sampling={name: value for name, value in nuts.items() if value is not None},
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesBRWarning)
        plan = plan_study(
            maxima,
            settings,
            covariates=covariates,
            regions=regions,
            only_regions=only_regions,
            series=series,
        )
    earlier = list(
        dict.fromkeys(Message(w.message) for w in caught if w.category is BayesBRWarning)
    )
    warn_each(earlier)
    return run_study(
        plan, out, random_seed, Workers(executor, progressbar), earlier_warnings=earlier
    )


def run_study(
    plan: Plan,
    out: PathLike,
    random_seed: RandomSeed,
    workers: Workers,
    *,
    inputs: Mapping[str, str] | None = None,
    earlier_warnings: Sequence[str] = (),
    reword: Callable[[str], str] = str,
) -> Study:
    """Run the cases and write the results. `reword` adapts messages to the command line."""
    folder = Path(out).expanduser()
    keys = [
        (variable, region)
        for variable, region in product(plan.variables, plan.chosen)
        if plan.part(plan.variables[variable], region).size
    ]
    finished: dict[Key, Finished] = {}
    errors: dict[Key, Exception] = {}
    with one_run(folder, OUTPUTS, "parts/**/.*.part"):
        seed = remembered_seed(folder / "parts", random_seed)
        # A result carries its warnings, so they are given below, for resumed parts too.
        with quietly():
            for key, outcome in _side_by_side(plan, keys, folder, seed, workers):
                if isinstance(outcome, Exception):
                    errors[key] = outcome
                    continue
                messages = tuple(map(reword, outcome.case.warnings))
                finished[key] = replace(outcome, case=replace(outcome.case, warnings=messages))
        if not finished:
            raise next(iter(errors.values()))

        failures = {key: reword(reason(error)) for key, error in errors.items()}
        found = Study(plan, finished, failures, folder, seed)
        cases = named_cases(plan, finished)
        where = by_message(cases, lambda case: case.warnings)
        own = [f"{names}: {message}" for message, names in where.items()]
        all_warnings = [*map(reword, earlier_warnings), *own]
        write_study(found, plan, cases, inputs=inputs or {}, warnings=all_warnings)
    warn_each(own + [f"{plan.name_of(key)} failed. {why}" for key, why in failures.items()])
    return found


def _side_by_side(
    plan: Plan, keys: list[Key], folder: Path, seed: int, workers: Workers
) -> list[tuple[Key, Finished | Exception]]:
    """A thread here steers each case and writes its parts. The executor does the work of all."""
    executor, progressbar, is_alone = workers.executor, workers.progressbar, len(keys) == 1
    with ExitStack() as stack:
        stack.enter_context(single_threaded_blas())
        steering = ThreadPoolExecutor(available_cores() if executor is None else _MOST_CASES)
        stack.callback(steering.shutdown, cancel_futures=True)
        if executor is None and not is_alone:
            executor = ThreadPoolExecutor(available_cores())
            # It closes first, so that on Ctrl-C the cases stop at their next task.
            stack.callback(executor.shutdown, cancel_futures=True)
        stack.callback((stop := Event()).set)
        run: dict[str, Any] = {"executor": executor, "progressbar": progressbar and is_alone}
        bar = tqdm(total=len(keys), desc="Cases", disable=is_alone or not progressbar)
        stack.enter_context(bar)

        def attempt(key: Key) -> tuple[Key, Finished | Exception]:
            try:
                return key, run_case(plan, *key, folder / "parts", seed, stop, **run)
            except Exception as error:  # whatever stops one region must not cost the others
                return key, error
            finally:
                bar.update()

        return list((map if is_alone else steering.map)(attempt, keys))
