"""Margins by ranks."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata

from bayes_br.kernels.compile import Array


def uniform_ranks(values: Array, groups: ArrayLike | None = None) -> Array:
    """Mid-ranks over (n + 1) down each column, within each group of rows. Gaps stay gaps."""
    labels = np.zeros(len(values)) if groups is None else np.asarray(groups)
    uniform = np.full(values.shape, np.nan)
    for label in np.unique(labels):
        rows = labels == label
        gaps = np.isnan(values[rows])
        # Gaps rank last, which is much faster than asking SciPy to omit them.
        ranks = rankdata(np.where(gaps, np.inf, values[rows]), axis=0)
        uniform[rows] = np.where(gaps, np.nan, ranks / ((~gaps).sum(axis=0) + 1))
    return uniform
