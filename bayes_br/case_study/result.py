"""What `study` returns: its cases, and their tables side by side."""

from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from bayes_br.case_study import stability
from bayes_br.case_study.one_case import Finished
from bayes_br.case_study.plan import Key, Plan
from bayes_br.inference.display import lines_as_html
from bayes_br.report import summary
from bayes_br.report.case import Case

TABLES = (
    "findings",
    "intervals",
    "ranking",
    "max_stability",
    "validation",
    "diagnostics",
    "sites",
    "backtest",
)


class StudyCase:
    """The results for one variable in one region. It prints as its findings.

    Attributes
    ----------
    posterior, bootstrap : Posterior, Bootstrap
        Of the chosen model.
    jackknife : Jackknife or None
        Of the chosen model, if the record is long enough.
    ranking : pandas.DataFrame or None
        The candidates as from `compare`, if there were several.
    max_stability : pandas.DataFrame or None
        The test of each month, if the underlying series was given.
    validation : xarray.Dataset or None
        From `validate` at the held-out sites, if there were any.
    warnings : tuple of str
        Every warning that the case gave.

    Examples
    --------
    >>> found = br.study(br.example_maxima(), "study", random_seed=1)  # doctest: +SKIP
    >>> found.cases["prod", 4].posterior.range(enso=1, month=4)  # doctest: +SKIP
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self.posterior, self.bootstrap = case.posterior, case.bootstrap
        self.jackknife = case.jackknife
        self.ranking, self.max_stability = case.ranking, case.max_stability
        self.validation, self.warnings = case.validation, case.warnings

    def __repr__(self) -> str:
        return repr(self._case)

    def _repr_html_(self) -> str:
        return lines_as_html(repr(self))


class Study:
    """The outcome of `study`. Each table is also a CSV file of its name, beside the report.

    Attributes
    ----------
    cases : dict
        By (variable, region): each `StudyCase` that finished.
    failures : dict
        By (variable, region), why a case has no result.
    report : Path
        The file `report.html`.
    random_seed : int
        Reproduces the study.

    Examples
    --------
    >>> found = br.study(br.example_maxima(), "study", random_seed=1)  # doctest: +SKIP
    >>> found.findings.query("clear")  # doctest: +SKIP
    """

    def __init__(
        self,
        plan: Plan,
        finished: Mapping[Key, Finished],
        failures: Mapping[Key, str],
        out: Path,
        random_seed: int,
    ) -> None:
        self.cases = {key: StudyCase(done.case) for key, done in finished.items()}
        self.failures, self.random_seed = dict(failures), random_seed
        self.report = out / "report.html"
        self._plan, self._finished = plan, finished

    @property
    def findings(self) -> pd.DataFrame:
        """Each comparison's `ratio` of ranges, and whether it is `clear`, as from `findings`."""
        return self._stacked(lambda done: done.case.contrasts)

    @property
    def intervals(self) -> pd.DataFrame:
        """Each parameter's interval by each method, as from `compare_intervals`."""
        return self._stacked(lambda done: done.case.intervals)

    @property
    def ranking(self) -> pd.DataFrame:
        """The candidates of each case, best first, as from `compare`."""
        return self._stacked(
            lambda done: None if done.case.ranking is None else done.case.ranking.reset_index()
        )

    @property
    def max_stability(self) -> pd.DataFrame:
        """Each month's test. It is empty if no series was given."""
        return self._stacked(lambda done: done.case.max_stability, stability.COLUMNS)

    @property
    def validation(self) -> pd.DataFrame:
        """The model's and the empirical extremal coefficient at the held-out sites."""

        def table(done: Finished) -> pd.DataFrame | None:
            if done.case.validation is None:
                return None
            return done.case.validation.drop_dims("quantile").to_dataframe().reset_index()

        return self._stacked(table)

    @property
    def backtest(self) -> pd.DataFrame:
        """The counts of each case's model and of its other two forms, as from `backtest`."""
        return self._stacked(lambda done: done.case.backtest and done.case.backtest.table)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each case: its model, convergence and files, or why it failed."""
        table = self._stacked(self._diagnostics)
        failed = [
            {"variable": v, "region": r, "failure": why} for (v, r), why in self.failures.items()
        ]
        return pd.concat([table, pd.DataFrame(failed)], ignore_index=True) if failed else table

    @property
    def sites(self) -> pd.DataFrame:
        """The sites of each case, and whether they were `held_out`."""

        def table(done: Finished) -> pd.DataFrame:
            labels = pd.Series(sorted([*done.case.maxima["site"].values.tolist(), *done.held_out]))
            return pd.DataFrame({"site": labels, "held_out": labels.isin(done.held_out)})

        return self._stacked(table)

    def _diagnostics(self, done: Finished) -> pd.DataFrame:
        case, found = done.case, done.case.posterior.diagnostics
        files = {k: path.relative_to(self.report.parent) for k, path in done.files.items()}
        row = {
            "model": done.model,
            "converged": found.converged,
            **{name: getattr(found, name) for name in ("r_hat", "k_hat", "ess", "divergences")},
            "failed_replicates": case.bootstrap.n_failed,
            "validation_error": summary.validation_error(case),
            **{kind: path.as_posix() for kind, path in files.items()},
        }
        return pd.DataFrame([row])

    def _stacked(
        self, table_of: Callable[[Finished], pd.DataFrame | None], columns: list[str] | None = None
    ) -> pd.DataFrame:
        tables = {
            key: done.case.labelled(table)
            for key, done in self._finished.items()
            if (table := table_of(done)) is not None and not table.empty
        }
        if not tables:
            return pd.DataFrame(columns=["variable", "region", *(columns or ())])
        stacked = pd.concat(tables, names=["variable", "region", None])
        stacked.attrs = {}
        return stacked.reset_index([0, 1]).reset_index(drop=True)

    def __repr__(self) -> str:
        cases = named_cases(self._plan, self._finished)
        total = len(cases) + len(self.failures)
        lines = [
            f"{summary.subject_of(cases)}: {len(cases)} of {total} cases finished.",
            *(line.replace("\n", "\n  ") for line in summary.study_findings(cases)),
            summary.study_note(cases),
            *summary.cautions_of(cases),
            *summary.check_findings(cases),
            *(f"Failed, and left out: {self._plan.name_of(key)}." for key in self.failures),
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return lines_as_html(repr(self))


def named_cases(plan: Plan, finished: Mapping[Key, Finished]) -> dict[str, Case]:
    """The cases under the names that the report shows."""
    return {plan.name_of(key): done.case for key, done in finished.items()}
