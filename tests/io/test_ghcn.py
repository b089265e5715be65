import numpy as np
import pytest

import bayes_br as br

CSV = (
    "USC00010001,20010201,PRCP,254,,,0,0700\nUSC00010001,20010201,TMAX,-15,,,0,\n"
    "USC00010001,20010202,PRCP,2540,,S,0,\nUSC00010001,20010203,PRCP,0,T,,0,\n"
    "USC00010001,20010205,MDPR,900,,,0,\nUSC00010001,20010206,PRCP,999,,,0,\n"
)
SLOTS = ["  254  0", " 2540 S0", "    0T 0", "-9999   ", "-9999   ", "  999  0"]
DLY = "USC00010001200102PRCP" + "".join(SLOTS) + "-9999   " * 25 + "\n"
DLY += "USC00010001200102TMAX  -15  0" + "-9999   " * 30 + "\n"
HEADINGS = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        HEADINGS + CSV,
        CSV.replace(",", ";").lower().replace("usc", "USC").replace("tmax", "TMAX"),
        DLY,
        DLY.replace("   \n", "\r\n"),
    ],
)
def test_units_and_quality_flags(text, saved):
    rain = br.read_series(saved(text))
    np.testing.assert_array_equal(
        rain.sel(site="USC00010001"), [25.4, np.nan, 0, np.nan, np.nan, 99.9]
    )
    assert (rain.attrs["units"], str(rain["time"].values[0])[:10]) == ("mm", "2001-02-01")
    heat = br.read_series(saved(text), variable="tmax")
    assert (heat.item(), heat.attrs["units"]) == (-1.5, "degC")


def test_the_station_list_is_found_beside_the_files(saved, ghcn_files):
    listed = saved(ghcn_files["ghcnd-stations.txt"], "ghcnd-stations.txt")
    saved(DLY, "USC00010001.dly")
    saved(CSV.replace("USC00010001", "USC00090003"), "USC00090003.csv")
    rain = br.read_series(listed.parent)
    assert rain["name"].values.tolist() == ["BREWTON 3 SSE", "ATLANTA"]
    assert rain["lon"].values.tolist() == [-87, -84]
    assert br.read_series(listed.parent, bounds=(-85, 30, -80, 35))["state"].item() == "GA"


def test_noaas_export_with_headings_loses_what_failed_its_checks(saved):
    text = (
        "STATION,DATE,LATITUDE,LONGITUDE,PRCP,PRCP_ATTRIBUTES\n"
        'USC00010001,2001-02-01,31,-87,25.4,",,0"\nUSC00010001,2001-02-02,31,-87,254,",S,0"\n'
    )
    np.testing.assert_array_equal(br.read_series(saved(text))[:, 0], [25.4, np.nan])


@pytest.mark.parametrize(
    ("text", "variable", "message"),
    [
        (DLY[:-100], None, "line 2 is not a whole"),
        (CSV[:-7], None, "line 6 is cut short"),
        (CSV.replace("254,", "25.4,"), None, "whole numbers"),
        (CSV.replace("MDPR", "PRCP."), None, "line 5 has 'PRCP.'"),
        (CSV, "SNOW", "no SNOW"),
        (CSV, "MDPR", "Use one of PRCP"),
    ],
)
def test_bad_files(text, variable, message, saved):
    with pytest.raises(br.DataError, match=message):
        br.read_series(saved(text), variable=variable)


def test_real_stations(data_dir):
    folder = data_dir / "ghcn"
    new_york = br.read_series(folder / "USC00305816.dly")[:, 0]
    assert (len(new_york), new_york.count(), new_york.max()) == (32872, 32870, 203.5)
    assert new_york.sel(time="1903-10-09") == 203.5
    assert np.isnan(br.read_series(folder / "USC00472996.csv.gz").sel(time="1982-08-19"))
    island = br.read_series(folder / "ACW00011604.csv.gz", sites=folder / "ghcnd-stations.head.txt")
    assert (island.count(), island.max()) == (225, 37.8)
    assert [island[name].item() for name in ("lat", "lon", "elevation_m")] == [
        17.1167,
        -61.7833,
        10.1,
    ]
