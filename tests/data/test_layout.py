import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.data import limits
from bayes_br.data.layout import as_maxima, as_series, positions, site_positions, time_table


def stations(times=None, lon=(-88.0, -87.0, -86.0), lat=(31.0, 33.0, 32.0)):
    times = pd.date_range("2000-01", periods=24, freq="MS") if times is None else times
    return xr.DataArray(
        np.arange(len(times) * len(lon), dtype=float).reshape(len(times), -1),
        coords={"time": times, "site": list("ABCDEF")[: len(lon)]},
        name="rain",
        attrs={"units": "mm"},
    ).assign_coords(lon=("site", list(lon)), lat=("site", list(lat)))


def monthly_index():
    months = pd.date_range("1999-01", "2002-12", freq="MS")
    values = 100.0 * (months.year - 2000) + months.month
    return xr.DataArray(values.values, coords={"time": months}, attrs={"product": "made up"})


def test_is_idempotent_leaves_its_input_alone_and_survives_netcdf(tmp_path):
    given = stations().isel(time=slice(None, None, -1)).assign_attrs(simulated=True).T
    before = given.copy(deep=True)
    maxima = as_maxima(given, covariates={"enso": monthly_index()})
    xr.testing.assert_identical(as_maxima(maxima), maxima)
    maxima.to_netcdf(tmp_path / "maxima.nc")
    xr.testing.assert_identical(as_maxima(xr.load_dataarray(tmp_path / "maxima.nc")), maxima)
    np.testing.assert_array_equal(maxima, stations())
    assert maxima.attrs == {"units": "mm", "simulated": 1, "block": "month"}
    assert maxima["enso"].attrs == {"product": "made up"}
    maxima.values[:] = 0
    xr.testing.assert_identical(given, before)


def test_a_grid_in_any_order_gives_the_same_sites_without_empty_cells():
    values = np.random.default_rng(0).random((4, 2, 3))
    values[:, 1, 2] = np.nan
    coords = {"year": range(2000, 2004), "latitude": [30.0, 31], "longitude": [270.0, 271, 272]}
    grid = xr.DataArray(values, coords=coords)
    maxima = as_maxima(grid)
    assert list(maxima["site"].values) == ["30N_90W", "30N_89W", "30N_88W", "31N_90W", "31N_89W"]
    np.testing.assert_array_equal(maxima.sel(site="31N_89W"), values[:, 1, 1])
    assert list(time_table(maxima)) == ["year"]
    xr.testing.assert_identical(as_maxima(grid.isel(latitude=[1, 0]).T), maxima)
    pd.testing.assert_frame_equal(
        site_positions(grid)[["x", "y"]], site_positions(maxima)[["x", "y"]]
    )


def test_one_series_needs_no_position():
    series = pd.Series([3, 1, 2], index=[2001, 2000, 2002], name="gauge")
    maxima = as_maxima(series, need_positions=False)
    assert maxima.sel(site="gauge").values.tolist() == [1, 3, 2]
    with pytest.raises(br.DataError, match="no positions"):
        as_maxima(series)


def test_a_series_keeps_every_day():
    series = as_series(stations(pd.date_range("2000-01-30", periods=3)))
    assert series["month"].values.tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("frequency", "block"),
    [("MS", "month"), ("ME", "month"), ("QS-DEC", "season"), ("YS", "year"), ("YE", "year")],
)
def test_resampled_maxima_show_their_block_despite_an_old_attribute(frequency, block):
    maxima = as_maxima(stations()).resample(time=frequency).max(keep_attrs=True)
    assert as_maxima(maxima).attrs["block"] == block


def test_selected_months_stay_monthly():
    maxima = as_maxima(stations())
    for months in ([1], [1, 4, 7, 10]):
        assert as_maxima(maxima[maxima["month"].isin(months)]).attrs["block"] == "month"


@pytest.mark.parametrize(
    ("lon", "lat", "is_utm"),
    [
        ((-94, -80, -87), (25, 37, 31), True),
        ((-110, -80, -110, -80), (30, 30, 50, 50), False),
        ((178, -179, 179), (-17, -16, -19), True),
        ((160, -160, 170, 200), (50, 52, 65, 64), False),
        ((-40, 40, 0), (-5, 5, 0), False),
        ((0, 90, 180, 270), (80, 81, 82, 83), False),
    ],
)
def test_projected_distances_are_within_2_percent_of_geodesic_ones(lon, lat, is_utm):
    maxima = as_maxima(stations(lon=lon, lat=lat))
    assert maxima["x"].attrs["crs"].startswith("EPSG:32") == is_utm
    points, lon, lat = positions(maxima), np.array(lon, float), np.array(lat, float)
    i, j = np.triu_indices(len(lon), 1)
    metres = pyproj.Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2]
    np.testing.assert_allclose(np.hypot(*(points[i] - points[j]).T), metres / 1000, rtol=0.02)


def test_the_projection_is_utm_in_km_unless_one_is_given():
    maxima = as_maxima(stations())
    assert maxima["x"].attrs == {"units": "km", "crs": "EPSG:32616"}
    assert maxima["x"].sel(site="B") == pytest.approx(500)
    in_feet = as_maxima(maxima, crs="EPSG:2240")
    assert np.ptp(in_feet["y"].values) == pytest.approx(np.ptp(maxima["y"].values), rel=0.03)
    with pytest.warns(br.BayesBRWarning, match="distorts distances"):
        as_maxima(maxima, crs="EPSG:3857")
    for crs, message in (("EPSG:4326", "in degrees"), ("nonsense", "not a coordinate")):
        with pytest.raises(br.DataError, match=message):
            as_maxima(maxima, crs=crs)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_covariates_are_matched_by_date_in_any_calendar(calendar):
    times = xr.date_range("2000-11-01", periods=3, freq="ME", calendar=calendar)
    covariates = {
        "index": monthly_index().to_series().sample(frac=1, random_state=0),
        "trend": pd.Series({2001: 0.5, 2000: 0.25}),
        "phase": pd.Series({2000: "cold", 2001: "warm"}),
        "daily": pd.Series(1.0, pd.date_range("2000-11-01", "2001-01-31")).cumsum(),
    }
    table = time_table(as_maxima(stations(times), covariates=covariates))
    assert table["index"].tolist() == [11, 12, 101]
    assert table["trend"].tolist() == [0.25, 0.25, 0.5]
    assert table["phase"].tolist() == ["cold", "cold", "warm"]
    assert table["daily"].tolist() == [15.5, 46, 77]


def test_a_monthly_index_is_averaged_over_longer_blocks():
    yearly = as_maxima(stations([2000, 2001]), covariates={"e": monthly_index()})
    assert yearly["e"].values.tolist() == [6.5, 106.5]
    seasons = stations(pd.date_range("2000-12", periods=4, freq="QS-DEC"))
    table = time_table(as_maxima(seasons, covariates={"e": monthly_index()}))
    assert table.iloc[0].to_dict() == {"year": 2001, "month": 1, "season": "DJF", "e": 215 / 3}


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"e": np.arange(24)}, "never by position"),
        ({"e": xr.DataArray(np.arange(24), dims="time")}, "never by position"),
        ({"e": pd.Series(np.arange(24))}, "runs from 0 to 23, with no value for 2000, 2001"),
        ({"e": monthly_index()[:-14]}, "no value for 2001-11, 2001-12"),
        ({"e": monthly_index().where(lambda e: e != 3)}, "no value for 2000-03"),
        ({"e": monthly_index()[[0, 0, 1]]}, "repeated in the covariate 'e': 1999-01-01"),
        ({"month": monthly_index()}, "cannot be named"),
        (monthly_index(), "names and values"),
    ],
)
def test_bad_covariates_are_refused(covariates, message):
    with pytest.raises(br.DataError, match=message):
        as_maxima(stations(), covariates=covariates)


@pytest.mark.parametrize(
    ("maxima", "message"),
    [
        (stations(lon=(1, 2, 1), lat=(5, 5, 5)), "at one place: A and C"),
        (stations(lon=(-90, 270, 1), lat=(5, 5, 5)), "at one place: A and B"),
        (stations(lon=(1, np.nan, 2)), "no number for lon: B"),
        (stations(lon=(31, 32, 33), lat=(-87, -95, -88)), "B .*not swapped"),
        (stations()[[0, 1, 1]], "repeated in the maxima: 2000-02-01"),
        (stations()[:, [0, 1, 1]], "site is repeated in the maxima: B"),
        (stations(pd.date_range("2000-01-01", periods=40)), "in 2000-01, 2000-02.*block_maxima"),
        (stations().where(lambda m: m != 4, np.inf), "infinite values .* sites B"),
        (stations().expand_dims(member=2), "Select one value"),
        (stations()[:0], "no times"),
        (stations() * np.nan, "Every value"),
        (stations().values, "xarray.DataArray"),
    ],
)
def test_bad_maxima_are_refused(maxima, message):
    with pytest.raises(br.DataError, match=message):
        as_maxima(maxima)


def test_codes_in_an_array_are_not_data():
    with pytest.warns(br.BayesBRWarning, match="-9999"):
        maxima = as_maxima(stations().where(lambda m: m != 4, -9999))
    assert np.isnan(maxima[1, 1])


def test_sites_come_as_an_array_or_a_table():
    assert site_positions([[0, 1], [2, 3]]).to_dict("list") == {"x": [0, 2], "y": [1, 3]}
    table = pd.DataFrame({"site": ["a", "b"], "Longitude": [-87, -86], "LAT": [0, 1]})
    assert site_positions(table).loc["a", ["x", "y"]].tolist() == pytest.approx([500, 0], abs=1e-6)
    with pytest.raises(br.DataError, match=r"shape \(3,\)"):
        site_positions([1, 2, 3])


@pytest.mark.parametrize(
    ("check", "usual", "excessive"),
    [
        (limits.check_pairs, (1210 * 1209 // 2, 4440), (10**8, 1)),
        (limits.check_pairs, (121 * 60, 44_400), (np.int32(10**7), np.int32(10**4))),
        (limits.check_formula, ("~ a + b" * 20,), ("a" * 10**4,)),
        (limits.check_design, (4440 * 121, 100), (10, 10**4)),
        (limits.check_array, (108_000, 651), (108_000, 96_673)),
    ],
)
def test_limits_are_well_above_what_users_bring(check, usual, excessive):
    check(*usual)
    with pytest.raises(br.DataError, match="limit"):
        check(*excessive)
