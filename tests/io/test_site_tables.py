import numpy as np
import pandas as pd
import pytest

import bayes_br as br
from bayes_br.io.stations.site_tables import read_places

pytestmark = pytest.mark.filterwarnings("error::bayes_br.errors.BayesBRWarning")

WIDE = "time,007,Bâle\n1997-11,20.5,31\n1997-12,,1018.25\n1998-01,-3.5,7\n"
VALUES = [[20.5, 31], [np.nan, 1018.25], [-3.5, 7]]
SITES = "site,lon,lat\n007,-87.5,31.25\nBâle,7.5,47.5\n"


@pytest.mark.parametrize(
    "sites",
    [
        SITES,
        SITES.replace("007", "7"),
        SITES.replace("site,lon,lat", "Station ID,Longitude,LATITUDE"),
        SITES.replace("site,lon,lat", "gauge,lng,Lat (°N)"),
        SITES.replace(",", ";").replace(".", ","),
        "Our gauges\n\nLAT,LON,code\n47.5,7.5,BÂLE\n1,1,unused\n31.25,-87.5,7.0\n",
        "site,lon,lat\n007,87°30'W,31°15'00\"N\nBâle,7.5 E,N 47.5\n",
        "site,007,Bâle\nlon,-87.5,7.5\nlat,31.25,47.5\n",
    ],
)
def test_tables_of_sites(sites, saved):
    maxima = br.read_maxima(saved(WIDE), sites=saved(sites, "sites.csv"))
    np.testing.assert_array_equal(maxima, VALUES)
    assert maxima["site"].values[0] == "007"
    assert maxima["lon"].values.tolist() == [-87.5, 7.5]
    assert maxima["lat"].values.tolist() == [31.25, 47.5]


@pytest.mark.parametrize("label", ["7", "X007"])
def test_zeros_come_back_from_the_table_of_sites(label, saved):
    maxima = br.read_maxima(saved(WIDE.replace("007", label)), sites=saved(SITES, "sites.csv"))
    assert maxima["site"].values.tolist() == ["007", "Bâle"]


def test_other_columns_of_the_sites_become_coordinates(saved):
    sites = pd.DataFrame({"Lon (°W)": [87.5, 80], "lat": [31, 32], "Elevation (m)": [25.5, None]})
    maxima = br.read_maxima(saved(WIDE), sites=sites.set_axis(["007", "Bâle"]))
    assert maxima["lon"].values.tolist() == [-87.5, -80]
    np.testing.assert_array_equal(maxima["Elevation"], [25.5, np.nan])
    assert maxima["Elevation"].attrs == {"units": "m"}


@pytest.mark.parametrize(
    "text",
    [
        "site,lon,lat,year,height\na,1,2,1997,5\nb,3,4,1997,6\na,1,2,1998,7\nb,3,4,1998,8\n",
        "lon,lat,year,rain\n1,2,1997,5\n3,4,1997,6\n1,2,1998,7\n3,4,1998,8\n",
        "year,a,b\nlon,1,3\nlat,2,4\n1997,5,6\n1998,7,8\n",
        "name,site,lon,lat,1997,1998\nAy,a,1,2,5,7\nBee,b,3,4,6,8\n",
        "lon,lat,1997,1998\n1,2,5,7\n3,4,6,8\n",
    ],
)
def test_positions_in_the_table_itself(text, saved):
    maxima = br.read_maxima(saved(text))
    assert maxima.values.tolist() == [[5, 6], [7, 8]]
    assert (maxima["lon"].values.tolist(), maxima["lat"].values.tolist()) == ([1, 3], [2, 4])


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (SITES.replace("Bâle", "Bern"), "missing from .*sites.csv: Bâle"),
        (SITES + "007,1,1\n", "007 is in .* more than once, on lines 2, 4"),
        (SITES.replace("007", "7") + "07,1,1\n", "more than once"),
        (SITES.replace("lat", "height"), "no positions"),
        (SITES.replace("31.25", "north"), "line 2 has 'north' for lat"),
        (SITES.replace("31.25", "3125"), "not on the globe: 007"),
    ],
)
def test_bad_tables_of_sites(sites, message, saved):
    with pytest.raises(br.DataError, match=message):
        br.read_maxima(saved(WIDE), sites=saved(sites, "sites.csv"))


def test_sites_are_never_matched_by_position(saved):
    with pytest.raises(br.DataError, match="names no sites"):
        br.read_maxima(saved("year,1,2\n1997,5,6\n"), sites=pd.DataFrame({"x": [1, 2, 3], "y": 0}))


def test_places_without_names_are_numbered(saved):
    assert read_places(saved("name,x,y\n,1,2\n,3,4\n")).index.tolist() == [0, 1]
    assert read_places(saved("name,x,y\nA,1,2\n,3,4\n,5,6\n")).index.tolist() == ["A", "1", "2"]


def test_places_need_no_data_to_match(saved):
    places = read_places(saved("Station;Longitude;Lat;Height (m)\n007;6,5;46;410\nB;7;47,5;520\n"))
    assert places.to_dict("index") == {
        "007": {"lon": 6.5, "lat": 46, "Height": 410},
        "B": {"lon": 7, "lat": 47.5, "Height": 520},
    }
    assert read_places(saved("x,y\n1,2\n3,4\n")).to_dict("index")[1] == {"x": 3, "y": 4}
