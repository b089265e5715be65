"""The variables that the sampler draws, and their default priors.

A formula becomes a mean level and effects on its orthonormal basis, and the range's level is
centred on the distances in the data. So no prior depends on units or on how a basis is coded.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_br.dependence.copulas.declared import IDENTITY, Link
from bayes_br.dependence.likelihood.layout import Regression
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.dependence.likelihood.sites import AXIS_SCALE
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError
from bayes_br.inference.priors import Prior, Priors, with_overrides

MARGIN_COEFFICIENTS = "margin_coefficients"
SMOOTH = Prior("Smooth")
"""Stands for the smoothing prior, which has its own prior on the roughness."""


class Variable(NamedTuple):
    """A variable of the PyMC model, which its link maps to a part of psi."""

    name: str
    part: slice
    link: Link
    dim: str | None
    regression: Regression | None

    @property
    def size(self) -> int:
        return self.part.stop - self.part.start

    @property
    def is_effects(self) -> bool:
        return self.name.endswith("_effects")

    @property
    def bounds(self) -> tuple[float, float]:
        """Where a prior may have mass. Past a bound that is only the kernels' limit, it may too."""
        if self.regression is None or self.is_effects:
            return -np.inf, np.inf
        declared = self.regression.declared
        return declared.bounds[0], declared.bounds[1] if declared.limits else np.inf


def sampler_variables(parameters: Parameters, n_margin_coefficients: int = 0) -> list[Variable]:
    """The variables in the order of psi, and then a joint model's margin coefficients."""
    variables = [v for one in parameters.regressions.values() for v in _variables(parameters, one)]
    if n_margin_coefficients:
        part = slice(parameters.size, parameters.size + n_margin_coefficients)
        variables.append(Variable(MARGIN_COEFFICIENTS, part, IDENTITY, "margin_basis", None))
    return variables


def _variables(parameters: Parameters, regression: Regression) -> Iterator[Variable]:
    name, start, stop = regression.name, regression.part.start, regression.part.stop
    if parameters.smooth_anisotropy and name in ("ratio", "angle"):
        if name == "ratio":
            yield Variable("anisotropy", slice(start, start + 2), IDENTITY, "anisotropy_axis", None)
        return
    level = f"mean_{name}" if _averaged_over(parameters, regression) else name
    if name == AXIS_SCALE:
        yield Variable(level, regression.part, regression.link, "axis", regression)
        return
    if regression.design.has_intercept:
        yield Variable(level, slice(start, start + 1), regression.link, None, regression)
        start += 1
    if start < stop:
        yield Variable(f"{name}_effects", slice(start, stop), IDENTITY, f"{name}_basis", regression)


def _averaged_over(parameters: Parameters, regression: Regression) -> list[str]:
    """What a parameter's level is a mean over; nothing, if it is the parameter itself."""
    over = [] if regression.design.is_constant else ["time"]
    if regression.name == "range" and parameters.sites.range_variables:
        over = [*(over if regression.design.variables else []), "sites"]
    if regression.name in ("range", AXIS_SCALE) and parameters.smooth_anisotropy:
        over.append("direction")
    return over


def chosen_priors(
    spec: DependenceSpec, overrides: Mapping[str, Any] | None = None, joint: bool = False
) -> Priors:
    """The defaults with the user's replacements. "smooth" brings in a prior on the roughness."""
    variables = sampler_variables(spec.parameters, int(joint))
    defaults = {variable.name: _default(spec, variable) for variable in variables}
    if not isinstance(overrides, Mapping):
        return with_overrides(Priors(defaults), overrides)
    overrides = {
        name: SMOOTH if isinstance(prior, str) and prior == "smooth" else prior
        for name, prior in overrides.items()
    }
    for variable in variables:
        if overrides.get(variable.name) == SMOOTH:
            regression = variable.regression
            if not (regression and variable.is_effects and regression.design.knots):
                raise DataError(
                    f"{variable.name} has no spline to smooth. 'smooth' suits the effects of a "
                    "formula such as '~ spline(enso, 6) * cyclic(month, 7)'."
                )
            meaning = "typical second derivative of the spline, per sd of its covariate"
            defaults[f"{regression.name}_roughness"] = Prior("HalfNormal", sigma=1), meaning
    return with_overrides(Priors(defaults), overrides)


def _default(spec: DependenceSpec, variable: Variable) -> tuple[Prior, str]:
    if variable.name == MARGIN_COEFFICIENTS:
        return Prior("Normal", mu=0, sigma=3), "trend surfaces, on standardised data"
    if (regression := variable.regression) is None:
        return Prior("Normal", mu=0, sigma=1), "log(ratio) times cos and sin of twice the angle"
    name, design = regression.name, regression.design
    if variable.is_effects:
        # Without an intercept, the effects have to carry the level too.
        sigma = 0.5 if design.has_intercept else 10
        meaning = f"root-mean-square change of {regression.link.name}({name}) in each direction"
        return Prior("Normal", mu=0, sigma=sigma), meaning.replace(f"identity({name})", name)
    averaged = _averaged_over(spec.parameters, regression)
    meaning = f"{name}, averaged over {' and '.join(averaged)}" if averaged else name
    prior, distances = regression.declared.prior, spec.pairs.distances
    return prior(np.median(distances[distances > 0])) if callable(prior) else prior, meaning
