"""Numbers as people write them: decimal commas, grouped thousands, units and words for a gap."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_br.errors import DataError, Remedy, listing, warn

_GAP = re.compile(
    r"|n/?a|n\.[ad]\.?|-?nan|<na>|nat|null|none|nil|nd|m|missing|no ?data|#n/?[adv]|\\n|\?"
    r"|[-.*/_\u2013\u2014\u2026]+"
)
_POINT, _COMMA = Remedy("decimal", "."), Remedy("decimal", ",")
_TRACES = ("t", "tr", "trace")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?[0-9][0-9.,]*)(?P<power>[eEdD][-+]?[0-9]+)?"
    r" ?(?P<unit>(?:mm|cm|km|m|in|inch|inches|ft|° ?[CF]?|deg ?[CF]|[CFK]|%|hPa|Pa|kts?|mph"
    r"|m/s|km/h|J/kg|m3/s|mm/d|mm/day|mm/h))?"
)
_MARKED = re.compile(r"(<?) ?(-?[\d.,]+) ?([sEe*#†‡]?)")
_MARKS = {"s": "a suspect value", "e": "an estimate", "<": "an upper bound"}
_PLAIN = re.compile(r"(-?[0-9]+(\.[0-9]+)?)?")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_ORDINARY = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0x2212: 45, 0x2013: 45}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}}(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_UNGROUPED = {mark: re.compile(rf"\d*[{mark}]?\d*") for mark in ".,"}
_ANGLE = re.compile(
    r"([NSEW]?) ?([-+]?)(\d+(?:\.\d*)?|\.\d+) ?[°º:d ]? ?"
    r"(?:(?<!\d)(\d+(?:\.\d*)?) ?['\u2032\u2019: ]? ?)?"
    r"(?:(?<!\d)(\d+(?:\.\d*)?) ?(?:\"|''|\u2033|\u201d)? ?)?([NSEW]?)"
)


class Numbers(NamedTuple):
    """The values of cells, and the unit that was typed after them, if any."""

    values: np.ndarray
    unit: str | None


def is_gap(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return bool(_GAP.fullmatch(text.lower()))


def is_number(text: str) -> bool:
    """Whether a cell looks like a number in some convention."""
    return _parts(text) is not None


def parse_numbers(
    cells: np.ndarray,
    where: Callable[[int], str],
    decimal: str | None = None,
    separator: str | None = None,
) -> Numbers:
    """Read cells that share one convention. `where` names the place of a row, for messages."""
    codes, texts = pd.factorize(cells.ravel())

    has_points = decimal == "." or (decimal is None and separator != ";")
    if has_points and all(map(_PLAIN.fullmatch, texts)):
        plain = np.array([float(text or "nan") for text in texts])
        return Numbers(plain[codes].reshape(cells.shape), None)

    def place(index: int) -> str:
        return where(int(np.argmax(codes == index)) // cells[:1].size)

    values = np.full(len(texts), np.nan)
    parts, traces, marked = {}, [], dict[str, int]()
    for index, text in enumerate(texts):
        if match := _parts(text):
            parts[index] = match
        elif (flag := _MARKED.fullmatch(text)) and (match := _parts(flag[2])):
            parts[index] = match
            marked.setdefault(flag[1] or flag[3], index)
        elif text.lower() in _TRACES:
            traces.append(index)
        elif not is_gap(text):
            raise DataError(
                f"{place(index)} has {text[:40]!r} where a number is expected. Correct it, or "
                "leave the cell empty if the value is missing."
            )
    for sign, index in marked.items():
        meaning = f"{sign!r} marks {_MARKS.get(sign.lower(), 'a footnote')}"
        warn(f"{place(index)} has {texts[index]!r}, where {meaning}. Kept all such numbers.")
    if traces:
        values[traces] = 0.0
        warn(f"Took {texts[traces[0]]!r} ({place(traces[0])}) and every other trace as 0.")

    readings = {index: _readings(match["digits"]) for index, match in parts.items()}
    mark = decimal or _decimal_mark(list(readings.values()), separator)
    unclear = [index for index, options in readings.items() if len(set(options.values())) > 1]
    is_unproven = decimal is None and all(len(options) > 1 for options in readings.values())
    if is_unproven and separator == ";" and mark == "." and unclear:
        found = f"{place(unclear[0])} has {texts[unclear[0]]!r}, taken to have a decimal point."
        warn(f"{found} If points group thousands, give ", _COMMA, "; if not, ", _POINT, ".")
    for index, match in parts.items():
        options = readings[index]
        distinct = set(options.values())
        digits = options.get(mark) if mark in options else None
        if digits is None and decimal is None and len(distinct) == 1:
            digits = distinct.pop()
        if digits is None:
            found = f"{place(index)} has {texts[index][:40]!r}, which "
            if len(distinct) > 1:
                found += "could have a decimal mark or a thousands mark. Give "
                raise DataError(found, _POINT, " or ", _COMMA, ".")
            found += f"is not a number with the decimal mark {mark or '.'!r}. Correct it."
            raise DataError(found)
        values[index] = float(f"{match['sign']}{digits}e{(match['power'] or 'e0')[1:]}")

    units = sorted({match["unit"] for match in parts.values() if match["unit"]})
    if len(units) > 1 or (units and not all(m["unit"] or not values[i] for i, m in parts.items())):
        index = next(index for index, match in parts.items() if match["unit"] == units[-1])
        raise DataError(
            f"{place(index)} has {texts[index]!r}, but not every value is marked "
            f"{listing(units[-1:])}. Give all values in one unit, as plain numbers."
        )
    return Numbers(values[codes].reshape(cells.shape), units[0] if units else None)


def parse_degrees(text: str, hemispheres: str) -> float | None:
    """An angle such as -87.5, 87,5 W or 87°30'W. `hemispheres` is "EW" or "NS"."""
    if is_gap(text):
        return np.nan
    text = _plain(text).replace(",", ".")
    try:
        return float(text)
    except ValueError:
        match = _ANGLE.fullmatch(text.upper().replace("D", "d"))
    if not match:
        return None
    before, sign, degrees, minutes, seconds, after = match.groups("0")
    side = before + after
    is_wrong_side = side not in ("", *hemispheres) or (side and sign)
    if is_wrong_side or max(float(minutes), float(seconds)) > 60:
        return None
    angle = float(degrees) + float(minutes) / 60 + float(seconds) / 3600
    return -angle if sign == "-" or side in ("W", "S") else angle


def _parts(text: str) -> re.Match[str] | None:
    if match := _NUMBER.fullmatch(text):
        return match
    return _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", _plain(text)))


def _plain(text: str) -> str:
    """With ordinary digits, and a leading hyphen for any kind of minus."""
    text = text.translate(_ORDINARY)
    accounting = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text)
    return "-" + (accounting[1] or accounting[2]) if accounting else text


def _readings(digits: str) -> dict[str, str]:
    """The digits with a decimal point, under each decimal mark that makes sense of them."""
    return {
        mark: digits.replace(other, "").replace(mark, ".")
        for mark, other in (".,", ",.")
        if _UNGROUPED[mark].fullmatch(digits) or _GROUPED[mark].fullmatch(digits)
    }


def _decimal_mark(readings: list[dict[str, str]], separator: str | None) -> str | None:
    """The mark that the numbers prove, or that the separator implies; None if neither does."""
    proven = {mark for options in readings if len(options) == 1 for mark in options}
    if proven:
        return proven.pop() if len(proven) == 1 else None
    unclear = [options for options in readings if len(set(options.values())) > 1]
    marks = {mark for options in unclear for mark, digits in options.items() if "." in digits}
    # Whole numbers beside 1.234 suggest that it is whole too, where semicolons separate.
    among_whole = any(o and o["."] == o[","] and o["."].strip("0") for o in readings)
    if marks == {"."} and (separator != ";" or not among_whole):
        return "."
    return "," if marks == {","} and separator == ";" and not among_whole else None
