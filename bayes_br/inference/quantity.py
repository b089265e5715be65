"""What a question asks a result to estimate, and the form of the answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_br.kernels.compile import Array


@dataclass(frozen=True)
class Quantity:
    """Functions of psi, from (draw, psi) to (draw, value), on the scale that suits an interval.

    `back` maps that scale to the one reported. A `simulated` quantity is costly and a little noisy.
    """

    of: Callable[[Array], Array]
    back: Callable[[Array], Array]
    simulated: bool = False


class Estimates(NamedTuple):
    estimate: Array
    sd: Array
    lower: Array
    upper: Array


def interval_ends(draws: Array, prob: float) -> Array:
    """The equal-tailed interval along the first axis."""
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
