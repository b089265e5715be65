"""The mathematics that a max-stable family supplies, and what follows from it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.pairwise import geometry
from bayes_br.kernels.pairwise.layout import DOF, SHEAR, SIZE, SMOOTHNESS, STRETCH
from bayes_br.kernels.simulation import Storms

MAX_UNBOUNDED_SMOOTHNESS = 50.0


class Law(ABC):
    """A family's densities and storms, for any values of its parameters.

    `link` and `densities` are kernels with the contract of `bayes_br.kernels.pairwise.sums`.
    """

    max_smoothness = 2.0
    """The largest for which the field exists."""

    scales_with_range = False
    """Whether a change of range only multiplies the storms' Gaussian vector."""

    @abstractmethod
    def link(self, x: Array, smoothness: Array, out: Array) -> None:
        """The density's argument and its derivatives, from x = log(distance / range)."""

    @abstractmethod
    def densities(
        self,
        fields: Array,
        first: Indices,
        second: Indices,
        argument: Array,
        terms: Array,
        out: Array,
    ) -> None:
        """The log density of each pair at each time, with its derivatives."""

    @abstractmethod
    def theta(self, argument: Array, dof: Array) -> Array:
        """The extremal coefficient of a pair."""

    @abstractmethod
    def storms(self, argument: Array, dof: float) -> Storms:
        """The law of the storms, from the argument of each pair of sites (0 on the diagonal)."""

    def density_terms(self, dof: Array) -> Array:
        """Whatever `densities` needs that depends on the time alone."""
        return np.empty((0, len(dof)))

    def limits(self) -> dict[str, float]:
        """The largest values that the kernels can take."""
        return {"smoothness": min(self.max_smoothness, MAX_UNBOUNDED_SMOOTHNESS)}

    def check_value(self, name: str, value: Any, single: bool = False) -> None:
        """Refuse numbers that the parameter cannot take."""
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "fiu" or (single and numbers.ndim):
            raise DataError(
                f"{name} must be a number, which is held fixed, or a formula such as '~ 1', "
                f"not {value!r}."
            )
        bottom, top = -np.inf if name == "angle" else 0, self.limits().get(name, np.inf)
        if not np.all(np.isfinite(numbers) & (numbers > bottom) & (numbers <= top)):
            bound = " above 0" if bottom == 0 else ""
            bound += f" and at most {top:g}" if np.isfinite(top) else ""
            raise DataError(f"{name} must be a finite number{bound}, not {value!r}.")

    def argument_at(self, lags: Array, settings: Array) -> Array:
        """The density's argument, as (lag, setting)."""
        columns = np.ascontiguousarray(settings.T)
        distances = geometry.log_distances(lags, columns[STRETCH], columns[SHEAR])
        out = np.empty((3, len(lags), len(settings)))
        self.link(distances[geometry.VALUE] - columns[SIZE], columns[SMOOTHNESS], out)
        return np.where(lags.any(axis=1, keepdims=True), out[0], 0)

    def theta_at(self, lags: Array, settings: Array) -> Array:
        """The extremal coefficient, as (lag, setting)."""
        return self.theta(self.argument_at(lags, settings), settings[:, DOF])

    def storms_at(self, positions: Array, setting: Array) -> Storms:
        """The law of the storms at these sites."""
        first, second = np.triu_indices(len(positions), 1)
        argument = np.zeros((len(positions), len(positions)))
        lags = np.ascontiguousarray(positions[second] - positions[first], dtype=float)
        argument[first, second] = self.argument_at(lags, setting[None])[:, 0]
        return self.storms(argument + argument.T, setting[DOF])
