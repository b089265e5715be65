import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br

SITES = np.random.default_rng(0).uniform(0, 5, (8, 2))


@pytest.fixture(scope="module", params=["fit", "bootstrap", "posterior"])
def result(request, spline_model, spline_fit, spline_bootstrap):
    if request.param != "posterior":
        return {"fit": spline_fit, "bootstrap": spline_bootstrap}[request.param]
    return spline_model.sample(
        600, calibration=spline_bootstrap, method="laplace", random_seed=1, progressbar=False
    )


def fixed_fit(family, sites=SITES):
    return br.Model(family.simulate(sites, 20, random_seed=0), family, margins="frechet").fit()


def test_every_result_answers_every_question(result):
    assert list(result.summary()) == ["estimate", "sd", "lower", "upper"]
    answers = {
        ("month",): result.range(enso=1, month=[2, 3, 4], relative_to={"enso": 0}),
        ("enso", "month"): result.range(enso=[-1, 1]),
        ("distance",): result.extremal_coefficient([100, 300], 90, enso=0, month=7),
        ("return_period",): result.joint_exceedance(
            [5, 50], result.model.maxima["site"][:3], enso=0, month=1
        ),
    }
    for dims, answer in answers.items():
        assert answer["estimate"].dims == dims
        assert (
            (answer["lower"] < answer["estimate"]) & (answer["estimate"] < answer["upper"])
        ).all()
    assert answers["enso", "month"]["estimate"].attrs["units"] == "km"
    narrow, wide = result.summary(0.5), result.summary(0.9)
    assert (wide["lower"] < narrow["lower"]).all()
    assert "simulated" in repr(result)
    assert "<table" in result._repr_html_()


def test_range_is_the_design_times_the_coefficients(spline_fit):
    maxima, coefficients = spline_fit.model.maxima, spline_fit.summary()["estimate"].iloc[:9]
    expected = np.exp(spline_fit.model.design().to_numpy() @ coefficients.to_numpy())
    for t in (0, 100, 443):
        found = spline_fit.range(enso=maxima.enso[t].item(), month=maxima.month[t].item())
        assert found["estimate"].item() == pytest.approx(expected[t])
    warm, neutral = (spline_fit.range(enso=enso)["estimate"].values for enso in (1, 0))
    ratio = spline_fit.range(enso=1, relative_to={"enso": 0})["estimate"]
    np.testing.assert_allclose(ratio, warm / neutral)


def test_theta_and_effective_distance_follow_from_the_summary(spline_fit):
    smoothness, ratio, angle = spline_fit.summary()["estimate"].iloc[9:]
    at = {"enso": 0.5, "month": 4}
    family = br.BrownResnick(
        spline_fit.range(**at).estimate.item(), smoothness, False, ratio, angle
    )
    expected = family.extremal_coefficient(150, direction=30).item()
    assert spline_fit.extremal_coefficient(150, 30, **at).estimate.item() == pytest.approx(expected)
    distance = spline_fit.effective_distance(150 * np.cos(np.pi / 6), 75)
    found = spline_fit.extremal_coefficient(distance, None, **at)
    assert found.estimate.item() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [br.BrownResnick(3, 1), br.BrownResnick(0.3, 1), br.Smith(3), br.ExtremalT(4, 1, dof=3)],
    ids=repr,
)
def test_joint_exceedance_matches_counting_exact_fields(family):
    fit, fields = fixed_fit(family), family.simulate(SITES, 400_000, random_seed=1).values
    for years in (1.5, 10):
        counts = (fields > -1 / np.log(1 - 1 / years)).sum(axis=1)
        for share, needed in {"any": 1, 0.5: 4, 1: 8}.items():
            expected = np.mean(counts >= needed)
            found = fit.joint_exceedance(years, share=share)["estimate"].item()
            assert abs(found - expected) < 0.05 * expected + 4 * np.sqrt((expected + 1e-6) / 4e5)


def test_joint_exceedance_matches_closed_forms_far_in_the_tail():
    family = br.BrownResnick(2, 1)
    fit = fixed_fit(family, [[0, 0], [3, 0]])
    below, theta = 1 - 1 / 1000, family.extremal_coefficient(3).item()
    first = fit.model.maxima["site"].values[:1]
    assert fit.joint_exceedance(1000, first).estimate.item() == pytest.approx(1e-3)
    both = fit.joint_exceedance(1000).estimate.item()
    assert both == pytest.approx(1 - 2 * below + below**theta, rel=0.04)


def test_simulated_fields_have_the_fitted_margins(result):
    fields = result.simulate(300, random_seed=1, enso=0, month=[1, 7])
    assert fields.dims == ("sample", "month", "site")
    assert fields.attrs["units"] == result.model.maxima.attrs["units"]
    gev = result.margins.params.sel(month=7).isel(site=3)
    law = stats.genextreme(-gev["shape"].item(), gev["loc"].item(), gev["scale"].item())
    assert stats.kstest(fields.sel(month=7)[:, 3], law.cdf).pvalue > 0.001
    record = result.simulate(random_seed=1)
    assert record.shape == (1, 444, 25)
    xr.testing.assert_identical(record, result.simulate(random_seed=1))


def test_rank_margins_simulate_within_the_record(small_maxima):
    fields = (
        br.Model(small_maxima, br.Smith(), margins="ranks")
        .fit()
        .simulate(400, random_seed=1, month=7)
    )
    july = small_maxima[small_maxima["month"] == 7]
    assert ((fields >= july.min("time")) & (fields <= july.max("time"))).all()
    assert (fields < july.median("time")).mean().item() == pytest.approx(0.5, abs=0.08)


def test_compare_intervals(spline_fit, spline_bootstrap):
    table = br.compare_intervals({"boot": spline_bootstrap, "sandwich": spline_fit}, 0.8)
    widths = [(s := r.summary(0.8))["upper"] - s["lower"] for r in (spline_bootstrap, spline_fit)]
    assert table["method"].tolist() == ["boot", "sandwich"] * 12
    np.testing.assert_allclose(table["relative_width"][::2], 1)
    np.testing.assert_allclose(table["relative_width"][1::2], widths[1] / widths[0])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.range(), "depends on enso"),
        (lambda r: r.range(nao=1, enso=0), "nao is not a covariate"),
        (lambda r: r.range(enso=0, month=13), "from 1 to 12"),
        (lambda r: r.range(enso="warm"), "finite number"),
        (lambda r: r.range(enso=1, relative_to={"enso": [0, 1]}), "one value"),
        (lambda r: r.summary(90), "such as 0.9"),
        (lambda r: r.extremal_coefficient(-5, enso=0), "at least 0"),
        (lambda r: r.joint_exceedance(1, enso=0), "above 1"),
        (lambda r: r.joint_exceedance(10, ["Oz"], enso=0), "Oz"),
        (lambda r: r.joint_exceedance(10, share=50, enso=0), "between 0 and 1"),
    ],
)
def test_bad_questions(spline_fit, ask, message):
    with pytest.raises(br.DataError, match=message):
        ask(spline_fit)
