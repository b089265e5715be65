"""How a family declares a parameter, and the parameters that all families have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_br.errors import DataError
from bayes_br.inference.priors import Prior
from bayes_br.kernels.compile import Array


@dataclass(frozen=True)
class Link:
    """The map from a parameter to its linear predictor, in NumPy or with `xp` in PyTensor.

    It is "identity", "log", "logit" of the value over `scale`, or the "square" of that.
    """

    name: str
    scale: Any = 1.0

    def forward(self, value: Any, xp: Any = np) -> Any:
        if self.name == "logit":
            return xp.log(value / (self.scale - value))
        if self.name == "square":
            return (value / np.asarray(self.scale)) ** 2
        return xp.log(value) if self.name == "log" else value

    def inverse(self, predictor: Any, xp: Any = np) -> Any:
        if self.name == "logit":
            return self.scale / 2 * (1 + xp.tanh(predictor / 2))
        if self.name == "square":  # negative beyond the bound, so that a prior rules it out
            return xp.sign(predictor) * xp.sqrt(xp.abs(predictor)) * np.asarray(self.scale)
        return xp.exp(predictor) if self.name == "log" else predictor

    def slope(self, value: Array) -> Array:
        """The derivative of `inverse`, from its value."""
        if self.name == "logit":
            return value * (1 - value / self.scale)
        if self.name == "square":
            return np.square(self.scale) / np.maximum(2 * np.abs(value), 1e-300)
        return value if self.name == "log" else np.ones_like(value)


IDENTITY, LOG = Link("identity"), Link("log")


@dataclass(frozen=True)
class Declared:
    """One parameter of a family.

    Attributes
    ----------
    name
        That of the family's field.
    prior
        The default, or a function of the typical distance of a pair that gives it.
    link, varying
        The scale of a constant, and of a formula with covariates. The second must keep the
        parameter within its bounds.
    bounds
        Where the field exists. A lower bound can be reached only under the identity link.
    limits
        Where a search stops; `bounds` by default. Limits beyond the bounds, where the pairs'
        density still exists, let refits vary freely near a bound. Limits within them catch
        a parameter that runs away.
    starts
        The search begins at the best of these.
    at_limit
        What it means if the estimate ends at its upper limit.
    """

    name: str
    prior: Prior | Callable[[float], Prior]
    link: Link = LOG
    varying: Link = LOG
    bounds: tuple[float, float] = (0.0, np.inf)
    limits: tuple[float, float] | None = None
    starts: tuple[float, ...] = (1.0,)
    at_limit: str = ""

    @property
    def reach(self) -> tuple[float, float]:
        return self.limits or self.bounds

    def check(self, value: Any, single: bool = False) -> None:
        """Refuse numbers that the parameter cannot take."""
        numbers, (bottom, top) = np.asarray(value), self.bounds
        if numbers.dtype.kind not in "fiu" or (single and numbers.ndim):
            raise DataError(
                f"{self.name} must be a number, which is held fixed, or a formula such as '~ 1', "
                f"not {value!r}."
            )
        closed = self.link.name in ("identity", "square")
        above = numbers >= bottom if closed else numbers > bottom
        if not np.all(np.isfinite(numbers) & above & (numbers <= top)):
            bound = f" {'of at least' if closed else 'above'} {bottom:g}" * (bottom > -np.inf)
            bound += f" and at most {top:g}" * (top < np.inf)
            raise DataError(f"{self.name} must be a finite number{bound}, not {value!r}.")


_STANDARD = Prior("LogNormal", mu=0, sigma=1)
_MOST_SMOOTHNESS = 50.0
_SMOOTHNESSES = (0.4, 0.7, 1.0, 1.4, 1.8)


def _about(typical: float) -> Prior:
    return Prior("LogNormal", mu=float(np.log(typical)), sigma=2.5)


RANGE = Declared("range", _about)
RATIO = Declared("ratio", _STANDARD)
ANGLE = Declared("angle", Prior("Normal", mu=0, sigma=1.5), IDENTITY, IDENTITY, (-np.inf, np.inf))

MIXING = Declared(
    "mixing",
    # Jeffreys' prior for a share. A flat one would all but rule out the two pure kinds of field.
    Prior("Beta", alpha=0.5, beta=0.5),
    IDENTITY,
    Link("logit"),
    bounds=(0.0, 1.0),
    limits=(0.0, 1.0),
    starts=(0.05, 0.35, 0.65, 0.93),
)
EXPONENT = Declared(
    "smoothness",
    Prior("Uniform", lower=0, upper=2),
    varying=Link("logit", 2.0),
    bounds=(0.0, 2.0),
    limits=(0.0, _MOST_SMOOTHNESS),
    starts=_SMOOTHNESSES,
)
"""The smoothness as a power of distance."""

ORDER = Declared(
    "smoothness",
    _STANDARD,
    bounds=(0.0, _MOST_SMOOTHNESS),
    starts=_SMOOTHNESSES,
    at_limit="the correlation is all but Gaussian, as 'powered_exponential' is at smoothness 2",
)
"""The smoothness of the Cauchy and Matern correlations."""
