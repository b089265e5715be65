"""One GEV for each site, in plain PyMC: the model of `MarginalModel(maxima).to_pymc()`.

Run it to sample the simulated April maxima of PROD: python models/gev_margins.py
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import bayes_br as br


def build(maxima: xr.DataArray) -> pm.Model:
    """The model for (time, site) maxima of one calendar month, or for yearly ones. NaN is a gap."""
    values = maxima.transpose("time", "site").values
    time, site = np.nonzero(~np.isnan(values))
    # Priors are for standardised values, so they suit any units.
    mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    ends = (np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)]) - mean) / sd

    with pm.Model(coords={"site": maxima["site"].values}) as model:
        standard_loc = pm.Normal("standard_loc_raw", 0, 3, dims="site")
        raw = pm.Normal("standard_log_scale_raw", 0, 2, dims="site")
        shape = pm.TruncatedNormal("shape_raw", 0, 0.3, lower=-0.8, upper=1, dims="site")

        # Below `least`, a scale puts a value outside the support, and NUTS diverges at that wall.
        # With scale^4 = exp(raw)^4 + least^4, every raw value gives a scale above it.
        least = pt.maximum((shape * (standard_loc - ends)).max(axis=0), 0)
        lift = pt.log1p((least / pt.exp(raw)) ** 4) / 4
        # Move the prior from `raw` to the lifted scale, and add the Jacobian.
        prior = pm.Normal.dist(0, 2)
        pm.Potential("inside_support", pm.logp(prior, raw + lift) - pm.logp(prior, raw) - 4 * lift)

        loc = pm.Deterministic("loc", standard_loc * sd + mean, dims="site")
        scale = pm.Deterministic("scale", pt.exp(raw + lift) * sd, dims="site")
        pm.Deterministic("shape", shape, dims="site")
        br.GEV("maxima", loc[site], scale[site], shape[site], observed=values[time, site])
    return model


if __name__ == "__main__":
    simulated = br.example_maxima("prod", region=4)
    april = simulated.isel(time=simulated["month"].values == 4, site=slice(8))
    idata = pm.sample(model=build(april), nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
    print("Simulated April maxima of PROD")
    print(az.summary(idata, var_names=["loc", "scale", "shape"]))
