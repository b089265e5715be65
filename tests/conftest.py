import os
from pathlib import Path

import pytest
from hypothesis import settings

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
