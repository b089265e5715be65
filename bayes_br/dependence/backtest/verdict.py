"""What a back-test found, in a sentence, and what to do about it."""

import re
from typing import Any

import pandas as pd

from bayes_br.data.times import Block
from bayes_br.dependence.backtest.counts import WHOLE_RECORD, Counts
from bayes_br.dependence.families import MaxMixture
from bayes_br.errors import Message, Remedy

REJECTED = 0.1
"""The p-value at which a model fails."""

_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def verdict(counts: Counts) -> str:
    table, pvalue = counts.table, counts.pvalue
    if pvalue > REJECTED:
        inside = f"{len(table) - table['miss'].sum()} of {len(table)} counts lie within its bands"
        return f"This model passes (p = {pvalue:.2g}): {inside}."
    row, blocks = _worst(table), Block.of(counts.record.spec.maxima).plural
    kind, sites = "widespread", f"{row['share']} of the sites or more"
    if row["share"] == "any":
        kind, sites = "local", "some site"
    expected = f"{row['expected']:.2g}" if row["expected"] < 20 else f"{row['expected']:.0f}"
    when = "" if row["season"] == WHOLE_RECORD else f" in {row['season']}"
    return (
        f"This model makes {kind} events {_how(row['expected'], row['observed'])}{when} "
        f"(p = {pvalue:.2g}): {sites} passed the {row['level']:g} quantile in {row['observed']} "
        f"of the {blocks}, where it expects {expected}."
    )


def remedy(counts: Counts) -> Message:
    spec, season = counts.record.spec, _worst(counts.table)["season"]
    if not isinstance(spec.dependence, MaxMixture):
        core = spec.dependence._core
        words = re.sub("(?<=.)(?=[A-Z])", "-", type(core).__name__).lower()
        flag = f"mixture-{words}".removesuffix("-brown-resnick")
        mixture = Remedy("family", flag, f"br.MaxMixture(br.{core!r})")
        return Message("Refit with ", mixture, ", which suits most records.")
    if season != WHOLE_RECORD:
        return Message(f"Fit {season} alone, or let the range and the mixing follow the month.")
    return Message(
        "Try a nugget, a smaller region, or margins that follow any trend. Until one passes, take "
        "the answers as good only to within that factor."
    )


def _worst(table: pd.DataFrame) -> Any:
    """The count that is furthest out; or one of widespread events, which tells more."""
    size = table["departure"].abs()
    telling = table["miss"] & (table["share"] != "any") & (size > min(2, size.max() / 1.5))
    return table.loc[(size[telling] if telling.any() else size).idxmax()]


def _how(expected: float, observed: float) -> str:
    way = "often" if expected > observed else "rarely"
    factor = max(expected, observed) / max(min(expected, observed), 1e-9)
    if factor < 1.75:
        return f"about {abs(expected / observed - 1):.0%} too {way}"
    if factor >= len(_NUMBERS) + 1.5:
        return f"far too {way}"
    return f"about {_NUMBERS[round(factor) - 2]} times too {way}"
