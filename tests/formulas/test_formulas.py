import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import bayes_br as br
from bayes_br.formulas.design import Design

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "enso": RNG.normal(size=240),
        "month": np.arange(240) % 12 + 1,
        "year": np.arange(240) // 12 + 1990,
    }
).assign(phase=RNG.choice(["warm", "cold", "neutral"], 240))


@pytest.mark.parametrize(("k1", "k2"), [(2, 4), (3, 4), (4, 5)])
def test_the_tensor_product_has_full_rank(k1, k2):
    design = Design(f"~ spline(enso, {k1}) * cyclic(month, {k2})", TABLE)
    assert design.size == np.linalg.matrix_rank(design.matrix) == k1 * (k2 - 1)
    np.testing.assert_allclose(design.knots["enso"][[0, -1]], TABLE.enso.quantile([0.1, 0.9]))
    np.testing.assert_allclose(design.knots["month"], np.linspace(0.5, 12.5, k2))


def test_a_spline_is_natural_and_linear_beyond_its_knots():
    design = Design("~ 0 + spline(enso, knots=[-1, 0, 0.5, 2])", TABLE)
    heights, at = np.array([1.0, 3, -1, 2]), np.array([-1, -0.3, 0.9, 2, 3, 5])
    curve = CubicSpline([-1, 0, 0.5, 2], heights, bc_type="natural")
    expected = np.where(at <= 2, curve(at), 2 + (at - 2) * curve(2, 1))
    np.testing.assert_allclose(design.at(pd.DataFrame({"enso": at})) @ heights, expected)


def test_cyclic_joins_december_to_january_and_radial_is_literal():
    months = pd.DataFrame({"month": [0.5, 12.5, 0.9, 12.9]})
    values = Design("~ cyclic(month, 5)", TABLE).at(months)
    np.testing.assert_allclose(values[::2], values[1::2], atol=1e-12)
    radial = Design("~ 0 + radial(enso, knots=[0, 1])", TABLE).matrix
    np.testing.assert_allclose(radial, np.abs(TABLE[["enso"]].to_numpy() - [0, 1]) ** 3)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("~ phase", "~ 0 + phase"),
        ("~ year", "~ I((year - 2000) / 10)"),
        ("~ spline(enso, 3) * cyclic(month, 4)", "~ 0 + spline(enso, 3):cyclic(month, 4)"),
    ],
)
def test_the_basis_is_orthonormal_and_the_same_whatever_the_coding(one, other):
    first, second = (Design(formula, TABLE).basis for formula in (one, other))
    for basis in (first, second):
        np.testing.assert_allclose(basis.T @ basis / len(basis), np.eye(basis.shape[1]), atol=1e-9)
        np.testing.assert_allclose(basis[:, 0], 1)
    np.testing.assert_allclose(first @ first.T, second @ second.T, atol=1e-8)


def test_roughness_is_the_mean_squared_second_derivative():
    design = Design("~ cyclic(month, 12)", TABLE)
    wave = np.sin(2 * np.pi * TABLE.month / 12)
    effects = design.basis.T @ wave / len(wave)
    expected = (2 * np.pi / 12 * TABLE.month.std(ddof=0)) ** 4 / 2
    assert effects @ design.roughness()["month"] @ effects == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "term",
    [
        "I(open('made', 'w'))",
        "{open('made', 'w')}",
        "I(__import__('os'))",
        "I(enso.__class__)",
        "np.log(enso)",
        "I([x for x in enso])",
        "I((lambda: 1)())",
        "spline(enso, 3, _state=enso)",
        "log(enso, enso)",
        "I(enso[0])",
        "I(9 ** 9 ** 9)",
        "I('a' * 10)",
        "(enso + year) ** 99999",
        "enso | month",
        "Q('enso')",
        ".",
    ],
)
def test_code_is_refused_before_it_runs(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(br.DataError, match=r"not allowed|cannot be read"):
        br.BrownResnick(f"~ {term}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ nao", "nao, which is not a covariate.*enso, month"),
        ("range ~ enso", "nothing before"),
        ("~ enso +", "cannot be read"),
        ("~ enso + I(2 * enso)", r"not of full rank.*I\(2 \* enso\)"),
        ("~ cyclic(month, 20)", "not of full rank"),
        ("~ spline(enso, 1)", "at least 2"),
        ("~ spline(enso, 10000)", "limit is 50"),
        ("~ spline(phase, 3)", "needs numbers"),
        ("~ log(enso)", "not finite"),
        ("~ " + " * ".join(f"x{k}" for k in range(16)), "too many terms"),
    ],
)
def test_a_bad_formula_names_its_fault(formula, message):
    with pytest.raises(br.DataError, match=message):
        Design(formula, TABLE)


def test_an_unseen_category_is_refused():
    with pytest.raises(br.DataError, match="cold, neutral, warm"):
        Design("~ phase", TABLE).at(pd.DataFrame({"phase": ["hot"]}))


PIECES = ["enso", "month", "phase", "spline(", "cyclic(", "I(", "C(", ", 3)", *"()+-*:~01 {}`'.[]"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_usable_design_or_a_data_error(text):
    with contextlib.suppress(br.DataError):
        design = Design("~ " + text, TABLE)
        np.testing.assert_allclose(design.at(TABLE[:5]), design.matrix[:5])
