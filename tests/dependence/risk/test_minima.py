"""Minima mirror maxima exactly, from the readers to the figures."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")

QUIET = {"random_seed": 1, "progressbar": False}
MARGINS = {
    "each site": br.Margins(),
    "shared": br.Margins(pooling="shape", shared="~ warming"),
    "surfaces": br.Margins(loc="~ x + warming", scale=2.0, pooling="complete", by=None),
}


def mirrored(maxima):
    return (-maxima).assign_attrs(extreme="minimum")


def assert_mirrored(low, high):
    for own, other in (("estimate", "estimate"), ("lower", "upper"), ("upper", "lower")):
        np.testing.assert_allclose(low[own], -high[other], rtol=1e-5)


def both(maxima, family=None, joint=False, **keywords):
    models = (
        br.Model(m, family or br.BrownResnick(), **keywords) for m in (mirrored(maxima), maxima)
    )
    return [model.fit(joint=joint) for model in models]


@pytest.mark.parametrize("lazy", [False, True])
def test_block_minima_are_the_lowest_values_and_codes_are_no_frost(lazy):
    days = pd.date_range("2001-01-01", "2003-12-31", name="time")
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 8, (len(days), 2)), days, ["a", "b"])
    expected = table.mask(table == table.iloc[5, 0]).resample("MS").min()
    table.iloc[5, 0] = -9999
    series = xr.DataArray(table, dims=("time", "site"), attrs={"long_name": "temperature"})
    minima = br.block_minima(series.chunk(time=50) if lazy else series, progressbar=False)
    np.testing.assert_array_equal(minima, expected)
    assert minima.attrs["long_name"] == "monthly minimum of temperature"
    assert "extreme" not in br.block_maxima(minima, "year").attrs


def test_files_of_minima(tmp_path):
    (path := tmp_path / "frost.csv").write_text("year,A\n1997,-2\n1998,-9\n")
    minima = br.read_minima(path)
    assert minima.values.ravel().tolist() == [-2, -9] and minima.attrs["extreme"] == "minimum"
    minima.to_netcdf(tmp_path / "frost.nc")
    assert br.read_maxima(tmp_path / "frost.nc").attrs["extreme"] == "minimum"


def test_the_margins_are_a_reflected_gev():
    flows = pd.Series(-stats.genextreme.rvs(0.2, -50, 8, 200, random_state=1), range(1801, 2001))
    fit = br.MarginalModel(mirrored(xr.DataArray(-flows, dims="time"))).fit()
    c, loc, scale = stats.genextreme.fit(-flows, 0.2, loc=-50, scale=8)
    np.testing.assert_allclose(fit.params.to_dataarray().squeeze(), [-loc, scale, -c], rtol=1e-3)
    level = fit.return_level(100)["estimate"].item()
    assert level == pytest.approx(-stats.genextreme.isf(0.01, c, loc, scale), rel=1e-3)
    assert fit.loglik == pytest.approx(
        stats.genextreme.logpdf(-flows, c, loc, scale).sum(), abs=1e-3
    )


@pytest.mark.parametrize("name", MARGINS)
def test_every_answer_is_mirrored(summers, name, tmp_path):
    low, high = both(summers, margins=MARGINS[name], joint=name == "surfaces")
    low.save(tmp_path / "low.nc")
    low, at = br.load(tmp_path / "low.nc"), {"month": 7, "warming": 0.5}
    pd.testing.assert_frame_equal(low.summary(), high.summary(), rtol=1e-5)
    tables = low.margins.summary(), high.margins.summary()
    is_loc = tables[0].index.get_level_values(0).str.contains("loc")
    assert_mirrored(tables[0][is_loc], tables[1][is_loc])
    np.testing.assert_allclose(tables[0][~is_loc], tables[1][~is_loc], rtol=1e-5, atol=1e-8)
    assert_mirrored(low.margins.return_level(50), high.margins.return_level(50))
    xr.testing.assert_allclose(
        low.exceedance(-36, share=0.5, **at).drop_vars("level"),
        high.exceedance(36, share=0.5, **at).drop_vars("level"),
        rtol=1e-4,
    )
    assert_mirrored(low.areal_return_level(20, **at), high.areal_return_level(20, **at))
    fields = [fit.simulate(3, random_seed=1, **at) for fit in (low, high)]
    np.testing.assert_allclose(fields[0], -fields[1], rtol=1e-6)


def test_losses_outlooks_conditional_fields_and_back_tests_are_mirrored(summers, grid):
    low, high = both(summers, margins=MARGINS["shared"])
    at, small = {"warming": br.Outlook([0, 0.9])}, {"size": 1000, "progressbar": False}
    losses = [
        fit.risk(br.Loss("x", {sign * 32: 0, sign * 40: 1}), **at, **small).shortfall(20)
        for fit, sign in ((low, -1), (high, 1))
    ]
    xr.testing.assert_allclose(*losses, rtol=1e-5)
    means = [
        fit.risk(lambda f: f.mean("site"), total=total, **at, **small)
        for fit, total in ((low, "min"), (high, "max"))
    ]
    assert_mirrored(*(risk.return_level(50) for risk in means))
    np.testing.assert_allclose(means[0].record, -means[1].record)
    np.testing.assert_allclose(means[0].exceedance(-36).upper, means[1].exceedance(36).upper, 1e-5)
    ask = {"statistic": "mean", "month": 7, "warming": 0}
    assert_mirrored(*(fit.areal_return_level(20, **ask) for fit in (low, high)))
    assert_mirrored(*(fit.margins.return_level(20, **at) for fit in (low, high)))
    given = [f.simulate_given(f.model.maxima[3], 4, sites=grid, random_seed=1) for f in (low, high)]
    np.testing.assert_allclose(given[0], -given[1], rtol=1e-6)
    tests = [br.backtest(fit, folds=2, n=20, scale="units", **QUIET).table for fit in (low, high)]
    pd.testing.assert_frame_equal(*tests)


def test_ranks_and_checks_look_at_the_low_end(summers):
    low, high = both(summers, br.Inverted(br.BrownResnick()), margins="ranks")
    assert low.loglik == pytest.approx(high.loglik)
    fields = [fit.simulate(3, month=7, random_seed=1) for fit in (low, high)]
    np.testing.assert_allclose(fields[0], -fields[1])
    np.testing.assert_allclose(br.chi(mirrored(summers))["chi"], br.chi(summers)["chi"])
    series = xr.DataArray(np.random.default_rng(1).gumbel(size=(1500, 3)), dims=("time", "site"))
    tests = [br.max_stability_test(s * series, 50, n=19, minima=s < 0, **QUIET) for s in (-1, 1)]
    assert tests[0].statistic == tests[1].statistic
    np.testing.assert_array_equal(tests[0].maxima, -tests[1].maxima)


def test_figures_have_the_datas_sign(summers):
    fits = [br.MarginalModel(m.isel(site=[0])).fit() for m in (mirrored(summers), summers)]
    for draw in (br.plot.return_levels, lambda fit: br.plot.gev_quantiles(fit, month=7)):
        low, high = (draw(fit).lines[-1].get_ydata() for fit in fits)
        np.testing.assert_allclose(low, -high)


@pytest.mark.slow
def test_the_bayesian_margins_are_mirrored(summers):
    import pymc as pm

    models = [br.MarginalModel(m.isel(site=[0, 1])) for m in (mirrored(summers), summers)]
    low, high = (model.sample(200, tune=200, **QUIET) for model in models)
    assert_mirrored(low.return_level(20), high.return_level(20))
    built = [model.to_pymc() for model in models]
    densities = [one.compile_logp()(one.initial_point()) for one in built]
    assert densities[0] == pytest.approx(densities[1])
    assert np.median(pm.draw(built[0]["maxima"], 50, random_seed=1)) < -20


def test_minima_and_maxima_are_not_compared(summers):
    models = {"low": mirrored(summers), "high": -summers}
    models = {name: br.Model(data, br.Smith()) for name, data in models.items()}
    fits = {name: model.fit() for name, model in models.items()}
    for compare in (
        lambda: br.compare(models),
        lambda: br.backtest(fits),
        lambda: br.validate(fits["low"], -summers),
    ):
        with pytest.raises(br.DataError, match="both with block_minima"):
            compare()
    with pytest.raises(br.DataError, match="these are minima"):
        br.Model(summers.assign_attrs(extreme="minimum"), br.Smith(), margins="frechet")


def test_maxima_are_not_taken_for_minima_in_silence(summers, tmp_path):
    marked = summers.assign_attrs(cell_methods="time: maximum")
    marked.rename("heat").to_netcdf(tmp_path / "heat.nc")
    with pytest.warns(br.BayesBRWarning, match="use read_maxima"):
        br.read_minima(tmp_path / "heat.nc")
    fit = br.Model(mirrored(summers), br.BrownResnick()).fit()
    with pytest.raises(br.DataError, match="model is of minima"):
        fit.simulate_given(marked.isel(time=0))
