from dataclasses import dataclass

import numpy as np
import pytest

from bayes_br.inference.sampling.expansion import expand
from bayes_br.parallel import LOCAL


@dataclass
class Polynomial:
    """A normal log density with a known cubic term, and `quartic` times |u|^4."""

    size: int
    quartic: float = 0.0
    calls: int = 0

    def __post_init__(self):
        rng = np.random.default_rng(self.size)
        self.centre = rng.normal(size=self.size)
        self.root = np.eye(self.size) + np.tril(rng.normal(0, 0.3, (self.size, self.size)), -1)
        self.covariance = self.root @ self.root.T
        self.axes = rng.normal(0, 0.1, (7, self.size))

    def __call__(self, point):
        self.calls += 1
        u = np.linalg.solve(self.root, point - self.centre)
        along = self.axes @ u
        value = 5 + 0.1 * u.sum() - u @ u / 2 + (along**3).sum() - self.quartic * (u @ u) ** 2
        slope = 0.1 - u + 3 * along**2 @ self.axes - 4 * self.quartic * (u @ u) * u
        return value, np.linalg.solve(self.root.T, slope)

    def value(self, point):
        return self(point)[0]

    def draws(self, n, spread=1.0):
        normal = np.random.default_rng(0).normal(0, spread, (n, self.size))
        return self.centre + normal @ self.root.T


@pytest.mark.parametrize("size", [1, 2, 5, 8])
def test_a_cubic_is_recovered_whole(size):
    exact = Polynomial(size)
    expansion, points = expand(exact), exact.draws(5, 2)
    values, gradients = zip(*map(exact, points), strict=True)
    exact.calls = 0
    np.testing.assert_allclose(expansion.values(points), values, atol=1e-7)
    np.testing.assert_allclose([expansion(p)[0] for p in points], values, atol=1e-7)
    np.testing.assert_allclose([expansion(p)[1] for p in points], gradients, atol=1e-7)
    assert exact.calls == 0


def test_the_density_itself_takes_over_before_the_error_is_large():
    exact = Polynomial(4, quartic=3e-4)
    expansion = expand(exact)
    assert 0.7 < 3e-4 * expansion.radius**4 / 0.105 < 1.5
    points = exact.draws(200, 3)
    errors = expansion.values(points) - [exact.value(point) for point in points]
    assert 0.05 < abs(errors).max() < 0.15
    far = exact.draws(1, 50)[0]
    assert expansion(far)[0] == exact.value(far)


def test_the_error_is_that_of_the_term_left_out():
    exact = Polynomial(4, quartic=1e-5)
    points = exact.draws(32)
    u = np.linalg.solve(exact.root, (points - exact.centre).T)
    expected = 1e-5 * np.std((u**2).sum(axis=0) ** 2)
    assert expand(exact).error_at(points, LOCAL) == pytest.approx(expected, rel=0.1)


def test_there_is_none_where_it_would_be_wrong_or_would_not_pay():
    assert expand(Polynomial(4, quartic=0.02)) is None
    assert expand(Polynomial(4, quartic=np.nan)) is None
    assert expand(Polynomial(8), budget=10) is None
