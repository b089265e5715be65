import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special as scipy_special

import bayes_br as br
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.pairs import pairs_between
from bayes_br.kernels import special
from bayes_br.kernels.pairwise import layout
from bayes_br.kernels.pairwise.layout import pack_fields


def densities(family, z1, z2, argument, dof):
    """One pair, with a case at each time."""
    fields = pack_fields(np.log(np.column_stack([z1, z2])))
    n, padded = len(z1), fields.shape[2]
    argument, dof = (np.resize(np.asarray(part, dtype=float), padded) for part in (argument, dof))
    out, step = np.zeros((layout.DENSITY_BY_OWN + 1, padded)), family._copula.density
    step.kernel(fields[0], fields[1], argument, step.prepared({"dof": dof}, padded, padded)[1], out)
    return out[:, :n]


def assert_agrees(found, expected):
    assert np.all(np.abs(found - expected) <= 1e-10 * np.maximum(1, np.abs(expected)))


@pytest.fixture(scope="module")
def exact(reference_dir):
    return dict(list(pd.read_csv(reference_dir / "logpdf.csv").groupby("family")))


def test_brown_resnick_matches_80_digits(exact):
    rows = exact["brown_resnick"]
    out = densities(br.BrownResnick(), rows.z1, rows.z2, rows.a**2 / 2, 0)
    assert_agrees(out[layout.LOG_DENSITY], rows.logpdf)
    assert_agrees(out[layout.BY_ARGUMENT] * rows.a**2, rows.dlogpdf_dlog_a)


@pytest.mark.parametrize("hessian", [False, True])
def test_the_product_form_matches_80_digits(exact, hessian):
    pair = pairs_between(np.array([[0.0, 0], [1, 0]]), [0], [1], [1.0], "")
    for row in exact["brown_resnick"].itertuples():
        settings = np.array([[np.log(2 / row.a**2), 1.0, 0, 0, 0]])
        likelihood = PairwiseLikelihood(pair, np.log([[row.z1, row.z2]]))
        terms = likelihood.terms(br.BrownResnick()._copula, settings, hessian=hessian)
        assert_agrees(terms.value, row.logpdf)
        assert_agrees(-2 * terms.gradient[0, 0], row.dlogpdf_dlog_a)


@pytest.mark.parametrize("family", [br.ExtremalT(), br.Schlather()])
def test_student_families_match_80_digits(exact, family):
    rows = exact["extremal_t"]
    rows = rows[rows.dof == 1] if isinstance(family, br.Schlather) else rows
    assert len(rows) > 10
    out = densities(family, rows.z1, rows.z2, 1 - rows["corr"], rows.dof)
    assert_agrees(out[layout.LOG_DENSITY], rows.logpdf)


@given(st.floats(-2, 6), st.floats(-2, 6), st.floats(0.02, 1), st.floats(0.3, 150))
def test_extremal_t_matches_scipy_at_any_dof(log_z1, log_z2, gap, dof):
    from scipy.stats import t

    z1, z2, c = np.exp(log_z1), np.exp(log_z2), 1 - gap
    b, q = np.sqrt((dof + 1) / (1 - c**2)), (z2 / z1) ** (1 / dof)
    w, v = b * (q - c), b * (1 / q - c)
    first, second = t.cdf([w, v], dof + 1)
    bracket = first * second + z2 * t.pdf(w, dof + 1) * b * q / dof
    expected = -first / z1 - second / z2 + np.log(bracket) - 2 * np.log(z1 * z2)
    found = densities(br.ExtremalT(), [z1], [z2], gap, dof)[layout.LOG_DENSITY, 0]
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("family", [br.BrownResnick(), br.Schlather(), br.ExtremalT()])
@given(point=st.tuples(st.floats(0.1, 1), st.floats(-2, 5), st.floats(-2, 5), st.floats(0.5, 20)))
def test_derivatives_match_finite_differences(family, point):
    moved = np.array(point) + 1e-5 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    argument, log_z1, log_z2, dof = moved.T
    out = densities(family, np.exp(log_z1), np.exp(log_z2), argument, dof)
    differences = (out[0, 1:5] - out[0, 5:]) / 2e-5
    np.testing.assert_allclose(out[1:, 0], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("size", [50, 5000])  # Matern has a table for large jobs
@pytest.mark.parametrize(
    ("name", "s"),
    [("powered_exponential", 1.3), ("cauchy", 1.3), *(("matern", s) for s in (0.1, 1, 1.3, 45))],
)
def test_correlations_and_their_derivatives(name, s, size):
    formula = {
        "powered_exponential": lambda u, s: np.exp(-(u**s)),
        "cauchy": lambda u, s: (1 + u**2) ** -s,
        "matern": lambda u, s: 2 * (u / 2) ** s * scipy_special.kv(s, u) / scipy_special.gamma(s),
    }[name]
    x = np.linspace(-6, 3, size)
    out = br.Schlather(correlation=name)._copula.variogram(x, {"smoothness": s})
    u, h = np.exp(x), 1e-5
    np.testing.assert_allclose(1 - out[0], formula(u, s), atol=1e-9)
    by_x = (formula(u * np.exp(-h), s) - formula(u * np.exp(h), s)) / (2 * h)
    np.testing.assert_allclose(out[1], by_x, atol=1e-7)
    by_s = (formula(u, s - h) - formula(u, s + h)) / (2 * h)
    np.testing.assert_allclose(out[2], by_s, atol=1e-7)


@given(st.floats(-700, 700))
def test_special_functions(x):
    assert special.exp(x) == pytest.approx(np.exp(x), rel=2e-13)
    assert special.log(np.exp(x)) == pytest.approx(np.log(np.exp(x)), rel=1e-14, abs=1e-15)
    above, below = special.mills_fraction(abs(x) / 20)
    mills = np.sqrt(np.pi / 2) * scipy_special.erfcx(abs(x) / 20 / np.sqrt(2))
    assert above / below == pytest.approx(mills, rel=1e-13)
