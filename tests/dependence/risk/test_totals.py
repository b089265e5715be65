"""`risk` and `Loss`, against closed forms and brute force."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayes_br as br
from bayes_br.dependence.risk.totals import curves

pytestmark = pytest.mark.filterwarnings("ignore:The record does not bear out")

QUIET = {"progressbar": False, "size": 6000}
POINTS = np.argwhere(np.ones((3, 3)))
TABLE = {32: 0.0, 36: 0.1, 44: 1.0}


def agrees(answer, expected, other_error=0.0):
    """Within four Monte Carlo errors, which must themselves be small, and one cell's width."""
    error = np.hypot(answer["mc_error"].values, other_error)
    assert (error < 0.12 * np.abs(expected)).all()
    assert (
        np.abs(answer["estimate"].values - expected) < 4 * error + 0.007 * np.abs(expected)
    ).all()


def fitted_gev(fit, warming, site):
    """SciPy's form of a site's margin, whose location is linear in warming."""
    params, covariate = fit.margins.params.isel(site=site), fit.model.maxima["warming"]
    loc = np.polyval(np.polyfit(covariate, params["loc"], 1), warming)
    return stats.genextreme(-params["shape"][0].item(), loc, params["scale"][0].item())


@pytest.fixture(scope="module")
def loss(summers):
    return br.Loss(pd.Series(np.arange(12.0), summers["site"].values), TABLE)


@pytest.fixture(scope="module")
def summer_risk(surface_fit, loss):
    return surface_fit.risk(loss, warming=0, size=20_000, progressbar=False)


def test_one_site_has_the_closed_forms_of_its_gev(surface_fit, summers):
    gev, years = fitted_gev(surface_fit, 0.5, 2), np.array([2, 20, 1000])
    ask = {"sites": summers["site"][2:3], "warming": 0.5, **QUIET}
    one = surface_fit.risk(lambda f: f.sum("site"), over="block", **ask)
    agrees(one.mean(), gev.mean())
    agrees(one.return_level(years), gev.isf(1 / years))
    agrees(one.exceedance(gev.isf(1 / years)), 1 / years)
    agrees(one.shortfall(years), [n * integrate.quad(gev.isf, 0, 1 / n)[0] for n in years])
    largest = surface_fit.risk(lambda f: f.sum("site"), total="max", **ask)
    agrees(largest.return_level(years), gev.ppf((1 - 1 / years) ** (1 / 3)))
    own = surface_fit.margins.return_level(20, sites=ask["sites"], warming=0.5).squeeze()
    width = (own["upper"] - own["lower"]).item()
    for end in ("lower", "upper"):
        assert largest.return_level(20)[end].item() == pytest.approx(own[end].item(), abs=width / 6)


def test_a_linear_damage_has_the_mean_of_the_margins(surface_fit, loss):
    linear = surface_fit.risk(br.Loss(loss.exposure, lambda v: (v - 28) / 50), warming=0, **QUIET)
    means = [(fitted_gev(surface_fit, 0, site).mean() - 28) / 50 for site in range(12)]
    agrees(linear.mean(), 3 * np.dot(loss.exposure, means))


def test_a_loss_agrees_with_brute_force(surface_fit, loss, summer_risk):
    fields = surface_fit.simulate(60_000, warming=0, month=[6, 7, 8], random_seed=1).values
    by_month = np.interp(fields, list(TABLE), list(TABLE.values())) @ np.arange(12.0)
    largest = surface_fit.risk(loss, total="max", warming=0, **QUIET)
    for found, totals in ((summer_risk, by_month.sum(axis=1)), (largest, by_month.max(axis=1))):
        agrees(found.mean(), totals.mean(), totals.std() / 245)
        for years in (5, 100):
            level, noise = np.quantile(totals, 1 - 1 / years), np.sqrt(years / 60_000)
            agrees(found.return_level(years), level, noise * level / 3)
            agrees(found.exceedance(level), 1 / years, noise / years)
            agrees(found.shortfall(years), totals[totals > level].mean(), noise * level / 3)
    assert summer_risk.draws.mean().item() == pytest.approx(
        summer_risk.mean()["estimate"].item(), rel=0.01
    )


@pytest.mark.parametrize(
    "family",
    [
        br.ExtremalT(2, 1, dof=3),
        br.Inverted(br.Smith(2)),
        br.MaxMixture(br.BrownResnick(2, 1), 0.5),
    ],
    ids=lambda family: type(family).__name__,
)
def test_counts_under_each_copula_agree_with_brute_force(known, family):
    found = known(family, POINTS).risk(lambda z: (z > 20).sum("site"), **QUIET)
    counts = (family.simulate(POINTS, 100_000, random_seed=2).values > 20).sum(axis=1)
    agrees(found.mean(), 9 * -np.expm1(-1 / 20))
    chances = (counts[:, None] > [0, 4]).mean(axis=0)
    agrees(found.exceedance([0, 4]), chances, np.sqrt(chances / 100_000))
    assert found.return_level(50)["estimate"] % 1 == 0


def test_the_interval_follows_the_dependence_as_refits_do():
    fields = br.BrownResnick(2, 1).simulate(POINTS, 40, random_seed=3)
    fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
    by_fields = fit.risk(lambda z: z.min("site"), progressbar=False).exceedance(20)
    by_storms = fit.exceedance(20, share="all")
    np.testing.assert_allclose(
        by_fields.to_dataarray()[:3], by_storms.to_dataarray()[:3], rtol=0.15
    )


def test_a_ratio_is_that_of_the_two_answers(surface_fit, loss, summer_risk):
    ask = {"warming": 0.8, "size": 20_000, "progressbar": False}
    ratio = surface_fit.risk(loss, relative_to={"warming": 0}, **ask)
    warm = surface_fit.risk(loss, **ask)
    for answer in (br.Risk.mean, lambda r: r.return_level(20), lambda r: r.exceedance(20)):
        found = answer(ratio)
        assert found["estimate"] == pytest.approx((answer(warm) / answer(summer_risk))["estimate"])
        assert 1 < found["lower"] < found["estimate"] < found["upper"]


def test_a_mean_that_does_not_exist_gets_no_number(known):
    fit = known(br.BrownResnick(2, 1), POINTS)
    for power in (1, 0.9):
        heavy = fit.risk(lambda z, power=power: (z**power).sum("site"), **QUIET)
        for answer in (heavy.mean, lambda heavy=heavy: heavy.shortfall(10)):
            with pytest.warns(br.BayesBRWarning, match="does not exist"):
                found = answer()
            assert np.isnan(found["estimate"]) and found["upper"] == np.inf
    assert "too heavy" in repr(heavy) and np.isfinite(heavy.return_level(100)["estimate"])
    agrees(fit.risk(lambda z: np.sqrt(z).sum("site"), **QUIET).mean(), 9 * np.sqrt(np.pi))


def test_the_record_has_its_own_totals_and_gaps_take_their_neighbours_rarity(summers, loss):
    data = summers.copy()
    data[0, 11], data[3, 2:] = np.nan, np.nan
    fit = br.Model(data, br.Smith(), margins=br.Margins(pooling="shape", by=None)).fit()
    record = fit.risk(loss, size=500, progressbar=False).record
    expected = loss(summers).groupby("time.year").sum().values
    np.testing.assert_allclose(record[1:], expected[2:])
    assert 1962 not in record["record_year"] and np.isnan(loss(data)[0])
    assert record[0].item() == pytest.approx(expected[0], abs=1.5)


def test_new_places_and_grids_give_one_answer(surface_posterior, grid):
    grid = grid.assign(worth=grid["y"] * grid["x"])
    ask = {"warming": 0, "size": 1000, "progressbar": False}
    table = grid.to_dataframe(["y", "x"]).sort_index().reset_index()
    found = [
        surface_posterior.risk(br.Loss(exposure, TABLE), places, **ask)
        for exposure, places in (("worth", grid), (grid["worth"].T, grid), ("worth", table))
    ]
    assert found[0].record is None
    for other in found[1:]:
        xr.testing.assert_allclose(other.return_level(50), found[0].return_level(50))
    fields = surface_posterior.simulate(3, sites=grid, warming=0, random_seed=1)
    by_hand = (np.interp(fields, list(TABLE), list(TABLE.values())) * grid["worth"].values).sum(
        (1, 2)
    )
    np.testing.assert_allclose(br.Loss(grid["worth"], TABLE)(fields), by_hand)


def test_any_executor_and_a_saved_file_give_the_same_numbers(surface_fit, loss, tmp_path):
    ask = {"warming": [0, 1], "size": 1000, "progressbar": False}
    first = surface_fit.risk(loss, **ask)
    with ThreadPoolExecutor(3) as pool:
        surface_fit.risk(loss, executor=pool, **ask).save(tmp_path / "risk.nc")
    again = br.load(tmp_path / "risk.nc")
    xr.testing.assert_identical(again.shortfall([10, 50]), first.shortfall([10, 50]))
    xr.testing.assert_identical(again.record, first.record)
    assert repr(again) == repr(first) and "simulated" in repr(first)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(surface_fit):
    distributed = pytest.importorskip("distributed")
    ask = {"statistic": lambda f: f.mean("site"), "warming": br.Outlook(), **QUIET}
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.Client(n_workers=1, **local) as client:
        remote = surface_fit.risk(executor=client, **ask).return_level(50)
    xr.testing.assert_allclose(remote, surface_fit.risk(**ask).return_level(50))


def test_the_figure_has_the_curve_and_the_record(summer_risk):
    ax = summer_risk.plot()
    curve, points = ax.lines
    np.testing.assert_allclose(
        curve.get_ydata(), summer_risk.return_level(curve.get_xdata()).estimate
    )
    assert (points.get_xdata()[-1], points.get_ydata()[-1]) == (51, summer_risk.record.max())


def test_a_lazy_array_in_the_statistic_is_named(surface_fit, summers):
    pytest.importorskip("dask")
    lazy = summers.isel(time=0, drop=True).chunk()
    with pytest.warns(br.BayesBRWarning, match=r"Call \.load"):
        surface_fit.risk(lambda f: (f - lazy).max("site"), warming=0, size=100, progressbar=False)


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ({"0": 1}, "missing or infinite at 1, 2"),
        ({**dict.fromkeys(map(str, range(12)), 1), "3": -1}, "negative at 3"),
        ({**dict.fromkeys(map(str, range(12)), 1), "Bonn": 1}, "lies at Bonn"),
        (pd.Series(1.0, ["0", "0"]), "more than once"),
        (np.zeros(12), "nothing to lose"),
        ("side", "must be numbers"),
        ("worth", "not a column"),
        (xr.DataArray(np.ones((2, 2)), {"y": [0, 1], "x": [0, 1]}), "Give that grid"),
    ],
)
def test_bad_exposure(surface_fit, exposure, message):
    with pytest.raises(br.DataError, match=message):
        surface_fit.risk(br.Loss(exposure, TABLE), warming=0)


def test_exposure_beyond_the_grid_is_refused(surface_fit, grid):
    with pytest.raises(br.DataError, match="adds up to 30, but the places hold 15"):
        surface_fit.risk(
            br.Loss(xr.ones_like(grid.y * grid.x), TABLE), grid.isel(x=slice(3)), warming=0
        )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([(30, 0), (50, 1), (40, 0.5)], "40 follows 50"),
        ({30: 0, 40: 50}, "divide percentages"),
        ({30: 0, 40: 0.5, 50: 0.05}, "rise and fall"),
        ({30: 0, 40: np.nan}, "no gaps"),
        ("cubic", "must be a function"),
    ],
)
def test_bad_damage_tables(table, message):
    with pytest.raises(br.DataError, match=message):
        br.Loss("x", table)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (lambda f: f, "must reduce site"),
        (lambda f: f.mean(), "must reduce site"),
        (lambda f: f.mean("sample"), "must reduce site"),
        (lambda f: f.max("site").where(lambda top: top < 40), "is NaN or infinite"),
        (br.Loss("x", lambda v: v.isel(site=slice(3))), "must have every place"),
        ("mean", "must be a br.Loss"),
    ],
)
def test_bad_statistics(surface_fit, statistic, message):
    with pytest.raises(br.DataError, match=message):
        surface_fit.risk(statistic, warming=0, **QUIET)


@given(st.lists(st.tuples(st.integers(-50, 50), st.floats(1e-4, 1)), min_size=1, max_size=30))
def test_cells_keep_the_mean_and_the_chances_of_any_sample(sample):
    totals, weights = np.array(sample, float).T
    cells = curves.cells_of(totals, weights)[None]
    mean = np.average(totals, weights=weights)
    assert curves.tail_means(cells, np.ones(1)).item() == pytest.approx(mean, abs=1e-4)
    chance = np.average(totals > 0, weights=weights)
    assert curves.chances(cells, np.zeros(1)).item() == pytest.approx(chance, rel=0.013, abs=1e-9)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({3: 0, 4: 1}, "even calm blocks lose 100%"),
        ({50: 0.05, 60: 1}, "even calm blocks lose 5%"),
        ({25: 1, 45: 0}, "larger in calm blocks"),
        (lambda heat: (heat / 35 - 1) ** 3, "count as gains"),
        (lambda heat: heat / 10, "more than the exposure"),
    ],
)
def test_damage_that_can_hardly_be_meant_is_warned_of(surface_fit, loss, damage, message):
    with pytest.warns(br.BayesBRWarning, match=message):
        surface_fit.risk(br.Loss(loss.exposure, damage), warming=0, size=200, progressbar=False)


def test_the_rare_totals_of_a_statistic_that_extremes_lower_are_the_low_ones(surface_fit):
    high, low = (
        surface_fit.risk(lambda heat, s=sign: s * heat.mean("site"), warming=0, **QUIET)
        for sign in (1, -1)
    )
    assert low.return_level(50)["lower"] == pytest.approx(-high.return_level(50)["upper"])
    with pytest.warns(br.BayesBRWarning, match="total='min'"):
        surface_fit.risk(lambda heat: -heat.mean("site"), total="max", warming=0, **QUIET)
