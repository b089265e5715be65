"""What every family shares: its parameters, and what users can ask of it."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.data.layout import site_positions
from bayes_br.data.limits import MAX_FIELDS
from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.copulas.max_stable import require_max_stable
from bayes_br.errors import DataError, Remedy, check_count, listing
from bayes_br.formulas.syntax import parse_formula
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, generator_for

Parameter = float | str
"""A number, which is held fixed, or a formula, which is estimated."""


FAMILIES: dict[str, type["Family"]] = {}
"""Every family that has been defined, by the name that it is saved under."""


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
    """A frozen dataclass whose fields are parameters. Its `Copula` holds the mathematics."""

    range: Parameter
    anisotropic: bool
    ratio: Parameter | None
    angle: Parameter | None

    _implied: ClassVar[Mapping[str, float]] = {}
    """The declared parameters that the family has no field for."""

    _options: ClassVar[tuple[str, ...]] = ("anisotropic", "axes", "correlation")
    """The fields that are not parameters."""

    def __init_subclass__(cls) -> None:
        FAMILIES[saved_name(cls)] = cls

    @property
    @abstractmethod
    def _copula(self) -> Copula: ...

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
        check_count("size", size, most=MAX_FIELDS)
        table = site_positions(sites, apart=not has_nugget(self))
        places = Geometry.of(table[["x", "y"]].to_numpy())
        simulator = self._copula.simulator(places, self._fixed_settings()[None])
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
        copula = require_max_stable(self._copula, "The extremal coefficient")
        settings = self._fixed_settings(isotropic=direction is None)
        theta = copula.theta_at(lags_towards(distance, direction), settings[None])
        along = ("distance",) if np.ndim(distance) else ()
        return xr.DataArray(
            theta.reshape(np.shape(distance)),
            dims=along,
            coords={"distance": (along, np.asarray(distance, dtype=float))},
            name="extremal_coefficient",
        )

    def __repr__(self) -> str:
        given = [
            f"{field.name}={list(value) if isinstance(value, tuple) else value!r}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def __post_init__(self) -> None:
        if not isinstance(self.anisotropic, bool | np.bool_):
            raise DataError(f"anisotropic must be True or False, not {self.anisotropic!r}.")
        declared, fields = self._copula.max_stable.declared, set(vars(self)) - set(self._options)
        if odd := set(declared) ^ (fields | set(self._implied)):
            raise TypeError(
                f"{type(self).__name__} and its copula disagree on {listing(sorted(odd))}. Each "
                "field must be declared by a step of the copula or listed in _options, and each "
                "declared parameter needs a field or a value in _implied."
            )
        if "axes" in vars(self):
            object.__setattr__(self, "axes", _checked_axes(vars(self)["axes"]))
        parameters = parameters_of(self)
        for name, value in parameters.items():
            if isinstance(value, str):
                parse_formula(value)
            elif name not in self._implied:
                declared[name].check(value, single=True)
                if getattr(self, name) is not None:
                    object.__setattr__(self, name, np.asarray(value).item())
        if isinstance(parameters["angle"], str) and parameters["ratio"] == 1:
            raise DataError(
                "With ratio 1 the field is the same in every direction, so the angle cannot be "
                "estimated. Give ",
                Remedy("anisotropic", True),
                ", or another ratio.",
            )

    @property
    def _core(self) -> "Family":
        """The max-stable family that holds the parameters."""
        return self

    @property
    def _added(self) -> dict[str, Any]:
        """The parameters beyond those of the core."""
        return {}

    @property
    def _axes(self) -> tuple[str, ...]:
        return getattr(self._core, "axes", ())

    def _with(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _fixed_settings(self, isotropic: bool = False) -> Array:
        values = parameters_of(self)
        free = [name for name, value in values.items() if isinstance(value, str)]
        if free := free + [f"axis_scale[{name}]" for name in self._axes]:
            raise DataError(
                f"This needs a number for every parameter, but there is a formula for "
                f"{listing(free)}. Give numbers, here or to Model.simulate, or fit a Model and ask "
                "its result."
            )
        if isotropic:
            values["ratio"] = 1.0
        return np.array(self._copula.max_stable.settings_of(values), dtype=float)


def parameters_of(family: Family) -> dict[str, Parameter]:
    """Each declared parameter as a number or a formula, in the order of the family's fields."""
    core = family._core
    found = {**vars(core), **core._implied, **family._added}
    for name, isotropic in (("ratio", 1.0), ("angle", 0.0)):
        if found[name] is None:
            found[name] = "~ 1" if core.anisotropic else isotropic
    return {name: value for name, value in found.items() if name not in core._options}


def saved_name(family: type[Family]) -> str:
    """A family from outside the library is saved with its module, so that it shadows none."""
    ours = family.__module__.startswith("bayes_br.")
    return family.__name__ if ours else f"{family.__module__}.{family.__qualname__}"


def varied(family: Family, **changes: Any) -> Family:
    """The same family with other values or formulas for some parameters."""
    return family._with(**changes)


def has_nugget(family: Family) -> bool:
    """Whether two sites may differ however close they are."""
    nugget = getattr(family, "nugget", 0)
    return isinstance(nugget, str) or bool(np.any(nugget))


def _checked_axes(axes: Any) -> tuple[str, ...]:
    names = [axes] if isinstance(axes, str) else [] if axes is None else axes
    valid = isinstance(names, Sequence) and all(isinstance(name, str) for name in names)
    if not valid or len(set(names)) < len(names):
        raise DataError(
            f"axes must list site covariates, each once, such as ['elevation'], not {axes!r}."
        )
    return tuple(names)
