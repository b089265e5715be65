from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br
from bayes_br.checks.max_stability import test as max_stability


def run(series, block, **options):
    defaults = {"n": 39, "random_seed": 1, "progressbar": False}
    return br.max_stability_test(series, block, **defaults | options)


def max_linear(rng, n_times, n_sites=5):
    """Max-stable vectors: each site takes the larger of a shared and an own Gumbel value."""
    return np.maximum(rng.gumbel(size=(n_times, 1)), rng.gumbel(size=(n_times, n_sites)))


def steps(values):
    return xr.DataArray(values, dims=("time", "site"))


@pytest.fixture(scope="module")
def daily():
    days = pd.date_range("1981-01-01", "2010-12-31")
    season = 5 * np.cos(days.month.to_numpy() / 2)[:, None]
    values = max_linear(np.random.default_rng(0), len(days)) + season
    return xr.DataArray(values, {"time": days, "site": list("abcde")}, attrs={"simulated": 1})


def scipys_statistic(maxima):
    fitted = [stats.genextreme(*stats.genextreme.fit(m, 0, loc=m.mean())) for m in maxima.T]
    largest = np.max([-np.log(-law.logcdf(m)) for law, m in zip(fitted, maxima.T, strict=True)], 0)
    return stats.goodness_of_fit(stats.gumbel_r, largest, n_mc_samples=1).statistic


def test_the_statistic_matches_a_calculation_with_scipy():
    values = max_linear(np.random.default_rng(1), 3000, 3)
    expected = scipys_statistic(values.reshape(60, 50, 3).max(axis=1))
    test = run(steps(values), 50)
    assert test.statistic == pytest.approx(expected, rel=2e-3)
    assert test.pvalue == (1 + (test.null_distribution >= test.statistic).sum()) / 40


def test_each_replicate_has_its_margins_fitted_again(monkeypatch):
    drawn, real = [], max_stability.from_log_frechet
    monkeypatch.setattr(
        max_stability, "from_log_frechet", lambda *given: drawn.append(real(*given)) or drawn[-1]
    )
    with ThreadPoolExecutor(1) as one:
        test = run(steps(max_linear(np.random.default_rng(1), 3000, 3)), 50, n=19, executor=one)
    assert test.null_distribution[0] == pytest.approx(scipys_statistic(drawn[0]), rel=2e-3)


@pytest.mark.slow
def test_pvalues_are_uniform_on_max_stable_data_with_gaps_and_dry_days():
    rng = np.random.default_rng(2)
    pvalues = []
    for _ in range(80):
        values = np.maximum(max_linear(rng, 1500), 1.5)
        values[rng.random(values.shape) < 0.03] = np.nan
        values[:400, 0] = np.nan
        pvalues.append(run(steps(values), 50, n=19, random_seed=rng).pvalue)
    assert np.mean(pvalues) == pytest.approx(0.525, abs=3.5 * np.sqrt(1 / 12 / 80))
    assert np.mean(np.array(pvalues) <= 0.2) < 0.2 + 3.5 * np.sqrt(0.16 / 80)


@pytest.mark.slow
def test_the_size_holds_where_the_variant_with_a_fixed_scale_fails():
    rng = np.random.default_rng(4)
    tests = [
        run(steps(rng.gumbel(size=(4800, 100))), 120, n=19, random_seed=rng) for _ in range(60)
    ]
    rejected = pd.concat([test.variants["pvalue"] <= 0.2 for test in tests], axis=1).mean(axis=1)
    reach = 2.5 * np.sqrt(0.16 / 60)
    assert rejected["location_scale"] == pytest.approx(0.2, abs=reach)
    assert rejected["location"] > 0.2 + reach


def test_a_mixture_of_dependent_and_independent_blocks_is_rejected():
    rng = np.random.default_rng(3)
    blocks = rng.gumbel(size=(200, 20, 15))
    blocks[::2] = blocks[::2, :, :1]
    test = run(steps(blocks.reshape(-1, 15)), 20, n=99)
    assert test.rejected
    assert (test.variants["pvalue"] == 0.01).all()


def test_the_variants_share_their_replicates(daily):
    default, other = run(daily, "year"), run(daily, "year", variant="location")
    pd.testing.assert_frame_equal(default.variants, other.variants)
    assert default.statistic == default.variants.statistic["location_scale"]
    assert other.statistic == default.variants.statistic["location"] != default.statistic


def test_the_result_depends_on_the_seed_and_not_on_workers_or_units(daily):
    with ThreadPoolExecutor(1) as one:
        alone = run(daily, "year", executor=one)
    xr.testing.assert_equal(alone.replicates, run(daily, "year").replicates)
    xr.testing.assert_allclose(
        alone.replicates, run(daily * 1e-5 + 1, "year").replicates, rtol=1e-4
    )
    assert not alone.replicates.equals(run(daily, "year", random_seed=2).replicates)


def test_month_and_sites_select_as_the_user_would(daily):
    test = run(daily, "month", month=7, sites=["d", "a", "b"])
    july = daily.sel(site=["d", "a", "b"], time=daily.time.dt.month == 7)
    np.testing.assert_array_equal(test.maxima, july.groupby("time.year").max())
    xr.testing.assert_allclose(test.replicates, run(july, 31).replicates)
    summer = run(daily, "year", month=[6, 7, 8])
    expected = daily.sel(time=daily.time.dt.season == "JJA").groupby("time.year").max()
    np.testing.assert_array_equal(summer.maxima, expected)


@pytest.mark.parametrize("block", ["month", "season"])
def test_each_part_of_the_year_has_its_own_margins(daily, block):
    shifted = daily + 100 * (daily.time.dt.month % 12 // 3)
    plain, moved = run(daily, block, n=19), run(shifted, block, n=19)
    np.testing.assert_allclose(plain.variants["statistic"], moved.variants["statistic"], rtol=1e-5)
    xr.testing.assert_allclose(plain.replicates, moved.replicates, rtol=1e-4)


def test_unusable_sites_are_left_out_and_named_as_text(daily):
    series = daily.assign_coords(site=["<b>dry</b>", "short", "c", "d", "e"]).copy()
    series[:, 0], series[2000:, 1] = 0, np.nan
    with pytest.warns(br.BayesBRWarning, match="<b>dry</b>, short"):
        test = run(series, "year")
    assert test.statistic == run(daily, "year", sites=["c", "d", "e"]).statistic
    assert "simulated: 30 block maxima at 3 sites" in repr(test)
    assert "&lt;b&gt;dry" in test._repr_html_()


@pytest.mark.parametrize(
    ("block", "options", "message"),
    [
        (2000, {}, "Too few blocks.*no site has more than 5.*needs 10"),
        (50_000, {}, "Too few blocks"),
        ("week", {}, "block must be"),
        (1, {}, "block must be"),
        ("year", {"n": 10}, "never below 1/11.*n=19"),
        ("year", {"n": 50, "level": 0.01}, "n=99"),
        ("year", {"threshold": 0.9997}, "keeps 4 of 10,957 time steps.*5 sites.*lower threshold"),
        ("year", {"threshold": 90}, "between 0 and 1"),
        ("year", {"sites": ["a"]}, "at least 2 sites"),
        ("year", {"sites": ["a", "z"]}, "does not: z"),
        ("month", {"month": 13}, "from 1 to 12"),
        ("season", {"month": 1}, "block='year'"),
        ("year", {"variant": "scale"}, "location_scale"),
    ],
)
def test_bad_input_is_refused_with_its_numbers(daily, block, options, message):
    with pytest.raises(br.DataError, match=message):
        run(daily, block, **options)


def test_maxima_in_place_of_the_series_and_undated_months_are_refused(daily):
    with pytest.raises(br.DataError, match="maxima"):
        run(daily.resample(time="MS").max(), "month")
    with pytest.raises(br.DataError, match="needs dates"):
        run(steps(daily.values), "month")


@pytest.mark.parametrize("every", [20, 3])
def test_failed_replicates_are_counted_and_too_many_are_an_error(daily, monkeypatch, every):
    real = max_stability._replicate
    monkeypatch.setattr(
        max_stability,
        "_replicate",
        lambda null, seed: real(null, seed) if seed.spawn_key[-1] % every else None,
    )
    if every == 3:
        with pytest.raises(br.ConvergenceError, match="In 13 of 39 replicates"):
            run(daily, "year")
        return
    with pytest.warns(br.BayesBRWarning, match="In 2 of 39 replicates"):
        test = run(daily, "year")
    assert (test.n_failed, test.null_distribution.size) == (2, 37)


@pytest.mark.filterwarnings("ignore::bayes_br.errors.BayesBRWarning")
def test_real_daily_rain(data_dir):
    rain = br.read_series(data_dir / "ushcn" / "rain_daily.nc")
    test = run(rain, "month", month=7, sites=rain.site[:12])
    published = pd.read_csv(data_dir / "ushcn" / "rain_monthly_max_mm.csv", index_col=0)
    np.testing.assert_allclose(test.maxima, published.iloc[6::12, :12], atol=0.06)
    assert np.isfinite(test.replicates).all()
    assert run(rain, "year").maxima.sizes["site"] == 106
    with pytest.warns(br.BayesBRWarning, match=r"106 sites rests on 202 time steps.*\(try 25\)"):
        run(rain, "month", month=7)
    with pytest.raises(br.DataError, match=r"keeps 101 of 2,015 time steps.*106 sites"):
        run(rain, "month", month=7, threshold=0.95)
