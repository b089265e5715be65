from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_br as br
from bayes_br.case_study.candidates import knot_choices, usual_formula
from bayes_br.checks.contrasts import planned
from bayes_br.checks.findings import STRENGTH
from bayes_br.inference.frozen import spec_of
from bayes_br.report import sentences
from bayes_br.report.summary import stability_finding, study_findings
from bayes_br.report.truth import truth_of

FULL = "~ spline(enso, 3) * cyclic(month, 4)"


@pytest.fixture(scope="module")
def maxima():
    region = br.example_maxima("prod", region=4)
    return region.sel(site=(region.lat >= 33) & (region.lat <= 36) & (region.lon <= -92))


def model_of(maxima, formula):
    return br.Model(maxima, br.BrownResnick(formula), margins="ranks", max_distance=300)


def spec_for(maxima, formula):
    return spec_of(model_of(maxima, formula))


@pytest.mark.parametrize(
    ("formula", "effects"),
    [
        ("~ 1", []),
        ("~ cyclic(month, 4)", ["Season"]),
        (FULL, ["Season", *["El Niño"] * 4, *["La Niña"] * 4]),
        ("~ spline(enso, 3) + cyclic(month, 4)", ["Season", "El Niño", "La Niña"]),
        ("~ spline(enso, 2) * cyclic(month, 4)", ["Season", *["ENSO"] * 4]),
        ("~ enso + year", ["ENSO", "year"]),
    ],
)
def test_the_formula_alone_fixes_the_comparisons(maxima, formula, effects):
    assert [contrast.effect for contrast in planned(spec_for(maxima, formula))] == effects


@pytest.mark.parametrize(
    ("shift", "first", "second"),
    [
        (0, "winter (January)", "summer (July)"),
        (-70, "winter (July)", "summer (January)"),
        (-30, "January", "July"),
    ],
)
def test_seasons_are_named_for_the_hemisphere(maxima, shift, first, second):
    moved = maxima.assign_coords(lat=maxima.lat + shift).drop_vars(["x", "y"])
    (season,) = planned(spec_for(moved, "~ cyclic(month, 4)"))
    assert (season.where, season.against) == (first, second)


@pytest.mark.parametrize("months", [[4], [3, 4], [3, 4, 5], [4, 5, 6, 7, 8, 9], [1, 4, 7, 10]])
def test_default_formulas_and_comparisons_keep_to_the_months_held(maxima, months):
    part = maxima.sel(time=maxima.month.isin(months))
    for formula in {usual_formula(part), *knot_choices(part).values()}:
        for contrast in planned(spec_for(part, formula)):
            assert {at["month"] for at in contrast[3:] if "month" in at} <= set(months)
    assert (planned(spec_for(part, usual_formula(part)))[0].effect == "Season") == (len(months) > 1)


def test_monthly_maxima_with_enso_get_seven_candidates(maxima):
    sizes = [
        model_of(maxima, formula).design().shape[1] for formula in knot_choices(maxima).values()
    ]
    assert sizes == [1, 6, 9, 12, 8, 12, 16]


def test_sentences_say_which_effects_are_clear(maxima):
    table = pd.DataFrame(
        {
            "effect": ["Season", "El Niño", "El Niño", "El Niño"],
            "where": ["winter (January)", "spring (April)", "autumn (October)", "summer (July)"],
            "against": ["summer (July)", "neutral", "neutral", "neutral"],
            "ratio": [0.5, 1.4, 1.02, 0.8],
            "lower": [0.4, 1.004, 0.9, 0.7],
            "upper": [0.6, 1.7, 1.1, 0.9],
            "clear": [True, True, False, False],
            "verdict": ["shorter", "longer", "no clear effect", STRENGTH],
            "shared_ratio": 1.0,
            "shared_lower": 0.75,
            "shared_upper": 1.3,
            "range": 100.0,
            "base_range": 200.0,
        }
    )
    lines = sentences.sentences(model_of(maxima, "~ 1").fit(), table)
    assert [line.replace(sentences.MINUS, "-") for line in lines] == [
        "Season: the range is shorter in winter (January) than in summer (July), by a factor of "
        "0.500 [0.400 to 0.600]: 100 km against 200 km.",
        "El Niño against neutral: the range is 40% longer in spring [+0.4% to +70%]; the range "
        "seems 20% shorter in summer [-30% to -10%], but that may be a change in strength, and not "
        "in reach (with shared margins, -25% to +30%); "
        "no clear effect in autumn [-10% to +10%].",
    ]


@pytest.mark.parametrize(("rejected", "verdict"), [(3, "no clear evidence"), (4, "speaks against")])
def test_rejections_are_judged_against_chance(rejected, verdict):
    # By chance, 3 or more of 24 are rejected with probability 0.116, and 4 or more with 0.030.
    text = stability_finding(pd.Series([0.01] * rejected + [0.5] * (24 - rejected)))
    assert f"in {rejected} of 24 tests" in text and verdict in text


def test_the_findings_of_a_study_account_for_every_case():
    def case(effect, lower):
        row = {"effect": effect, "where": "spring (April)", "against": "neutral", "ratio": 1.2}
        row |= {"lower": lower, "upper": 1.4, "clear": lower > 1}
        row["verdict"] = "longer" if lower > 1 else "no clear effect"
        return SimpleNamespace(contrasts=pd.DataFrame([row]))

    flat = SimpleNamespace(contrasts=pd.DataFrame(), findings=["Range: 5."])
    cases = {
        "A": case("El Niño", 1.1),
        "B": case("El Niño", 0.9),
        "C": case("ENSO", 0.9),
        "D": flat,
    }
    assert study_findings(cases) == [
        "El Niño against neutral, where the chosen model can show it (2 of 4 cases): the range "
        "changes in 1 of 2 cases; no clear effect for B.\nA: +20% in spring [+10% to +40%]",
        "El Niño against La Niña, where the chosen model is a straight line (1 of 4 cases): no "
        "clear effect in the one case.",
        "D. Range: 5.",
    ]


@given(st.floats(1e-6, 1e9), st.sampled_from([-1, 1]))
def test_a_number_reads_back_to_three_digits(size, sign):
    text = sentences.number(sign * size).replace(sentences.MINUS, "-").replace(",", "")
    assert float(text) == pytest.approx(sign * size, rel=0.0051)


def test_the_truth_is_shown_only_where_it_is_known(maxima):
    model = model_of(maxima, FULL)
    values = truth_of(spec_of(model)).values
    coefficients = [values[f"range_coef[{label}]"] for label in model.design()]
    np.testing.assert_allclose(np.exp(model.design() @ coefficients), maxima.true_range, rtol=1e-3)
    assert set(truth_of(spec_for(maxima, "~ enso")).values) == {"smoothness", "ratio", "angle"}
    assert truth_of(spec_for(maxima.assign_coords(enso=-maxima.enso), FULL)) is None
    assert truth_of(spec_for(maxima.assign_attrs(simulated=0), FULL)) is None


def test_a_fixed_range_is_given_no_interval(maxima):
    fit = model_of(maxima, 150).fit()
    assert sentences.sentences(fit, pd.DataFrame()) == ["Range: 150 km, held fixed."]
