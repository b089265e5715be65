import numpy as np
import pytest
from scipy import stats

import bayes_br as br
from bayes_br.dependence.risk import scene
from bayes_br.margins.fitting.jackknife import widened

WEIGHTS = np.random.default_rng(0).standard_normal((4000, 40))


@pytest.mark.parametrize(("years", "dof"), [(40, 39), (4, 80 / 9), (1, 3)])
def test_an_error_that_rests_on_few_years_takes_satterthwaites_degrees_of_freedom(years, dof):
    draws = 5 + WEIGHTS[:, :years].sum(axis=1)
    expected = stats.t(dof).ppf(0.95) / stats.t(39).ppf(0.95)
    found = widened(draws, WEIGHTS, 0.9)
    assert found.std() / draws.std() == pytest.approx(expected, rel=0.005)
    assert np.median(found) == pytest.approx(np.median(draws), abs=0.01)


def test_draws_that_are_infinite_unknown_or_all_alike_stay_so():
    gappy = np.where(
        WEIGHTS[:, 0] < -1, -np.inf, np.where(WEIGHTS[:, 1] > 2, np.nan, WEIGHTS[:, 0])
    )
    draws = np.column_stack([gappy, np.full((4000, 3), [-np.inf, np.nan, 2])])
    found, finite = widened(draws, WEIGHTS, 0.9), np.isfinite(gappy)
    np.testing.assert_array_equal(found[:, 1:], draws[:, 1:])
    np.testing.assert_array_equal(found[~finite, 0], gappy[~finite])
    assert found[finite, 0].std() > 1.2 * gappy[finite].std()


def test_a_great_storm_widens_the_answers_on_risk(monkeypatch):
    maxima = np.log(br.BrownResnick(50, 1).simulate([[0, 0], [0, 1], [1, 0]], 40, random_seed=1))
    maxima[0] += 14
    fit = br.Model(maxima, br.BrownResnick(50, 1), margins=br.Margins(pooling="complete")).fit()

    def widths():
        answers = fit.areal_return_level(20), np.log(-np.log1p(-fit.exceedance(5)))
        return np.array([answer["upper"] - answer["lower"] for answer in answers])

    found = widths()
    monkeypatch.setattr(scene, "widened", lambda draws, *_: draws)
    np.testing.assert_allclose(found / widths(), stats.t(3).ppf(0.95) / stats.t(39).ppf(0.95), 0.05)
