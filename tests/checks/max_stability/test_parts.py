import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from bayes_br.checks.max_stability.angles import (
    AngularMeasure,
    estimate_angular_measure,
    tilting_weights,
)
from bayes_br.checks.max_stability.gumbel import gumbel_distances


def test_tilting_is_the_constrained_maximum_that_scipy_finds():
    angles = np.random.default_rng(0).dirichlet([1, 1.5, 2], 25)
    found = optimize.minimize(
        lambda q: -np.log(q).sum(),
        np.full(25, 1 / 25),
        jac=lambda q: -1 / q,
        method="SLSQP",
        bounds=[(1e-6, 1)] * 25,
        constraints={"type": "eq", "fun": lambda q: q @ angles - 1 / 3},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    np.testing.assert_allclose(tilting_weights(angles), found.x, atol=1e-6)


@given(st.integers(0, 10_000), st.integers(2, 8), st.integers(3, 30))
def test_tilting_has_a_solution_just_when_a_linear_programme_does(seed, n_sites, n_angles):
    angles = np.random.default_rng(seed).dirichlet(np.linspace(0.5, 1.5, n_sites), n_angles)
    weights = tilting_weights(angles)
    feasible = optimize.linprog(
        np.zeros(n_angles), A_eq=angles.T, b_eq=np.full(n_sites, 1 / n_sites)
    ).success
    assert (weights is not None) == (feasible and n_angles > n_sites)
    if weights is not None:
        assert weights.min() > 0
        np.testing.assert_allclose(weights @ angles, 1 / n_sites, atol=1e-8)


def test_twin_sites_can_be_tilted():
    series = np.random.default_rng(1).normal(size=(2000, 3))[:, [0, 0, 1, 2]]
    fields = estimate_angular_measure(series, np.zeros(2000, int), 0.9).simulate(
        np.random.default_rng(2), 50
    )
    np.testing.assert_allclose(fields[:, 0], fields[:, 1])


def test_draws_have_the_distribution_function_of_their_angular_measure():
    rng = np.random.default_rng(3)
    angles = rng.dirichlet([0.3, 0.4, 0.5, 0.6], 60)
    weights = tilting_weights(angles)
    fields = AngularMeasure.from_weights(angles, weights).simulate(rng, 40_000)
    for point in ([1, 1, 1, 1], [0.3, 9, 9, 9], [5, 2, 1, 8], [np.inf, np.inf, 0.4, np.inf]):
        expected = np.exp(-4 * weights @ (angles / point).max(axis=1))
        error = np.sqrt(expected * (1 - expected) / len(fields))
        assert (fields <= point).all(axis=1).mean() == pytest.approx(expected, abs=4 * error)
    assert stats.kstest(1 / fields[:, 0], "expon").pvalue > 1e-3


def test_dry_days_invent_no_dependence():
    rng = np.random.default_rng(4)
    wet = rng.gamma(0.7, size=(20_000, 3))
    dry = np.where(wet < np.quantile(wet, 0.7), 0, wet)
    thetas = [
        estimate_angular_measure(series, np.zeros(20_000, int), 0.98).extremal_coefficient
        for series in (wet, dry)
    ]
    assert thetas[1] == pytest.approx(thetas[0], abs=0.02)
    assert thetas[1] > 2.8


@pytest.mark.parametrize(
    ("variant", "known"), [("location_scale", None), ("location", {"scale": 1})]
)
def test_the_statistic_is_scipys(variant, known):
    samples = np.random.default_rng(5).gumbel(3, 0.8, size=(4, 40))
    expected = [
        stats.goodness_of_fit(stats.gumbel_r, sample, known_params=known, n_mc_samples=1).statistic
        for sample in samples
    ]
    np.testing.assert_allclose(gumbel_distances(samples)[variant], expected, rtol=1e-7)


def test_a_huge_outlier_gives_a_large_finite_statistic():
    sample = np.append(np.random.default_rng(6).gumbel(size=39), 2000.0)
    for statistic in gumbel_distances(sample[None]).values():
        assert 5 < statistic[0] < np.inf
