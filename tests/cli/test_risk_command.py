import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.cli import main

AT = ["--at", "month=5", "--at", "enso=0"]


@pytest.fixture(scope="module")
def fit(small_maxima):
    maxima = small_maxima.sel(time=small_maxima["month"] == 5).isel(site=slice(10))
    margins = br.Margins(loc="~ enso", pooling="complete")
    return br.Model(maxima, br.BrownResnick(), margins=margins).fit()


@pytest.fixture
def risk(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    places = {"site": ["a", "b"], "lon": [-92.6, -92.1], "lat": [33, 33.5], "zone": ["W", "E"]}
    pd.DataFrame(places).to_csv("places.csv", index=False)
    xr.Dataset(coords={"lat": [33.0, 34], "lon": [-93, -92.5, -92]}).to_netcdf("grid.nc")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["risk", "fit.nc", *arguments])
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_a_probability_is_that_of_the_library(risk, fit, tmp_path):
    flags = "--sites", "places.csv", "--areas", "zone", "--out", "p.csv", "--figure", "p.png"
    status, shown = risk("--level", "20000", *AT, *flags)
    assert status == 0, shown
    assert "Simulated data" in shown
    places = pd.read_csv("places.csv")
    expected = fit.exceedance(20_000, places, areas="zone", month=5, enso=0, random_seed=1)
    assert pd.read_csv("p.csv")["upper"].item() == pytest.approx(expected["upper"].item())
    assert (tmp_path / "p.png").stat().st_size > 5000


def test_losses_of_a_portfolio_under_an_outlook_are_those_of_the_library(risk, fit, tmp_path):
    places = pd.read_csv("places.csv").assign(value=[100, 300])
    places.to_csv("portfolio.csv", index=False)
    (tmp_path / "damage.csv").write_text("Made up\n\nintensity;lost\n15000;0%\n40000,5;100%\n")
    flags = "--sites", "portfolio.csv", "--exposure", "value", "--damage", "damage.csv"
    asked = "--outlook", "enso=0:1,1.5:3", "--return-period", "50", "--level", "99", "--size", "999"
    status, shown = risk(*flags, *asked, "--out", "loss.csv", "--figure", "loss.png", "--quiet")
    assert status == 0 and "Simulated data. The mean of the total loss in a year (enso" in shown
    loss, outlook = br.Loss("value", {15_000: 0, 40_000.5: 1}), br.Outlook([0, 1.5], [1, 3])
    found = fit.risk(loss, places, enso=outlook, size=999, random_seed=1, progressbar=False)
    answers = found.mean(), found.return_level(50), found.shortfall(50), found.exceedance(99)
    np.testing.assert_allclose(pd.read_csv("loss.csv")["upper"], [a["upper"] for a in answers])
    assert (tmp_path / "loss.png").stat().st_size > 5000


def test_a_season_with_paths_from_a_file_against_the_record(risk, small_maxima, tmp_path):
    margins = br.Margins(pooling="shape", shared="~ enso")
    fit = br.Model(small_maxima.isel(site=[0, 1]), br.BrownResnick(1, 1), margins=margins).fit()
    fit.save("fit.nc")
    (tmp_path / "plume.csv").write_text("Year,Month,a,b\n2026,12,1,2\n2027,1,0.5,1.5\n")
    asked = "--level", "20000", "--site", fit.model.maxima["site"].values[0], "--over", "12,1"
    flags = "--outlook", "enso=plume.csv", "--relative-to", "enso=record", "--out", "p.csv"
    assert risk(*asked, *flags)[0] == 0
    paths = br.Outlook(xr.DataArray([[1, 2], [0.5, 1.5]], {"month": [12, 1]}, ("month", "run")))
    ratio = fit.margins.exceedance(
        20_000, over="DJ", enso=paths, relative_to={"enso": br.Outlook()}
    )
    assert pd.read_csv("p.csv")["upper"].item() == pytest.approx(ratio["upper"][0].item())
    assert risk("--fields", "3", "--outlook", "enso=record", "--out", "set.csv", "--quiet")[0] == 0
    assert len(pd.read_csv("set.csv")) == 3 * 12 * 2
    for wrong in ("enso=absent.csv", "enso=1:2,0"):
        assert "is no file, and no list" in risk(*asked, "--outlook", wrong)[1]


@pytest.mark.parametrize("ending", [".nc", ".csv"])
def test_minima_stay_minima_from_a_daily_file(tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2001-01-01", "2001-03-31", name="date")
    pd.DataFrame({"a": np.arange(90.0), "b": -np.arange(90.0)}, days).to_csv("daily.csv")
    with pytest.raises(SystemExit):
        main(["maxima", "daily.csv", "--minima", "--out", f"lows{ending}"])
    lows = br.read_maxima(f"lows{ending}")
    assert lows.attrs["extreme"] == "minimum"
    assert lows.values.tolist() == [[0, -30], [31, -58], [59, -89]]


def test_a_model_that_the_record_speaks_against_is_named_unless_that_is_turned_off(risk):
    truth = br.Inverted(br.BrownResnick(3, 1))
    fields = truth.simulate(np.argwhere(np.ones((4, 4))), 1000, random_seed=1)
    br.Model(fields, br.BrownResnick(), margins="frechet").fit().save("fit.nc")
    assert "MaxMixture" in risk("--level", "100")[1]
    status, shown = risk("--level", "100", "--no-backtest")
    assert status == 0 and "MaxMixture" not in shown


def test_return_levels_rise_with_the_period(risk):
    status, shown = risk("--return-period", "10,100", *AT, "--out", "l.csv", "--figure", "l.svg")
    assert status == 0, shown
    assert pd.read_csv("l.csv")["estimate"].is_monotonic_increasing


@pytest.mark.slow
@pytest.mark.parametrize("asked", [AT, ["--given", "1998-05"]])
def test_fields_are_written_on_the_grid(risk, asked):
    flags = "--sites", "grid.nc", "--out", "f.nc", "--figure", "f.png", "--quiet"
    status, shown = risk("--fields", "20", *asked, *flags)
    assert status == 0, shown
    assert xr.load_dataset("f.nc")["prod"].shape == (20, 2, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Ask one question"),
        (["--fields", "3"], "needs --out"),
        (["--fields", "3", "--out", "fit.nc"], "would replace the input"),
        (["--fields", "3", "--out", "f.nc", "--given", "19"], "times of the data"),
        (["--return-period", "10", "--share", "all"], "goes with --level"),
        (["--level", "1", "--at", "enso"], "NAME=VALUE"),
    ],
)
def test_bad_flags(risk, arguments, message):
    status, shown = risk(*arguments)
    assert status == 2
    assert message in shown
