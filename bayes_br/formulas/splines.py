"""The spline bases that formulas may use. Each remembers its knots for new values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.materializers import FactorValues
from formulaic.transforms import stateful_transform
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from bayes_br.errors import DataError, check_count, warn
from bayes_br.kernels.compile import Array

MAX_KNOTS = 50


@stateful_transform
def spline(
    x: ArrayLike, k: int | None = None, *, knots: Sequence[float] | None = None, _state: Any = None
) -> FactorValues:
    """A natural cubic spline, linear beyond its knots. Column j is 1 at knot j, 0 at the rest."""
    values = _numbers(x)
    at = _remembered_knots(values, k, knots, _state)
    cardinal = CubicSpline(at, np.eye(len(at)), bc_type="natural")
    inside = np.clip(values, at[0], at[-1])
    return _columns(cardinal(inside) + (values - inside)[:, None] * cardinal(inside, 1), True)


@stateful_transform
def radial(
    x: ArrayLike, k: int | None = None, *, knots: Sequence[float] | None = None, _state: Any = None
) -> FactorValues:
    """The radial cubic basis |x - knot|^3."""
    values = _numbers(x)
    at = _remembered_knots(values, k, knots, _state)
    return _columns(np.abs(values[:, None] - at) ** 3, False)


@stateful_transform
def cyclic(
    x: ArrayLike, k: int, *, period: Sequence[float] = (0.5, 12.5), _state: Any = None
) -> FactorValues:
    """A periodic cubic spline. The first and last of its k knots coincide: k - 1 functions."""
    _check_knot_count(k, 3)
    if np.shape(period) != (2,) or period[0] >= period[1]:
        raise DataError(f"period must be [start, end], such as [0.5, 12.5], not {period!r}.")
    if "knots" not in _state and tuple(period) == (0.5, 12.5) and np.nanmax(_numbers(x)) > 24:
        warn(
            "cyclic repeats every 12 unless it is told otherwise, which suits months. For the day "
            f"of the year, write cyclic(day_of_year, {k}, period=[0.5, 365.5])."
        )
    at = _state["knots"] = np.linspace(period[0], period[1], k)
    heights = np.eye(k - 1)[np.arange(k) % (k - 1)]
    return _columns(CubicSpline(at, heights, bc_type="periodic")(_numbers(x)), True)


def _numbers(x: ArrayLike) -> Array:
    try:
        return np.asarray(x, dtype=float)
    except ValueError:
        raise DataError("A spline needs numbers. Write a category by its name alone.") from None


def _check_knot_count(k: Any, least: int) -> None:
    check_count("The number of knots", k, least)
    if k > MAX_KNOTS:
        raise DataError(f"A spline has {k} knots, and the limit is {MAX_KNOTS}. Use fewer.")


def _remembered_knots(
    values: Array, k: int | None, knots: Sequence[float] | None, state: dict[str, Array]
) -> Array:
    if "knots" not in state:
        if knots is None:
            _check_knot_count(k, 2)
            low, high = np.quantile(values, [0.1, 0.9])
            at = np.linspace(low, high, k or 0)
        else:
            at = np.atleast_1d(np.asarray(knots, dtype=float))
            _check_knot_count(len(at), 2)
            if k not in (None, len(at)):
                raise DataError(f"A spline asks for {k} knots but lists {len(at)}. Give only one.")
        if not np.all(np.diff(at) > 0):
            raise DataError(
                f"Knots must increase, but are {at.tolist()}. List them with knots=[...], or "
                "drop the spline if its covariate hardly varies."
            )
        state["knots"] = at
    return state["knots"]


def _columns(basis: Array, spans_intercept: bool) -> FactorValues:
    return FactorValues(
        dict(enumerate(basis.T)),
        kind="numerical",
        spans_intercept=spans_intercept,
        drop_field=0,
        format="{name}[{field}]",
        encoded=False,
    )
