"""The description of GEV margins."""

import math
from dataclasses import asdict, dataclass
from numbers import Real

from bayes_br.errors import DataError, Remedy, check_choice
from bayes_br.formulas.design import formula_variables

PARAMETERS = ("loc", "scale", "shape")

_RANGES = {
    "loc": (-math.inf, math.inf, "a finite number"),
    "scale": (0.0, math.inf, "a positive number"),
    "shape": (-1.0, 1.0, "a number between -1 and 1"),
}


@dataclass(frozen=True)
class Margins:
    """GEV margins, with distribution function exp(-(1 + shape (y - loc) / scale)^(-1 / shape)).

    A positive shape is a heavy tail, the opposite of SciPy's `c`. The default is one GEV for
    each site and calendar month.

    Parameters
    ----------
    loc, scale, shape
        A formula, which is estimated, or a number, which is held fixed (`shape=0` is Gumbel).
        The formula of `scale` is for its logarithm. Numbers are in the data's units.
        Formulas may use covariates in time and, with pooling, those of the sites.
    by
        "month" fits each calendar month apart, and None fits all times together. "auto" is
        "month" for monthly or seasonal maxima, unless a formula models the seasons itself.
    pooling
        "none" gives each site its own coefficients. "shape" gives each its own location and
        scale, and all one shape. "partial" ties the coefficients together by a spatial Gaussian
        process, and is Bayesian only. "complete" gives all sites one set, so that the formulas
        are trend surfaces. All but "none" reach new places.
    shared
        A formula in covariates of time, whose slopes all sites share. It gives a(x) and b(x),
        which average 0 over the record: a site's location becomes loc + scale a(x), and its
        scale becomes scale exp(b(x)). Columns that a site's own terms span are dropped.
    threshold
        A probability, such as 0.95. Only the values above that quantile are fitted, as a
        generalised Pareto tail, so the data may be a daily series. The quantile is each site's own,
        and each month's if the margins follow the season. The formula `loc` is then for the fitted
        quantile, and `scale` for the scale there.

    Examples
    --------
    >>> br.Margins(loc="~ enso", shape=0)
    Margins(loc='~ enso', scale='~ 1', shape=0.0, by='auto', pooling='none')
    >>> surface = br.Margins(loc="~ x + y + cyclic(month, 5)", pooling="complete")
    >>> br.Margins(pooling="shape", shared="~ enso")
    Margins(loc='~ 1', scale='~ 1', shape='~ 1', by='auto', pooling='shape', shared='~ enso')
    """

    loc: str | float = "~ 1"
    scale: str | float = "~ 1"
    shape: str | float = "~ 1"
    by: str | None = "auto"
    pooling: str = "none"
    shared: str | None = None
    threshold: float | None = None

    def __repr__(self) -> str:
        given = {k: v for k, v in asdict(self).items() if k == "by" or v is not None}
        return f"Margins({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def __post_init__(self) -> None:
        check_choice("by", self.by, ("auto", "month", None))
        check_choice("pooling", self.pooling, ("none", "shape", "partial", "complete"))
        if self.threshold is not None:
            check_threshold(self.threshold)
            object.__setattr__(self, "threshold", float(self.threshold))
            if not isinstance(self.loc, str):
                raise DataError(
                    "With a threshold, loc is that quantile of the data. Give a formula."
                )
        if self.shared is not None and not formula_variables(self.shared):
            raise DataError(
                Remedy("shared", self.shared),
                " names no covariate, so there is no slope to share. Name one, as in ",
                Remedy("shared", "~ enso"),
                ", or leave it out.",
            )
        for name, (low, high, expected) in _RANGES.items():
            value = getattr(self, name)
            if isinstance(value, str):
                formula_variables(value)
            elif isinstance(value, Real) and type(value) is not bool and low < float(value) < high:
                object.__setattr__(self, name, float(value))
            else:
                raise DataError(
                    f"{name} must be a formula, such as '~ enso', or {expected}, not {value!r}."
                )
        if not margin_formulas(self):
            raise DataError(
                "loc, scale and shape are all numbers, which leaves nothing to estimate. Make one "
                "a formula, or transform the data to unit Frechet and use ",
                Remedy("margins", "frechet"),
                ".",
            )
        if self.pooling == "shape" and set(margin_formulas(self)) == {"shape"}:
            raise DataError(
                "With loc and scale fixed the sites have nothing of their own. Use ",
                Remedy("pooling", "complete"),
                ".",
            )


def check_threshold(threshold: object) -> None:
    if (
        isinstance(threshold, bool)
        or not isinstance(threshold, Real)
        or not 0 < float(threshold) < 1
    ):
        raise DataError(
            Remedy("threshold", threshold),
            " must be a probability between 0 and 1, and not a level in the data's units. To fit "
            "the highest 5% of each site's values, use ",
            Remedy("threshold", 0.95),
            ".",
        )


def margin_formulas(margins: Margins) -> dict[str, str]:
    """The formula of each parameter that is estimated."""
    values = {name: getattr(margins, name) for name in PARAMETERS}
    return {name: value for name, value in values.items() if isinstance(value, str)}


DEFAULT_MARGINS = Margins()
"""One GEV for each site and calendar month."""
