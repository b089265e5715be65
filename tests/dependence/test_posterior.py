import importlib.util
import itertools
import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayes_br as br
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.families.base import parameters_of
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.sampling.compat import groups_of, pareto_smoothed
from bayes_br.parallel import LOCAL

GRID = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"random_seed": 1, "progressbar": False}
LAPLACE = {"method": "laplace", **QUIET}
# Evaluates a graph without compiling it.
PLAIN = pytensor.compile.mode.Mode("py", "merge")

pytestmark = pytest.mark.filterwarnings("ignore:calibration=.*", "ignore:pairwise_loglik is not")


def model_file(name):
    spec = importlib.util.spec_from_file_location(
        name, Path(__file__).parents[2] / "models" / f"{name}.py"
    )
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def assert_same_density(ours, theirs):
    assert {v.name for v in ours.value_vars} == {v.name for v in theirs.value_vars}
    rng, start = np.random.default_rng(0), ours.initial_point()
    densities = [model.compile_logp(mode=PLAIN) for model in (ours, theirs)]
    values = []
    for _ in range(3):
        point = {name: value + rng.normal(0, 0.05, value.shape) for name, value in start.items()}
        values.append(densities[0](point))
        assert np.isfinite(values[-1])
        assert densities[1](point) == pytest.approx(values[-1], abs=1e-6)
    assert np.ptp(values) > 0.1


def assert_close(one, other, shift, width):
    """Estimates within `shift` standard deviations, and those within the share `width`."""
    one, other = one.summary(), other.summary()
    assert (abs(one["estimate"] - other["estimate"]) < shift * other["sd"]).all()
    np.testing.assert_allclose(one["sd"], other["sd"], rtol=width)


@pytest.fixture(scope="module")
def tiny():
    return br.Model(
        np.log(br.BrownResnick(2, 1).simulate(GRID, 60, random_seed=1)), br.BrownResnick()
    )


@pytest.fixture(scope="module")
def posterior(spline_model, spline_bootstrap):
    return spline_model.sample(calibration=spline_bootstrap, **QUIET)


@pytest.mark.xdist_group("posterior")
class TestNuts:
    def test_it_converges_to_the_bootstraps_centre_and_width(self, posterior, spline_bootstrap):
        assert posterior.converged, posterior.diagnostics
        assert_close(posterior, spline_bootstrap, 0.35, 0.2)

    def test_laplace_agrees(self, posterior, spline_model, spline_bootstrap):
        laplace = spline_model.sample(calibration=spline_bootstrap, **LAPLACE)
        assert laplace.diagnostics.k_hat < 0.7
        assert_close(laplace, posterior, 0.15, 0.1)
        assert set(laplace.idata["posterior"].data_vars) == set(
            posterior.idata["posterior"].data_vars
        )

    def test_arviz_takes_it_before_and_after_saving(self, posterior, tmp_path):
        posterior.save(tmp_path / "posterior.nc")
        loaded = br.load(tmp_path / "posterior.nc")
        assert type(loaded.idata) is type(posterior.idata)
        assert az.summary(loaded.idata).equals(az.summary(posterior.idata))
        assert az.plot_trace(posterior.idata, var_names=["smoothness", "ratio"]) is not None
        assert posterior.idata["posterior"]["range_coef"].dims[-1] == "range_term"

    def test_predictive_fields_are_like_the_data(self, posterior):
        idata = posterior.sample_posterior_predictive(40, random_seed=1)
        fields = idata["posterior_predictive"]["maxima"]
        assert fields.dims == ("chain", "draw", "time", "site")
        assert "posterior_predictive" not in groups_of(posterior.idata)
        check = br.predictive_check(idata, "extremal_coefficient")
        assert abs(check["observed"] - check["estimate"]).max() < 0.05


def calibrated(model, how, joint=False):
    return calibrate(spec_of(model), how, joint, 0, LOCAL).likelihood


def test_calibration_gives_the_bootstraps_covariance_and_centre(spline_model, spline_bootstrap):
    likelihood = calibrated(spline_model, spline_bootstrap)
    centre, steps = likelihood.centre, 1e-5 * np.eye(12)
    hessian = (
        np.array([likelihood(centre + s)[1] - likelihood(centre - s)[1] for s in steps]) / 2e-5
    )
    replicates = spline_bootstrap._run.succeeded
    np.testing.assert_allclose(-hessian @ np.cov(replicates.T), np.eye(12), atol=1e-4)
    np.testing.assert_allclose(centre, 2 * spline_bootstrap._two_step.psi - replicates.mean(axis=0))
    np.testing.assert_allclose(likelihood(centre)[1], 0, atol=1e-3)


def test_the_calibrations_widen_in_order_and_the_poor_ones_warn(tiny):
    with pytest.warns(br.BayesBRWarning, match="far too narrow"):
        raw = tiny.sample(calibration="none", **LAPLACE)
    with pytest.warns(br.BayesBRWarning, match="margins as known"):
        sandwich = tiny.sample(calibration="sandwich", **LAPLACE)
    assert_close(sandwich, tiny.fit(), 0.15, 0.1)
    widths = [r.summary().loc["range", "sd"] for r in (raw, sandwich, tiny.sample(**LAPLACE))]
    assert 1.5 * widths[0] < widths[1] < widths[2] / 1.3


def test_laplace_matches_quadrature_under_a_strong_prior(tiny):
    model = br.Model(tiny.fit().frechet[:, :3], br.BrownResnick(smoothness=1), margins="frechet")
    prior = br.Prior("Gamma", alpha=12, beta=12)
    found = model.sample(8000, calibration="none", priors={"range": prior}, **LAPLACE).summary()
    grid = np.linspace(0.3, 5, 300)
    log_density = [model.loglik(range=r) for r in grid] + stats.gamma.logpdf(grid, 12, scale=1 / 12)
    cdf = np.cumsum(weights := np.exp(log_density - log_density.max())) - weights / 2
    expected = np.interp([0.5, 0.05, 0.95], cdf / weights.sum(), grid)
    np.testing.assert_allclose(
        found.loc["range", ["estimate", "lower", "upper"]], expected, rtol=0.015
    )


def test_pareto_smoothing_has_the_right_sign_and_tail():
    ratios = stats.genpareto(0.8).ppf((np.arange(4000) + 0.5) / 4000)
    weights, k_hat = pareto_smoothed(np.log(ratios))
    assert k_hat == pytest.approx(0.8, abs=0.05)
    assert weights[2000] / weights[1000] == pytest.approx(ratios[2000] / ratios[1000])


def test_laplace_warns_when_nuts_is_needed(tiny):
    # Its peak is so sharp that a normal approximation there misses both tails.
    sharp = {"range_effects": br.Prior("Cauchy", alpha=0, beta=0.001)}
    model = br.Model(tiny.maxima, br.BrownResnick("~ spline(year, 4)"))
    with pytest.warns(br.BayesBRWarning, match="method='nuts'"):
        poor = model.sample(calibration="sandwich", priors=sharp, **LAPLACE)
    assert not poor.converged
    with pytest.raises(br.ConvergenceError, match="method='nuts'"):
        tiny.sample(priors={"smoothness": br.Prior("Uniform", lower=0, upper=0.01)}, **LAPLACE)


def test_the_posterior_depends_on_neither_units_nor_coding(small_maxima):
    metres = small_maxima.assign_coords(x=small_maxima.x * 1e3, y=small_maxima.y * 1e3)
    cases = [
        (small_maxima, "~ enso + year", 1),
        (metres, "~ I(year - 2000) + I(5 * enso + 27)", 1e3),
    ]
    found = [
        br.Model(maxima[:150], br.BrownResnick(formula), neighbours=1)
        .sample(3000, calibration="sandwich", **LAPLACE)
        .range(enso=2, year=1980)
        .to_dataarray()
        / unit
        for maxima, formula, unit in cases
    ]
    np.testing.assert_allclose(*found, rtol=0.03)


@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (br.BrownResnick(2, 1), br.BrownResnick(anisotropic=True)),
        (br.Smith(2), br.BrownResnick()),
        (br.Smith(2), br.Smith()),
        (br.Schlather(3, 1, correlation="matern"), br.Schlather(correlation="matern")),
        (br.ExtremalT(3, 1, dof=2), br.ExtremalT()),
    ],
    ids=repr,
)
def test_every_family_and_the_edges_reach_a_posterior_around_the_truth(truth, family):
    model = br.Model(truth.simulate(GRID, 200, random_seed=2), family, margins="frechet")
    posterior = model.sample(calibration="sandwich", **LAPLACE)
    assert posterior.converged, posterior.diagnostics
    summary = posterior.summary().drop("angle", errors="ignore")
    errors = summary["estimate"] - [parameters_of(truth)[name] for name in summary.index]
    assert (abs(errors) < 4 * summary["sd"]).all()
    # Wide intervals would cover anything.
    assert (summary["sd"] < 1.25 * model.fit().summary()["sd"][summary.index]).all()
    theta = posterior.extremal_coefficient(1.0)
    width = (theta["upper"] - theta["lower"]).item()
    assert abs(theta["estimate"] - truth.extremal_coefficient(1.0)).item() < width < 0.1


def test_priors_print_and_are_checked_before_any_work(spline_model, tiny):
    assert list(spline_model.priors) == ["mean_range", "range_effects", "smoothness", "anisotropy"]
    assert "Uniform(lower=0, upper=2)" in repr(spline_model.priors)
    for priors, message in [
        ({"rho": br.Prior("Normal")}, "Its priors are: range, smoothness"),
        ({"range": br.Prior("Normal", mu=2)}, "reaches beyond"),
        ({"smoothness": br.Prior("LogNormal")}, "between 0 and 2"),
        ({"range": br.Prior("sample")}, "no continuous distribution"),
        ({"range": br.Prior("LogNormal", sd=1)}, "cannot build"),
        ({"range": br.Prior("LogNormal", mu=[1, 2])}, "does not match"),
        ({"range": "smooth"}, "no spline"),
        ({"range": 3}, "must be a br.Prior"),
    ]:
        with pytest.raises(br.DataError, match=message):
            tiny.sample(priors=priors)


def test_requests_that_cannot_be_met(tiny, spline_model, spline_fit, spline_bootstrap):
    for keywords, message in [
        ({"calibration": spline_bootstrap}, "other data"),
        ({"calibration": spline_fit}, "fit.bootstrap"),
        ({"joint": True}, "pooling='complete'"),
        ({"method": "advi"}, "'nuts', 'laplace'"),
        ({"method": "laplace", "tune": 5}, "for NUTS"),
    ]:
        with pytest.raises(br.DataError, match=message):
            tiny.sample(**keywords)
    with pytest.raises(br.DataError, match="20 replicates are too few"):
        spline_model.sample(calibration=spline_fit.bootstrap(20, **QUIET))


def test_prior_predictive_fields_follow_their_own_draws(tiny):
    idata = tiny.sample_prior_predictive(30, random_seed=1)
    fields, prior = idata["prior_predictive"]["maxima"][0], idata["prior"].isel(chain=0)
    assert fields.shape == (30, 60, 16)
    thetas = [
        br.BrownResnick(r, s).extremal_coefficient(1).item()
        for r, s in zip(prior["range"].values, prior["smoothness"].values, strict=True)
    ]
    likeness = [stats.spearmanr(field[:, 0], field[:, 1]).statistic for field in fields.values]
    assert stats.spearmanr(thetas, likeness).statistic < -0.8


def test_a_potential_over_reported_names_is_the_loglik(spline_model):
    values = {"range_coef": 5 * np.eye(9)[0] + 0.05, "smoothness": 1.1, "ratio": 0.7, "angle": 1.0}
    with pm.Model():
        potential = spline_model.potential("l", calibration="none", **values)
        with pytest.raises(br.DataError, match="range_coef, smoothness, ratio, angle; or else"):
            spline_model.potential("m", calibration="none", range=100)
        with pytest.raises(br.DataError, match="vector of 9"):
            spline_model.potential("m", calibration="none", **values | {"range_coef": [1, 2]})
    assert potential.eval(mode=PLAIN) == pytest.approx(spline_model.loglik(**values), abs=1e-5)


def test_pairwise_loglik_has_the_right_value_and_gradient_and_says_what_it_is(tiny):
    z = np.exp(tiny.maxima.where(tiny.maxima < 3)).dropna("time", how="all")
    model = br.Model(z, br.ExtremalT("~ year", anisotropic=True), margins="frechet")
    v, years = pt.dvector(), z["time"].values
    named = {"smoothness": v[2], "ratio": v[3], "angle": v[4], "dof": v[5]}
    with pytest.warns(br.BayesBRWarning, match="not calibrated"):
        term = br.pairwise_loglik(
            model, range=pt.exp(v[0] + v[1] * years), frechet=z.fillna(1).values ** v[6], **named
        )
    function = pytensor.function([v], [term, pt.grad(term, v)], mode=PLAIN)
    point = np.array([1, 0.01, 1.2, 1.5, 0.3, 2.5, 1])
    value, gradient = function(point)
    expected = model.loglik(range_coef=point[:2], **dict(zip(named, point[2:6], strict=True)))
    assert value == pytest.approx(expected)
    steps = 1e-5 * np.eye(7)
    differences = [(function(point + s)[0] - function(point - s)[0]) / 2e-5 for s in steps]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)
    with pytest.raises(br.DataError, match="each that the model estimates"):
        br.pairwise_loglik(model, range=1.0)


def test_the_likelihood_survives_pickling_for_other_processes(tiny):
    v = pt.dscalar()
    term = br.pairwise_loglik(tiny, range=v, smoothness=1)
    v, term = pickle.loads(pickle.dumps((v, term)))
    assert term.eval({v: 2.0}, mode=PLAIN) == pytest.approx(tiny.loglik(range=2, smoothness=1))


SURFACES = br.Margins(loc="~ x + y", scale="~ x", pooling="complete")


@pytest.fixture(scope="module")
def joint_model():
    z = br.BrownResnick(2, 1.2).simulate(GRID, 150, random_seed=1)
    loc, scale = 30 + 2 * z.x - z.y, np.exp(1.5 + 0.1 * z.x)
    values = (z**0.1 - 1) / 0.1 * scale + loc
    gaps = np.random.default_rng(0).random(z.shape) < 0.05
    return br.Model(values.where(~gaps), br.BrownResnick(), margins=SURFACES)


def assert_recovers_both(posterior):
    assert posterior.converged, posterior.diagnostics
    for result, truth in [(posterior, [2, 1.2]), (posterior.margins, [30, 2, -1, 1.5, 0.1, 0.1])]:
        summary = result.summary()
        assert (abs(summary["estimate"].to_numpy() - truth) < 3.5 * summary["sd"]).all()
        assert (summary["sd"].to_numpy() < 0.5 * np.abs(truth)).all()


def test_the_joint_model_recovers_margins_and_dependence(joint_model, tmp_path):
    posterior = joint_model.sample(joint=True, **LAPLACE)
    assert_recovers_both(posterior)
    posterior.save(tmp_path / "joint.nc")
    loaded = br.load(tmp_path / "joint.nc")
    assert loaded.margins.return_level(10).equals(posterior.margins.return_level(10))
    median = joint_model.maxima.median().item()
    assert loaded.simulate(20, random_seed=1).median().item() == pytest.approx(median, rel=0.03)


@pytest.mark.slow
def test_nuts_on_the_joint_model_agrees_with_laplace(joint_model):
    keywords = {"joint": True, "calibration": "sandwich"}
    nuts, laplace = (
        joint_model.sample(**keywords, **QUIET),
        joint_model.sample(**keywords, **LAPLACE),
    )
    assert_recovers_both(nuts)
    assert_close(nuts, laplace, 0.15, 0.1)
    assert_close(nuts.margins, laplace.margins, 0.15, 0.1)


def test_the_joint_gradient_matches_finite_differences(joint_model):
    likelihood = calibrated(joint_model, "none", joint=True)
    point, steps = likelihood.centre + 0.01, 1e-6 * np.eye(8)
    differences = [
        (likelihood.value(point + s) - likelihood.value(point - s)) / 2e-6 for s in steps
    ]
    np.testing.assert_allclose(likelihood(point)[1], differences, rtol=1e-5, atol=1e-3)


def test_the_model_files_have_the_librarys_densities(spline_model, spline_bootstrap, joint_model):
    for name, priors in {
        "range_model": {},
        "smooth_range_model": {"range_effects": "smooth"},
    }.items():
        assert_same_density(
            spline_model.to_pymc(calibration=spline_bootstrap, priors=priors, exact=False),
            model_file(name).build(spline_model, spline_bootstrap),
        )
    assert_same_density(
        joint_model.to_pymc(joint=True, calibration="sandwich", exact=False),
        model_file("joint_model").build(joint_model, "sandwich"),
    )


@pytest.mark.long
def test_pymcs_own_nuts_agrees_with_laplace_for_another_family():
    fields = br.Schlather(3, 1, ratio=1.5, angle=0.3).simulate(GRID, 100, random_seed=1)
    model = br.Model(fields, br.Schlather(anisotropic=True), margins="frechet")
    with model.to_pymc(calibration="sandwich"):
        idata = pm.sample(700, tune=400, chains=2, cores=2, nuts_sampler="pymc", **QUIET)
    for name, row in model.sample(calibration="sandwich", **LAPLACE).summary().iterrows():
        draws = idata["posterior"][name]
        assert abs(draws.median() - row["estimate"]) < 0.25 * row["sd"]
        assert draws.std().item() == pytest.approx(row["sd"], rel=0.15)


def smoothed_by_quadrature(estimates, covariance, penalties):
    """The effects' posterior mean for each normal estimate, with the two roughnesses on a grid."""
    grid, means, log_weights = np.geomspace(0.003, 4, 25), [], []
    for roughness in itertools.product(grid, grid):
        precision = sum(form / r**2 for form, r in zip(penalties.values(), roughness, strict=True))
        prior = np.linalg.inv(precision + np.eye(len(covariance)) / 0.5**2)
        means.append(estimates @ np.linalg.solve(prior + covariance, prior))
        evidence = stats.multivariate_normal(cov=prior + covariance).logpdf(estimates)
        log_weights.append(evidence + np.sum(np.log(roughness) - np.square(roughness) / 2))
    return np.einsum("gn,gne->ne", special.softmax(log_weights, axis=0), means)


@pytest.mark.long
def test_the_smoothing_prior_matches_quadrature_and_lowers_the_error(small_maxima):
    family = br.BrownResnick("~ spline(enso, 4) * cyclic(month, 7)")
    model = br.Model(small_maxima, family, neighbours=1)
    boot = model.fit().bootstrap(200, **QUIET)
    likelihood, effects = calibrated(model, boot), slice(1, -1)
    covariance = likelihood.covariance[effects, effects]
    truth = (
        np.log(small_maxima["true_range"].values)
        @ spec_of(model).parameters.basis[:, effects]
        / 444
    )
    others = np.random.default_rng(0).multivariate_normal(truth, covariance, 200)
    estimates = np.vstack([likelihood.centre[effects], others])
    expected, *smoothed = smoothed_by_quadrature(estimates, covariance, model.penalties())
    assert np.mean((smoothed - truth) ** 2) < np.mean((others - truth) ** 2)

    priors = {"range_effects": "smooth"}
    posterior = model.sample(400, chains=2, tune=400, calibration=boot, priors=priors, **QUIET)
    assert posterior.diagnostics.divergences == 0
    standard = (posterior.idata[group]["range_standard"] for group in ("log_prior", "posterior"))
    np.testing.assert_allclose(next(standard), stats.norm.logpdf(next(standard)))
    draws = posterior.idata["posterior"]["range_effects"]
    over = ["chain", "draw"]
    assert (abs(draws.mean(over) - expected) < 0.35 * draws.std(over)).all()


@pytest.mark.long
def test_the_main_job_on_real_rain(rain_model):
    fit = rain_model.fit()
    boot = fit.bootstrap(200, **QUIET)
    posterior = rain_model.sample(calibration=boot, **QUIET)
    assert posterior.converged, posterior.diagnostics
    assert_close(posterior, boot, 0.35, 0.2)
    assert posterior.diagnostics.expansion_error < 0.02
    assert_close(rain_model.sample(calibration=boot, exact=True, **LAPLACE), posterior, 0.15, 0.1)
    assert len(az.summary(posterior.idata)) > len(posterior.summary())
    assert (
        len(br.compare_intervals({"posterior": posterior, "bootstrap": boot, "sandwich": fit}))
        == 36
    )
