import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayes_br as br


def daily(start="2000-01-01", end="2001-12-30", calendar="standard", freq="D"):
    times = xr.date_range(start, end, freq=freq, calendar=calendar)
    values = np.random.default_rng(0).gumbel(size=(len(times), 2))
    coords = {"time": times, "site": ["a", "b"]}
    series = xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})
    return series.assign_coords(lon=("site", [1.0, 2.0]))


@given(
    block=st.sampled_from([("month", "MS"), ("season", "QS-DEC"), ("year", "YS")]),
    chunk=st.sampled_from([None, 17, 200, 1000]),
    kept=st.floats(0.7, 1),
    seed=st.integers(0, 99),
)
def test_maxima_agree_with_pandas_whatever_the_gaps_and_chunks(block, chunk, kept, seed):
    rng, series = np.random.default_rng(seed), daily()
    series = series.where(rng.random(series.shape) < 0.95)[rng.random(len(series)) < kept]
    whole = series.to_pandas().reindex(pd.date_range("1999-01-01", "2002-12-31")).resample(block[1])
    expected = whole.max().where(whole.count().div(whole.size(), axis=0) >= 0.6).dropna(how="all")
    lazy = series if chunk is None else series.chunk(time=chunk, site=1)
    maxima = br.block_maxima(lazy, block[0], min_coverage=0.6, progressbar=False)
    np.testing.assert_array_equal(maxima.dropna("time", how="all"), expected)


def test_december_goes_with_the_following_winter():
    series = daily()
    series.loc["2000-12-05"] = 50
    maxima = br.block_maxima(series, "season")
    winter = maxima[(maxima["season"] == "DJF") & (maxima["year"] == 2001)]
    assert winter.values.tolist() == [[50, 50]]
    assert maxima[[0, -1]].isnull().all()
    assert (maxima.name, maxima.attrs["units"], maxima["lon"][1]) == ("rain", "mm", 2)


@pytest.mark.parametrize(
    ("calendar", "freq", "needed"),
    [("standard", "D", 24), ("noleap", "D", 23), ("360_day", "D", 24), ("standard", "3h", 186)],
)
def test_absent_rows_count_against_a_block(calendar, freq, needed):
    series = daily("2000-02-01", "2000-04-01", calendar, freq)
    march = series[series["time"].dt.month == 3]
    for n_rows in (needed, needed - 1):
        february = br.block_maxima(xr.concat([series[:n_rows], march], "time"))[0]
        assert february.notnull().all() == (n_rows == needed)
        assert february["time"].item() == series["time"][0].item()


def test_a_month_without_rows_is_missing():
    series = daily(end="2000-03-31")
    maxima = br.block_maxima(series[series["time"].dt.month != 2], min_coverage=0)
    assert maxima[:, 0].isnull().values.tolist() == [False, True, False]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_leap_day_can_be_dropped(lazy):
    series = daily(end="2000-03-31")
    series.loc["2000-02-29"] = 50
    series = series.chunk(time=1) if lazy else series
    assert br.block_maxima(series)[1, 0] == 50
    dropped = br.block_maxima(series, drop_leap_day=True, min_coverage=1)
    assert dropped[1, 0] == series.loc["2000-02-01":"2000-02-28", "a"].max()


def test_yearly_maxima_from_monthly_ones():
    series = daily()
    np.testing.assert_array_equal(
        br.block_maxima(br.block_maxima(series), "year"), br.block_maxima(series, "year")
    )
    with pytest.raises(br.DataError, match="maxima already"):
        br.block_maxima(br.block_maxima(series, "year"))


def test_codes_do_not_count_as_observations():
    series = daily(end="2000-02-29")
    series[:10, 0] = -9999
    with pytest.warns(br.BayesBRWarning, match="-9999"):
        assert br.block_maxima(series).isnull().values.tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (daily(), {"block": "week"}, "'month', 'season', 'year'"),
        (daily(), {"min_coverage": 80}, "from 0 to 1"),
        (daily()[:5], {}, "Lower min_coverage"),
        (pd.Series([1.0, 2.0]), {}, "run of dates"),
    ],
)
def test_bad_requests(series, options, message):
    with pytest.raises(br.DataError, match=message):
        br.block_maxima(series, **options)


def test_prod_is_taken_step_by_step_and_stays_lazy():
    days = {"time": pd.date_range("2000-01-01", periods=5)}
    cape = xr.DataArray([400, 2500, -0.1, np.nan, -9999], days).chunk(time=2)
    result = br.prod(cape, xr.DataArray([300, -20, 50, 1, 1], days))
    assert (result.chunks is not None, result.attrs["units"]) == (True, "m3 s-3")
    np.testing.assert_array_equal(result, [6000, -1000, 0, np.nan, np.nan])


def test_prod_refuses_what_would_mislead():
    series = abs(daily())
    with pytest.warns(br.BayesBRWarning, match="2000-01-01"):
        assert len(br.prod(series, series[1:])) == len(series) - 1
    for cape, srh, message in (
        (br.block_maxima(series), series, "product of maxima"),
        (series, series[:, :1], "same places"),
        (series, series.assign_coords(lon=series["lon"] + 1), "same places"),
        (series[:5], series[5:], "no time in common"),
        (series.rename("hlcy"), series.rename("cape"), "CAPE and then SRH"),
    ):
        with pytest.raises(br.DataError, match=message):
            br.prod(cape, srh)


def test_real_daily_rain_gives_the_monthly_table(data_dir):
    maxima = br.block_maxima(br.read_series(data_dir / "ushcn" / "rain_daily.nc"))
    table = pd.read_csv(data_dir / "ushcn" / "rain_monthly_max_mm.csv", index_col=0)
    np.testing.assert_allclose(maxima, table, atol=0.0501)  # The table is rounded to 0.1 mm.


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_climate_models_calendar_reaches_a_fitted_model(calendar, tmp_path):
    """Each year's peak is a simulated Brown-Resnick field, on a day of its own."""
    lon, lat, n_years = np.arange(270.0, 274), np.arange(30.0, 33), 120
    sites = pd.DataFrame({"lon": np.tile(lon, 3), "lat": np.repeat(lat, 4)})
    truth = br.BrownResnick(range=200, smoothness=1)
    peaks = 50 + 5 * np.log(np.asarray(truth.simulate(sites, n_years, random_seed=1)))
    length = 365 if calendar == "noleap" else 360
    values = np.zeros((n_years, length, 3, 4), "f4")
    values[np.arange(n_years), 3 * np.arange(n_years)] = peaks.reshape(n_years, 3, 4)
    time = ("time", np.arange(n_years * length) + 0.5, {"units": "days since 2200-01-01"})
    field = xr.Dataset({"pr": (("time", "lat", "lon"), values.reshape(-1, 3, 4))})
    field = field.assign_coords(time=time, lat=lat, lon=lon)
    field["time"].attrs["calendar"] = calendar
    field.to_netcdf(tmp_path / "pr.nc")

    maxima = br.block_maxima(br.read_series(tmp_path / "pr.nc"), "year")
    trend = pd.Series(np.linspace(-1, 1, n_years), range(2200, 2200 + n_years))
    model = br.Model(
        maxima, br.BrownResnick(range="~ trend", smoothness=1), covariates={"trend": trend}
    )
    fit = model.fit()
    assert fit.converged
    assert fit.range(trend=0)["estimate"].item() == pytest.approx(200, rel=0.35)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").model.maxima["time"].dt.calendar == calendar
