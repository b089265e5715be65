"""Files that use the parts of the CF conventions which xarray does not act on."""

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.data.layout import as_maxima, positions

pytestmark = pytest.mark.filterwarnings("error::bayes_br.BayesBRWarning")
SINCE = "days since 2001-01-01"


@pytest.fixture
def written(tmp_path):
    """Write variables of (dims, values, attrs) exactly as given, and give the path."""

    def write(file="v.nc", attrs=(), **variables):
        with netCDF4.Dataset(tmp_path / file, "w") as dataset:
            dataset.setncatts(dict(attrs))
            for name, (dims, values, own) in variables.items():
                values, own = np.asarray(values), dict(own)
                for dim, size in zip(dims.split(), values.shape, strict=True):
                    if dim not in dataset.dimensions:
                        dataset.createDimension(dim, size)
                fill = own.pop("_FillValue", None)
                variable = dataset.createVariable(name, values.dtype, dims.split(), fill_value=fill)
                variable.set_auto_maskandscale(False)
                variable.setncatts(own)
                variable[...] = values
        return tmp_path / file

    return write


def days(values, **attrs):
    return "time", values, {"units": SINCE, **attrs}


def column(values, **attrs):
    return "time site", np.asarray(values)[:, None], attrs


def worst_error(maxima):
    """Of the distances between sites, against those on the globe."""
    points, lon, lat = positions(maxima), maxima["lon"].values, maxima["lat"].values
    i, j = np.triu_indices(len(lon), 1)
    km = pyproj.Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2] / 1000
    return np.abs(np.hypot(*(points[i] - points[j]).T) / km - 1).max()


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.float32([0, 50.1, 777]), {"valid_range": np.float32([0, 50.1])}),
        (np.float32([0, 50.1, 777]), {"valid_max": 50.1}),
        (np.float32([0, 50.1, -1]), {"valid_min": 0}),
        (np.int16([0, 501, 502]), {"scale_factor": 0.1, "valid_range": np.int16([0, 501])}),
        (np.int16([0, -501, -502]), {"scale_factor": -0.1, "valid_min": np.int16(-501)}),
        (np.int16([0, 501, 502]), {"scale_factor": 0.1, "valid_range": np.float32([0, 50.1])}),
        (
            np.int16([-1000, -499, 7]),
            {"scale_factor": 0.1, "add_offset": 100.0, "valid_max": np.int16(-499)},
        ),
        (
            np.uint16([0, 50100, 65000]).view("i2"),
            {"scale_factor": 1e-3, "_Unsigned": "true", "valid_range": np.int16([0, -15436])},
        ),
        (
            np.float32([0, 50.1, 777]),
            {"valid_range": np.int16([-9, 9]), "unpacked_valid_range": np.float32([0, 60])},
        ),
    ],
)
def test_values_outside_the_valid_range_are_missing(stored, attrs, written):
    path = written(time=days([0, 1, 2]), v=column(stored, **attrs))
    with pytest.warns(br.BayesBRWarning, match="valid range"):
        np.testing.assert_allclose(br.read_series(path)[:, 0], [0, 50.1, np.nan], atol=1e-5)
    assert br.read_series(path, missing=[]).count() == 3


@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.float32([0, 60]), "actual_range": np.float32([-0.1, 77])},
        {"valid_range": np.int16([-9, 9])},
        {"valid_range": "0, 60"},
    ],
)
def test_a_range_that_the_file_itself_belies_takes_no_extreme_away(attrs, written):
    path = written(time=days([0, 1, 2]), v=column(np.float32([-0.1, 50, 77]), **attrs))
    assert br.read_series(path).count() == 3


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4"])
def test_packed_values_that_were_never_written_are_missing(dtype, written):
    stored = np.array([10, netCDF4.default_fillvals[dtype]], dtype)
    path = written(time=days([0, 1]), v=column(stored, scale_factor=0.5))
    np.testing.assert_array_equal(br.read_series(path)[:, 0], [5, np.nan])


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("stamp", [0, 0.5, 1])
def test_a_total_counts_for_the_month_in_which_it_fell(stamp, calendar, written):
    start = np.arange(59.0)
    path = written(
        time=days(start + stamp, calendar=calendar, bounds="edges"),
        edges=("time nv", np.column_stack([start, start + 1]), {}),
        rain=column(start + 1),
    )
    assert br.block_maxima(br.read_series(path), min_coverage=1).values.tolist() == [[31], [59]]


@pytest.mark.parametrize(
    ("starts", "length", "block", "months"),
    [
        ([0, 30, 60], 30, "month", [1, 2, 3]),
        ([0, 360, 720], 30, "month", [1, 1, 1]),
        ([150, 510, 870], 90, "season", [7, 7, 7]),
        ([0, 360, 720], 360, "year", None),
    ],
)
@pytest.mark.parametrize("stamp", [0, 0.5, 1])
def test_bounds_say_what_each_maximum_is_of(starts, length, block, months, stamp, written):
    edges = np.add.outer(starts, [0.0, length])
    time = days(edges[:, 0] + stamp * length, calendar="360_day", bounds="time_bnds")
    maxima = br.read_maxima(
        written(time=time, time_bnds=("time nv", edges, {}), v=column([1, 2, 3]))
    )
    assert maxima.attrs["block"] == block
    assert maxima["year"].values.tolist() == [2001 + start // 360 for start in starts]
    assert months is None or maxima["month"].values.tolist() == months


@pytest.mark.parametrize(("kind", "january"), [("accum", 744), ("instant", 743)])
def test_era5s_midnight_total_is_of_the_hour_before(kind, january, written, tmp_path):
    hours = np.arange(1.0, 1417)
    time = ("time", hours, {"units": "hours since 2001-01-01"})
    series = br.read_series(written(time=time, tp=column(hours, GRIB_stepType=kind)))
    assert br.block_maxima(series, min_coverage=0)[0].item() == january
    series.to_netcdf(tmp_path / "again.nc")
    np.testing.assert_array_equal(br.read_series(tmp_path / "again.nc")["time"], series["time"])


def test_an_inexact_midnight_stays_in_its_month(written):
    series = br.read_series(written(time=days([30.5, 31 - 1e-9]), v=column([1, 2])))
    assert series["time"].dt.month.values.tolist() == [1, 2]


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian"])
def test_a_run_may_go_on_past_2262(calendar, written):
    files = [
        written(
            f"{year}.nc",
            time=("time", [0.5], {"units": f"days since {year}-01-01", "calendar": calendar}),
            v=column([year]),
        )
        for year in (2300, 2100)
    ]
    series = br.read_series(files)
    assert series["time"].dt.year.values.tolist() == series[:, 0].values.tolist() == [2100, 2300]


def test_dates_may_lie_beside_their_dimension(written):
    path = written(XTIME=("Time", [0, 31], {"units": SINCE}), v=("Time site", [[1], [2]], {}))
    assert br.read_maxima(path)["month"].values.tolist() == [1, 2]
    path = written(
        time=days([30, 58], standard_name="forecast_reference_time"),
        valid_time=days([31, 59], standard_name="time"),
        v=column([1, 2], coordinates="valid_time"),
    )
    assert br.read_maxima(path)["month"].values.tolist() == [2, 3]


@pytest.mark.parametrize(
    "layout",
    [
        {
            "count": ("station", [2, 1], {"sample_dimension": "obs"}),
            "time": ("obs", [0, 1, 1], {"units": SINCE}),
            "v": ("obs", [1.0, 2, 3], {"coordinates": "time lat lon"}),
        },
        {
            "index": ("obs", [0, 1, 0], {"instance_dimension": "station"}),
            "time": ("obs", [0, 1, 1], {"units": SINCE}),
            "v": ("obs", [1.0, 3, 2], {}),
        },
        {
            "time": ("station obs", [[0, 1], [1, -9]], {"units": SINCE, "_FillValue": -9}),
            "v": ("station obs", [[1.0, 2], [3, 0]], {}),
        },
    ],
    ids=["contiguous", "indexed", "incomplete"],
)
def test_stations_may_each_have_their_own_times(layout, written):
    path = written(
        attrs={"featureType": "timeSeries"},
        number=("station", [7, 8], {"cf_role": "timeseries_id"}),
        lon=("station", [1.0, 2], {}),
        lat=("station", [3.0, 4], {}),
        **layout,
    )
    series = br.read_series(path)
    np.testing.assert_array_equal(series, [[1, np.nan], [2, 3]])
    assert series["lon"].to_series().to_dict() == {"7": 1, "8": 2}
    assert series["time"].dt.day.values.tolist() == [1, 2]


@pytest.mark.parametrize("named", [True, False])
def test_a_file_for_each_station(named, written):
    files = [
        written(
            f"{n}.nc",
            time=days([0, n]),
            v=("time", [n, 777.0], {"valid_max": 100.0}),
            east=("", float(n), {"units": "degreeE"}),
            north=("", 50.0, {"units": "degreesN"}),
            **({"id": ("", n, {"cf_role": "timeseries_id"})} if named else {}),
        )
        for n in (1, 2)
    ]
    with pytest.warns(br.BayesBRWarning, match="valid range"):
        series = br.read_series(files)
    assert series["site"].values.tolist() == (["1", "2"] if named else ["50N_1E", "50N_2E"])
    assert series.max("time").values.tolist() == series["lon"].values.tolist() == [1, 2]


@pytest.mark.parametrize(("units", "metres"), [("metre", 1), ("kilometers", 1000), (None, 1)])
def test_a_grid_mapping_places_a_grid(units, metres, written):
    """The true origin of the British grid is at 2W, 49N."""
    about = {"units": units} if units else {}
    x, y = np.array([[400e3, 405e3], [-100e3, -95e3]]) / metres
    path = written(
        time=days([0]),
        xc=("xc", x, {"standard_name": "projection_x_coordinate", **about}),
        yc=("yc", y, {"standard_name": "projection_y_coordinate", **about}),
        crs=("", 0, pyproj.CRS("EPSG:27700").to_cf()),
        v=("time yc xc", [[[1.0, 2], [3, 4]]], {"grid_mapping": "crs"}),
    )
    maxima = as_maxima(br.read_maxima(path))
    assert [maxima["lon"][0], maxima["lat"][0]] == pytest.approx([-2, 49], abs=0.01)
    assert maxima["x"].values[1] - maxima["x"].values[0] == pytest.approx(5 if units else 5000)
    assert br.read_series(path, bounds=(-2.01, 48.99, -1.99, 49.01)).values.tolist() == [[[1]]]


def test_a_rotated_grid_is_not_taken_for_longitudes(written):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    path = written(
        time=days([0]),
        rlon=("rlon", [0.0, 1], {"units": "degrees"}),
        rlat=("rlat", [0.0, 1], {"units": "degrees"}),
        pole=("", 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        v=("time rlat rlon", [[[1.0, 2], [3, 4]]], {"grid_mapping": "pole"}),
    )
    assert br.read_maxima(path).sel(site=["50.75N_18E", "51.75N_18E"]).values.tolist() == [[1, 3]]


def test_a_grid_that_stretches_distances_is_projected_afresh(narr_field, tmp_path):
    values = np.random.default_rng(0).random((2, 6, 6))
    narr = narr_field("cape", values, pd.date_range("2001", periods=2, freq="MS"))
    narr.to_netcdf(tmp_path / "narr.nc")
    for given in (br.read_maxima(tmp_path / "narr.nc"), narr["cape"]):
        maxima = as_maxima(given)
        assert worst_error(maxima) < 0.005
        assert maxima["x"].attrs["crs"].startswith("EPSG:326")
        assert len(set(maxima["grid_x"].values)) == 6
        xr.testing.assert_identical(as_maxima(maxima), maxima)


def test_a_users_own_x_and_y_are_kept_and_warned_of_if_they_distort(small_maxima):
    hundreds = {name: ("site", small_maxima[name].values / 100) for name in "xy"}
    rounded = small_maxima.assign_coords(hundreds).assign_coords(lon=lambda m: m["lon"] + 0.004)
    np.testing.assert_array_equal(as_maxima(rounded)["x"], hundreds["x"][1])
    degrees = small_maxima.assign_coords(x=small_maxima["lon"], y=small_maxima["lat"])
    with pytest.warns(br.BayesBRWarning, match="x and y distort distances"):
        np.testing.assert_array_equal(as_maxima(degrees)["x"], small_maxima["lon"])


def test_real_narr_on_its_own_grid(data_dir):
    path = data_dir / "grids" / "narr_psl_hgt.sfc.nc"
    assert worst_error(as_maxima(br.read_series(path, bounds=(-95, 30, -90, 33)))) < 0.005


def test_neighbours_are_counted_on_a_reprojected_grids_own_axes(narr_field):
    values = np.random.default_rng(0).random((24, 6, 6)) + 1
    narr = narr_field("cape", values, pd.date_range("2001", periods=24, freq="MS"))
    model = br.Model(narr["cape"], br.BrownResnick(), margins="frechet", neighbours=1)
    assert len(model.pairs) == 2 * 6 * 5 + 2 * 5 * 5
