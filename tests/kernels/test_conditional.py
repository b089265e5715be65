from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import bayes_br as br
from bayes_br.dependence.copulas.mixture import MixtureChain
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
WEAK_AND_STRONG = {
    "weak power": LogGaussian(APART[:9, :9] / 1.5),
    "strong power": LogGaussian(APART[:9, :9] / 10),
    "weak student": Student(np.exp(-APART[:9, :9] / 3), 4),
    "strong student": Student(np.exp(-APART[:9, :9] / 30), 3),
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


def parts(storms, a):
    """The distribution functions of a X and (1 - a) Y at the first two sites."""

    def of_y(z1, z2):
        u1, u2 = np.exp(-(1 - a) / z1), np.exp(-(1 - a) / z2)
        return u1 + u2 - 1 + np.exp(-exponent(storms, -1 / np.log1p(-u1), -1 / np.log1p(-u2)))

    return lambda z1, z2: np.exp(-a * exponent(storms, z1, z2)), of_y


def mixture_fields(storms, a, size, rng):
    x, other = np.exp([sampler_from_matrix(storms).draw(np.ones(size), rng) for _ in range(2)])
    return np.log(np.maximum(a * x, -(1 - a) / np.log(-np.expm1(-1 / other))))


@pytest.mark.parametrize("kind", ["power", "student"])
@pytest.mark.parametrize(
    ("a", "seen"), [(0.2, 0.15), pytest.param(0.5, 2.0, marks=pytest.mark.slow), (0.9, 300.0)]
)
def test_one_observed_site_gives_a_mixture_s_closed_form(kind, a, seen):
    storms, rng = STORMS[kind](APART[:3, :3]), np.random.default_rng(1)
    start, (of_x, of_y) = partial(MixtureChain, mixing=a), parts(storms, a)
    fields = np.exp(draw_given(storms, np.log([seen]), 15_000, Pace(20, 5, 1), rng, start=start))

    def cdf(z):
        step = 1e-4 * seen
        above, below = (of_x(at, z) * of_y(at, z) for at in (seen + step, seen - step))
        return (above - below) / (2 * step) / (np.exp(-1 / seen) / seen**2)

    np.testing.assert_allclose(fields[:, 0], seen)
    assert stats.kstest(fields[:, 1], cdf).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["power", "student"])
@pytest.mark.parametrize(
    ("a", "z"),
    [
        (0.5, (0.1, 0.15)),
        (0.5, (1.5, 2.5)),
        pytest.param(0.2, (20.0, 60.0), marks=pytest.mark.slow),
    ],
)
def test_each_part_wins_at_two_sites_as_often_as_the_product_rule_says(kind, a, z):
    storms, z = STORMS[kind](APART[:2, :2]), np.array(z)
    # These rows take the value and the derivative from two close points.
    grid, rule = z[:, None] * [0.999, 1.001], np.array([[0.5, 0.5], [-1, 1]])
    x, y = (rule @ part(grid[0][:, None], grid[1]) @ rule.T for part in parts(storms, a))
    terms = x * y[::-1, ::-1]
    expected = np.array([terms[0, 0], terms[0, 1] + terms[1, 0], terms[1, 1]]) / terms.sum()
    chain = MixtureChain(storms, sampler_from_matrix(storms, first=2), np.log(z), 0, a)
    wins = chain.run(15_000, 8, np.random.default_rng(2))[0][2].sum(axis=1)
    np.testing.assert_allclose(np.bincount(wins) / len(wins), expected, atol=0.018)


def held_out_ranks(storms, a, size, rng):
    """Every other field is among the highest twentieth at the six observed sites."""
    truths = mixture_fields(storms, a, 10 * size, rng)
    truths[:size:2] = truths[size + np.argsort(truths[size:, :6].mean(axis=1))[-size // 2 :]]
    ranks, start = [], partial(MixtureChain, mixing=a)
    for truth in truths[:size]:
        fields = draw_given(storms, truth[:6], 19, Pace(200, 15, 1), rng, start=start)
        both = np.vstack([truth, fields])[:, 6:]
        statistics = np.column_stack([both, both.max(axis=1), both.mean(axis=1)])
        ranks.append((statistics[1:] < statistics[0]).sum(axis=0))
    return np.array(ranks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "a"), list(zip(WEAK_AND_STRONG, (0.9, 0.5, 0.5, 0.2), strict=True))
)
def test_a_mixture_s_held_out_values_have_uniform_ranks(kind, a):
    for column in held_out_ranks(WEAK_AND_STRONG[kind], a, 600, np.random.default_rng(3)).T:
        assert stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue > 5e-4
        assert stats.binomtest((column == 19).sum(), len(column), 1 / 20).pvalue > 5e-4


@pytest.mark.slow
def test_the_trial_chains_tell_when_the_parts_cannot_change_places():
    sites, rng = np.random.default_rng(0).uniform(0, 5, (25, 2)), np.random.default_rng(4)
    apart, start = cdist(sites, sites), partial(MixtureChain, mixing=0.5)
    narrow, wide = LogGaussian(2 * apart), LogGaussian((apart / 300) ** 1.5)
    # Near this level the two parts are equally rough, so that either could have made the field.
    seen = sampler_from_matrix(wide).draw_through(np.array([0]), np.log([0.72]), 1.0, rng)[0, :20]
    found = [find_pace(storms, seen, rng, start).r_hat for storms in (narrow, wide)]
    assert found[0] < MIXED < found[1]


def fields_given(family):
    maxima = br.BrownResnick(3, 1).simulate(SITES, 20, random_seed=0)
    fit = br.Model(maxima, family, margins="frechet").fit()
    return fit.simulate_given(maxima[0, :4], 10, random_seed=1)


def test_a_mixing_on_its_bounds_gives_the_fields_of_one_part():
    family = br.BrownResnick(3, 1)
    for mixing, part in ((1, family), (0, br.Inverted(family))):
        np.testing.assert_allclose(fields_given(br.MaxMixture(family, mixing)), fields_given(part))


def test_a_fitted_mixture_gives_fields_through_the_observations():
    fields = fields_given(br.MaxMixture(br.BrownResnick(3, 1, nugget=0.1), 0.5))
    assert fields.attrs["r_hat"] < MIXED
    np.testing.assert_array_equal(np.ptp(fields.values, axis=0) > 0, np.arange(len(SITES)) >= 4)
