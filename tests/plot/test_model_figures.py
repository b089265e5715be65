import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import genextreme

import bayes_br as br

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.errors.BayesBRWarning")


def labelled(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_slices_draw_the_results_own_range_and_band(fit, ax, words):
    truth = xr.DataArray([[100.0] * 12, [300.0] * 12], {"enso": [-1, 1], "month": range(1, 13)})
    assert br.plot.range_slices(fit, truth=truth, prob=0.8, ax=ax) is ax
    expected = fit.range(0.8, enso=1)
    np.testing.assert_allclose(labelled(ax)["ENSO +1 °C"].get_ydata(), expected.estimate)
    band = ax.collections[2].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(
        [band.min(), band.max()], [expected.lower.min(), expected.upper.max()]
    )
    dashed = [line.get_ydata()[:1] for line in ax.lines if line.get_linestyle() == "--"]
    np.testing.assert_allclose(np.concatenate(dashed), [100, 200, 300])
    for text in ("Simulated data", "80% sandwich", "Range (km)", "Feb"):
        assert text in words(ax)


def test_slices_along_enso(fit, ax):
    br.plot.range_slices(fit, along="enso", month=[2, 4], ax=ax)
    enso, ranges = labelled(ax)["Apr"].get_data()
    np.testing.assert_allclose(ranges, fit.range(enso=enso, month=4).estimate)
    assert "°C" in ax.get_xlabel()


def test_the_extremal_coefficient_by_month(fit, ax):
    br.plot.extremal_coefficient(fit, 250, direction=90, ax=ax)
    expected = fit.extremal_coefficient(250, 90, enso=0).estimate
    np.testing.assert_allclose(labelled(ax)["ENSO 0 °C"].get_ydata(), expected)
    assert "250 km" in ax.get_ylabel()


def test_the_surface_has_its_knots_and_spans_the_range(fit, ax):
    br.plot.range_surface(fit, ax=ax)
    knots = ax.collections[-1].get_offsets()
    np.testing.assert_allclose(np.unique(knots[:, 0]), fit.model.knots["enso"])
    np.testing.assert_allclose(np.unique(knots[:, 1]), fit.model.knots["month"])
    ranges = fit.range(enso=np.linspace(*ax.get_xlim(), 61), month=np.linspace(0.5, 12.5, 49))
    assert ax.collections[0].zmax == pytest.approx(ranges.estimate.max())


@pytest.mark.parametrize(
    ("formula", "label"), [("~ 1", ""), ("~ cyclic(month, 4)", ""), ("~ year", "Year")]
)
def test_simpler_ranges_are_sliced_but_have_no_surface(fit_with, ax, formula, label):
    fit = fit_with(formula)
    x, y = br.plot.range_slices(fit, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(y, fit.range(**{"year" if label else "month": x}).estimate)
    assert ax.get_xlabel() == label
    with pytest.raises(br.DataError, match=r"needs two covariates.*range_slices"):
        br.plot.range_surface(fit)
    with pytest.raises(br.DataError, match="does not depend on enso"):
        br.plot.range_slices(fit, along="enso")


def test_yearly_maxima_without_covariates_are_drawn_against_distance(fit_with, maxima, ax):
    fit = fit_with("~ 1", maxima.groupby("year").max().rename(year="time"))
    distance, theta = br.plot.extremal_coefficient(fit, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(theta, fit.extremal_coefficient(distance).estimate)
    assert ax.get_xlabel() == "Distance (km)"


@pytest.mark.parametrize("figure", ["range_slices", "range_surface"])
def test_classes_and_their_names_stay_text(fit_with, maxima, ax, words, figure):
    kind = pd.Series(np.where(maxima.year % 2, r"$\bad{$", "_even"), maxima.indexes["time"])
    getattr(br.plot, figure)(fit_with("~ kind + C(month)", covariates={"kind": kind}), ax=ax)
    assert r"\$\bad{\$" in words(ax)
    assert "_even" in words(ax)


def test_parameters_have_a_row_for_each_result(fit, fit_with, ax):
    other = fit_with("~ 1")
    br.plot.parameters({"north": fit, ("SRH", 2): other}, ax=ax)
    expected = [result.summary().estimate["smoothness"] for result in (fit, other)]
    np.testing.assert_allclose(labelled(ax)["Smoothness"].get_xdata(), expected)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["north", "SRH 2"]
    with pytest.raises(br.DataError, match="No result estimates dof"):
        br.plot.parameters({"north": fit}, "dof")


def test_intervals_are_scaled_by_the_first_method(ax):
    table = pd.DataFrame(
        [("range", "posterior", 10, 8, 12), ("range", "bootstrap", 11, 7, 15)],
        columns=["quantity", "method", "estimate", "lower", "upper"],
    )
    br.plot.intervals(table, truth={"range": 9}, ax=ax)
    spans = [collection.get_segments()[0][:, 0] for collection in ax.collections]
    np.testing.assert_allclose(spans, [[-1, 1], [-1.5, 2.5], [-0.5, -0.5]])
    with pytest.raises(br.DataError, match="No result estimates rnage"):
        br.plot.intervals(table, truth={"rnage": 9})


def test_intervals_from_results(fit, ax, words):
    boot = fit.bootstrap(30, random_seed=1, progressbar=False)
    br.plot.intervals({"bootstrap": boot, "sandwich": fit}, ax=ax)
    assert len(labelled(ax)["sandwich"].get_xdata()) == len(fit.summary())
    assert "Simulated data" in words(ax)


def test_validation(fit, ax, words):
    check = br.validate(fit, br.example_maxima("srh", region=2)[:, -20:], month=[3, 4], bins=4)
    br.plot.validation(check, ax=ax)
    np.testing.assert_allclose(labelled(ax)["El Niño"].get_ydata(), check.estimate[2])
    quartiles = check.empirical_quantiles.sel(quantile=0.25).values.ravel()
    np.testing.assert_allclose([box.get_y() for box in ax.patches], quartiles)
    assert "20 held-out sites" in words(ax)


@pytest.mark.parametrize("statistic", ["extremal_coefficient", "maximum"])
def test_predictive_check(fit, ax, statistic):
    draws = fit.simulate(4, random_seed=1).to_dataset(name="maxima")
    idata = {"prior_predictive": draws, "observed_data": fit.model.maxima.to_dataset(name="maxima")}
    check = br.predictive_check(idata, statistic, group="prior_predictive", prob=0.5)
    lines = labelled(br.plot.predictive_check(check, ax=ax))
    np.testing.assert_allclose(lines["observed"].get_ydata(), check.observed)
    np.testing.assert_allclose(lines["prior predictive median"].get_ydata(), check.estimate)


def test_return_levels_with_the_observed_maxima(maxima, ax):
    margins = br.MarginalModel(maxima[:, :2]).fit()
    site = maxima.site.values[1]
    curve, points = br.plot.return_levels(margins, site, month=4, ax=ax).lines
    expected = margins.return_level(curve.get_xdata(), month=4).estimate.sel(site=site)
    np.testing.assert_allclose(curve.get_ydata(), expected)
    assert points.get_xydata()[-1] == pytest.approx([38, maxima.values[3::12, 1].max()])
    assert maxima.units in ax.get_ylabel()


def test_a_return_level_map_from_margins_or_from_their_levels(maxima, ax, words):
    margins = br.MarginalModel(maxima[:, :3]).fit()
    levels = margins.return_level([10, 50], month=4)
    br.plot.return_level_map(margins, 50, month=4, ax=ax)
    br.plot.return_level_map(levels, 50, ax=ax)
    for drawn in ax.collections:
        np.testing.assert_allclose(drawn.get_array(), levels.estimate[1])
    assert "50-year" in words(ax)
    with pytest.raises(br.DataError, match="do not hold return_period=100"):
        br.plot.return_level_map(levels)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("between", [False, True])
def test_a_map_of_the_years_level_is_the_estimate_at_sites_and_between(maxima, ax, between):
    margins = br.MarginalModel(maxima[:, :8], br.Margins(pooling="shape")).fit()
    places = {name: maxima[name].values[:3] + 0.1 for name in ("lon", "lat")} if between else None
    br.plot.return_level_map(margins, 50, sites=places, ax=ax)
    expected = margins.return_level(50, sites=places).estimate
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)


def test_gev_quantiles_in_the_datas_units_are_scipys(fit, maxima, ax):
    site = maxima.site.values[2]
    fitted, observed = br.plot.gev_quantiles(fit, site, month=3, ax=ax).lines[-1].get_data()
    law = fit.margins.params.sel(site=site, month=3)
    expected = genextreme.ppf(np.arange(1, 38) / 38, -law["shape"], law["loc"], law["scale"])
    np.testing.assert_allclose(fitted, expected)
    np.testing.assert_allclose(observed, np.sort(maxima[2::12, 2]))


def test_gev_quantiles_of_many_sites_and_of_none(fit, fit_with, ax):
    assert len(br.plot.gev_quantiles(fit, ax=ax).collections[-1].get_segments()) == 28
    assert "Gumbel" in ax.get_xlabel()
    with pytest.raises(br.DataError, match="Expected fitted GEV margins"):
        br.plot.gev_quantiles(fit_with("~ 1"))
