"""What a study found across its cases, in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.report.case import Case
from bayes_br.report.contrasts import ALL_YEAR, EL_NINO, LA_NINA, PROB, SEASON
from bayes_br.report.findings import NO_EFFECT, change, in_words, method_note, span

LEVEL = 0.05


def study_findings(cases: Mapping[str, Case]) -> list[str]:
    """One paragraph for each effect, which accounts for every case."""
    if len(cases) == 1:
        return next(iter(cases.values())).findings
    tables = [case.contrasts.assign(case=name) for name, case in cases.items()]
    tables = [table for table in tables if not table.empty]
    effects = pd.concat(tables).groupby("effect", sort=False) if tables else []
    lines = [
        _season(table, len(cases)) if effect == SEASON else _effect(str(effect), table, len(cases))
        for effect, table in effects
    ]
    constant = [name for name, case in cases.items() if case.contrasts.empty]
    return lines + [f"{name}. {' '.join(cases[name].findings)}" for name in constant]


def study_note(cases: Mapping[str, Case]) -> str:
    """How to read the intervals of several cases, each of a model that the data chose."""
    most = max(len(case.contrasts) for case in cases.values())
    note = method_note(most)
    if len(cases) > 1 and most:
        note = (
            f"Each case makes up to {most} comparisons, fixed in advance. Brackets are {PROB:.0%} "
            "posterior intervals, widened to hold for all of a case's comparisons at once, so up "
            "to one case in ten can show an effect by chance."
        )
    chosen = any(case.ranking is not None for case in cases.values())
    return note + " They leave out the uncertainty of choosing the model." * chosen


def check_findings(cases: Mapping[str, Case]) -> list[str]:
    """Convergence, validation and max-stability."""
    failed = [name for name, case in cases.items() if not case.posterior.diagnostics.converged]
    lines = [
        f"Sampling did NOT converge for {'; '.join(failed)}: do not rely on those intervals."
        if failed
        else "Sampling converged" + f" in all {len(cases)} cases" * (len(cases) > 1) + "."
    ]
    errors = [validation_error(case) for case in cases.values() if case.validation is not None]
    if errors:
        size = " to ".join(dict.fromkeys(f"{error:.2f}" for error in (min(errors), max(errors))))
        lines.append(
            f"At held-out sites, the model's extremal coefficient is off by {size} on average, "
            "on its scale from 1 to 2."
        )
    tests = [case.tests["pvalue"] for case in cases.values() if case.tests is not None]
    if tests and len(pvalues := pd.concat(tests).dropna()):
        lines.append(
            f"Max-stability is rejected at the {LEVEL:.0%} level in {(pvalues <= LEVEL).sum()} of "
            f"{len(pvalues)} tests, where chance alone would give {LEVEL * len(pvalues):.1f}."
        )
    return lines


def validation_error(case: Case) -> float:
    """The mean absolute difference of the model's and the empirical theta, weighted by pairs."""
    if case.validation is None:
        return np.nan
    check = case.validation
    difference = abs(check["estimate"] - check["empirical"])
    return float(difference.weighted(check["n_pairs"].fillna(0)).mean())


def _season(table: pd.DataFrame, n_cases: int) -> str:
    parts = []
    clear = table[table["clear"]]
    for (longer, where, against), rows in clear.groupby([clear["ratio"] > 1, "where", "against"]):
        what = f"the range is {'longer' if longer else 'shorter'} in {where} than in {against}"
        ends = rows.sort_values("ratio", ascending=bool(longer)).iloc[[0, -1]]
        least, most = (f"{change(r.ratio)[1:]} [{span(r)}] for {r.case}" for r in ends.itertuples())
        size = f"from {least} to {most}" if len(rows) > 1 else least
        parts.append(f"{what} in {_count(len(rows), n_cases)}, by {size}")
    return f"{SEASON}: {_with_the_rest(parts, clear, n_cases)}"


def _effect(effect: str, table: pd.DataFrame, n_cases: int) -> str:
    def size(row: Any) -> str:
        when = f" at {row.where} against {row.against}"
        if effect in (EL_NINO, LA_NINA):
            when = "" if row.where in ("", ALL_YEAR) else f" in {row.where.split(' (')[0]}"
        return f"{change(row.ratio)}{when} [{span(row)}]"

    clear = table[table["clear"]]
    parts = [
        f"{case}: {in_words([size(row) for row in rows.itertuples()])}"
        for case, rows in clear.groupby("case", sort=False)
    ]
    lead = effect + " against neutral" * (effect in (EL_NINO, LA_NINA))
    if not parts:
        return f"{lead}: {_with_the_rest([], clear, n_cases)}"
    return "\n".join(
        [
            f"{lead}: "
            + _with_the_rest(
                [f"the range changes in {_count(len(parts), n_cases)}"], clear, n_cases
            ),
            *parts,
        ]
    )


def _count(some: int, n_cases: int) -> str:
    return f"all {n_cases} cases" if some == n_cases else f"{some} of {n_cases} cases"


def _with_the_rest(parts: list[str], clear: pd.DataFrame, n_cases: int) -> str:
    if not parts:
        return f"{NO_EFFECT} in any of the {n_cases} cases."
    rest = n_cases - clear["case"].nunique()
    others = f"{NO_EFFECT} in the other" + f" {rest}" * (rest > 1)
    return "; ".join(parts + [others] * (rest > 0)) + "."
