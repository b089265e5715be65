"""All that a report shows of one model: its intervals, its findings, and the checks on them."""

from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from bayes_br.checks.findings import COLUMNS, findings
from bayes_br.checks.placebo import PlaceboTest, movable_covariates, run_placebo
from bayes_br.checks.rivals import rival_table
from bayes_br.dependence.backtest.result import Backtest
from bayes_br.dependence.backtest.run import beside_its_relatives
from bayes_br.dependence.fitting.two_step import TwoStep
from bayes_br.dependence.model import Model
from bayes_br.dependence.resampling.jackknife import Jackknife, jackknife_if_possible
from bayes_br.dependence.result import Result, two_step_of
from bayes_br.errors import Message, reason, warn_each
from bayes_br.inference.frozen import spec_of
from bayes_br.parallel import Workers, run_tasks, single_threaded_blas
from bayes_br.report.case import BACKTEST, COMPARISONS, PROB, Case


class Store:
    """Where the parts of an analysis come from. This one computes each, and keeps none."""

    def result(self, kind: str, compute: Callable[[], Any], *inputs: Any) -> Any:
        """`inputs` are what a part depends on beyond the model and its data."""
        return compute()

    def table(self, kind: str, compute: Callable[[], pd.DataFrame], *inputs: Any) -> pd.DataFrame:
        return compute()


def analyse(
    model: Model, n: int, sampling: Mapping[str, Any], store: Store, run: Mapping[str, Any]
) -> Case:
    """`run` holds `random_seed`, `executor` and `progressbar`, and `sampling` is for `sample`."""
    run = {"executor": None, **run}
    workers = Workers(run["executor"], run["progressbar"])
    # Simulated days would be independent, so single events are resampled by years.
    kind = "years" if spec_of(model).has_single_events else "parametric"
    boot = store.result("bootstrap", lambda: model.fit().bootstrap(n, kind=kind, **run))
    boot.summary(PROB)  # Too few replicates that converged must fail this case, not the report.
    fit, notes = two_step_of(boot), list[str]()

    def jackknife() -> Jackknife | None:
        found, fallback = jackknife_if_possible(fit, workers)
        notes.extend(fallback)
        return Jackknife(boot.model, found) if found else None

    jack = store.result("jackknife", jackknife)
    calibration = boot if jack is None else (boot, jack) if kind == "parametric" else jack
    # NUTS keeps only one core busy, and so does the slowest rival.
    with single_threaded_blas(), ThreadPoolExecutor(1) as beside:
        rivals = partial(rival_table, fit, run["random_seed"], workers)
        pending = beside.submit(store.table, "rivals", rivals) if jack else None
        post = store.result("posterior", lambda: _sample(calibration, sampling, run), sampling)
    failures: dict[str, str] = {}

    def check(name: str, compute: Callable[..., Any], *arguments: Any) -> Any:
        """None if it fails, which must not cost the posterior."""
        try:
            return compute(*arguments)
        except CancelledError:
            raise
        except Exception as error:
            failures[name] = Message(f"Failed: the {name} could not be made. ", reason(error))

    comparisons = check(
        COMPARISONS, store.table, "findings", lambda: findings(post, **run), sampling
    )
    comparisons = pd.DataFrame(columns=COLUMNS) if comparisons is None else comparisons
    placebos = [
        check(f"placebo test of {name}", _placebo, fit, name, store, workers)
        for name in (movable_covariates(fit.spec) if jack else ())
        if name in fit.spec.parameters.variables("range")
    ]
    rivalry = pending and check("check of rivals", lambda: pending.result().set_index("rival"))
    tested = check(BACKTEST, _backtest, post, store, sampling)
    notes += failures.values()
    warn_each(notes)
    parts = [boot, jack, post, *placebos]
    warnings = [message for part in parts if part for message in part.warnings]
    return Case(
        boot,
        jack,
        post,
        comparisons[COLUMNS],
        tuple(dict.fromkeys([*warnings, *comparisons.attrs.get("warnings", ()), *notes])),
        placebos=tuple(filter(None, placebos)),
        rivals=rivalry,
        backtest=tested,
        failures=failures,
    )


def _sample(calibration: Any, sampling: Mapping[str, Any], run: Mapping[str, Any]) -> Any:
    """As one task, so that the posteriors of several cases are drawn side by side."""
    if run["executor"] is None:
        return _posterior(calibration, {**sampling, **run})
    keywords = {**sampling, "random_seed": run["random_seed"], "progressbar": False}
    return run_tasks(_posterior, calibration, [keywords], Workers(run["executor"]))[0]


def _posterior(calibration: Any, keywords: Mapping[str, Any]) -> Any:
    model = (calibration[0] if isinstance(calibration, tuple) else calibration).model
    return model.sample(calibration=calibration, **keywords)


def _backtest(result: Result, store: Store, sampling: Mapping[str, Any]) -> Backtest:
    def as_table() -> pd.DataFrame:
        test = beside_its_relatives(result)
        test.table.attrs["summary"] = test.summary.reset_index().to_dict("list")
        return test.table

    table = store.table("backtest", as_table, sampling)
    return Backtest(table, pd.DataFrame(table.attrs.pop("summary")).set_index("model"))


def _placebo(fit: TwoStep, name: str, store: Store, workers: Workers) -> PlaceboTest:
    def as_table() -> pd.DataFrame:
        test = run_placebo(fit, name, workers)
        table = test.null_distribution.to_dataframe("gain").reset_index()
        table.attrs = {**vars(test), "null_distribution": test.null_distribution.attrs}
        return table

    table = store.table("placebo", as_table, name)
    null = xr.DataArray(table["gain"].to_numpy(), {"move": table["move"].to_numpy()})
    null.attrs = table.attrs["null_distribution"]
    return PlaceboTest(**table.attrs | {"null_distribution": null})
