"""The extremal-t family."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.special import stdtr

from bayes_br.dependence.copulas.base import Values
from bayes_br.dependence.copulas.declared import MIXING, Declared
from bayes_br.dependence.copulas.max_stable import Censored, MaxStable, Step
from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.correlations import CorrelationCopula
from bayes_br.inference.priors import Prior
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import extremal_t
from bayes_br.kernels.simulation import Storms, Student

DOF = Declared(
    "dof",
    Prior("LogNormal", mu=1.5, sigma=1),
    bounds=(0.0, extremal_t.MAX_DOF),
    starts=(3.0,),
    at_limit="the field is all but Brown-Resnick, which has one parameter fewer",
)


class StudentStorms(CorrelationCopula):
    """Storms that are a power of a Gaussian field. The argument is 1 - correlation."""

    density = Step(extremal_t.density, (DOF,), extremal_t.dof_table)
    mixed_density = Step(extremal_t.mixed_density, (DOF, MIXING), extremal_t.dof_table)
    censored = Censored.of(extremal_t)

    def share(self, argument: Array, values: Values, log_ratio: float) -> Array:
        dof, spread = values["dof"], np.sqrt(np.maximum(argument * (2 - argument), 1e-200))
        apart = np.expm1(np.minimum(log_ratio / dof, 100)) + argument
        return stdtr(dof + 1, np.sqrt(dof + 1) * apart / spread)

    def storms(self, argument: Array, values: Values) -> Storms:
        return Student(1 - argument, float(values["dof"]))


@dataclass(frozen=True, repr=False)
class ExtremalT(Family):
    """The extremal-t field (Opitz, 2013).

    With correlation c at a lag h, and T the distribution of Student's t with dof + 1,

        theta(h) = 2 T(sqrt((dof + 1) (1 - c) / (1 + c))).

    Parameters
    ----------
    range, smoothness, anisotropic, ratio, angle, axes
        As for `BrownResnick`, but the range's formula may also hold site covariates, as in
        "~ elevation + cyclic(month, 4)". The Cauchy and Matern smoothness may exceed 2, and a
        formula describes its logarithm.
    correlation
        With u = |A h| / range and smoothness s: "powered_exponential" is exp(-u^s), "cauchy" is
        (1 + u^2)^-s, and "matern" is 2^(1-s) u^s K_s(u) / Gamma(s).
    dof
        The degrees of freedom, at most 150. A formula describes their logarithm.
    nugget
        From 0 to 1: the correlation of distinct sites is multiplied by 1 - nugget. A formula with
        covariates describes its logit.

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
    _: KW_ONLY
    nugget: Parameter = 0
    axes: Sequence[str] = ()

    @property
    def _copula(self) -> MaxStable:
        return StudentStorms(self.correlation)
