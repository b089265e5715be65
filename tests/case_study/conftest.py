import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br


@pytest.fixture(scope="session")
def yearly():
    """Simulated yearly maxima in two independent regions of 12 sites, with a constant range."""
    grid = np.argwhere(np.ones((4, 3)))
    parts = [
        br.BrownResnick(2, 1)
        .simulate(grid + 10 * k, 60, random_seed=k)
        .assign_coords(site=[f"{name}{i:02}" for i in range(12)], region=("site", [name] * 12))
        for k, name in enumerate(["west", "east"])
    ]
    maxima = np.log(xr.concat(parts, "site")).assign_coords(time=np.arange(1951, 2011))
    enso = pd.Series(np.random.default_rng(1).normal(size=60), maxima.time)
    maxima = maxima.drop_vars("year", errors="ignore").assign_coords(enso=("time", enso.values))
    return maxima.rename("wind").assign_attrs(simulated=1, block="year", long_name="wind")


@pytest.fixture(scope="session")
def quick():
    return {"n": 40, "method": "laplace", "draws": 800, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="session")
def finished(yearly, quick, tmp_path_factory):
    return br.study(yearly, tmp_path_factory.mktemp("study"), **quick)
