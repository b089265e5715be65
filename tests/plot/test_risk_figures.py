import numpy as np
import pytest

import bayes_br as br


@pytest.fixture(scope="module")
def fit():
    fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((3, 3))), 40, random_seed=1)
    return br.Model(fields, br.BrownResnick(2, 1), margins="frechet").fit()


def test_a_conditional_map_colours_the_quantile(fit):
    seen = fit.model.maxima[0, :4]
    fields = fit.simulate_given(seen, 40, random_seed=1)
    cells, rings = br.plot.conditional_map(fields, 0.9, observed=seen).collections
    np.testing.assert_allclose(cells.get_array(), np.quantile(fields, 0.9, axis=0))
    np.testing.assert_allclose(rings.get_array(), seen)


def test_the_curve_is_the_estimate(fit):
    levels = fit.areal_return_level([100, 10])
    (line,) = br.plot.areal_return_levels(levels).lines
    np.testing.assert_allclose(line.get_xydata().T, [[10, 100], levels["estimate"][::-1]])
    with pytest.raises(br.DataError, match="a list of years"):
        br.plot.areal_return_levels(levels.isel(return_period=0))


def test_an_exceedance_map_colours_the_probabilities(small_maxima):
    answer = br.MarginalModel(small_maxima[3::12]).fit().exceedance(12_000, month=4)
    drawn = [part for part in br.plot.exceedance_map(answer).collections if part.colorbar]
    np.testing.assert_allclose(drawn[0].get_array(), answer["estimate"])
