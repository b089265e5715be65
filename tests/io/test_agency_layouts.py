"""Agencies' layouts in which a clock, a day or a variable could pass for a site. Made-up values."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br

FILES = Path(__file__).with_name("agencies")
NDBC = "year month day hour minute WDIR WSPD GST WVHT DPD APD MWD PRES ATMP WTMP DEWP VIS TIDE"
HADUKP = {"names": ["year", "month", *map(str, range(1, 32))]}
WAVES = {"01-31 23:10": 5.55, "02-01": 4.12}
RAIN = {"01-31": 55.5, "02": 31.25, "03": 42, "04": 27.75}
HEAT = {"06-28 12": 25.5, "07-03 18": 27.5}
CHUVA = {"01-31": 55.5, "02-14": 38.2, "03-02": 61.7}
HOURLY = "HourlyDryBulbTemperature"
INMET = "TEMPERATURA DO AR - BULBO SECO, HORARIA (°C)"


def read(name, variable=None, reader=br.read_series, **options):
    """The array, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", br.BayesBRWarning)
        array = reader(FILES / name, variable=variable, **options)
    return array, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "variable", "options", "site", "count", "largest"),
    [
        ("ndbc_buoy.txt", "WVHT", {}, "WVHT", 6, WAVES),
        ("ndbc_buoy.txt", "WVHT", {"names": NDBC.split()}, "WVHT", 6, WAVES),
        ("smhi_station.csv", "Lufttemperatur", {}, "99001", 30, HEAT),
        ("inmet_station.csv", INMET, {}, "Z991", 47, {"01-31 17": 31.5, "02-01 18": 33.5}),
        ("hadukp_daily.txt", None, {}, "value", 120, RAIN),
        ("hadukp_daily.txt", None, HADUKP, "value", 120, RAIN),
        ("hidroweb_rain.csv", None, {}, "09900001", 365, CHUVA),
        ("lcd_station.csv", "DailyPrecipitation", {}, "99900199999", 3, {"01-31": 1.25, "02": 0.4}),
        ("lcd_station.csv", HOURLY, {}, "99900199999", 25, {"01": 55, "02": 51}),
        ("asos_repeats.txt", "sknt", {}, "ZZQ", 24, {"01-31 15:53": 35}),
        ("asos_repeats.txt", "p01m", {}, "ZZQ", 2, {"01-31 06:53": 2.54}),
        ("09900100_streamflow_qc.txt", None, {}, "09900100", 30, {"01-12": 2555}),
        ("metoffice_monthly.txt", "rain", {}, "rain", 11, {"07": 155.5}),
        ("eccc_daily.csv", "Total Precip", {}, "INVENTED LAKE A", 9, {"01-31": 55.5}),
        ("eccc_daily.csv", "Spd of Max Gust", {}, "INVENTED LAKE A", 10, {"01-30": 85}),
        ("meteireann_daily.csv", "rain", {}, "BALLYNOWHERE", 9, {"01-31": 55.5}),
        ("meteoswiss_daily.csv", "rre150d0", {}, "ZZZ", 10, {"01-31": 55.5}),
    ],
)
def test_one_station_has_its_values_at_their_times(name, variable, options, site, count, largest):
    series = read(name, variable, **options)[0].to_pandas()
    assert (list(series), series[site].count()) == ([site], count)
    for time, value in largest.items():
        month = series[site].loc[f"2001-{time[:2]}"]
        assert month.max() == value and str(month.idxmax()).startswith(f"2001-{time}")


@pytest.mark.parametrize(
    ("name", "variable", "message"),
    [
        ("ndbc_buoy.txt", "m", "WVHT.*but not 'm'"),
        ("ndbc_buoy.txt", None, "WVHT.*Choose one"),
        ("inmet_station.csv", None, "UMIDADE.*Choose one"),
        ("tide_monthly.csv", "higest", "holds highest, MHHW.*but not 'higest'"),
        ("tide_monthly.csv", None, "holds highest"),
        ("hidroweb_rain.csv", "Vazao", "holds Chuva, but not 'Vazao'"),
        ("wrf_moving_nest.nc", "T2", "grid of .* moves: its first lat goes from 20 to 21.5"),
        ("metoffice_monthly.txt", None, "holds tmax, tmin"),
        ("meteireann_daily.csv", None, "holds maxtp, mintp"),
        ("meteofrance_daily.csv", None, "holds RR, TN"),
        ("meteoswiss_daily.csv", None, "rre150d0.*Choose one"),
    ],
)
def test_what_is_no_set_of_sites_is_refused(name, variable, message):
    with pytest.raises(br.DataError, match=message):
        read(name, variable)


@pytest.mark.parametrize(
    ("name", "variable", "said"),
    [
        ("lcd_station.csv", "HourlyDryBulbTemperature", "has 53 and 52. Kept the first"),
        ("lcd_station.csv", "HourlyPrecipitation", "'s' marks a suspect value. Kept"),
        ("eccc_daily.csv", "Spd of Max Gust", "'<' marks an upper bound"),
        ("running_totals.nc", None, "running totals since midnight"),
    ],
)
def test_what_was_settled_for_the_user_is_said(name, variable, said):
    assert said in read(name, variable)[1]


def test_a_read_says_what_it_understood():
    assert read("meteofrance_daily.csv", "RR")[0].attrs["read_as"] == (
        "10 times, mostly 1 day apart, from 2001-01-26 to 2001-02-04 at 2 sites (09900001, "
        "09900002); time from 'AAAAMMJJ'; sites from 'NUM_POSTE'; values from 'RR'; missing codes: "
        "none; left out: 'NOM_USUEL', 'QRR', 'TN', 'QTN', 'HTN', 'QHTN' and 2 more"
    )
    assert "missing codes: 99; left out: line 2," in read("ndbc_buoy.txt", "WVHT")[0].read_as
    assert "3 repeated reports" in read("asos_repeats.txt", "sknt")[0].read_as
    assert "3 hours apart" in read("wrf_times.nc", "T2")[0].read_as


def test_each_column_has_its_own_code_and_unit():
    assert read("ndbc_buoy.txt", "GST")[0].count() == 0
    assert (read("ndbc_buoy.txt", "WDIR")[0] == 99).sum() == 2
    assert read("ndbc_buoy.txt", "WVHT")[0].units == "m"
    assert read("metoffice_monthly.txt", "rain")[0].units == "mm"


def test_stations_are_named_and_placed_by_their_notes():
    flows = read("990000?_Q_Day.Cmd.txt")[0]
    assert flows.max("time").to_series().to_dict() == {"9900001": 555.125, "9900002": 1556.25}
    assert flows.count("time").values.tolist() == [19, 20]
    assert (flows.lat.values.tolist(), flows.lon.values.tolist()) == ([50.25, 50.5], [8.5, 8.75])
    for name, variable, place in [
        ("inmet_station.csv", INMET, (-16.25, -49.75)),
        ("meteireann_daily.csv", "rain", (53.25, -7.75)),
        ("metoffice_monthly.txt", "rain", (52.5, -1.75)),
    ]:
        series = read(name, variable)[0]
        assert (series.lat.item(), series.lon.item()) == place


def test_the_days_of_a_row_give_the_maxima_beside_them():
    stated = read("hidroweb_rain.csv", "Maxima", br.read_maxima)[0]
    np.testing.assert_array_equal(br.block_maxima(read("hidroweb_rain.csv")[0]), stated)
    highest = read("tide_monthly.csv", "highest", br.read_maxima)[0]
    assert (highest.shape, highest.max()) == ((12, 1), 1.555)


def test_dates_in_characters():
    series = read("wrf_times.nc", "T2")[0]
    assert series.indexes["time"].tolist() == list(pd.date_range("2001-01-31 18", None, 4, "3h"))
    np.testing.assert_allclose(series.max(series.dims[1:]), [299.3, 305.5, 299.2, 303.5])
    with pytest.raises(br.DataError, match="read_series and block_maxima"):
        read("wrf_times.nc", "T2", br.read_maxima)


def test_a_series_without_dates_is_refused(tmp_path):
    xr.open_dataset(FILES / "wrf_times.nc").drop_vars("Times").to_netcdf(tmp_path / "bare.nc")
    with pytest.raises(br.DataError, match="no dates along Time"):
        read(tmp_path / "bare.nc", "T2")


def test_running_totals_become_amounts_and_amounts_stay(tmp_path):
    amounts = read("running_totals.nc")[0].load()
    maxima = br.block_maxima(amounts, min_coverage=0).max(["lat", "lon"])
    np.testing.assert_allclose(maxima, [0.0055, 0.0045], rtol=1e-5)

    file = xr.load_dataset(FILES / "running_totals.nc")
    file["tp"].values = amounts.values[:, ::-1]
    file.to_netcdf(tmp_path / "hourly.nc")
    again, said = read(tmp_path / "hourly.nc")
    assert not said and (again.values == amounts.values).all()

    file["tp"].values = file["tp"].values.cumsum(axis=0)
    file.drop_isel(valid_time=50).to_netcdf(tmp_path / "whole_run.nc")
    again, said = read(tmp_path / "whole_run.nc")
    assert "since its start" in said and again[[0, 50]].isnull().all()
    np.testing.assert_allclose(again[1:50], amounts[1:50], atol=1e-7)


@pytest.mark.parametrize("block", [None, "year"])
def test_years_may_start_within_a_month(block):
    peaks, said = read("blocks_from_first_day.csv", None, br.read_maxima, block=block)
    assert "about 20 November" in said and peaks.attrs["block"] == "year"
    assert peaks["year"].values.tolist() == list(range(1991, 2003))
    np.testing.assert_array_equal(
        peaks, pd.read_csv(FILES / "blocks_from_first_day.csv").iloc[:, 1:]
    )


def test_an_index_between_prose():
    index = br.read_enso(FILES / "index_with_prose.txt").to_series()
    assert index.index.tolist() == list(pd.date_range("2001-01", "2004-05", freq="MS"))
    assert index.iloc[-1] == 1.25 and index.index[index.isna()] == ["2002-07-01"]


def test_bounds_that_no_attribute_points_to():
    maxima = br.read_maxima(FILES / "half_years_loose_bounds.nc")
    assert (len(maxima), maxima.block, maxima.start_month, maxima.max()) == (12, "6M", 10, 55.5)
