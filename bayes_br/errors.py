"""The errors and the warning that the library raises, and helpers for their messages."""

import os
import sys
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """Bad input. The message says what arrived, what was expected and what to do.

    Examples
    --------
    >>> try:
    ...     br.BrownResnick(smoothness=3)
    ... except br.DataError:
    ...     print("refused")
    refused
    """


class ConvergenceError(RuntimeError):
    """A fit, or too many of its replicates, did not reach a maximum.

    Examples
    --------
    >>> issubclass(br.ConvergenceError, RuntimeError)
    True
    """


class BayesBRWarning(UserWarning):
    """The result stands, but something about the data or the fit needs a look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", br.BayesBRWarning)
    """


def warn(message: str) -> None:
    """Issue a `BayesBRWarning` that points at the user's line, however deep the call."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BayesBRWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a keyword that is not one of `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        known = ", ".join(map(repr, choices))
        raise DataError(f"{name}={value!r} is not known. Use one of {known}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse a keyword that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_probability(name: str, value: object) -> None:
    """Refuse a keyword that is not strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} must lie between 0 and 1, such as 0.9 for 90%, not {value!r}.")
