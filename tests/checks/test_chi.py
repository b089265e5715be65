import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br


def test_max_stable_data_with_gaps_has_the_closed_forms(monthly, logistic):
    rng = np.random.default_rng(0)
    values = logistic(rng, 6000, 6, 1.6)
    values[rng.random(values.shape) < 0.1] = np.nan
    found = br.chi(monthly(values)).mean("pair")
    u = found.u.values
    np.testing.assert_allclose(found.chi, 0.4, atol=0.04)
    np.testing.assert_allclose(found.chi_prime, (1 - 2 * u + u**1.6) / (1 - u), atol=0.04)


def test_a_small_case_with_a_gap_by_hand():
    values = [[1, 2], [2, 1], [3, 5], [4, 3], [5, 4], [6, 6], [7, np.nan]]
    coords = {"time": range(2001, 2008), "x": ("site", [0, 1]), "y": ("site", [0, 0])}
    found = br.chi(xr.DataArray(values, coords, ("time", "site")), 0.5).squeeze()
    # Of six times in common, the first site is at or below its median at 4 and the second at 3.
    # Both are at 3, and both are above it at 2.
    assert found.chi == pytest.approx(2 - np.log(3 / 6) / np.log(3.5 / 6))
    assert found.chi_prime == pytest.approx(2 / 2.5)


def test_normal_data_loses_its_dependence(monthly):
    law = stats.multivariate_normal(cov=0.5 + 0.5 * np.eye(6))
    found = br.chi(monthly(law.rvs(6000, random_state=1)), [0.5, 0.95]).chi.mean("pair")
    pair = stats.multivariate_normal(cov=law.cov[:2, :2])
    both = pair.cdf(stats.norm.ppf([[0.5] * 2, [0.95] * 2]))
    np.testing.assert_allclose(found, 2 - np.log(both) / np.log([0.5, 0.95]), atol=0.04)


def test_neighbours_are_the_adjacent_cells_or_as_many_gauges():
    rng = np.random.default_rng(2)
    coords = {"time": range(1950, 1990), "lat": np.arange(30, 35), "lon": np.arange(-95, -89)}
    assert br.chi(xr.DataArray(rng.gumbel(size=(40, 5, 6)), coords)).sizes["pair"] == 89
    places = {name: ("site", rng.uniform(0, 100, 30)) for name in "xy"}
    gauges = xr.DataArray(rng.gumbel(size=(40, 30)), places, ("time", "site"))
    assert br.chi(gauges).sizes["pair"] == 30 * 8 // 2


@pytest.mark.parametrize(("u", "message"), [(90, "between 0 and 1"), (0.99, "largest is 0.909")])
def test_levels_out_of_reach(monthly, u, message):
    with pytest.raises(br.DataError, match=message):
        br.chi(monthly(np.random.default_rng(3).gumbel(size=(120, 3))), u)
