"""The paper's model: a Brown-Resnick field whose log range is a spline in ENSO and month.

Copy this file and change it. `model.potential` calibrates the likelihood whatever the priors are.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_br as br


def build(model: br.Model, calibration: br.Jackknife | br.Bootstrap | str = "auto") -> pm.Model:
    n_effects = model.design("range").shape[1] - 1
    typical_distance = np.median(model.pairs.distances)
    with pm.Model(coords={"range_basis": range(n_effects), "anisotropy_axis": ["cos", "sin"]}) as m:
        # The geometric mean of the range over times and directions, in km.
        mean_range = pm.LogNormal("mean_range", mu=np.log(typical_distance), sigma=2.5)
        # The spline on an orthonormal basis: each effect is a root-mean-square change of log range.
        range_effects = pm.Normal("range_effects", mu=0, sigma=0.5, dims="range_basis")
        smoothness = pm.Uniform("smoothness", lower=0, upper=2)
        # log(ratio) (cos 2 angle, sin 2 angle), which is smooth at isotropy.
        anisotropy = pm.Normal("anisotropy", mu=0, sigma=1, dims="anisotropy_axis")
        model.potential(
            "pairwise",
            calibration=calibration,
            random_seed=1,
            exact=False,  # a checked expansion stands in near the peak, which is much faster
            mean_range=mean_range,
            range_effects=range_effects,
            smoothness=smoothness,
            anisotropy=anisotropy,
        )
    return m


if __name__ == "__main__":
    simulated = br.example_maxima().isel(site=slice(50))
    family = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    model = br.Model(simulated, family, neighbours=2)
    with build(model):
        print(az.summary(pm.sample(tune=500, chains=4, nuts_sampler="nutpie", random_seed=1)))
