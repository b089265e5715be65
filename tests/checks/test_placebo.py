import numpy as np
import pytest

import bayes_br as br

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def model_of(maxima, formula="~ enso + cyclic(month, 4)"):
    return br.Model(maxima, br.BrownResnick(formula), neighbours=1)


@pytest.fixture(scope="module")
def maxima(small_maxima):
    return small_maxima[:, :10]


def test_each_gain_is_that_of_a_new_fit_with_the_index_moved(maxima):
    test = br.placebo_test(model_of(maxima), "enso", progressbar=False)
    without = model_of(maxima, "~ cyclic(month, 4)").fit().loglik
    moved = maxima.assign_coords(enso=("time", np.roll(maxima.enso.values, 12 * 5)))
    gains = [2 * (model_of(data).fit().loglik - without) for data in (maxima, moved)]
    assert [test.statistic, test.null_distribution.sel(move=5)] == pytest.approx(gains, abs=1e-3)
    assert test.pvalue == (1 + (test.null_distribution >= test.statistic).sum()) / 37
    assert "simulated" in repr(test)
    assert br.plot.placebo(test).lines[0].get_ydata()[0] == test.statistic


def test_a_true_effect_gets_the_smallest_pvalue(maxima):
    known = br.Model(maxima, br.BrownResnick("~ enso", 1), margins="ranks")
    fields = known.simulate(range_coef=[5.5, 0.5], random_seed=1)
    assert br.placebo_test(model_of(fields), "enso", progressbar=False).pvalue == 1 / 37


@pytest.mark.slow
def test_over_all_alignments_the_pvalues_are_even():
    """Which is why the test is exact, whatever the data."""
    fields = br.ExtremalT(2, 1, dof=2).simulate(np.argwhere(np.ones((2, 3))), 12, random_seed=1)
    index = np.random.default_rng(0).normal(size=12)
    family, pvalues = br.BrownResnick("~ index", 1), []
    for move in range(12):
        moved = fields.assign_coords(index=("time", np.roll(index, move)))
        model = br.Model(moved, family, margins="frechet")
        pvalues.append(br.placebo_test(model, "index", progressbar=False).pvalue)
    np.testing.assert_allclose(np.sort(pvalues), np.arange(1, 13) / 12)


@pytest.mark.parametrize(
    ("covariate", "message"),
    [
        ("nino", "not a covariate.*Test enso"),
        ("month", "follows the season.*Test enso"),
        ("year", "is a trend"),
        (None, "not a covariate"),
    ],
)
def test_what_cannot_be_moved_is_refused(maxima, covariate, message):
    with pytest.raises(br.DataError, match=message):
        br.placebo_test(model_of(maxima, "~ enso + year + cyclic(month, 4)"), covariate)


def test_a_fit_or_a_short_record_is_refused(maxima):
    with pytest.raises(br.DataError, match=r"give its \.model"):
        br.placebo_test(model_of(maxima).fit(), "enso")
    short = br.Model(maxima[:96], br.BrownResnick("~ enso"), margins="ranks")
    with pytest.raises(br.DataError, match="at least 10 years"):
        br.placebo_test(short, "enso")
