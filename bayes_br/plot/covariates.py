"""Which covariates a fitted model has, and the values of them that are worth drawing."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_br.checks.covariates import is_continuous, typical
from bayes_br.dependence import questions
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.errors import DataError, listing
from bayes_br.inference.frozen import spec_of
from bayes_br.plot import style

_POINTS = 61
_MOST_SLICES = 6


def covariates_of(result: Result, parameter: str | None = None) -> pd.DataFrame:
    """The data's values of the covariates of one parameter, or of the whole dependence."""
    dependence_of(result)
    parameters = spec_of(result.model).parameters
    names = parameters.variables() if parameter is None else parameters.variables(parameter)
    month_then_enso = sorted(names, key=lambda name: (name != "month", name != "enso", name))
    return spec_of(result.model).times[month_then_enso]


def mean_range(result: Result, prob: float, /, **covariates: Any) -> xr.Dataset:
    """`result.range`; where that varies over space, its geometric mean over the sites."""
    return questions.mean_range(*dependence_of(result), prob, covariates)


def range_label(result: Result) -> str:
    name = "mean range" if spec_of(result.model).parameters.sites.range_variables else "range"
    return style.with_units(name, result.model.maxima["x"].attrs)


def check_known(names: Iterable[str], table: pd.DataFrame, what: str) -> None:
    """Refuse a covariate that `what` does not depend on."""
    if unknown := [name for name in names if name not in table]:
        known = f"It depends on {listing(table)}" if len(table.columns) else "It is constant"
        raise DataError(
            f"The {what} of this model does not depend on {listing(unknown)}. {known}: leave "
            f"{listing(unknown)} out."
        )


def axis_values(column: pd.Series) -> list[Any]:
    """A fine grid over a continuous covariate, or else its levels.

    The grid stops short of outliers, where an extrapolation would dwarf the rest of a figure.
    """
    if not is_continuous(column):
        return np.unique(column).tolist()
    first, third = column.quantile([0.25, 0.75])
    reach = 1.5 * (third - first) or np.inf
    ends = max(column.min(), first - reach), min(column.max(), third + reach)
    return np.linspace(*ends, _POINTS).tolist()


def slice_values(column: pd.Series) -> list[Any]:
    """A few values that show a covariate's effect."""
    levels = np.unique(column).tolist()
    if column.name == "enso" and is_continuous(column):
        return [-1.0, 0.0, 1.0]
    if column.name == "month":
        return [1, 4, 7, 10] if len(levels) == 12 else levels[:_MOST_SLICES]
    if not is_continuous(column):
        return levels[:_MOST_SLICES]
    digits = 1 - int(np.floor(np.log10(np.ptp(column) or 1)))
    return np.unique(column.quantile([0.1, 0.5, 0.9]).round(digits)).tolist()


def held_values(
    table: pd.DataFrame, given: Mapping[str, Any], free: Iterable[str]
) -> dict[str, Any]:
    """One value for each covariate that a figure does not vary: the user's, or a typical one."""
    held = typical(table.drop(columns=list(free)))
    for name in set(held) & set(given):
        if np.size(given[name]) != 1:
            raise DataError(
                f"This figure has no room for several values of {name} as well. Give one value, "
                "and draw a figure for each."
            )
        held[name] = np.ravel(given[name]).tolist()[0]
    return held


def held_text(held: Mapping[str, Any]) -> list[str]:
    """The held values, for a caption."""
    named = [
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in held.items()
        if name != "month"
    ]
    return ([style.level_name("month", held["month"])] if "month" in held else []) + named


def label_axis(ax: Axes, side: str, name: str, values: list[Any], result: Result) -> None:
    """Name a covariate's axis, and its months or classes."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    if name == "month":
        style.name_months(axis, [month for month in range(1, 13) if month in values])
        return
    if isinstance(values[0], str):
        axis.set_ticks(range(len(values)), [style.plain(value) for value in values])
    elif len(values) <= _MOST_SLICES:
        axis.set_ticks(values, [f"{value:g}" for value in values])
    axis.set_label_text(style.covariate_label(name, result.model.maxima[name].attrs))


def places(values: list[Any]) -> np.ndarray:
    """Where values go on an axis: classes one step apart."""
    return np.arange(len(values)) if isinstance(values[0], str) else np.array(values)


def is_simulated(result: Any) -> bool:
    """Whether a result is of simulated data."""
    return bool(result.model.maxima.attrs.get("simulated"))
