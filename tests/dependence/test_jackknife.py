from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_br as br
from bayes_br.dependence.fitting.step_one import GevMargins

GRID = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"progressbar": False}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def yearly(n, seed=1, family=None):
    return np.log((family or br.BrownResnick(2, 1)).simulate(GRID, n, random_seed=seed))


@pytest.fixture(scope="module")
def fit():
    return br.Model(yearly(25), br.BrownResnick()).fit()


def test_it_is_the_textbook_jackknife_of_whole_new_fits(fit):
    maxima, n = fit.model.maxima, 25
    again = [br.Model(maxima.drop_isel(time=k), br.BrownResnick()).fit() for k in range(n)]
    logs = np.log([one.summary()["estimate"] for one in again])
    jack = fit.jackknife(**QUIET)
    np.testing.assert_allclose(np.log(jack.replicates), logs, atol=2e-5)
    pseudo = n * np.log(fit.summary()["estimate"].to_numpy()) - (n - 1) * logs
    ends = stats.t.interval(0.8, n - 1, pseudo.mean(axis=0), stats.sem(pseudo))
    expected = np.exp([pseudo.mean(axis=0), *ends]).T
    np.testing.assert_allclose(jack.summary(0.8)[["estimate", "lower", "upper"]], expected, 1e-3)


@pytest.mark.parametrize("margins", [br.Margins(), br.Margins(shared="~ enso"), "ranks"], ids=str)
def test_a_whole_year_of_months_goes_with_its_gaps_and_the_knots_stay(small_maxima, margins):
    maxima = small_maxima[:, :9]
    maxima = maxima.where(np.random.default_rng(0).random(maxima.shape) > 0.1)
    model = br.Model(maxima, br.BrownResnick("~ spline(enso, 3)"), margins=margins)
    jack = model.fit().jackknife(**QUIET)
    family = br.BrownResnick(f"~ spline(enso, knots={model.knots['enso'].tolist()})")
    without = br.Model(maxima[maxima.year != 1997], family, margins=margins).fit()
    assert jack.n == 37
    np.testing.assert_allclose(jack.replicates.loc[1997], without.summary()["estimate"], atol=1e-4)
    # The effects are not corrected for bias.
    ratios = [one.range(enso=1, relative_to={"enso": 0})["estimate"] for one in (jack, model.fit())]
    assert float(ratios[0]) == pytest.approx(float(ratios[1]))


@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (br.Smith(2), br.Smith()),
        (br.Schlather(2, 1), br.Schlather()),
        (br.ExtremalT(2, 1, dof=3), br.ExtremalT(dof=3)),
    ],
    ids=repr,
)
def test_a_long_record_goes_in_groups_and_agrees_with_the_sandwich(truth, family):
    fit = br.Model(truth.simulate(GRID[:6], 750, random_seed=1), family, margins="frechet").fit()
    jack = fit.jackknife(**QUIET)
    assert jack.n == 100 and "without some years" in repr(jack)
    np.testing.assert_allclose(jack.summary()["sd"], fit.summary()["sd"], rtol=0.25)


def test_it_sees_that_months_of_a_year_go_together_where_the_bootstrap_cannot():
    months = pd.date_range("1961-01", periods=12 * 50, freq="MS")
    fields = br.BrownResnick(2, 1).simulate(GRID[:8], 50, random_seed=1)
    copies = fields.isel(time=np.repeat(np.arange(50), 12)).drop_vars("year", errors="ignore")
    copies = copies.assign_coords(time=months).assign_attrs(block="month")
    fit = br.Model(copies, br.BrownResnick(), margins="frechet").fit()
    once = br.Model(fields, br.BrownResnick(), margins="frechet").fit().jackknife(**QUIET)
    jack, boot = fit.jackknife(**QUIET), fit.bootstrap(50, random_seed=1, **QUIET)
    np.testing.assert_allclose(jack.summary(), once.summary(), rtol=1e-3)
    table = br.compare_intervals({"bootstrap": boot, "jackknife": jack})
    assert table["too_narrow"].tolist() == [True, False, True, False]
    assert "trust the model" in " ".join(repr(boot).split()) and "trust" not in repr(jack)


def test_with_fewer_years_than_parameters_the_covariance_keeps_full_rank(small_maxima):
    family = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    maxima = br.Model(small_maxima[:132], family).fit().frechet
    jack = br.Model(maxima, family, margins="frechet").fit().jackknife(**QUIET)
    found = jack._run.vectors
    raw = 10 * np.cov(found.T, bias=True)
    assert np.linalg.matrix_rank(raw) == 10 and np.linalg.matrix_rank(jack._run.covariance) == 12
    assert np.trace(jack._run.covariance) == pytest.approx(np.trace(raw), rel=0.35)


def test_it_saves_answers_and_runs_anywhere(fit, tmp_path, capsys):
    jack = fit.jackknife()
    assert "Jackknife" in capsys.readouterr().err
    jack.save(tmp_path / "jack.nc")
    loaded = br.load(tmp_path / "jack.nc")
    assert repr(loaded) == repr(jack) and loaded.replicates.equals(jack.replicates)
    for answer in (jack.extremal_coefficient(1), jack.joint_exceedance(10), jack.range()):
        assert answer["lower"] < answer["estimate"] < answer["upper"]
    draws = np.exp(jack._drawn.copula.psi[2:])
    ends = jack.summary(0.9)[["lower", "upper"]].T
    np.testing.assert_allclose(np.quantile(draws, [0.05, 0.95], axis=0), ends, rtol=0.03)


@pytest.mark.slow
def test_processes_give_the_same_numbers(fit):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = fit.jackknife(executor=pool, **QUIET)
    assert found.replicates.equals(fit.jackknife(**QUIET).replicates)


def test_a_refit_that_fails_is_counted(fit, monkeypatch):
    refit = GevMargins.refit

    def without_the_first_year(self, sample):
        if sample.rows[0]:
            raise br.ConvergenceError
        return refit(self, sample)

    monkeypatch.setattr(GevMargins, "refit", without_the_first_year)
    with pytest.warns(br.BayesBRWarning, match="1 of 25 refits of the jackknife failed"):
        jack = fit.jackknife(**QUIET)
    assert jack.n_failed == 1 and jack.replicates.iloc[0].isna().all() and "1 failed" in repr(jack)


def test_values_that_the_margins_lose_are_counted():
    maxima = yearly(30)
    maxima[10:, :4] = np.nan  # ten values, the fewest that give a GEV
    with pytest.warns(br.BayesBRWarning, match="could not take 3% of the values"):
        jack = br.Model(maxima, br.BrownResnick()).fit().jackknife(**QUIET)
    # Without any of the first ten years, four sites lose their nine other values.
    assert jack.share_lost == pytest.approx(10 / 30 * 36 / 384)


def test_too_few_years():
    with pytest.raises(br.DataError, match=r"needs at least 11 years, and the data have 10.*boots"):
        br.Model(yearly(10), br.BrownResnick()).fit().jackknife()
    assert br.Model(yearly(10), br.BrownResnick(), margins="ranks").fit().jackknife(**QUIET).n == 10


def test_the_sandwich_takes_the_normal_quantile(fit):
    row = fit.summary(0.8).loc["range"]
    ends = stats.norm.interval(0.8, np.log(row["estimate"]), row["sd"] / row["estimate"])
    np.testing.assert_allclose(row[["lower", "upper"]], np.exp(ends), rtol=1e-5)
