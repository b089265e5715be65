"""The commands that lead from nothing to a fit, with downloads from our own server."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import bayes_br as br
from bayes_br.cli import data_commands

app = typer.Typer()
app.command()(data_commands.maxima)
app.add_typer(data_commands.download_app, name="download")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_help_loads_no_heavy_library():
    code = (
        "import sys, bayes_br.cli.data_commands;"
        "print({'pandas', 'numba', 'pymc', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_from_ghcn_to_maxima_that_a_model_can_place(suffix, server, ghcn_files, tmp_path):
    server.files.update(ghcn_files)
    folder, out = tmp_path / "ghcn", tmp_path / f"maxima.{suffix}"
    stations = ["USC00010001", "USC00090003"]
    said = run("download", "ghcn", *stations, "--url", server.url, "--out", folder)
    assert f'bayes-br maxima "{folder}" --variable PRCP' in said
    assert "3 months (2001-2001) at 2 sites" in run("maxima", folder, "--out", out)
    maxima = br.read_maxima(out)
    assert maxima.values.tolist() == [[3.1, 3.1], [2.8, 2.8], [3.1, 3.1]]
    assert (maxima["lon"].values.tolist(), maxima.attrs["units"]) == ([-87, -84], "mm")


def test_download_enso_prints_its_path(server):
    server.files["oni.txt"] = b"SEAS YR TOTAL ANOM\nNDJ 2001 28.0 -0.6\n"
    path = run("download", "enso", "--name", "oni.txt", "--url", server.url).strip()
    assert br.read_enso(path).item() == -0.6


@pytest.mark.parametrize("block", ["season", "year"])
def test_a_csv_keeps_its_block_and_its_site_names_stay_text(block, tmp_path):
    days = pd.date_range("2000-01-01", "2002-12-31", name="date")
    pd.DataFrame({"=1+1": days.year, "B": 1.0}, days).to_csv(tmp_path / "in.csv")
    out = tmp_path / "out.csv"
    run("maxima", tmp_path / "in.csv", "--block", block, "--years", "2001-2002", "--out", out)
    assert "'=1+1" in out.read_text()
    maxima = br.read_maxima(out)
    assert maxima.attrs["block"] == block
    np.testing.assert_array_equal(maxima.sel(site="=1+1"), maxima["year"])
    assert set(maxima["year"].values) == {2001, 2002}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "maxima.xlsx"], r"\.nc or \.csv"),
        (["--out", "in.csv"], "one of the inputs"),
        (["--out", "m.nc", "--years", "2015-1979"], "1979-2015"),
        (["--out", "m.nc", "--bounds", "1,2,3"], "west, south, east, north"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(br.DataError, match=message):
        run("maxima", "in.csv", *options)
