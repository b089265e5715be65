"""Margins and dependence together: trend surfaces and a Brown-Resnick field in one Potential.

Copy this file and change it.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_br as br


def build(model: br.Model, calibration: str = "auto") -> pm.Model:
    typical_distance = np.median(model.pairs.distances)
    with pm.Model(coords={"margin_basis": range(model.n_margin_coefficients)}) as m:
        model.potential(
            "pairwise",
            calibration=calibration,
            random_seed=1,
            exact=False,  # a checked expansion stands in near the peak, which is much faster
            range=pm.LogNormal("range", mu=np.log(typical_distance), sigma=2.5),
            smoothness=pm.Uniform("smoothness", lower=0, upper=2),
            # The surfaces of loc, log scale and shape, on orthonormal bases and standardised data.
            margin_coefficients=pm.Normal("margin_coefficients", 0, 3, dims="margin_basis"),
        )
    return m


if __name__ == "__main__":
    simulated = br.example_maxima().isel(site=slice(40))
    july = simulated.isel(time=simulated["month"] == 7)
    margins = br.Margins(loc="~ lon + lat", scale="~ lon + lat", pooling="complete")
    with build(br.Model(july, br.BrownResnick(), margins=margins, neighbours=2)):
        print(az.summary(pm.sample(chains=4, nuts_sampler="nutpie", random_seed=1)))
