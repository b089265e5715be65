"""What every max-stable family shares: its parameters, and what users can ask of it."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.data.layout import site_positions
from bayes_br.dependence.families.law import Law
from bayes_br.dependence.simulator import Simulator
from bayes_br.errors import DataError, check_count, listing
from bayes_br.formulas.syntax import parse_formula
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, generator_for

Parameter = float | str
"""A number, which is held fixed, or a formula, which is estimated."""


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


def lags_towards(distance: ArrayLike, direction: float | None) -> Array:
    """Vectors of these lengths, `direction` degrees anticlockwise from east; None is east."""
    direction = 0 if direction is None else direction
    lengths = np.atleast_1d(np.asarray(distance, dtype=float))
    if lengths.ndim > 1 or not np.all(lengths >= 0) or not np.isfinite(lengths).all():
        raise DataError(f"distance must be a number of at least 0 or a list, not {distance!r}.")
    if not isinstance(direction, Real) or not np.isfinite(direction):
        raise DataError(f"direction must be one number, in degrees, not {direction!r}.")
    return np.outer(lengths, [np.cos(np.radians(direction)), np.sin(np.radians(direction))])


class Family(ABC):
    """A frozen dataclass whose fields are parameters. Its `Law` holds the mathematics."""

    range: Parameter
    anisotropic: bool
    ratio: Parameter | None
    angle: Parameter | None

    _implied: ClassVar[Mapping[str, float]] = {}
    """The parameters that the family has no field for."""

    @property
    @abstractmethod
    def _law(self) -> Law: ...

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
        simulator = Simulator(self._law, table[["x", "y"]].to_numpy(), self._fixed_settings()[None])
        rng = generator_for(random_seed, "fields")
        return xr.DataArray(
            np.exp(simulator.draw(rng, size)[:, 0]),
            dims=("time", "site"),
            coords={"time": np.arange(1, size + 1), "site": table.index.to_numpy(dtype=str)}
            | {name: ("site", table[name].to_numpy()) for name in table},
            name="maxima",
            attrs={"long_name": "simulated maxima on Frechet margins", "simulated": 1},
        )

    def extremal_coefficient(
        self, distance: ArrayLike, direction: float | None = 0
    ) -> xr.DataArray:
        """theta, from 1 (complete dependence) to 2 (independence), for parameters that are numbers.

        `direction` is in degrees anticlockwise from east. With None, `distance` is |A h|, the
        distance in the space where the field is isotropic.

        Examples
        --------
        >>> round(float(br.BrownResnick(100, 1).extremal_coefficient(100)), 4)
        1.5205
        """
        settings = self._fixed_settings(isotropic=direction is None)
        theta = self._law.theta_at(lags_towards(distance, direction), settings[None])
        along = ("distance",) if np.ndim(distance) else ()
        return xr.DataArray(
            theta.reshape(np.shape(distance)),
            dims=along,
            coords={"distance": (along, np.asarray(distance, dtype=float))},
            name="extremal_coefficient",
        )

    def __repr__(self) -> str:
        given = [
            f"{field.name}={value!r}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def __post_init__(self) -> None:
        if not isinstance(self.anisotropic, bool | np.bool_):
            raise DataError(f"anisotropic must be True or False, not {self.anisotropic!r}.")
        law, parameters = self._law, parameters_of(self)
        for name, value in parameters.items():
            if isinstance(value, str):
                parse_formula(value)
            elif name not in self._implied:
                law.check_value(name, value, single=True)
                if getattr(self, name) is not None:
                    object.__setattr__(self, name, np.asarray(value).item())
        if isinstance(parameters["angle"], str) and parameters["ratio"] == 1:
            raise DataError(
                "With ratio 1 the field is the same in every direction, so the angle cannot be "
                "estimated. Set anisotropic=True, or give another ratio."
            )

    def _fixed_settings(self, isotropic: bool = False) -> Array:
        values = parameters_of(self)
        if free := [name for name, value in values.items() if isinstance(value, str)]:
            raise DataError(
                f"This needs a number for every parameter, but there is a formula for "
                f"{listing(free)}. Give numbers, or fit a Model and ask its result."
            )
        if isotropic:
            values["ratio"] = 1.0
        return np.array(setting_columns(values), dtype=float)


def parameters_of(family: Family) -> dict[str, Parameter]:
    """All five parameters, each as a number or a formula."""
    found = {**family._implied, **vars(family)}
    for name, isotropic in (("ratio", 1.0), ("angle", 0.0)):
        if found[name] is None:
            found[name] = "~ 1" if family.anisotropic else isotropic
    return {name: found[name] for name in ("range", "smoothness", "ratio", "angle", "dof")}
