"""Where a posterior takes its width and centre from."""

import numpy as np
import pytest

import bayes_br as br
from bayes_br.dependence.bayes import calibration
from bayes_br.dependence.bayes.centre import steadied_replicates
from bayes_br.inference.frozen import spec_of
from bayes_br.parallel import LOCAL

GRID = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"random_seed": 1, "progressbar": False}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def model_of(n_years, seed=1):
    fields = br.BrownResnick(2, 1).simulate(GRID, n_years, random_seed=seed)
    return br.Model(np.log(fields), br.BrownResnick())


def likelihood(model, how):
    return calibration.calibrate(spec_of(model), how, False, 1, LOCAL).likelihood


@pytest.fixture(scope="module")
def model():
    return model_of(20)


@pytest.fixture(scope="module")
def runs(model):
    return model.fit().bootstrap(50, **QUIET), model.fit().jackknife(progressbar=False)


def test_the_default_has_the_jackknifes_width_and_the_replicates_centre(model, runs):
    boot, jack = runs
    logs = np.log(jack.replicates.to_numpy())
    students = 19 * np.cov(logs.T, bias=True) * 19 / 17
    centre = np.log(boot.summary()["estimate"])
    for how in ("auto", runs, runs[::-1]):
        found = likelihood(model, how)
        np.testing.assert_allclose(found.covariance, students)
        if how != "auto":  # which steadies the mean, as the next test has it
            np.testing.assert_allclose(found.centre, centre)
    alone = likelihood(model, "jackknife")
    np.testing.assert_allclose(alone.centre, np.log(jack.summary()["estimate"]))
    np.testing.assert_array_equal(likelihood(model, jack).covariance, alone.covariance)


@pytest.mark.parametrize("joint", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_default_centre_is_the_replicates_mean_with_less_than_its_noise(joint):
    margins = br.Margins(pooling="complete") if joint else br.Margins()
    fit = br.Model(model_of(40).maxima, br.BrownResnick(), margins=margins).fit(joint=joint)
    errors = fit.bootstrap(600, **QUIET)._run.errors
    runs = [steadied_replicates(fit._two_step, 50, seed, LOCAL) for seed in range(2, 14)]
    gaps = ([run.errors.mean(axis=0) for run in runs] - errors.mean(axis=0)) / errors.std(axis=0)
    assert (abs(gaps.mean(axis=0)) < 3 * np.sqrt(2 / 600)).all()
    assert (gaps.std(axis=0, ddof=1) < 0.75 / np.sqrt(50)).all()
    default = calibration.calibrate(spec_of(fit.model), "auto", joint, 2, LOCAL).likelihood
    np.testing.assert_allclose(default.maximum - default.centre, runs[0].errors.mean(axis=0))


def test_the_potential_curves_as_that_covariance_says(model, runs):
    found, step = likelihood(model, runs), 1e-5 * np.eye(2)
    slopes = [found(found.centre + move)[1] - found(found.centre - move)[1] for move in step]
    np.testing.assert_allclose(np.linalg.inv(-np.array(slopes) / 2e-5), found.covariance, rtol=1e-4)
    np.testing.assert_allclose(found(found.centre)[1], 0, atol=1e-4)


def test_a_posteriors_interval_has_equal_tails_of_its_draws(model, runs):
    post = model.sample(calibration=runs, method="laplace", **QUIET)
    draws, row = post.idata["posterior"]["range"].values, post.summary(0.8).loc["range"]
    assert [np.mean(draws < row["lower"]), np.mean(draws > row["upper"])] == pytest.approx(
        [0.1, 0.1], abs=0.002
    )


def test_only_parametric_replicates_alone_are_said_to_trust_the_model(model, runs, tmp_path):
    for how, trusts in ((runs, False), (runs[0], True)):
        model.sample(calibration=how, method="laplace", **QUIET).save(tmp_path / "post.nc")
        assert (
            "trust the model" in " ".join(repr(br.load(tmp_path / "post.nc")).split())
        ) == trusts


def test_a_short_record_falls_back_and_says_so():
    short = model_of(10)
    with pytest.warns(br.BayesBRWarning, match="fall back on parametric.*at least 11 years"):
        post = short.sample(method="laplace", **QUIET)
    assert "bootstrap (parametric)" in repr(post)
    with pytest.raises(br.DataError, match="Too few years"):
        short.sample(calibration="jackknife", method="laplace", **QUIET)


def test_where_simulation_is_slow_the_jackknife_gives_the_centre_too(model, monkeypatch):
    monkeypatch.setattr(calibration, "SLOW_SITES", 10)
    assert np.array_equal(likelihood(model, "auto").centre, likelihood(model, "jackknife").centre)


@pytest.mark.slow
def test_a_weakly_dependent_real_record_gets_a_wide_posterior(data_dir):
    folder, rng = data_dir / "ushcn", np.random.default_rng(0)
    rain = br.read_maxima(folder / "rain_monthly_max_mm.csv", sites=folder / "sites.csv")
    years = rng.integers(1950, 1994) + np.arange(20)
    rain = rain.isel(site=np.sort(rng.choice(106, 15, replace=False)))
    model = br.Model(rain[(rain.month == 7) & rain.year.isin(years)], br.BrownResnick())
    with pytest.warns(br.BayesBRWarning, match="The data say little of some parameter"):
        posterior = model.sample(random_seed=1, progressbar=False)
    assert posterior.converged
    assert posterior.range()["upper"] > 5 * posterior.range()["lower"]
    theta, seen = posterior.extremal_coefficient(300), br.madogram(model.maxima, bins=[200, 400])
    assert theta["estimate"].item() == pytest.approx(seen["extremal_coefficient"].item(), abs=0.1)


def test_a_likelihood_with_no_maximum_still_has_a_posterior():
    fields = br.BrownResnick(0.15, 1).simulate(np.argwhere(np.ones((4, 4))), 20, random_seed=0)
    with pytest.warns(br.BayesBRWarning, match="say little.*no maximum"):
        found = likelihood(br.Model(fields, br.BrownResnick()), "auto")
    assert found.value(np.log([0.15, 1])) > found.value(np.log([3, 1])) + 3


def test_results_of_another_model_or_kind_are_refused(model, runs):
    with pytest.raises(br.DataError, match="Jackknife was run for a model with other data"):
        likelihood(model, (runs[0], model_of(20, 2).fit().jackknife(progressbar=False)))
    for wrong in ("jacknife", (runs[0], runs[0]), (), model.fit()):
        with pytest.raises(br.DataError, match=r"'auto'.*\(bootstrap, jackknife\)"):
            likelihood(model, wrong)


@pytest.mark.slow
def test_the_default_intervals_cover_neither_too_seldom_nor_too_often():
    inside = []
    for seed in range(150):
        found = model_of(30, seed).sample(400, method="laplace", **QUIET | {"random_seed": seed})
        table = found.summary(0.8)
        inside.append((table["lower"] < [2, 1]) & (table["upper"] > [2, 1]))
    # Three standard errors of 150 trials are 0.098.
    np.testing.assert_allclose(np.mean(inside, axis=0), 0.8, atol=0.098)
