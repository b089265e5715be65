"""Numbers that stand for "missing", such as -9999, and telling them from data."""

import sys
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_br.errors import BayesBRWarning, DataError, Remedy, listing, warn

Missing = float | Iterable[float] | None

HUGE = 1e19
CERTAIN = [-99.99, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768]
# These are also possible values, so the rest of the data decides.
DOUBTFUL = [-9, -9.9, -9.99, -99, -99.9, -888, -999, -7777, -8888, -9998]
DOUBTFUL += [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767]


def declared_codes(missing: Missing) -> list[float]:
    """The user's `missing=` as a list of numbers."""
    try:
        return [] if missing is None else np.array(missing, dtype=float).ravel().tolist()
    except (TypeError, ValueError):
        raise DataError(
            Remedy("missing"),
            f" takes a number or a list of numbers, such as [-99], not {missing!r}.",
        ) from None


def is_code(values: np.ndarray, codes: Iterable[float]) -> np.ndarray:
    """Where the values equal one of the codes, in single or double precision."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32, copy=False), np.array(list(codes), np.float32))


def without_codes(values: np.ndarray, source: object, missing: Missing = None) -> np.ndarray:
    """The values with NaN for the codes in `missing`, or for those found, with a warning."""
    codes = find_codes(values, source) if missing is None else declared_codes(missing)
    return np.where(is_code(values, codes), np.nan, values) if codes else values


def without_column_codes(
    values: np.ndarray, sites: np.ndarray, source: object, missing: Missing
) -> tuple[np.ndarray, list[float]]:
    """The same for a table, which may be overwritten, and the codes. `sites` numbers each row's.

    A site may have a code of its own, such as 99.9, that is an ordinary value at another.
    """
    if missing is not None:
        return without_codes(values, source, missing), declared_codes(missing)
    codes, unsure = _judged(values)
    values = np.where(is_code(values, codes), np.nan, values) if codes else values
    rows, columns = np.nonzero(is_code(values, DOUBTFUL))
    suspects = Counter(zip(sites[rows].tolist(), columns.tolist(), strict=True))
    rows_of = pd.Series(sites).groupby(sites).indices if suspects else {}
    for site, column in (key for key, count in suspects.items() if count >= 3):
        own = values[rows_of[site], column]
        for code, count in _judged(own)[0].items():
            if count >= 3:
                values[rows_of[site][is_code(own, [code])], column] = np.nan
                codes[code] = codes.get(code, 0) + count
    _warn_of_codes(codes, {code: n for code, n in unsure.items() if code not in codes}, source)
    return values, list(codes)


def without_certain_codes(values: np.ndarray) -> np.ndarray:
    """The same for the codes that no data could be. It is quiet and quick, for use on chunks."""
    low, high = (end.reduce(values, axis=None, initial=0) for end in (np.fmin, np.fmax))
    codes = [code for code in CERTAIN if code >= low - 0.01]
    if not codes and high < HUGE:
        return values
    found = is_code(values, codes)
    if max(high, -low) >= HUGE:
        found |= np.abs(values) >= HUGE
    return np.where(found, np.nan, values) if found.any() else values


def within_range(values: np.ndarray, valid: tuple[float, float], source: object) -> np.ndarray:
    """The values with NaN outside the range that their file calls valid, with a warning."""
    if np.isinf(valid).all():
        return values
    low, high = np.array(valid)  # In double precision, whatever the values are in.
    if not (outside := (values < low) | (values > high)).any():
        return values
    _warn_at_home(
        f"Took the values outside the valid range of {source}, {low:.5g} to {high:.5g}, as "
        "missing. If they are real, read the file with ",
        Remedy("missing", []),
        ".",
    )
    return np.where(outside, np.nan, values)


def _warn_at_home(*parts: object) -> None:
    """Warn in the user's own process, although a Dask worker may be reading the file."""
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        warn(*parts)
    else:
        sys.modules["distributed"].warn(BayesBRWarning(*parts), BayesBRWarning)


def find_codes(values: np.ndarray, source: object) -> list[float]:
    """The codes among the values. Warns of them, and of any that might be data."""
    codes, unsure = _judged(values)
    _warn_of_codes(codes, unsure, source)
    return list(codes)


def _judged(values: np.ndarray) -> tuple[dict[float, int], dict[float, int]]:
    """How often each code is among the values, and each number that may be one."""
    finite = values[np.isfinite(values)]
    suspect = is_code(finite, CERTAIN + DOUBTFUL) | (np.abs(finite) >= HUGE)
    rest = finite[~suspect] if suspect.any() else finite
    codes, unsure = {}, {}
    for value, count in zip(*np.unique(finite[suspect], return_counts=True), strict=True):
        # An instrument that is absent or seldom read fills most of its column with the code.
        fills = count > max(4, rest.size) and abs(value) > 1.2 * np.abs(rest).max(initial=0)
        far_out = _is_far_out(value, rest) or (fills and abs(value) > 90)
        # One 99.9 or -9 may be the record, which is the last value to throw away.
        may_be_record = (
            count <= 1 + (value == 99)
            and -90 < value < 100
            and abs(value) < 10 * np.abs(rest).max(initial=0)
        )
        if not is_code(np.array(value), DOUBTFUL) or (far_out and not may_be_record):
            codes[float(value)] = count
        elif far_out or ((value != 99 or count > 2) and _is_spike(value, count, rest)):
            unsure[float(value)] = count
    return codes, unsure


def _warn_of_codes(codes: dict[float, int], unsure: dict[float, int], source: object) -> None:
    if codes:
        warn(
            f"Took {_counted(codes)} in {source} as missing. To say which numbers are codes, "
            "read the file with ",
            Remedy("missing", python="missing=[...]"),
            "; ",
            Remedy("missing", []),
            " keeps them all.",
        )
    if unsure:
        warn(
            f"Kept {_counted(unsure)} in {source} as data, but it looks like a code for missing. "
            "If it is, read the file with ",
            Remedy("missing", [*codes, *unsure]),
            ".",
        )


def _is_far_out(value: float, rest: np.ndarray) -> bool:
    if not rest.size:
        return False
    low, high = rest.min(), rest.max()
    if value < 0:
        return bool(value < low and ((value < -90 and low >= 0) or value < low - (high - low) / 2))
    return bool(value > high + (high - low) and value > 2 * high)


def _is_spike(value: float, count: int, rest: np.ndarray) -> bool:
    """Whether the value stands apart from the data, or is far commoner than its neighbours."""
    distinct, counts = np.unique(rest, return_counts=True)
    if not distinct.size:
        return True
    if value < 0 <= distinct[0] or (
        abs(value) > 90 and not distinct[0] - 20 < value < 1.2 * distinct[-1] + 20
    ):
        return True
    place = np.searchsorted(distinct, value)
    return bool(count > 4 + 5 * counts[max(place - 10, 0) : place + 10].max())


def _counted(codes: dict[float, int]) -> str:
    return listing(f"{code:g} ({n:,} time{'s' * int(n > 1)})" for code, n in codes.items())
