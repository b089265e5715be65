import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import bayes_br as br
from bayes_br.kernels.simulation import LogGaussian, Student, sampler_from_matrix
from bayes_br.kernels.simulation.conditional import MIXED, Chain, Pace, draw_given, find_pace

SITES = np.random.default_rng(0).uniform(0, 5, (11, 2))
APART = cdist(SITES, SITES)
STORMS = {
    "power": lambda h: LogGaussian((h / 3) ** 1.2),
    "bounded with a nugget": lambda h: LogGaussian(3 * (1 - 0.9 * np.exp(-h / 4)) * (h > 0)),
    "schlather": lambda h: Student(np.exp(-h / 3), 1),
    "student": lambda h: Student(np.exp(-((h / 6) ** 1.5)), 4),
}


def exponent(storms, z1, z2):
    """V of the first two sites, from its definition."""
    if isinstance(storms, LogGaussian):
        a = np.sqrt(2 * storms.semivariogram[0, 1])
        return sum(stats.norm.cdf(a / 2 + np.log(y / x) / a) / x for x, y in ((z1, z2), (z2, z1)))
    c, dof = storms.correlation[0, 1], storms.dof
    width = np.sqrt((1 - c**2) / (dof + 1))
    return sum(
        stats.t.cdf(((y / x) ** (1 / dof) - c) / width, dof + 1) / x
        for x, y in ((z1, z2), (z2, z1))
    )


@pytest.mark.parametrize("kind", STORMS)
@pytest.mark.parametrize("seen", [pytest.param(0.4, marks=pytest.mark.slow), 30.0])
def test_one_observed_site_gives_the_closed_form(kind, seen):
    storms, rng = STORMS[kind](APART[:4, :4]), np.random.default_rng(1)
    fields = np.exp(draw_given(storms, np.log([seen]), 150_000, Pace(5, 4, 1), rng))

    def cdf(z):
        step = 1e-5 * seen
        above, below = (np.exp(-exponent(storms, seen + way * step, z)) for way in (1, -1))
        return (above - below) / (2 * step) / (np.exp(-1 / seen) / seen**2)

    np.testing.assert_allclose(fields[:, 0], seen)
    assert stats.kstest(fields[:, 1], cdf).pvalue > 1e-3


@pytest.mark.parametrize("kind", STORMS)
def test_two_sites_share_a_storm_as_often_as_the_exponent_says(kind):
    storms, z, step = STORMS[kind](APART[:2, :2]), np.array([1.5, 2.5]), 1e-4
    (both, first), (second, neither) = (
        [exponent(storms, z[0] + a, z[1] + b) for b in (step, -step)] for a in (step, -step)
    )
    shared = -(both - first - second + neither) / (4 * step**2)
    apart = (both + first - second - neither) * (both - first + second - neither) / (4 * step) ** 2
    chain = Chain(storms, sampler_from_matrix(storms, first=2), np.log(z))
    owned = chain.run(20_000, 5, np.random.default_rng(2))[2]
    assert (owned.max(axis=1) == 2).mean() == pytest.approx(shared / (shared + apart), abs=0.014)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STORMS)
def test_held_out_values_have_uniform_ranks(kind):
    storms, rng = STORMS[kind](APART), np.random.default_rng(3)
    ranks = []
    for truth in sampler_from_matrix(storms).draw(np.ones(400), rng):
        fields = draw_given(storms, truth[:8], 19, Pace(30, 4, 1), rng)
        np.testing.assert_array_equal(fields[:, :8], np.tile(truth[:8], (19, 1)))
        # The difference and the maximum show the joint law of the places that were held out.
        both = np.vstack([truth, fields])[:, 8:]
        statistics = np.column_stack([both, both[:, 0] - both[:, 1], both.max(axis=1)])
        ranks.append((statistics[1:] < statistics[0]).sum(axis=0))
    for column in np.array(ranks).T:
        assert stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue > 5e-4


def test_the_trial_chains_tell_rough_storms_from_ones_too_smooth_to_mix():
    sites, rng = np.random.default_rng(0).uniform(0, 5, (60, 2)), np.random.default_rng(4)
    apart = cdist(sites, sites) / 2
    seen = sampler_from_matrix(LogGaussian(apart**1.9)).draw(np.ones(1), rng)[0, :50]
    found = [find_pace(LogGaussian(apart**power), seen, rng).r_hat for power in (1, 1.999)]
    assert found[0] < MIXED < found[1]


def test_storms_that_a_few_sites_fix_are_refused():
    with pytest.raises(br.DataError, match="smoothness 2"):
        find_pace(LogGaussian(APART**2), np.zeros(8), np.random.default_rng(0))
