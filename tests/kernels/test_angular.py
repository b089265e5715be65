import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from bayes_br.kernels.angular import alias_table, sorted_to_uniform


@given(arrays(float, st.integers(1, 30), elements=st.floats(1e-6, 1e3)))
def test_an_alias_table_gives_each_cell_its_probability(weights):
    keep, alias = alias_table(weights)
    kept = np.minimum(keep, 1)
    chance = (kept + np.bincount(alias, 1 - kept, len(weights))) / len(weights)
    np.testing.assert_allclose(chance, weights / weights.sum(), atol=1e-12)


@given(arrays(float, (3, 12), elements=st.sampled_from([np.nan, 0.0, 0.0, -1.5, 2.0, 7.0])))
def test_ranks_with_ties_and_gaps_are_scipys(values):
    ranks = stats.rankdata(values, axis=1, nan_policy="omit")
    expected = ranks / (np.isfinite(values).sum(axis=1, keepdims=True) + 1)
    np.testing.assert_allclose(sorted_to_uniform(values, values.argsort(axis=1)), expected)
