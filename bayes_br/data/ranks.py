"""Margins by ranks."""

import numpy as np
from numpy.typing import ArrayLike

from bayes_br.kernels.angular import sorted_to_uniform
from bayes_br.kernels.compile import Array


def uniform_ranks(values: Array, groups: ArrayLike | None = None) -> Array:
    """Mid-ranks over (n + 1) down each column, within each group of rows. Gaps stay gaps."""
    labels = np.zeros(len(values)) if groups is None else np.asarray(groups)
    uniform = np.empty(values.shape)
    for label in np.unique(labels):
        rows = labels == label
        by_column = np.ascontiguousarray(values[rows].T)
        uniform[rows] = sorted_to_uniform(by_column, by_column.argsort(axis=1)).T
    return uniform
