import numpy as np
import pytest

import bayes_br as br
from bayes_br.dependence.fitting.margin_check import MovesMargins

SPLINE = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)")

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def changed(maxima, shift=0.0, log_scale=0.0):
    about = maxima - maxima.true_loc
    return maxima.copy(data=maxima.true_loc + about * np.exp(log_scale) + maxima.true_scale * shift)


def caught(maxima, family=SPLINE, **keywords):
    found = br.Model(maxima, family, neighbours=2, **keywords).fit().warnings
    about = {getattr(message, "subject", None): message for message in found}
    return {key.covariate: text for key, text in about.items() if isinstance(key, MovesMargins)}


@pytest.fixture(scope="module")
def maxima():
    return br.example_maxima(region=1)[:, :49]


def test_right_margins_give_no_warning_even_where_the_range_changes(maxima):
    assert not caught(maxima) and not caught(br.example_maxima(region=4)[:, :49])


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda enso: {"shift": 0.4 * enso}, "location"),
        (lambda enso: {"shift": 0.4 * (enso - enso.mean()) ** 2}, "location"),
        (lambda enso: {"log_scale": 0.2 * enso}, "scale"),
    ],
    ids=["a line", "a variogram", "the scale"],
)
def test_a_change_with_enso_is_named_and_its_remedy_works(maxima, change, word):
    moved = changed(maxima, **change(maxima.enso))
    message = caught(moved)["enso"]
    assert f"{word} still" in message
    assert not caught(moved, margins=br.Margins(shared=message.remedies["shared"].value))


def test_a_trend_is_looked_for_in_any_model_and_its_remedy_restores_the_range(maxima):
    warming = changed(maxima, shift=(maxima.year - 1997) / 18)
    message = caught(warming, br.BrownResnick())["year"]
    assert "margins=br.Margins(shared='~ year')" in message
    true, fooled, mended = (
        np.log(float(br.Model(data, br.BrownResnick(), margins=margins).fit().range()["estimate"]))
        for data, margins in (
            (maxima, br.Margins()),
            (warming, br.Margins()),
            (warming, br.Margins(shared="~ year")),
        )
    )
    assert fooled - true > 0.2 and abs(mended - true) < 0.05
