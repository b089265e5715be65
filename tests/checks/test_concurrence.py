import numpy as np
import pytest
from scipy.stats import kendalltau

import bayes_br as br
from bayes_br.checks.fitted_chi import fitted_chi

LINE = [[0, 0], [1, 0], [5, 0]]


def test_it_is_kendalls_tau_over_the_times_in_common():
    fields = br.BrownResnick(2, 1).simulate(LINE, 60, random_seed=1)
    fields[:7, 1] = np.nan
    found = br.concurrence(fields)
    pairs = [fields.values[:, pair].T for pair in ([0, 1], [0, 2], [1, 2])]
    expected = [kendalltau(*pair, nan_policy="omit").statistic for pair in pairs]
    np.testing.assert_allclose(found["concurrence"], expected)
    assert found["n_times"].values.tolist() == [53, 60, 53]
    assert br.concurrence(fields, bins=1)["concurrence"].item() == pytest.approx(np.mean(expected))


def test_it_is_the_share_of_blocks_in_which_one_event_wins_at_both_sites():
    events = br.BrownResnick(2, 1).simulate(LINE, 300 * 1000, random_seed=1)
    blocks = events.values.reshape(1000, 300, 3)
    same = (blocks.argmax(axis=1)[:, :1] == blocks.argmax(axis=1)[:, 1:]).mean(axis=0)
    maxima = events[:1000].copy(data=blocks.max(axis=1))
    np.testing.assert_allclose(br.concurrence(maxima)["concurrence"][:2], same, atol=0.05)


def test_a_season_shared_by_all_sites_does_not_pass_for_dependence(small_maxima):
    shifted = small_maxima + 1e6 * small_maxima["month"]
    np.testing.assert_allclose(*(br.concurrence(m)["concurrence"] for m in (small_maxima, shifted)))


@pytest.mark.parametrize("wrap", [lambda family: family, br.Inverted], ids=["stable", "inverted"])
def test_a_models_chi_follows_that_of_its_own_fields(wrap):
    family, u = wrap(br.BrownResnick(2, 1)), np.array([0.5, 0.9])
    fields = family.simulate(LINE, 9000, random_seed=1)
    estimates = br.chi(fields, u, max_distance=10)
    fitted = fitted_chi(br.Model(fields, family, margins="frechet").fit(), estimates, u)
    for name, values in fitted.items():
        np.testing.assert_allclose(values, estimates[name], atol=0.04)
