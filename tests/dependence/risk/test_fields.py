import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br
from bayes_br.dependence.risk.event_sets import writing as event_sets

pytestmark = pytest.mark.filterwarnings("ignore:.* far outside")

QUIET = {"warming": 0, "progressbar": False}


def test_fields_on_a_grid_have_its_shape_and_the_margins_of_each_cell(surface_fit, grid):
    fields = surface_fit.simulate(4000, sites=grid, warming=[0, 1], random_seed=1)
    assert fields.dims == ("sample", "warming", "y", "x")
    assert fields.attrs["units"] == "degC"
    np.testing.assert_array_equal(fields["y"], grid["y"])
    corners = fields.sel(warming=1).isel(y=0, x=[0, -1])
    places = pd.DataFrame({"x": corners["x"], "y": 4.0})
    chances = surface_fit.margins.exceedance(34, places, warming=1)["estimate"].values
    np.testing.assert_allclose((corners > 34).mean("sample"), chances, atol=0.025)
    uniform = stats.rankdata(corners, axis=0) / 4001
    theta = 1 / np.mean(-np.log(uniform.max(axis=1)))
    assert theta == pytest.approx(surface_fit.extremal_coefficient(3).estimate.item(), abs=0.06)


def test_a_grid_in_degrees_keeps_its_names_its_order_and_its_mask(small_maxima):
    margins = br.Margins(loc="~ lat", pooling="complete")
    fit = br.Model(small_maxima, br.BrownResnick(), margins=margins).fit()
    coords = {"longitude": [268.0, 269, 270], "latitude": [36.0, 34, 32]}
    land = xr.DataArray([[1, 1, 1], [1, 1, np.nan], [1, 1, 1]], coords, name="latitude")
    fields = fit.simulate(3000, sites=land, month=1, random_seed=1)
    assert fields.dims == ("sample", "longitude", "latitude")
    np.testing.assert_array_equal(fields.isnull().all("sample"), land.isnull())
    north, _, south = fields.isel(longitude=0).median("sample")
    assert south > 1.05 * north


def test_a_posteriors_fields_carry_the_uncertainty_of_its_margins(surface_fit, surface_posterior):
    far = {"x": [60.0], "y": [2.0]}
    with pytest.warns(br.BayesBRWarning, match="far outside"):
        plain, wide = (
            result.simulate(1500, sites=far, warming=0, random_seed=1).var().item()
            for result in (surface_fit, surface_posterior)
        )
    assert 1.5 * plain < wide < 10 * plain


def test_places_need_the_covariates_of_the_margins_and_of_the_dependence(summers):
    summers = summers.assign_coords(height=summers["x"] * summers["y"])
    margins = br.Margins(pooling="complete", by=None)
    for fit in (
        br.Model(summers, br.Smith(), margins=br.Margins("~ height", pooling="complete")).fit(),
        br.Model(summers, br.BrownResnick(axes=["height"]), margins=margins).fit(),
    ):
        with pytest.raises(br.DataError, match="height"):
            fit.simulate(sites={"x": [1, 2], "y": [1, 2]}, month=7)
        assert fit.simulate(sites={"x": [1, 2], "y": [1, 2], "height": [1, 4]}, month=7).size == 2


def test_a_covariate_may_be_called_at_or_level(summers):
    named = summers.assign_coords(at=summers["warming"], level=summers["warming"] ** 2)
    fit = br.Model(named, br.Smith("~ at + level"), margins=br.Margins(pooling="shape")).fit()
    assert fit.simulate(at=[0, 0.5], level=0, month=7).dims == ("sample", "at", "site")
    answer = fit.exceedance([36, 38], at={"at": 0, "level": [0, 0.5], "month": 7})
    assert answer["estimate"].dims == ("threshold", "level")


def test_too_many_fields_are_refused_with_the_remedy(surface_fit):
    with pytest.raises(br.DataError, match="simulate_to"):
        surface_fit.simulate(10**9)
    with pytest.raises(br.DataError, match="memory"):
        br.Smith(1).simulate([[0, 0], [1, 1]], 10**10)


@pytest.mark.parametrize("ending", [".nc", ".zarr"])
def test_an_event_set_resumes_to_the_same_fields(surface_fit, grid, tmp_path, monkeypatch, ending):
    if ending == ".zarr":
        pytest.importorskip("zarr")
    monkeypatch.setattr(event_sets, "_VALUES_A_CHUNK", 3000)
    path, chunk, starts = tmp_path / f"events{ending}", event_sets._chunk, []

    def stopping(shared, item):
        starts.append(item[0])
        if starts.count(700) == 1 and item[0] == 700:
            raise KeyboardInterrupt
        return chunk(shared, item)

    monkeypatch.setattr(event_sets, "_chunk", stopping)
    monkeypatch.setattr(event_sets, "available_cores", lambda: 2)
    with pytest.raises(KeyboardInterrupt):
        surface_fit.simulate_to(path, 1050, sites=grid, **QUIET)
    assert not path.exists()
    seed = json.loads(path.with_name(f"{path.name}.partial.json").read_text())["random_seed"]
    with pytest.raises(br.DataError, match="holds something else"):
        surface_fit.simulate_to(path, 1050, sites=grid, warming=0.5)
    with surface_fit.simulate_to(path, 1050, sites=grid, **QUIET) as lazy:
        resumed = lazy.load()
    assert starts.count(0) == 1
    assert [file.name for file in tmp_path.iterdir()] == [path.name]

    with ThreadPoolExecutor(3) as pool:
        options = {"sites": grid, "random_seed": seed, "executor": pool, **QUIET}
        with surface_fit.simulate_to(tmp_path / "whole.nc", 1050, **options) as whole:
            xr.testing.assert_equal(resumed, whole)
    assert resumed.dims == ("sample", "y", "x")
    assert resumed.attrs["units"] == "degC"
    assert len(np.unique(resumed[:, 0, 0])) > 1040
    in_memory = surface_fit.simulate(1050, sites=grid, warming=0, random_seed=1)
    assert stats.ks_2samp(resumed[:, 0, 0], in_memory[:, 0, 0]).pvalue > 1e-3


@pytest.mark.slow
def test_a_cluster_writes_the_same_event_set(surface_posterior, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(event_sets, "_VALUES_A_CHUNK", 100)
    options = {"sites": {"x": [1, 2], "y": [1, 3]}, "random_seed": 1, **QUIET}
    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**settings) as cluster,
        distributed.Client(cluster) as client,
        surface_posterior.simulate_to(tmp_path / "a.nc", 120, executor=client, **options) as far,
        surface_posterior.simulate_to(tmp_path / "b.nc", 120, **options) as near,
    ):
        xr.testing.assert_allclose(far, near)


def test_an_event_set_never_replaces_another_file(surface_fit, tmp_path):
    (path := tmp_path / "notes.nc").write_text("mine")
    with pytest.raises(br.DataError, match="holds something else"):
        surface_fit.simulate_to(path, 5, **QUIET)
    assert path.read_text() == "mine"
    with pytest.raises(br.DataError, match=r"must end in \.nc, \.zarr"):
        surface_fit.simulate_to(tmp_path / "events.txt", 5, **QUIET)
    with surface_fit.simulate_to(tmp_path / "records.nc", 2, progressbar=False) as records:
        assert records.dims == ("sample", "time", "site")
        np.testing.assert_array_equal(records["side"], surface_fit.model.maxima["side"])


@pytest.mark.parametrize("result", ["surface_fit", "surface_posterior"])
def test_conditional_fields_pass_through_the_observations(result, request, summers):
    result, observed = request.getfixturevalue(result), summers[7].copy()
    observed[3] = np.nan
    fields = result.simulate_given(observed, 60, random_seed=1)
    assert fields.dims == ("sample", "site")
    assert fields["warming"] == observed["warming"]
    np.testing.assert_array_equal((fields == observed).all("sample"), observed.notnull())
    beside = {"x": observed["x"].values[:1] + 1e-5, "y": observed["y"].values[:1]}
    found = result.simulate_given(observed, 60, sites=beside, random_seed=1)
    np.testing.assert_allclose(found, observed[0].item(), atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [br.BrownResnick(3, 1, nugget=0.1), br.Inverted(br.Schlather(3, 1))], ids=repr
)
def test_conditional_intervals_cover_held_out_values(known, family):
    sites = np.random.default_rng(0).uniform(0, 5, (7, 2))
    fit, truths = known(family, sites), family.simulate(sites, 50, random_seed=2)
    drawn = np.array([fit.simulate_given(t[:5], 40, random_seed=k) for k, t in enumerate(truths)])
    ranks = (drawn < truths.values[:, None]).mean(axis=1)[:, 5:]
    assert np.abs(ranks - 0.5).mean() == pytest.approx(0.25, abs=0.05)
    assert stats.spearmanr(np.median(drawn[..., 5], axis=1), truths[:, 5]).statistic > 0.3


@pytest.mark.slow
def test_a_chain_that_has_not_mixed_warns(known):
    sites = np.random.default_rng(0).uniform(0, 5, (70, 2))
    rough = br.BrownResnick(2, 1.9).simulate(sites, 1, random_seed=1)[0, :60]
    with pytest.warns(br.BayesBRWarning, match="has not mixed"):
        known(br.BrownResnick(2, 1.999), sites).simulate_given(rough, random_seed=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m[0] + 100 * (m["site"] == "2"), "2 has 1.*its GEV ends at"),
        (lambda m: m[0].assign_coords(site=[*"abcdefghijkl"]), "does not know: a, b"),
        (lambda m: m[0].assign_attrs(units="K"), "is in K"),
        (lambda m: m[0] * np.nan, "one site at least"),
        (lambda m: m[:2], "at one time"),
        (lambda m: m[0].values, "labelled along site"),
        (lambda m: m[0].to_series(), "depends on warming"),
    ],
)
def test_bad_observations(surface_fit, summers, change, message):
    with pytest.raises(br.DataError, match=message):
        surface_fit.simulate_given(change(summers))
