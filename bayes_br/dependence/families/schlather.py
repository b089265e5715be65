"""The Schlather family."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_br.dependence.copulas.base import Values
from bayes_br.dependence.copulas.declared import MIXING
from bayes_br.dependence.copulas.max_stable import MaxStable, Step
from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.extremal_t import StudentStorms
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import extremal_t, schlather


class OneDegreeOfFreedom(StudentStorms):
    """The density in closed form."""

    density = Step(schlather.density)
    mixed_density = Step(
        extremal_t.mixed_density,
        (MIXING,),
        lambda values, terms: extremal_t.dof_table(np.ones((1, values.shape[1])), terms),
    )

    def values(self, settings: Array) -> Values:
        return {**super().values(settings), "dof": 1.0}


@dataclass(frozen=True, repr=False)
class Schlather(Family):
    """Schlather's (2002) field: `ExtremalT` with one degree of freedom, and the same parameters.

    With correlation c, theta = 1 + sqrt((1 - c) / 2). That never passes 1.71, so the family
    cannot describe sites that are nearly independent.

    Examples
    --------
    >>> round(float(br.Schlather(range=1, smoothness=1).extremal_coefficient(100)), 3)
    1.707
    """

    range: Parameter = "~ 1"
    smoothness: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None
    correlation: str = "powered_exponential"
    _: KW_ONLY
    nugget: Parameter = 0
    axes: Sequence[str] = ()

    @property
    def _copula(self) -> MaxStable:
        return OneDegreeOfFreedom(self.correlation)
