import numpy as np
import pytest
from scipy.optimize import approx_fprime

import bayes_br as br
from bayes_br.dependence.fitting.step_two import find_maximum
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.surrogate import Surrogate

pytestmark = pytest.mark.filterwarnings("ignore:nugget lies on its bound")

FORMULA = "~ enso + cyclic(month, 4)"
FAMILIES = [
    br.BrownResnick(FORMULA, anisotropic=True),
    br.BrownResnick(FORMULA, smoothness=1.2, nugget="~ 1"),
    br.Inverted(br.BrownResnick(FORMULA)),
]


def sketched(family, distance=0.04):
    """The fit, and the objective of a surrogate made about other settings than the fit's."""
    fit = br.Model(br.example_maxima()[:, :40], family, neighbours=2).fit()._two_step
    exact, parameters = fit.objective, fit.spec.parameters
    away = fit.free.psi + distance * np.resize([1, -1], parameters.size)
    surrogate = Surrogate(
        exact.likelihood, parameters.copula, exact.settings(away), parameters.sites.places
    )
    return fit.free.psi, away, Objective(parameters, surrogate)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_its_derivatives_are_those_of_its_value(family):
    psi, _, objective = sketched(family)
    psi = psi - 0.02
    terms = objective.second_order(psi)
    gradient = approx_fprime(psi, objective.value, 1e-7)
    hessian = approx_fprime(psi, lambda at: objective.value_and_gradient(at)[1], 1e-7)
    np.testing.assert_allclose(terms.gradient.sum(axis=0), gradient, atol=0.05)
    np.testing.assert_allclose(terms.hessian, hessian, atol=1e-5 * np.abs(hessian).max())


@pytest.mark.parametrize("family", FAMILIES[::2], ids=repr)
def test_the_error_of_its_maximum_falls_as_the_square_of_its_distance(family):
    errors = []
    for distance in (0.04, 0.02):
        psi, away, objective = sketched(family, distance)
        errors.append(np.abs(find_maximum(objective, away, 1e-6).psi - psi).max())
    assert errors[0] < 0.04
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.5)


def test_it_refuses_ranges_far_from_its_own():
    psi, _, objective = sketched(FAMILIES[0])
    assert objective.value(psi + 10 * np.eye(len(psi))[0]) == -np.inf
