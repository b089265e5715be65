import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, special, stats

import bayes_br as br
from bayes_br.inference.frozen import spec_of
from bayes_br.margins.surface import TrendSurface

POINTS = np.argwhere(np.ones((5, 5))) * 10.0


def monthly(n_sites=4, years=40, shape=0.1, seed=0, effect=0.0):
    """Simulated independent sites, with a seasonal location and an effect of `enso` on it."""
    rng = np.random.default_rng(seed)
    time = pd.date_range("1971", periods=12 * years, freq="MS")
    enso = rng.normal(size=len(time))
    loc = 30 + 3 * np.cos(time.month.to_numpy() * np.pi / 6) + effect * enso
    values = stats.genextreme.rvs(-shape, loc[:, None], 5, (len(time), n_sites), random_state=rng)
    coords = {"time": time, "site": [f"s{k}" for k in range(n_sites)], "enso": ("time", enso)}
    coords |= {"x": ("site", np.arange(n_sites) * 1.0), "y": ("site", rng.uniform(size=n_sites))}
    return xr.DataArray(values, coords, ("time", "site"), "rain", {"units": "mm", "simulated": 1})


def dependent(seed, years=60):
    """Simulated yearly maxima at strongly dependent sites; loc is 30 + 0.1 x."""
    z = br.BrownResnick(40, 1).simulate(POINTS, years, random_seed=seed)
    return (5 * (z**0.1 - 1) / 0.1 + 30 + 0.1 * z["x"]).rename("rain")


def best(log_density, start):
    return optimize.minimize(
        lambda p: -log_density(*p).sum(), start, method="Nelder-Mead", tol=1e-9
    )


def test_each_site_and_month_has_the_fit_of_scipy():
    maxima = monthly()
    maxima[6:60:12, 1] = np.nan
    fit = br.MarginalModel(maxima).fit()
    july = maxima[6::12, 1].dropna("time").values
    peer = best(lambda m, s, k: stats.genextreme.logpdf(july, -k, m, s), [27, 5, 0.1])
    ours = fit.params.sel(month=7, site="s1")
    np.testing.assert_allclose(ours.to_dataarray(), peer.x, atol=1e-5)
    log_z = -np.log(-stats.genextreme.logcdf(july, -peer.x[2], *peer.x[:2]))
    np.testing.assert_allclose(fit._maximum.log_frechet[66::12, 1], log_z, atol=1e-4)
    np.testing.assert_array_equal(np.isnan(fit._maximum.log_frechet), maxima.isnull())
    assert fit.params["loc"].dims == ("month", "site") and fit.params["loc"].units == "mm"


def test_formulas_have_the_fit_of_scipy():
    maxima = monthly(1, effect=2.0)
    y, enso = maxima.values[:, 0], maxima["enso"].values
    fit = br.MarginalModel(maxima, br.Margins("~ enso", "~ enso", "~ enso", by=None)).fit()
    peer = best(
        lambda a, b, c, d, e, f: stats.genextreme.logpdf(
            y, -e - f * enso, a + b * enso, np.exp(c + d * enso)
        ),
        fit.summary()["estimate"] + 0.02,
    )
    np.testing.assert_allclose(fit.summary()["estimate"], peer.x, atol=1e-3)
    assert fit.loglik == pytest.approx(-peer.fun, abs=1e-4)
    assert fit.summary().index[1] == ("loc_coef[enso]", "s0")
    assert fit.params["loc"].dims == ("time", "site")


@pytest.mark.parametrize("fixed", [{"shape": 0}, {"shape": -0.2}, {"scale": 6}, {"loc": 29}])
def test_a_number_is_held_fixed(fixed):
    maxima = monthly(1)[::12]
    fit = br.MarginalModel(maxima, br.Margins(**fixed)).fit()
    found = {name: value.item() for name, value in fit.params.items()}
    free = [name for name in found if name not in fixed]

    def log_density(*values):
        p = dict(zip(free, values, strict=True)) | fixed
        return stats.genextreme.logpdf(maxima, -p["shape"], p["loc"], p["scale"])

    peer = best(log_density, [found[name] + 0.01 for name in free])
    assert found == pytest.approx(dict(zip(free, peer.x, strict=True)) | fixed, abs=1e-5)


def test_auto_leaves_the_seasons_to_a_formula_that_has_them():
    fit = br.MarginalModel(monthly(years=200), br.Margins(loc="~ cyclic(month, 5)")).fit()
    truth = 30 + 3 * np.cos(np.arange(1, 13) * np.pi / 6)
    np.testing.assert_allclose(fit.params["loc"].mean("site"), truth, atol=0.35)
    assert np.ptp(fit.params["shape"].values, axis=0).max() == 0


def refitted_log_z(fit, values, rows=None):
    return fit._maximum.log_frechet_under(fit._maximum.refitted(values, rows), values, rows)


def test_short_and_tied_records_are_left_out_with_one_warning():
    maxima = monthly()
    maxima[0:240:12, 0], maxima[61::12, 2] = 0.0, np.nan
    with pytest.warns(br.BayesBRWarning) as caught:
        fit = br.MarginalModel(maxima).fit()
    assert len(caught) == 1
    assert "Fewer than 10 values: s2 (Feb). Too many tied values: s0 (Jan)" in str(
        caught[0].message
    )
    assert (
        np.isnan(fit._maximum.log_frechet[0::12, 0]).all()
        and np.isnan(fit._maximum.log_frechet[1::12, 2]).all()
    )
    assert fit.params["loc"].isnull().sum() == 2
    assert np.isnan(refitted_log_z(fit, monthly(seed=1).values)[0::12, 0]).all()
    with pytest.warns(br.BayesBRWarning, match="NaN at s0, s2"):
        levels = fit.return_level(10)
    assert levels["upper"].isnull().values.tolist() == [True, False, True, False]


def test_a_shape_on_its_bound_is_flagged():
    series = pd.Series(1 - np.linspace(0, 1, 30) ** 1.5, index=range(1981, 2011))
    with pytest.warns(br.BayesBRWarning, match="on a bound"):
        assert br.MarginalModel(series).fit().params["shape"].item() == -0.8


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ({"loc": "~ x"}, "pooling='complete'"),
        ({"loc": "~ nino"}, "nino, which is not a covariate"),
        ({"loc": "~ 0 + enso"}, "no intercept"),
        ({"loc": "~ cyclic(month, 4)", "by": "month"}, "does not vary within"),
        ({"loc": "~ enso:x", "pooling": "partial"}, "mixes them"),
        ({"loc": "~ spline(enso, 13)"}, "Too few years"),
        ({"pooling": "partial"}, r"MarginalModel.sample\(\)"),
        ({"pooling": "some"}, "not known"),
        ({"scale": -1}, "positive"),
        ({"loc": 0, "scale": 1, "shape": 0}, "nothing to estimate"),
    ],
)
def test_what_cannot_be_fitted_is_refused(margins, message):
    with pytest.raises(br.DataError, match=message):
        br.MarginalModel(monthly(6), br.Margins(**margins)).fit()


def test_too_little_data_is_refused():
    with pytest.raises(br.DataError, match="Too few years: no site has more than 9"):
        br.MarginalModel(monthly(years=9))
    with pytest.raises(br.DataError, match="too tied"):
        br.MarginalModel(0 * monthly()).fit()
    with pytest.raises(br.DataError, match="at least 5 sites"):
        br.MarginalModel(monthly(2), br.Margins(pooling="partial"))


MARGINS = [
    br.Margins(),
    br.Margins(loc="~ enso"),
    br.Margins(loc="~ x + enso", scale="~ y", pooling="complete"),
    br.Margins(loc="~ x + cyclic(month, 4)", shape="~ enso", pooling="complete"),
]


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize("margins", MARGINS)
def test_a_refit_is_the_fit_to_the_resampled_years(margins):
    maxima = monthly(effect=1.0)
    rows = (12 * np.random.default_rng(1).integers(40, size=(40, 1)) + np.arange(12)).ravel()
    fit = pickle.loads(pickle.dumps(br.MarginalModel(maxima, margins).fit()))
    fresh = br.MarginalModel(maxima[rows].assign_coords(time=maxima["time"].values), margins).fit()
    refitted = refitted_log_z(fit, maxima.values[rows], rows)
    np.testing.assert_allclose(refitted, fresh._maximum.log_frechet, atol=1e-5)
    with pytest.raises(br.ConvergenceError):
        refitted_log_z(fit, np.ones(maxima.shape))


@pytest.mark.parametrize("margins", MARGINS[::2])
@pytest.mark.parametrize("unit", [1e-7, 1e5])
def test_return_levels_do_not_depend_on_units(margins, unit):
    first, second = (
        br.MarginalModel(monthly(2) * factor, margins).fit().return_level([5, 50]).to_dataarray()
        for factor in (1, unit)
    )
    np.testing.assert_allclose(second / unit, first, rtol=1e-6)


def test_return_levels_have_their_probability():
    fit = br.MarginalModel(monthly(2, effect=1.0), br.Margins(loc="~ enso")).fit()
    loc, scale, shape = fit._maximum.gev_at(pd.DataFrame({"month": range(1, 13), "enso": 1.5}))
    law = stats.genextreme(-shape, loc, scale)
    by_month = fit.return_level(50, month=range(1, 13), enso=1.5)
    np.testing.assert_allclose(by_month["estimate"], law.ppf(0.98))
    year = fit.return_level([2, 50], enso=[0, 1.5])
    assert year["estimate"].dims == ("return_period", "enso", "site")
    assert year["estimate"].units == "mm" and year.simulated
    level = year["estimate"].sel(return_period=50, enso=1.5).values
    np.testing.assert_allclose(law.cdf(level).prod(axis=0), 0.98)
    one = fit.return_level(50, enso=1.5, sites=["s1"])
    xr.testing.assert_allclose(one, year.sel(return_period=50, enso=1.5, site=["s1"]))


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"years": 1}, "above 1"),
        ({"years": "ten"}, "above 1"),
        ({"years": 10, "prob": 90}, "between 0 and 1"),
        ({"years": 10, "month": 3}, "no month 3"),
        ({"years": 10, "enso": 1}, "do not depend on enso"),
        ({"years": 10, "sites": ["nowhere"]}, "nowhere"),
        ({"years": 10, "sites": {"x": [0], "y": [0]}}, "only at the data's sites"),
    ],
)
def test_return_levels_that_do_not_exist_are_refused(question, message):
    with pytest.raises(br.DataError, match=message):
        br.MarginalModel(monthly()[::12]).fit().return_level(**question)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize("shape", [-0.25, 0.1])
def test_intervals_of_a_site_alone_cover(shape):
    fit = br.MarginalModel(monthly(100, 37, shape)).fit()
    law = stats.genextreme(-shape, 30 + 3 * np.cos(np.arange(1, 13)[:, None] * np.pi / 6), 5)
    year = optimize.brentq(lambda y: law.cdf(y).prod() - 0.99, 0, 200)
    month, whole = fit.return_level(100, month=range(1, 13)), fit.return_level(100)
    below, above = month["lower"].values > law.ppf(0.99), month["upper"].values < law.ppf(0.99)
    assert 0.87 < 1 - below.mean() - above.mean() < 0.95
    assert below.mean() < 0.08 and above.mean() < 0.08
    # The upper limit errs on the safe side, but must still be a limit.
    assert 0.01 <= (whole["lower"] > year).mean() < 0.13 and (whole["upper"] < year).mean() < 0.1
    assert (whole["upper"] - year).median() < 6 * (year - whole["lower"]).median()


def test_a_gumbel_levels_interval_is_the_exact_one():
    """(estimate - level) / scale has one law for every Gumbel, so its quantiles give the limits."""
    samples = np.random.default_rng(1).gumbel(size=(20_000, 12))
    scale = np.ones((len(samples), 1))
    for _ in range(60):  # the likelihood equations, by damped iteration
        weights = special.softmax(-samples / scale, axis=1)
        scale += 0.5 * ((samples * (1 / 12 - weights)).sum(axis=1, keepdims=True) - scale)
    loc = -scale * np.log(np.exp(-samples / scale).mean(axis=1, keepdims=True))
    level = stats.gumbel_r.ppf(0.99)
    errors = np.quantile((loc + scale * level - level) / scale, [0.95, 0.05])
    fit = br.MarginalModel(pd.Series(samples[0], range(2000, 2012)), br.Margins(shape=0)).fit()
    estimate, *limits = fit.return_level(100).to_dataarray().values.ravel()
    np.testing.assert_allclose((estimate - limits) / scale[0], errors, rtol=0.15)
    assert fit.summary()["sd"].iloc[0] / scale[0, 0] == pytest.approx((loc / scale).std(), rel=0.08)


def test_a_trend_surfaces_errors_are_the_textbook_jackknife_of_whole_new_fits():
    margins, n = br.Margins(loc="~ year + x", shape=0, pooling="complete"), 12
    maxima = np.log(br.BrownResnick(5, 1).simulate(POINTS, n, random_seed=0))
    fits = [br.MarginalModel(maxima.drop_isel(time=k), margins).fit() for k in range(n)]
    slopes = np.array([fit.summary()["estimate"].iloc[1:3] for fit in fits])
    found = br.MarginalModel(maxima, margins).fit().summary().iloc[1:3]
    reach = stats.t(n - 1).ppf(0.95) * np.sqrt((n - 1) * slopes.var(axis=0))
    np.testing.assert_allclose((found["upper"] - found["lower"]) / 2, reach, rtol=0.06)
    corrected = n * found["estimate"] - (n - 1) * slopes.mean(axis=0)
    np.testing.assert_allclose((found["upper"] + found["lower"]) / 2, corrected, atol=1e-5)


@pytest.mark.slow
def test_a_trend_surface_allows_for_dependent_sites():
    truth, margins = [30, 0.1, 5, 0.1], br.Margins(loc="~ x", pooling="complete")
    covered = {"dependent": [], "shuffled": []}
    for seed in range(100):
        maxima = dependent(seed)
        table = br.MarginalModel(maxima, margins).fit().summary()
        covered["dependent"].append((table["lower"] < truth) & (truth < table["upper"]))
        # Shuffling each site's years leaves the estimate as it is, and hides the dependence.
        shuffled = maxima.copy(data=np.random.default_rng(seed).permuted(maxima.values, axis=0))
        table = br.MarginalModel(shuffled, margins).fit().summary()
        covered["shuffled"].append((table["lower"] < truth) & (truth < table["upper"]))
    shares = {name: np.mean(rows, axis=0) for name, rows in covered.items()}
    assert shares["dependent"].min() > 0.8 and shares["dependent"].mean() < 0.95
    assert shares["shuffled"].mean() < 0.65


def test_a_trend_surface_gives_levels_at_new_places():
    fit = br.MarginalModel(dependent(0), br.Margins(loc="~ x", pooling="complete")).fit()
    a, b, scale, shape = fit.summary()["estimate"]
    levels = fit.return_level(20, sites={"x": [5.0, 33.0]})
    expected = stats.genextreme.ppf(0.95, -shape, a + b * np.array([5.0, 33.0]), scale)
    np.testing.assert_allclose(levels["estimate"], expected)
    np.testing.assert_allclose(fit.return_level(20, sites=[[5, 0], [33, 0]])["estimate"], expected)


def test_new_places_are_projected_as_the_data_were():
    maxima = dependent(0)
    degrees = {"lon": maxima["x"] / 10 - 90, "lat": maxima["y"] / 10 + 32}
    maxima = maxima.assign_coords(degrees).drop_vars(["x", "y"])
    fit = br.MarginalModel(maxima, br.Margins(loc="~ x + y", pooling="complete")).fit()
    corner = fit.return_level(20, sites={"lon": -86.0, "lat": 36.0})
    np.testing.assert_allclose(corner.to_dataarray(), fit.return_level(20).to_dataarray()[:, -1:])


def test_a_model_calendar_gives_the_same_answers():
    time = xr.date_range("1971", periods=480, freq="MS", calendar="360_day", use_cftime=True)
    first, second = (
        br.MarginalModel(maxima, br.Margins(loc="~ enso")).fit().return_level(10)
        for maxima in (monthly(1), monthly(1).assign_coords(time=time))
    )
    xr.testing.assert_allclose(first, second)


@pytest.mark.parametrize("margins", MARGINS[2:])
def test_the_surface_transforms_values_and_pulls_gradients_back(margins):
    maxima = monthly()
    maxima[3, 1] = np.nan
    fit = br.MarginalModel(maxima, margins).fit()
    surface = pickle.loads(pickle.dumps(TrendSurface(spec_of(fit.model))))
    point = fit._maximum.coefficients.ravel()
    log_z, log_jacobian, pullback = surface.transform(point, maxima.values)
    loc, scale, shape = surface.gev(point)
    density = stats.gumbel_r.logpdf(log_z) - log_z + log_jacobian
    np.testing.assert_allclose(density, stats.genextreme.logpdf(maxima, -shape, loc, scale))
    assert surface.size == len(point) == len(fit.summary())

    rng = np.random.default_rng(0)
    weights, direction = rng.normal(size=(2, *maxima.shape)), rng.normal(size=surface.size)
    up, down = (
        np.nansum(weights * surface.transform(point + step * direction, maxima.values)[:2], (0, 2))
        for step in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(pullback(*weights) @ direction, (up - down) / 2e-6, atol=1e-5)
    assert np.isneginf(surface.transform(point, maxima.values - 1e4)[1]).any()


@pytest.mark.filterwarnings("ignore:.*on a bound")
def test_goodness_of_fit_holds_its_size_with_gaps_and_coarse_rounding():
    maxima = (monthly(40, shape=-0.2) / 3).round() * 3
    maxima[:100, ::2] = np.nan
    fit = br.MarginalModel(maxima).fit()
    tests = fit.goodness_of_fit(99, random_seed=1, progressbar=False)
    assert (tests["rounding"] == 3).all()
    assert 0.06 < (tests["pvalue"] <= 0.1).mean() < 0.14


def test_goodness_of_fit_rejects_a_mixture_and_repeats_with_its_seed():
    maxima = monthly(2, years=100)[::12].copy()
    maxima[::3, 0] += 40
    fit = br.MarginalModel(maxima).fit()
    first, again = (fit.goodness_of_fit(99, random_seed=1, progressbar=False) for _ in range(2))
    assert first["pvalue"].dims == ("site",) and first["pvalue"][0] == 0.01 < first["pvalue"][1]
    xr.testing.assert_identical(first, again)
    loc, scale, shape = fit.params.sel(site="s1").to_dataarray().values
    known = {"c": -shape, "loc": loc, "scale": scale}
    peer = stats.goodness_of_fit(stats.genextreme, maxima[:, 1], known_params=known, n_mc_samples=2)
    assert first["statistic"][1] == pytest.approx(peer.statistic)


def test_a_saved_fit_gives_the_same_answers(tmp_path):
    maxima = monthly(2).rename("<b>rain</b>")
    fit = br.MarginalModel(maxima, br.Margins(loc="~ enso", shape=0)).fit()
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.return_level(10, enso=1), fit.return_level(10, enso=1))
    assert repr(loaded) == repr(fit) and "simulated <b>rain" in repr(fit)
    assert "<b>" not in fit._repr_html_() + fit.model._repr_html_()
