"""Every question takes one way to its answer, so no two of them can disagree."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.dependence.bayes import calibration
from bayes_br.dependence.result import dependence_of
from bayes_br.dependence.risk.questions import new_data

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")

RUN = {"random_seed": 1, "progressbar": False}
QUESTIONS = {
    "range": lambda fit, **given: fit.range(**given),
    "theta": lambda fit, **given: fit.extremal_coefficient(**given),
    "chi": lambda fit, **given: fit.chi(**given),
    "joint": lambda fit, **given: fit.joint_exceedance(10, **given),
    "exceedance": lambda fit, **given: fit.exceedance(36, **given),
    "level": lambda fit, **given: fit.areal_return_level(10, **given),
    "margins": lambda fit, **given: fit.margins.return_level(10, **given),
    "fields": lambda fit, **given: fit.simulate(2, random_seed=1, **given),
}


@pytest.fixture(scope="module")
def aprils():
    maxima = br.example_maxima().isel(site=slice(12))
    return maxima.sel(time=maxima["month"] == 4)


@pytest.fixture(scope="module")
def warming_fit(summers):
    margins = br.Margins(loc="~ x + warming", pooling="complete", by=None)
    return br.Model(summers, br.BrownResnick("~ warming"), margins=margins).fit()


@pytest.mark.parametrize("pooling", ["none", "shape"])
def test_one_sites_level_has_one_interval(aprils, pooling):
    fit = br.Model(aprils, br.BrownResnick(), margins=br.Margins(pooling=pooling)).fit()
    site = aprils["site"].values[:1]
    for result in (fit, fit.bootstrap(20, **RUN), fit.model.sample(method="laplace", **RUN)):
        alone = result.margins.return_level(100, month=4, sites=site)
        areal = result.areal_return_level(100, site, month=4)
        for end in ("estimate", "lower", "upper"):
            assert areal[end].item() == pytest.approx(alone[end].item(), rel=1e-9)


def test_a_years_lower_limits_rise_with_the_period_and_lie_above_each_months():
    fit = br.MarginalModel(br.example_maxima().isel(site=slice(3))).fit()
    year = fit.return_level([10, 100, 1000])["lower"]
    assert (year.diff("return_period") > 0).all()
    assert (year[1] > fit.return_level(100, month=range(1, 13))["lower"].max("month")).all()


def test_a_fits_interval_lies_about_its_estimate_where_dependence_is_weak():
    fields = br.BrownResnick(0.15, 1).simulate(np.argwhere(np.ones((4, 4))), 20, random_seed=2)
    found = br.Model(fields, br.BrownResnick()).fit().exceedance(20)
    assert 0.1 < found["lower"] < found["estimate"] - 0.05 < found["upper"] - 0.1


def test_longitudes_from_0_to_360_give_the_same_answers(aprils):
    margins = br.Margins(loc="~ lon", pooling="complete")
    fit = br.Model(aprils, br.BrownResnick(), margins=margins).fit()
    west = aprils["site"][:3].to_dataframe()[["lon", "lat"]].reset_index(drop=True) + 0.1
    east = west.assign(lon=west["lon"] + 360)
    for ask in (fit.margins.return_level, fit.areal_return_level):
        ours, theirs = (ask(50, sites=places)["estimate"] for places in (west, east))
        np.testing.assert_allclose(theirs, ours, rtol=1e-6)
    np.testing.assert_array_equal(fit.simulate(sites=east, month=4)["lon"], east["lon"])


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_every_question_takes_the_same_sites_and_warns_of_extrapolation(warming_fit, ask):
    sites = warming_fit.model.maxima["site"][:2]
    table = sites.to_dataframe()[["x", "y"]]
    with pytest.warns(br.BayesBRWarning, match="warming=3 lies outside"):
        by_label = ask(warming_fit, sites=sites.values.tolist(), warming=3)
    for places in (table, table.to_dict("list")):
        found = ask(warming_fit, sites=places, at={"warming": 3})
        pair = [
            part if isinstance(part, xr.DataArray) else part["estimate"]
            for part in (found, by_label)
        ]
        np.testing.assert_allclose(*pair, rtol=1e-6)


def test_an_area_that_is_spelt_in_two_ways_is_refused_and_a_blank_one_is_named(surface_fit):
    places = pd.DataFrame({"x": [1, 2, 3, 4.0], "y": 2.0, "side": ["West", "WEST", "East", "East"]})
    with pytest.raises(br.DataError, match="'West' and 'WEST' differ only in capitals"):
        surface_fit.exceedance(35, places, areas="side", warming=0)
    places["side"] = ["West", " ", "East", None]
    with pytest.warns(br.BayesBRWarning, match="2 of the 4 places have no area.*1, 3"):
        found = surface_fit.exceedance(35, places, areas="side", warming=0)
    xr.testing.assert_equal(found, surface_fit.exceedance(35, places[::2], areas="side", warming=0))


@pytest.mark.slow
def test_the_width_of_an_inverted_models_interval_hardly_moves_with_the_seed(aprils):
    family, margins = br.Inverted(br.BrownResnick()), br.Margins(pooling="shape")
    jackknife = br.Model(aprils, family, margins=margins).fit().jackknife(progressbar=False)
    level = aprils.quantile(0.9, "time").drop_vars("quantile")
    answers = [jackknife.exceedance(level, share=0.5, random_seed=seed) for seed in range(4)]
    widths = [float(answer["upper"] - answer["lower"]) for answer in answers]
    assert max(widths) < 1.2 * min(widths)


@pytest.mark.slow
def test_nor_does_it_for_a_rare_event_in_the_real_rain(data_dir):
    folder = data_dir / "ushcn"
    rain = br.read_maxima(folder / "rain_monthly_max_mm.csv", sites=folder / "sites.csv")
    family, margins = br.Inverted(br.BrownResnick()), br.Margins(pooling="shape")
    fit = br.Model(rain[rain["month"] == 1, :14], family, margins=margins).fit()
    uppers = [fit.exceedance(90, share=0.5, random_seed=seed)["upper"].item() for seed in range(3)]
    assert max(uppers) < min(1.4 * min(uppers), 0.005)


def test_the_placebo_test_takes_a_parameter_that_is_held_on_a_limit(aprils):
    model = br.Model(aprils, br.ExtremalT("~ enso"))
    assert any("held there" in message for message in model.fit().warnings)
    test = br.placebo_test(model, "enso", progressbar=False)
    assert test.null_distribution.size + test.n_failed == 36
    assert test.statistic >= 0


def test_a_posterior_simulates_alike_with_and_without_sites(surface_posterior):
    labels, asked = surface_posterior.model.maxima["site"].values, {"warming": 0, "random_seed": 1}
    without = surface_posterior.simulate(20, **asked)
    xr.testing.assert_equal(without, surface_posterior.simulate(20, sites=labels, **asked))


def test_a_large_network_is_told_that_its_calibration_differs(surface_model, monkeypatch):
    monkeypatch.setattr(calibration, "SLOW_SITES", 11)
    with pytest.warns(br.BayesBRWarning, match="takes its centre from the jackknife"):
        posterior = surface_model.sample(method="laplace", **RUN)
    assert "centre from the same" in posterior.range().attrs["calibration"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["jackknife", "joint", "posterior"])
def test_joint_draws_tie_margins_to_dependence_as_whole_new_fits_do(aprils, kind):
    margins = br.Margins(pooling="complete")
    models = [
        br.Model(aprils.drop_isel(time=k), br.BrownResnick(), margins=margins) for k in range(37)
    ]
    fits = [model.fit(joint=kind == "joint") for model in models]
    log_ranges = [np.log(fit.range()["estimate"].item()) for fit in fits]
    scales = [fit.margins.params["scale"].values.flat[0] for fit in fits]
    model = br.Model(aprils, br.BrownResnick(), margins=margins)
    result = model.fit(joint=kind == "joint").jackknife(progressbar=False)
    if kind == "posterior":
        result = model.sample(calibration=result, method="laplace", **RUN)
    data = new_data(dependence_of(result)[0], None, {})
    margin, copula = result._joint.at(data, np.arange(2, 802))
    drawn = np.corrcoef(copula.log_range()[:, 0], margin.scale[:, 0, 0])[0, 1]
    assert drawn == pytest.approx(np.corrcoef(log_ranges, scales)[0, 1], abs=0.08)
    assert abs(drawn) > 0.3


def test_an_interval_from_the_response_surface_is_that_of_the_closed_form():
    """With known margins, either of two sites passes z with probability 1 - exp(-theta / z)."""
    fields = br.BrownResnick(2, 1).simulate([[0, 0], [1, 0], [0, 2], [3, 1]], 40, random_seed=1)
    model = br.Model(fields, br.BrownResnick(), margins="frechet")
    posterior = model.sample(4000, calibration="jackknife", method="laplace", **RUN)
    found = posterior.exceedance(20, fields["site"].values[:2])
    theta = posterior.extremal_coefficient(1)
    for end in ("lower", "upper"):
        expected = np.exp(-theta["estimate"] / 20) - np.exp(-theta[end] / 20)
        assert float(found[end] - found["estimate"]) == pytest.approx(float(expected), rel=0.2)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.bootstrap(10**12),
        lambda fit: fit.margins.goodness_of_fit(10**12),
        lambda fit: fit.model.sample(10**12),
        lambda fit: fit.model.sample_prior_predictive(10**12),
        lambda fit: br.compare({"a": fit.model, "b": fit.model}, 10**12),
        lambda fit: fit.exceedance(np.linspace(30, 40, 10**6), warming=0),
        lambda fit: fit.margins.exceedance(np.linspace(30, 40, 10**6)),
        lambda fit: fit.areal_return_level(np.arange(2, 10**6), warming=0),
        lambda fit: fit.range(warming=np.linspace(0, 1, 2000), year=np.arange(2000)),
        lambda fit: fit.simulate(sites=square(5000), warming=0),
        lambda fit: fit.exceedance(35, square(100_000), warming=0),
        lambda fit: fit.margins.return_level(np.arange(2, 5000), sites=square(100)),
    ],
)
def test_what_cannot_finish_is_refused_at_once(surface_fit, ask):
    with pytest.raises(br.DataError, match=r"the limit (is|of) [\d,]+\. \w"):
        ask(surface_fit)


def square(side):
    return xr.Dataset(coords={"y": np.linspace(1, 4, side), "x": np.linspace(1, 4, side)})
