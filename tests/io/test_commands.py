"""The commands that lead from nothing to a fit, with downloads from our own server."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayes_br as br
from bayes_br.cli import app
from bayes_br.cli.messages import flags_of, plain_messages
from bayes_br.errors import Remedy


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_br.errors.BayesBRWarning")
def test_three_commands_lead_from_nothing_to_a_fit_on_prod(server, narr_field, tmp_path):
    """Each January has one storm, whose PROD is a simulated field with a range of 150 km."""
    cells = 81.0 * np.argwhere(np.ones((6, 6)))
    storms = br.BrownResnick(range=150, smoothness=1).simulate(cells, 20, random_seed=1)
    peaks = 10_000 + 1000 * np.log(np.asarray(storms)).reshape(20, 6, 6)
    for year, peak in zip(range(1979, 1999), peaks, strict=True):
        times = pd.date_range(str(year), periods=31 * 8, freq="3h")
        cape, helicity = np.full((2, len(times), 6, 6), 100.0)
        cape[10], helicity[20] = 4000, 500  # Greater, but not at the same time.
        cape[99], helicity[99] = 2500, peak / 50
        for name, values in (("cape", cape), ("hlcy", helicity)):
            narr_field(name, values, times, spacing=81_000).to_netcdf(tmp_path / "served.nc")
            server.files[f"{name}.{year}.nc"] = (tmp_path / "served.nc").read_bytes()

    folder, maxima, out = tmp_path / "narr", tmp_path / "prod.nc", tmp_path / "out"
    area = ["--years", "1979-1998", "--bounds", "-98,34,-94,37"]
    run("download", "narr", *area, "--url", server.url, "--out", folder)
    assert "Its CAPE is: 3-hourly cape" in run(
        "maxima", folder, "--variable", "prod", "--out", maxima
    )
    quick = ["--bootstrap", 20, "--method", "laplace", "--smoothness", 1, "--range", "~ 1"]
    run("fit", maxima, *quick, "--out", out)

    for site in br.read_maxima(maxima).dropna("time").values.T:
        assert np.abs(peaks - site[:, None, None]).max(axis=0).min() < 0.01
    assert 75 < br.load(out / "bootstrap.nc").summary().loc["range", "estimate"] < 300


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


@pytest.mark.parametrize(
    ("block", "start_month"),
    [("season", 1), ("year", 1), ("year", 10), ("month", 4), ("6M", 10), ("14D", 1)],
)
def test_a_csv_keeps_its_block_and_its_site_names_stay_text(block, start_month, tmp_path):
    days = pd.date_range("2000-01-01", "2002-12-31", name="date")
    years = (days + pd.DateOffset(months={1: 0, 4: -3, 10: 3}[start_month])).year
    pd.DataFrame({"=1+1": years, "B": 1.0}, days).to_csv(tmp_path / "in.csv")
    out = tmp_path / "out.csv"
    options = ["--block", block, "--start-month", start_month, "--years", "2001-2002"]
    run("maxima", tmp_path / "in.csv", *options, "--min-coverage", 0.7, "--out", out)
    assert "'=1+1" in out.read_text()
    maxima = br.read_maxima(out)
    assert (maxima.attrs["block"], maxima.attrs.get("start_month", 1)) == (block, start_month)
    np.testing.assert_array_equal(maxima.sel(site="=1+1"), maxima["year"])
    assert set(maxima["year"].values) == {2001, 2002}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "maxima.xlsx"], r"\.nc or \.csv"),
        (["--out", "in.csv"], "would replace the input"),
        (["--out", "m.nc", "--years", "2015-1979"], "1979-2015"),
        (["--out", "m.nc", "--bounds", "1,2,3"], "west, south, east, north"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(br.DataError, match=message):
        run("maxima", "in.csv", *options)


@pytest.mark.filterwarnings("error::bayes_br.BayesBRWarning")
def test_missing_and_years_are_spelt_as_for_fit(tmp_path):
    days = pd.date_range("2000-01-01", "2002-12-31", name="date")
    pd.DataFrame({"A": np.where(days.day_of_year == 9, 9999, 1.0)}, days).to_csv(
        tmp_path / "in.csv"
    )
    line = ["maxima", tmp_path / "in.csv", "--block", "year", "--out", tmp_path / "out.nc"]
    run(*line, "--missing", "none", "--years", "2000,2002")
    assert br.read_maxima(tmp_path / "out.nc").values.tolist() == [[9999], [9999]]
    with pytest.raises(br.DataError, match="from 2000 to 2002"):
        run(*line, "--missing", 9999, "--years", 1990)


def test_the_layout_can_be_given_by_flags(tmp_path):
    (tmp_path / "in.txt").write_text(
        "".join(f"7 2001 1 {day} {day / 2} 0\n" for day in range(1, 32))
    )
    layout = ["--names", "g,year,month,day,rain,q", "--columns", "site=g,value=rain"]
    run("maxima", tmp_path / "in.txt", *layout, "--out", tmp_path / "out.nc")
    assert br.read_maxima(tmp_path / "out.nc").sel(site="7").item() == 15.5


@pytest.mark.parametrize(
    ("remedy", "shown"),
    [
        (Remedy("dayfirst", False), "--monthfirst"),
        (Remedy("missing", [-99.0, 999]), "--missing -99 --missing 999"),
        (Remedy("missing", []), "--missing none"),
        (
            Remedy("columns", {"site": "No. 1", "time": "$D"}),
            """--columns "site=No. 1" --columns 'time=$D'""",
        ),
        (Remedy("names", ["year", "a"]), "--names year,a"),
        (Remedy("min_coverage"), "--min-coverage"),
        (Remedy("max_distance", 100), "max_distance=100 (in Python)"),
    ],
)
def test_a_remedy_is_a_flag_only_where_the_command_has_it(remedy, shown, capsys):
    with pytest.raises(SystemExit), plain_messages(flags_of(app, ["maxima", "fit"])):
        raise br.DataError("Give ", remedy, ". A site called sheet=1 is left alone.")
    assert capsys.readouterr().err == f"Error: Give {shown}. A site called sheet=1 is left alone.\n"
