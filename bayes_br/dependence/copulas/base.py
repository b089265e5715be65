"""What every model of dependence supplies.

A *copula* is the joint distribution of the sites once their margins are taken out. Here it is
written for values z on standard Frechet margins, and handled as log z.

A *setting* is a row of numbers that fixes the copula at one time; `MaxStable` lists its columns.
A pair of places enters through its *argument*: the semivariogram between them, or 1 - correlation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy.sparse import coo_array

from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.pairs import Pairs
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise.geometry import features_of
from bayes_br.kernels.pairwise.layout import pack_fields
from bayes_br.kernels.simulation.conditional import Pace

if TYPE_CHECKING:
    from bayes_br.dependence.copulas.max_stable import MaxStable

Values = Mapping[str, Any]
"""The parameters of a copula's kernels, by name."""


class PairData:
    """(time, site) values of log z, and the pairs to sum over. A time counts `repeats` times."""

    def __init__(self, pairs: Pairs, log_z: Array, repeats: Array | None = None) -> None:
        self.pairs, self.log_z = pairs, log_z
        self.repeats = np.ones(len(log_z)) if repeats is None else repeats
        self._planar = features_of(np.ascontiguousarray(pairs.lags)), np.empty((log_z.shape[1], 0))
        self._derived: dict[Callable[..., Any], Any] = {}

    @cached_property
    def fields(self) -> Array:
        """The values as the kernels read them."""
        return pack_fields(self.log_z, self.repeats)

    @cached_property
    def uses(self) -> Array:
        """The total weight of the pairs that each (time, site) value stands in."""
        pairs, present = self.pairs, (~np.isnan(self.log_z)).astype(float)
        weights = coo_array((pairs.weights, (pairs.first, pairs.second)), [present.shape[1]] * 2)
        return (present @ (weights + weights.T)) * present * self.repeats[:, None]

    def features(self, places: Geometry | None) -> tuple[Array, Array]:
        """What the kernels need of each pair's lag, and of each site's effects on the range."""
        if places is None or places.is_stationary:
            return self._planar
        steps = places.axes[self.pairs.second] - places.axes[self.pairs.first]
        return features_of(np.ascontiguousarray(steps)), places.effects

    def derived(self, compute: Callable[["PairData"], Any]) -> Any:
        """`compute(self)`, kept for the next evaluation."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        return self._derived[compute]


class FieldSimulator(Protocol):
    """Exact fields of log z at fixed places, for each of some settings."""

    def draw(self, rng: np.random.Generator, size: int = 1) -> Array:
        """As (size, setting, place)."""

    def draw_through(
        self, settings: Indices, anchors: Indices, log_z: Array, rng: np.random.Generator
    ) -> Array:
        """As (field, place). Each has its own setting, and takes a given value at its anchor."""


class Copula(ABC):
    """A model of dependence, for any values of its parameters.

    `MaxStable` is the basic kind. Others wrap one, and nothing outside this folder knows of them.
    """

    @property
    @abstractmethod
    def max_stable(self) -> "MaxStable":
        """The copula that this one is built on, which lays out the settings and the arguments."""

    @abstractmethod
    def both_below(self, u: Any, argument: Array, values: Values) -> Array:
        """A pair's distribution function: the probability that neither passes its quantile u."""

    @abstractmethod
    def eta(self, argument: Array, values: Values) -> Array:
        """The coefficient of tail dependence of a pair."""

    def madogram_theta(self, argument: Array, values: Values) -> Array:
        """The extremal coefficient that the F-madogram estimates. Inversion leaves it as it is."""
        return self.max_stable.theta(argument, values)

    @abstractmethod
    def log_likelihood(
        self, data: PairData, places: Geometry | None, settings: Array, hessian: bool, by_z: bool
    ) -> Terms:
        """The sum of the pairs' log densities at (time, column) settings, with its gradient.

        The Hessian comes if it is asked for and cheap, and with `by_z` the gradient in log z.
        """

    @abstractmethod
    def censored_log_likelihood(self, data: Any, places: Geometry | None, settings: Array) -> Terms:
        """The same for a `CensoredLikelihood`, with a row of settings for each of its runs."""

    def risk_coordinates(self, places: Geometry, settings: Array) -> Array:
        """Functions of (..., column) settings in which the logarithm of a risk is nearly linear."""
        return settings

    def has_hessian(self, settings: Array) -> bool:
        """Whether `log_likelihood` can give the Hessian at these settings."""
        return False

    @abstractmethod
    def simulator(self, places: Geometry, settings: Array) -> FieldSimulator:
        """Prepare to draw fields at these places, for (setting, column) settings."""

    @abstractmethod
    def tune_gibbs(
        self, places: Geometry, setting: Array, log_z: Array, rng: np.random.Generator
    ) -> Pace:
        """How long `simulate_given` must run its chains, given log z at the first places."""

    @abstractmethod
    def simulate_given(self, places: Geometry, setting: Array, log_z: Array, *chains: Any) -> Array:
        """Fields that equal `log_z` at the first places. `chains` is as for `draw_given`."""
