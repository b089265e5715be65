"""The unconstrained vector psi that fits and samplers move, and what it means.

Each estimated parameter has a block of psi: the coordinates of its linear predictor on the
orthonormal basis of its formula. Constant anisotropy is special. Its two coordinates are the
kernels' stretch and shear, and the range's block then describes log(range / sqrt(ratio)). These are
smooth at isotropy, where the angle has no meaning.

Methods with `xp` work on NumPy arrays and, with `pytensor.tensor`, on symbolic vectors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.dependence.families.base import Family, parameters_of
from bayes_br.dependence.families.law import Law
from bayes_br.errors import DataError, listing
from bayes_br.formulas.design import Design
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise.layout import DOF, N_SETTINGS, SHEAR, SIZE, SMOOTHNESS, STRETCH

# A predictor stands in the same column as the setting that it mostly determines.
COLUMNS = {"range": SIZE, "smoothness": SMOOTHNESS, "ratio": STRETCH, "angle": SHEAR, "dof": DOF}


@dataclass(frozen=True)
class Link:
    """The map from a parameter to its linear predictor: "log", "identity" or "logit" of half."""

    name: str

    def forward(self, value: Any, xp: Any = np) -> Any:
        if self.name == "logit":
            return xp.log(value / (2 - value))
        return xp.log(value) if self.name == "log" else value

    def inverse(self, predictor: Any, xp: Any = np) -> Any:
        if self.name == "logit":
            return 1 + xp.tanh(predictor / 2)
        return xp.exp(predictor) if self.name == "log" else predictor

    def slope(self, value: Array) -> Array:
        """The derivative of `inverse`, from its value."""
        if self.name == "logit":
            return value * (1 - value / 2)
        return value if self.name == "log" else np.ones_like(value)


@dataclass(frozen=True)
class Block:
    """One estimated parameter, and where it lies in psi."""

    name: str
    design: Design
    link: Link
    part: slice

    @property
    def column(self) -> int:
        return COLUMNS[self.name]

    @property
    def reported_name(self) -> str:
        return self.name if self.design.is_constant else f"{self.name}_coef"

    @property
    def labels(self) -> list[str]:
        if self.design.is_constant:
            return [self.name]
        return [f"{self.reported_name}[{label}]" for label in self.design.labels]


class Parameters:
    """A family's parameters, laid out on the times of the data."""

    def __init__(self, family: Family, times: pd.DataFrame) -> None:
        self.law = family._law
        self.blocks: dict[str, Block] = {}
        self._fixed = np.zeros(N_SETTINGS)
        self._links: dict[int, Link] = {}
        self.size = 0
        for name, value in parameters_of(family).items():
            design = Design(value, times) if isinstance(value, str) else None
            link = self._links[COLUMNS[name]] = _link(self.law, name, design)
            if design is None:
                self._fixed[COLUMNS[name]] = link.forward(value)
            else:
                part = slice(self.size, self.size + design.size)
                self.blocks[name] = Block(name, design, link, part)
                self.size += design.size
        self.can_swap_axes = all(self._has_intercept(name) for name in ("range", "ratio", "angle"))
        self.smooth_anisotropy = self.can_swap_axes and all(
            self.blocks[name].design.is_constant for name in ("ratio", "angle")
        )
        isotropic = "ratio" not in self.blocks and self._fixed[STRETCH] == 0
        # Whether range, ratio and angle reach the settings as they are.
        self._direct = self.smooth_anisotropy or isotropic
        if isotropic:
            self._fixed[SHEAR] = 0
        bases = [block.design.basis for block in self.blocks.values()]
        self.basis = np.hstack([np.empty((len(times), 0)), *bases])
        self.column_of = np.array(
            [block.column for block in self.blocks.values() for _ in block.labels], dtype=int
        )
        self._to_columns = np.eye(N_SETTINGS)[self.column_of]

    @property
    def labels(self) -> list[str]:
        return [label for block in self.blocks.values() for label in block.labels]

    def variables(self, *names: str) -> tuple[str, ...]:
        """The covariates of these parameters, or of all."""
        blocks = (block for block in self.blocks.values() if not names or block.name in names)
        return tuple(dict.fromkeys(name for block in blocks for name in block.design.variables))

    @property
    def bounded_index(self) -> int | None:
        """Where psi holds a constant log smoothness, which a valid field keeps at or below log 2.

        The pairwise density is defined beyond that, so intervals are formed without the bound and
        then cut at it. That keeps them honest where the estimate lies on the bound.
        """
        block = self.blocks.get("smoothness")
        bounded = block and block.design.is_constant and np.isfinite(self.law.max_smoothness)
        return block.part.start if block and bounded else None

    def basis_at(self, table: pd.DataFrame | None, only: str | None = None) -> Array:
        """`basis` at a table of covariates. With `only`, the other formulas' columns are zero."""
        if table is None:
            return self.basis
        basis = np.zeros((len(table), self.size))
        for block in self.blocks.values():
            if only in (None, block.name) or block.design.is_constant:
                basis[:, block.part] = block.design.at(table) @ block.design.to_coefficients
        return basis

    def predictors(self, psi: Array, basis: Array) -> Array:
        """The linear predictors, as (..., row, column)."""
        return basis @ (psi[..., None] * self._to_columns) + self._fixed

    def settings(self, predictors: Array) -> Array:
        """The kernels' settings from the predictors."""
        settings = predictors.copy()
        for column in (SMOOTHNESS, DOF):
            settings[..., column] = self._links[column].inverse(predictors[..., column])
        if not self._direct:
            log_ratio, twice_angle = predictors[..., STRETCH], 2 * predictors[..., SHEAR]
            settings[..., SIZE] -= log_ratio / 2
            settings[..., STRETCH] = log_ratio * np.cos(twice_angle)
            settings[..., SHEAR] = log_ratio * np.sin(twice_angle)
        return settings

    def valid_settings(self, psi: Array, basis: Array) -> Array:
        """The settings of a field that exists, as (..., row, setting): smoothness within bounds."""
        settings = self.settings(self.predictors(psi, basis))
        for name, limit in self.law.limits().items():
            settings[..., COLUMNS[name]] = np.minimum(settings[..., COLUMNS[name]], limit)
        return settings

    def pull_back(self, predictors: Array, settings: Array, gradient: Array) -> Array:
        """A gradient in the settings as one in the predictors."""
        pulled = gradient.copy()
        for column in (SMOOTHNESS, DOF):
            pulled[:, column] *= self._links[column].slope(settings[:, column])
        if not self._direct:
            twice_angle = 2 * predictors[:, SHEAR]
            by_size, _, by_stretch, by_shear, _ = gradient.T
            pulled[:, STRETCH] = (
                by_stretch * np.cos(twice_angle) + by_shear * np.sin(twice_angle) - by_size / 2
            )
            pulled[:, SHEAR] = 2 * (
                by_shear * settings[:, STRETCH] - by_stretch * settings[:, SHEAR]
            )
        return pulled

    @property
    def has_plain_links(self) -> bool:
        """Whether the only map between predictors and settings is a logarithm of smoothness."""
        return self._direct and self._links[SMOOTHNESS].name != "logit"

    def branch(self, psi: Array) -> float:
        """The angle that draws about `psi` are kept near: its own, within (-pi/4, pi/4]."""
        if not self.smooth_anisotropy:
            return 0.0
        stretch, shear = (psi[self.blocks[name].part.start] for name in ("ratio", "angle"))
        return _wrapped(np.arctan2(shear, stretch) / 2, np.pi / 2)

    def canonical(self, psi: Array) -> Array:
        """The same model with its mean angle in the range that is reported."""
        if self.smooth_anisotropy or not self._has_intercept("angle"):
            return psi
        psi, at = psi.copy(), self.blocks["angle"].part.start
        turned = _wrapped(psi[at], np.pi / 2 if self.can_swap_axes else np.pi)
        if round((psi[at] - turned) / (np.pi / 2)) % 2:
            ratio, size = self.blocks["ratio"], self.blocks["range"]
            log_ratio = ratio.design.basis @ psi[ratio.part]
            shift = size.design.basis.T @ log_ratio / len(log_ratio)
            if np.allclose(size.design.basis @ shift, log_ratio):
                psi[size.part] -= shift
                psi[ratio.part] *= -1
            else:  # the range's formula cannot absorb the swap of axes
                turned = _wrapped(psi[at], np.pi)
        psi[at] = turned
        return psi

    def literal(self, psi: Any, branch: float, xp: Any = np) -> dict[str, Any]:
        """Each block's coordinates, with range, ratio and angle in their own terms."""
        parts = {name: psi[..., block.part] for name, block in self.blocks.items()}
        if self.smooth_anisotropy:
            cos, sin = np.cos(2 * branch), np.sin(2 * branch)
            stretch, shear = parts["ratio"][..., 0, None], parts["angle"][..., 0, None]
            along, across = stretch * cos + shear * sin, shear * cos - stretch * sin
            sign = xp.where(along < 0, np.float64(-1), np.float64(1))
            parts["ratio"] = sign * xp.sqrt(along**2 + across**2)
            parts["angle"] = branch + xp.arctan2(sign * across, sign * along) / 2
            first = np.eye(self.blocks["range"].design.size)[0]
            parts["range"] = parts["range"] + parts["ratio"] / 2 * first
        return parts

    def coefficients(self, psi: Any, branch: float, xp: Any = np) -> dict[str, Any]:
        """Each block's coefficients on the columns of its formula."""
        parts = self.literal(psi, branch, xp)
        return {name: parts[name] @ b.design.to_coefficients.T for name, b in self.blocks.items()}

    def log_range(self, psi: Array, basis: Array, branch: float) -> Array:
        """As (draw, row)."""
        block = self.blocks.get("range")
        if block is None:
            return np.full((len(psi), len(basis)), self._fixed[SIZE])
        return self.literal(psi, branch)["range"] @ basis[:, block.part].T

    def from_numbers(self, values: Mapping[str, Any]) -> Array:
        """`from_reported` for a user's numbers, which are checked first."""
        for name, value in values.items():
            if name in self.blocks:
                self.law.check_value(name, value)
            elif isinstance(value, str) or not np.isfinite(value).all():
                raise DataError(f"{name} must be finite numbers, not {value!r}.")
        return self.from_reported(values)

    def from_reported(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """psi from a value for each constant parameter and coefficients for each other one."""
        expected = [block.reported_name for block in self.blocks.values()]
        if set(values) != set(expected):
            raise DataError(
                f"This model needs values for {', '.join(expected) or 'nothing'}, but got "
                f"{listing(values) or 'none'}."
            )
        parts = {}
        for name, block in self.blocks.items():
            value = vector_of(
                block.reported_name, values[block.reported_name], block.design.size, xp
            )
            value = block.link.forward(value, xp) if block.design.is_constant else value
            parts[name] = value @ np.linalg.inv(block.design.to_coefficients).T
        if self.smooth_anisotropy:
            log_ratio, twice_angle = parts["ratio"], 2 * parts["angle"]
            first = np.eye(self.blocks["range"].design.size)[0]
            parts["range"] = parts["range"] - log_ratio / 2 * first
            parts["ratio"] = log_ratio * xp.cos(twice_angle)
            parts["angle"] = log_ratio * xp.sin(twice_angle)
        return xp.concatenate([*parts.values()]) if parts else np.empty(0)

    def _has_intercept(self, name: str) -> bool:
        return name in self.blocks and self.blocks[name].design.has_intercept


def vector_of(name: str, value: Any, size: int, xp: Any = np) -> Any:
    """A number, array or symbolic variable as a vector, whose length must be `size`."""
    vector = value if hasattr(value, "owner") else np.asarray(value, dtype=float)
    vector = vector if xp is np else xp.as_tensor_variable(vector)
    shape = shape_of(vector)
    if shape != (size,) and not (shape == () and size == 1):
        wanted = "one number" if size == 1 else f"a vector of {size} numbers"
        raise DataError(f"{name} must be {wanted}, but its shape is {shape}.")
    return vector.reshape((size,))


def shape_of(array: Any) -> tuple[int, ...]:
    """The shape of an array or of a symbolic variable."""
    shape = array.shape if isinstance(array, np.ndarray) else array.type.shape
    return tuple(map(int, array.shape.eval(mode="FAST_COMPILE") if None in shape else shape))


def _link(law: Law, name: str, design: Design | None) -> Link:
    if name == "angle" or (design is None and name in ("smoothness", "dof")):
        return Link("identity")
    varies = design is not None and not design.is_constant
    bounded = name == "smoothness" and np.isfinite(law.max_smoothness)
    return Link("logit" if bounded and varies else "log")


def _wrapped(angle: float, period: float) -> float:
    """The angle, plus whole periods, in (-period / 2, period / 2]."""
    return float(period / 2 - (period / 2 - angle) % period)
