import numpy as np
import pytest
import xarray as xr

import bayes_br as br


@pytest.fixture(scope="session")
def known():
    """Makes the fit of a family whose parameters are all given, on Frechet margins."""

    def fit(family, sites):
        return br.Model(family.simulate(sites, 20, random_seed=0), family, margins="frechet").fit()

    return fit


@pytest.fixture(scope="session")
def summers():
    """Simulated maxima of 50 summers at 12 sites, whose GEV moves with x and with warming."""
    rng = np.random.default_rng(0)
    times = xr.date_range("1961-01-01", "2010-12-01", freq="MS")
    times = times[times.month.isin([6, 7, 8])]
    z = br.BrownResnick(3, 1).simulate(rng.uniform(0, 5, (12, 2)), len(times), random_seed=1)
    z = z.assign_coords(time=times, warming=("time", (times.year - 1985.5) / 25))
    z = z.assign_coords(side=("site", np.where(z["x"] < 2.5, "west", "east")))
    maxima = 30 + 0.4 * z["x"] + z["warming"] + 2 * (z**-0.1 - 1) / -0.1
    return maxima.transpose("time", "site").assign_attrs(units="degC", simulated=1).rename("heat")


@pytest.fixture(scope="session")
def surface_model(summers):
    margins = br.Margins(loc="~ x + warming", pooling="complete", by=None)
    return br.Model(summers, br.BrownResnick(), margins=margins)


@pytest.fixture(scope="session")
def surface_fit(surface_model):
    return surface_model.fit()


@pytest.fixture(scope="session")
def surface_posterior(surface_model):
    options = {"method": "laplace", "random_seed": 1, "progressbar": False}
    return surface_model.sample(1000, calibration="jackknife", **options)


@pytest.fixture(scope="session")
def grid():
    return xr.Dataset(coords={"y": np.linspace(4, 1.5, 5), "x": np.linspace(1, 4, 6)})
