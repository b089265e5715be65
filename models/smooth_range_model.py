"""The range model with a generous spline, whose roughness in ENSO and in month is learned.

This takes the place of a search over knots. Copy this file and change it.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayes_br as br


def build(model: br.Model, calibration: br.Jackknife | br.Bootstrap | str = "auto") -> pm.Model:
    # For each covariate, effects' S effects is the spline's mean squared second derivative.
    penalties = model.penalties("range")
    n_effects = model.design("range").shape[1] - 1
    typical_distance = np.median(model.pairs.distances)
    coords = {
        "range_basis": range(n_effects),
        "range_smoothed": list(penalties),
        "anisotropy_axis": ["cos", "sin"],
    }
    with pm.Model(coords=coords) as m:
        roughness = pm.HalfNormal("range_roughness", sigma=1, dims="range_smoothed")
        precision = np.eye(n_effects) / 0.5**2
        for k, penalty in enumerate(penalties.values()):
            precision = precision + penalty / roughness[k] ** 2
        # Drawing the effects through standard normals spares NUTS a funnel.
        standard = pm.Normal("range_standard", dims="range_basis")
        effects = pt.linalg.solve_triangular(pt.linalg.cholesky(precision).T, standard, lower=False)
        model.potential(
            "pairwise",
            calibration=calibration,
            random_seed=1,
            exact=False,  # a checked expansion stands in near the peak, which is much faster
            mean_range=pm.LogNormal("mean_range", mu=np.log(typical_distance), sigma=2.5),
            range_effects=pm.Deterministic("range_effects", effects, dims="range_basis"),
            smoothness=pm.Uniform("smoothness", lower=0, upper=2),
            anisotropy=pm.Normal("anisotropy", mu=0, sigma=1, dims="anisotropy_axis"),
        )
    return m


if __name__ == "__main__":
    simulated = br.example_maxima().isel(site=slice(50))
    family = br.BrownResnick("~ spline(enso, 5) * cyclic(month, 7)", anisotropic=True)
    model = br.Model(simulated, family, neighbours=2)
    with build(model):
        idata = pm.sample(chains=4, target_accept=0.95, nuts_sampler="nutpie", random_seed=1)
    print(az.summary(idata, var_names=["range_roughness", "mean_range", "smoothness"]))
