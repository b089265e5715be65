import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br

POINTS = np.random.default_rng(0).uniform(0, 300, (36, 2))
SHAPE = {"smoothness": 1.0, "ratio": 0.5, "angle": 0.4}


@pytest.fixture(scope="module")
def parts():
    """Simulated yearly maxima whose range is 50 at ENSO 0 and 150 at ENSO 1."""
    families = [br.BrownResnick(scale, **SHAPE) for scale in (50, 150)]
    fields = [family.simulate(POINTS, 600, random_seed=n) for n, family in enumerate(families)]
    maxima = xr.concat(fields, "time").assign_coords(time=np.arange(1, 1201))
    enso = pd.Series(np.repeat([0.0, 1.0], 600), maxima.time.values)
    return *br.split_sites(maxima, 0.4, random_seed=1), {"enso": enso}


def fitted(parts, formula):
    family = br.BrownResnick(formula, anisotropic=True)
    return br.Model(parts[0], family, covariates=parts[2], margins="frechet").fit()


def test_the_right_model_agrees_at_held_out_sites_and_a_constant_range_does_not(parts):
    check = br.validate(fitted(parts, "~ enso"), parts[1], bins=[0, 60, 120, 200])
    assert check.phase.values.tolist() == ["neutral", "El Niño"]
    assert check.attrs["n_held_out"] == 14
    for phase, scale in zip(check.phase.values, (50, 150), strict=True):
        truth = br.BrownResnick(scale, 1).extremal_coefficient(check.distance.values)
        np.testing.assert_allclose(check.estimate.sel(phase=phase), truth, atol=0.04)
    np.testing.assert_allclose(check.empirical, check.estimate, atol=0.06)
    assert ((check.lower < check.estimate) & (check.estimate < check.upper)).all()
    constant = br.validate(fitted(parts, "~ 1"), parts[1], bins=[0, 60, 120, 200])
    assert abs(constant.empirical - constant.estimate).max() > 0.1


def test_pooled_times_average_the_model_as_the_madogram_averages_the_data(parts):
    fit = fitted(parts, "~ enso")
    phases, pooled = (br.validate(fit, parts[1], by=by, bins=3) for by in ("phase", None))
    nu = ((phases.estimate - 1) / (2 * phases.estimate + 2)).mean("phase")
    np.testing.assert_allclose(pooled.estimate, (1 + 2 * nu) / (1 - 2 * nu))
    assert pooled.n_pairs.sum() == 14 * 13 / 2


def test_held_out_sites_take_the_models_projection():
    maxima = br.example_maxima("prod", region=4).isel(site=slice(24), time=slice(120))
    unprojected = maxima.drop_vars(["x", "y"])
    model = br.Model(unprojected[:, ::2], br.BrownResnick(), margins="ranks", crs="EPSG:5070")
    projected = br.Model(unprojected[:, 1::2], br.BrownResnick(), margins="ranks", crs="EPSG:5070")
    fit = model.fit()
    xr.testing.assert_allclose(
        br.validate(fit, unprojected[:, 1::2]), br.validate(fit, projected.maxima)
    )


def test_bad_input(parts):
    with pytest.raises(br.DataError, match="Expected a Fit"):
        br.validate(parts[0], parts[1])
    fit = fitted(parts, "~ enso")
    with pytest.raises(br.DataError, match="'enso' does not cover"):
        br.validate(fit, parts[1].assign_coords(time=parts[1].time + 5))
    with pytest.raises(br.DataError, match="Leave month out"):
        br.validate(fit, parts[1], month=3)
