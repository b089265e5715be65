from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import bayes_br as br
from bayes_br.dependence.fitting.step_one import GevMargins
from bayes_br.dependence.resampling import bootstrap
from bayes_br.dependence.resampling.replicates import Resampler

GRID = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def fit():
    fields = np.log(br.BrownResnick(2, 1).simulate(GRID, 60, random_seed=1))
    return br.Model(fields, br.BrownResnick()).fit()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parametric", "years"])
def test_one_seed_gives_one_result_whatever_the_workers(spline_fit, kind):
    expected = spline_fit.bootstrap(20, kind=kind, **QUIET).replicates
    pools = [ThreadPoolExecutor(1), ThreadPoolExecutor(5)]
    pools += [ProcessPoolExecutor(1, get_context("spawn"))] * (kind == "parametric")
    for pool in pools:
        with pool:
            found = spline_fit.bootstrap(20, kind=kind, executor=pool, **QUIET).replicates
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    other = spline_fit.bootstrap(20, kind=kind, random_seed=2, progressbar=False).replicates
    assert not other.equals(expected)


def test_an_unseeded_run_records_the_seed_that_repeats_it(fit, capsys):
    first = fit.bootstrap(20)
    assert "Bootstrap" in capsys.readouterr().err
    again = fit.bootstrap(20, random_seed=first.random_seed, progressbar=False)
    assert again.replicates.equals(first.replicates)
    assert capsys.readouterr().err == ""


def test_intervals_are_basic_on_the_log_scale_and_bias_corrected(fit):
    boot = fit.bootstrap(99, **QUIET)
    estimate, logs = (
        np.log(fit.summary().loc["range", "estimate"]),
        np.log(boot.replicates["range"]),
    )
    ordered = np.sort(logs)
    expected = np.exp(2 * estimate - np.array([logs.mean(), ordered[94], ordered[4]]))
    np.testing.assert_allclose(
        boot.summary().loc["range", ["estimate", "lower", "upper"]], expected
    )

    def link(range_, smoothness):
        theta = br.BrownResnick(range_, smoothness).extremal_coefficient(1.5).item()
        return np.log((theta - 1) / (2 - theta))

    ordered = np.sort([link(*row) for row in boot.replicates.to_numpy()])
    lower = 1 + 1 / (1 + np.exp(ordered[94] - 2 * link(*fit.summary()["estimate"])))
    assert boot.extremal_coefficient(1.5)["lower"].item() == pytest.approx(lower)


def test_a_replicate_is_a_full_two_step_fit_of_the_resampled_years(spline_fit):
    """The short cuts of a replicate (warm starts, a loose stop) against a fit from nothing."""
    boot = spline_fit.bootstrap(19, kind="years", **QUIET)
    seed = bootstrap.child_seeds(1, 1, "bootstrap")[0]
    rows = Resampler(spline_fit._two_step, "years").sample(seed).rows
    maxima = spline_fit.model.maxima
    resampled = maxima.copy(data=maxima.values[rows]).assign_coords(
        enso=("time", maxima.enso.values[rows])
    )
    knots = spline_fit.model.knots["enso"].tolist()
    family = br.BrownResnick(f"~ spline(enso, knots={knots}) * cyclic(month, 4)", anisotropic=True)
    expected = br.Model(resampled, family, neighbours=2).fit().summary()["estimate"]
    np.testing.assert_allclose(boot.replicates.iloc[0], expected, atol=1e-4)


def test_parametric_replicates_keep_the_gaps(small_maxima):
    maxima = small_maxima.where(np.random.default_rng(0).random(small_maxima.shape) > 0.15)
    fit = br.Model(maxima, br.BrownResnick()).fit()
    sample = Resampler(fit._two_step, "parametric").sample(np.random.SeedSequence(0))
    np.testing.assert_array_equal(
        np.isnan(fit._two_step.step_one.refit(sample)[0]), maxima.isnull()
    )


def test_the_bootstrap_sees_the_margins_that_the_sandwich_ignores(spline_fit, spline_bootstrap):
    assert spline_bootstrap.summary()["sd"].iloc[0] > 1.3 * spline_fit.summary()["sd"].iloc[0]


def test_smoothness_2_gets_an_interval_that_reaches_it():
    fields = br.Smith(2).simulate(GRID, 800, random_seed=5)
    for kind in ("parametric", "years"):
        fit = br.Model(fields, br.BrownResnick(), margins="ranks").fit()
        row = fit.bootstrap(99, kind=kind, **QUIET).summary(0.98).loc["smoothness"]
        assert 1.7 < row["lower"] < row["upper"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (br.Smith(2), br.Smith()),
        (br.Schlather(2, 1), br.Schlather()),
        (br.ExtremalT(2, 1, dof=3), br.ExtremalT(dof=3)),
    ],
    ids=repr,
)
def test_other_families_are_bootstrapped_around_their_estimate(truth, family):
    # The record is long because the sandwich, which is the reference here, is noisy itself.
    fit = br.Model(truth.simulate(GRID[:8], 2000, random_seed=1), family, margins="frechet").fit()
    expected, replicates = fit.summary(), fit.bootstrap(100, **QUIET).replicates
    assert (abs(replicates.mean() - expected["estimate"]) < 0.6 * expected["sd"]).all()
    np.testing.assert_allclose(replicates.std(), expected["sd"], rtol=0.4)


@pytest.mark.parametrize("every", [10, 2])
def test_failed_replicates_are_counted_and_too_many_are_an_error(fit, monkeypatch, every):
    calls, refit = iter(range(1000)), GevMargins.refit

    def sometimes(self, sample):
        if next(calls) % every == 0:
            raise br.ConvergenceError
        return refit(self, sample)

    monkeypatch.setattr(GevMargins, "refit", sometimes)
    if every == 2:
        with pytest.raises(br.ConvergenceError, match="20 of 40 replicates failed"):
            fit.bootstrap(40, **QUIET)
        return
    with pytest.warns(br.BayesBRWarning, match="4 of 40 replicates failed"):
        boot = fit.bootstrap(40, **QUIET)
    assert boot.n_failed == boot.replicates["range"].isna().sum() == 4
    assert "4 failed" in repr(boot)


@pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")
def test_nearly_independent_sites_are_named_as_the_cause_of_failures():
    fields = br.BrownResnick(0.01, 1).simulate(GRID, 40, random_seed=1)
    fit = br.Model(fields, br.BrownResnick(), margins="ranks").fit()
    with pytest.raises(br.ConvergenceError, match="nearly independent") as failed:
        fit.bootstrap(40, **QUIET)
    assert "too rich" not in str(failed.value)


def test_bad_requests(fit):
    with pytest.raises(br.DataError, match="99% interval needs at least 199 replicates"):
        fit.bootstrap(30, **QUIET).summary(0.99)
    with pytest.raises(br.DataError, match="at least 19"):
        fit.bootstrap(5)
    with pytest.raises(br.DataError, match="'parametric', 'years'"):
        fit.bootstrap(kind="block")
    with pytest.raises(br.DataError, match="Executor"):
        fit.bootstrap(executor=2)


def test_many_sites_point_to_the_bootstrap_by_years():
    sites = np.argwhere(np.ones((30, 30))).astype(float)
    fields = br.Smith(2).simulate(sites, 12, random_seed=1)
    many = br.Model(fields, br.Smith(), margins="frechet", neighbours=1).fit()
    with pytest.warns(br.BayesBRWarning, match="900 sites are slow.*jackknife.*kind='years'"):
        many.bootstrap(19, **QUIET)


def test_fields_are_simulated_at_the_corrected_estimate(fit):
    boot = fit.bootstrap(30, **QUIET)
    estimate, _, *draws = boot._drawn.copula.psi
    np.testing.assert_allclose(np.exp(estimate), boot.summary()["estimate"])
    # Student's t on 29 degrees of freedom has the variance 29 / 27.
    expected = np.log(boot.replicates).var() * 29 / 27
    np.testing.assert_allclose(np.var(draws, axis=0), expected, rtol=0.05)


def test_simulated_replicates_are_ranked_again(fit):
    ranked = br.Model(fit.model.maxima, br.BrownResnick(), margins="ranks").fit()._two_step
    log_z = ranked.step_one.refit(
        Resampler(ranked, "parametric").sample(np.random.SeedSequence(0))
    )[0]
    np.testing.assert_allclose(np.sort(np.exp(-np.exp(-log_z[:, 0]))), np.arange(1, 61) / 61)
