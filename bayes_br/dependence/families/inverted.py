"""The inversion of a max-stable family."""

from dataclasses import dataclass
from typing import Any, Self

from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.copulas.inverted import InvertedCopula
from bayes_br.dependence.copulas.max_stable import MaxStable
from bayes_br.dependence.families.base import Family
from bayes_br.errors import DataError


@dataclass(frozen=True, repr=False)
class Inverted(Family):
    """A field whose dependence fades at high levels (Wadsworth and Tawn, 2012).

    It is a max-stable field turned upside down: t(Z), where t(z) = -1 / log(1 - exp(-1 / z)) swaps
    high and low and keeps Frechet margins. The rarer an event, the smaller its area. With theta
    the extremal coefficient of Z, two sites both pass their quantile u with probability
    (1 - u)^theta. Results give `chi`, which falls to 0 as u rises, and `eta` = 1 / theta.

    Parameters
    ----------
    family
        The max-stable family, whose parameters are the model's.

    Examples
    --------
    >>> br.Inverted(br.BrownResnick("~ enso"))
    Inverted(BrownResnick(range='~ enso'))
    """

    family: Family

    def __post_init__(self) -> None:
        if not isinstance(self.family, Family) or not isinstance(self.family._copula, MaxStable):
            raise DataError(
                "Inverted takes a max-stable family, as in br.Inverted(br.BrownResnick()), "
                f"not {self.family!r}."
            )

    def __repr__(self) -> str:
        return f"Inverted({self.family!r})"

    def __getattr__(self, name: str) -> Any:
        fields = vars(vars(self)["family"]) if vars(self) else {}
        if name not in fields:
            raise AttributeError(f"'Inverted' object has no attribute {name!r}")
        return fields[name]

    @property
    def _copula(self) -> Copula:
        return InvertedCopula(self.family._copula.max_stable)

    @property
    def _core(self) -> Family:
        return self.family

    def _with(self, **changes: Any) -> Self:
        return type(self)(self.family._with(**changes))
