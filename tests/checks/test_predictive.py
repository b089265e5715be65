import numpy as np
import pytest
import xarray as xr

import bayes_br as br


@pytest.fixture(scope="module")
def tree(monthly, logistic):
    """Data with theta 1.5; posterior draws from its own law, and nearly independent prior ones."""
    rng = np.random.default_rng(0)
    observed = monthly(logistic(rng, 600, 6, 1.5)).assign_attrs(units="mm")
    observed[:200, :3] = np.nan

    def draws(theta):
        values = logistic(rng, 2 * 50 * 600, 6, theta).reshape(2, 50, 600, 6)
        return xr.Dataset({"maxima": (("chain", "draw", "time", "site"), values)}, observed.coords)

    groups = {"posterior_predictive": draws(1.5), "prior_predictive": draws(1.98)}
    return xr.DataTree.from_dict(groups | {"observed_data": observed.to_dataset(name="maxima")})


def test_extremal_coefficients_tell_a_right_model_from_a_wrong_one(tree):
    right = br.predictive_check(tree, bins=3, prob=0.98)
    np.testing.assert_allclose(right.estimate, 1.5, atol=0.02)
    assert ((right.lower < right.observed) & (right.observed < right.upper)).all()
    expected = br.madogram(tree["observed_data"]["maxima"], bins=3).extremal_coefficient
    np.testing.assert_allclose(right.observed, expected)
    wrong = br.predictive_check(tree, bins=3, group="prior_predictive")
    assert (wrong.observed < wrong.lower).all()


def test_the_maximum_over_sites_has_its_gumbel_quantiles_and_the_datas_gaps(tree):
    check = br.predictive_check(tree, "maximum", sites=["s3", "s4", "s5"]).sel(probability=0.5)
    assert check.estimate == pytest.approx(np.log(3 ** np.log2(1.5) / np.log(2)), abs=0.03)
    assert check.observed == tree["observed_data"]["maxima"][:, 3:].max("site").median()
    assert check.observed.units == "mm"
    # A third of the times have one site left, so the median m solves this.
    m = br.predictive_check(tree, "maximum", sites=["s0", "s1", "s2", "s3"]).estimate
    below = np.exp(-np.exp(-m.sel(probability=0.5).item()))
    assert below / 3 + 2 * below**2.25 / 3 == pytest.approx(0.5, abs=0.01)


def test_a_real_posterior_predicts_the_extremal_coefficient_that_it_was_fitted_to():
    family = br.BrownResnick(2, 1)
    fields = family.simulate(np.argwhere(np.ones((3, 3))), 400, random_seed=1)
    model = br.Model(fields, br.BrownResnick(), margins="frechet")
    post = model.sample(method="laplace", calibration="sandwich", random_seed=1, progressbar=False)
    idata = post.sample_posterior_predictive(40, random_seed=1)
    check = br.predictive_check(idata, bins=[0.9, 1.1, 1.5])
    np.testing.assert_allclose(check.estimate, family.extremal_coefficient([1, 2**0.5]), atol=0.05)


def test_bad_input(tree):
    with pytest.raises(
        br.DataError, match=r"the groups observed_data.*sample_posterior_predictive"
    ):
        br.predictive_check(xr.DataTree.from_dict({"observed_data": tree["observed_data"]}))
    with pytest.raises(br.DataError, match=r"100 predictive draws.*at least 200"):
        br.predictive_check(tree, prob=0.99)
    with pytest.raises(br.DataError, match="'maximum'"):
        br.predictive_check(tree, "mean")
