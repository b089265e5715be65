"""What a study found across its cases, in plain words."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from bayes_br.checks.contrasts import ALL_YEAR, ENSO, PHASES, PROB, SEASON
from bayes_br.checks.findings import NO_EFFECT
from bayes_br.dependence.backtest.verdict import REJECTED
from bayes_br.report.case import Case
from bayes_br.report.sentences import (
    STRAIGHT,
    change,
    factor,
    in_words,
    is_doubtful,
    method_note,
    phase_note,
    span,
)

LEVEL = 0.05


def subject_of(cases: Mapping[str, Case]) -> str:
    """The variables, with "Simulated" said once if that is true of them all."""
    names = list(dict.fromkeys(case.subject for case in cases.values()))
    if all(case.simulated for case in cases.values()):
        names[1:] = [name.removeprefix("Simulated ") for name in names[1:]]
    return in_words(names)


def study_findings(cases: Mapping[str, Case]) -> list[str]:
    """One paragraph for each effect, which accounts for every case."""
    if len(cases) == 1:
        return next(iter(cases.values())).findings
    tables = [c.contrasts.assign(case=name) for name, c in cases.items() if not c.contrasts.empty]
    # The fullest first, so that the effects come in their usual order.
    order = dict.fromkeys(e for t in sorted(tables, key=len, reverse=True) for e in t["effect"])
    by_effect = {
        e: pd.concat([t[t["effect"] == e] for t in tables], ignore_index=True) for e in order
    }
    lines = [
        _season(t) if effect == SEASON else _effect(effect, t, len(cases))
        for effect, t in by_effect.items()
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
            "posterior intervals, widened to hold for all of a case's comparisons at once, so "
            "about one case in ten can show an effect by chance."
        )
    if any(case.ranking is not None for case in cases.values()):
        note += " They leave out the uncertainty of choosing the model."
    phases = max((phase_note(case.contrasts) for case in cases.values()), key=len)
    return note + phases


def cautions_of(cases: Mapping[str, Case]) -> list[str]:
    """Each covariate that moves the margins, with the cases where it does."""
    where = by_message(cases, lambda case: [c for c in case.cautions if c != case.convergence])
    return [f"{caution[:-1]} ({names})." for caution, names in where.items()]


def by_message(
    cases: Mapping[str, Case], messages_of: Callable[[Case], Iterable[str]]
) -> dict[str, str]:
    """Each message once, with the names of the cases that gave it."""
    where: dict[str, list[str]] = {}
    for name, case in cases.items():
        for message in messages_of(case):
            where.setdefault(message, []).append(name)
    return {message: "; ".join(names) for message, names in where.items()}


def check_findings(cases: Mapping[str, Case]) -> list[str]:
    """Convergence, the back-tests, validation and max-stability."""
    failed = [name for name, case in cases.items() if not case.posterior.diagnostics.converged]
    if failed:
        lines = [
            f"Sampling did NOT converge for {'; '.join(failed)}: do not rely on those intervals."
        ]
    else:
        lines = ["Sampling converged in every case." if len(cases) > 1 else "Sampling converged."]
    if narrow := [name for name, case in cases.items() if case.understatement]:
        lines.append(
            f"The model understates how the data vary for {'; '.join(narrow)}: the jackknife is "
            "much wider than the parametric bootstrap. The posteriors allow for that."
        )
    if beaten := [f"{name} ({case.best_rival})" for name, case in cases.items() if case.best_rival]:
        lines.append(f"A rival model fits clearly better for {'; '.join(beaten)}.")
    elif any(case.rivals is not None for case in cases.values()):
        lines.append("No rival model fits clearly better.")
    tested = {
        name: c.backtest.pvalue.iloc[0] for name, c in cases.items() if c.backtest is not None
    }
    if rejected := [name for name, pvalue in tested.items() if pvalue <= REJECTED]:
        lines.append(f"The back-test puts the model's risks in doubt for {'; '.join(rejected)}.")
    elif tested:
        lines.append("The model passes every back-test that could be made.")
    errors = [validation_error(case) for case in cases.values() if case.validation is not None]
    if errors:
        size = " to ".join(dict.fromkeys(f"{error:.2f}" for error in (min(errors), max(errors))))
        lines.append(
            f"At held-out sites, the model's extremal coefficient is off by {size} on average, "
            "on its scale from 1 to 2."
        )
    tests = [
        case.max_stability["pvalue"] for case in cases.values() if case.max_stability is not None
    ]
    if tests and len(pvalues := pd.concat(tests).dropna()):
        lines.append(stability_finding(pvalues))
    return lines


def stability_finding(pvalues: pd.Series) -> str:
    """The count of rejections, judged against a binomial count of false ones."""
    rejected, n = int((pvalues <= LEVEL).sum()), len(pvalues)
    verdict = "That is no clear evidence against it."
    if binom.sf(rejected - 1, n, LEVEL) <= LEVEL + 1e-12:
        verdict = "That speaks against it, so take care with events rarer than those observed."
    return (
        f"Max-stability is rejected at the {LEVEL:.0%} level in {rejected} of {n} tests, where "
        f"chance alone would give {LEVEL * n:.2g}. {verdict}"
    )


def validation_error(case: Case) -> float:
    """The mean absolute difference of the model's and the empirical theta, weighted by pairs."""
    if case.validation is None:
        return np.nan
    check = case.validation
    difference = abs(check["estimate"] - check["empirical"])
    return float(difference.weighted(check["n_pairs"].fillna(0)).mean())


def _season(table: pd.DataFrame) -> str:
    parts, n_cases = [], table["case"].nunique()
    clear = table[table["clear"]]
    for (longer, where, against), rows in clear.groupby([clear["ratio"] > 1, "where", "against"]):
        what = f"the range is {'longer' if longer else 'shorter'} in {where} than in {against}"
        ends = rows.sort_values("ratio").iloc[[0, -1]]
        least, most = (f"{factor(r)} for {r.case}" for r in ends.itertuples())
        size = f"by factors from {least} to {most}" if len(rows) > 1 else f"by a factor of {least}"
        parts.append(f"{what} in {_count(len(rows), n_cases)}, {size}")
    return f"{SEASON}: {_with_the_rest(parts, table)}"


def _effect(effect: str, table: pd.DataFrame, n_cases: int) -> str:
    def size(row: Any) -> str:
        when = f" at {row.where} against {row.against}"
        if effect in PHASES:
            when = "" if row.where in ("", ALL_YEAR) else f" in {row.where.split(' (')[0]}"
        return f"{change(row.ratio)}{when} [{span(row)}]"

    listed = [
        f"{case}: {in_words([size(row) for row in rows.itertuples()])}"
        for case, rows in table[table["clear"]].groupby("case", sort=False)
    ]
    parts = (
        [f"the range changes in {_count(len(listed), table['case'].nunique())}"] if listed else []
    )
    lead = PHASES[effect][0] if effect in PHASES else effect
    if (having := table["case"].nunique()) < n_cases:
        shape = "is a straight line" if effect == ENSO else "can show it"
        lead += f", where the chosen model {shape} ({_count(having, n_cases)})"
    caveat = f" {STRAIGHT}" if effect == ENSO and listed else ""
    listed += [
        f"{row.case}: {size(row)}, not clear: {row.verdict}"
        for row in filter(is_doubtful, table.itertuples())
    ]
    return "\n".join([f"{lead}: {_with_the_rest(parts, table)}{caveat}", *listed])


def _count(some: int, n_cases: int) -> str:
    if some < n_cases:
        return f"{some} of {n_cases} cases"
    return {1: "the one case", 2: "both cases"}.get(some, f"all {some} cases")


def _with_the_rest(parts: list[str], table: pd.DataFrame) -> str:
    rest = table.loc[~table.groupby("case")["clear"].transform("any"), "case"].unique().tolist()
    if not parts:
        where = {1: "the one case", 2: "either case"}.get(
            len(rest), f"any of the {len(rest)} cases"
        )
        return f"{NO_EFFECT} in {where}."
    if rest:
        where = f"in the other {len(rest)}" if len(rest) > 2 else f"for {' or '.join(rest)}"
        parts = [*parts, f"{NO_EFFECT} {where}"]
    return "; ".join(parts) + "."
