"""Real records, estimates on a bound or at a limit, and bad input."""

import numpy as np
import pytest

import bayes_br as br
from bayes_br.inference.frozen import spec_of

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.mark.parametrize(
    ("family", "loglik", "estimates"),
    [
        (br.BrownResnick(), -222298.11, [56.2, 0.68]),
        (br.BrownResnick(nugget="~ 1"), -222284.18, [131, 1.24, 0.69]),
        (br.Inverted(br.BrownResnick()), -221077.37, [64.1, 0.65]),
        (br.MaxMixture(br.BrownResnick()), -220863.19, [94.39, 0.735, 0.193]),
    ],
    ids=repr,
)
def test_january_rain_matches_the_reference_fits(rain, family, loglik, estimates):
    fit = br.Model(rain.sel(time=rain["time.month"] == 1), family, max_distance=280).fit()
    assert fit.loglik == pytest.approx(loglik, abs=0.05)
    np.testing.assert_allclose(fit.summary()["estimate"], estimates, rtol=0.008)


@pytest.mark.slow
def test_extremal_t_on_the_july_rain_keeps_its_replicates(rain):
    fit = br.Model(rain.sel(time=rain["time.month"] == 7), br.ExtremalT(), max_distance=280).fit()
    boot = fit.bootstrap(60, **QUIET)
    assert boot.n_failed <= 3
    assert np.isclose(boot.replicates["dof"], 150).any()
    theta = boot.extremal_coefficient(50)
    assert theta["lower"] < fit.extremal_coefficient(50)["estimate"] < theta["upper"]


def first_fit_that_says(simulated, truth, family, words):
    """About half of the data sets from a model on the edge give an estimate there."""
    for seed in range(20):
        fit = br.Model(simulated(truth, 60, seed), family, margins="frechet").fit()
        if any(words in message for message in fit.warnings):
            return fit
    raise AssertionError(f"no fit says {words!r}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name", "end", "words"),
    [
        (br.BrownResnick(nugget="~ 1"), "nugget", 0, "nugget lies on its bound of 0"),
        (br.Smith(axes=["elevation"]), "axis_scale[elevation]", 0, "on its bound of 0"),
        (br.GeometricGaussian(), "sill", 100, "sill runs to its limit of 100"),
        (br.ExtremalT(), "dof", 150, "dof runs to its limit of 150"),
    ],
    ids=["nugget", "axis", "sill", "dof"],
)
def test_a_fit_on_the_edge_says_so_and_has_intervals(simulated, tmp_path, family, name, end, words):
    truth = br.Smith(40) if isinstance(family, br.Smith) else br.BrownResnick(40, 1)
    fit = first_fit_that_says(simulated, truth, family, words)
    assert fit.converged
    assert fit.summary().loc[name, "estimate"] == pytest.approx(end)
    boot, jack = fit.bootstrap(50, **QUIET), fit.jackknife(progressbar=False)
    post = fit.model.sample(800, calibration=(boot, jack), method="laplace", **QUIET)
    post.save(tmp_path / "post.nc")
    assert boot.n_failed == jack.n_failed == 0
    for result in (fit, boot, jack, br.load(tmp_path / "post.nc")):
        summary = result.summary(0.95)
        assert np.isfinite(summary).all(axis=None)
        assert summary.loc[name, "lower"] >= 0
        assert end or summary.loc[name, "upper"] > 0
        theta = result.extremal_coefficient([10, 40], prob=0.95)
        width = theta["upper"] - theta["lower"]
        assert ((width > 0.01) & (width < 0.25)).all()
        assert (abs(theta["estimate"] - truth.extremal_coefficient([10, 40])) < width).all()


def test_a_negative_nugget_is_cut_with_the_curve_kept_in_place(simulated):
    model = br.Model(simulated(br.Smith(20), 30), br.BrownResnick(nugget="~ 1"), margins="frechet")
    parameters, psi = spec_of(model).parameters, np.array([np.log(20), np.log(0.7), -0.2])
    settings = parameters.valid_settings(psi, parameters.basis[:1])
    assert parameters.max_stable.values(settings)["nugget"] == 0
    lags = np.array([[30.0, 0], [60, 0]])
    found = parameters.max_stable.argument_at(lags, settings)[:, 0]
    # The cut alone would move it by 0.2.
    np.testing.assert_allclose(found, (lags[:, 0] / 20) ** 0.7 - 0.2, atol=0.1)


def test_with_a_nugget_two_gauges_may_share_a_place(hills):
    twins = hills.assign(
        x=np.repeat(hills["x"][::2].values, 2), y=np.repeat(hills["y"][::2].values, 2)
    )
    fields = br.BrownResnick(40, 1, nugget=0.3).simulate(twins, 300, random_seed=1)
    for family in (
        br.BrownResnick(nugget="~ 1"),
        br.BrownResnick(smoothness="~ year", nugget="~ 1"),
    ):
        nugget = br.Model(fields, family, margins="frechet").fit().summary().loc["nugget"]
        assert abs(nugget["estimate"] - 0.3) < 4 * nugget["sd"] < 0.1
    with pytest.raises(br.DataError, match=r"at one place.*nugget"):
        br.Model(fields, br.BrownResnick(), margins="frechet")


def test_priors_and_answers_do_not_depend_on_units(simulated):
    family = br.GeometricGaussian("~ elevation", sill=3, anisotropic=True, axes=["elevation"])
    values = {
        "range_coef": [3, 0.001],
        "smoothness": 1,
        "ratio": 1.3,
        "angle": 0,
        "axis_scale": 0.03,
    }
    km = simulated(family, 60, **values)
    feet = km.assign_coords(x=km.x * 1000, y=km.y * 1000, elevation=km.elevation / 0.3048)
    one, other = (
        br.Model(fields, family, margins="frechet")
        .sample(400, calibration="sandwich", method="laplace", **QUIET)
        .summary()["upper"]
        for fields in (km, feet)
    )
    assert other["axis_scale[elevation]"] == pytest.approx(
        304.8 * one["axis_scale[elevation]"], 0.01
    )
    assert other["smoothness"] == pytest.approx(one["smoothness"], 0.01)


@pytest.mark.parametrize(
    ("make", "match"),
    [
        (lambda: br.BrownResnick(nugget=-0.1), "nugget must be a finite number of at least 0"),
        (lambda: br.ExtremalT(nugget=1.5), "nugget must be .* at most 1"),
        (lambda: br.Schlather(axes=["a", "a"]), "each once"),
        (lambda: br.Inverted(br.Inverted(br.Smith())), "takes a max-stable family"),
        (lambda: br.MaxMixture(br.Inverted(br.Smith())), "takes a max-stable family"),
        (lambda: br.MaxMixture(br.MaxMixture(br.Smith())), "takes a max-stable family"),
        (lambda: br.Inverted(br.MaxMixture(br.Smith())), "takes a max-stable family"),
        (lambda: br.MaxMixture(br.Smith(), 1.2), "mixing must be .* at least 0 and at most 1"),
        (lambda: br.MaxMixture(br.Smith(), -0.1), "mixing must be .* at least 0 and at most 1"),
        (lambda: br.MaxMixture(br.Smith(), "~ elevation"), "only the range can vary over space"),
        (lambda: br.Inverted(br.Smith), "takes a max-stable family"),
        (lambda: br.BrownResnick("~ elevation"), r"GeometricGaussian.*axes=\['elevation'\]"),
        (lambda: br.Schlather(smoothness="~ elevation"), "only the range can vary over space"),
        (lambda: br.Schlather("~ elevation * enso"), "can only be added"),
        (lambda: br.Schlather("~ height"), "height, which is not a covariate.*elevation"),
        (lambda: br.Schlather("~ flat"), "flat is 1.0 at every site"),
        (lambda: br.Schlather("~ gappy"), "gappy is missing at the sites s3"),
        (lambda: br.Smith(axes=["height"]), "needs height at every place"),
        (lambda: br.Smith(axes=["flat"]), "flat is 1.0 at every site"),
        (lambda: br.Smith(axes=["gappy"]), "gappy is missing at the sites s3"),
        (lambda: br.Smith(axes=["word"]), "must be a finite number"),
        (lambda: br.Smith(axes=["plane"]), "already span it.*anisotropic=True"),
        (lambda: br.Smith(axes=["x"]), "already span it"),
    ],
)
def test_bad_input_names_its_remedy(hills, make, match):
    table = hills.assign(flat=1.0, plane=hills["x"] - 2 * hills["y"], word=list("ab" * 10))
    table["gappy"] = hills["elevation"].mask(hills.index == "s3")
    fields = br.Smith(20).simulate(table, 30, random_seed=0)
    with pytest.raises(br.DataError, match=match):
        br.Model(fields.assign_coords(enso=("time", np.arange(30.0))), make(), margins="frechet")
