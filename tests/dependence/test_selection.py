import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br
from bayes_br.dependence.fitting.two_step import objective_of
from bayes_br.inference.frozen import spec_of

GRID = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def fields():
    return br.BrownResnick(2, 1).simulate(GRID, 80, random_seed=1)


@pytest.mark.parametrize("kind", ["years", "parametric"])
def test_clic_b_is_its_formula_over_the_bootstraps_own_replicates(fields, kind):
    families = {"free": br.BrownResnick(), "fixed": br.BrownResnick(smoothness=1.3)}
    models = {name: br.Model(np.log(fields), family) for name, family in families.items()}
    table = br.compare(models, 30, kind=kind, **QUIET)
    criteria = {}
    for name in models if kind == "years" else ["free"]:
        fit = models[name].fit()
        replicates = fit.bootstrap(30, kind=kind, **QUIET).replicates.to_dict("records")
        logliks = np.array([models[name].loglik(**values) for values in replicates])
        criteria[name] = 2 * fit.loglik - 4 * logliks
        assert table.loc[name, "clic_b"] == pytest.approx(criteria[name].mean(), abs=1e-3)
        assert table.loc[name, "clic"] == pytest.approx(fit.clic)
    assert list(table) == [
        "loglik",
        "n_params",
        "clic",
        "clic_b",
        "delta",
        "delta_se",
        "delta_se_years",
    ]
    assert table["clic_b"].is_monotonic_increasing
    if kind == "years":
        differences = criteria["free"] - criteria["fixed"]
        assert table["delta_se"].iloc[1] == pytest.approx(differences.std(ddof=1) / 30**0.5, 1e-3)


def test_candidates_that_share_a_sketch_keep_the_clic_b_of_their_own_bootstraps():
    maxima, formulas = br.example_maxima()[:, :30], ("~ 1", "~ spline(enso, 3) * cyclic(month, 4)")
    models = {f: br.Model(maxima, br.BrownResnick(f, anisotropic=True)) for f in formulas}
    table = br.compare(models, 20, **QUIET)
    for name, model in models.items():
        fit = model.fit()
        estimates = fit.bootstrap(20, kind="years", **QUIET)._run.succeeded
        logliks = np.array([fit._two_step.objective.value(psi) for psi in estimates])
        penalty = 4 * (fit.loglik - logliks.mean())
        assert table.loc[name, "clic_b"] + 2 * fit.loglik == pytest.approx(penalty, rel=2e-3)


def test_resampled_years_keep_their_covariates():
    weak, strong = (br.BrownResnick(r, 1).simulate(GRID, 30, random_seed=1) for r in (0.5, 8))
    fields = xr.concat([weak, strong], "time").assign_coords(
        time=np.arange(1, 61), late=("time", np.repeat([0, 1], 30))
    )
    models = {f: br.Model(fields, br.BrownResnick(f), margins="frechet") for f in ("~ 1", "~ late")}
    table = br.compare(models, 20, **QUIET)
    gain = 2 * (table.loc["~ late", "loglik"] - table.loc["~ 1", "loglik"])
    assert table.loc["~ 1", "delta"] == pytest.approx(gain, rel=0.3)


def test_the_error_over_years_is_that_of_the_yearly_differences(fields):
    families = {"stable": br.BrownResnick(2, 1), "inverted": br.Inverted(br.BrownResnick(2, 1))}
    seasons = fields.assign_coords(time=pd.date_range("2001-01-01", periods=80, freq="6MS"))
    models = {name: br.Model(seasons, f, margins="frechet") for name, f in families.items()}
    table = br.compare(models, 20, **QUIET)
    by_year = [
        [
            objective_of(
                spec_of(m), np.where(m.maxima.year == y, np.log(seasons).T, np.nan).T
            ).value(np.empty(0))
            for m in models.values()
        ]
        for y in range(2001, 2041)
    ]
    differences = -2 * np.diff(by_year).ravel()
    assert table.loc["inverted", "delta"] == pytest.approx(differences.sum())
    assert table.loc["inverted", "delta_se_years"] == pytest.approx(40 * stats.sem(differences))
    assert table.loc["stable", "delta_se_years"] == 0


@pytest.mark.slow
def test_with_known_margins_clic_b_and_clic_agree_on_the_penalty():
    fields = br.BrownResnick(2, 1).simulate(GRID, 600, random_seed=1)
    families = {"a": br.BrownResnick(), "b": br.BrownResnick(anisotropic=True)}
    models = {name: br.Model(fields, f, margins="frechet") for name, f in families.items()}
    table = br.compare(models, 400, **QUIET)
    penalties = table[["clic", "clic_b"]].add(2 * table["loglik"], axis=0)
    np.testing.assert_allclose(penalties["clic_b"], penalties["clic"], rtol=0.2)


def test_one_pair_makes_clic_akaikes_criterion():
    fields = br.BrownResnick(2, 1).simulate(GRID[:2], 20_000, random_seed=1)
    fit = br.Model(fields, br.BrownResnick(smoothness=1), margins="frechet").fit()
    assert fit.clic + 2 * fit.loglik == pytest.approx(2, rel=0.1)


def test_the_true_family_and_a_real_season_are_chosen(fields, small_maxima):
    families = [br.Smith(), br.BrownResnick(), br.Schlather()]
    models = {repr(family): br.Model(fields, family, margins="frechet") for family in families}
    assert br.compare(models, 40, **QUIET).index[0] == "BrownResnick()"
    models = {f: br.Model(small_maxima, br.BrownResnick(f)) for f in ("~ 1", "~ cyclic(month, 4)")}
    assert br.compare(models, 40, **QUIET).index[0] == "~ cyclic(month, 4)"


@pytest.mark.parametrize(
    ("change", "what"),
    [({"max_distance": 2}, "pairs"), ({"margins": "ranks"}, "margins"), ({}, "data")],
)
def test_models_that_differ_in_more_than_dependence_are_refused(fields, change, what):
    other = br.Model(fields if change else fields * 1.01, br.Smith(), **change)
    with pytest.raises(br.DataError, match=f"differ in their {what}"):
        br.compare({"a": br.Model(fields, br.BrownResnick()), "b": other})


def test_a_singular_hessian_is_reported_and_does_not_stop_clic_b():
    fields = br.BrownResnick(1, 1).simulate(GRID[:2], 200, random_seed=1)
    fields[:, 1] = -1 / np.log(-np.expm1(-1 / fields[:, 0].values))
    families = {"flat": br.BrownResnick(smoothness=1), "fixed": br.BrownResnick(1, 1)}
    models = {name: br.Model(fields, f, margins="frechet") for name, f in families.items()}
    with pytest.warns(br.BayesBRWarning, match="For flat: The Hessian is singular"):
        table = br.compare(models, 20, **QUIET)
    assert table.index[0] == "flat"
    assert np.isnan(table.loc["flat", "clic"])
    assert np.isfinite(table["clic_b"]).all()
