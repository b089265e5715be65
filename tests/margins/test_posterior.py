import runpy
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

import bayes_br as br
from bayes_br.inference.ensemble import chains_mixed
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.priors import with_overrides
from bayes_br.margins.bayes.builder import compiled_model
from bayes_br.margins.bayes.density import POOLINGS, Density
from bayes_br.margins.bayes.shared_error import site_pilot
from bayes_br.margins.field import Field
from bayes_br.margins.questions import new_data
from bayes_br.margins.result import margins_of

# NumPy throughout: compiling these graphs would take far longer than running them.
PLAIN = pytensor.compile.mode.Mode("py", "fast_compile")
POINTS = np.argwhere(np.ones((4, 4))) * 10.0
BY_HAND = Path(__file__).parents[2] / "models" / "gev_margins.py"


def simulated(seed=0, shape=-0.3, size=60):
    """Yearly maxima at dependent sites, with a bounded tail: loc 30 + 0.1 x and scale 5."""
    z = br.BrownResnick(30, 1).simulate(POINTS, size, random_seed=seed)
    return (5 * (z**shape - 1) / shape + 30 + 0.1 * z["x"]).assign_attrs(units="mm")


def two_months():
    time = [np.datetime64(f"{1960 + k // 2}-0{3 + k % 2}-01") for k in range(61)]
    maxima = simulated(size=61)[:, 2:9].assign_coords(time=time)
    maxima[5:9, 1] = np.nan
    return maxima


def density_of(model, priors=None):
    return Density(
        POOLINGS[model.margins.pooling](spec_of(model), with_overrides(model.priors, priors))
    )


def random_point(model, seed=0):
    rng = np.random.default_rng(seed)
    shapes = [rv.shape.eval(mode=PLAIN) for rv in model.free_RVs]
    return {
        v.name: rng.uniform(0.05, 0.3, n) for v, n in zip(model.value_vars, shapes, strict=True)
    }


def value_and_gradient(model, point):
    function = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars, mode=PLAIN)
    with np.errstate(all="ignore"):
        return function(point)


@pytest.fixture(scope="module")
def unpooled():
    maxima = simulated()[:, :3].copy()
    maxima[:7, 0] = np.nan
    return br.MarginalModel(maxima).sample(chains=2, draws=1500, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def partial():
    model = br.MarginalModel(simulated(), br.Margins(loc="~ x", pooling="partial"))
    return model.sample(1500, chains=2, random_seed=1, progressbar=False)


EVERY_KIND = pytest.mark.parametrize(
    ("margins", "priors"),
    [
        (br.Margins(), None),
        (br.Margins(loc="~ year"), {"standard_log_scale": br.Prior("Logistic", mu=0, s=1)}),
        (br.Margins(shape=0), None),
        (br.Margins(scale=20, shared="~ year"), None),
        (br.Margins("~ x + year", "~ y", "~ x", pooling="complete"), None),
        (br.Margins("~ x + year", pooling="partial"), None),
        (br.Margins(shared="~ year"), {"shared_slopes": br.Prior("Logistic", mu=0, s=1)}),
        (br.Margins("~ x", pooling="complete", shared="~ year"), None),
        (br.Margins(pooling="partial", shared="~ year"), None),
    ],
)


def central_differences(function, x, places):
    steps = 1e-6 * np.eye(len(x))[places]
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in steps])


def places_by_name(pooling):
    shapes = {name: [len(pooling.coords[d]) for d in dims] for name, _, dims in pooling.variables}
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    parts = np.split(np.arange(pooling.size), ends[:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


def scipy_prior(prior, values):
    """Up to a constant, and within any truncation."""
    given = prior.parameters
    if prior.distribution == "Logistic":
        return stats.logistic.logpdf(values, given["mu"], given["s"]).sum()
    return stats.norm.logpdf(values, given["mu"], given["sigma"]).sum()


def scipy_field(spec, values, field_sd, site_sd, trend):
    """The log density of the contrasts of a Matern process over the sites, plus white noise."""
    points = np.column_stack([spec.maxima["x"], spec.maxima["y"]])
    scaled = np.sqrt(3) * cdist(points, points) / (cdist(points, points).max() / 4)
    covariance = field_sd**2 * (1 + scaled) * np.exp(-scaled) + site_sd**2 * np.eye(len(points))
    contrasts = linalg.null_space(trend)
    return stats.multivariate_normal(cov=contrasts.T @ covariance @ contrasts).logpdf(
        values @ contrasts
    )


def scipy_posterior(density, vector):
    """Likelihood times priors as the manual states them, with a numerical Jacobian."""
    pooling, places = density.pooling, places_by_name(density.pooling)
    spec, priors = pooling.spec, pooling.priors

    def with_priors(x):
        (own, slopes), with_error = density.coefficients(x)
        if slopes.size:
            own = own + pooling.slope_pilot.following @ (with_error.shared - slopes)
        return np.r_[own.ravel(), slopes]

    sampled = [at.ravel() for name, at in places.items() if name.endswith(("raw", "whitened"))]
    total = np.linalg.slogdet(central_differences(with_priors, vector, np.hstack(sampled)))[1]
    loc, scale, shape = spec.gev_at(density.coefficients(vector)[1])
    total += stats.genextreme.logpdf(spec.values, -shape, loc, scale)[~np.isnan(spec.values)].sum()
    own, slopes = spec.split(with_priors(vector))
    total += scipy_prior(priors["shared_slopes"], slopes) if slopes.size else 0
    intercepts = {"loc": "standard_loc", "scale": "standard_log_scale", "shape": "shape"}
    for name, part in spec.design.slices.items():
        for g, j in np.ndindex(own[:, 0, part].shape):
            values = own[g, :, part.start + j]
            if spec.margins.pooling == "partial":
                trend = [np.ones(len(values))]
                if j == 0 and "x" in getattr(spec.margins, name):
                    trend.append(stats.zscore(spec.maxima["x"].values))
                    total += scipy_prior(priors[f"{name}_slopes"], np.mean(values * trend[1]))
                sds = (vector[places[f"{name}_{k}_sd"][g].flat[j]] for k in ("field", "site"))
                total += scipy_field(spec, values, *sds, trend)
                values = values.mean()
            total += scipy_prior(priors[f"{name}_slopes" if j else intercepts[name]], values)
    for name, prior, _ in pooling.variables:
        if name.endswith("raw"):  # PyMC adds these priors to the density
            total -= scipy_prior(prior, vector[places[name]])
    return total


@EVERY_KIND
def test_the_density_is_likelihood_times_priors_times_the_jacobian(margins, priors):
    density = density_of(br.MarginalModel(two_months(), margins), priors)
    vectors = np.random.default_rng(0).uniform(0.05, 0.3, (3, density.pooling.size))
    gaps = [density(vector)[0] - scipy_posterior(density, vector) for vector in vectors]
    assert np.ptp(gaps) < 1e-6


@EVERY_KIND
def test_the_density_s_gradient_is_that_of_finite_differences(margins, priors):
    density = density_of(br.MarginalModel(two_months(), margins), priors)
    vector = np.random.default_rng(0).uniform(0.05, 0.3, density.pooling.size)
    expected = central_differences(lambda x: density(x)[0], vector, slice(None))
    np.testing.assert_allclose(density(vector)[1], expected, rtol=1e-6, atol=1e-5, equal_nan=False)


@pytest.mark.slow
@EVERY_KIND
def test_the_sampled_density_is_that_of_the_plain_model(margins, priors):
    model = br.MarginalModel(two_months(), margins)
    plain = remove_value_transforms(model.to_pymc(priors=priors))
    point = random_point(plain)
    value, gradient = value_and_gradient(plain, point)
    compiled = remove_value_transforms(compiled_model(density_of(model, priors)))
    ours = value_and_gradient(compiled, point)
    assert np.isfinite(value) and ours[0] == pytest.approx(value, rel=1e-8)
    np.testing.assert_allclose(ours[1], gradient, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("pooling", list(POOLINGS))
def test_so_it_is_above_a_threshold(pooling):
    margins = br.Margins(pooling=pooling, by=None, shared="~ year", threshold=0.5)
    test_the_sampled_density_is_that_of_the_plain_model(margins, None)


def test_the_model_by_hand_has_the_library_s_density():
    maxima = simulated()[:, :3].copy()
    maxima[4, 1] = np.nan
    by_hand, ours = runpy.run_path(BY_HAND)["build"](maxima), br.MarginalModel(maxima).to_pymc()
    point = random_point(ours)
    values = [model.compile_logp(mode=PLAIN)(point) for model in (by_hand, ours)]
    assert np.isfinite(values[0]) and values[0] == pytest.approx(values[1], rel=1e-8)


# With shared terms the map holds while shape a < exp(b), which the wildest points break.
@pytest.mark.parametrize(("shared", "reach"), [(None, 1.0), ("~ I((year - 1975) ** 2)", 0.3)])
@pytest.mark.parametrize("pooling", list(POOLINGS))
def test_every_point_keeps_the_data_inside_the_support(pooling, shared, reach):
    margins = br.Margins("~ year", "~ year", pooling=pooling, shared=shared)
    model = br.MarginalModel(two_months(), margins)
    density, rng = density_of(model), np.random.default_rng(0)
    for _ in range(50):
        with_error = density.coefficients(rng.normal(0, reach, density.pooling.size))[1]
        loc, scale, shape = spec_of(model).gev_at(with_error)
        assert np.nanmin(1 + shape * (spec_of(model).values - loc) / scale) > -1e-12


def test_the_posterior_of_a_site_is_the_one_found_by_quadrature(unpooled):
    y = unpooled.model.maxima[:, 0].dropna("time").values
    axes = np.linspace(-1, 0.4, 50), np.linspace(-0.7, 0.7, 50), np.linspace(-0.8, 0.3, 60)
    a, b, shape = np.meshgrid(*axes, indexing="ij")
    loc, scale = y.mean() + y.std() * a, y.std() * np.exp(b)
    log_weight = sum(stats.genextreme.logpdf(value, -shape, loc, scale) for value in y)
    weight = np.exp(
        log_weight - log_weight.max() - ((a / 3) ** 2 + (b / 2) ** 2 + (shape / 0.3) ** 2) / 2
    )
    for name, grid in {"loc": loc, "scale": scale, "shape": shape}.items():
        mean = np.average(grid, weights=weight)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weight))
        draws = unpooled.idata["posterior"][name].values[..., 0]
        assert abs(draws.mean() - mean) < 0.12 * sd and draws.std() == pytest.approx(sd, rel=0.1)
    assert unpooled.converged


def test_return_levels_are_quantiles_of_the_draws(unpooled):
    loc, scale, shape = (unpooled.idata["posterior"][n].values for n in ("loc", "scale", "shape"))
    levels = stats.genextreme.ppf(0.99, -shape, loc, scale)
    expected = np.quantile(levels, [0.5, 0.1, 0.9], axis=(0, 1))
    np.testing.assert_allclose(unpooled.return_level(100, prob=0.8).to_dataarray(), expected)


def test_arviz_takes_the_draws_and_their_log_likelihood(unpooled):
    idata = unpooled.idata
    draw, kept = idata["posterior"].isel(chain=1, draw=5), idata["log_likelihood"]["maxima"]
    parameters = -draw["shape"].values, draw["loc"].values, draw["scale"].values
    expected = stats.genextreme.logpdf(unpooled.model.maxima, *parameters).ravel()
    np.testing.assert_allclose(kept[1, 5], expected[~np.isnan(expected)])
    loo = az.loo(idata)
    assert 4 < (loo.p if hasattr(loo, "p") else loo.p_loo) < 12
    assert len(az.summary(idata, var_names=["shape"])) == 3


def test_the_plain_model_predicts_from_the_draws(unpooled):
    thinned = unpooled.idata["posterior"].isel(draw=slice(40))
    options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {"mode": PLAIN}}
    given = xr.Dataset(dict(thinned.data_vars))
    predicted = pm.sample_posterior_predictive(given, unpooled.model.to_pymc(), **options)
    new, seen = (
        predicted["posterior_predictive"]["maxima"],
        unpooled.idata["observed_data"]["maxima"],
    )
    assert new.shape == (2, 40, 173)
    assert abs(new.mean() - seen.mean()) < 0.3 and 0.9 < new.std() / seen.std() < 1.15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effective sample size")
def test_the_year_s_level_from_unpooled_months_comes_with_a_warning():
    model = br.MarginalModel(two_months()[:, :1])
    posterior = model.sample(300, chains=1, random_seed=1, progressbar=False)
    with pytest.warns(br.BayesBRWarning, match="too high"):
        year = posterior.return_level(10)
    assert (year["estimate"] > posterior.return_level(10, month=[3, 4])["estimate"]).all()


@pytest.mark.slow
def test_partial_pooling_steadies_the_shape_and_finds_the_trend(partial):
    alone = br.MarginalModel(partial.model.maxima).fit()
    assert partial.converged
    assert partial.params["shape"].std() < 0.5 * alone.params["shape"].std()
    slope = partial.summary(0.99).loc[("loc_trend[x]", "all")]
    assert slope["lower"] < 0.1 < slope["upper"]


@pytest.mark.slow
def test_partial_pooling_gives_levels_between_the_sites(partial):
    places = {"x": [15.0, 500.0], "y": [15.0, 15.0]}
    with pytest.warns(br.BayesBRWarning, match="1 of the 2 places lie far outside"):
        new, known = partial.return_level(20, sites=places), partial.return_level(20)
    around = known["estimate"].values[[5, 6, 9, 10]]
    assert around.min() < new["estimate"][0] < around.max()
    width = new["upper"] - new["lower"]
    assert width[1] > 3 * width[0]


@pytest.mark.slow
def test_draws_at_a_new_place_have_the_variance_of_kriging(partial):
    drawn, place = partial.idata["posterior"], np.array([[35.0, 35.0]])
    field = Field(POINTS, np.empty((len(POINTS), 0)))
    given = (drawn[name].values for name in ("shape", "shape_field_sd", "shape_site_sd"))
    mean, sd = field.at(place, np.empty((1, 0)), *given)
    spec, ensemble = margins_of(partial)
    shape = ensemble.at(new_data(spec, place, {}, "block"), np.arange(2, ensemble.size))[0].shape
    assert (shape.ravel() - mean.ravel()[chains_mixed(mean.size)]).var() == pytest.approx(
        np.mean(sd**2), rel=0.15
    )


def test_kriging_is_the_conditional_law_under_a_wide_prior_for_the_trend():
    rng = np.random.default_rng(0)
    points, height, values = (
        rng.uniform(size=(12, 2)),
        rng.normal(size=(12, 1)),
        rng.normal(size=10),
    )
    field, sds = Field(points[:10], height[:10]), (np.array(0.7), np.array(0.2))
    scaled = np.sqrt(3) * cdist(points, points) / field.length
    joint = (
        0.49 * (1 + scaled) * np.exp(-scaled) + 0.04 * np.eye(12) + 1e5 * (1 + height * height.T)
    )
    cross = np.vstack([joint[10:, :10], 1e5 * height[:10].T])  # two places, and the slope
    weights = cross @ np.linalg.inv(joint[:10, :10])
    variances = np.r_[np.diag(joint)[10:], 1e5] - (weights * cross).sum(axis=1)
    found = np.hstack(
        [field.at(points[10:], height[10:], values, *sds), field.slopes(values, *sds)]
    )
    np.testing.assert_allclose(found, [weights @ values, np.sqrt(variances)], rtol=2e-3, atol=1e-4)


@pytest.mark.slow
def test_a_saved_posterior_gives_the_same_answers(partial, tmp_path):
    partial.save(tmp_path / "post.nc")
    loaded, places = br.load(tmp_path / "post.nc"), {"x": [3.0], "y": [4.0]}
    xr.testing.assert_equal(
        loaded.return_level(9, sites=places), partial.return_level(9, sites=places)
    )
    assert loaded.summary().equals(partial.summary()) and loaded.priors == partial.priors
    assert repr(loaded) == repr(partial) and "bulk ESS" in loaded._repr_html_()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"priors": {"loc": br.Prior("Normal")}}, "standard_loc, standard_log_scale, shape"),
        ({"priors": {"shape": br.Prior("Gaussian")}}, "no continuous distribution"),
        ({"priors": {"shape": br.Prior("Normal", mu=[0, 1])}}, "single numbers"),
        ({"method": "laplace"}, r"use \.fit\(\)"),
        ({"var_names": ["shape"]}, "to_pymc"),
        ({"tunes": 5}, "Did you mean tune"),
    ],
)
def test_what_cannot_be_sampled_is_refused(keywords, message):
    with pytest.raises(br.DataError, match=message):
        br.MarginalModel(simulated()).sample(**keywords)


def test_a_common_shape_is_not_sampled():
    with pytest.raises(br.DataError, match="counterpart pooling='partial'"):
        br.MarginalModel(simulated(), br.Margins(pooling="shape")).sample()


@pytest.mark.slow
def test_a_posterior_on_the_shapes_bound_is_flagged(unpooled):
    values = stats.genextreme.rvs(1.5, size=(300, 3), random_state=1)
    values[:, 1:] = stats.genextreme.rvs(0.3, size=(300, 2), random_state=1)
    maxima = xr.DataArray(values, {"time": np.arange(1701, 2001)}, ("time", "site"))
    with pytest.warns(br.BayesBRWarning, match="In 1 of 3 GEVs the posterior of the shape lies on"):
        br.MarginalModel(maxima).sample(chains=2, random_seed=1, progressbar=False)
    assert unpooled.warnings == ()


@pytest.mark.slow
def test_the_posterior_of_shared_slopes_allows_for_dependent_sites(tmp_path):
    maxima = simulated(shape=-0.1, size=100)[:, :8]
    maxima = maxima.assign_coords(enso=("time", np.random.default_rng(0).normal(size=100)))
    model = br.MarginalModel(maxima + 2 * maxima["enso"], br.Margins(shared="~ enso"))
    posterior = model.sample(chains=2, random_seed=1, progressbar=False)
    rows = ["shared_loc[enso]", "shared_scale[enso]"]
    ours, jackknife = (result.summary().loc[rows] for result in (posterior, model.fit()))
    assert posterior.converged and "shared_loc" in posterior.idata["posterior"]
    assert (abs(ours["estimate"] - jackknife["estimate"]) < 0.3 * jackknife["sd"]).all()
    np.testing.assert_allclose(ours["sd"], jackknife["sd"], rtol=0.2)
    posterior.save(tmp_path / "post.nc")
    question = {"level": 40, "enso": 1, "relative_to": {"enso": 0}}
    ratio = br.load(tmp_path / "post.nc").exceedance(**question)
    xr.testing.assert_identical(ratio, posterior.exceedance(**question))
    assert (ratio["lower"] > 1).all()


def regional_means(density):
    """The mean and sd of the sites' average coefficients, by a Laplace approximation."""
    pooling = density.pooling
    is_sd, is_normal = np.zeros((2, pooling.size), dtype=bool)
    rate, start = np.zeros(pooling.size), 0
    for _, prior, dims in pooling.variables:
        part = slice(start, start := start + int(np.prod([len(pooling.coords[d]) for d in dims])))
        is_sd[part], is_normal[part] = prior.distribution == "Gamma", prior.distribution == "Normal"
        rate[part] = prior.parameters.get("beta", 0)

    def natural(x):
        return np.where(is_sd, np.exp(x * is_sd) / np.maximum(rate, 1), x)

    def energy(x):
        vector = natural(x)
        value, gradient = density(vector)
        value += is_sd @ (2 * x - rate * vector) - is_normal @ x**2 / 2
        return -value, -np.where(is_sd, (gradient - rate) * vector + 2, gradient - is_normal * x)

    def average(x):
        return density.coefficients(natural(x))[0].own.mean(axis=(0, 1))

    mode = optimize.minimize(energy, np.zeros(pooling.size), jac=True, method="L-BFGS-B").x
    hessian = optimize.approx_fprime(mode, lambda x: energy(x)[1], 1e-6)
    slopes = optimize.approx_fprime(mode, average, 1e-6)
    return average(mode), np.sqrt(np.diag(slopes @ np.linalg.solve(hessian, slopes.T)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "margins",
    [br.Margins(loc="~ x", pooling="complete"), br.Margins(pooling="partial")],
)
def test_the_shared_error_restores_coverage(margins):
    errors = []
    for seed in range(80):
        model = br.MarginalModel(simulated(seed, shape=0.1), margins)
        mean, sd = np.array(regional_means(density_of(model)))[:, [0, -2, -1]]
        centre, spread = spec_of(model).centre[0, 0], spec_of(model).spread[0, 0]
        errors.append((mean - [(31.5 - centre) / spread, np.log(5 / spread), 0.1]) / sd)
    covered = np.mean(np.abs(errors) < 1.645, axis=0)
    assert covered.min() > 0.78 and covered.mean() < 0.96
    assert 0.8 < np.sqrt(np.mean(np.square(errors))) < 1.2


def test_copies_of_one_site_share_all_of_its_error():
    n, values = 12, np.random.default_rng(0).gumbel(size=12)
    copies = simulated(size=n)[:, :6].copy(data=np.tile(values[:, None], 6))
    spec = spec_of(br.MarginalModel(copies, br.Margins(shape=0, pooling="partial")))
    root = site_pilot(spec, spec.batch(), np.full((6, 1), 6**-0.5)).error_root[0, 0]
    y = (values - values.mean()) / values.std()
    loc, scale = stats.gumbel_r.fit(y)
    scores = optimize.approx_fprime(
        [loc, np.log(scale)], lambda p: stats.gumbel_r.logpdf(y, p[0], np.exp(p[1]))
    )
    alone = np.linalg.inv(scores.T @ scores) * (n / (n - 2)) ** 2
    np.testing.assert_allclose(root @ root.T, (6 - 1) * alone, rtol=1e-3)


def test_the_hierarchys_priors_have_the_means_that_the_manual_gives():
    priors = br.MarginalModel(simulated(), br.Margins(pooling="partial")).priors
    means = {"loc_field_sd": 1, "scale_field_sd": 0.4, "shape_site_sd": 0.04}
    for name, mean in means.items():
        given = priors[name].parameters
        assert stats.gamma(given["alpha"], scale=1 / given["beta"]).mean() == pytest.approx(mean)


@pytest.mark.long
def test_the_model_by_hand_samples_to_the_same_posterior(unpooled):
    model = runpy.run_path(BY_HAND)["build"](unpooled.model.maxima)
    options = {"chains": 2, "target_accept": 0.9, "random_seed": 1, "progressbar": False}
    idata = pm.sample(model=model, nuts_sampler="nutpie", **options)
    assert not idata["sample_stats"]["diverging"].any()
    by_hand, ours = (result["posterior"]["shape"] for result in (idata, unpooled.idata))
    np.testing.assert_allclose(
        by_hand.mean(("chain", "draw")), ours.mean(("chain", "draw")), atol=0.02
    )


@pytest.mark.long
@pytest.mark.parametrize("pooling", ["complete", "partial"])
def test_a_plain_pooled_model_samples_to_the_same_posterior(pooling):
    model = br.MarginalModel(simulated(shape=0.1)[:, :6], br.Margins(loc="~ x", pooling=pooling))
    options = {"chains": 2, "target_accept": 0.9, "random_seed": 1, "progressbar": False}
    plain = pm.sample(500, tune=400, cores=1, model=model.to_pymc(), **options)
    theirs, ours = (r["posterior"]["coefficients"] for r in (plain, model.sample(**options).idata))
    draws = "chain", "draw"
    assert (abs(theirs.mean(draws) - ours.mean(draws)) < 0.3 * ours.std(draws)).all()
    np.testing.assert_allclose(theirs.std(draws), ours.std(draws), rtol=0.2)
