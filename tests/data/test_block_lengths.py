"""Blocks of any length, years that start in any month, and steps that change."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.data.layout import as_maxima, blocks_of_year, time_table

pytestmark = pytest.mark.filterwarnings("error::bayes_br.errors.BayesBRWarning")


def noise(first, last, freq="D"):
    times = pd.date_range(first, last, freq=freq)
    return pd.Series(np.random.default_rng(0).gumbel(size=len(times)), times, name="a")


def checked(maxima, **options):
    return as_maxima(maxima, need_positions=False, **options)


@pytest.mark.parametrize(
    ("block", "start_month", "rule"),
    [
        ("year", 10, "YS-OCT"),
        ("6M", 10, "6MS"),
        ("3M", 1, "QS"),
        ("4m", 6, "4MS"),
        ("1Y", 4, "YS-APR"),
    ],
)
def test_blocks_of_months_agree_with_pandas(block, start_month, rule):
    start = pd.Timestamp(2000, start_month, 1)
    series = noise(start, start + pd.DateOffset(years=3, days=-1))
    maxima = br.block_maxima(series, block, start_month=start_month)
    pd.testing.assert_series_equal(
        maxima.to_series(), series.resample(rule).max(), check_freq=False, check_names=False
    )
    first_year = 2001 if start_month == 10 else 2000
    assert np.unique(maxima["year"]).tolist() == [first_year, first_year + 1, first_year + 2]
    assert len(blocks_of_year(checked(maxima))) == len(maxima) // 3


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_fortnights_start_afresh_each_year(calendar):
    times = xr.date_range("2003-01-01", "2006-01-01", calendar=calendar, inclusive="left")
    series = xr.DataArray(np.arange(len(times), dtype=float), {"time": times})
    maxima = br.block_maxima(series, "2W", min_coverage=1)
    assert (maxima.attrs["block"], len(maxima)) == ("14D", 78)
    # A rising series peaks on the eve of the next block.
    np.testing.assert_array_equal(maxima[:-1], series.sel(time=maxima["time"][1:]) - 1)
    assert maxima[:3].values.tolist() == [13, 27, 41]
    assert blocks_of_year(checked(maxima))["day_of_year"][:2].tolist() == [7, 21]
    assert len(blocks_of_year(checked(maxima))) == 26


def test_six_fortnights_a_summer(tmp_path):
    series = pd.concat(noise(f"{year}-06-01", f"{year}-08-23") + year for year in range(2000, 2005))
    maxima = br.block_maxima(series, "14D", min_coverage=1)
    np.testing.assert_array_equal(maxima, series.to_numpy().reshape(30, 14).max(axis=1))
    assert blocks_of_year(checked(maxima))["month"].tolist() == [6, 6, 7, 7, 8, 8]
    maxima.to_netcdf(tmp_path / "maxima.nc")
    again = br.read_maxima(tmp_path / "maxima.nc")
    assert again.attrs.pop("read_as").startswith("30 blocks of 14 days")
    xr.testing.assert_identical(checked(again), checked(maxima))
    maxima.to_series().to_csv(tmp_path / "maxima.csv")
    with pytest.warns(br.BayesBRWarning, match="14 days that starts on its date.*block='14D'"):
        guessed = br.read_maxima(tmp_path / "maxima.csv")
    xr.testing.assert_identical(guessed, br.read_maxima(tmp_path / "maxima.csv", block="14D"))
    pd.testing.assert_frame_equal(time_table(guessed), time_table(maxima), check_index_type=False)


def test_months_that_no_year_has_are_no_part_of_the_year():
    series = noise("2000-01-01", "2003-12-31")
    maxima = br.block_maxima(series[series.index.month.isin([6, 7, 8])])
    assert blocks_of_year(maxima)["month"].tolist() == [6, 7, 8]
    assert len(checked(maxima)) == 12


def test_fortnights_that_run_on_through_new_year_are_26_a_year():
    maxima = noise("2000-01-01", "2010-12-31").resample("14D").max()
    with pytest.warns(br.BayesBRWarning, match="14 days"):
        assert len(blocks_of_year(checked(maxima))) == 26


def test_covariates_are_averaged_over_the_days_or_months_of_a_block():
    series, months = (
        noise("2000-10-01", "2002-09-30"),
        pd.date_range("2000-01", "2002-12", freq="MS"),
    )
    covariates = {
        "monthly": pd.Series(months.month, months),
        "daily": series,
        "yearly": pd.Series({2001: 1.0, 2002: 2.0}),
    }

    def table(block):
        maxima = br.block_maxima(series, block, start_month=10)
        return time_table(checked(maxima, covariates=covariates))

    fortnights, halves = table("14D"), table("6M")
    assert fortnights["monthly"].iloc[2] == pytest.approx((3 * 10 + 11 * 11) / 14)
    assert fortnights["daily"].iloc[2] == pytest.approx(series["2000-10-29":"2000-11-11"].mean())
    assert fortnights["yearly"].tolist() == [1] * 26 + [2] * 26
    assert halves["monthly"].tolist() == [6.5] * 4
    assert table("year")["yearly"].tolist() == halves["yearly"][::2].tolist() == [1, 2]
    assert table("4M")["monthly"].tolist()[:3] == [8.5, 3.5, 7.5]


@pytest.mark.parametrize(
    ("freq", "first", "block", "said"),
    [
        ("6MS", "2000-04", {"block": "6M", "start_month": 4}, "block='month'"),
        ("QE", "2000-01", {"block": "3M"}, "block='3M' to confirm"),
        ("QS", "2000-01", {"block": "season"}, "or block='3M'"),
        ("YS-OCT", "2000-01", {"block": "month"}, "block='year' and start_month=10"),
        ("30D", "2000-01", {"block": "30D"}, "30 days"),
    ],
)
def test_a_guess_that_another_reading_would_change_is_said(freq, first, block, said):
    with pytest.warns(br.BayesBRWarning, match=said):
        assert checked(noise(first, "2006-01", freq)).attrs == block


@pytest.mark.parametrize(
    "options",
    [{"block": "2Y"}, {"block": "0D"}, {"block": 14}, {"start_month": 13}, {"start_month": "Oct"}],
)
def test_bad_blocks_are_refused(options):
    with pytest.raises(br.DataError, match=f"{next(iter(options))}="):
        br.block_maxima(noise("2000", "2001"), **options)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_step_that_changes_loses_no_year(lazy):
    series = pd.concat([noise("2001", "2010-12-31"), noise("2011", "2011-12-31 23:00", "h")])
    array = series.rename_axis("time").to_xarray()
    with pytest.warns(br.BayesBRWarning, match="from 1 day to 1 hour in 2011-01"):
        maxima = br.block_maxima(array.chunk(time=999) if lazy else array, "year")
    np.testing.assert_array_equal(maxima, series.resample("YS").max())


def test_each_site_has_its_own_step_but_gaps_are_still_gaps():
    hourly = noise("2001", "2001-03-31 23:00", "h")
    table = pd.DataFrame({"hourly": hourly, "daily": hourly[::24], "broken": hourly[:1000]})
    with pytest.warns(br.BayesBRWarning) as caught:
        maxima = br.block_maxima(table)
    assert "longer at the sites daily (1 day)." in str(caught[0].message)
    assert "Left out 1 of 8 maxima, in 2001-02" in str(caught[1].message)
    expected = table.resample("MS").max()
    expected.loc["2001-02", "broken"] = np.nan
    np.testing.assert_array_equal(maxima, expected)


def test_the_hour_that_summer_time_repeats_is_no_repeated_date():
    hours = pd.date_range("2001-09-01", "2001-11-30 23:00", freq="h", tz="Europe/Paris")
    series = pd.Series(np.arange(len(hours), dtype=float), hours)
    np.testing.assert_array_equal(br.block_maxima(series), series.resample("MS").max())
    with pytest.raises(br.DataError, match="repeated"):
        br.block_maxima(series.iloc[[0, 1, 1]])
