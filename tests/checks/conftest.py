import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def monthly():
    """Wraps a (time, site) array as monthly maxima at sites 10 km apart on a line."""

    def wrap(values, **coords):
        n_times, n_sites = values.shape
        return xr.DataArray(
            values,
            dims=("time", "site"),
            coords={
                "time": pd.date_range("1700-01-01", periods=n_times, freq="MS"),
                "site": [f"s{number}" for number in range(n_sites)],
                "x": ("site", 10.0 * np.arange(n_sites), {"units": "km"}),
                "y": ("site", np.zeros(n_sites), {"units": "km"}),
            }
            | coords,
        )

    return wrap


@pytest.fixture(scope="session")
def logistic():
    """Logistic max-stable vectors on Gumbel margins, in which every pair has this theta."""

    def draw(rng, n_times, n_sites, theta):
        power = np.log2(np.reshape(theta, (-1, 1)))
        angle, wait = rng.uniform(0, np.pi, (n_times, 1)), rng.exponential(size=(n_times, 1))
        stable = np.sin(power * angle) ** power / np.sin(angle)
        stable *= (np.sin((1 - power) * angle) / wait) ** (1 - power)
        return np.log(stable) + power * rng.gumbel(size=(n_times, n_sites))

    return draw
