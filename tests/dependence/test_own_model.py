"""Models that users write or change in PyMC, and the way from their draws to a `Posterior`."""

import runpy
import warnings
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br
from bayes_br.dependence.bayes.builder import build
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.sampling.compat import PYMC_6, groups_of, idata_from
from bayes_br.parallel import LOCAL

GRID = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"random_seed": 1, "progressbar": False}
NUTS = {"tune": 300, "chains": 2, "cores": 1, "nuts_sampler": "nutpie", **QUIET}
LAPLACE = {"method": "laplace", **QUIET}
PLAIN = pytensor.compile.mode.Mode("py", "merge")
SAMPLE = ("chain", "draw")

pytestmark = pytest.mark.filterwarnings(
    "ignore:calibration=", "ignore:The chains", "ignore:The effective"
)
shares_our_posterior = pytest.mark.xdist_group("own model")


def model_file(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "models" / f"{name}.py"))


def assert_close(one, other, shift=0.25, width=0.15):
    one, other = one.summary(), other.summary()
    assert (abs(one["estimate"] - other["estimate"]) < shift * other["sd"]).all()
    np.testing.assert_allclose(one["sd"], other["sd"], rtol=width)


def spring_of(maxima):
    return maxima.sel(time=maxima["month"].isin([3, 4, 5]))


@pytest.fixture(scope="module")
def model(small_maxima):
    family = br.BrownResnick("~ spline(enso, 3)", anisotropic=True)
    return br.Model(spring_of(small_maxima), family, margins=br.Margins(pooling="shape"))


@pytest.fixture(scope="module")
def ours(model):
    return model.sample(**QUIET)


@pytest.fixture(scope="module")
def drawn(model):
    with model.to_pymc(**QUIET) as built:
        pm.Deterministic("loglik", built["pairwise"])
        return built, pm.sample(1000, **NUTS)


@pytest.fixture(scope="module")
def plain():
    fields = br.BrownResnick(2, 1).simulate(GRID, 60, random_seed=1)
    return br.Model(fields, br.BrownResnick(), margins="frechet")


def by_hand(**variables):
    """Draws as `pm.sample` returns them, with no record of a calibration."""
    coords = {"chain": [3, 4], "draw": np.arange(100, 600)}
    dims = {name: (*SAMPLE, "region")[: np.ndim(v)] for name, v in variables.items()}
    arrays = {name: (dims[name], values) for name, values in variables.items()}
    return idata_from({"posterior": xr.Dataset(arrays, coords)})


RHO, ALPHA = np.random.default_rng(0).uniform([[[1]], [[0.8]]], [[[3]], [[1.2]]], (2, 2, 500))


@shares_our_posterior
@pytest.mark.slow
def test_draws_of_to_pymc_give_the_answers_of_sample(model, ours, drawn, monkeypatch):
    # From the usual 200 draws, a simulated answer's limits vary by a twentieth of its width.
    monkeypatch.setattr("bayes_br.dependence.risk.monte_carlo._DRAWS", 800)
    theirs = model.posterior_from(drawn[1])
    assert_close(theirs, ours)
    assert (theirs.random_seed, theirs.priors) == (1, ours.priors)
    assert "jackknife, 37 refits" in repr(theirs)
    level = float(model.maxima.quantile(0.9))
    for ask in (
        lambda post: post.range(enso=1, relative_to={"enso": 0}),
        lambda post: post.extremal_coefficient(200, enso=0),
        lambda post: post.exceedance(level, share=0.3, enso=1, month=4),
    ):
        found, expected = ask(theirs), ask(ours)
        for name in ("estimate", "lower", "upper"):
            assert abs(found[name] - expected[name]) < 0.12 * (expected.upper - expected.lower)


@shares_our_posterior
@pytest.mark.slow
def test_the_range_model_samples_to_our_posterior(model, ours):
    with model_file("range_model")["build"](model):
        assert_close(model.posterior_from(pm.sample(600, **NUTS)), ours, 0.3, 0.2)


@shares_our_posterior
@pytest.mark.slow
def test_the_smooth_range_model_samples_to_our_posterior_but_for_its_bend(model, ours):
    with model_file("smooth_range_model")["build"](model):
        theirs = model.posterior_from(pm.sample(400, **NUTS | {"target_accept": 0.9}))
    found, expected = (post.summary().loc["smoothness":] for post in (theirs, ours))
    assert (abs(found["estimate"] - expected["estimate"]) < 0.35 * expected["sd"]).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.2)


@pytest.mark.slow
def test_the_joint_model_samples_to_our_posterior_and_saves(tmp_path):
    z = br.BrownResnick(2, 1.2).simulate(GRID, 100, random_seed=1)
    margins = br.Margins(loc="~ x", pooling="complete")
    model = br.Model(5 * np.log(z) + 2 * z.x, br.BrownResnick(), margins=margins)
    with model_file("joint_model")["build"](model, "sandwich"):
        model.posterior_from(pm.sample(600, **NUTS)).save(tmp_path / "own.nc")
    theirs = br.load(tmp_path / "own.nc")
    expected = model.sample(joint=True, calibration="sandwich", **LAPLACE)
    assert_close(theirs, expected, 0.3, 0.2)
    assert_close(theirs.margins, expected.margins, 0.3, 0.2)


@pytest.mark.slow
def test_the_regions_model_samples_to_what_quadrature_gives(tmp_path):
    """The example's regions are independent, so their own jackknives give the likelihood."""
    file = model_file("regions_model")
    regions = {str(k): spring_of(br.example_maxima(region=k)[:, :30]) for k in (1, 2, 3, 4)}
    models = {k: br.Model(maxima, file["FAMILY"], neighbours=2) for k, maxima in regions.items()}
    jackknives = [one.fit().jackknife(progressbar=False) for one in models.values()]
    with file["build"](models, jackknives):
        idata = pm.sample(600, **NUTS | {"target_accept": 0.9})
    slope, sd = np.array([j.summary().loc["range_coef[enso]"][:2] for j in jackknives]).T
    mean, spread = np.meshgrid(np.linspace(-0.6, 0.8, 141), np.linspace(0.001, 0.7, 100))
    weights = stats.norm.pdf(slope, mean[..., None], np.hypot(sd, spread[..., None])).prod(axis=2)
    weights *= stats.norm.pdf(mean, 0, 0.3) * stats.norm.pdf(spread, 0, 0.15)
    centre = np.average(mean, weights=weights)
    width = np.average((mean - centre) ** 2, weights=weights) ** 0.5
    draws = idata["posterior"]["mean_effect"]
    assert abs(draws.mean() - centre) < 0.4 * width
    assert draws.std().item() == pytest.approx(width, rel=0.25)

    file["posterior_of"]("3", models["3"], idata).save(tmp_path / "own.nc")
    part = br.load(tmp_path / "own.nc")
    effect = idata["posterior"]["coef"].sel(region="3", term="enso").median().item()
    assert part.summary().loc["range_coef[enso]", "estimate"] == pytest.approx(effect, abs=1e-3)
    assert "mean_effect" in part.idata["posterior"] and not part.priors
    assert br.findings(part, progressbar=False)["shared_ratio"].notna().all()
    with pytest.warns(br.BayesBRWarning, match="other data"):
        file["posterior_of"]("3", br.Model(regions["3"][:, :20], file["FAMILY"]), idata)


@pytest.mark.slow
def test_the_margins_model_samples_to_our_posterior(small_maxima):
    april = small_maxima.sel(time=small_maxima["month"] == 4)[:, :2]
    idata = pm.sample(600, model=model_file("gev_margins")["build"](april), **NUTS)
    expected = br.MarginalModel(april).sample(600, chains=2, **QUIET).idata["posterior"]
    for name in ("loc", "scale", "shape"):
        gap = idata["posterior"][name].mean(SAMPLE) - expected[name].mean(SAMPLE)
        assert (abs(gap) < 0.3 * expected[name].std(SAMPLE)).all()


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "numpyro"])
def test_other_samplers_keep_the_bounds_and_the_record(sampler):
    pytest.importorskip(sampler)
    fields = br.Smith(2).simulate(GRID, 60, random_seed=3)
    model = br.Model(fields, br.BrownResnick(), margins="frechet")
    with pm.Model(), warnings.catch_warnings(action="ignore"):
        own = {"range": pm.LogNormal("rho", 1, 1), "smoothness": pm.Normal("alpha", 0.5, 3)}
        term = br.joint_potential("l", [(model, own)], exact=False, **QUIET)
        pm.Deterministic("loglik", term)
        idata = pm.sample(300, **NUTS | {"nuts_sampler": sampler, "cores": 2})
        pm.stats.compute_log_prior(idata, progressbar=False)
        post = model.posterior_from(idata, log_likelihood="loglik", **own)
    assert 1.99 < idata["posterior"]["alpha"].max() <= 2
    assert post.diagnostics.divergences > 0 and post.random_seed == 1
    if PYMC_6:
        assert az.psense_summary(post.idata).loc["range", "prior"] < 0.05


@pytest.mark.slow
def test_draws_by_smc_save(plain, tmp_path):
    with plain.to_pymc(calibration="sandwich", exact=False):
        idata = pm.sample_smc(500, chains=2, cores=1, **QUIET)
    plain.posterior_from(idata).save(tmp_path / "smc.nc")
    assert_close(br.load(tmp_path / "smc.nc"), plain.sample(calibration="sandwich", **LAPLACE))


def test_a_variable_may_be_given_by_name_as_itself_as_draws_or_as_a_number(plain):
    idata = by_hand(rho=RHO, alpha=ALPHA, smoothness=np.stack([ALPHA / 2, ALPHA], axis=2))
    with pm.Model():
        rho = pm.Gamma("rho", 2, 1)
    second = idata["posterior"]["smoothness"].isel(region=1).T
    for names in ({"range": "rho", "smoothness": "alpha"}, {"range": rho, "smoothness": second}):
        post = plain.posterior_from(idata, **names)
        expected = [np.quantile(draws, [0.5, 0.05, 0.95]) for draws in (RHO, ALPHA)]
        np.testing.assert_allclose(post.summary()[["estimate", "lower", "upper"]], expected, 1e-3)
    assert "not recorded" in repr(post) and repr(post.priors)
    assert plt.close(br.plot.intervals({"own": post}).figure) is None
    fixed = plain.posterior_from(idata, range="rho", smoothness=1).extremal_coefficient(4.0)
    theta = 2 * stats.norm.cdf(np.sqrt(4 / np.median(RHO) / 2))
    assert fixed["estimate"].item() == pytest.approx(theta, rel=1e-4)


def test_coefficients_may_come_in_any_order_of_their_labels_or_as_a_list(model, tmp_path):
    labels = list(model.design().columns)
    coefficients = np.stack([5 + RHO / 10, ALPHA / 10, -RHO / 10], axis=2)
    groups = groups_of(by_hand(coef=coefficients[..., ::-1], level=coefficients[..., 0]))
    draws = groups["posterior"].assign_coords(region=labels[::-1])
    idata = idata_from({"posterior": draws.assign_attrs(sample_dims=list(SAMPLE))})
    rest = [draws["coef"].sel(region=label) for label in labels[1:]]
    for given in ("coef", ["level", *rest]):
        post = model.posterior_from(idata, range_coef=given, smoothness=1, ratio=1.2, angle=0.1)
        found = post.summary()["estimate"][:3]
        np.testing.assert_allclose(found, np.median(coefficients, axis=(0, 1)), rtol=1e-3)
    post.save(tmp_path / "own.nc")
    opened = br.load(tmp_path / "own.nc").idata
    assert az.rhat(opened, var_names="range_coef")["range_coef"].shape == (3,)
    az.plot_rank(opened, var_names=["level"])
    plt.close("all")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"range": "rho"}, "needs draws of range, smoothness.*have rho, alpha"),
        ({"range": "rho", "smoothness": "alpha", "dof": "rho"}, "needs draws of"),
        ({"range": "roh", "smoothness": "alpha"}, "'roh' is not among"),
        ({"range": 2 * pt.dscalar(), "smoothness": "alpha"}, "pm.Deterministic"),
        ({"range": "both", "smoothness": "alpha"}, r"one number.*\(2,\).*\.sel"),
        ({"range": RHO, "smoothness": "alpha"}, "2 chains and 500 draws"),
        ({"range": xr.DataArray(RHO[:1], dims=SAMPLE), "smoothness": 1}, "2 chains and 500"),
        ({"range": "rho", "smoothness": "rho"}, r"between 0 and 2, but \d\d% of its draws"),
        ({"range": 0, "smoothness": "alpha"}, "must be positive"),
    ],
)
def test_draws_that_do_not_fit_are_refused(plain, names, message):
    idata = by_hand(rho=RHO, alpha=ALPHA, both=np.stack([RHO, RHO], axis=2))
    with pytest.raises(br.DataError, match=message):
        plain.posterior_from(idata, **names)


def test_what_is_not_a_posterior_is_refused(plain):
    for wrong in ({"range": RHO}, plain.sample_prior_predictive(4), xr.Dataset()):
        with pytest.raises(br.DataError, match=r"all that pm\.sample returns"):
            plain.posterior_from(wrong)


def test_a_potential_keeps_the_bounds(plain):
    with pm.Model() as own:
        alpha = pm.Normal("alpha", 1, 5)
        plain.potential("l", calibration="sandwich", range=2, smoothness=alpha)
        with pytest.raises(br.DataError, match=r"between 0 and 2, but it is 2\.5"):
            plain.potential("m", calibration="sandwich", range=2, smoothness=2.5)
    logp = own.compile_logp(mode=PLAIN)
    inside = [np.isfinite(logp({"alpha": value})) for value in (-0.1, 0.5, 1.99, 2.01, 3.0)]
    assert inside == [False, True, True, False, False]


@pytest.mark.parametrize("name", ["", "mine"])
def test_our_models_leave_an_open_one_alone(plain, name):
    margins = br.MarginalModel(np.log(plain.maxima[:, :2]))
    expected = plain.sample(100, calibration="sandwich", **QUIET).summary()
    with pm.Model(name) as own:
        pm.Normal("range")
        assert plain.sample(100, calibration="sandwich", **QUIET).summary().equals(expected)
        plain.sample_prior_predictive(2)
        margins.sample(100, chains=2, tune=100, **QUIET)
        built = plain.to_pymc(calibration="sandwich"), margins.to_pymc()
    assert len(own.named_vars) == 1 and not own.coords
    assert "smoothness" in built[0].named_vars and "shape" in built[1].named_vars


def test_the_same_call_gives_the_same_model_and_records_its_seed(plain):
    one, again, other = (plain.to_pymc(progressbar=False, random_seed=s) for s in (None, None, 7))
    values = [m.compile_logp(mode=PLAIN)(one.initial_point()) for m in (one, again, other)]
    assert values[0] == values[1] != values[2]
    assert '"random_seed": 0' in one.coords["pairwise_record"][0]
    assert '"random_seed": 7' in other.coords["pairwise_record"][0]


def test_do_on_a_reported_parameter_reaches_the_likelihood(model):
    built = model.to_pymc(calibration="none")
    values = {"range_coef": np.array([5.2, 0.1, 0.4]), "ratio": 1.3, "angle": 0.2}
    changed = pm.do(built, values)
    found = changed.compile_logp([changed["pairwise"]], mode=PLAIN)(changed.initial_point())
    assert found == pytest.approx(model.loglik(smoothness=1, **values), abs=1e-4)
    # The way through those parameters must not spoil the gradient at isotropy, where PyMC starts.
    start = built.initial_point()
    logp, step = built.compile_logp(mode=PLAIN), 1e-5 * np.eye(2)
    slopes = [(logp(start | {"anisotropy": s}) - logp(start | {"anisotropy": -s})) for s in step]
    gradient = built.compile_dlogp([built["anisotropy"]], mode=PLAIN)(start)
    np.testing.assert_allclose(gradient, np.array(slopes) / 2e-5, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")
@pytest.mark.parametrize(
    "family",
    [
        br.BrownResnick(anisotropic=True, axes=["height"], nugget="~ 1"),
        br.GeometricGaussian("~ height + enso", "~ enso", sill=4),
        br.Schlather(ratio="~ enso", angle="~ 1", correlation="cauchy", smoothness=1),
    ],
    ids=repr,
)
def test_the_way_through_the_reported_parameters_changes_no_density(small_maxima, family):
    heights = "site", np.random.default_rng(0).uniform(0, 900, 25)
    model = br.Model(spring_of(small_maxima).assign_coords(height=heights), family)
    found = calibrate(spec_of(model), "none", False, 0, LOCAL)
    likelihood = found.likelihood.in_psi(found.likelihood)
    direct = build(found.spec, model.priors, found.variables, likelihood)[0]
    built = model.to_pymc(calibration="none")
    point = {name: value + 0.05 for name, value in built.initial_point().items()}
    expected = direct.compile_logp(mode=PLAIN)(point)
    assert np.isfinite(expected)
    assert built.compile_logp(mode=PLAIN)(point) == pytest.approx(expected, abs=1e-4)


def test_a_variable_that_do_has_fixed_is_read_from_the_constants(plain):
    groups = groups_of(by_hand(range=RHO)) | {"constant_data": xr.Dataset({"smoothness": 1.5})}
    table = plain.posterior_from(idata_from(groups)).summary()
    assert table.loc["smoothness", ["lower", "upper"]].tolist() == pytest.approx([1.5, 1.5])


def test_variables_of_pymc_dims_work(model):
    values = {"range_coef": np.array([5.2, 0.1, 0.4]), "ratio": 1.3, "angle": 0.2}
    with pm.Model(coords={"term": model.design().columns}) as own:
        given = {"range_coef": pmd.Normal("coef", dims="term"), "angle": pmd.Normal("turn")}
        term = model.potential("l", calibration="none", smoothness=1, **values | given)
    found = own.compile_logp([term])({"coef": values["range_coef"], "turn": np.array(0.2)})
    assert found == pytest.approx(model.loglik(smoothness=1, **values), abs=1e-4)


def test_a_list_of_variables_and_numbers_is_a_vector(model):
    level, others = pt.dscalar(), {"smoothness": 1, "ratio": 1.3, "angle": 0.2}
    with pm.Model():
        term = model.potential("l", calibration="none", range_coef=[level, 0.1, 0.4], **others)
    expected = model.loglik(range_coef=[5.2, 0.1, 0.4], **others)
    assert term.eval({level: 5.2}, mode=PLAIN) == pytest.approx(expected, abs=1e-4)


def test_single_precision_works_in_our_models_and_is_refused_in_a_users(plain):
    expected = plain.sample(100, calibration="sandwich", **QUIET).summary()
    with pytensor.config.change_flags(floatX="float32"), pm.Model():
        assert plain.sample(100, calibration="sandwich", **QUIET).summary().equals(expected)
        for call in (
            plain.to_pymc,
            br.MarginalModel(np.log(plain.maxima)).to_pymc,
            lambda: plain.potential("l", calibration="auto", range=2, smoothness=1),
            lambda: br.pairwise_loglik(plain, range=2, smoothness=1),
        ):
            with pytest.raises(br.DataError, match="floatX = 'float64'"):
                call()
        assert pytensor.config.floatX == "float32"


def test_a_term_for_each_year_is_named_as_the_reason_for_no_jackknife(small_maxima):
    model = br.Model(small_maxima[:144, :6], br.BrownResnick("~ C(year)"), margins="ranks")
    with pytest.raises(br.DataError, match=r"C\(year\)' rests on a single year.*spline\(year"):
        model.to_pymc(calibration="jackknife")
    with pytest.warns(br.BayesBRWarning, match="rests on a single year"):
        built = model.to_pymc(progressbar=False)
    assert "bootstrap (parametric)" in built.coords["pairwise_record"][0]


@shares_our_posterior
def test_arviz_opens_a_saved_posterior(ours, tmp_path):
    ours.save(tmp_path / "post.nc")
    opened = az.from_netcdf(tmp_path / "post.nc")
    assert az.summary(opened).equals(az.summary(ours.idata))
    assert opened["sample_stats"]["diverging"].shape == (4, 1000)


def test_each_predictive_record_names_the_draw_that_made_it(plain):
    ranges = np.where(RHO > 2, 1000.0, 0.01)
    post = plain.posterior_from(by_hand(range=ranges, smoothness=ALPHA))
    idata = post.sample_posterior_predictive(30, random_seed=1)
    fields = idata["posterior_predictive"]["maxima"][0]
    at = {dim: xr.DataArray(fields[f"posterior_{dim}"].values) for dim in SAMPLE}
    alike = np.log(fields).std("site").mean("time").values < 0.5
    np.testing.assert_array_equal(idata["posterior"]["range"].sel(at) > 1, alike)


@shares_our_posterior
@pytest.mark.slow
def test_the_stored_log_densities_are_pymcs_and_loo_is_refused(model, ours, drawn):
    built, idata = drawn
    few = idata_from({"posterior": groups_of(ours.idata)["posterior"].isel(draw=slice(3))})
    options = {"extend_inferencedata": False, "progressbar": False}
    expected = pm.stats.compute_log_prior(
        few, model=built, compile_kwargs={"mode": PLAIN}, **options
    )
    for name, values in expected.data_vars.items():
        np.testing.assert_allclose(ours.idata["log_prior"][name][:, :3], values)
    free = {v: few["posterior"][v.name].values[1, 2] for v in built.free_RVs}
    assert ours.idata["log_likelihood"]["pairwise"][1, 2].item() == pytest.approx(
        built["pairwise"].eval(free, mode=PLAIN), abs=0.05
    )
    theirs = model.posterior_from(idata, log_likelihood="loglik")
    for post in (ours, theirs, model.sample(**LAPLACE)):
        values = post.idata["log_likelihood"]["pairwise"]
        # Twice its shortfall from the peak is chi-square, with a degree for each parameter.
        assert values.var().item() == pytest.approx(6 / 2, rel=0.35)
        with pytest.raises(TypeError, match=r"br\.backtest or br\.compare"):
            az.loo(post.idata)


@pytest.mark.skipif(not PYMC_6, reason="ArviZ 0 has no psense")
def test_prior_sensitivity_finds_a_prior_that_conflicts(plain):
    tight = {"smoothness": br.Prior("TruncatedNormal", mu=1.15, sigma=0.04, lower=0, upper=2)}
    weak, strong = (
        az.psense_summary(plain.sample(calibration="sandwich", priors=p, **LAPLACE).idata)
        for p in (None, tight)
    )
    assert weak.loc["smoothness", "prior"] < 0.05 < strong.loc["smoothness", "prior"]
    assert weak.loc["smoothness", "likelihood"] > 0.05
