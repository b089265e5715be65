import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br

SITES = np.random.default_rng(0).uniform(0, 5, (10, 2))
FAMILIES = [
    br.BrownResnick(3, 1),
    br.BrownResnick(0.4, 1),
    br.Smith(3),
    br.ExtremalT(4, 1, dof=3, nugget=0.1),
    br.GeometricGaussian(3, 1, sill=4),
    br.Inverted(br.BrownResnick(6, 1)),
]


def assert_agrees(answer, expected, error=0.0):
    """Within four of the errors that it states, which must themselves be small."""
    found, own = answer["estimate"].item(), answer["mc_error"].item()
    assert abs(found - expected) <= 4.5 * np.hypot(own, error) + 1e-3 * expected
    assert own <= 0.15 * found


@pytest.mark.parametrize("distance", [0.3, 3, 60])
@pytest.mark.parametrize("levels", [(2.0, 5.0), (100.0, 150.0), (0.5, 1e4), (8e3, 1e4)])
def test_two_sites_match_the_closed_form_down_to_one_in_ten_thousand(known, distance, levels):
    fit = known(br.BrownResnick(2, 1), [[0, 0], [distance, 0]])
    (a, b), width = levels, np.sqrt(distance)
    exponent = sum(
        stats.norm.cdf(width / 2 + np.log(y / x) / width) / x for x, y in ((a, b), (b, a))
    )
    either = -np.expm1(-exponent)
    both = -np.expm1(-1 / a) - np.expm1(-1 / b) - either
    level = pd.Series(levels, fit.model.maxima["site"].values)
    assert_agrees(fit.exceedance(level), either)
    assert_agrees(fit.exceedance(level, share="all"), both)
    assert_agrees(fit.exceedance(level, areas=["one", "other"]), both)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_many_sites_match_counting_whole_fields(known, family):
    fit, n = known(family, SITES), 120_000
    fields = family.simulate(SITES, n, random_seed=1).values
    levels = np.geomspace(0.6, 25, 10)
    passed, west = fields > levels, SITES[:, 0] < 2.5
    level = xr.DataArray(levels, {"site": fit.model.maxima["site"].values})
    halves = passed[:, west].mean(axis=1) >= 0.5, passed[:, ~west].mean(axis=1) >= 0.5
    for event, happens in (
        ({"share": "any"}, passed.any(axis=1)),
        ({"share": 0.7}, passed.sum(axis=1) >= 7),
        ({"share": "all"}, passed.all(axis=1)),
        ({"share": 0.5, "areas": {"west": west, "east": ~west}}, halves[0] & halves[1]),
    ):
        if (p := happens.mean()) > 1e-4:
            assert_agrees(fit.exceedance(level, **event), p, np.sqrt(p / n))
    for statistic in ("max", "mean"):
        levels = fit.areal_return_level([5, 200], statistic=statistic)["estimate"].values
        shares = (getattr(fields, statistic)(axis=1)[:, None] > levels).mean(axis=0)
        np.testing.assert_allclose(shares, [1 / 5, 1 / 200], rtol=0.15)


def test_an_inverted_field_resolves_a_rare_event_at_both_sites(known):
    inner = br.BrownResnick(2, 1)
    fit = known(br.Inverted(inner), [[0, 0], [3, 0]])
    expected = (1 / 300) ** inner.extremal_coefficient(3).item()
    assert expected < 1.1e-4
    answer, in_years = (
        fit.exceedance(-1 / np.log1p(-1 / 300), share="all"),
        fit.joint_exceedance(300),
    )
    assert_agrees(answer, expected)
    assert in_years["return_period"].item() == 300
    assert in_years["estimate"].item() == pytest.approx(answer["estimate"].item())


def test_the_largest_of_two_sites_has_its_closed_form(known):
    family = br.Schlather(2, 1)
    found = known(family, [[0, 0], [1, 0]]).areal_return_level([10, 10_000])["estimate"]
    expected = family.extremal_coefficient(1).item() / -np.log1p(-1 / np.array([10, 10_000]))
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_one_site_gives_the_answers_of_its_margins(surface_fit):
    site, margins = surface_fit.model.maxima["site"].values[:1], surface_fit.margins
    asked = {"over": "year", "warming": 1, "relative_to": {"warming": -1}}
    pairs = [
        (
            surface_fit.exceedance([38, 41], site, **asked),
            margins.exceedance([38, 41], site, **asked),
        ),
        (
            surface_fit.areal_return_level(50, site, warming=0),
            margins.return_level(50, sites=site, warming=0),
        ),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours["estimate"], theirs["estimate"].squeeze(), rtol=1e-3)
        widths = [np.log(part["upper"] / part["lower"]).squeeze() for part in (ours, theirs)]
        np.testing.assert_allclose(*widths, rtol=0.25)


def test_a_year_counts_the_blocks_that_the_record_has(surface_fit):
    block, year = (
        surface_fit.exceedance(38, share=0.5, over=over, warming=0)["estimate"].item()
        for over in ("block", "year")
    )
    assert year == pytest.approx(1 - (1 - block) ** 3, rel=1e-3)
    july = surface_fit.exceedance(38, share=0.5, over="year", warming=0, month=7)
    assert july["estimate"].item() == pytest.approx(block, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.* far outside")
def test_a_grid_matches_its_own_simulated_fields(surface_fit, grid):
    grid = grid.assign(half=(grid["x"] > 2.5) & (grid["y"] > 0))
    fields = surface_fit.simulate(40_000, sites=grid, warming=1, random_seed=1)
    shares = [(fields > 37).where(grid["half"] == side).mean(["x", "y"]) for side in (0, 1)]
    p = ((shares[0] >= 0.5) & (shares[1] >= 0.5)).mean().item()
    answer = surface_fit.exceedance(37, grid, share=0.5, areas="half", warming=1)
    assert_agrees(answer, p, np.sqrt(p / 40_000))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bootstrap", "jackknife", "posterior", "joint"])
def test_every_result_gives_like_intervals(kind, surface_model, surface_fit, request):
    fit = surface_model.fit(joint=True) if kind == "joint" else surface_fit
    result = {
        "bootstrap": lambda: surface_fit.bootstrap(40, random_seed=1, progressbar=False),
        "jackknife": lambda: surface_fit.jackknife(progressbar=False),
        "posterior": lambda: request.getfixturevalue("surface_posterior"),
        "joint": lambda: fit.jackknife(progressbar=False),
    }[kind]()
    asked = {"share": 0.5, "areas": "side", "at": {"warming": [0, 1]}}
    answer, of_fit = (one.exceedance([36, 39], **asked) for one in (result, fit))
    assert answer["estimate"].dims == ("level", "warming")
    assert ((answer["lower"] < answer["estimate"]) & (answer["estimate"] < answer["upper"])).all()
    width, fits = (np.log(one["upper"] / one["lower"])[0, 0].item() for one in (answer, of_fit))
    assert width == pytest.approx(fits, rel=0.25)


def test_known_margins_leave_the_uncertainty_of_the_dependence():
    """For "any", the hazard is theta / z, so the interval must be that of theta."""
    fields = br.BrownResnick(2, 1).simulate([[0, 0], [2, 0], [0, 1]], 100, random_seed=1)
    fit = br.Model(fields, br.BrownResnick(smoothness=1), margins="frechet").fit()
    answer, theta = fit.exceedance(50, fields["site"][:2]), fit.extremal_coefficient(2)
    for name in ("estimate", "lower", "upper"):
        assert -50 * np.log1p(-answer[name].item()) == pytest.approx(theta[name].item(), abs=0.025)


def test_a_level_beyond_the_margins_is_impossible_and_one_below_them_certain(surface_fit):
    found = surface_fit.exceedance([-100, 500], share="all", warming=0)["estimate"]
    np.testing.assert_allclose(found, [1, 0], atol=1e-5)


def test_warnings(summers, surface_fit):
    with pytest.warns(br.BayesBRWarning, match="each site alone"):
        br.Model(summers, br.Smith()).fit().exceedance(38, month=7)
    with pytest.warns(br.BayesBRWarning, match="warming=4 lies outside"):
        surface_fit.exceedance(38, warming=4)
    with pytest.warns(br.BayesBRWarning, match="far outside"):
        surface_fit.exceedance(38, {"x": [1, 2], "y": [1, 40]}, warming=0)


EMPTY_AREA = pd.DataFrame({"x": [1, 2], "y": [1, 2], "zone": pd.Categorical([*"aa"], [*"ab"])})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"level": "hot"}, "not a column"),
        ({"level": np.nan}, "finite"),
        ({"level": pd.Series({"0": 38.0})}, "missing or infinite at"),
        ({"share": 50}, "between 0 and 1"),
        ({"areas": "county"}, "not a column"),
        ({"areas": {"north": ["0"], "south": []}}, "No place lies in south"),
        ({"areas": {"north": ["Oz"]}}, "names Oz"),
        ({"sites": EMPTY_AREA, "areas": "zone"}, "No place lies in b"),
        ({"sites": {"x": [1, np.nan], "y": [1, 2]}}, "no finite x"),
        ({"over": "decade"}, "'block', 'year'"),
        ({"over": "year", "month": 1}, "no block with month=1"),
        ({"relative_to": {"year": 1970}}, "ratio is 1"),
        ({"relative_to": {"warming": [0, 1]}}, "one value"),
        ({"at": {"warming": 1}}, "both as a keyword and in at"),
        ({"prob": 90}, "such as 0.9"),
    ],
)
def test_bad_questions(surface_fit, keywords, message):
    with pytest.raises(br.DataError, match=message):
        surface_fit.exceedance(**{"level": 38, "warming": 0} | keywords)


def test_margins_that_cannot_answer_say_which_can(summers):
    with pytest.raises(br.DataError, match="pooling='shape'"):
        br.Model(summers, br.Smith(), margins="ranks").fit().exceedance(38, month=7)
    with pytest.raises(br.DataError, match="pooling='shape'"):
        br.Model(summers, br.Smith()).fit().exceedance(38, {"x": [1], "y": [1]}, month=7)
