"""The comparisons of the range, in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.checks.contrasts import ALL_YEAR, ENSO, PHASES, PROB, SEASON, reference
from bayes_br.checks.findings import NO_EFFECT
from bayes_br.checks.placebo import PlaceboTest
from bayes_br.dependence import questions
from bayes_br.dependence.backtest.result import Backtest
from bayes_br.dependence.backtest.verdict import REJECTED
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.inference.frozen import spec_of

MINUS = "\N{MINUS SIGN}"

STRAIGHT = "A straight line in ENSO cannot tell which of the two phases brings a change."


def sentences(result: Result, contrasts: pd.DataFrame) -> list[str]:
    """One sentence for each effect, or the range itself where it is constant."""
    if contrasts.empty:
        return [_constant(result)]
    lines = []
    for effect, table in contrasts.groupby("effect", sort=False):
        rows = list(table.itertuples())
        if effect in PHASES:
            caveat = f" {STRAIGHT}" if effect == ENSO and table["clear"].any() else ""
            lines.append(f"{PHASES[str(effect)][0]}: {_by_season(rows)}.{caveat}")
        else:
            lines += [_two_settings(row, spec_of(result.model).distance_units) for row in rows]
    return lines


def method_note(n_contrasts: int) -> str:
    """How the intervals are to be read."""
    level = f"{PROB:.0%} posterior intervals"
    if n_contrasts == 0:
        return f"Brackets are {level}."
    if n_contrasts == 1:
        return f"Brackets are {level}. The comparison was fixed in advance."
    return (
        f"The {n_contrasts} comparisons were fixed in advance. Brackets are {level}, widened to "
        "hold for all of them at once."
    )


def phase_note(contrasts: pd.DataFrame) -> str:
    """What the phases stand for, if any are compared."""
    used = contrasts["effect"].isin(PHASES).any()
    return f" El Niño is an index of +1, and La Niña of {MINUS}1." if used else ""


def spelt(covariate: str) -> str:
    return ENSO if covariate == "enso" else covariate


def placebo_sentence(test: PlaceboTest) -> str:
    null, name = test.null_distribution, spelt(test.covariate)
    as_good = int((null >= test.statistic).sum())
    verdict = "no more than chance could"
    if test.pvalue <= 1 - PROB:
        verdict = "more than chance would, whether through the events' reach or their strength"
    return (
        f"Placebo: {name} explains {verdict}. Moved by whole years, it does as well in {as_good} "
        f"of {null.size} moves (p = {test.pvalue:.2g})."
    )


def rival_sentence(rivals: pd.DataFrame, better: str | None) -> str:
    is_fitted = rivals["lead"].notna()
    fitted, failed = list(rivals.index[is_fitted]), list(rivals.index[~is_fitted])
    parts = [f"{in_words(failed)} could not be fitted"] if failed else []
    if better is not None:
        lead = f"{better} fits clearly better, by {rivals.loc[better, 'lead']:.1f} standard errors"
        parts.insert(0, f"{lead}, so see whether the findings hold with it")
    elif fitted:
        parts.insert(0, f"none fits clearly better, of {in_words(fitted)}")
    return f"Rivals: {'; '.join(parts)}."


def backtest_sentence(test: Backtest) -> str:
    """The verdict on the first model, and which of the others pass if it fails."""
    verdict, pvalues = test.verdict.iloc[0], test.pvalue
    line = f"Back-test: {verdict[0].lower()}{verdict[1:]}"
    if pvalues.iloc[0] > REJECTED:
        return line
    passing = [f"the {name} form (p = {p:.2g})" for name, p in pvalues.items() if p > REJECTED]
    others = f"For risks, use {in_words(passing, 'or')}." if passing else "No other form passes."
    return f"{line} So its risks are in doubt, though its comparisons may hold. {others}"


def change(ratio: float) -> str:
    """1.25 as "+25%". A change too small for whole percents keeps a decimal, and so its sign."""
    percent = 100 * (ratio - 1)
    decimals = 1 if abs(percent) < 0.95 else 0
    return f"{percent:+,.{decimals}f}%".replace("-", MINUS)


def span(row: Any) -> str:
    return f"{change(row.lower)} to {change(row.upper)}"


def factor(row: Any) -> str:
    return f"{number(row.ratio)} [{number(row.lower)} to {number(row.upper)}]"


def comparison(row: Any) -> str:
    """What a row of the findings, or a contrast, compares."""
    if row.effect == SEASON:
        return f"{row.where[0].upper()}{row.where[1:]} against {row.against}"
    if row.effect in PHASES:
        return ", ".join(filter(None, [PHASES[row.effect][0], row.where]))
    return f"{row.effect} {row.where} against {row.against}"


def number(value: float) -> str:
    """Three significant digits, without an exponent at everyday sizes."""
    if not np.isfinite(value):
        return "\N{EN DASH}"
    if 100 <= abs(value) < 1e10:
        return f"{value:,.0f}".replace("-", MINUS)
    return f"{value:#.3g}".rstrip(".").replace("-", MINUS)


def in_words(items: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _constant(result: Result) -> str:
    found = questions.mean_range(*dependence_of(result), PROB, reference(spec_of(result.model)))
    estimate, lower, upper = (number(float(found[n])) for n in ("estimate", "lower", "upper"))
    size = f"{estimate} {spec_of(result.model).distance_units}".strip()
    if "range" not in spec_of(result.model).parameters.regressions:
        return f"Range: {size}, held fixed."
    if spec_of(result.model).parameters.sites.range_variables:
        size = f"on average over the sites, {size}"
    return f"Range: {size} [{lower} to {upper}], taken to be the same at all times."


def _size(row: Any) -> str:
    return f"{change(row.ratio)[1:]} {'longer' if row.ratio > 1 else 'shorter'}"


def _two_settings(row: Any, units: str) -> str:
    word = "in" if row.effect == SEASON else "at"
    here, there = f"{word} {row.where}", f"{word} {row.against}"
    sizes = " against ".join(f"{number(r)} {units}".strip() for r in (row.range, row.base_range))
    if row.clear:
        which = "longer" if row.ratio > 1 else "shorter"
        finding = f"the range is {which} {here} than {there}, by a factor of {factor(row)}"
    elif is_doubtful(row):
        finding = f"from {row.against} to {row.where}, a factor of {factor(row)}"
        return f"{row.effect}: {finding}, which {doubt([row])}."
    else:
        finding = f"{NO_EFFECT} from {row.against} to {row.where}, a factor of {factor(row)}"
    return f"{row.effect}: {finding}: {sizes}."


def _by_season(rows: list[Any]) -> str:
    def when(row: Any) -> str:
        if row.where in ("", ALL_YEAR):
            return f" {row.where}".rstrip()
        return f" in {row.where.split(' (')[0]}"

    clear = [f"{_size(row)}{when(row)} [{span(row)}]" for row in rows if row.clear]
    unclear = [f"{when(row)} [{span(row)}]".strip() for row in rows if row.verdict == NO_EFFECT]
    parts = [f"the range is {in_words(clear)}"] if clear else []
    if doubtful := list(filter(is_doubtful, rows)):
        seems = in_words([f"{_size(row)}{when(row)} [{span(row)}]" for row in doubtful])
        parts.append(f"the range seems {seems}, but that {doubt(doubtful)}")
    parts += [f"{NO_EFFECT} {in_words(unclear, 'or')}"] if unclear else []
    return "; ".join(parts)


def is_doubtful(row: Any) -> bool:
    """Whether only the model as it was specified shows an effect."""
    return not row.clear and row.verdict != NO_EFFECT


def doubt(rows: list[Any]) -> str:
    if np.isnan(rows[0].shared_ratio):
        return f"was {rows[0].verdict}"
    spans = [f"{change(row.shared_lower)} to {change(row.shared_upper)}" for row in rows]
    return f"{rows[0].verdict} (with shared margins, {in_words(spans)})"
