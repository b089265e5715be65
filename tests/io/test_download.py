"""Downloads, always from a server of our own on the loopback address."""

import gzip
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayes_br as br

INDEX = "ersst5.nino.mth.91-20.ascii"
TEXT = "YR MON NINO3.4 ANOM\n" + "".join(f"2001 {m} 27.00 {m / 10:.2f}\n" for m in range(1, 13))
FAULTS = {
    503: "status 503",
    "hang up": "could not be reached",
    "stall": "silent for 0.3 s",
    "cut": "cut short",
    "cut, no length": "not the file expected",
    "page": "web page",
    "text": "not the file expected",
}
AREA = {"bounds": (-97, 35, -96, 36), "progressbar": False}


@pytest.fixture
def narr_server(server, narr_field):
    for year in (2000, 2001):
        times = pd.date_range(str(year), periods=31 * 8, freq="3h")
        for name, value in (("cape", 400), ("hlcy", year - 1990)):
            field = narr_field(name, np.full((len(times), 10, 10), value), times)
            field.to_netcdf(path := server.folder / "served.nc")
            server.files[f"{name}.{year}.nc"] = path.read_bytes()
    return server


def test_a_file_is_downloaded_once_unless_refreshed(server, capsys):
    server.files[INDEX] = TEXT.encode()
    for _ in range(2):
        path = br.download.enso(url=server.url)
    assert (path.read_text(), server.asked[INDEX]) == (TEXT, 1)
    assert path.parent == server.folder / "cache" / "enso"
    assert INDEX in capsys.readouterr().err
    br.download.enso(url=server.url, refresh=True, progressbar=False)
    assert (server.asked[INDEX], capsys.readouterr().err) == (2, "")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_leaves_nothing_behind_and_a_retry_mends_it(fault, server, tmp_path):
    server.files[INDEX], server.faults[INDEX] = TEXT.encode(), [fault] * 2
    options = {
        "url": server.url,
        "folder": tmp_path / "out",
        "timeout": 0.3 if fault == "stall" else 30,
    }
    with pytest.raises(br.DataError, match=FAULTS[fault]):
        br.download.enso(retries=0, **options)
    assert list((tmp_path / "out").iterdir()) == []
    assert br.download.enso(retries=3, **options).read_text() == TEXT


def test_a_failed_refresh_keeps_the_old_file(server):
    server.files[INDEX] = TEXT.encode()
    path = br.download.enso(url=server.url)
    server.faults[INDEX] = ["page", "cut"]
    with pytest.raises(br.DataError, match="in 2 attempts"):
        br.download.enso(url=server.url, refresh=True, retries=1)
    assert path.read_text() == TEXT


@pytest.mark.parametrize(("status", "message"), [(404, "There is no http"), (403, "status 403")])
def test_a_refusal_is_not_retried(status, message, server):
    server.faults[INDEX] = [status]
    with pytest.raises(br.DataError, match=message):
        br.download.enso(url=server.url)
    assert server.asked[INDEX] == 1


def test_the_wait_that_a_server_asks_for_is_kept_unless_it_is_too_long(server, monkeypatch):
    waits = []
    monkeypatch.setattr(
        "urllib3.util.retry.time", SimpleNamespace(sleep=waits.append, time=time.time)
    )
    server.files[INDEX], server.faults[INDEX] = (
        TEXT.encode(),
        [(429, "7"), (503, "soon"), (503, "2")],
    )
    assert br.download.enso(url=server.url).read_text() == TEXT
    assert waits == [7, 2]
    server.faults[INDEX] = [(503, "7200")]
    with pytest.raises(br.DataError, match=r"in 1 attempt: .*120 minutes"):
        br.download.enso(url=server.url, refresh=True)


def test_narr_is_reduced_a_year_at_a_time_and_resumes(narr_server, tmp_path):
    server, options = narr_server, {"url": narr_server.url, "folder": tmp_path / "narr", **AREA}
    server.faults["hlcy.2001.nc"] = ["cut, no length"]
    with pytest.raises(br.DataError, match=r"hlcy\.2001\.nc"):
        br.download.narr([2000, 2001], retries=0, **options)
    assert [path.name for path in (tmp_path / "narr" / "raw").iterdir()] == ["cape.2001.nc"]
    with pytest.warns(br.BayesBRWarning, match="3-hourly cape.*Surface.*0-180 hPa"):
        files = br.download.narr([2000, 2001], **options)
    assert sum(server.asked.values()) == 5
    assert list((tmp_path / "narr" / "raw").iterdir()) == []
    maxima = br.block_maxima(br.read_series(files, variable="prod")).dropna("time")
    np.testing.assert_array_equal(maxima, np.ones((2, 2, 2)) * [[[200]], [[220]]])


@pytest.mark.filterwarnings("ignore:The CAPE")
def test_narr_can_keep_raw_files_and_checks_their_year(narr_server):
    server = narr_server
    (path,) = br.download.narr(2000, keep_raw=True, resolution=None, url=server.url, **AREA)
    assert (path.parent / "raw" / "cape.2000.nc").read_bytes() == server.files["cape.2000.nc"]
    for refresh in (False, True):
        br.download.narr(2000, url=server.url, refresh=refresh, **AREA)
        assert sorted(p.name for p in (path.parent / "raw").iterdir()) == [
            "cape.2000.nc",
            "hlcy.2000.nc",
        ]
    assert br.read_series(path, variable="hlcy").dims == ("time", "y", "x")
    server.files["cape.2001.nc"] = server.files["cape.2000.nc"]
    with pytest.raises(br.DataError, match="no cape for 2001"):
        br.download.narr(2001, retries=0, url=server.url, **AREA)


@pytest.mark.filterwarnings("ignore:Left out USW00010004")
@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({"stations": "usc00010002"}, ["USC00010002"]),
        ({"states": ["al", "GA"]}, ["USC00010001", "USC00090003"]),
        ({"states": "AL", "min_years": 1}, ["USC00010001", "USC00010002"]),
        ({"bounds": (-85, 30, -80, 35)}, ["USC00090003"]),
    ],
)
def test_ghcn_stations_arrive_with_their_positions(choice, expected, server, ghcn_files):
    server.files.update(ghcn_files)
    server.faults[f"by_station/{expected[0]}.csv.gz"] = ["cut, no length", "text"]
    server.faults["ghcnd-stations.txt"] = ["cut, no length"]
    server.faults["ghcnd-inventory.txt"] = ["cut, no length"]
    maxima = br.block_maxima(br.read_series(br.download.ghcn(url=server.url, **choice)))
    assert maxima["site"].values.tolist() == expected
    assert maxima[:, 0].values.tolist() == [3.1, 2.8, 3.1]
    assert maxima["lat"].notnull().all()


@pytest.mark.filterwarnings("ignore::bayes_br.errors.BayesBRWarning")
def test_ghcn_downloads_go_straight_into_a_model(server, ghcn_files):
    """Simulated rain. One station closed before the period that is kept."""
    server.files.update(ghcn_files)
    days, rng = (
        pd.date_range("1980-01-01", "1999-12-31").strftime("%Y%m%d"),
        np.random.default_rng(0),
    )
    regional = rng.exponential(100, len(days))
    for site, n_days in (
        ("USC00010001", len(days)),
        ("USC00090003", len(days)),
        ("USC00010002", 300),
    ):
        rain = np.maximum(regional, rng.exponential(100, len(days)))[:n_days]
        rows = (f"{site},{d},PRCP,{r:.0f},,,0,\n" for d, r in zip(days, rain, strict=False))
        server.files[f"by_station/{site}.csv.gz"] = gzip.compress("".join(rows).encode())
    files = br.download.ghcn(states=["AL", "GA"], min_years=1, url=server.url)
    maxima = br.block_maxima(br.read_series(files).sel(time=slice("1981", None)))
    fit = br.Model(maxima, br.BrownResnick(smoothness=1), margins="ranks").fit()
    # Half of the peaks are shared, so the extremal coefficient is 1.5 at their 358 km.
    assert fit.extremal_coefficient(358)["estimate"].item() == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("ghcn", {}, "either by identifier"),
        ("ghcn", {"stations": ["../USC00010"]}, "codes such as"),
        ("ghcn", {"stations": ["USC00019999"]}, "USC00019999 is not in"),
        ("ghcn", {"states": "ZZ"}, "No station is in ZZ"),
        ("ghcn", {"states": "AL", "min_years": 99}, "lower min_years"),
        ("enso", {"name": "../index"}, "name alone"),
        ("enso", {"timeout": 0}, "positive number"),
        ("narr", {"years": 1950}, "from 1979"),
        ("narr", {"years": (1979, 2015)}, r"range\(1979, 2016\)"),
    ],
)
def test_bad_requests(source, options, message, server, ghcn_files):
    server.files.update(ghcn_files)
    with pytest.raises(br.DataError, match=message):
        getattr(br.download, source)(url=server.url, **options)
