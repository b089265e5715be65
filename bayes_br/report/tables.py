"""The tables of a page, as text ready for a template."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.checks.contrasts import ENSO, PHASES, SEASON
from bayes_br.dependence.backtest.verdict import REJECTED
from bayes_br.report.case import Case
from bayes_br.report.sentences import change, comparison, number, span


@dataclass(frozen=True)
class Cell:
    """Text, with a smaller note beneath, a style, and perhaps a link within the page."""

    text: str
    note: str = ""
    look: str = ""
    anchor: str = ""


@dataclass(frozen=True)
class Table:
    """The first `labels` columns name the row, and the rest are aligned as numbers."""

    headings: Sequence[str]
    rows: list[list[Cell]] = field(default_factory=list)
    labels: int = 1

    def add(self, *cells: Cell | str) -> None:
        self.rows.append([cell if isinstance(cell, Cell) else Cell(cell) for cell in cells])


def contrast_table(case: Case) -> Table:
    known = "truth" in case.contrasts
    headings = ["Comparison", "Change", "With shared margins", *_truth_heading(known), "Verdict"]
    table = Table(headings)
    for row in case.contrasts.itertuples():
        truth, shared = [], Cell(number(np.nan))
        if known:
            truth = ["0%" if np.isclose(row.truth, 1) else change(row.truth)]
        if np.isfinite(row.shared_ratio):
            ends = f"{change(row.shared_lower)} to {change(row.shared_upper)}"
            shared = Cell(change(row.shared_ratio), ends)
        verdict = Cell(row.verdict, look=f"verdict {_look(row)}")
        table.add(comparison(row), Cell(change(row.ratio), span(row)), shared, *truth, verdict)
    return table


def overview_tables(cases: Mapping[str, Case], anchors: Mapping[str, str]) -> list[Table]:
    """A row for each case, in one table for each set of comparisons that their models allow."""
    found: dict[tuple[str, ...], Table] = {}
    for name, case in cases.items():
        if rows := list(case.contrasts.itertuples()):
            headings = ("", *map(_heading, rows))
            found.setdefault(headings, Table(headings)).add(
                Cell(name, anchor=anchors[name]),
                *(Cell(change(row.ratio), span(row), _look(row)) for row in rows),
            )
    return sorted(found.values(), key=lambda table: -len(table.headings))


def interval_table(case: Case) -> Table:
    known = "truth" in case.intervals
    table = Table(["Parameter", *map(str.capitalize, case.results), *_truth_heading(known)])
    for quantity, rows in case.intervals.groupby("quantity", sort=False):
        table.add(
            Cell(str(quantity), look="code"),
            *(
                Cell(number(row.estimate), f"{number(row.lower)} to {number(row.upper)}")
                for row in rows.itertuples()
            ),
            *([number(round(rows["truth"].iloc[0], 6))] if known else []),
        )
    return table


def backtest_table(case: Case) -> Table:
    table = Table(["Form", "Verdict"], labels=2)
    for name, row in () if case.backtest is None else case.backtest.summary.iterrows():
        look = "sentence bad" if row["pvalue"] <= REJECTED else "sentence"
        table.add(str(name), Cell(row["verdict"].replace("This model", "It"), look=look))
    return table


def ranking_table(cases: Mapping[str, Case], anchors: Mapping[str, str]) -> Table:
    """CLICb above the best, with a row for each case and a column for each candidate."""
    rankings = {name: case.ranking for name, case in cases.items() if case.ranking is not None}
    sizes = {model: n for r in rankings.values() for model, n in r["n_params"].items()}
    models = sorted(sizes, key=lambda model: (sizes[model], model))
    table = Table(["", *(str(model).replace(" x ", "\n") for model in models)])
    for name, ranking in rankings.items():
        cells = {
            model: Cell(f"{row['delta']:,.0f}", f"± {row['delta_se']:,.0f}")
            for model, row in ranking.iterrows()
        } | {ranking.index[0]: Cell("best", look="best")}
        blank = Cell("\N{EN DASH}", look="unclear")
        table.add(Cell(name, anchor=anchors[name]), *(cells.get(m, blank) for m in models))
    return table


def diagnostic_table(diagnostics: pd.DataFrame, names: Sequence[str]) -> Table:
    """From the study's table of cases. A column that no case has is left out."""
    columns = {
        "r_hat": ("R-hat", "{:.3f}"),
        "k_hat": ("k-hat", "{:.2f}"),
        "ess": ("ESS", "{:,.0f}"),
        "divergences": ("Divergences", "{:,.0f}"),
        "failed_replicates": ("Failed replicates", "{:,.0f}"),
        "validation_error": ("Validation error", "{:.3f}"),
    }
    columns = {key: how for key, how in columns.items() if diagnostics[key].notna().any()}
    table = Table(["", "Model", "Converged", *(title for title, _ in columns.values())], labels=3)
    for name, (_, row) in zip(names, diagnostics.iterrows(), strict=True):
        table.add(
            name,
            row["model"],
            "yes" if row["converged"] else Cell("no", look="bad"),
            *(
                "\N{EN DASH}" if pd.isna(row[key]) else form.format(row[key])
                for key, (_, form) in columns.items()
            ),
        )
    return table


def _truth_heading(known: bool) -> list[str]:
    return ["Truth"] if known else []


def _look(row: Any) -> str:
    return row.verdict if row.clear else "unclear"


def _heading(row: Any) -> str:
    where, against = (text.split(" (")[0] for text in (row.where, row.against))
    if row.effect in PHASES:
        return f"{'El Niño vs La Niña' if row.effect == ENSO else row.effect}\n{where}".strip()
    if row.effect == SEASON:
        return f"{where}\nvs {against}"
    return f"{row.effect} {where}\nvs {against}"
