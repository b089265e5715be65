import numpy as np
import pytest

import bayes_br as br
from bayes_br.checks.rivals import rival_table
from bayes_br.parallel import LOCAL

SITES = np.argwhere(np.ones((5, 5)))

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def table_of(maxima):
    fit = br.Model(maxima, br.BrownResnick(), neighbours=2).fit()._two_step
    return rival_table(fit, 1, LOCAL).set_index("rival")


def test_errors_in_fitted_margins_do_not_pass_for_a_better_family(small_maxima):
    fields = br.Model(small_maxima, br.BrownResnick()).simulate(
        range=200, smoothness=1, random_seed=1
    )
    table = table_of(np.log(fields[:180]))
    assert table.loc["extremal-t", "gain"] > 0 > table.loc["the inverted model", "gain"]
    assert (table["lead"] < 2).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (br.Inverted(br.BrownResnick(8, 1)), "the inverted model"),
        (br.ExtremalT(4, 1, dof=1.5), "extremal-t"),
    ],
    ids=["inverted", "extremal-t"],
)
def test_the_true_rival_leads(truth, name):
    table = table_of(np.log(truth.simulate(SITES, 150, random_seed=1)))
    assert table["gain"].idxmax() == name and table.loc[name, "lead"] > 2
