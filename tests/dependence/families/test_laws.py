"""Each model against its definition, written out afresh."""

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import kendalltau

import bayes_br as br
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.pairs import pairs_between
from bayes_br.inference.frozen import spec_of

PLANE = {"smoothness": 1.2, "ratio": 1.5, "angle": 0.4}
SLOPED = {"range_coef": [3.0, 0.001], **PLANE}
TILTED = {"anisotropic": True}
CASES = {
    "nugget": (br.BrownResnick(nugget="~ 1", **TILTED), {"range": 40, "nugget": 0.3, **PLANE}),
    "axis": (
        br.BrownResnick(axes=["elevation"], **TILTED),
        {"range": 40, "axis_scale": 0.05, **PLANE},
    ),
    "sill": (
        br.GeometricGaussian(nugget="~ 1", **TILTED),
        {"range": 40, "sill": 3, "nugget": 0.1, **PLANE},
    ),
    "over space": (br.GeometricGaussian("~ elevation", **TILTED), {"sill": 3, **SLOPED}),
    "all at once": (
        br.ExtremalT("~ elevation", nugget="~ 1", axes=["elevation"], **TILTED),
        {"dof": 4, "nugget": 0.1, "axis_scale": 0.02, **SLOPED},
    ),
    "inverted": (br.Inverted(br.BrownResnick(**TILTED)), {"range": 40, **PLANE}),
    "inverted t": (br.Inverted(br.ExtremalT(**TILTED)), {"range": 40, "dof": 2, **PLANE}),
    "mixture": (
        br.MaxMixture(br.BrownResnick(axes=["elevation"], **TILTED)),
        {"range": 40, "mixing": 0.4, "axis_scale": 0.05, **PLANE},
    ),
    "mixture of t": (
        br.MaxMixture(br.ExtremalT("~ elevation", **TILTED)),
        {"dof": 3, "mixing": 0.6, **SLOPED},
    ),
}


def distribution(family, values, one, two):
    """The joint distribution function of two sites."""
    dx, dy, climb = (two - one)[["x", "y", "elevation"]]
    cos, sin = mp.cos(values["angle"]), mp.sin(values["angle"])
    square = (cos * dx - sin * dy) ** 2 + (values["ratio"] * (sin * dx + cos * dy)) ** 2
    square += (values.get("axis_scale", 0) * climb) ** 2
    level, slope = values.get("range_coef") or (mp.log(values["range"]), 0)
    r1, r2 = (mp.exp(level + slope * site["elevation"]) for site in (one, two))
    m, nugget = (r1**2 + r2**2) / 2, values.get("nugget", 0)
    power = (square / m) ** (values["smoothness"] / 2)
    dimensions = 2 + ("axis_scale" in values)
    c = (1 - nugget) * (r1 * r2 / m) ** (dimensions / 2) * mp.exp(-power)

    def share(ratio):
        if "dof" not in values:
            a = mp.sqrt(2 * (values["sill"] * (1 - c) if "sill" in values else nugget + power))
            return mp.ncdf(a / 2 + mp.log(ratio) / a)
        w = (ratio ** (mp.mpf(1) / values["dof"]) - c) / mp.sqrt(1 - c**2)
        tail = mp.betainc((values["dof"] + 1) / 2, 0.5, 0, 1 / (1 + w**2), regularized=True) / 2
        return tail if w < 0 else 1 - tail

    def stable(z1, z2):
        return mp.exp(-share(z2 / z1) / z1 - share(z1 / z2) / z2)

    def inverted(z1, z2):
        u1, u2 = mp.exp(-1 / z1), mp.exp(-1 / z2)
        return u1 + u2 - 1 + stable(-1 / mp.log(1 - u1), -1 / mp.log(1 - u2))

    def mixed(z1, z2):
        a = mp.mpf(values["mixing"])
        return stable(z1 / a, z2 / a) * inverted(z1 / (1 - a), z2 / (1 - a))

    return {br.Inverted: inverted, br.MaxMixture: mixed}.get(type(family), stable)


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_the_mixed_derivative_of_the_distribution(simulated, hills, case):
    family, values = CASES[case]
    chosen = [(0, 1), (2, 7), (4, 19), (5, 11)]
    weights = np.zeros((20, 20))
    weights[tuple(np.transpose(chosen))] = 1
    fields = simulated(family, 20, **values)
    model = br.Model(fields, family, margins="frechet", weights=weights + weights.T)
    expected = 0
    with mp.workdps(30):
        for i, j in chosen:
            joint = distribution(family, values, hills.iloc[i], hills.iloc[j])
            expected += sum(mp.log(mp.diff(joint, z, (1, 1))) for z in fields.values[:, [i, j]])
    assert model.loglik(**values) == pytest.approx(float(expected), rel=1e-10)


@pytest.mark.parametrize("mixing", [0.001, 0.4, 0.999])
@pytest.mark.parametrize("core", [br.BrownResnick, br.Schlather, br.ExtremalT])
def test_the_mixtures_density_holds_far_into_both_tails(hills, core, mixing):
    """From a probability of 1e-22 below to one of 1e-12 above, where plain sums cancel."""
    values = {"range": 40, "smoothness": 1.2, "ratio": 1, "angle": 0, "mixing": mixing}
    values |= {br.Schlather: {"dof": 1}, br.ExtremalT: {"dof": 3}}.get(core, {})
    own = {"dof": 3} if core is br.ExtremalT else {}
    family = br.MaxMixture(core(40, 1.2, **own), mixing)
    joint, sites = distribution(family, values, hills.iloc[2], hills.iloc[7]), hills.iloc[[2, 7]]
    pair = pairs_between(sites[["x", "y"]].to_numpy(), [0], [1], [1.0], "")
    for z in [(0.02, 0.02), (0.02, 0.05), (0.03, 2), (0.05, 1e4), (3, 1e7), (1e12, 2e12)]:
        likelihood = PairwiseLikelihood(pair, np.log([z]))
        found = likelihood.terms(family._copula, family._fixed_settings()[None]).value
        with mp.workdps(150):
            assert found == pytest.approx(float(mp.log(mp.diff(joint, z, (1, 1)))), rel=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_simulated_fields_have_the_law_of_their_pairs(simulated, hills, case):
    family, values = CASES[case]
    fields, n = simulated(family, 9000, **values).values, 9000
    for i, j in [(0, 1), (2, 7), (18, 19)]:
        joint = distribution(family, values, hills.iloc[i], hills.iloc[j])
        for z in [(0.5, 0.5), (1, 3), (8, 8)]:
            p = float(joint(*map(mp.mpf, z)))
            found = (fields[:, [i, j]] <= z).all(axis=1).mean()
            assert abs(found - p) < 4 * np.sqrt(p * (1 - p) / n)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_fit_finds_the_truth_and_answers_by_pair_of_places(simulated, hills, case):
    family, values = CASES[case]
    fit = br.Model(simulated(family, 500, **values), family, margins="frechet").fit()
    summary = fit.summary()
    names = dict.fromkeys(label.split("[")[0] for label in summary.index)
    truth = np.hstack([values[name] for name in names])
    assert (abs(summary["estimate"] - truth) < 4 * summary["sd"]).all()
    assert (summary["sd"] < 0.4 * truth).all()

    found = {name: summary["estimate"].filter(like=name).tolist() for name in values}
    found = {name: v if name == "range_coef" else v[0] for name, v in found.items()}
    joint = distribution(family, found, hills.iloc[2], hills.iloc[7])
    below = float(joint(*[-1 / mp.log(0.9)] * 2))
    chi = fit.chi(sites=["s2", "s7"], u=0.9)["estimate"].sel(site="s2", other_site="s7")
    assert float(chi) == pytest.approx(2 - np.log(below) / np.log(0.9), rel=1e-8)
    anew = fit.chi(sites=hills.iloc[[2, 7]], u=0.9, statistic="chi_prime")["estimate"]
    assert float(anew[0, 1]) == pytest.approx((1 - 1.8 + below) / 0.1, rel=1e-8)


def test_the_range_answers_by_place(simulated, hills):
    family = br.Schlather("~ enso + elevation")
    fields = simulated(family, 200, range_coef=[3, 0.2, 0.001], smoothness=1)
    fit = br.Model(fields, family, margins="frechet").fit()
    level, by_enso, by_height = fit.summary()["estimate"][:3]
    found = fit.range(enso=[0, 1])["estimate"]
    assert found.dims == ("site", "enso")
    expected = np.exp(level + by_height * hills[["elevation"]].values + by_enso * np.array([0, 1]))
    np.testing.assert_allclose(found, expected)
    summit = fit.range(enso=0, sites={"x": [1.0], "y": [2.0], "elevation": [1200]})
    assert summit["estimate"].item() == pytest.approx(np.exp(level + 1200 * by_height))
    ratio = fit.range(enso=1, relative_to={"enso": 0})["estimate"]
    assert ratio.item() == pytest.approx(np.exp(by_enso))
    with pytest.raises(br.DataError, match="depend on elevation, which was not given"):
        fit.range(enso=0, sites={"x": [1.0], "y": [2.0]})


def test_a_range_over_space_with_an_axis_is_a_valid_correlation(simulated):
    family = br.Schlather("~ spline(x, 4) + elevation", 2, axes=["elevation"])
    spec = spec_of(br.Model(simulated(br.Smith(20), 30), family, margins="frechet"))
    for psi in np.random.default_rng(0).normal([4, 0, 0, 0, 0, 2], 1, (50, 6)):
        setting = spec.parameters.valid_settings(psi, spec.parameters.basis[:1])[0]
        gaps = spec.parameters.max_stable.arguments_between(spec.places, setting)
        assert np.linalg.eigvalsh(1 - gaps)[0] > -1e-10


@pytest.mark.parametrize("family", [br.BrownResnick(30, 1), br.ExtremalT(30, 1, dof=3, nugget=0.1)])
def test_concurrence_is_kendalls_tau(family):
    fields = family.simulate([[0, 0], [2, 0], [0, 50]], 9000, random_seed=1)
    found = br.Model(fields, family, margins="frechet").fit().concurrence([2, 50])["estimate"]
    expected = [kendalltau(fields[:, 0], fields[:, k]).statistic for k in (1, 2)]
    np.testing.assert_allclose(found, expected, atol=0.025)


def test_the_concurrence_of_schlathers_field_matches_quadrature():
    family = br.Schlather(30, 1)
    fit = br.Model(
        family.simulate([[0, 0], [2, 0]], 20, random_seed=1), family, margins="ranks"
    ).fit()
    distances = np.array([0, 0.1, 10, 1000])

    def integrand(x, c):
        y = 1 - x
        root = np.sqrt(x * x + y * y - 2 * c * x * y)
        return (root + x - c * y) * (root + y - c * x) / (root * (1 + root)) ** 2

    expected = [1 - 2 * quad(integrand, 0, 0.5, (c,))[0] for c in np.exp(-distances / 30)]
    assert expected[-1] == pytest.approx(1 - np.pi / 4)
    np.testing.assert_allclose(fit.concurrence(distances)["estimate"], expected, atol=1e-4)


def test_an_inverted_field_fades_and_has_no_extremal_coefficient(simulated):
    family = br.Inverted(br.BrownResnick(40, 1))
    fit = br.Model(simulated(family, 30), family, margins="frechet").fit()
    theta = float(family.family.extremal_coefficient(20))
    assert fit.eta(20)["estimate"].item() == pytest.approx(1 / theta)
    high = fit.chi(20, [0.99, 0.9999], statistic="chi_prime")["estimate"]
    np.testing.assert_allclose(high, np.array([1e-2, 1e-4]) ** (theta - 1), rtol=1e-6)
    for question in (fit.extremal_coefficient, fit.concurrence, family.extremal_coefficient):
        with pytest.raises(br.DataError, match=r"field has none.*chi"):
            question(20)
