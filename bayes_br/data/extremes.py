"""Maxima or minima. An array of minima says so in its attributes, and keeps its own sign."""

import xarray as xr

EXTREME = "extreme"
MINIMA = {EXTREME: "minimum"}


def sign_of(data: xr.DataArray) -> int:
    """-1 for minima, and otherwise 1: times this, the more extreme of two values is the larger."""
    return -1 if str(data.attrs.get(EXTREME)) == MINIMA[EXTREME] else 1


def noun_for(data: xr.DataArray) -> str:
    return "maxima" if sign_of(data) > 0 else "minima"
