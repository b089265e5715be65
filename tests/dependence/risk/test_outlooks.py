"""Outlooks and seasons, against the answers for each scenario and each month."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayes_br as br
from bayes_br.data.seasons import season_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:(The record does not bear out|.* moves the margins)"
)

VALUES, WEIGHTS = [-1.5, 0.0, 2.0], np.array([0.2, 0.5, 0.3])
FORECAST = br.Outlook(VALUES, 10 * WEIGHTS)
PATHS = xr.DataArray([[1.0, 1.5, 2.0], [0.0, -1.0, -0.5]], {"member": [1, 2], "month": [12, 1, 2]})


@pytest.fixture(scope="module")
def fit(small_maxima):
    maxima = small_maxima.isel(site=slice(6))
    maxima = maxima + maxima["true_scale"] * maxima["enso"]
    maxima = maxima.assign_coords(other=maxima["enso"] ** 2)
    margins = br.Margins(pooling="shape", shared="~ enso + other")
    return br.Model(maxima, br.BrownResnick("~ enso"), margins=margins).fit()


@pytest.fixture(scope="module")
def level(fit):
    return fit.margins.return_level(10, over="DJF")["estimate"].mean().item()


def in_winter(by_month):
    return 1 - (1 - by_month).prod("month")


def close(answer, expected):
    error = answer["mc_error"].values
    assert (error < 0.1 * expected).all()
    assert (np.abs(answer["estimate"].values - expected) < 4 * error + 0.03 * expected).all()


@pytest.mark.parametrize("over", ["DJF", "djf", [1, 2, 12], (12, 1, 2)], ids=str)
def test_a_season_is_one_period_of_independent_months(fit, level, over):
    months = fit.margins.exceedance(level, month=[12, 1, 2])["estimate"]
    season = fit.margins.exceedance(level, over=over)
    np.testing.assert_allclose(season["estimate"], in_winter(months))
    assert season.attrs["season"] == "Dec, Jan, Feb" and "month" not in season.dims


def test_every_question_takes_a_season(fit, level):
    at = {"enso": 0, "other": 0}
    months = fit.exceedance(level, month=[12, 1, 2], **at)["estimate"]
    close(fit.exceedance(level, over="DJF", **at), in_winter(months).values)
    found = fit.areal_return_level(20, over="DJF", **at)["estimate"].item()
    close(fit.exceedance(found, over="DJF", **at), np.array(0.05))
    together = fit.joint_exceedance(10, fit.model.maxima["site"][:1], over="DJF", enso=0)
    assert together["estimate"] == pytest.approx(1 - 0.9**3)


@given(st.integers(0, 11), st.integers(2, 11))
def test_initials_and_lists_name_the_same_season(first, length):
    months = [(first + step) % 12 + 1 for step in range(length)]
    initials = "".join("JFMAMJJASOND"[month - 1] for month in months)
    assert season_of(initials) == season_of(sorted(months)) == tuple(months)


@pytest.mark.parametrize(
    ("block", "covered", "refused"),
    [("month", "JJ", "MJJ"), ("season", "JJA", "JJ"), ("10D", "JJ", "JAS"), ("year", None, "JJA")],
)
def test_a_season_needs_whole_blocks_on_record(block, covered, refused):
    days = pd.date_range("1981-01-01", "2010-12-31")
    series = pd.Series(np.random.default_rng(0).gumbel(size=len(days)), days)
    series = series if block == "year" else series[days.month.isin([6, 7, 8])]
    margins = br.MarginalModel(br.block_maxima(series, block), br.Margins(by=None)).fit()
    if covered:
        share = margins.exceedance(9, over=covered) / margins.exceedance(9, over="year")
        assert share["estimate"].item() == pytest.approx(len(covered) / 3, abs=0.02)
    with pytest.raises(br.DataError, match="does not cover the season"):
        margins.exceedance(9, over=refused)


def test_the_margins_mix_probabilities_and_not_levels(fit, level):
    each = fit.margins.exceedance(level, over="DJF", enso=VALUES)["estimate"]
    mixed = fit.margins.exceedance(level, over="DJF", enso=FORECAST)
    np.testing.assert_allclose(mixed["estimate"], WEIGHTS @ each.values)
    assert (mixed["lower"] < mixed["estimate"]).all() and "enso" in mixed.attrs["outlook"]
    for years in (1.2, 50):
        found = fit.margins.return_level(years, over="DJF", enso=FORECAST)["estimate"]
        chances = fit.margins.exceedance(found, over="DJF", enso=VALUES)["estimate"]
        np.testing.assert_allclose(WEIGHTS @ chances.values, 1 / years, rtol=1e-5)
    levels = fit.margins.return_level(50, over="DJF", enso=VALUES)["estimate"]
    assert (found > 1.01 * WEIGHTS @ levels.values).all()


def test_a_widespread_event_has_the_weighted_mean_of_its_scenarios(fit, level):
    ask = {"level": [level, 1.3 * level], "share": 0.5, "over": "DJF", "other": 0}
    each = fit.exceedance(enso=VALUES, **ask)["estimate"].transpose("enso", ...).values
    close(fit.exceedance(enso=FORECAST, **ask), WEIGHTS @ each)
    close(fit.exceedance(enso=FORECAST, relative_to={"enso": 0}, **ask), WEIGHTS @ each / each[1])
    found = fit.areal_return_level(30, over="DJF", enso=FORECAST, other=0)["estimate"].item()
    chances = fit.exceedance(found, over="DJF", enso=VALUES, other=0)["estimate"].values
    assert WEIGHTS @ chances == pytest.approx(1 / 30, rel=0.1)


def test_an_outlook_of_one_value_has_that_values_interval(fit, level):
    ask = {"share": 0.5, "month": 1, "other": 0}
    one, plain = (fit.exceedance(level, enso=e, **ask) for e in (br.Outlook([1]), 1))
    np.testing.assert_allclose(one.to_dataarray()[:3], plain.to_dataarray()[:3], rtol=0.15)


def test_the_dependence_is_averaged_too(fit):
    for ask in (fit.range, lambda **at: fit.chi(100, **at), lambda **at: fit.eta(100, **at)):
        each = ask(enso=VALUES)["estimate"].values
        assert ask(enso=FORECAST)["estimate"] == pytest.approx(WEIGHTS @ each)
    on_record = fit.range(enso=fit.model.maxima["enso"].values)["estimate"].mean()
    assert fit.range(enso=br.Outlook())["estimate"] == pytest.approx(on_record)


def by_hand(margins, level, paths):
    """The chance in a winter, for (member, month) arrays of each covariate."""
    chances = [
        [
            margins.exceedance(level, month=month, **{n: v[k, j] for n, v in paths.items()})
            for j, month in enumerate([12, 1, 2])
        ]
        for k in range(len(paths["enso"]))
    ]
    chances = np.array([[one["estimate"].values for one in path] for path in chances])
    return (1 - (1 - chances).prod(axis=1)).mean(axis=0)


def test_paths_run_through_the_months(fit, level):
    ask = {"over": "DJF", "enso": br.Outlook(PATHS.sortby("month").T)}
    found = fit.margins.exceedance(level, other=br.Outlook(PATHS**2), **ask)["estimate"]
    expected = by_hand(fit.margins, level, {"enso": PATHS.values, "other": PATHS.values**2})
    np.testing.assert_allclose(found, expected)
    apart = br.Outlook((PATHS**2).rename(member="run"))
    crossed = {"enso": PATHS.values[[0, 0, 1, 1]], "other": PATHS.values[[0, 1, 0, 1]] ** 2}
    found = fit.margins.exceedance(level, other=apart, **ask)["estimate"]
    np.testing.assert_allclose(found, by_hand(fit.margins, level, crossed))


def test_the_records_winters_keep_their_joint_paths_through_new_year(fit, level):
    maxima, years = fit.model.maxima, pd.Series(0, range(1980, 2016))
    years[[1983, 1999]] = 1
    winters = [maxima.sel(time=slice(f"{y - 1}-12", f"{y}-02")) for y in (1983, 1999)]
    paths = {name: np.array([winter[name] for winter in winters]) for name in ("enso", "other")}
    at = {"enso": br.Outlook(weights=years[::-1]), "other": br.Outlook()}
    found = fit.margins.exceedance(level, over="DJF", **at)["estimate"]
    np.testing.assert_allclose(found, by_hand(fit.margins, level, paths))


def test_simulated_years_follow_one_path_each_and_agree_with_risk(fit):
    at = {"enso": br.Outlook(PATHS, [1, 3]), "other": 0}
    fields = fit.simulate(20_000, random_seed=1, **at).sel(month=[12, 1, 2])
    followed = [(fields["enso"] == path.values).all("month").mean() for path in PATHS]
    assert followed == [0.25, 0.75]
    totals = fields.mean("site").sum("month")
    found = fit.risk(lambda f: f.mean("site"), over="DJF", size=6000, progressbar=False, **at)
    np.testing.assert_allclose(
        found.return_level([2, 20]).estimate, totals.quantile([0.5, 0.95]), 0.02
    )


def test_a_bare_path_gets_a_warning(fit):
    with pytest.warns(br.BayesBRWarning, match="wrap it in br.Outlook"):
        assert fit.range(enso=PATHS[0]).sizes == {"enso": 3}


def test_a_covariate_may_be_called_over(summers):
    model = br.MarginalModel(summers.rename(warming="over"), br.Margins(loc="~ over", by=None))
    levels = model.fit().return_level(10, over=[0, 0.5])
    assert levels["estimate"].dims == ("over", "site")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (lambda: {"enso": br.Outlook([0, 1], [1, -1])}, "none negative"),
        (lambda: {"enso": br.Outlook([0, 1], [1, 1, 1])}, "do not match"),
        (lambda: {"enso": br.Outlook(PATHS, pd.Series(1, ["a", "b"]))}, "do not match"),
        (lambda: {"enso": br.Outlook(weights=[1, 2])}, "do not match"),
        (lambda: {"enso": br.Outlook([0, np.nan])}, "no gaps"),
        (lambda: {"enso": br.Outlook(["warm"])}, "finite number"),
        (lambda: {"enso": br.Outlook(PATHS), "over": "year"}, "does not reach Mar"),
        (lambda: {"enso": FORECAST, "other": br.Outlook([0, 1, 2])}, "no telling"),
        (lambda: {"over": "winter"}, "initials of a season"),
        (lambda: {"over": [0, 1]}, "initials of a season"),
        (lambda: {"over": "DJF", "month": 1}, "Leave out month"),
    ],
)
def test_bad_outlooks_and_seasons(fit, asked, message):
    with pytest.raises(br.DataError, match=message):
        fit.margins.exceedance(1, **asked())


def test_one_known_time_takes_no_outlook(fit):
    with pytest.raises(br.DataError, match="not an outlook"):
        fit.simulate_given(fit.model.maxima[0], enso=FORECAST)


@pytest.mark.parametrize(
    "outlook",
    [
        br.Outlook([0.0, 2.0], {2.0: 1, 0.0: 0}),
        br.Outlook([2, 0], pd.Series({0: 0, 2: 1})),
        br.Outlook(
            xr.DataArray([0.0, 2.0], {"member": [0, 1]}), xr.DataArray([1, 0], {"member": [1, 0]})
        ),
        br.Outlook([0.0, 2.0], pd.Series([0, 1])),
    ],
)
def test_weights_follow_their_labels(fit, outlook):
    assert fit.range(enso=outlook)["estimate"] == pytest.approx(fit.range(enso=2)["estimate"])


def test_weights_pick_analogue_years(fit):
    enso = fit.model.maxima["enso"].isel(time=12)
    outlook = br.Outlook(weights={enso["year"].item(): 1})
    found, expected = (
        fit.margins.return_level(9, month=1, enso=e, other=0) for e in (outlook, enso)
    )
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-5)


@pytest.mark.parametrize(
    "path",
    [
        pd.Series([2.0, 1], pd.period_range("2026-12", periods=2, freq="M")),
        pd.Series([2.0, 1], pd.date_range("2026-12", periods=2, freq="MS").date),
        pd.Series([2.0, 1], ["2026-12", "2027-01"]),
        pd.Series([2.0, 1], ["Dec", "January"]),
        pd.Series([2.0, 1], pd.Index([12, 1], name="Month")),
        xr.DataArray([2.0, 1], {"lead": [1, 2], "month": ("lead", [12, 1])}, "lead"),
        xr.DataArray([2.0, 1], {"time": pd.date_range("2026-12", periods=2, freq="MS")}),
    ],
)
def test_a_forecast_by_month_is_one_path_however_it_is_labelled(fit, path):
    assert br.Outlook(path).values.sel(month=[1, 12]).values.tolist() == [[1, 2]]
    with pytest.warns(br.BayesBRWarning, match="wrap it in br.Outlook"):
        fit.range(enso=path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([pd.Series({0.5: 0.3, 1.5: 0.7})], "probabilities as weights"),
        ([{0.5: 0.3, 1.5: 0.7}], "probabilities as weights"),
        ([[[1, 2], [1]]], "differ in length"),
        ([xr.DataArray([1.0, 2], {"lead": [1, 2]})], "needs a coordinate month"),
        ([[0.0, 2.0], {"a": 1, "b": 2}], "do not match"),
    ],
)
def test_an_outlook_that_could_be_misread_is_refused(arguments, message):
    with pytest.raises(br.DataError, match=message):
        br.Outlook(*arguments)
