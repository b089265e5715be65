import numpy as np
import pandas as pd
import pytest

import bayes_br as br


@pytest.fixture(scope="session")
def hills():
    """Simulated sites, some of them close together, with an elevation."""
    rng = np.random.default_rng(0)
    x, y = np.repeat(rng.uniform(0, 100, (2, 10)), 2, axis=1) + rng.normal(0, 3, (2, 20))
    table = pd.DataFrame({"x": x, "y": y, "elevation": rng.uniform(0, 1000, 20)})
    return table.set_axis([f"s{k}" for k in range(20)]).rename_axis("site")


@pytest.fixture(scope="session")
def simulated(hills):
    """Yearly fields at the hills, from a family with formulas and numbers for them."""

    def simulate(family, years, seed=1, **values):
        blank = br.Smith(20).simulate(hills, years, random_seed=0)
        blank = blank.assign_coords(enso=("time", np.random.default_rng(0).normal(size=years)))
        return br.Model(blank, family, margins="frechet").simulate(random_seed=seed, **values)

    return simulate


@pytest.fixture(scope="session")
def rain(data_dir):
    folder = data_dir / "ushcn"
    return br.read_maxima(folder / "rain_monthly_max_mm.csv", sites=folder / "sites.csv")
