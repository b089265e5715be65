import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from bayes_br.kernels.gev import distribution as gev
from bayes_br.kernels.gev.newton import (
    CONVERGED,
    HIGHEST_SHAPE,
    LOWEST_SHAPE,
    ON_BOUND,
    TOO_FEW,
    TOO_TIED,
)
from bayes_br.kernels.gev.posterior import loglik_and_gradient
from bayes_br.kernels.gev.terms import value_derivatives

SHAPES = [-0.45, -0.02, -1e-9, 0.0, 1e-9, 0.011, 0.3]


def simulated(shape, size, seed=0):
    return stats.genextreme.rvs(-shape, 10, 3, size=size, random_state=seed)


def scipy_loglik(values, loc, scale, shape):
    return stats.genextreme.logpdf(values[~np.isnan(values)], -shape, loc, scale).sum()


def gain_from_a_search(values, params):
    """How much a derivative-free search can add to the log-likelihood, within the bounds."""
    found = optimize.minimize(
        lambda p: min(-scipy_loglik(values, *p), 1e10),
        params,
        method="Nelder-Mead",
        bounds=[(None, None), (1e-9, None), (LOWEST_SHAPE, HIGHEST_SHAPE)],
    )
    return -found.fun - scipy_loglik(values, *params)


@pytest.mark.parametrize("shape", SHAPES)
def test_transforms_and_density_agree_with_scipy(shape):
    y, law = simulated(shape, 50), stats.genextreme(-shape, 10, 3)
    log_z = gev.to_log_frechet(y, 10, 3, shape)
    np.testing.assert_allclose(-np.exp(-log_z), law.logcdf(y), rtol=1e-11)
    np.testing.assert_allclose(gev.from_log_frechet(log_z, 10, 3, shape), y, rtol=1e-13)
    np.testing.assert_allclose(gev.log_density(y, 10, 3, shape), law.logpdf(y), rtol=1e-11)
    assert gev.scalar_to_log_frechet(y[0], 10.0, 3.0, shape) == pytest.approx(log_z[0])
    assert gev.scalar_from_log_frechet(log_z[0], 10.0, 3.0, shape) == pytest.approx(y[0])


def test_gaps_stay_gaps_and_values_outside_the_support_are_infinite():
    y, shape = np.array([np.nan, -5.0, 5.0]), np.array([0.1, 0.5, -0.5])
    np.testing.assert_array_equal(gev.to_log_frechet(y, 0, 1, shape), [np.nan, -np.inf, np.inf])
    np.testing.assert_array_equal(gev.log_density(y, 0, 1, shape), [np.nan, -np.inf, -np.inf])


@pytest.mark.parametrize("shape", SHAPES)
def test_derivatives_agree_with_finite_differences(shape):
    y = stats.genextreme.ppf(np.linspace(0.01, 0.99, 41), -shape, 0.2, np.exp(0.1))
    point, steps = np.array([0.2, 0.1, shape]), 1e-5 * np.eye(3)

    def density(p):
        return stats.genextreme.logpdf(y, -p[2], p[0], np.exp(p[1]))

    found = value_derivatives(y, *point)
    gradient = [(density(point + h) - density(point - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(found[:3], gradient, rtol=1e-6, atol=1e-7)
    hessian = np.array(
        [value_derivatives(y, *point + h)[:3] - value_derivatives(y, *point - h)[:3] for h in steps]
    )
    np.testing.assert_allclose(found[3:], hessian[np.triu_indices(3)] / 2e-5, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("owner", [[0, 1, 2], [0, 2]])
def test_a_value_outside_the_support_makes_the_likelihood_minus_infinity(owner):
    def loglik(*values):
        series = (
            np.array([[values]]),
            np.ones((1, len(owner), 2)),
            np.array(owner),
            np.zeros((1, 1, 3)),
            np.ones((1, 1, 2)),
        )
        shared = np.empty((1, 0, 2)), np.empty(0, int), np.empty((1, 0))
        return loglik_and_gradient(series, shared, np.array([[[0, 0, -0.5][-len(owner) :]]]))[0]

    assert loglik(0.0, 1.9) == pytest.approx(scipy_loglik(np.array([0.0, 1.9]), 0, 1, -0.5))
    assert loglik(0.0, 2.1) == -np.inf


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.4])
def test_fits_to_resampled_values_are_maxima(shape):
    samples = simulated(shape, (2000, 37))
    picks = np.random.default_rng(1).integers(37, size=samples.shape)
    samples = np.take_along_axis(samples, picks, axis=1)
    params, loglik, status = gev.fit_gev_batch(samples)
    assert (status <= ON_BOUND).all()
    assert np.isfinite(gev.to_log_frechet(samples.T, *params.T)).all()
    np.testing.assert_array_equal(
        status == ON_BOUND, np.isin(params[:, 2], [LOWEST_SHAPE, HIGHEST_SHAPE])
    )
    for f in [0, 1, 2, *np.flatnonzero(status == ON_BOUND)[:3]]:
        assert loglik[f] == pytest.approx(scipy_loglik(samples[f], *params[f]), abs=1e-8)
        assert gain_from_a_search(samples[f], params[f]) < 1e-7


@given(st.integers(0, 1000), st.floats(-8, 8), st.floats(-1e3, 1e3))
def test_a_fit_depends_neither_on_units_nor_on_order_and_gaps(seed, log_unit, shift):
    values, unit = simulated(0.1, 40, seed), 10**log_unit
    other = np.random.default_rng(seed).permutation(np.r_[(values + shift) * unit, [np.nan] * 5])
    first, second = gev.fit_gev_batch([values])[0][0], gev.fit_gev_batch([other])[0][0]
    np.testing.assert_allclose(second / [unit, unit, 1] - [shift, 0, 0], first, atol=1e-6)


def test_short_and_tied_rows_are_flagged_and_left_empty():
    rows = np.tile(simulated(0, 30), (6, 1))
    rows[1, 9:], rows[2], rows[3], rows[4, :11] = np.nan, np.nan, 7.0, 0.0
    rows[5] = np.arange(30) % 3
    params, loglik, status = gev.fit_gev_batch(rows)
    assert status.tolist() == [CONVERGED, TOO_FEW, TOO_FEW, TOO_TIED, TOO_TIED, TOO_TIED]
    assert np.isnan(params[1:]).all() and np.isnan(loglik[1:]).all()


def test_july_rain_agrees_with_evd(data_dir, data_reference_dir):
    rain = pd.read_csv(data_dir / "ushcn/rain_monthly_max_mm.csv", index_col=0)
    peer = pd.read_csv(data_reference_dir / "peer/ushcn_rain_july_gev.csv", dtype={"site": str})
    params, loglik, _ = gev.fit_gev_batch(rain[peer["site"]].to_numpy()[6::12].T)
    assert (loglik > peer["loglik"] - 1e-4).all()
    np.testing.assert_allclose(params, peer[["loc", "scale", "shape"]], atol=1e-3)


def test_every_month_of_the_tied_temperatures_is_fitted(data_dir):
    table = pd.read_csv(data_dir / "ushcn/tmax_monthly_max_degF.csv", index_col=0)
    samples = table.to_numpy().reshape(65, -1).T
    params, _, status = gev.fit_gev_batch(samples)
    assert (status == CONVERGED).all()
    for f in np.argsort(params[:, 2])[[0, 1, -1]]:
        assert gain_from_a_search(samples[f], params[f]) < 1e-7
