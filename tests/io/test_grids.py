import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.io import joining

DAYS = pd.date_range("2001-01-01", periods=6)


@pytest.fixture(params=["with Dask", "without Dask"])
def either(request, monkeypatch):
    monkeypatch.setattr(joining, "has_dask", lambda: request.param == "with Dask")
    monkeypatch.setattr(joining, "CHUNK_VALUES", 1000)


def globe(days=DAYS):
    """Latitude descends, and each value spells its day, latitude and longitude."""
    coords = {
        "time": days,
        "latitude": np.arange(80.0, -81, -20),
        "longitude": np.arange(0.0, 360, 10),
    }
    grid = xr.Dataset(coords=coords)
    values = 1e6 * grid["time"].dt.day + 1e3 * (grid["latitude"] + 90) + grid["longitude"]
    return values.rename("v").assign_attrs(units="K")


def saved_as(array, path, **options):
    array.to_netcdf(path, **options)
    return path


@pytest.mark.parametrize(
    ("bounds", "lon"),
    [
        ((-110, 20, -90, 40), [-110, -100, -90]),
        ((250, 20, 270, 40), [-110, -100, -90]),
        ((-15, 20, 10, 40), [-10, 0, 10]),
        ((350, 20, 10, 40), [-10, 0, 10]),
        ((170, 20, -170, 40), [170, 180, 190]),
    ],
)
@pytest.mark.parametrize("west", [0, -180])
def test_boxes_may_cross_0_and_180(bounds, lon, west, either, tmp_path):
    field = globe().assign_coords(longitude=(globe()["longitude"] - west) % 360 + west)
    series = br.read_series(saved_as(field.sortby("longitude"), tmp_path / "v.nc"), bounds=bounds)
    assert series["lon"].values.tolist() == lon
    expected = globe().sel(latitude=[20, 40], longitude=np.array(lon) % 360)
    np.testing.assert_array_equal(series, expected)
    assert series.attrs["units"] == "K"


def test_files_in_any_order_and_overlapping_give_each_time_once(either, tmp_path):
    for name, days in (("b", DAYS[:4]), ("a", DAYS[2:]), ("c", DAYS[1:3])):
        saved_as(globe(days).T, tmp_path / f"{name}.nc")
    for paths in (tmp_path, tmp_path / "*.nc"):
        series = br.read_series(paths)
        assert series.sel(lon=0, lat=0).values.tolist() == [1e6 * d + 9e4 for d in range(1, 7)]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(series)), series)
    saved_as(2 * globe(DAYS[3:]), tmp_path / "d.nc")
    with pytest.warns(br.BayesBRWarning, match="overlap and differ"):
        br.read_series(tmp_path)


def test_a_series_stays_on_disk_until_it_is_needed(tmp_path):
    assert br.read_series(saved_as(globe(), tmp_path / "v.nc")).chunks is not None


def test_era5_with_packed_integers_and_two_versions(either, tmp_path):
    field = globe() / 1e6
    versions = [field.where(field < 5), field.where(field >= 5)]
    both = xr.concat(versions, pd.Index([1, 5], name="expver")).expand_dims(level=[500])
    packing = {"v": {"dtype": "i2", "scale_factor": 2e-4, "add_offset": 3, "_FillValue": -32767}}
    path = saved_as(both.rename(time="valid_time"), tmp_path / "era5.nc", encoding=packing)
    series = br.read_series(path, bounds=(0, -80, 170, 80))
    assert series.dims == ("time", "lat", "lon")
    np.testing.assert_allclose(series, field[:, ::-1, :18], atol=2e-4)


def test_a_lambert_grid_is_sampled_at_the_nearest_cell(narr_field, either, tmp_path):
    cells = np.arange(20 * 25.0).reshape(1, 20, 25)
    narr = narr_field("cape", cells, DAYS[:1])
    path = saved_as(narr, tmp_path / "cape.nc")
    series = br.read_series(path, bounds=(-97, 35, -80, 38), resolution=1)
    assert series.sizes == {"time": 1, "lat": 4, "lon": 18}
    geod, lon, lat = pyproj.Geod(ellps="sphere"), narr["lon"].values, narr["lat"].values
    for point in series[0].load().stack(point=["lat", "lon"]):
        here = (np.full(lon.shape, float(point[name])) for name in ("lon", "lat"))
        metres = geod.inv(*here, lon, lat)[2]
        if metres.min() < 22_000:
            assert point == metres.argmin()
        elif metres.min() > 30_000:
            assert np.isnan(point)
    assert 20 < series.count() < 40

    native = br.read_series(path, bounds=(-97, 35, -94, 38))
    inside = (lon >= -97) & (lon <= -94) & (lat >= 35) & (lat <= 38)
    assert sorted(native.values[~np.isnan(native.values)]) == sorted(cells[0][inside])
    assert np.diff(native["x"]) == pytest.approx(32.463)


def test_a_land_mask_may_be_on_another_grid_and_in_percent(either, tmp_path):
    lon, lat = np.arange(-180.0, 180, 4), np.arange(-88.0, 89, 4)
    land = xr.DataArray(np.where(lon < 0, 80.0, 20.0) + 0 * lat[:, None], {"lat": lat, "lon": lon})
    path = saved_as(globe(), tmp_path / "v.nc")
    for mask in (saved_as(land.rename("sftlf"), tmp_path / "land.nc"), land / 100, land > 50):
        series = br.read_series(path, bounds=(-20, 0, 20, 20), mask=mask)
        assert series.notnull().all(["time", "lat"]).values.tolist() == [1, 1, 0, 0, 0]
    with pytest.raises(br.DataError, match="does not cover"):
        br.read_series(path, mask=land[:10])


def test_codes_that_the_file_does_not_declare(either, tmp_path):
    field = globe()
    field[0, 0, 0], field[-1, 0, 0] = -9999, 1e20
    with pytest.warns(br.BayesBRWarning, match="-9999"):
        assert br.read_series(saved_as(field, tmp_path / "v.nc")).isnull().sum() == 2


def test_maxima_come_back_from_netcdf_with_their_covariates(tmp_path):
    saved = br.example_maxima()
    maxima = br.read_maxima(saved_as(saved, tmp_path / "maxima.nc"))
    by_time_and_site = [name for name, coordinate in saved.coords.items() if coordinate.ndim == 2]
    xr.testing.assert_equal(maxima, saved.drop_vars(by_time_and_site))


def test_stations_in_netcdf(tmp_path):
    names = ("station", np.array([b"007", b"008"]), {"cf_role": "timeseries_id"})
    stations = xr.Dataset(
        {"v": (("station", "time"), np.arange(12.0).reshape(2, 6)), "id": names}, {"time": DAYS}
    ).assign(longitude=("station", [1.0, 2.0]), latitude=("station", [3.0, 4.0]))
    series = br.read_series(saved_as(stations, tmp_path / "both.nc"), bounds=(1.5, 0, 3, 5))
    assert series.sel(site="008").values.tolist() == [6, 7, 8, 9, 10, 11]
    files = [saved_as(stations.isel(station=[i]), tmp_path / f"{i}.nc") for i in (0, 1)]
    assert br.read_series(files)["lon"].to_series().to_dict() == {"007": 1, "008": 2}
    table = pd.DataFrame({"site": [8, 7], "lon": [20, 10], "lat": [0, 0]})
    assert br.read_series(tmp_path / "both.nc", sites=table)["lon"].values.tolist() == [10, 20]


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ([xr.Dataset({"a": globe(), "b": globe()})], {}, "a, b. Choose one with variable="),
        ([globe()], {"variable": "w"}, "holds v, but not 'w'"),
        ([globe().expand_dims(level=[500, 850])], {}, "varies along level"),
        ([globe(), globe()[:, 1:]], {}, "different grids"),
        ([globe(), globe().assign_attrs(units="degC")], {}, "different units"),
        ([globe(), globe().convert_calendar("noleap")], {}, "different calendars"),
        ([globe()[[0, 0]]], {}, "repeated .* 2001-01-01"),
        ([globe()], {"bounds": (-110, -80, 30)}, "west, south, east, north"),
        ([globe()], {"bounds": (1, 1, 2, 2)}, "No point .* -180 to 170"),
        ([globe()], {"resolution": 1}, "needs bounds="),
        ([globe()], {"resolution": 1e-4, "bounds": (0, 0, 50, 50)}, "limit"),
        ([], {}, "no file at"),
    ],
)
def test_bad_grids_are_refused(arrays, options, message, tmp_path):
    for index, array in enumerate(arrays):
        saved_as(array, tmp_path / f"{index}.nc")
    with pytest.raises(br.DataError, match=message):
        br.read_series(tmp_path, **options)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_cut_file_is_refused(kind, tmp_path):
    path = saved_as(globe(), tmp_path / "v.nc", format=kind, unlimited_dims=["time"])
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.raises(br.DataError, match="cut short"):
        br.read_series(path)


@pytest.mark.parametrize(
    ("name", "shape", "largest", "n_missing"),
    [
        ("narr_ncei_helicity", (1, 277, 349), 976.794, 1648),
        ("narr_psl_hgt", (1, 277, 349), 3674.1, 990),
        ("era5_oldcds_t2m", (1, 9, 18), 311.089, 0),
        ("era5_oldcds_t_monthly", (492, 5, 5), 231.516, 0),
        ("era5_expver", (22, 9, 9), 7.5887, 0),
        ("era5_newcds", (8784, 7, 5), 17.7397, 0),
        ("prsn_day", (7300, 6, 5), 4.54586e-4, 0),
        ("pr_day", (360, 36, 36), 9.48257e-4, 720),
    ],
)
def test_real_grids(name, shape, largest, n_missing, data_dir):
    variable = "u100" if "expver" in name else None
    series = br.read_series(data_dir / "grids" / f"{name}*", variable=variable).load()
    assert (series.shape, series.isnull().sum()) == (shape, n_missing)
    assert series.max() == pytest.approx(largest, rel=1e-5)


def test_real_narr_on_the_papers_grid(data_dir):
    path = data_dir / "grids" / "narr_psl_hgt.sfc.nc"
    height = br.read_series(path, bounds=(-110, 30, -80, 50), resolution=1)[0].load()
    assert height.count() == 651
    assert height.sel(lon=-106, lat=39) > 2500  # The Rockies.
    assert height.sel(lon=-90, lat=30) < 10  # New Orleans.
