import numpy as np
import pytest
from scipy.stats import norm

import bayes_br as br
from bayes_br.dependence.fitting.two_step import objective_of
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.pairwise import Replicate
from bayes_br.inference.frozen import spec_of

FAMILIES = [
    br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True),
    br.BrownResnick("~ enso", 1.4),
    br.BrownResnick("~ enso", "~ enso", ratio="~ enso", angle="~ year"),
    br.BrownResnick(200, anisotropic=True),
    br.BrownResnick(ratio=1.5, angle="~ 1"),
    br.Smith("~ radial(enso, 2)", anisotropic=True),
    br.Schlather("~ enso", anisotropic=True),
    br.Schlather(smoothness="~ enso", correlation="cauchy", ratio="~ enso"),
    br.Schlather("~ enso", correlation="matern", anisotropic=True),
    br.ExtremalT("~ enso", anisotropic=True),
    br.ExtremalT(correlation="matern", dof="~ enso"),
    br.BrownResnick("~ enso", anisotropic=True, nugget="~ 1", axes=["elevation", "slope"]),
    br.BrownResnick(nugget="~ enso", ratio="~ enso", axes=["elevation"]),
    br.Inverted(br.BrownResnick(nugget=0.3)),
    br.GeometricGaussian("~ elevation + enso + x", anisotropic=True, nugget="~ 1"),
    br.GeometricGaussian(smoothness="~ enso", correlation="matern", sill="~ enso"),
    br.Inverted(br.ExtremalT("~ slope", nugget="~ enso", axes=["elevation"])),
    br.MaxMixture(br.BrownResnick("~ enso", anisotropic=True, nugget="~ 1")),
    br.MaxMixture(br.ExtremalT("~ slope", dof="~ enso"), "~ enso"),
    br.MaxMixture(br.Schlather(), "~ cyclic(month, 4)"),
]


@pytest.fixture(scope="module")
def gappy(small_maxima):
    maxima = small_maxima[:101].copy()
    maxima.values[np.random.default_rng(0).random(maxima.shape) < 0.1] = np.nan
    heights, slopes = np.random.default_rng(1).gamma(2, 200, (2, maxima.sizes["site"]))
    return maxima.assign_coords(elevation=("site", heights), slope=("site", slopes))


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_gradient_and_hessian_match_finite_differences(gappy, family):
    spec = spec_of(br.Model(gappy, family, margins="ranks", weights=lambda d: np.exp(-d / 300)))
    rng = np.random.default_rng(1)
    log_z = np.where(np.isnan(gappy.values), np.nan, rng.gumbel(size=gappy.shape))
    objective = objective_of(spec, log_z)
    psi = rng.normal(0.1, 0.1, spec.parameters.size)
    psi[0] += 5 * ("range" in spec.parameters.regressions)
    psi = np.maximum(psi, spec.parameters.box(len(psi), bounded=True)[0] + 0.05)
    terms = objective.second_order(psi)
    ups, downs = (
        [objective.value_and_gradient(psi + sign * 1e-4 * unit) for unit in np.eye(len(psi))]
        for sign in (1, -1)
    )
    slopes, bends = (
        np.array([(up[k] - down[k]) / 2e-4 for up, down in zip(ups, downs, strict=True)])
        for k in (0, 1)
    )
    np.testing.assert_allclose(terms.gradient.sum(axis=0), slopes, atol=1e-6 * abs(slopes).max())
    np.testing.assert_allclose(terms.hessian, bends, atol=1e-4 * abs(bends).max())


@pytest.mark.parametrize("family", [FAMILIES[k] for k in (0, 9, 11, 13, 16, 17, 18)], ids=repr)
def test_the_gradient_in_the_data_matches_finite_differences(gappy, family):
    spec = spec_of(br.Model(gappy, family, margins="ranks"))
    rng = np.random.default_rng(1)
    log_z = np.where(np.isnan(gappy.values), np.nan, rng.gumbel(size=gappy.shape))
    psi, step = np.r_[5, np.full(spec.parameters.size - 1, 0.1)], rng.normal(0, 1e-5, log_z.shape)
    terms = objective_of(spec, log_z).scores(psi, by_log_z=True)
    up, down = (objective_of(spec, log_z + sign * step).value(psi) for sign in (1, -1))
    assert (terms.by_log_z * step).sum() == pytest.approx((up - down) / 2, rel=1e-6)
    np.testing.assert_allclose(terms.gradient, objective_of(spec, log_z).scores(psi).gradient)


def test_loglik_matches_a_plain_sum_with_gaps_and_weights(gappy):
    family = br.BrownResnick("~ enso", anisotropic=True)
    model = br.Model(gappy, family, margins="ranks", max_distance=250, weights=lambda d: 100 / d)
    z, points = model.fit().frechet.values, np.column_stack([gappy.x, gappy.y])
    ranges, ratio, angle = np.exp(5.2 + 0.2 * gappy.enso.values), 1.7, 1.1
    matrix = [[np.cos(angle), -np.sin(angle)], [ratio * np.sin(angle), ratio * np.cos(angle)]]
    total = 0
    for i, j in zip(*np.triu_indices(len(points), 1), strict=True):
        if (distance := np.linalg.norm(points[i] - points[j])) <= 250:
            a = np.sqrt(2 * (np.linalg.norm(np.dot(matrix, points[i] - points[j])) / ranges) ** 0.9)
            z1, z2 = z[:, i], z[:, j]
            w = a / 2 + np.log(z2 / z1) / a
            first, second = norm.cdf(w), norm.cdf(a - w)
            bracket = first * second + z2 * norm.pdf(w) / a
            terms = np.log(bracket) - first / z1 - second / z2 - 2 * np.log(z1 * z2)
            total += 100 / distance * np.nansum(terms)
    found = model.loglik(range_coef=[5.2, 0.2], smoothness=0.9, ratio=ratio, angle=angle)
    assert found == pytest.approx(total, rel=1e-11)


def test_rows_bring_their_own_covariates(gappy):
    spec = spec_of(br.Model(gappy, br.BrownResnick("~ enso"), margins="ranks"))
    log_z, psi = np.random.default_rng(0).gumbel(size=gappy.shape), np.array([5, 0.5, 0.1])
    rows = np.arange(len(log_z))[::-1]
    expected = objective_of(spec, log_z).value(psi)
    assert objective_of(spec, log_z[rows], rows).value(psi) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("family", [FAMILIES[k] for k in (0, 9, 13, 16)], ids=repr)
def test_a_time_that_is_drawn_again_counts_again(gappy, family):
    spec, rng = spec_of(br.Model(gappy, family, margins="ranks")), np.random.default_rng(1)
    rows = rng.integers(len(gappy), size=len(gappy))
    log_z = np.where(np.isnan(gappy.values), np.nan, rng.gumbel(size=gappy.shape))[rows]
    psi = np.r_[5, np.full(spec.parameters.size - 1, 0.1)]
    folded = Objective(spec.parameters, *Replicate.of(spec.pairs, log_z, rows))
    whole = objective_of(spec, log_z, rows)
    assert len(folded.basis) == len(set(rows))
    for one, other in [(folded, whole), (folded.thinned(20), whole.thinned(20))]:
        (value, gradient), expected = one.value_and_gradient(psi), other.value_and_gradient(psi)
        assert value == pytest.approx(expected[0], rel=1e-12)
        np.testing.assert_allclose(gradient, expected[1], rtol=1e-8)


def test_scores_belong_to_their_own_time(gappy):
    model = br.Model(gappy, br.BrownResnick(anisotropic=True), margins="ranks")
    spec = spec_of(model)
    log_z, psi = np.log(model.fit().frechet.values), np.array([5, 0.1, 0.2, -0.1])
    alone = np.where(np.arange(len(log_z))[:, None] == 7, log_z, np.nan)
    expected = objective_of(spec, alone).value_and_gradient(psi)[1]
    np.testing.assert_allclose(objective_of(spec, log_z).scores(psi).gradient[7], expected)
