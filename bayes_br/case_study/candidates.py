"""The formulas for the range that the data can support."""

import numpy as np
import xarray as xr

CONSTANT = "constant"


def usual_formula(maxima: xr.DataArray) -> str:
    """Three knots in ENSO and four in month, or as much of that as the data have."""
    seasons = list(_seasonal_terms(maxima).values())
    if "enso" not in maxima.coords:
        return f"~ {seasons[0]}" if seasons else "~ 1"
    return f"~ spline(enso, 3) * {seasons[0]}" if seasons else "~ enso"


def knot_choices(maxima: xr.DataArray) -> dict[str, str]:
    """The constant range, and 2, 3 or 4 knots in ENSO by 4 or 5 in month, where those vary."""
    seasons = _seasonal_terms(maxima)
    splines = {f"ENSO {k}": f"spline(enso, {k})" for k in (2, 3, 4) if "enso" in maxima.coords}
    terms = seasons | splines
    if seasons and splines:
        terms = {
            f"{enso} x {month}": f"{splines[enso]} * {seasons[month]}"
            for month in seasons
            for enso in splines
        }
    return {CONSTANT: "~ 1"} | {name: f"~ {term}" for name, term in terms.items()}


def _seasonal_terms(maxima: xr.DataArray) -> dict[str, str]:
    months = np.unique(maxima["month"]) if "month" in maxima.coords else np.empty(0)
    if len(months) == 2:
        return {"month": "month"}
    return {f"month {k}": f"cyclic(month, {k})" for k in (4, 5) if len(months) >= k - 1}
