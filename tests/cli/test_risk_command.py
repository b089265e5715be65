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
