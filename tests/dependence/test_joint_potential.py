"""Several models in one Potential."""

import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayes_br as br

GRID = np.argwhere(np.ones((3, 3))).astype(float)
PLAIN = pytensor.compile.mode.Mode("py", "merge")
FAMILY = br.BrownResnick()
FIXED = {"range": 2, "smoothness": 1}


def record(years, seed=1):
    return br.BrownResnick(2, 1).simulate(GRID, years, random_seed=seed)


def known(fields, family=FAMILY):
    return br.Model(fields, family, margins="frechet")


def shared_sd(*models, apart=False):
    """Of a log range and log smoothness that all the models share, by the Potential's curvature."""
    logs = pt.dvector()
    own = {"range": pt.exp(logs[0]), "smoothness": pt.exp(logs[1])}
    with pm.Model(), warnings.catch_warnings(action="ignore", category=br.BayesBRWarning):
        options = {"calibration": "jackknife", "progressbar": False}
        if apart:
            term = sum(m.potential(f"l{k}", **options, **own) for k, m in enumerate(models))
        else:
            term = br.joint_potential("l", [(m, own) for m in models], **options)
    logs, term = cloudpickle.loads(cloudpickle.dumps((logs, term)))  # as PyMC's own NUTS does
    function = pytensor.function([logs], [term, pt.grad(term, logs)], mode=PLAIN)
    at, steps = np.log([2.0, 1.0]), 1e-5 * np.eye(2)
    for _ in range(5):
        slopes = [(function(at + s)[0] - function(at - s)[0]) / 2e-5 for s in steps]
        np.testing.assert_allclose(function(at)[1], slopes, rtol=1e-4, atol=1e-3)
        covariance = (
            np.linalg.inv([function(at - s)[1] - function(at + s)[1] for s in steps]) * 2e-5
        )
        at = at + covariance @ function(at)[1]
    return np.sqrt(np.diag(covariance))


def test_the_same_record_twice_has_the_width_of_one():
    model = br.Model(np.log(record(60)), FAMILY)
    one = shared_sd(model, apart=True)
    np.testing.assert_allclose(shared_sd(model), one, rtol=1e-4)
    np.testing.assert_allclose(shared_sd(model, model), one, rtol=1e-3)
    np.testing.assert_allclose(shared_sd(model, model, model), one, rtol=1e-3)
    np.testing.assert_allclose(shared_sd(model, model, apart=True), one / np.sqrt(2), rtol=1e-3)


def test_a_mixture_twice_is_the_mixture_once_even_far_from_its_peak():
    family = br.MaxMixture(br.BrownResnick(smoothness=1))
    truth = br.MaxMixture(br.BrownResnick(2, 1), mixing=0.8)
    model = known(truth.simulate(GRID, 60, random_seed=1), family)
    jackknife, at = model.fit().jackknife(progressbar=False), pt.dvector()
    own = {"range": at[0], "mixing": at[1]}
    with pm.Model():
        once = model.potential("once", calibration=jackknife, **own)
    with pm.Model():
        twice = br.joint_potential("twice", [(model, own)] * 2, calibration=[jackknife] * 2)
    function = pytensor.function([at], [once, twice, pt.grad(twice, at)], mode=PLAIN)
    points = np.array([[2.0, 0.8], [2.2, 0.5], [1.9, 0.97]])
    falls = np.diff([function(point)[:2] for point in points], axis=0)
    np.testing.assert_allclose(falls[:, 1], falls[:, 0], rtol=0.1, atol=0.05)
    slopes = [
        (function(points[1] + s)[1] - function(points[1] - s)[1]) / 2e-6 for s in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(function(points[1])[2], slopes, rtol=1e-3)


def test_a_part_that_shares_nothing_keeps_its_width_beside_an_unlike_one():
    """At a long range the estimates of range and smoothness are correlated unlike at a short."""
    sites = np.argwhere(np.ones((4, 4))).astype(float)
    fields = [br.BrownResnick(r, 1).simulate(sites, 60, random_seed=r) for r in (1, 12)]
    models, logs = [known(one) for one in fields], pt.dvector()
    fits = [model.fit().jackknife(progressbar=False) for model in models]
    parts = [
        (model, {"range": pt.exp(logs[2 * k]), "smoothness": pt.exp(logs[2 * k + 1])})
        for k, model in enumerate(models)
    ]
    at = np.log(np.concatenate([fit.summary()["estimate"] for fit in fits]))

    def sds(term):
        slope = pytensor.function([logs], pt.grad(term, logs), mode=PLAIN)
        information = [(slope(at - s) - slope(at + s)) / 2e-5 for s in 1e-5 * np.eye(4)]
        return np.sqrt(np.diag(np.linalg.inv(information)))

    with pm.Model(), warnings.catch_warnings(action="ignore", category=br.BayesBRWarning):
        apart = sum(
            model.potential(f"l{k}", calibration=fits[k], **own)
            for k, (model, own) in enumerate(parts)
        )
        together = br.joint_potential("l", parts, calibration=fits)
    np.testing.assert_allclose(sds(together), sds(apart), rtol=0.05)


def test_independent_records_have_that_width_over_the_root_of_two():
    """One pair's ratio varies by about 0.05, as its correlation over 100 years does by 0.1."""
    ratios = []
    for seed in range(0, 12, 2):
        models = [known(record(100, seed + k)) for k in range(2)]
        alone = np.mean([shared_sd(model) for model in models], axis=0)
        ratios.append(shared_sd(*models) / alone)
    np.testing.assert_allclose(np.mean(ratios, axis=0), np.sqrt(0.5), atol=0.05)


def test_parts_are_lined_up_by_their_years_and_not_by_their_rows():
    """Two means of 60 years with 40 in common have a correlation of 2/3."""
    ratios = []
    for seed in range(6):
        fields = record(80, seed)
        models = known(fields[:60]), known(fields[20:])
        ratios.append(shared_sd(*models) / shared_sd(*models, apart=True))
    np.testing.assert_allclose(np.mean(ratios, axis=0), np.sqrt(1 + 2 / 3), atol=0.07)
    disjoint = known(fields[:40]), known(fields[40:])
    np.testing.assert_allclose(shared_sd(*disjoint), shared_sd(*disjoint, apart=True), rtol=0.03)


def test_more_parameters_than_years_and_unlike_models_go_together(small_maxima):
    rich = br.Model(small_maxima[:144, :9], br.BrownResnick("~ C(month)"), margins="ranks")
    other = br.Model(small_maxima[:180, 9:18], br.Schlather(smoothness=1), margins="ranks")
    jackknives = [model.fit().jackknife(progressbar=False) for model in (rich, other)]
    estimates = jackknives[0].summary()["estimate"].to_numpy()

    def fall(*which, **keywords):
        """Of the Potential, when the rich model's smoothness moves from its centre."""
        alpha = pt.dscalar()
        variables = [
            {"range_coef": estimates[:-1], "smoothness": alpha},
            jackknives[1].summary()["estimate"].to_dict(),
        ]
        parts = [((rich, other)[k], variables[k]) for k in which]
        with pm.Model():
            term = br.joint_potential(
                "l", parts, calibration=[jackknives[k] for k in which], **keywords
            )
        down, here, up = (
            term.eval({alpha: estimates[-1] + s}, mode=PLAIN) for s in (-0.01, 0, 0.01)
        )
        return 2 * here - down - up

    assert fall(0, 0) == pytest.approx(fall(0), rel=0.02)
    assert fall(0, 1, exact=False) == pytest.approx(fall(0, 1), rel=0.02)
    assert 0.99 < fall(0, 1) / fall(0) < 1.5


def test_every_part_keeps_its_bounds():
    parts = [(known(record(30, k)), {"range": 2, "smoothness": pt.dscalar()}) for k in range(2)]
    with pm.Model():
        term = br.joint_potential("l", parts, progressbar=False)
    one, other = (variables["smoothness"] for _, variables in parts)
    assert np.isfinite(term.eval({one: 1.0, other: 1.99}, mode=PLAIN))
    assert term.eval({one: 1.0, other: 2.01}, mode=PLAIN) == -np.inf


def test_a_second_potential_warns_only_if_it_shares_years():
    fields, options = record(60), {"calibration": "sandwich", **FIXED}
    with pm.Model():
        with warnings.catch_warnings(action="error", category=br.BayesBRWarning):
            known(fields[:40:2]).potential("even", **options)
            known(fields[1:40:2]).potential("odd", **options)
        with (
            pm.Model("inner"),
            pytest.warns(br.BayesBRWarning, match=r"'even' has data of 5 .*br\.joint_potential"),
        ):
            known(fields[30:]).potential("late", **options)


def test_parts_that_cannot_go_together_are_refused(small_maxima):
    fields, dated = record(150), small_maxima[:, :6]
    short, monthly = known(fields[:30]), br.Model(dated, FAMILY)
    from_july = br.Model(dated.assign_attrs(start_month=7).drop_vars("year"), FAMILY)
    for models, keywords, message in [
        ((monthly, from_july), {}, r"different months, \[1, 7\].*start_month"),
        ((monthly, short), {}, "row numbers"),
        ((known(fields), known(fields[1:])), {}, "Select the same years"),
        ((monthly, br.Model(dated[:60], FAMILY, margins="ranks")), {}, r"parts\[1\] has too few"),
        ((short, short), {"calibration": "bootstrap"}, "'auto', 'jackknife'.*It is 'bootstrap'"),
        ((short, short), {"calibration": ["auto"]}, "an entry for each part"),
        ((short, short), {"calibration": ["auto", "sandwich"]}, r"parts\[1\] has none"),
        ((), {}, "list of"),
        ((short.fit(),), {}, "br.Model and a dict"),
    ]:
        with pm.Model() as own, pytest.raises(br.DataError, match=message):
            br.joint_potential("l", [(m, FIXED) for m in models], progressbar=False, **keywords)
        assert not own.named_vars
    with pytest.raises(br.DataError, match=r"with pm\.Model"):
        br.joint_potential("l", [(short, FIXED)])
