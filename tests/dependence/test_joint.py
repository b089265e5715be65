import numpy as np
import pandas as pd
import pytest
from scipy.stats import genextreme, norm

import bayes_br as br

GRID = np.argwhere(np.ones((3, 4))).astype(float)
SURFACE = br.Margins(loc="~ x + y", pooling="complete")
QUIET = {"random_seed": 1, "progressbar": False}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def maxima_of(n, seed=1):
    z = br.BrownResnick(2, 1).simulate(GRID, n, random_seed=seed)
    return z.copy(data=20 + 2 * z.x.values - z.y.values + 3 * (z.values**0.1 - 1) / 0.1)


@pytest.fixture(scope="module")
def fit():
    return br.Model(maxima_of(40), br.BrownResnick(), margins=SURFACE).fit(joint=True)


def textbook_loglik(fit, loc_shift=0.0):
    """The Husler-Reiss density on the data's scale, from SciPy's laws."""
    y, pairs, gev = fit.model.maxima.values, fit.model.pairs, fit.margins.params
    law = genextreme(-gev["shape"].values, gev["loc"].values + loc_shift, gev["scale"].values)
    z = -1 / law.logcdf(y)
    log_jacobian = law.logpdf(y) + 2 * np.log(z) + 1 / z
    range_, smoothness = fit.summary()["estimate"]
    a = np.sqrt(2 * (pairs.distances / range_) ** smoothness)
    z1, z2 = z[:, pairs.first], z[:, pairs.second]
    w = a / 2 + np.log(z2 / z1) / a
    one, two = norm.cdf(w), norm.cdf(a - w)
    density = np.log(one * two / (z1 * z2) ** 2 + norm.pdf(w) / (a * z1**2 * z2))
    jacobians = log_jacobian[:, pairs.first] + log_jacobian[:, pairs.second]
    return (density - one / z1 - two / z2 + jacobians).sum()


def test_it_is_the_maximum_of_the_likelihood_on_the_datas_scale(fit):
    assert fit.loglik == pytest.approx(textbook_loglik(fit), abs=1e-6)
    assert max(textbook_loglik(fit, shift) for shift in (-0.01, 0.01)) < fit.loglik
    assert fit.loglik > textbook_loglik(fit.model.fit())
    assert "Joint" in repr(fit) and "too narrow" not in repr(fit)


@pytest.mark.parametrize("max_distance", [6, np.inf])
def test_it_does_as_well_as_spatial_extremes(reference_dir, max_distance):
    folder = reference_dir / "peer"
    z = br.read_maxima(folder / "brown_resnick.csv", sites=folder / "sites.csv")
    maxima = z.copy(data=20 + 2 * z.x.values - z.y.values + 3 * (z.values**0.1 - 1) / 0.1)
    model = br.Model(maxima, br.BrownResnick(), margins=SURFACE, max_distance=max_distance)
    ours = model.fit(joint=True)
    theirs = pd.read_csv(folder / "joint_fits.csv", index_col=[0, 1])["value"][max_distance]
    assert -0.001 < ours.loglik - theirs.pop("loglik") < 1
    found = [*ours.summary()["estimate"], *ours.margins.summary()["estimate"]]
    np.testing.assert_allclose(found, theirs, rtol=0.02)


def test_a_refit_of_the_jackknife_is_a_whole_new_joint_fit(fit):
    jack = fit.jackknife(progressbar=False)
    model = br.Model(fit.model.maxima[1:], br.BrownResnick(), margins=SURFACE)
    expected = model.fit(joint=True).summary()["estimate"]
    np.testing.assert_allclose(jack.replicates.iloc[0], expected, rtol=1e-3)


def log_widths(result):
    table = result.summary(0.8)
    return np.log(table["upper"] / table["lower"])


@pytest.mark.slow
def test_every_kind_of_interval_agrees_and_saves(fit, tmp_path):
    jack = fit.jackknife(progressbar=False)
    boots = [fit.bootstrap(40, kind=kind, **QUIET) for kind in ("parametric", "years")]
    post = fit.model.sample(calibration=(boots[0], jack), joint=True, method="laplace", **QUIET)
    for result in (fit, jack, *boots, post):
        np.testing.assert_allclose(log_widths(result), log_widths(fit), rtol=0.45)
        level = result.margins.return_level(50).isel(site=0).squeeze()
        assert level["lower"] < 20 + 3 * ((-np.log(0.98)) ** -0.1 - 1) / 0.1 < level["upper"]
        result.save(tmp_path / "joint.nc")
        loaded = br.load(tmp_path / "joint.nc")
        assert repr(loaded) == repr(result)
        assert loaded.margins.params.equals(result.margins.params)


def test_the_two_kinds_of_fit_are_not_mixed_up(fit):
    with pytest.raises(br.DataError, match="replicates the joint fit"):
        fit.model.sample(calibration=fit.jackknife(progressbar=False))
    with pytest.raises(br.DataError, match="pooling='complete'"):
        br.Model(maxima_of(20), br.BrownResnick()).fit(joint=True)
