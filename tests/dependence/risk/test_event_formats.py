"""Event sets as other tools read them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import bayes_br as br

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")

QUIET = {"random_seed": 1, "progressbar": False}
GRID = xr.Dataset(coords={"lat": [32.0, 33.0], "lon": [-93.0, -92.5, -92.0]})


@pytest.fixture(scope="module")
def fit(small_maxima):
    maxima = small_maxima.isel(site=slice(10)).assign_attrs(units="m3 s-3")
    maxima = maxima.assign_coords(site=["=1+1", "007", *"abcdefgh"])
    return br.Model(maxima, br.BrownResnick("~ enso"), margins=br.Margins(pooling="shape")).fit()


@pytest.mark.parametrize(
    ("asked", "blocks", "years"),
    [
        ({"enso": 0}, 12, 24),
        ({"enso": br.Outlook(), "month": [12, 1, 2]}, 3, 24),
        ({"enso": [0, 1], "month": 7}, 2, 24),
        ({}, 12, 24 * 37),
    ],
    ids=["months", "winters", "two sets", "records"],
)
def test_events_have_numbers_years_and_frequencies(fit, tmp_path, asked, blocks, years):
    with fit.simulate_to(tmp_path / "events.nc", 24, **asked, **QUIET) as events:
        assert np.unique(events["event_id"]).tolist() == list(range(1, events.size // 10 + 1))
        assert events["frequency"].sum() == pytest.approx(blocks)
        assert np.unique(events["event_year"]).tolist() == list(range(1, years + 1))
        assert not events["parameter_draw"].any()


def test_alike_months_are_dealt_into_years_that_each_have_one_draw(surface_posterior, tmp_path):
    with surface_posterior.simulate_to(tmp_path / "events.nc", 600, warming=0, **QUIET) as events:
        table = events.isel(site=0).to_dataframe()
    assert table["frequency"].sum() == pytest.approx(3)
    assert (table.groupby("event_year")["parameter_draw"].agg(["size", "nunique"]) == [3, 1]).all(
        None
    )
    assert table["parameter_draw"].nunique() == 200


def test_months_out_of_order_are_sorted_in_the_file_and_keep_their_values(fit, tmp_path):
    with fit.simulate_to(tmp_path / "events.nc", 2000, enso=0, month=[12, 4, 8], **QUIET) as events:
        expected = fit.margins.return_level(2, month=[12, 4, 8])["estimate"]
        np.testing.assert_allclose(events.median("sample"), expected, rtol=0.08)
    with xr.open_dataset(tmp_path / "events.nc") as file:
        assert file["month"].values.tolist() == [4, 8, 12]


def test_the_grid_mapping_takes_x_and_y_to_the_sites(fit, tmp_path):
    pytest.importorskip("zarr")
    fit.simulate_to(tmp_path / "events.zarr", 2, enso=0, **QUIET).close()
    with xr.open_dataset(tmp_path / "events.zarr", engine="zarr", consolidated=True) as file:
        mapping = file[file["prod"].attrs["grid_mapping"]].attrs
        to_degrees = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mapping), 4326, always_xy=True)
        np.testing.assert_allclose(to_degrees.transform(file.x, file.y), [file.lon, file.lat], 1e-9)
        assert (mapping["false_easting"], file.x.units) == (500, "km")
        assert file.attrs["Conventions"] == "CF-1.11" and "simulated" in file.attrs["source"]


@pytest.mark.parametrize("ending", [".parquet", ".csv"])
def test_a_long_table_has_the_same_events_and_names_stay_text(fit, tmp_path, ending):
    pytest.importorskip("pyarrow")
    path, asked = tmp_path / f"events{ending}", {"enso": 0, "month": [1, 2], **QUIET}
    for _ in range(2):  # The second replaces the first.
        assert fit.simulate_to(path, 5, **asked) == path
    table = (
        pd.read_parquet(path) if ending == ".parquet" else pd.read_csv(path, dtype={"site": str})
    )
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
    with fit.simulate_to(tmp_path / "events.nc", 5, **asked) as events:
        np.testing.assert_allclose(
            table.filter(like="simulated_prod").iloc[:, 0], events.values.ravel(), 1e-6
        )
        assert table["event_id"].tolist() == np.repeat(events["event_id"].values, 10).tolist()
    assert table["site"][:2].tolist() == ["'" * (ending == ".csv") + "=1+1", "007"]
    path.write_text("site,value\nmine,1\n")
    with pytest.raises(br.DataError, match="holds something else"):
        fit.simulate_to(path, 5, **asked)


@pytest.mark.slow
def test_the_ioos_checker_passes_the_files(fit, tmp_path):
    if not (checker := shutil.which("compliance-checker", path=Path(sys.executable).parent)):
        pytest.skip("the IOOS compliance-checker is not installed")
    maxima = fit.model.maxima
    projected = xr.Dataset(coords={n: np.linspace(*maxima[n].values[[0, -1]], 3) for n in "yx"})
    sets = {
        "sites": {"enso": 0},
        "degrees": {"sites": GRID, "enso": br.Outlook(), "month": [12, 1, 2]},
        "projected": {"sites": projected, "enso": [1, -1, 0]},
        "records": {"sites": GRID},
    }
    for name, asked in sets.items():
        fit.simulate_to(tmp_path / f"{name}.nc", 2, **asked, **QUIET).close()
    command = [checker, "--test", "cf:1.11", *tmp_path.glob("*.nc")]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.stdout.count("All tests passed") == len(sets), run.stdout


@pytest.mark.long
@pytest.mark.parametrize("sites", [None, GRID], ids=["stations", "grid"])
def test_climada_finds_our_mean_yearly_loss(fit, tmp_path, sites):
    """It runs the manual's own code, in the Python that CLIMADA_PYTHON names."""
    if not (python := os.environ.get("CLIMADA_PYTHON")):
        pytest.skip("CLIMADA_PYTHON does not name a Python that has CLIMADA")
    damage = pd.DataFrame({"intensity": [15e3, 30e3, 60e3], "fraction": [0, 0.2, 1]})
    places = (fit.model.maxima[0].coords if sites is None else sites.coords).to_dataset()
    places = places.to_dataframe().reset_index()[["lon", "lat"]]
    places["value"] = 100.0 * np.arange(1, len(places) + 1)
    damage.to_csv(tmp_path / "damage.csv", index=False)
    places.to_csv(tmp_path / "portfolio.csv", index=False)
    loss = br.Loss(places["value"].to_numpy(), damage)
    asked = {"sites": sites, "enso": br.Outlook(), **QUIET}
    on_grid = br.Loss(places.set_index(["lat", "lon"])["value"].to_xarray(), damage)
    with fit.simulate_to(tmp_path / "events.nc", 5000, **asked) as events:
        flat = events.values.reshape(5000, 12, -1)
        yearly = loss(xr.DataArray(flat, dims=("sample", "month", "site"))).sum("month")
    page = (Path(__file__).parents[3] / "docs/how-to/event-sets.md").read_text(encoding="utf-8")
    code = re.search(r"```py\n(.*?climada.*?)```", page, re.S)[1]
    home = {**os.environ, "HOME": str(tmp_path)}
    run = subprocess.run(
        [python, "-c", code], cwd=tmp_path, env=home, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    theirs, ours = (
        float(run.stdout.split()[-1]),
        fit.risk(loss if sites is None else on_grid, **asked).mean(),
    )
    assert theirs == pytest.approx(yearly.mean().item(), rel=1e-5)
    error = np.hypot(ours["mc_error"], yearly.std() / np.sqrt(5000))
    assert theirs == pytest.approx(ours["estimate"].item(), abs=4 * error.item())


@pytest.mark.parametrize("name", ["gust (m/s)", "x", "crs"])
def test_a_name_that_a_file_cannot_hold_becomes_the_long_name(fit, tmp_path, name):
    maxima = fit.model.maxima.drop_attrs(deep=False).rename(name)
    renamed = br.Model(maxima, br.BrownResnick(100, 1)).fit()
    with renamed.simulate_to(tmp_path / "events.nc", 2, month=1, **QUIET) as events:
        assert events.name == "maxima" and name in events.attrs["long_name"]
