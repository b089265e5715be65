"""The Brown-Resnick family."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, final

from scipy.special import ndtr

from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.law import Law
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import brown_resnick
from bayes_br.kernels.simulation import Storms, log_gaussian_storms


class LogGaussianStorms(Law):
    """Storms that are log-Gaussian. The argument is the square root of twice the semivariogram."""

    densities = staticmethod(brown_resnick.densities)

    def theta(self, argument: Array, dof: Array) -> Array:
        return 2 * ndtr(argument / 2)

    def storms(self, argument: Array, dof: float) -> Storms:
        return log_gaussian_storms(argument**2 / 2)


@final
class PowerVariogram(LogGaussianStorms):
    """The semivariogram (distance / range)^smoothness, for which the likelihood has a fast path."""

    scales_with_range = True
    link = staticmethod(brown_resnick.link)


@dataclass(frozen=True, repr=False)
class BrownResnick(Family):
    r"""The Brown-Resnick field (Kabluchko, Schlather and de Haan, 2009).

    Its semivariogram and extremal coefficient are

        gamma(h) = (|A h| / range)^smoothness,    theta(h) = 2 Phi(sqrt(gamma(h) / 2)),

    where A has the rows (cos angle, -sin angle) and ratio * (sin angle, cos angle). So theta is
    1.52 at one range. Each parameter is a number, which is held fixed, or a formula in covariates
    of time, which is estimated.

    Parameters
    ----------
    range
        In the units of the sites' `x` and `y`. A formula describes its logarithm.
    smoothness
        Above 0 and at most 2. A formula with covariates describes logit(smoothness / 2).
    anisotropic
        Estimate `ratio` and `angle`, unless they are given.
    ratio
        Above 1, events reach further along the first axis than along the second. A formula
        describes its logarithm.
    angle
        The first axis lies this many radians clockwise from east.

    Examples
    --------
    >>> br.BrownResnick(range="~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    BrownResnick(range='~ spline(enso, 3) * cyclic(month, 4)', anisotropic=True)
    """

    range: Parameter = "~ 1"
    smoothness: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None

    _implied: ClassVar[Mapping[str, float]] = {"dof": 0.0}
    _law: ClassVar[Law] = PowerVariogram()
