import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bayes_br as br

# NumPy throughout: compiling these graphs would take far longer than running them.
PLAIN = pytensor.compile.mode.Mode("py", "fast_compile")
SHAPES = np.array([-0.6, -2e-3, -1e-4, -1e-12, 0.0, 1e-12, 1e-4, 2e-3, 0.4])
VALUES = np.array([-np.inf, -9.0, -1.5, 0.0, 1.0, 2.5, 4.0, 30.0, np.inf])[:, None]
LAW = stats.genextreme(-SHAPES, 1.0, 2.0)


def evaluate(*outputs):
    with np.errstate(all="ignore"):
        return pytensor.function([], list(outputs), mode=PLAIN)()


def test_density_distribution_function_and_quantiles_agree_with_scipy():
    gev = br.GEV.dist(1.0, 2.0, SHAPES)
    levels = np.array([0.0, 1e-9, 0.3, np.exp(-1), 0.99, 1.0, 1.5])[:, None]
    # The oldest PyMC has no pm.logccdf to reach the method by.
    above = (
        pm.logccdf(gev, VALUES)
        if hasattr(pm, "logccdf")
        else br.GEV.logccdf(VALUES, *gev.owner.inputs[2:])
    )
    logp, logcdf, logccdf, quantiles = evaluate(
        pm.logp(gev, VALUES), pm.logcdf(gev, VALUES), above, pm.icdf(gev, levels)
    )
    np.testing.assert_allclose(logp[1:-1], LAW.logpdf(VALUES[1:-1]), rtol=1e-12)
    assert np.isneginf(logp[[0, -1]]).all() and np.isneginf(logp[[1, -2], [-1, 0]]).all()
    np.testing.assert_allclose(logcdf, LAW.logcdf(VALUES), rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(logccdf, LAW.logsf(VALUES), rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(quantiles, LAW.ppf(levels), rtol=1e-12)


@pytest.mark.parametrize(("ours", "theirs"), [(pm.logp, "logpdf"), (pm.logcdf, "logcdf")])
def test_gradients_are_right_through_shape_zero_and_finite_outside(ours, theirs):
    y = np.broadcast_to(VALUES, (len(VALUES), len(SHAPES)))
    point = np.array(np.broadcast_arrays(1.0, 2.0, SHAPES + 0 * np.isnan(y)))
    symbols = pytensor.shared(point)
    (gradient,) = evaluate(
        pt.grad(ours(br.GEV.dist(*(symbols[k] for k in range(3))), y).sum(), symbols)
    )
    assert np.isfinite(gradient).all()
    for k, step in enumerate(1e-6 * np.eye(3)[:, :, None, None]):
        up, down = (
            getattr(stats.genextreme(-p[2], p[0], p[1]), theirs)(y)
            for p in (point + step, point - step)
        )
        expected = (up[2:7] - down[2:7]) / 2e-6
        np.testing.assert_allclose(gradient[k, 2:7], expected, rtol=1e-6, atol=1e-8)


def test_draws_follow_the_law():
    draws = pm.draw(br.GEV.dist(1.0, 2.0, SHAPES, size=(3000, 9)), random_seed=1, mode=PLAIN)
    assert stats.kstest(LAW.cdf(draws).ravel(), "uniform").pvalue > 0.01


def test_shape_is_the_tail_however_the_array_gets_its_size():
    with pm.Model(coords={"site": list("abc")}):
        variables = [
            br.GEV("by_dims", 1, 2, 0.4, dims="site"),
            br.GEV("by_size", loc=1, scale=2, shape=0.4, size=3),
            br.GEV("by_data", 1, 2, shape=0.4, observed=[1.0, 2.0, 3.0]),
            br.GEV("by_parameter", 1, 2, shape=[0.4, 0.4, 0.4]),
        ]
    for median in evaluate(*map(support_point, variables)):
        assert median.shape == (3,)
        np.testing.assert_allclose(median, stats.genextreme(-0.4, 1, 2).median())


def test_a_tuple_as_shape_is_refused_not_read_as_a_tail():
    with pytest.raises(TypeError, match="size="):
        br.GEV.dist(0, 1, shape=(3,))
    with pm.Model(), pytest.raises(TypeError, match="size="):
        br.GEV("y", 0, 1, shape=(3,))


def test_a_scale_that_is_not_positive_is_refused():
    with pytest.raises(ParameterValueError):
        evaluate(pm.logp(br.GEV.dist(0, pytensor.shared(-1.0), 0.1), 0.0))


def test_censoring_puts_the_tails_on_the_limits():
    censored = pm.Censored.dist(br.GEV.dist(1, 2, 0.2), lower=0.0, upper=6.0)
    law = stats.genextreme(-0.2, 1, 2)
    (found,) = evaluate(pm.logp(censored, np.array([0.0, 3.0, 6.0])))
    np.testing.assert_allclose(found, [law.logcdf(0), law.logpdf(3), law.logsf(6)])


def test_the_predictive_samplers_draw_the_quantiles_of_pymc_s_gumbel_draws():
    options, draws = {"random_seed": 1, "compile_kwargs": {"mode": PLAIN}}, []
    for family, parameters in (br.GEV, (2, -0.3)), (pm.Gumbel, (2,)):
        with pm.Model():
            family("y", pm.Normal("loc", 5, 1e-9), *parameters, observed=np.zeros(20))
            prior = pm.sample_prior_predictive(10, **options)
            given = prior["prior"]["loc"].to_dataset() + 10
            posterior = pm.sample_posterior_predictive(given, progressbar=False, **options)
        draws.append([prior["prior_predictive"]["y"], posterior["posterior_predictive"]["y"]])
    for ours, gumbel, loc in zip(*draws, (5, 15), strict=True):
        expected = stats.genextreme.ppf(stats.gumbel_r.cdf(gumbel, loc, 2), 0.3, loc, 2)
        np.testing.assert_allclose(ours, expected, atol=1e-6)
