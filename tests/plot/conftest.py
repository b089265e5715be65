import matplotlib as mpl
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayes_br as br


@pytest.fixture
def ax():
    """Axes that are rendered after the test, which must leave the global style as it was."""
    before = dict(mpl.rcParams)
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()
    assert dict(mpl.rcParams) == before


@pytest.fixture(scope="session")
def words():
    """All the text of a figure."""
    return lambda ax: " | ".join(text.get_text() for text in ax.figure.findobj(Text))


@pytest.fixture(scope="session")
def maxima():
    return br.example_maxima("srh", region=2).isel(site=slice(28))


@pytest.fixture(scope="session")
def fit_with(maxima):
    def fit(formula, data=maxima, **options):
        return br.Model(data, br.BrownResnick(formula), margins="ranks", **options).fit()

    return fit


@pytest.fixture(scope="session")
def fit(maxima):
    family = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    return br.Model(maxima, family).fit()
