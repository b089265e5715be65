"""The tables of a page, as text ready for a template."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.report.case import Case
from bayes_br.report.contrasts import ENSO, PHASES, SEASON
from bayes_br.report.findings import NO_EFFECT, change, number, span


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
    table = Table(["Comparison", "Change", "Interval", *_truth_heading(known), "Verdict"])
    for row in case.contrasts.itertuples():
        verdict, truth = _direction(row), []
        if known:
            truth = ["0%" if np.isclose(row.truth, 1) else change(row.truth)]
        table.add(
            _comparison(row),
            change(row.ratio),
            span(row),
            *truth,
            Cell(verdict or NO_EFFECT, look=verdict or "unclear"),
        )
    return table


def overview_tables(cases: Mapping[str, Case], anchors: Mapping[str, str]) -> list[Table]:
    """A row for each case, in one table for each set of comparisons that their models allow."""
    found: dict[tuple[str, ...], Table] = {}
    for name, case in cases.items():
        if rows := list(case.contrasts.itertuples()):
            headings = ("", *map(_heading, rows))
            found.setdefault(headings, Table(headings)).add(
                Cell(name, anchor=anchors[name]),
                *(Cell(change(row.ratio), span(row), _direction(row) or "unclear") for row in rows),
            )
    return sorted(found.values(), key=lambda table: -len(table.headings))


def interval_table(case: Case) -> Table:
    known = "truth" in case.intervals
    table = Table(["Parameter", "Posterior", "Bootstrap", "Width ratio", *_truth_heading(known)])
    for quantity, pair in case.intervals.groupby("quantity", sort=False):
        post, boot = pair.itertuples()
        truth = [number(round(post.truth, 6))] if known else []
        table.add(
            Cell(str(quantity), look="code"),
            *(
                Cell(number(r.estimate), f"{number(r.lower)} to {number(r.upper)}")
                for r in (post, boot)
            ),
            number(post.width / boot.width) if boot.width else number(np.nan),
            *truth,
        )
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


def _direction(row: Any) -> str:
    return ("longer" if row.ratio > 1 else "shorter") if row.clear else ""


def _comparison(row: Any) -> str:
    if row.effect == SEASON:
        return f"{row.where[0].upper()}{row.where[1:]} against {row.against}"
    if row.effect in PHASES:
        return ", ".join(filter(None, [PHASES[row.effect][0], row.where]))
    return f"{row.effect} {row.where} against {row.against}"


def _heading(row: Any) -> str:
    where, against = (text.split(" (")[0] for text in (row.where, row.against))
    if row.effect in PHASES:
        return f"{'El Niño vs La Niña' if row.effect == ENSO else row.effect}\n{where}".strip()
    if row.effect == SEASON:
        return f"{where}\nvs {against}"
    return f"{row.effect} {where}\nvs {against}"
