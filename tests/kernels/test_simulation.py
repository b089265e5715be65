import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import bayes_br as br
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.families.base import parameters_of
from bayes_br.kernels.simulation import exact
from bayes_br.kernels.simulation.lattice import Embedding

N = 20_000
SITES = np.random.default_rng(0).uniform(0, 6, (30, 2))

FAMILIES = [
    br.BrownResnick(2, 1.2, ratio=1.8, angle=0.5),
    br.BrownResnick(8, 1.98),
    br.BrownResnick(0.3, 0.4),
    br.Smith(1.5, ratio=0.6, angle=-0.3),
    br.Schlather(3, 1),
    br.Schlather(2, 2),
    br.Schlather(2, 0.8, correlation="cauchy"),
    br.ExtremalT(2, 1.5, correlation="matern", dof=4, ratio=1.5, angle=0.2),
    br.ExtremalT(5, 1.2, dof=0.7),
]


def expected_theta(family, lag):
    """From the definitions, by SciPy."""
    from scipy.special import gamma, kv

    values = parameters_of(family)
    rho, r, kappa = values["range"], values["ratio"], values["angle"]
    s, dof = values.get("smoothness", 2), values.get("dof", isinstance(family, br.Schlather))
    matrix = [[np.cos(kappa), -np.sin(kappa)], [r * np.sin(kappa), r * np.cos(kappa)]]
    u = np.linalg.norm(np.dot(matrix, lag)) / rho
    if not dof:
        return 2 * ndtr(np.sqrt(u**s / 2))
    c = {
        "powered_exponential": np.exp(-(u**s)),
        "cauchy": (1 + u**2) ** -s,
        "matern": 2 ** (1 - s) * u**s * kv(s, u) / gamma(s),
    }[family.correlation]
    return 2 * stats.t.cdf(np.sqrt((dof + 1) * (1 - c) / (1 + c)), dof + 1)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_margins_and_extremal_coefficients(family):
    inverse = 1 / family.simulate(SITES, N, random_seed=1).values
    # 270 margins and 3,915 pairs in all, so the limits are set for that many tests.
    assert min(stats.kstest(column, "expon").pvalue for column in inverse.T) > 1e-5
    for i, j in zip(*np.triu_indices(len(SITES), 1), strict=True):
        theta = expected_theta(family, SITES[j] - SITES[i])
        # The smaller of two inverses is exponential with rate theta.
        assert abs(np.minimum(inverse[:, i], inverse[:, j]).mean() * theta - 1) < 4.8 / np.sqrt(N)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_extremal_coefficient_matches_its_definition(family):
    lag = 2.5 * np.array([np.cos(np.radians(40)), np.sin(np.radians(40))])
    found = family.extremal_coefficient([0, 2.5], direction=40)
    np.testing.assert_allclose(found, [1, expected_theta(family, lag)], rtol=1e-10)


def test_the_maximum_over_all_sites_has_the_right_law():
    """Pairs alone would not show a fault in the kriging; E max of the spectral function does."""
    family, rng = br.BrownResnick(4, 1.3), np.random.default_rng(2)
    gamma = (np.linalg.norm(SITES[:, None] - SITES, axis=2) / 4) ** 1.3
    shares = []
    for k in range(len(SITES)):
        covariance = gamma[k, :, None] + gamma[k] - gamma
        storms = np.exp(rng.multivariate_normal(-gamma[k], covariance, 4000, method="eigh"))
        shares.append(storms.max(axis=1) / storms.sum(axis=1))
    theta = len(SITES) * np.mean(shares)
    largest = family.simulate(SITES, 50_000, random_seed=3).values.max(axis=1)
    assert (1 / largest).mean() * theta == pytest.approx(1, abs=4 / np.sqrt(50_000))


@pytest.mark.parametrize("family", [br.BrownResnick, br.Schlather])
def test_each_time_has_its_own_range(family):
    ranges = 1.0, 6.0
    settings = np.array([family(rho, 1.2)._fixed_settings() for rho in ranges])
    fields = (
        family()
        ._copula.simulator(Geometry.of(SITES[:6]), settings)
        .draw(np.random.default_rng(4), N)
    )
    for k, rho in enumerate(ranges):
        theta = expected_theta(family(rho, 1.2), SITES[1] - SITES[0])
        rate = 1 / np.exp(-fields[:, k, :2].max(axis=1)).mean()
        assert rate == pytest.approx(theta, rel=4 / np.sqrt(N))


@pytest.mark.parametrize(
    "family", [br.BrownResnick(2, 1), br.Smith(2), br.Schlather(3, 1)], ids=repr
)
def test_rounding_does_not_change_a_seeds_fields_on_a_regular_grid(family):
    grid = np.argwhere(np.ones((10, 10))).astype(float)
    exact, rounded = (
        family.simulate(sites, 20, random_seed=1) for sites in (grid, grid + 1e-15 * np.sin(grid))
    )
    np.testing.assert_allclose(exact.values, rounded.values, rtol=1e-9)


def test_a_seed_gives_the_fields_that_it_always_has():
    """Release 0.1.0 gave these."""
    found = [f.simulate(SITES, 3, random_seed=1).values[-1, -1] for f in (FAMILIES[0], FAMILIES[7])]
    np.testing.assert_allclose(found, [0.708493061909138, 0.37292557839700774], rtol=1e-10)


GRID = np.argwhere(np.ones((9, 7)))[3:] * [0.7, 1.1]
IN_BATCHES = [
    br.BrownResnick(4, 0.9),
    br.BrownResnick(3, 1.8, ratio=1.8, angle=0.5),
    br.BrownResnick(3, 1.2, nugget=0.3),
    br.Smith(3, ratio=0.6, angle=-0.3),
    br.Schlather(6, 1),
    br.ExtremalT(1, 1.5, correlation="matern", dof=4),
]


@pytest.fixture
def as_if_many(monkeypatch):
    """The methods for thousands of places, on a few."""
    monkeypatch.setattr(exact, "_MANY_PLACES", 1)
    monkeypatch.setattr(exact, "_MANY_ON_A_GRID", 1)
    monkeypatch.setattr(exact, "_PAIRS_A_TORUS_CELL", 0.5)
    monkeypatch.setattr(exact, "_PANEL", 16)


@pytest.mark.usefixtures("as_if_many")
@pytest.mark.parametrize("family", IN_BATCHES, ids=repr)
def test_an_embedding_has_exactly_the_storms_covariance(family):
    places, setting = Geometry.of(GRID), family._fixed_settings()
    sampler = family._copula.sampler_at(places, setting)
    assert isinstance(sampler.source, Embedding)
    cells, plane = sampler.source._cells, sampler.source._plane
    by_lag = np.fft.fft2(sampler.source._root**2).real
    found = by_lag[tuple(np.moveaxis(cells[:, None] - cells, 2, 0))] + plane.T @ plane
    storms = family._copula.storms_at(places[sampler.order], setting)
    found, expected = (
        storms.shape.residual_covariance(c, c[0, :, None], c[0], c[0, 0])
        for c in (found, storms.covariance())
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("as_if_many")
@pytest.mark.parametrize("family", [IN_BATCHES[1], IN_BATCHES[4]], ids=repr)
@pytest.mark.parametrize("sites", [GRID, SITES], ids=["transforms", "products"])
def test_fields_drawn_in_batches_have_the_same_law(family, sites):
    n = 2500
    inverse = 1 / family.simulate(sites, n, random_seed=1).values
    assert min(stats.kstest(column, "expon").pvalue for column in inverse.T) > 1e-4
    for j in range(1, len(sites)):
        theta = expected_theta(family, sites[j] - sites[0])
        assert abs(np.minimum(inverse[:, 0], inverse[:, j]).mean() * theta - 1) < 4.2 / np.sqrt(n)


@pytest.mark.usefixtures("as_if_many")
def test_a_seed_gives_the_same_fields_on_any_number_of_cores(monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr("bayes_br.parallel.available_cores", lambda cores=cores: cores)
        found.append(br.Smith(3).simulate(GRID, 1500, random_seed=1).values)
    np.testing.assert_array_equal(*found)


def test_a_regular_grid_goes_beyond_what_matrices_allow(monkeypatch):
    monkeypatch.setattr(exact, "usable_bytes", lambda: 1e9)
    grid, family = np.argwhere(np.ones((120, 110))).astype(float), br.BrownResnick(700, 0.9)
    log_z = np.log(family.simulate(grid, 8, random_seed=1).values).reshape(8, 120, 110)
    # The madogram of neighbours on the Gumbel scale is log(theta).
    theta = np.exp(np.abs(np.diff(log_z)).mean() / 2)
    assert theta == pytest.approx(expected_theta(family, [0, 1]), abs=0.002)
    grid[0] += 0.123
    with pytest.raises(br.DataError, match="regular in x and y"):
        family.simulate(grid)
