"""The families that wrap a max-stable one: its inversion, and the mixture of the two."""

from dataclasses import dataclass, replace
from typing import Any, Self

from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.copulas.declared import MIXING
from bayes_br.dependence.copulas.inverted import InvertedCopula
from bayes_br.dependence.copulas.max_stable import MaxStable
from bayes_br.dependence.copulas.mixture import MixtureCopula
from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.errors import DataError
from bayes_br.formulas.syntax import parse_formula


@dataclass(frozen=True, repr=False)
class Wrapped(Family):
    """It shows the parameters of the family that it wraps as its own."""

    family: Family

    def __post_init__(self) -> None:
        if not isinstance(self.family, Family) or not isinstance(self.family._copula, MaxStable):
            name = type(self).__name__
            raise DataError(
                f"{name} takes a max-stable family, as in br.{name}(br.BrownResnick()), "
                f"not {self.family!r}."
            )

    def __repr__(self) -> str:
        own = (f", {name}={value!r}" for name, value in self._added.items() if value != "~ 1")
        return f"{type(self).__name__}({self.family!r}{''.join(own)})"

    def __getattr__(self, name: str) -> Any:
        fields = vars(vars(self)["family"]) if vars(self) else {}
        if name not in fields:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return fields[name]

    @property
    def _core(self) -> Family:
        return self.family

    @property
    def _added(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "family"}

    def _with(self, **changes: Any) -> Self:
        own = {name: changes.pop(name) for name in self._added if name in changes}
        return replace(self, family=self.family._with(**changes), **own)


@dataclass(frozen=True, repr=False)
class Inverted(Wrapped):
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

    @property
    def _copula(self) -> Copula:
        return InvertedCopula(self.family._copula.max_stable)


@dataclass(frozen=True, repr=False)
class MaxMixture(Wrapped):
    """A field between a max-stable family and its inversion (Wadsworth and Tawn, 2012).

    In a max-stable field the rarest events are as wide as common ones, and in an inverted field
    they shrink to a point. Most real records lie between, so this is the family to use for risk.
    With X the max-stable field and Y the inversion of an independent copy of it,

        Z = max(mixing X, (1 - mixing) Y).

    So `mixing` is the share of the values that come from X, and as the level rises chi falls to
    `mixing` times that of X. The range trades against it: compare families by `chi`.

    Parameters
    ----------
    family
        The max-stable family, whose parameters X and Y share.
    mixing
        From 0, which is `Inverted(family)`, to 1, which is `family`. A number is held fixed, and a
        formula is estimated. One with covariates describes logit(mixing).

    Examples
    --------
    >>> br.MaxMixture(br.BrownResnick("~ enso"), mixing="~ cyclic(month, 4)")
    MaxMixture(BrownResnick(range='~ enso'), mixing='~ cyclic(month, 4)')
    """

    mixing: Parameter = "~ 1"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.mixing, str):
            parse_formula(self.mixing)
        else:
            MIXING.check(self.mixing, single=True)
            object.__setattr__(self, "mixing", float(self.mixing))

    @property
    def _copula(self) -> Copula:
        return MixtureCopula.around(self.family._copula.max_stable)
