"""The max-mixture as a whole, and intervals from the profile likelihood."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm

import bayes_br as br
from bayes_br.dependence.fitting.profile import trace_profile
from bayes_br.inference.newton import Terms

SITES = np.argwhere(np.ones((3, 4))).astype(float)
QUIET = {"random_seed": 1, "progressbar": False}
FREE = br.MaxMixture(br.BrownResnick())

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def fields(mixing, size=50, seed=1):
    return br.MaxMixture(br.BrownResnick(3, 1), mixing).simulate(SITES, size, random_seed=seed)


def first_fit_on(bound, name, truth, family):
    """About half of the records from a model on a bound give an estimate there."""
    for seed in range(30):
        fit = br.Model(truth.simulate(SITES, 50, random_seed=seed), family, margins="frechet").fit()
        if fit.summary().loc[name, "estimate"] == bound:
            return fit
    raise AssertionError(f"no estimate of {name} is {bound}")


@pytest.mark.parametrize(
    "core", [br.BrownResnick, br.GeometricGaussian, br.Schlather, br.ExtremalT]
)
def test_the_ends_are_the_family_and_its_inversion(core):
    own = {br.GeometricGaussian: {"sill": 3}, br.ExtremalT: {"dof": 3}}.get(core, {})
    family, data = core(3, 1, **own), fields(0.5)
    for mixing, end in ((1, family), (0, br.Inverted(family))):
        one, other = (
            br.Model(data, f, margins="frechet").fit() for f in (br.MaxMixture(family, mixing), end)
        )
        assert one.loglik == pytest.approx(other.loglik, rel=1e-11)
        for question in ("chi", "eta"):
            np.testing.assert_allclose(
                *(getattr(r, question)([1, 4])["estimate"] for r in (one, other))
            )


@given(st.floats(0, 1), st.floats(0.3, 6))
def test_chi_falls_to_the_max_stable_share(mixing, distance):
    core = br.BrownResnick(1, 1)
    fit = br.Model(fields(0.5, 12), br.MaxMixture(core, mixing), margins="frechet").fit()
    theta = core.extremal_coefficient(distance).item()
    chi = fit.chi(distance, 1 - 1e-7, statistic="chi_prime")["estimate"].item()
    assert chi == pytest.approx(mixing * (2 - theta), abs=2 * 1e-7 ** (theta - 1) + 1e-6)


def test_validation_expects_what_the_madogram_finds():
    family, data = br.MaxMixture(br.BrownResnick(3, 1), 0.5), fields(0.5, 6000)
    check = br.validate(br.Model(data, family, margins="frechet").fit(), data, bins=3)
    np.testing.assert_allclose(check["estimate"], check["empirical"], atol=0.015)
    assert (
        check["estimate"] > family.family.extremal_coefficient(check["distance"]).values + 0.04
    ).all()


@pytest.mark.parametrize("mixing", [0, 0.3, 1])
def test_a_widespread_event_agrees_with_counting(mixing):
    family, z = br.MaxMixture(br.BrownResnick(3, 1), mixing), fields(mixing, 100_000).values
    counted = ((z > 25).sum(axis=1) >= 6).mean()
    found = br.Model(fields(mixing, 20), family, margins="frechet").fit().exceedance(25, share=0.5)
    assert abs(found["estimate"] - counted) < 4 * np.sqrt(counted / len(z))


class Parabola:
    """A normal mean for each coordinate, whose log-likelihood counts each value 20 times."""

    def __init__(self, mean):
        values = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 400)
        self.values, self.parameters = values - values.mean(axis=0) + mean, self
        self.precision = 20 * np.linalg.inv(np.cov(self.values.T, bias=True))

    def box(self, length, bounded):
        return np.array([[-np.inf, 0], [np.inf, 1]])

    def second_order(self, psi):
        scores = (self.values - psi) @ self.precision
        return Terms(-np.sum(scores * (self.values - psi)) / 2, scores, -400 * self.precision)

    scores = second_order


def test_the_profile_of_a_normal_mean_gives_the_textbook_interval():
    objective, estimate = Parabola([3, 0.5]), np.array([3, 0.5])
    terms, held = objective.second_order(estimate), np.array([False, True])
    profile, scores, higher = trace_profile(objective, estimate, terms, 1, held)
    (_, across), (_, variance) = np.cov(objective.values.T, bias=True)
    assert higher is None
    sd = np.linalg.norm(scores) / profile.information
    ends = profile.from_normal(estimate + np.outer([-1.645, 1.645], [0, sd]))
    reach = np.array([-1.645, 1.645]) * np.sqrt(variance / 400)
    np.testing.assert_allclose(ends, estimate + np.outer(reach, [across / variance, 1]), rtol=1e-4)
    np.testing.assert_allclose(profile.to_normal(ends)[:, 0], 3)


@pytest.mark.parametrize("end", ["lower", "upper"])
def test_fits_with_the_mixing_at_an_intervals_end_fall_as_the_square_of_its_score(end):
    data = fields(0.4, 100)
    fit = br.Model(data, FREE, margins="frechet").fit()
    ends = [fit.summary(prob).loc["mixing", end] for prob in (0.9, 0.7)]
    held = (br.Model(data, br.MaxMixture(br.BrownResnick(), at), margins="frechet") for at in ends)
    wide, narrow = (fit.loglik - model.fit().loglik for model in held)
    assert wide / narrow == pytest.approx((1.645 / 1.036) ** 2, rel=0.1)


BOUNDS = {
    "mixing 0": (0, "mixing", br.Inverted(br.BrownResnick(3, 1)), FREE),
    "mixing 1": (1, "mixing", br.BrownResnick(3, 1), FREE),
    "nugget": (0, "nugget", br.BrownResnick(3, 1.5), br.BrownResnick(nugget="~ 1")),
    "smoothness": (2, "smoothness", br.Smith(2), br.BrownResnick()),
}


@pytest.mark.parametrize("case", BOUNDS)
def test_an_estimate_on_a_bound_has_an_interval_in_every_result(case, tmp_path):
    bound, name = BOUNDS[case][:2]
    fit = first_fit_on(*BOUNDS[case])
    jack = fit.jackknife(progressbar=False)
    results = [fit, jack, fit.bootstrap(40, **QUIET), fit.bootstrap(40, kind="years", **QUIET)]
    results.append(fit.model.sample(1000, calibration=jack, method="laplace", **QUIET))
    widths = []
    for result in results:
        result.save(tmp_path / "result.nc")
        summary = br.load(tmp_path / "result.nc").summary()
        np.testing.assert_allclose(summary, result.summary())
        widths.append(max(abs(summary.loc[name, ["lower", "upper"]] - bound)))
    assert min(widths) > 0.005 and max(widths) < 4 * min(widths)
    assert not any("held" in message for message in fit.warnings)


def test_the_doubt_about_the_mixing_reaches_a_rare_event():
    fit = first_fit_on(*BOUNDS["mixing 0"])
    known = br.Model(
        fit.model.maxima,
        br.Inverted(br.BrownResnick()),
        margins="frechet",
    )
    unsure, sure = (r.joint_exceedance(1000, share=0.5) for r in (fit, known.fit()))
    assert unsure["estimate"].item() == pytest.approx(sure["estimate"].item(), rel=0.15)
    assert unsure["upper"] > 2 * sure["upper"]


@pytest.mark.slow
@pytest.mark.parametrize("mixing", [0.3, 0.7])
def test_the_mixing_and_chi_are_covered(mixing):
    truth = br.Model(
        fields(mixing, 12), br.MaxMixture(br.BrownResnick(3, 1), mixing), margins="frechet"
    )
    chi, covered = truth.fit().chi(2, 0.99)["estimate"].item(), []
    for seed in range(120):
        fit = br.Model(fields(mixing, 80, seed), FREE, margins="frechet").fit()
        own, pair = fit.summary().loc["mixing"], fit.chi(2, 0.99)
        covered.append([own["lower"] < mixing < own["upper"], pair["lower"] < chi < pair["upper"]])
    assert (abs(np.mean(covered, axis=0) - 0.9) < norm.ppf(0.998) * np.sqrt(0.09 / 120)).all()


@pytest.mark.slow
def test_nuts_and_laplace_agree_along_the_arc():
    model = br.Model(np.log(fields(0.8)), FREE, margins=br.Margins(pooling="shape"))
    run = {"calibration": model.fit().jackknife(progressbar=False), **QUIET}
    nuts, laplace = (
        model.sample(n, method=m, **run) for n, m in ((1500, "nuts"), (6000, "laplace"))
    )
    assert nuts.converged and laplace.converged
    ends = ["estimate", "lower", "upper"]
    apart = (nuts.summary()[ends] - laplace.summary()[ends]).div(nuts.summary()["sd"], axis=0)
    assert apart.abs().max(axis=None) < 0.3


@pytest.mark.slow
def test_the_mixing_may_follow_a_covariate_and_is_found_by_compare():
    blank = fields(0.5, 400).assign_coords(enso=("time", np.random.default_rng(0).normal(size=400)))
    family = br.MaxMixture(br.BrownResnick(), "~ enso")
    values = {"range": 3, "smoothness": 1, "mixing_coef": [0, 1.5]}
    data = br.Model(blank, family, margins="frechet").simulate(random_seed=1, **values)
    models = {repr(f): br.Model(data, f, margins="frechet") for f in (family, FREE, FREE.family)}
    summary = models[repr(family)].fit().summary()
    assert (abs(summary["estimate"] - [3, 1, 0, 1.5]) < 3 * summary["sd"]).all()
    assert list(br.compare(models, 30, **QUIET).index) == list(models)


@pytest.mark.slow
def test_a_joint_fit_finds_the_margins_and_the_mixing():
    data = 20 + 3 * np.log(fields(0.4, 150))
    fit = br.Model(data, FREE, margins=br.Margins(pooling="complete")).fit(joint=True)
    summary = fit.jackknife(progressbar=False).summary()
    assert (abs(summary["estimate"] - [3, 1, 0.4]) < 3 * summary["sd"]).all()
    assert 0.04 < summary.loc["mixing", "sd"] < 0.2
    level = fit.margins.return_level(10).isel(site=0)
    assert abs(level["estimate"] - 20 + 3 * np.log(-np.log(0.9))) < level["upper"] - level["lower"]


@pytest.mark.parametrize("blocks", [37, 58, 60])
def test_a_mixing_of_one_survives_rounding_at_any_length(blocks):
    model = br.Model(fields(1, blocks), FREE, margins="frechet")
    objective = model.fit()._two_step.objective
    at_one, inside = (
        objective.value_and_gradient(np.array([1, 0, a]))[1][2] for a in (1, 1 - 1e-9)
    )
    assert at_one == pytest.approx(inside, rel=0.5)
    assert model.fit().summary().loc["mixing", "lower"] > 0.3


def test_a_mixing_with_covariates_stays_finite_where_the_truth_is_one():
    data = fields(1, 120).assign_coords(enso=("time", np.random.default_rng(0).normal(size=120)))
    model = br.Model(data, br.MaxMixture(br.BrownResnick(), "~ enso"), margins="frechet")
    fit = model.fit()
    estimates = fit.summary()["estimate"]
    values = {"range": estimates["range"], "smoothness": estimates["smoothness"]}
    assert fit.loglik == pytest.approx(model.loglik(mixing_coef=estimates[2:], **values))
    assert fit.bootstrap(30, **QUIET).n_failed == 0
    found = fit.mixing(enso=[-1, 1])
    np.testing.assert_allclose(
        found["estimate"], expit(estimates.iloc[2] + np.array([-1, 1]) * estimates.iloc[3])
    )
    assert (found["estimate"] > 0.85).all() and (found["upper"] - found["lower"] > 0.01).all()
    with pytest.warns(br.BayesBRWarning, match="mixing follows enso"):
        br.findings(fit)


def test_a_prior_must_keep_the_mixing_within_its_bounds():
    with pytest.raises(br.DataError, match="between 0 and 1"):
        br.Model(fields(1), FREE).sample(priors={"mixing": br.Prior("LogNormal", mu=0, sigma=1)})
