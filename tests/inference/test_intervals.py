"""The rule for intervals and the joint draws, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayes_br.inference.deviations import Deviations
from bayes_br.inference.intervals import COMMONER, POSTERIOR, Percentile

Z = stats.norm.ppf(0.95)
NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def rows(centre, draws):
    return np.r_[centre, centre, draws]


def test_without_a_shift_the_interval_is_the_plain_percentile_one():
    found = Percentile()(rows(3, 3 + 2 * NORMAL), 0.9, np.exp)
    np.testing.assert_allclose(np.log(found[2:]), [3 - 2 * Z, 3 + 2 * Z], atol=1e-3)


@pytest.mark.parametrize("shift", [-0.8, 0.5])
def test_shifted_draws_give_the_hull_of_the_intervals_with_and_without_the_estimates_bias(shift):
    found = Percentile()(rows(0, shift + NORMAL), 0.9, np.asarray)
    ends = np.add.outer([0, -shift], [-Z, Z])
    np.testing.assert_allclose(found[2:], [ends.min(), ends.max()], atol=5e-3)


@pytest.mark.parametrize("shape", [-0.2, 0.4])
def test_a_return_levels_limit_is_shifted_in_its_rate(shape):
    """The draws' log rates are 0.7 too high, with a standard deviation of 1."""

    def levels(log_rate):
        return stats.genextreme(-shape).ppf(np.exp(-np.exp(log_rate - rows(0, 0.7 + NORMAL))))

    commoner = np.column_stack([levels(np.log(0.01 * factor)) for factor in COMMONER])
    found = Percentile(commoner=commoner)(levels(np.log(0.01)), 0.9, np.asarray)
    expected = [levels(np.log(0.01) + move)[0] for move in (0.7 + Z, -Z)]
    np.testing.assert_allclose(found[2:], expected, rtol=2e-3)


def test_a_posterior_gets_its_median_and_equal_tails():
    draws = np.random.default_rng(0).gamma(2, size=1001)
    found = POSTERIOR(rows(99, np.log(draws)), 0.8, np.exp)
    expected = np.quantile(draws, [0.5, 0.1, 0.9])
    np.testing.assert_allclose([found.estimate, found.lower, found.upper], expected)


@pytest.mark.parametrize(("gap", "least", "most"), [(3.0, 0.85, 0.96), (0.0, 0.4, 0.75)])
def test_the_largest_of_twelve_noisy_means_is_covered_unless_all_are_equal(gap, least, most):
    """Equal means are the worst case, and a known limit. Plain percentiles hardly ever cover it."""
    rng, means = np.random.default_rng(0), np.r_[gap, np.zeros(11)]
    estimates = means + rng.standard_normal((1000, 12))
    draws = (estimates + rng.standard_normal((400, 1, 12))).max(axis=2)
    values = np.vstack([estimates.max(axis=1)] * 2 + [draws])
    found = Percentile()(values, 0.9, np.asarray)
    assert least < np.mean((found.lower <= gap) & (gap <= found.upper)) < most


@given(st.integers(0, 1000), st.floats(0.5, 0.98), st.floats(-3, 3))
def test_intervals_hold_the_estimate_and_widen_with_their_probability(seed, prob, centre):
    values = rows(centre, np.random.default_rng(seed).standard_t(4, 200))
    narrow, wide = (Percentile()(values, p, np.asarray) for p in (prob, prob + 0.01))
    assert wide.lower <= narrow.lower <= narrow.estimate <= narrow.upper <= wide.upper


def jackknife_of_means(sample):
    left_out = (sample.sum(axis=0) - sample) / (len(sample) - 1)
    return Deviations.of_jackknife(left_out - sample.mean(axis=0))


@pytest.mark.parametrize("n", [12, 60])
def test_joint_draws_of_a_mean_give_students_interval(n):
    sample = np.random.default_rng(n).exponential(size=(n, 40))
    found = jackknife_of_means(sample)
    np.testing.assert_allclose(found.matrix.T @ found.matrix, np.cov(sample.T) / n, atol=1e-12)
    reach = np.quantile(found.multipliers @ found.matrix, 0.95, axis=0) / stats.sem(sample)
    assert reach.mean() == pytest.approx(stats.t(n - 1).ppf(0.95), rel=0.02)
    assert reach.std() < 0.1


def interval_of_a_mean(sample):
    found = jackknife_of_means(sample[:, None])
    values = rows(sample.mean(), sample.mean() + found.multipliers @ found.matrix[:, 0])
    return Percentile(multipliers=found.multipliers[:200])(values, 0.9, np.asarray)


def test_a_few_great_years_give_satterthwaites_interval():
    sample = np.r_[np.random.default_rng(0).normal(size=38), 9, -11]
    dof = 2 * len(sample) / (stats.kurtosis(sample, fisher=False) - 1)
    found = interval_of_a_mean(sample)
    assert dof < 7
    reach = stats.t(dof).ppf(0.95) * stats.sem(sample)
    assert (found.upper - found.lower) / 2 == pytest.approx(reach, rel=0.05)


@pytest.mark.parametrize("distribution", [stats.norm(), stats.lognorm(0.8)])
def test_the_mean_of_even_or_of_uneven_years_is_covered(distribution):
    found = [interval_of_a_mean(sample) for sample in distribution.rvs((600, 30), random_state=0)]
    assert 0.86 < np.mean([f.lower < distribution.mean() < f.upper for f in found]) < 0.94


def test_the_jackknifes_bias_makes_a_variance_unbiased():
    sample = np.random.default_rng(1).normal(size=15)
    moves = np.array([[np.delete(sample, k).var()] for k in range(15)]) - sample.var()
    assert sample.var() - Deviations.of_jackknife(moves).bias == pytest.approx(sample.var(ddof=1))


def test_multipliers_pair_other_parameters_with_given_draws_as_the_refits_do():
    rng = np.random.default_rng(2)
    sample = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 50)
    found, given_draws = jackknife_of_means(sample), 5 + 3 * rng.standard_normal((800, 1))
    paired = found[:1].multipliers_given(given_draws) @ found.matrix
    assert np.corrcoef(paired[:, 0], given_draws[:, 0])[0, 1] == pytest.approx(1)
    assert np.corrcoef(paired.T)[0, 1] == pytest.approx(np.corrcoef(sample.T)[0, 1], abs=0.04)
    np.testing.assert_allclose(paired.std(axis=0), stats.sem(sample), rtol=0.07)


def test_a_truth_on_a_bound_is_covered_once_that_bound_counts():
    """Of 5 a + e, with normal errors. The truth of a is 0, and its draws are cut there."""
    rng, covered = np.random.default_rng(0), []
    for a, e in rng.standard_normal((600, 2)):
        draws = np.maximum(a + rng.standard_normal(800), 0)
        values = np.r_[[5 * max(a, 0) + e] * 2, 5 * draws + e + rng.standard_normal(800)]
        rules = Percentile(False), Percentile(False, on_bounds=[draws == 0])
        found = [rule(values, 0.9, np.asarray) for rule in rules]
        covered.append([one.lower < 0 < one.upper for one in found])
    plain, aware = np.mean(covered, axis=0)
    assert plain < 0.865 < aware < 0.935
