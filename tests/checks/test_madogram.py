import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayes_br as br


def test_a_small_case_by_hand():
    ranks = np.array([[1, 2, 3, 4, 5], [2, 1, 3, 5, 4]]).T
    coords = {"time": range(2001, 2006), "x": ("site", [0, 3]), "y": ("site", [0, 4])}
    pair = br.madogram(xr.DataArray(ranks, coords, ("time", "site"))).isel(pair=0)
    nu = (4 / 5) / 6 / 2 * (5 / 4)
    assert pair.madogram == pytest.approx(nu)
    assert pair.extremal_coefficient == pytest.approx((1 + 2 * nu) / (1 - 2 * nu))
    assert (pair.distance, pair.n_times) == (5, 5)


def test_brown_resnick_by_distance():
    family = br.BrownResnick(40, 1)
    fields = family.simulate([[10 * k, 0] for k in range(8)], 6000, random_seed=0)
    found = br.madogram(fields, bins=np.arange(5, 80, 10))
    assert found.n_pairs.values.tolist() == [7, 6, 5, 4, 3, 2, 1]
    expected = family.extremal_coefficient(found.distance.values)
    np.testing.assert_allclose(found.extremal_coefficient, expected, atol=0.035)


def test_short_records_of_independent_sites_give_two(monthly):
    found = br.madogram(monthly(np.random.default_rng(1).gumbel(size=(48, 60))), bins=1)
    assert found.extremal_coefficient.item() == pytest.approx(2, abs=0.02)


def test_phases_show_dependence_and_not_a_shift_of_the_margins(monthly, logistic):
    rng = np.random.default_rng(2)
    enso = rng.choice([-1.0, -0.5, 0.0, 0.49, 0.5, 2.0], 6000)
    values = logistic(rng, 6000, 6, np.where(enso >= 0.5, 1.3, 1.8)) + 9 * (enso[:, None] <= -0.5)
    maxima = monthly(values)
    covariates = {"enso": pd.Series(enso, maxima.indexes["time"])}
    found = br.madogram(maxima, by="phase", bins=1, covariates=covariates)
    assert found.phase.values.tolist() == ["La Niña", "neutral", "El Niño"]
    np.testing.assert_allclose(found.extremal_coefficient[:, 0], [1.8, 1.8, 1.3], atol=0.05)
    both = br.madogram(maxima, by=["month", "phase"], month=[2, 7], covariates=covariates)
    july = br.madogram(maxima, by="phase", month=7, covariates=covariates)
    np.testing.assert_array_equal(both.madogram.sel(month=7), july.madogram)


def test_seasons_come_in_the_calendars_order(monthly):
    seasonal = monthly(np.random.default_rng(6).gumbel(size=(120, 2)))[::3]
    assert br.madogram(seasonal, by="season").season.values.tolist() == ["DJF", "MAM", "JJA", "SON"]


@given(st.integers(0, 1000))
def test_margins_and_the_order_of_sites_do_not_matter(monthly, logistic, seed):
    rng = np.random.default_rng(seed)
    values = logistic(rng, 96, 2, 1.5)
    values[rng.random(values.shape) < 0.1] = np.nan
    seasonal = np.exp(values) * np.tile(rng.uniform(1, 50, (12, 2)), (8, 1))
    one, other = br.madogram(monthly(values)), br.madogram(monthly(seasonal[:, ::-1]))
    assert one.madogram.item() == pytest.approx(other.madogram.item())


def test_gaps_cost_times_and_not_accuracy(monthly, logistic):
    values = logistic(np.random.default_rng(3), 4800, 3, 1.5)
    values[:1200, 0], values[1200:, 1] = np.nan, np.nan
    found = br.madogram(monthly(values))
    assert found.n_times.values.tolist() == [0, 3600, 1200]
    np.testing.assert_allclose(found.extremal_coefficient, [np.nan, 1.5, 1.5], atol=0.06)


def test_sites_that_are_nearly_always_zero_do_not_look_dependent(monthly):
    values = np.random.default_rng(4).gumbel(size=(2400, 2))
    winter = np.arange(2400) % 12 < 6
    values[winter] = np.maximum(values[winter], 3)
    with pytest.warns(br.BayesBRWarning, match="over half.*s0, s1"):
        found = br.madogram(monthly(values))
    assert found.n_times.item() == 1200
    assert found.extremal_coefficient.item() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "phase"}, "read_enso"),
        ({"by": "nao"}, "not a coordinate"),
        ({"by": "noise"}, "48 groups"),
        ({"by": "month"}, "more than 4 usable"),
        ({"month": "March"}, "from 1 to 12"),
        ({"bins": [3, 1]}, "rising order"),
        ({"bins": [500, 600]}, "holds no pair"),
        ({"max_distance": 1}, "No two sites"),
    ],
)
def test_bad_input(monthly, options, message):
    values = np.random.default_rng(5).gumbel(size=(48, 3))
    with pytest.raises(br.DataError, match=message):
        br.madogram(monthly(values, noise=("time", values[:, 0])), **options)


def test_real_rain_is_less_dependent_in_summer(data_dir):
    folder = data_dir / "ushcn"
    rain = br.read_maxima(folder / "rain_monthly_max_mm.csv", sites=folder / "sites.csv")
    theta = br.madogram(rain, by="month", bins=[0, 150, 300, 2000]).extremal_coefficient
    assert (theta.diff("distance") > 0).all()
    assert theta.sel(month=1)[0] < theta.sel(month=7)[0] - 0.2
