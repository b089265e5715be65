"""One description of an object, shown as text or as HTML."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

_MOST_ROWS = 40


@dataclass(frozen=True)
class Card:
    """A title, some named facts, perhaps a table, and notes beneath."""

    title: str
    facts: Mapping[str, object]
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()

    def text(self) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [self.title, *(f"  {name:{width}}  {fact}" for name, fact in self.facts.items())]
        if self.table is not None:
            lines += ["", self.table.to_string(float_format=_number, max_rows=_MOST_ROWS)]
        lines += ["\n" + textwrap.fill(note, 96) for note in self.notes]
        return "\n".join(lines)

    def html(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(str(fact))}</td></tr>"
            for name, fact in self.facts.items()
        )
        parts = [f"<strong>{escape(self.title)}</strong>", f"<table>{rows}</table>"]
        if self.table is not None:
            parts.append(self.table.to_html(float_format=_number, max_rows=_MOST_ROWS, border=0))
        parts += [f"<p><em>{escape(note)}</em></p>" for note in self.notes]
        return _without_mathjax(parts)


class Displayed:
    """Gives a class with a `__card__` its reprs."""

    def __card__(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.__card__().text()

    def _repr_html_(self) -> str:
        return self.__card__().html()


def lines_as_html(text: str) -> str:
    """A title line, and a paragraph for each further line."""
    title, *lines = map(escape, text.splitlines())
    paragraphs = (f'<p style="white-space: pre-wrap">{line}</p>' for line in lines if line)
    return _without_mathjax([f"<strong>{title}</strong>", *paragraphs])


def _without_mathjax(parts: Sequence[str]) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _number(value: float) -> str:
    return f"{value:.4g}"
