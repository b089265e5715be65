"""Places as a copula sees them: positions, further axes, and covariates of the range."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_br.kernels.compile import Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """`axes` holds x, y and any further axes, and `effects` the basis of the range over space."""

    axes: Array
    effects: Array

    @classmethod
    def of(cls, places: "Self | Array") -> Self:
        """Places as they are, or from an (n, 2) array of x and y."""
        if isinstance(places, cls):
            return places
        points = np.asarray(places, dtype=float)
        return cls(points, np.empty((len(points), 0)))

    @classmethod
    def joined(cls, one: Self, other: Self) -> Self:
        return cls(np.vstack([one.axes, other.axes]), np.vstack([one.effects, other.effects]))

    @property
    def points(self) -> Array:
        return self.axes[:, :2]

    @property
    def is_stationary(self) -> bool:
        """Whether the dependence of two places follows from their lag in x and y alone."""
        return self.axes.shape[1] == 2 and not self.effects.shape[1]

    def __len__(self) -> int:
        return len(self.axes)

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(self.axes[chosen], self.effects[chosen])
