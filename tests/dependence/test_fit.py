import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.dependence.families.base import parameters_of
from bayes_br.dependence.fitting import step_two
from bayes_br.dependence.fitting.two_step import objective_of
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.pairwise import Replicate
from bayes_br.inference import newton
from bayes_br.inference.frozen import spec_of

GRID = np.argwhere(np.ones((6, 6))).astype(float)
PEERS = {
    "brown_resnick": br.BrownResnick(),
    "smith": br.Smith(anisotropic=True),
    "schlather_powered_exponential": br.Schlather(),
    "schlather_cauchy": br.Schlather(correlation="cauchy"),
    "schlather_matern": br.Schlather(correlation="matern"),
    "extremal_t_powered_exponential": br.ExtremalT(),
}


@pytest.mark.parametrize("case", PEERS)
def test_reaches_the_maximum_of_spatial_extremes(reference_dir, case):
    folder = reference_dir / "peer"
    maxima = br.read_maxima(folder / f"{case}.csv", sites=folder / "sites.csv")
    fit = br.Model(maxima, PEERS[case], margins="frechet", max_distance=np.inf).fit()
    expected = (
        pd.read_csv(folder / "fits.csv").query("case == @case").set_index("quantity")["value"]
    )
    assert fit.converged
    assert fit.loglik == pytest.approx(expected.pop("loglik"), abs=0.001)
    found = fit.summary()["estimate"].rename({"smoothness": "smooth", "dof": "DoF"})
    if case == "smith":
        cos, sin, ratio = np.cos(found["angle"]), np.sin(found["angle"]), found["ratio"]
        matrix = np.array([[cos, -sin], [ratio * sin, ratio * cos]])
        covariance = found["range"] ** 2 / 2 * np.linalg.inv(matrix.T @ matrix)
        found = pd.Series(covariance[np.triu_indices(2)], ["cov11", "cov12", "cov22"])
    np.testing.assert_allclose(found[expected.index], expected, rtol=0.005)


@pytest.mark.parametrize(
    ("model", "family"),
    [
        ("powexp", br.Schlather(nugget="~ 1")),
        ("tpowexp", br.ExtremalT(nugget="~ 1")),
        ("gpowexp", br.GeometricGaussian(nugget="~ 1")),
        ("gcauchy", br.GeometricGaussian(correlation="cauchy", nugget="~ 1")),
        ("gwhitmat", br.GeometricGaussian(correlation="matern", nugget="~ 1")),
    ],
)
def test_with_a_nugget_or_a_sill_it_does_as_well_as_spatial_extremes(reference_dir, model, family):
    folder = reference_dir / "peer"
    maxima = br.read_maxima(folder / "geometric_nugget.csv", sites=folder / "sites.csv")
    ours = br.Model(maxima, family, margins="frechet", max_distance=np.inf)
    fits = pd.read_csv(folder / "nugget_fits.csv", index_col=[0, 1])["value"]
    theirs = fits[model].rename({"smooth": "smoothness", "DoF": "dof", "sigma2": "sill"})
    loglik = theirs.pop("loglik")
    assert ours.loglik(**theirs) == pytest.approx(loglik, abs=0.001)
    assert ours.fit().loglik > loglik - 0.001


def test_real_rain_matches_the_reference_fits(rain_model, data_reference_dir):
    expected = pd.read_csv(data_reference_dir / "ushcn_fits.csv", index_col=[0, 1])["value"]
    constant = br.Model(rain_model.maxima, br.BrownResnick(), max_distance=280).fit()
    spline = rain_model.fit()
    found = {("data", "pairs"): len(rain_model.pairs)}
    found |= {("data", f"enso_knot_{k}"): at for k, at in enumerate(rain_model.knots["enso"])}
    for name, fit in {"constant": constant, "spline_3x4": spline}.items():
        estimates = fit.summary()["estimate"].rename({"range": "range_km"})
        found |= {(name, key): value for key, value in [*estimates.items(), ("loglik", fit.loglik)]}
    ranges = spline.range(enso=[-1, 0, 1], month=[1, 4, 7, 10])["estimate"].to_series()
    found |= {("spline_3x4", f"range_km enso={e} month={m}"): v for (e, m), v in ranges.items()}
    np.testing.assert_allclose([found[key] for key in expected.index], expected, rtol=0.005)


def test_real_temperature_fits_and_its_shifted_margins_are_noticed(rain_model, data_dir):
    folder = data_dir / "ushcn"
    maxima = br.read_maxima(folder / "tmax_monthly_max_degF.csv", sites=folder / "sites.csv")
    covariates = {"enso": rain_model.maxima["enso"]}
    model = br.Model(maxima, rain_model.dependence, covariates=covariates, max_distance=280)
    with pytest.warns(br.BayesBRWarning, match="enso moves the margins"):
        fit = model.fit()
    assert fit.converged
    rain, heat = (f.extremal_coefficient(100, enso=0)["estimate"] for f in (rain_model.fit(), fit))
    assert (heat < rain).all()


@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (br.BrownResnick(2, 1), br.BrownResnick(anisotropic=True)),
        (br.BrownResnick(2, 2), br.BrownResnick()),
        (br.BrownResnick(2, 1.3, ratio=0.5, angle=0.6), br.BrownResnick(anisotropic=True)),
        (br.BrownResnick(2, 1.3, ratio=0.5, angle=1.2), br.BrownResnick(2, anisotropic=True)),
        (br.BrownResnick(2, 1.3, ratio=2, angle=-1.2), br.BrownResnick(ratio=2, angle="~ 1")),
        (br.ExtremalT(4, 1, dof=2, ratio=1.5, angle=0.3), br.ExtremalT(anisotropic=True)),
    ],
    ids=repr,
)
def test_recovers_the_truth(truth, family):
    fields = truth.simulate(GRID, 400, random_seed=1)
    fit = br.Model(fields, family, margins="frechet").fit()
    summary = fit.summary(0.9999)
    if parameters_of(truth)["ratio"] == 1:
        summary = summary.drop("angle", errors="ignore")
    for name, row in summary.iterrows():
        assert row["lower"] <= parameters_of(truth)[name] <= row["upper"], name
        assert row["sd"] < 0.25 * abs(parameters_of(truth)[name]), name
    assert summary.loc["smoothness", "upper"] <= 2


def test_the_angle_is_reported_on_its_branch():
    fields = br.BrownResnick(3, 1, ratio=2, angle=1.2).simulate(GRID, 400, random_seed=1)
    found = br.Model(fields, br.BrownResnick(anisotropic=True), margins="frechet").fit().summary()
    expected = [3 / 2, 1, 1 / 2, 1.2 - np.pi / 2]
    assert np.all(abs(found["estimate"] - expected) < 4 * found["sd"])


def test_every_parameter_can_follow_a_covariate():
    warm, cold = (
        br.BrownResnick(4, 1.5, ratio=2, angle=0.5),
        br.BrownResnick(2, 0.8, ratio=1.5, angle=0),
    )
    parts = [family.simulate(GRID, 300, random_seed=k) for k, family in enumerate([warm, cold])]
    fields = xr.concat(parts, "time").assign_coords(
        time=np.arange(1, 601), phase=("time", np.repeat(["warm", "cold"], 300))
    )
    family = br.BrownResnick("~ phase", "~ phase", ratio="~ phase", angle="~ phase")
    fit = br.Model(fields, family, margins="frechet").fit()
    for phase, truth in {"warm": warm, "cold": cold}.items():
        for direction in (0, 60):
            found = fit.extremal_coefficient([1, 3], direction, prob=0.9999, phase=phase)
            expected = truth.extremal_coefficient([1, 3], direction)
            assert ((found["lower"] < expected) & (expected < found["upper"])).all()
            assert (found["upper"] - found["lower"]).max() < 0.2


@pytest.mark.slow
def test_sandwich_errors_match_the_spread_of_estimates_with_known_margins():
    summaries = [
        br.Model(
            br.BrownResnick(2, 1).simulate(GRID[:18], 150, random_seed=seed),
            br.BrownResnick(),
            margins="frechet",
        )
        .fit()
        .summary()
        for seed in range(150)
    ]
    spread = np.std([summary["estimate"] for summary in summaries], axis=0)
    np.testing.assert_allclose(np.mean([s["sd"] for s in summaries], axis=0), spread, rtol=0.2)


def test_the_sandwich_is_that_of_differences_of_the_likelihood_at_each_time():
    fields = br.BrownResnick(2, 1).simulate(GRID[:9], 30, random_seed=1)
    fit = br.Model(fields, br.BrownResnick(smoothness=1), margins="frechet").fit()
    found, step = fit.summary().loc["range"], 1e-3
    ranges = np.log(found["estimate"]) + step * np.array([-1, 0, 1])
    times = [objective_of(fit._spec, log_z[None], [0]) for log_z in np.log(fields.values)]
    down, here, up = np.array([[time.value(psi[None]) for time in times] for psi in ranges])
    spread, bend = np.sum(((up - down) / (2 * step)) ** 2), np.sum(2 * here - up - down) / step**2
    assert found["sd"] == pytest.approx(found["estimate"] * np.sqrt(spread) / bend, rel=1e-4)
    assert fit.clic == pytest.approx(-2 * here.sum() + 2 * spread / bend, abs=1e-3)


def test_units_do_not_matter(small_maxima, spline_fit):
    scaled = (small_maxima * 1e-9).assign_coords(x=small_maxima.x * 1000, y=small_maxima.y * 1000)
    fit = br.Model(scaled, spline_fit.model.dependence, neighbours=2).fit()
    xr.testing.assert_allclose(fit.range(enso=1) / 1000, spline_fit.range(enso=1), rtol=1e-5)


def test_a_search_that_stops_early_raises(spline_model, monkeypatch):
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 1)
    with pytest.raises(br.ConvergenceError, match="no maximum"):
        spline_model.fit()


def test_sites_that_move_against_each_other_do_not_pass_for_a_fit():
    fields = br.BrownResnick(1, 1).simulate([[0, 0], [1, 0]], 200, random_seed=1)
    fields[:, 1] = -1 / np.log(-np.expm1(-1 / fields[:, 0].values))
    with pytest.warns(br.BayesBRWarning, match="singular"):
        fit = br.Model(fields, br.BrownResnick(smoothness=1), margins="frechet").fit()
    assert not fit.converged
    assert np.isnan(fit.clic)
    assert "singular" in repr(fit)


@pytest.mark.filterwarnings("error::bayes_br.BayesBRWarning")
@pytest.mark.filterwarnings("ignore:.*lies on a bound")
def test_a_covariate_that_moves_the_margins_is_caught_and_the_remedy_works():
    maxima = br.example_maxima(region=1)[:, :36]  # its range does not depend on ENSO
    family = br.BrownResnick("~ enso + cyclic(month, 4)")
    honest = br.Model(maxima, family).fit()
    shifted = maxima + 0.5 * maxima["true_scale"] * maxima["enso"]
    with pytest.warns(br.BayesBRWarning, match=r"enso moves the margins.*shared='~ enso'"):
        fooled = br.Model(shifted, family).fit()
    mended = br.Model(shifted, family, margins=br.Margins(shared="~ enso")).fit()
    assert any("moves the margins" in message for message in fooled.warnings)
    level = [fit.summary().iloc[0, 0] for fit in (honest, fooled, mended)]
    assert level[1] - level[0] > 2 * abs(level[2] - level[0])


def test_the_repr_warns_only_where_margins_are_fitted(spline_fit):
    known = br.Model(spline_fit.frechet, br.BrownResnick(), margins="frechet").fit()
    assert "leave out the margins" in " ".join(repr(spline_fit).split())
    assert "leave out the margins" not in " ".join(repr(known).split())


def test_a_replicate_by_years_counts_as_large_where_its_fit_does(monkeypatch):
    model = br.Model(br.example_maxima()[:120, :80], br.Schlather(), margins="ranks", neighbours=2)
    log_z, rows = np.zeros(model.maxima.shape), np.arange(120) // 2
    replicate = Objective(spec_of(model).parameters, *Replicate.of(model.pairs, log_z, rows))
    for spare, is_large in [(0, True), (1, False)]:
        monkeypatch.setattr(step_two, "_MANY_TERMS", 120 * len(model.pairs) + spare)
        assert step_two._has_costly_hessian(replicate, np.array([5.0, 0.0])) == is_large


@pytest.mark.parametrize("family", [br.ExtremalT("~ enso"), br.Inverted(br.Schlather())], ids=repr)
def test_the_shortcuts_for_large_data_find_the_same_maxima(family, monkeypatch):
    model = br.Model(br.example_maxima()[:120, :80], family, margins="ranks", neighbours=2)
    plain, sampled = model.fit(), []
    plain_jackknife = plain.jackknife(progressbar=False)
    thinned = Objective.thinned
    monkeypatch.setattr(step_two, "_MANY_TERMS", 0)
    monkeypatch.setattr(Objective, "thinned", lambda *a: sampled.append(a[1]) or thinned(*a))
    quick = model.fit()
    assert 0 < sampled[0] < len(model.pairs) / 4
    assert quick.loglik == pytest.approx(plain.loglik, abs=1e-5)
    pd.testing.assert_frame_equal(quick.summary(), plain.summary(), rtol=1e-3)
    np.testing.assert_allclose(
        quick.jackknife(progressbar=False).summary()["sd"], plain_jackknife.summary()["sd"], 0.01
    )
