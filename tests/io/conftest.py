"""Generated files in the layouts of real ones, and a server on the loopback address."""

import gzip
import threading
from collections import Counter, defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from bayes_br.io.downloads import fetching

NARR_PROJECTION = "+proj=lcc +lat_1=50 +lat_2=50 +lat_0=50 +lon_0=-107 +R=6367470"


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and give the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(scope="session")
def narr_field():
    """Put values of (time, y, x) on a piece of NARR's Lambert grid, as PSL stores it."""

    def field(name, values, times, spacing=32463.0):
        x, y = (spacing * np.arange(size) for size in values.shape[:0:-1])
        lon, lat = pyproj.Proj(NARR_PROJECTION)(*np.meshgrid(x + 8e5, y - 1.7e6), inverse=True)
        attrs = {"units": "J/kg" if name == "cape" else "m^2/s^2", "level_desc": "Surface"}
        dataset = xr.Dataset(
            {name: (("time", "y", "x"), values.astype("f4"), attrs), "Lambert_Conformal": 0},
            coords={
                "time": times,
                "y": ("y", y.astype("f4"), {"units": "m"}),
                "x": ("x", x.astype("f4"), {"units": "m"}),
                "lat": (("y", "x"), lat.astype("f4"), {"units": "degrees_north"}),
                "lon": (("y", "x"), lon.astype("f4"), {"units": "degrees_east"}),
            },
        )
        dataset[name].attrs["long_name"] = f"3-hourly {name}"
        dataset[name].encoding = {"_FillValue": 9.96921e36}
        dataset["time"].encoding = {"units": "hours since 1800-01-01", "dtype": "f8"}
        return dataset

    return field


@pytest.fixture(scope="session")
def ghcn_files():
    """NOAA's folder for four stations, whose rain in tenths of mm is the day of the month."""
    stations = [
        ("USC00010001", 31.0, -87.0, "AL", "BREWTON 3 SSE", 1950),
        ("USC00010002", 32.0, -86.5, "AL", "SHORT RECORD", 2000),
        ("USC00090003", 33.0, -84.0, "GA", "ATLANTA", 1950),
        ("USW00010004", 31.0, -87.0, "AL", "BREWTON AP", 1960),
    ]
    files = {"ghcnd-stations.txt": b"", "ghcnd-inventory.txt": b""}
    for site, lat, lon, state, name, first in stations:
        place = f"{site} {lat:8.4f} {lon:9.4f}"
        files["ghcnd-stations.txt"] += f"{place} {25.9:6.1f} {state} {name:44}\n".encode()
        files["ghcnd-inventory.txt"] += f"{place} PRCP {first} 2001\n".encode()
        days = pd.date_range("2001-01-01", "2001-03-31")
        rows = "".join(f"{site},{day:%Y%m%d},PRCP,{day.day},,,0,\n" for day in days)
        files[f"by_station/{site}.csv.gz"] = gzip.compress(rows.encode())
    return files


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`, after acting out each of `server.faults` for a file once."""

    def do_GET(self):
        name, server = self.path.lstrip("/"), self.server
        server.asked[name] += 1
        fault = server.faults[name].pop(0) if server.faults[name] else None
        if isinstance(fault, tuple):
            self.send_response(fault[0])
            self.send_header("Retry-After", fault[1])
            self.end_headers()
            return
        if name not in server.files or isinstance(fault, int):
            self.send_error(fault or 404)
            return
        if fault == "hang up":
            return
        content = server.files[name]
        content = {"page": b"<!DOCTYPE html><p>Busy</p>", "text": b"Try later\n"}.get(
            fault, content
        )
        self.send_response(200)
        if fault != "cut, no length":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        cut = fault in ("cut", "cut, no length", "stall")
        self.wfile.write(content[: len(content) // 2 + 3] if cut else content)
        if fault == "stall":
            server.done.wait(30)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.setattr(fetching, "FIRST_PAUSE", 0)
    monkeypatch.setenv("BAYES_BR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.files, running.faults, running.asked = {}, defaultdict(list), Counter()
        running.done, running.folder = threading.Event(), tmp_path
        running.url = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.done.set()
        running.shutdown()
