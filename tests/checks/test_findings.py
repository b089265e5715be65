import numpy as np
import pytest
from scipy import stats

import bayes_br as br
from bayes_br.checks import findings

QUIET = {"progressbar": False}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def maxima_with(like, wider=0.0, stronger=0.0):
    known = br.Model(like, br.BrownResnick("~ enso", 1), margins="ranks")
    z = known.simulate(range_coef=[5.3, wider], random_seed=1)
    return z.copy(data=np.log(z) * np.exp(stronger * z.enso)).assign_attrs(block="month")


def jackknife_of(maxima, formula="~ enso", **keywords):
    model = br.Model(maxima, br.BrownResnick(formula), neighbours=2, **keywords)
    return model.fit().jackknife(**QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("margins", [br.Margins(), "ranks", "frechet"], ids=str)
def test_wider_events_are_told_from_stronger_ones(small_maxima, margins):
    def finding(**change):
        maxima = maxima_with(small_maxima, **change)
        maxima = np.exp(maxima) if margins == "frechet" else maxima
        return br.findings(jackknife_of(maxima, margins=margins), 0.99, **QUIET).iloc[0]

    wider, stronger = finding(wider=0.5), finding(stronger=0.2)
    assert (wider["clear"], wider["verdict"]) == (True, "longer")
    assert wider["shared_lower"] < np.exp(1.0) < wider["shared_upper"]
    assert stronger["upper"] < 1 and stronger["shared_lower"] < 1 < stronger["shared_upper"]
    assert not stronger["clear"] and "strength, and not in reach" in stronger["verdict"]
    assert finding()["verdict"] == "no clear effect"


def test_the_refit_is_the_model_with_shared_margins_and_intervals_hold_together(small_maxima):
    formula = "~ spline(enso, 3) * cyclic(month, 4)"
    table = br.findings(jackknife_of(small_maxima, formula), **QUIET).set_index(["effect", "where"])
    spring = table.loc["El Niño", "spring (April)"]
    shared = jackknife_of(small_maxima, formula, margins=br.Margins(shared=formula))
    alone = shared.range(0.9, enso=1, month=4, relative_to={"enso": 0})
    assert spring["shared_ratio"] == pytest.approx(float(alone["estimate"]), rel=1e-5)
    widths = np.log([spring["shared_upper"] / spring["shared_lower"], alone.upper / alone.lower])
    nine_at_once = stats.t.isf(0.05 / 9, 36) / stats.t.isf(0.05, 36)
    assert widths[0] / widths[1] == pytest.approx(nine_at_once, rel=1e-3)
    assert spring["ratio"] == pytest.approx(spring["range"] / spring["base_range"])
    again = br.findings(shared, **QUIET)
    assert again["lower"].equals(again["shared_lower"])


def test_without_the_refit_nothing_is_clear(small_maxima, monkeypatch):
    jack = jackknife_of(maxima_with(small_maxima, wider=0.4))

    def fail(*_):
        raise br.ConvergenceError("No maximum.")

    monkeypatch.setattr(findings, "_refit", fail)
    with pytest.warns(br.BayesBRWarning, match="no effect counts as clear. No maximum"):
        row = br.findings(jack, **QUIET).iloc[0]
    assert row["lower"] > 1 and not row["clear"] and row["verdict"].startswith("not checked")


def test_a_constant_range_has_no_comparisons(small_maxima):
    table = br.findings(br.Model(small_maxima, br.BrownResnick()).fit())
    assert table.empty and "verdict" in table
    with pytest.raises(br.DataError, match="not a Model"):
        br.findings(br.Model(small_maxima, br.BrownResnick()))
