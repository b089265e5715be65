"""The extremal-t family."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.law import Law
from bayes_br.errors import check_choice
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import correlations, extremal_t
from bayes_br.kernels.simulation import Storms

_CORRELATIONS = {
    "powered_exponential": correlations.powered_exponential,
    "cauchy": correlations.cauchy,
    "matern": correlations.matern,
}


class StudentStorms(Law):
    """Storms that are a power of a stationary Gaussian field. The argument is 1 - correlation."""

    def __init__(self, correlation: str) -> None:
        check_choice("correlation", correlation, _CORRELATIONS)
        self.correlation = correlation
        self.max_smoothness = 2.0 if correlation == "powered_exponential" else np.inf

    def link(self, x: Array, smoothness: Array, out: Array) -> None:
        _CORRELATIONS[self.correlation](x, smoothness, out)

    def theta(self, argument: Array, dof: Array) -> Array:
        return 2 * stdtr(dof + 1, np.sqrt((dof + 1) * argument / (2 - argument)))

    def storms(self, argument: Array, dof: float) -> Storms:
        return Storms(1 - argument, dof)


class AnyDegreesOfFreedom(StudentStorms):
    """The density through Student's distribution function."""

    densities = staticmethod(extremal_t.densities)
    density_terms = staticmethod(extremal_t.dof_terms)

    def limits(self) -> dict[str, float]:
        return {**super().limits(), "dof": extremal_t.MAX_DOF}


@dataclass(frozen=True, repr=False)
class ExtremalT(Family):
    """The extremal-t field (Opitz, 2013).

    With correlation c at a lag h, and T the distribution of Student's t with dof + 1,

        theta(h) = 2 T(sqrt((dof + 1) (1 - c) / (1 + c))).

    Parameters
    ----------
    range, smoothness, anisotropic, ratio, angle
        As for `BrownResnick`. The Cauchy and Matern smoothness may exceed 2, and a formula
        describes its logarithm.
    correlation
        With u = |A h| / range and smoothness s: "powered_exponential" is exp(-u^s), "cauchy" is
        (1 + u^2)^-s, and "matern" is 2^(1-s) u^s K_s(u) / Gamma(s).
    dof
        The degrees of freedom, at most 150. A formula describes their logarithm.

    Examples
    --------
    >>> round(float(br.ExtremalT(range=1, smoothness=1, dof=3).extremal_coefficient(1)), 3)
    1.754
    """

    range: Parameter = "~ 1"
    smoothness: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None
    correlation: str = "powered_exponential"
    dof: Parameter = "~ 1"

    @property
    def _law(self) -> Law:
        return AnyDegreesOfFreedom(self.correlation)
