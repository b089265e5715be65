import os
from pathlib import Path

import pytest
from hypothesis import settings

import bayes_br as br

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which the project does not hold."""
    folder = os.environ.get("BAYES_BR_DATA")
    if not folder:
        pytest.skip("BAYES_BR_DATA is not set, so the real data is not available")
    return Path(folder)


@pytest.fixture(scope="session")
def data_reference_dir(data_dir):
    """Reference fits to the real data, which are kept beside it."""
    folder = data_dir.parent / "reference"
    if not folder.is_dir():
        pytest.skip("there is no folder of reference fits beside BAYES_BR_DATA")
    return folder


@pytest.fixture(scope="session")
def reference_dir():
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def small_maxima():
    """The simulated example on a 5 x 5 block of sites."""
    maxima = br.example_maxima()
    return maxima.isel(site=(abs(maxima["lon"] + 91) <= 2) & (abs(maxima["lat"] - 34) <= 2))


@pytest.fixture(scope="session")
def spline_model(small_maxima):
    family = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    return br.Model(small_maxima, family, neighbours=2)


@pytest.fixture(scope="session")
def spline_fit(spline_model):
    return spline_model.fit()


@pytest.fixture(scope="session")
def spline_bootstrap(spline_fit):
    return spline_fit.bootstrap(150, random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def rain_model(data_dir):
    """The main job on the real rain data."""
    folder = data_dir / "ushcn"
    return br.Model(
        br.read_maxima(folder / "rain_monthly_max_mm.csv", sites=folder / "sites.csv"),
        br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True),
        covariates={"enso": br.read_enso(data_dir / "enso" / "ersst5.nino.mth.81-10.ascii")},
        max_distance=280,
    )


def pytest_make_parametrize_id(val, argname):
    """An archive holds the time of its making, and workers must agree on each test's name."""
    return argname if isinstance(val, bytes) else None
