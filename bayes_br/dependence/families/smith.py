"""The Smith family."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayes_br.dependence.copulas.max_stable import MaxStable
from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.brown_resnick import PowerVariogram


@dataclass(frozen=True, repr=False)
class Smith(Family):
    """Smith's (1990) Gaussian storm model: `BrownResnick` with smoothness 2 and no nugget.

    The storms' covariance matrix is (range^2 / 2) (A'A)^-1, so covariance 2I is range 2. The
    parameters are those of `BrownResnick`.

    Examples
    --------
    >>> round(float(br.Smith(range=2).extremal_coefficient(2)), 4)
    1.5205
    """

    range: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None
    _: KW_ONLY
    axes: Sequence[str] = ()

    _implied: ClassVar[Mapping[str, float]] = {"smoothness": 2.0, "nugget": 0.0}
    _copula: ClassVar[MaxStable] = PowerVariogram(has_nugget=False)
