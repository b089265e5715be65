"""The errors and the warning that the library raises, and helpers for their messages."""

import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from types import FrameType
from typing import Any, Self

MAX_COUNT = 1_000_000
"""Of replicates, draws and the like. More would not finish."""

_PACKAGE = os.path.dirname(__file__) + os.sep


@dataclass(frozen=True)
class Remedy:
    """A setting that a message advises: a keyword in Python, and a flag on the command line.

    `python` replaces `keyword=value` where Python spells the setting in another way.
    """

    keyword: str
    value: Any = ...
    python: str | None = None

    def __str__(self) -> str:
        return self.python or f"{self.keyword}={'' if self.value is ... else repr(self.value)}"


class Message(str):
    """Text that keeps its remedies, and what it is about, as data. It reads as Python words it."""

    parts: tuple[str | Remedy, ...]
    subject: Any

    def __new__(cls, *parts: object, subject: Any = None) -> Self:
        flat: list[str | Remedy] = []
        for part in parts:
            if isinstance(part, Exception) and len(part.args) == 1:
                part = part.args[0]
            if isinstance(part, Message):
                flat += part.parts
                subject = part.subject if subject is None else subject
            else:
                flat.append(part if isinstance(part, Remedy) else str(part))
        message = super().__new__(cls, "".join(map(str, flat)))
        message.parts, message.subject = tuple(flat), subject
        return message

    @property
    def remedies(self) -> dict[str, Remedy]:
        return {part.keyword: part for part in self.parts if isinstance(part, Remedy)}

    def worded(self, spell: Callable[[Remedy], str]) -> str:
        """The text, with each remedy as `spell` gives it."""
        return "".join(spell(part) if isinstance(part, Remedy) else part for part in self.parts)


class _Explained(Exception):
    """Takes the parts of a `Message`, as in `DataError("Raise ", Remedy("max_distance"), ".")`."""

    def __init__(self, *parts: object, subject: Any = None) -> None:
        self._message = Message(*parts, subject=subject)
        super().__init__(self._message)


class DataError(_Explained, ValueError):
    """Bad input. The message says what arrived, what was expected and what to do.

    Examples
    --------
    >>> try:
    ...     br.BrownResnick(smoothness=3)
    ... except br.DataError:
    ...     print("refused")
    refused
    """


class ConvergenceError(_Explained, RuntimeError):
    """A fit, or too many of its replicates, did not reach a maximum.

    Examples
    --------
    >>> issubclass(br.ConvergenceError, RuntimeError)
    True
    """


class BayesBRWarning(_Explained, UserWarning):
    """The result stands, but something about the data or the fit needs a look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", br.BayesBRWarning)
    """


def warn(*parts: object) -> None:
    """Issue a `BayesBRWarning` that points at the user's line, however deep the call."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(BayesBRWarning(*parts), stacklevel=level)


def warn_each(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


@contextmanager
def quietly() -> Iterator[None]:
    """For work whose result carries its warnings, and gives them later or not at all."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesBRWarning)
        yield


def reason(error: Exception) -> str:
    """Why something failed: our own message, or another error with its type."""
    ours = isinstance(error, DataError | ConvergenceError)
    return Message(error) if ours else f"{type(error).__name__}: {error}"


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def keywords(*names: str) -> Message:
    """Several remedies in a row: `bounds=, resolution= and mask=`."""
    parts = [part for name in names[:-1] for part in (", ", Remedy(name))]
    return Message(*parts[1:], " and ", Remedy(names[-1]))


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a keyword that is not one of `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        known = ", ".join(map(repr, choices))
        raise DataError(Remedy(name, value), f" is not known. Use one of {known}.")


def check_count(name: str, value: object, least: int = 1, most: int = MAX_COUNT) -> None:
    """Refuse a keyword that is not a whole number from `least` to `most`."""
    keyword = Remedy(name, python=name)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(keyword, f" must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise DataError(keyword, f" is {int(value):,}, and the limit is {most:,}. Ask for fewer.")


def check_probability(name: str, value: object) -> None:
    """Refuse a keyword that is not strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(
            Remedy(name, python=name),
            f" must lie between 0 and 1, such as 0.9 for 90%, not {value!r}.",
        )
