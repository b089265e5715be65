import numpy as np
import pytest
import xarray as xr
from scipy.stats import genextreme

import bayes_br as br
from bayes_br.data.layout import as_blocks
from bayes_br.data.screening import copied_records, slipped_values
from bayes_br.errors import quietly

pytestmark = pytest.mark.filterwarnings("error::bayes_br.errors.BayesBRWarning")


@pytest.fixture
def rain():
    values = genextreme.rvs(-0.1, 70, 25, size=(50, 6), random_state=1).round(1)
    coords = {"time": np.arange(1961, 2011), "site": list("ABCDEF")}
    return xr.DataArray(values, coords).assign_coords(x=("site", range(6)), y=("site", [0] * 6))


@pytest.mark.parametrize("model", [br.MarginalModel, lambda m: br.Model(m, br.BrownResnick())])
def test_a_slipped_decimal_is_named_and_kept(model, rain):
    model(rain)
    rain.loc[1987, "C"] = 2540
    with pytest.warns(br.BayesBRWarning, match="2540 at C in 1987. Check for a slipped decimal"):
        assert model(rain).maxima.max() == 2540


def test_slips_do_not_hide_each_other_or_behind_a_larger_river(rain):
    flows = rain.values * [1, 1, 1, 1, 100, 100]
    assert not slipped_values(flows)
    flows[[3, 20], [0, 1]] = 2540, 2100
    assert slipped_values(flows) == slipped_values(-flows) == [(3, 0), (20, 1)]


@pytest.mark.parametrize("shape", [0, 0.3, 1])
def test_a_heavy_tail_is_no_slip(shape):
    """Exponential gaps pass six times their mean with a chance of 0.25%."""
    records = genextreme.rvs(-shape, 1, max(shape, 0.3), size=(500, 60, 5), random_state=2)
    assert sum(bool(slipped_values(record)) for record in records) <= 8


@pytest.mark.parametrize(("first", "last"), [(1961, 2010), (1975, 1994)])
def test_a_copied_record_is_named_and_kept(first, last, rain):
    rain.loc[first:last, "E"] = rain.loc[first:last, "B"]
    rain.loc[1980, "E"] = np.nan
    with pytest.warns(br.BayesBRWarning, match=f"same maxima: B and E from {first} to {last}"):
        np.testing.assert_array_equal(as_blocks(rain), rain)


def test_near_sites_in_whole_degrees_and_dry_months_are_no_copies():
    rng = np.random.default_rng(3)
    heat = (rng.normal(95, 3, (800, 1)) + rng.normal(0, 0.3, (800, 30))).round()
    assert (heat[:, 0] == heat[:, 1]).mean() > 0.6
    rain = rng.gamma(2, 20, (800, 30)).round(1) * (np.arange(800) % 12 < 3)[:, None]
    assert copied_records(heat) == copied_records(rain) == []


@pytest.mark.parametrize("name", ["dwd/gust_daily.nc", "dwd/tmin_daily.nc", "ushcn/rain_daily.nc"])
def test_real_records_and_their_storms_raise_no_alarm(name, data_dir):
    series = br.read_series(data_dir / name).load()
    for block in ("month", "year"):
        with quietly():  # About gaps.
            maxima = br.block_maxima(series, block)
        as_blocks(maxima)
    maxima[10, 5] = 10 * abs(maxima).max()
    assert slipped_values(maxima.values) == [(10, 5)]
