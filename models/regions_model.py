"""Several regions whose ENSO effects are alike, though not the same: a hierarchical model.

Copy this file and change it. `br.joint_potential` allows for the years that the regions share.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_br as br

FAMILY = br.BrownResnick("~ enso")


def build(models: dict[str, br.Model], calibration: str | list = "auto") -> pm.Model:
    """`models` has a model of FAMILY for each region."""
    typical_distance = np.median(np.concatenate([one.pairs.distances for one in models.values()]))
    with pm.Model(coords={"region": list(models), "term": ["Intercept", "enso"]}) as m:
        # An effect is the change of the log range for one degree of ENSO.
        mean_effect = pm.Normal("mean_effect", 0, 0.3)
        spread = pm.HalfNormal("spread", 0.15)
        # Drawing the effects through standard normals spares NUTS a funnel.
        effect = mean_effect + spread * pm.Normal("standard", dims="region")
        level = pm.Normal("level", np.log(typical_distance), 2.5, dims="region")
        coef = pm.Deterministic("coef", pm.math.stack([level, effect], 1), dims=("region", "term"))
        alpha = pm.Uniform("alpha", 0, 2, dims="region")
        parts = [
            (model, {"range_coef": coef[k], "smoothness": alpha[k]})
            for k, model in enumerate(models.values())
        ]
        # A checked expansion stands in near each region's peak, which is much faster.
        br.joint_potential("pairwise", parts, calibration=calibration, exact=False)
    return m


def posterior_of(region: str, model: br.Model, idata) -> br.Posterior:
    """One region's part of the draws, for ranges, findings, risk and figures."""
    own = idata["posterior"].sel(region=region)
    return model.posterior_from(idata, range_coef=own["coef"], smoothness=own["alpha"])


if __name__ == "__main__":
    models = {}
    for number, region in enumerate(["south-west", "north-west", "north-east", "south-east"], 1):
        simulated = br.example_maxima(region=number)
        spring = simulated.sel(time=simulated["month"].isin([3, 4, 5]))
        models[region] = br.Model(spring, FAMILY, neighbours=2)
    with build(models):
        idata = pm.sample(chains=4, target_accept=0.95, nuts_sampler="nutpie", random_seed=1)
    print("Simulated spring maxima of PROD")
    print(az.summary(idata, var_names=["mean_effect", "spread", "coef"]))
    print(posterior_of("south-east", models["south-east"], idata))
