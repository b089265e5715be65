"""What a back-test found, in a sentence, and what to do about it."""

import re
from typing import Any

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
        highest = table["level"].max()
        return f"This model passes (p = {pvalue:.2g}): {inside}, up to the {highest:g} quantile."
    row, blocks = _most_telling(counts), Block.of(counts.record.spec.maxima).plural
    fault = _how(row.expected, row.observed)
    if row.widespread:
        fault = f"widespread events {fault}"
    else:
        fault = f"local events {fault}, so they are too {'narrow' if row.departure < 0 else 'wide'}"
    sites = "some site" if row.share == "any" else f"{row.share} of the sites or more"
    when = "" if row.season == WHOLE_RECORD else f" in {row.season}"
    expected = f"{row.expected:.2g}" if row.expected < 20 else f"{row.expected:.0f}"
    return (
        f"This model makes {fault}{when} (p = {pvalue:.2g}): {sites} passed the {row.level:g} "
        f"quantile in {row.observed} of the {blocks}, where it expects {expected}."
    )


def remedy(counts: Counts) -> Message:
    family, season = counts.record.spec.dependence, _most_telling(counts).season
    if not (isinstance(family, MaxMixture) and isinstance(family.mixing, str)):
        words = re.sub("(?<=.)(?=[A-Z])", "-", type(family._core).__name__).lower()
        flag = f"mixture-{words}".removesuffix("-brown-resnick")
        mixture = Remedy("family", flag, f"br.MaxMixture(br.{family._core!r})")
        return Message("Refit with ", mixture, ", which suits most records.")
    if season != WHOLE_RECORD:
        return Message(f"Fit {season} alone, or let the range and the mixing follow the month.")
    return Message(
        *("Try a larger ", Remedy("max_distance"), ", a nugget, a smaller region, or margins "),
        "that follow any trend.",
    )


def _most_telling(counts: Counts) -> Any:
    """Of the counts that are clearly out, the one nearest to what a risk question asks.

    A model can make common events too wide and rare ones too narrow, so the highest level leads.
    """
    table = counts.table.assign(
        widespread=counts.is_widespread, size=abs(counts.table["departure"])
    )
    out = table[(table["miss"] & (table["size"] > 1.5)) | (table["size"] == table["size"].max())]
    return next(out.sort_values(["level", "widespread", "size"], ascending=False).itertuples())


def _how(expected: float, observed: float) -> str:
    way = "often" if expected > observed else "rarely"
    factor = max(expected, observed) / max(min(expected, observed), 1e-9)
    if factor < 1.75:
        return f"too {way}, by about {abs(expected / observed - 1):.0%}"
    if factor >= len(_NUMBERS) + 1.5:
        return f"far too {way}"
    return f"about {_NUMBERS[round(factor) - 2]} times too {way}"
