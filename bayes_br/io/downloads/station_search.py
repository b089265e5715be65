"""Choosing GHCN-Daily stations from NOAA's list and inventory."""

import re
from collections.abc import Iterable

import pandas as pd

from bayes_br.errors import DataError, Message, Remedy, listing, warn
from bayes_br.io.areas import BOUNDS_ORDER, Box
from bayes_br.io.stations.ghcn import STATION_ID


def station_codes(stations: str | Iterable[str]) -> list[str]:
    """The user's station identifiers."""
    return _codes(stations, "stations", STATION_ID, "USC00305816")


def state_codes(states: str | Iterable[str]) -> list[str]:
    """The user's postal codes of states and provinces."""
    return _codes(states, "states", "[A-Z]{2}", "AL")


def in_area(listed: pd.DataFrame, box: Box | None, states: list[str] | None) -> pd.DataFrame:
    """The stations that are both in the box and in the states."""
    if states is not None:
        if unknown := sorted(set(states) - set(listed["state"])):
            found = Message(f"No station is in {listing(unknown)}. ", Remedy("states"))
            takes = " takes the postal codes of US states and Canadian provinces; elsewhere use "
            raise DataError(found, takes, Remedy("bounds"), ".")
        listed = listed[listed["state"].isin(states)]
    return listed if box is None else listed[box.holds(listed["lon"], listed["lat"])]


def with_long_records(
    listed: pd.DataFrame, inventory: pd.DataFrame, element: str, min_years: int
) -> list[str]:
    """Stations with enough years; of two at one place, the one with more."""
    found = listed.join(inventory, how="inner")
    found["years"] = found["last"] - found["first"] + 1
    long = found[found["years"] >= min_years].sort_values("years", ascending=False, kind="stable")
    if long.empty:
        counts = f"Of {len(listed):,} stations in the area, {len(found):,} have {element}, and "
        counts += f"none has {min_years} years of it. Widen the area or lower "
        raise DataError(counts, Remedy("min_years", python="min_years"), ". ", BOUNDS_ORDER)
    doubled = long.duplicated(["lon", "lat"])
    if doubled.any():
        warn(f"Left out {listing(long.index[doubled])}: a longer record is at the same place.")
    return sorted(long.index[~doubled])


def _codes(given: str | Iterable[str], name: str, pattern: str, example: str) -> list[str]:
    """One code or several, checked, since they become parts of addresses and file names."""
    items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    codes = [code for item in items for code in re.split(r"[,\s]+", str(item).strip())]
    codes = [code if re.fullmatch(pattern, code) else code.upper() for code in codes]
    wrong = [repr(code) for code in codes if not re.fullmatch(pattern, code)]
    if wrong or not codes:
        raise DataError(f"{name}= takes codes such as {example!r}, not {listing(wrong) or 'none'}.")
    return list(dict.fromkeys(codes))
