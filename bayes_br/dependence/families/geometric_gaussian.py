"""The geometric Gaussian family."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from bayes_br.dependence.copulas.declared import Declared
from bayes_br.dependence.copulas.max_stable import MaxStable, Step
from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.brown_resnick import LogGaussianStorms
from bayes_br.dependence.families.correlations import NUGGET_SHARE, CorrelationCopula
from bayes_br.inference.priors import Prior
from bayes_br.kernels.pairwise import variograms

SILL = Declared(
    "sill",
    Prior("LogNormal", mu=1.5, sigma=1.25),
    limits=(0.0, 100.0),
    starts=(2.0, 6.0),
    at_limit="the field is all but Brown-Resnick, which has one parameter fewer",
)


class BoundedVariogram(CorrelationCopula, LogGaussianStorms):
    """The semivariogram sill (1 - correlation)."""

    nugget_effect = Step(variograms.sill_and_nugget, (SILL, NUGGET_SHARE))


@dataclass(frozen=True, repr=False)
class GeometricGaussian(Family):
    """Brown-Resnick's storms, with a semivariogram that levels off (Davison and others, 2012).

    With correlation c at a lag h,

        gamma(h) = sill (1 - c),    theta(h) = 2 Phi(sqrt(gamma(h) / 2)).

    `BrownResnick` is its limit as the sill and the range grow together. Unlike there, the range
    may vary over space.

    Parameters
    ----------
    range, smoothness, anisotropic, ratio, angle, correlation, nugget, axes
        As for `ExtremalT`.
    sill
        The semivariogram between distant sites. A formula describes its logarithm, and a fit
        stops at 100.

    Examples
    --------
    >>> round(float(br.GeometricGaussian(1, 1, sill=2).extremal_coefficient(1000)), 3)
    1.683
    """

    range: Parameter = "~ 1"
    smoothness: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None
    correlation: str = "powered_exponential"
    sill: Parameter = "~ 1"
    _: KW_ONLY
    nugget: Parameter = 0
    axes: Sequence[str] = ()

    @property
    def _copula(self) -> MaxStable:
        return BoundedVariogram(self.correlation)
