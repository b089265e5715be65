"""Probabilities, new places, blocks of any length, and the draws that areas need."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br
from bayes_br.margins.questions import new_data
from bayes_br.margins.result import margins_of

from .test_shared import simulated

GRID = np.argwhere(np.ones((4, 4))) * 10.0
COMMON = br.Margins(pooling="shape")


def dependent(seed, years=40, slope=0.0):
    """Simulated yearly maxima at dependent sites: loc 30 + 0.1 x, scale 5 and shape -0.1."""
    z = br.BrownResnick(30, 1).simulate(GRID, years, random_seed=seed)
    enso = np.random.default_rng(seed).normal(size=years)
    z = z.assign_coords(enso=("time", enso))
    return 5 * (z**-0.1 - 1) / -0.1 + 30 + 0.1 * z["x"] + 5 * slope * z["enso"]


def covers(answer, truth):
    return ((answer["lower"].values < truth) & (truth < answer["upper"].values)).mean()


@pytest.fixture(scope="module")
def fit():
    return br.MarginalModel(simulated(), br.Margins(shared="~ enso")).fit()


def law_of(fit, **at):
    loc, scale, shape = fit._maximum.gev_at(pd.DataFrame({"month": range(1, 13), **at}))
    return stats.genextreme(-shape, loc, scale)


def test_probabilities_and_their_ratios_are_scipys(fit):
    warm, neutral = law_of(fit, enso=1.0), law_of(fit, enso=0.0)
    block = fit.exceedance([21, 24], enso=1)
    assert block["estimate"].dims == ("level", "month", "site")
    np.testing.assert_allclose(block["estimate"].sel(level=24), warm.sf(24), atol=1e-12)
    year = fit.exceedance(30, over="year", at={"enso": 1})["estimate"]
    np.testing.assert_allclose(year, 1 - warm.cdf(30).prod(axis=0))
    ratio = fit.exceedance(27, month=[2, 8], enso=[0, 1], relative_to={"enso": 0})
    np.testing.assert_allclose(
        ratio["estimate"][:, 1], (warm.sf(27) / neutral.sf(27).clip(1e-99))[[1, 7]]
    )
    assert (ratio.sel(enso=0).to_dataarray() == 1).all() and (ratio["lower"][:, 1] > 1).all()
    seasons = fit.exceedance(25, month=2, enso=1, relative_to={"month": 8})["estimate"]
    np.testing.assert_allclose(seasons, warm.sf(25)[1] / warm.sf(25)[7])


@pytest.mark.parametrize(
    ("month", "ends"), [(None, ["estimate"]), (4, ["estimate", "lower", "upper"])]
)
def test_probabilities_invert_return_levels_and_one_gevs_limits(fit, month, ends):
    """A year's limits allow for the bias of each question, which differs from level to level."""
    levels = fit.return_level(20, month=month, enso=1)
    for end in ends:
        by_site = levels[end].drop_vars(["enso", "return_period"]).isel(site=slice(None, None, -1))
        found = fit.exceedance(by_site, over="year", month=month, enso=1)[end]
        np.testing.assert_allclose(found, 0.05, rtol=0.05)


def test_a_level_beyond_the_tail_gives_zero_or_an_infinite_ratio():
    fit = br.MarginalModel(dependent(0, slope=0.5)[:, :1], br.Margins("~ enso", shape=-0.5)).fit()
    loc, scale, _ = fit._maximum.gev_at(pd.DataFrame({"enso": [0.0]}))
    end = (loc + 2 * scale).item()
    assert fit.exceedance(end + 0.01, enso=0)["estimate"] == 0
    assert fit.exceedance(end + 0.01, enso=1, relative_to={"enso": 0})["estimate"] == np.inf
    with pytest.warns(br.BayesBRWarning, match="ends short of the level in both"):
        assert fit.exceedance(1e3, enso=1, relative_to={"enso": 0})["estimate"].isnull()


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"level": "high"}, "finite number"),
        ({"level": xr.DataArray([1.0], {"site": ["0"]})}, "every site"),
        ({"over": "decade"}, "not known"),
        ({"relative_to": {"nino": 0}}, "do not depend on nino"),
        ({"relative_to": {"enso": [0, 1]}}, "one value for each"),
        ({"enso": 1, "at": {"enso": 2}}, "twice"),
        ({"sites": {"x": [0], "y": [0]}}, "reach new places: pooling='shape'"),
    ],
)
def test_a_bad_question_is_refused(fit, question, message):
    with pytest.raises(br.DataError, match=message):
        fit.exceedance(**{"level": 25} | question)


def test_extrapolation_comes_with_a_warning(fit):
    with pytest.warns(br.BayesBRWarning, match="enso=9 lies outside"):
        fit.exceedance(25, relative_to={"enso": 9})


@pytest.mark.parametrize("margins", [br.Margins(), COMMON, br.Margins(loc="~ day_of_year")])
def test_a_year_counts_the_fortnights_that_the_record_has(margins):
    days = pd.date_range("1960", "2009-12-31")
    days = days[days.month.isin([6, 7, 8])]
    daily = pd.DataFrame(np.random.default_rng(0).gumbel(size=(len(days), 2)), days, ["a", "b"])
    with pytest.warns(br.BayesBRWarning):
        maxima = br.block_maxima(daily, "14D", min_coverage=1)
    fit = br.MarginalModel(maxima, margins).fit()
    one_year = fit.model.maxima["year"].values == 1990
    loc, scale, shape = (part[one_year] for part in fit._maximum.gev_at())
    below = stats.genextreme.cdf(fit.return_level(5)["estimate"], -shape, loc, scale)
    assert below.shape == (6, 2)
    np.testing.assert_allclose(below.prod(axis=0), 0.8, rtol=1e-3)
    block, july = (fit.exceedance(4, over=over, month=7)["estimate"] for over in ("block", "year"))
    np.testing.assert_allclose(july, 1 - (1 - block) ** 2, rtol=0.05)


def test_a_summary_names_what_is_common_and_a_saved_fit_repeats_it(tmp_path):
    maxima = simulated(n_sites=6, years=60, months=[6, 7])
    fit = br.MarginalModel(maxima, br.Margins(pooling="shape", shared="~ enso")).fit()
    table = fit.summary(0.99)
    for row, truth in {
        ("shared_loc[enso]", "all", "all"): 0.4,
        ("shared_scale[enso]", "all", "all"): 0.1,
        ("shape", 7, "all"): -0.1,
    }.items():
        assert table.loc[row, "lower"] < truth < table.loc[row, "upper"] < truth + 0.25
    assert len(table) == 2 * 2 * 6 + 2 + 2 and "~ enso" in repr(fit)
    tests = fit.goodness_of_fit(19, random_seed=1, progressbar=False)
    assert 0.25 < tests["pvalue"].mean() < 0.75
    fit.save(tmp_path / "fit.nc")
    question = {"level": 25, "sites": {"x": [50.0], "y": [50.0]}, "enso": 1}
    loaded = br.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.exceedance(**question), fit.exceedance(**question))


def test_new_places_follow_the_sites_and_their_covariates():
    maxima = dependent(0, years=200)
    height = np.random.default_rng(0).uniform(size=len(GRID))
    maxima = (maxima + 20 * height).assign_coords(height=("site", height))
    fit = br.MarginalModel(maxima, br.Margins(loc="~ height", pooling="shape")).fit()
    places = pd.DataFrame({"x": [5.0, 25.0], "y": 15.0, "height": [0.8, 0.2]})
    truth = stats.genextreme.ppf(0.9, 0.1, 30 + 0.1 * places["x"] + 20 * places["height"], 5)
    np.testing.assert_allclose(fit.return_level(10, sites=places)["estimate"], truth, atol=1.2)
    with pytest.raises(br.DataError, match="depend on height"):
        fit.return_level(10, sites=places[["x", "y"]])
    alone = fit.return_level(10, sites=places[1:])
    xr.testing.assert_allclose(fit.return_level(10, sites=places).isel(site=[1]), alone)


@pytest.mark.slow
def test_intervals_with_common_coefficients_cover_at_dependent_sites():
    margins = br.Margins(pooling="shape", shared="~ enso")
    warm, neutral = (stats.genextreme(0.1, 30 + 0.1 * GRID[:, 0] + k, 5) for k in (1.5, 0))
    found = []
    for seed in range(60):
        fit = br.MarginalModel(dependent(seed, slope=0.3), margins).fit()
        spec, ensemble = margins_of(fit)
        neutral_data = new_data(spec, None, {"enso": 0.0}, "block")
        loc = ensemble.at(neutral_data, np.arange(2, 258))[0].loc.mean(axis=(1, 2))
        ratio = fit.exceedance(40, enso=1, relative_to={"enso": 0})
        found.append(
            [
                covers(fit.return_level(20, enso=1), warm.ppf(0.95)),
                covers(ratio, warm.sf(40) / neutral.sf(40)),
                (loc.mean() - 31.5) / loc.std(),
            ]
        )
    level, ratio, error = np.transpose(found)
    assert 0.8 < level.mean() < 0.97 and 0.8 < ratio.mean() < 0.97
    assert 0.8 < np.sqrt(np.mean(error**2)) < 1.25  # of the region's mean, so sites must be alike


def test_a_model_resamples_and_saves_margins_with_common_coefficients(tmp_path):
    margins = br.Margins(pooling="shape", shared="~ enso")
    fit = br.Model(dependent(0, 60, slope=0.5), br.BrownResnick(), margins=margins).fit()
    quiet = {"progressbar": False}
    for result in (fit.bootstrap(200, random_seed=1, **quiet), fit.jackknife(**quiet)):
        limits = result.summary(0.99).loc["range"]
        assert 10 < limits["lower"] < 30 < limits["upper"] < 90
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.loglik == fit.loglik and loaded.model.margins == margins
    cold, warm = (loaded.simulate(500, enso=enso, random_seed=1) for enso in (0, 1))
    loc, scale, shape = fit.margins._maximum.gev_at(pd.DataFrame({"enso": [0, 1]}))
    rise = np.diff(stats.genextreme.mean(-shape, loc, scale), axis=0).mean()
    assert rise > 1 and float((warm - cold.values).mean()) == pytest.approx(rise, abs=0.1)
