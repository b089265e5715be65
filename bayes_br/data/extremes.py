"""Maxima or minima. An array of minima says so in its attributes, and keeps its own sign."""

import xarray as xr

EXTREME = "extreme"
MINIMA = {EXTREME: "minimum"}


def sign_of(data: xr.DataArray) -> int:
    """-1 for minima, and otherwise 1: times this, the more extreme of two values is the larger."""
    return -1 if str(data.attrs.get(EXTREME)) == MINIMA[EXTREME] else 1


def noun_for(data: xr.DataArray) -> str:
    return "maxima" if sign_of(data) > 0 else "minima"


def is_marked_as_maxima(data: xr.DataArray) -> bool:
    """Whether its attributes say that the last thing done to it was to take maxima over time."""
    return sign_of(data) > 0 and str(data.attrs.get("cell_methods")).endswith("time: maximum")
