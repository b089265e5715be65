"""Files known by their content, and the user's own word on a layout."""

import gzip
import json
import pickle
import shutil
import time
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.io.netcdf.units import usual_spelling

pytestmark = pytest.mark.filterwarnings("error::bayes_br.errors.BayesBRWarning")

DAYS = pd.date_range("2001-01-30", periods=4, name="time")
WIDE = pd.DataFrame({"007": [1.234, 2, np.nan, 4], "B": [5.0, 6, 7, 1e-7]}, DAYS)
LONG = WIDE.rename_axis(columns="site").stack().rename("rain").dropna()


def check(series):
    assert series["site"].values.tolist() == ["007", "B"]
    np.testing.assert_array_equal(series["time"], DAYS)
    np.testing.assert_array_equal(series, WIDE)


def field(times=DAYS, **attrs):
    values = WIDE.to_numpy()[: len(times[1] if isinstance(times, tuple) else times)]
    return xr.Dataset(
        {"rain": (("time", "site"), values, attrs)}, {"time": times, "site": list(WIDE)}
    )


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.reset_index(),
        WIDE.rename_axis(None).to_period("D"),
        WIDE.tz_localize("Asia/Tokyo"),
        WIDE.astype("Float64"),
        WIDE.T,
        pd.concat({"rain": WIDE}, axis=1),
        LONG,
        LONG.reset_index().sample(frac=1, random_state=0).astype({"site": "category"}),
        pd.DataFrame([["A title", None, None], ["date", *WIDE], *WIDE.reset_index().to_numpy()]),
    ],
)
def test_a_dataframe_reads_as_a_file_would(frame):
    check(br.read_series(frame))


def test_parquet_zarr_and_archives_are_known_whatever_their_names(tmp_path):
    pytest.importorskip("pyarrow"), pytest.importorskip("zarr")
    LONG.reset_index().to_parquet(tmp_path / "a.csv")
    field().to_netcdf(tmp_path / "b.txt")
    (tmp_path / "c.nc").write_bytes(gzip.compress((tmp_path / "b.txt").read_bytes()))
    for version in (2, 3):
        field().astype(float).assign_coords(site=np.array(list(WIDE), object)).to_zarr(
            tmp_path / f"d{version}", zarr_format=version, consolidated=False
        )
    shutil.make_archive(tmp_path / "e", "zip", tmp_path / "d3")
    with zipfile.ZipFile(tmp_path / "f.nc", "w") as archive:
        archive.writestr("licence.txt", "Free")
        for at in (0, 2):
            field().isel(time=[at, at + 1]).to_netcdf(tmp_path / "part")
            archive.write(tmp_path / "part", f"data_{at}.nc")
    for name in ("a.csv", "b.txt", "c.nc", "d2", "d3", "e.zip", "f.nc"):
        check(br.read_series(tmp_path / name))

    described = tmp_path / "d2" / "rain" / ".zarray"
    described.write_text(
        json.dumps(json.loads(described.read_text()) | {"filters": [{"id": "pickle"}]})
    )
    with pytest.raises(br.DataError, match="could run code"):
        br.read_series(tmp_path / "d2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"GRIB\0\0\0\x02", "is GRIB.*cdo"),
        (gzip.compress(b"GRIB\0\0\0\x02"), "is GRIB"),
        (b"II*\0", "GeoTIFF"),
        (b"\x0e\x03\x13\x01", "HDF4"),
        (pickle.dumps([1]), "pickle"),
        (b"PAR1\x15\0", "Parquet"),
        (b"PK\x03\x04\0", "cut short"),
    ],
)
def test_what_is_not_read_is_named(content, message, saved):
    with pytest.raises(br.DataError, match=message):
        br.read_series(saved(content))


ODD = "Key\nwhen,the day\nwho,the gauge\n\nid,issued,when,who,e,n,z\n" + "".join(
    f"{at},2024-01-01,{day:%Y%m%d},{site},{len(site)},1,{value}\n"
    for at, ((day, site), value) in enumerate(LONG.items(), 500)
)


def test_columns_take_the_place_of_every_guess(saved):
    columns = {"time": "when", "site": "who", "value": "z", "lon": "e", "lat": "n"}
    series = br.read_series(saved(ODD), columns=columns)
    check(series)
    assert series["lon"].values.tolist() == [3, 1]
    wide = WIDE.assign(station=1, other=2).to_csv()
    check(br.read_series(saved(wide), columns={"value": ["007", "B"]}))
    assert br.read_series(saved(wide), columns={"site": None}).sizes["site"] == 4


def test_names_replace_headings_or_supply_them(saved):
    for headings in (False, True):
        text = "A title, 2001\n" + WIDE.set_axis(["a", "a"], axis=1).to_csv(header=headings)
        check(br.read_series(saved(text), names=["date", "007", "B"]))
        check(br.read_series(saved(text), names=["d", "007", "B"], columns={"time": "d"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"time": "day"}}, "no column 'day'"),
        ({"columns": {"station": "who"}}, "roles time, year"),
        ({"columns": {"time": "when", "site": "when"}}, "two roles"),
        ({"columns": {"month": "e"}}, "the 'time' or the 'year'"),
        ({"columns": {"site": ["who", "id"]}}, "one heading for 'site'"),
        ({"names": "a,b"}, "takes a list"),
        ({"names": ["a", "b", "time"]}, "3 names, but .* 7 cells"),
        ({"names": list("abcdefg")}, "no 'time' or 'year'"),
    ],
)
def test_a_layout_that_cannot_be_is_refused(options, message, saved):
    with pytest.raises(br.DataError, match=message):
        br.read_series(saved(ODD), **options)


@pytest.mark.parametrize(
    "text",
    [
        "date,nr,v\n2001-01-01,1,5\n2001-01-01,2,6\n2001-01-02,1,7\n2001-01-02,2,8\n",
        "when,A,B\n2001,5,6\n2011,7,8\n",
    ],
)
def test_the_remedy_that_a_refusal_names_works(text, saved):
    with pytest.raises(br.DataError) as caught:
        br.read_series(saved(text))
    (remedy,) = caught.value.args[0].remedies.values()
    assert br.read_series(saved(text), **{remedy.keyword: remedy.value}).values.tolist() == [
        [5, 6],
        [7, 8],
    ]


def test_midnight_totals_are_dated_as_the_user_says(tmp_path):
    field(GRIB_stepType="accum").to_netcdf(path := tmp_path / "tp.nc")
    with pytest.warns(br.BayesBRWarning, match="ERA5-Land.*stamp='end'"):
        br.read_series(path)
    for stamp, january in (("start", 6), ("end", 7)):
        assert br.block_maxima(br.read_series(path, stamp=stamp), min_coverage=0)[0, 1] == january


@pytest.mark.parametrize(
    ("units", "counts", "months"),
    [
        ("months since 1960-01-01", [0.5, 1.5, 12.5], ["1960-01", "1960-02", "1961-01"]),
        ("months since 1999-12-15 00:00:00", [-1, 0, 2], ["1999-11", "1999-12", "2000-02"]),
        (
            "years since 1900-1-1",
            np.float32([100, 100 + 1 / 12, 100.5]),
            ["2000-01", "2000-02", "2000-07"],
        ),
    ],
)
def test_times_may_count_months_or_years(units, counts, months, tmp_path):
    field(("time", counts, {"units": units, "calendar": "360"})).to_netcdf(tmp_path / "a.nc")
    assert br.read_maxima(tmp_path / "a.nc")["time"].dt.strftime("%Y-%m").values.tolist() == months


def test_files_join_across_1582_and_across_spellings_of_a_unit(tmp_path):
    for year, units in ((1500, "J/kg"), (1700, "J kg**-1")):
        times = ("time", [0, 1], {"units": f"days since {year}-01-01", "calendar": "standard"})
        field(times, units=units).to_netcdf(tmp_path / f"{year}.nc")
    series = br.read_series(tmp_path)
    assert series["time"].dt.year.values.tolist() == [1500, 1500, 1700, 1700]
    assert series[:, 1].values.tolist() == [5, 6, 5, 6]
    assert usual_spelling("kg/m^2/s") == usual_spelling("kg m-2 s-1") != usual_spelling("kg m-2")
    assert usual_spelling("mm/day") == usual_spelling("mm d-1") != usual_spelling("m d-1")


@pytest.mark.slow
def test_a_workers_warning_of_masked_values_reaches_the_user(tmp_path):
    distributed = pytest.importorskip("distributed")
    field(valid_range=[0.0, 6.5]).to_netcdf(tmp_path / "a.nc")
    with (
        distributed.Client(n_workers=1, host="127.0.0.1", dashboard_address=None),
        pytest.warns(br.BayesBRWarning, match="outside the valid range") as caught,
    ):
        assert br.read_series(tmp_path / "a.nc").max().compute() == 6
        deadline = time.monotonic() + 20
        while (
            not any(w.category is br.BayesBRWarning for w in caught) and time.monotonic() < deadline
        ):
            time.sleep(0.05)


def test_a_file_is_read_again_while_an_earlier_read_is_still_lazy(data_dir):
    """With a handle for each read, the NetCDF library crashed on a file that holds text."""
    path = data_dir / "dwd" / "gust_daily.nc"
    first = br.read_series(path)
    maxima = br.block_maxima(first, min_coverage=0.01)
    for _ in range(2):
        assert br.read_series(path).load().max() == maxima.max() == first.compute().max()
