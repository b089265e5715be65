import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from scipy.stats import binom, rankdata

import bayes_br as br
from bayes_br.dependence.backtest.counts import Counts
from bayes_br.dependence.backtest.records import Record, some_sites
from bayes_br.inference.frozen import spec_of

SITES = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"random_seed": 1, "progressbar": False}
PLAIN = br.BrownResnick(3, 1)


def monthly(family, years, seed=1):
    fields = np.log(family.simulate(SITES, 12 * years, random_seed=seed))
    return fields.assign_coords(time=xr.date_range("1971", periods=len(fields), freq="MS"))


@pytest.fixture(scope="module")
def fading():
    return monthly(br.Inverted(PLAIN), 40)


@pytest.fixture
def wrong(fading):
    return br.Model(fading, br.BrownResnick(), margins=br.Margins(pooling="shape", by=None)).fit()


@pytest.fixture(scope="module")
def yearly():
    data = np.log(PLAIN.simulate(SITES, 40, random_seed=1))
    return br.Model(data, br.BrownResnick(), margins=br.Margins(pooling="shape")).fit()


def test_the_counts_are_those_of_ranking_by_hand(fading):
    data = fading.where(np.random.default_rng(0).random(fading.shape) > 0.2)
    table = br.backtest(br.Model(data, PLAIN, margins="ranks").fit(), n=20, **QUIET).table
    frame = data.to_pandas()
    by_month = frame.groupby(frame.index.month)
    uniform = by_month.rank() / (by_month.transform("count") + 1)
    assert len(table) == 45
    for row in table.itertuples():
        share = {"any": 1e-9, "a quarter": 0.25, "half": 0.5}[row.share]
        happens = (uniform > row.level + 1e-9).sum(axis=1) >= share * frame.count(axis=1)
        chosen = (data["time.season"].values == row.season) | (row.season == "all")
        assert row.observed == happens[chosen].sum()


def test_independent_sites_have_binomial_counts():
    apart = br.BrownResnick(1e-4, 1)
    fit = br.Model(apart.simulate(SITES, 99, random_seed=1), apart, margins="frechet").fit()
    table = br.backtest(fit, n=400, **QUIET).table
    # Of 99 ranks, 19, 9 and 3 lie above the levels.
    expected = [99 * binom.sf(k - 1, 16, m / 99) for k in (1, 4, 8) for m in (19, 9, 3)]
    np.testing.assert_allclose(table["expected"], expected, atol=0.5)


def test_ties_are_broken_at_random(yearly):
    record = Record(spec_of(yearly.model), np.arange(16), np.zeros((40, 16)))
    passing = record.observed_on_ranks(np.random.default_rng(0))
    assert passing.sum(axis=1).tolist() == [16 * 8, 16 * 4, 16] and passing.max() < 10


def test_the_score_is_the_ranked_probability_score(yearly):
    rng = np.random.default_rng(0)
    record = Record(spec_of(yearly.model), np.arange(16), np.zeros((40, 16)))
    observed, simulated = rng.binomial(16, 0.3, (3, 40)), rng.binomial(16, 0.2, (4000, 3, 40))
    k = np.arange(16)[:, None, None]
    expected = ((binom.cdf(k, 16, 0.2) - (observed <= k)) ** 2).mean()
    assert Counts(record, observed, simulated).scores.sum() == pytest.approx(expected, rel=0.005)


def test_a_wrong_model_fails_in_words_and_the_right_one_scores_better(fading, wrong):
    right = br.Model(fading, br.Inverted(br.BrownResnick()), margins="ranks").fit()
    test = br.backtest({"plain": wrong, "$inverted$": right}, **QUIET)
    assert test.pvalue["plain"] < 0.02 < test.pvalue["$inverted$"]
    assert test.summary.loc["plain", "delta"] > test.summary.loc["$inverted$", "delta"] == 0
    assert "makes widespread events" in test.verdict["plain"] and "too often" in repr(test)
    assert "br.MaxMixture(br.BrownResnick())" in test.summary.loc["plain", "remedy"]
    ax = br.plot.backtest(test, season="JJA")
    ax.figure.canvas.draw()
    rows = test.table.query("season == 'JJA'")
    assert [bar.get_y() for bar in ax.patches] == rows["lower"].tolist()
    assert "Simulated data" in ax.child_axes[0].get_xlabel()


def test_seasons_show_errors_that_cancel_over_the_year():
    winter, summer = (monthly(br.BrownResnick(reach, 1), 40) for reach in (12, 0.75))
    data = winter.where(winter["time.month"].isin([12, 1, 2, 3, 4, 5]), summer)
    test = br.backtest(br.Model(data, br.BrownResnick(), margins="ranks").fit(), **QUIET)
    assert test.pvalue < 0.01
    local = test.table.query("share == 'any' and level == 0.9").set_index("season")["departure"]
    assert local["DJF"] < -2 < local["all"] < 2 < local["JJA"]


def test_the_first_risk_question_warns_once_and_can_be_told_not_to(wrong, tmp_path):
    wrong.save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="error"):
        wrong.exceedance(3, wrong.model.maxima["site"][:1])  # one site has no dependence
    with pytest.warns(br.BayesBRWarning, match="does not bear out.*too often.*MaxMixture"):
        wrong.joint_exceedance(10, share=0.5)
    with warnings.catch_warnings(action="error"):
        assert "too often" in wrong.exceedance(3).attrs["backtest"]
        (silenced := br.load(tmp_path / "fit.nc")).auto_backtest = False
        assert silenced.exceedance(3).attrs["backtest"] == "not run"
    for question in (lambda r: r.areal_return_level(10), lambda r: r.simulate(month=1)):
        with pytest.warns(br.BayesBRWarning, match="does not bear out"):
            question(br.load(tmp_path / "fit.nc"))


def test_a_short_record_says_so_and_is_not_passed():
    fit = br.Model(PLAIN.simulate(SITES, 20, random_seed=1), PLAIN, margins="frechet").fit()
    with pytest.raises(br.DataError, match="too short for a back-test: it has 20 blocks"):
        br.backtest(fit)
    with pytest.warns(br.BayesBRWarning, match="too short for a back-test"):
        assert "too short" in fit.joint_exceedance(10).attrs["backtest"]


def test_folds_add_the_fits_own_error(yearly):
    plain, folded = (br.backtest(yearly, folds=k, n=1000, **QUIET) for k in (None, 2))
    assert plain.table["observed"].equals(folded.table["observed"])
    # A fit's error moves the counts of "any" most.
    widths = [
        one.table.query("share == 'any'").eval("upper - lower").sum() for one in (plain, folded)
    ]
    assert widths[1] > 1.05 * widths[0]


def test_in_units_it_sees_margins_that_ranks_cannot():
    data = np.log(PLAIN.simulate(SITES, 80, random_seed=1))
    fit = br.Model(data, PLAIN, margins=br.Margins(shape=0.6, pooling="complete")).fit()
    assert br.backtest(fit, **QUIET).pvalue > 0.02
    in_units = br.backtest(fit, scale="units", **QUIET)
    assert in_units.pvalue < 0.02 and in_units.table.attrs["folds"] == 5
    right = br.Model(data, br.BrownResnick(), margins=br.Margins(pooling="complete")).fit()
    assert br.backtest(right, scale="units", **QUIET).pvalue > 0.02


def test_a_large_network_is_sampled():
    log_z = np.where(np.arange(300) % 3, 0, np.nan)[None]
    assert len(chosen := some_sites(log_z, 50)) == 50 and (chosen % 3).all()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(yearly):
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(host="127.0.0.1", **options) as client:
        there = br.backtest(yearly, folds=2, n=40, scale="units", executor=client, **QUIET)
    here = br.backtest(yearly, folds=2, n=40, scale="units", **QUIET)
    pd.testing.assert_frame_equal(there.table, here.table)


@pytest.mark.slow
def test_with_known_parameters_the_pvalue_is_uniform():
    records = (PLAIN.simulate(SITES[:9], 50, random_seed=seed) for seed in range(120))
    fits = (br.Model(fields, PLAIN, margins="frechet").fit() for fields in records)
    pvalues = [
        br.backtest(fit, n=39, random_seed=k, progressbar=False).pvalue
        for k, fit in enumerate(fits)
    ]
    assert np.abs(np.array(pvalues) - rankdata(pvalues, "max") / 120).max() < 1.63 / np.sqrt(120)


@pytest.mark.parametrize(
    ("file", "months", "fails", "words"),
    [
        ("rain_monthly_max_mm.csv", [12, 1, 2], br.BrownResnick(), "too often"),
        ("tmax_monthly_max_degF.csv", [6, 7, 8], br.Inverted(br.BrownResnick()), "too rarely"),
    ],
)
def test_real_records_reject_the_wrong_class_and_not_the_mixture(
    data_dir, file, months, fails, words
):
    maxima = br.read_maxima(data_dir / "ushcn" / file, sites=data_dir / "ushcn/sites.csv")
    apart = np.hypot((maxima["lon"] + 86.5) * np.cos(np.radians(33.5)), maxima["lat"] - 33.5)
    maxima = maxima.isel(site=np.argsort(apart.values)[:45], time=maxima["month"].isin(months))
    families = {"fails": fails, "mixture": br.MaxMixture(br.BrownResnick())}
    fits = {
        n: br.Model(maxima, f, margins="ranks", max_distance=np.inf).fit()
        for n, f in families.items()
    }
    test = br.backtest(fits, **QUIET)
    assert test.pvalue["fails"] < 0.02 and words in test.verdict["fails"]
    assert test.pvalue["mixture"] > 0.1


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"folds": 41}, "more than the 40 years"),
        ({"folds": 1}, "at least 2"),
        ({"n": 5}, "at least 19"),
        ({"scale": "mm"}, "'ranks', 'units'"),
        ({"sites": ["nowhere"]}, "labels that the data does not"),
    ],
)
def test_bad_input(yearly, keywords, match):
    with pytest.raises(br.DataError, match=match):
        br.backtest(yearly, **keywords)


def test_bad_results(yearly, wrong):
    with pytest.raises(br.DataError, match="different data"):
        br.backtest({"one": yearly, "other": wrong})
    with pytest.raises(br.DataError, match="not a Model"):
        br.backtest(yearly.model)
    with pytest.raises(br.DataError, match="tests fitted margins"):
        br.backtest(br.Model(yearly.model.maxima, PLAIN, margins="ranks").fit(), scale="units")


def test_a_level_that_no_rank_reaches_is_left_out():
    fit = br.Model(monthly(PLAIN, 16), PLAIN, margins="ranks").fit()
    test = br.backtest({("any", "key"): fit}, n=20, **QUIET)
    assert test.table["level"].unique().tolist() == [0.8, 0.9] and (test.table["upper"] > 0).all()
    assert len(br.plot.backtest(test).patches) == 6


@pytest.mark.parametrize("seed", range(4))
def test_the_verdict_says_which_way_rare_events_are_wrong(seed):
    data = PLAIN.simulate(SITES[:12], 300, random_seed=seed)
    verdict = br.backtest(
        br.Model(data, br.Inverted(br.BrownResnick()), margins="ranks").fit(), **QUIET
    ).verdict
    assert re.search("widespread events .*too rarely|too narrow", verdict)
