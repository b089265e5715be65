"""What every max-stable family shares, and what a new one has to supply."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.data.layout import site_positions
from bayes_br.errors import DataError, check_count, listing
from bayes_br.kernels import geometry
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.layout import DOF, SHEAR, SIZE, SMOOTHNESS, STRETCH
from bayes_br.kernels.simulation import Storms
from bayes_br.parallel import RandomSeed, child_seeds, resolve_seed
from bayes_br.spec.formula_syntax import parse_formula
from bayes_br.spec.simulator import Simulator

Parameter = float | str
"""A number, which is held fixed, or a formula, which is estimated."""

MAX_UNBOUNDED_SMOOTHNESS = 50.0


def setting_columns(values: Mapping[str, Any], xp: Any = np) -> list[Any]:
    """The kernels' settings from the five parameters by name, in NumPy or in PyTensor."""
    log_ratio, angle = xp.log(values["ratio"]), values["angle"]
    return [
        xp.log(values["range"]) - log_ratio / 2,
        values["smoothness"],
        log_ratio * xp.cos(2 * angle),
        log_ratio * xp.sin(2 * angle),
        values["dof"],
    ]


def lags_towards(distance: ArrayLike, direction: float) -> Array:
    """Vectors of these lengths, `direction` degrees anticlockwise from east."""
    lengths = np.atleast_1d(np.asarray(distance, dtype=float))
    if lengths.ndim > 1 or not np.all(lengths >= 0) or not np.isfinite(lengths).all():
        raise DataError(f"distance must be a number of at least 0 or a list, not {distance!r}.")
    if not isinstance(direction, Real) or not np.isfinite(direction):
        raise DataError(f"direction must be one number, in degrees, not {direction!r}.")
    return np.outer(lengths, [np.cos(np.radians(direction)), np.sin(np.radians(direction))])


class Family(ABC):
    """A frozen dataclass whose fields are parameters, with the four abstract methods below.

    `link` and `densities` are kernels with the contract of `bayes_br.kernels.sums`.
    """

    range: Parameter
    anisotropic: bool
    ratio: Parameter | None
    angle: Parameter | None

    implied: ClassVar[Mapping[str, float]] = {}
    """The parameters that the family has no field for."""

    scales_with_range: ClassVar[bool] = False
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

    @property
    def max_smoothness(self) -> float:
        return 2.0

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All five parameters, each as a number or a formula."""
        found = {**self.implied, **vars(self)}
        for name, isotropic in (("ratio", 1.0), ("angle", 0.0)):
            if found[name] is None:
                found[name] = "~ 1" if self.anisotropic else isotropic
        return {name: found[name] for name in ("range", "smoothness", "ratio", "angle", "dof")}

    def simulate(
        self, sites: Any, size: int = 1, *, random_seed: RandomSeed = None
    ) -> xr.DataArray:
        """Exact, independent fields on standard Frechet margins. Every parameter must be a number.

        Parameters
        ----------
        sites
            An (n, 2) array of x and y, or a table or maxima with `x` and `y` or `lon` and `lat`.
        size
            The number of fields. They are labelled as the years 1 to `size`, so that `Model`
            takes the result as it is.

        Examples
        --------
        >>> br.BrownResnick(2, 1).simulate([[0, 0], [1, 0], [0, 3]], 50, random_seed=1).sizes
        Frozen({'time': 50, 'site': 3})
        """
        check_count("size", size)
        table = site_positions(sites)
        simulator = Simulator(self, table[["x", "y"]].to_numpy(), self._fixed_settings()[None])
        rng = np.random.default_rng(child_seeds(resolve_seed(random_seed), 1, "fields")[0])
        return xr.DataArray(
            np.exp(simulator.draw(rng, size)[:, 0]),
            dims=("time", "site"),
            coords={"time": np.arange(1, size + 1), "site": table.index.to_numpy(dtype=str)}
            | {name: ("site", table[name].to_numpy()) for name in table},
            name="maxima",
            attrs={"long_name": "simulated maxima on Frechet margins", "simulated": 1},
        )

    def extremal_coefficient(self, distance: ArrayLike, direction: float = 0) -> xr.DataArray:
        """theta, from 1 (complete dependence) to 2 (independence), for parameters that are numbers.

        `direction` is in degrees anticlockwise from east.

        Examples
        --------
        >>> round(float(br.BrownResnick(100, 1).extremal_coefficient(100)), 4)
        1.5205
        """
        theta = self.theta_at(lags_towards(distance, direction), self._fixed_settings()[None])
        along = ("distance",)[: np.ndim(distance)]
        return xr.DataArray(
            theta.reshape(np.shape(distance)),
            dims=along,
            coords={"distance": (along, np.asarray(distance, dtype=float))},
            name="extremal_coefficient",
        )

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
        first, second = np.triu_indices(len(positions), 1)
        argument = np.zeros((len(positions), len(positions)))
        lags = np.ascontiguousarray(positions[second] - positions[first], dtype=float)
        argument[first, second] = self.argument_at(lags, setting[None])[:, 0]
        return self.storms(argument + argument.T, setting[DOF])

    def to_dict(self) -> dict[str, Any]:
        return {"family": type(self).__name__, **vars(self)}

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        given = [field.name for field in fields if getattr(self, field.name) != field.default]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in given)})"

    def __post_init__(self) -> None:
        if not isinstance(self.anisotropic, bool | np.bool_):
            raise DataError(f"anisotropic must be True or False, not {self.anisotropic!r}.")
        for name, value in self.parameters.items():
            if isinstance(value, str):
                parse_formula(value)
            elif name not in self.implied:
                self.check_value(name, value, single=True)
                if getattr(self, name) is not None:
                    object.__setattr__(self, name, np.asarray(value).item())
        if isinstance(self.parameters["angle"], str) and self.parameters["ratio"] == 1:
            raise DataError(
                "With ratio 1 the field is the same in every direction, so the angle cannot be "
                "estimated. Set anisotropic=True, or give another ratio."
            )

    def check_value(self, name: str, value: Any, single: bool = False) -> None:
        """Refuse numbers that the parameter cannot take."""
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "fiu" or (single and numbers.ndim):
            raise DataError(
                f"{name} must be a number, which is held fixed, or a formula such as '~ 1', "
                f"not {value!r}."
            )
        top = self.limits().get(name, np.inf)
        if not np.all(
            np.isfinite(numbers) & ((numbers > 0) | (name == "angle")) & (numbers <= top)
        ):
            bound = "" if name == "angle" else " above 0"
            bound += f" and at most {top:g}" if np.isfinite(top) else ""
            raise DataError(f"{name} must be a finite number{bound}, not {value!r}.")

    def limits(self) -> dict[str, float]:
        """The largest values that the kernels can take."""
        return {"smoothness": min(self.max_smoothness, MAX_UNBOUNDED_SMOOTHNESS)}

    def _fixed_settings(self) -> Array:
        free = [name for name, value in self.parameters.items() if isinstance(value, str)]
        if free:
            raise DataError(
                f"This needs a number for every parameter, but there is a formula for "
                f"{listing(free)}. Give numbers, or fit a Model and ask its result."
            )
        return np.array(setting_columns(self.parameters), dtype=float)
