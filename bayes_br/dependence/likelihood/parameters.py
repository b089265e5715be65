"""The vector psi that fits and samplers move: its bounds, and what it means to a user.

Methods with `xp` work on NumPy arrays and, with `pytensor.tensor`, on symbolic vectors.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_expit

from bayes_br.dependence.copulas.declared import MIXING
from bayes_br.dependence.copulas.max_stable import plane_settings
from bayes_br.dependence.likelihood.layout import Layout
from bayes_br.dependence.likelihood.sites import AXIS_SCALE
from bayes_br.errors import DataError, listing
from bayes_br.kernels.compile import Array


class Parameters(Layout):
    """The estimated parameters of a model. A vector may go on, past psi, with other things."""

    threshold: float | None = None
    """The probability below which the likelihood is censored."""
    month_runs: Array
    """With a threshold, a number for each time, which those that may be taken together share."""

    def box(self, length: int, bounded: bool) -> Array:
        """The lowest and highest vector: at the parameters' bounds, or only at their limits."""
        box = np.array([[-np.inf], [np.inf]]).repeat(length, axis=1)
        box[:, : self.size] = self._boxes[int(bounded)]
        return box

    @cached_property
    def _boxes(self) -> Array:
        boxes = np.array([[[-np.inf], [np.inf]]] * 2).repeat(self.size, axis=2)
        for one in self.regressions.values():
            if one.name == AXIS_SCALE:
                boxes[1, 0, one.part] = 0
            elif one.design.is_constant and one.name in self.max_stable.declared:
                reach = np.array(one.declared.reach)
                ends = np.array([reach, reach.clip(*one.declared.bounds)])
                with np.errstate(divide="ignore"):
                    boxes[:, :, one.part.start] = one.link.forward(ends)
        return boxes

    def clip(self, psi: Array) -> Array:
        """Within the bounds and the limits."""
        return np.clip(psi, *self.box(psi.shape[-1], bounded=True))

    def held(self, free: Array) -> Array:
        """Which coordinates of a maximum are there only because they met an end."""
        return (free == self.box(len(free), bounded=True)).any(axis=0)

    def levels(self, size: int) -> Array:
        """Which of a vector's `size` coordinates are a parameter's overall level."""
        starts = [one.part.start for one in self.regressions.values() if one.design.has_intercept]
        return np.isin(np.arange(size), starts)

    def profiled(self, psi: Array) -> Array:
        """Which coordinates take their intervals from the profile likelihood.

        They are those on a bound, unless they have run away to it. A mixing always does, since the
        range follows it along an arc.
        """
        found, top = self.held(psi), self.box(len(psi), bounded=True)[1]
        for one in self.regressions.values():
            if one.declared.at_limit:
                found[one.part] &= psi[one.part] != top[one.part]
            found[one.part] |= one.design.is_constant and one.name == MIXING.name
        return found

    def penalty(self, predictors: Array) -> tuple[Array, Array]:
        """What keeps the logit of a mixing with covariates finite: by time, and with its gradient.

        It is like Firth's (1993): half an observation of each kind for each coefficient, counted as
        often as a value is in the pairs, and spread over the times.
        """
        values, gradient = np.zeros(len(predictors)), np.zeros(predictors.shape)
        if (one := self.regressions.get(MIXING.name)) and not one.design.is_constant:
            weight = one.design.size * self._pairs.weights.sum() / len(self.sites.places)
            weight, j = weight / len(self.basis), self.max_stable.column[one.name]
            values = weight * (log_expit(predictors[:, j]) + log_expit(-predictors[:, j]))
            gradient[:, j] = -weight * np.tanh(predictors[:, j] / 2)
        return values, gradient

    def valid_settings(self, psi: Array, basis: Array) -> Array:
        """The settings of a field that exists, as (..., row, column)."""
        given = self.settings(self.predictors(psi, basis))
        settings = given.copy()
        settings[..., self._axes] = np.maximum(given[..., self._axes], 0)
        self._cut(settings)
        for declared in self.max_stable.nugget_effect.declared:
            below = given[..., self.max_stable.column[declared.name]] < declared.bounds[0]
            if below.any():
                settings[below] = self._matched(settings[below], given[below])
        return settings

    def _cut(self, settings: Array) -> None:
        for declared in self.max_stable.own:
            column = self.max_stable.column[declared.name]
            settings[..., column] = settings[..., column].clip(*declared.bounds)

    def _matched(self, settings: Array, given: Array) -> Array:
        """Valid settings whose variogram follows the given one over the lengths of the pairs.

        A negative nugget comes with a shorter range and a lower smoothness that make up for it.
        Cutting the nugget alone would leave a field far less dependent than the data.
        """
        max_stable, pairs = self.max_stable, self._pairs
        lags = pairs.lags[np.argsort(pairs.distances)[np.arange(1, 16, 2) * len(pairs) // 16]]
        lags = lags[lags.any(axis=1)]
        target = max_stable.argument_at(lags, given)
        target = np.log(np.maximum(target, 0.02 * max_stable.argument_at(lags, settings)))
        names = ["range", *(declared.name for declared in max_stable.variogram.declared)]
        columns = [max_stable.column[name] for name in names]
        is_estimated = np.isin(names, [*self.regressions])
        for _ in range(8):  # Gauss-Newton, in the size and the logarithms of the others
            chain = max_stable.chain_at(lags, settings)
            scales = np.column_stack([-np.ones(len(settings)), settings[:, columns[1:]]])
            slopes = (chain[1:] / chain[0]).T * (scales * is_estimated)[:, None]
            normal = slopes.mT @ slopes + 1e-4 * np.eye(len(names))
            steps = np.linalg.solve(normal, slopes.mT @ (target - np.log(chain[0])).T[..., None])
            steps = steps[..., 0] / np.maximum(1, np.abs(steps).max(axis=1))
            settings[:, columns[0]] += steps[:, 0]
            settings[:, columns[1:]] *= np.exp(steps[:, 1:])
            self._cut(settings)
        return settings

    def branch(self, psi: Array) -> float:
        """The angle that draws about `psi` are kept near: its own, within (-pi/4, pi/4]."""
        if not self.smooth_anisotropy:
            return 0.0
        stretch, shear = (psi[self.regressions[name].part.start] for name in ("ratio", "angle"))
        return _wrapped(np.arctan2(shear, stretch) / 2, np.pi / 2)

    def canonical(self, psi: Array) -> Array:
        """The same model with its mean angle in the range that is reported."""
        if self.smooth_anisotropy or not self._has_intercept("angle"):
            return psi
        psi, at = psi.copy(), self.regressions["angle"].part.start
        turned = _wrapped(psi[at], np.pi / 2 if self.can_swap_axes else np.pi)
        if round((psi[at] - turned) / (np.pi / 2)) % 2:
            ratio, size = self.regressions["ratio"], self.regressions["range"]
            log_ratio = ratio.design.basis @ psi[ratio.part]
            shift = size.design.basis.T @ log_ratio / len(log_ratio)
            if np.allclose(size.design.basis @ shift, log_ratio) and not self.sites.axes:
                psi[size.part] -= shift
                psi[ratio.part] *= -1
            else:  # the range's formula, or an axis scale, cannot absorb the swap
                turned = _wrapped(psi[at], np.pi)
        psi[at] = turned
        return psi

    def literal(self, psi: Any, branch: float, xp: Any = np) -> dict[str, Any]:
        """Each regression's coordinates, with range, ratio and angle in their own terms."""
        parts = {name: psi[..., regression.part] for name, regression in self.regressions.items()}
        if self.smooth_anisotropy:
            cos, sin = np.cos(2 * branch), np.sin(2 * branch)
            stretch, shear = parts["ratio"][..., 0, None], parts["angle"][..., 0, None]
            along, across = stretch * cos + shear * sin, shear * cos - stretch * sin
            sign = xp.where(along < 0, np.float64(-1), np.float64(1))
            parts["ratio"] = sign * xp.sqrt(along**2 + across**2)
            parts["angle"] = branch + xp.arctan2(sign * across, sign * along) / 2
            parts["range"] = parts["range"] + parts["ratio"] / 2 * self._range_intercept
            if AXIS_SCALE in parts:
                parts[AXIS_SCALE] = parts[AXIS_SCALE] * xp.exp(parts["ratio"])
        return parts

    @property
    def _range_intercept(self) -> Array:
        return np.eye(self.regressions["range"].design.size)[0]

    def coefficients(self, psi: Any, branch: float, xp: Any = np) -> dict[str, Any]:
        """Each regression's coefficients on the columns of its formula."""
        parts = self.literal(psi, branch, xp)
        return {
            name: parts[name] @ one.design.to_coefficients.T
            for name, one in self.regressions.items()
        }

    def coefficient_matrix(self, psi: Array, branch: float) -> Array:
        """All the `coefficients` side by side, in the order of `labels`."""
        return np.hstack([psi[:, :0], *self.coefficients(psi, branch).values()])

    def natural(self, coefficients: Array, bounded: bool) -> Array:
        """Such a matrix as a summary shows it: a constant parameter on its own scale."""
        values = coefficients.copy()
        for one in self.regressions.values():
            if one.design.is_constant:
                own = one.link.inverse(values[..., one.part])
                own = np.where(np.isclose(own, top := one.declared.bounds[1], 1e-14, 0), top, own)
                values[..., one.part] = own.clip(*one.declared.bounds) if bounded else own
        return values

    def log_range(self, psi: Array, basis: Array, branch: float) -> Array:
        """As (draw, row). Where the range varies over space, this is its mean over the sites."""
        regression = self.regressions.get("range")
        if regression is None:
            return np.full((len(psi), len(basis)), self._fixed[self.max_stable.column["range"]])
        in_time = basis.copy()
        in_time[:, self.site_effects] = 0
        return self.literal(psi, branch)["range"] @ in_time[:, regression.part].T

    def half_log_ratio(self, psi: Array, basis: Array, branch: float) -> Array:
        """By how much the log range exceeds the size in a setting, as (draw, row)."""
        size = self.settings(self.predictors(psi, basis))[..., self.max_stable.column["range"]]
        return self.log_range(psi, basis, branch) - size

    def isotropic_settings(self, psi: Array, basis: Array, branch: float) -> Array:
        """`valid_settings` for lags in the space where the field is the same in every direction."""
        settings, (size, stretch, shear) = self.valid_settings(psi, basis), self._plane
        settings[..., size] += self.half_log_ratio(psi, basis, branch)
        settings[..., [stretch, shear]] = 0
        return settings

    def from_numbers(self, values: Mapping[str, Any]) -> Array:
        """`from_named` for a user's numbers, which are checked first."""
        for name, value in values.items():
            if name in self.regressions:
                self.regressions[name].declared.check(value)
            elif isinstance(value, str) or not np.isfinite(value).all():
                raise DataError(f"{name} must be finite numbers, not {value!r}.")
        return self.from_named(values)

    def from_named(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """psi from a value for each constant parameter and coefficients for each other one."""
        expected = [regression.summary_name for regression in self.regressions.values()]
        if set(values) != set(expected):
            raise DataError(
                f"This model needs values for {', '.join(expected) or 'nothing'}, but got "
                f"{listing(values) or 'none'}."
            )
        parts = {}
        for name, one in self.regressions.items():
            value = vector_of(one.summary_name, values[one.summary_name], one.design.size, xp)
            value = one.link.forward(value, xp) if one.design.is_constant else value
            parts[name] = value @ np.linalg.inv(one.design.to_coefficients).T
        if self.smooth_anisotropy:
            if AXIS_SCALE in parts:
                parts[AXIS_SCALE] = parts[AXIS_SCALE] * xp.exp(-parts["ratio"])
            shift, *shape = plane_settings(0, parts["ratio"], parts["angle"], xp)
            parts["range"] = parts["range"] + shift * self._range_intercept
            parts["ratio"], parts["angle"] = shape
        return xp.concatenate([*parts.values()]) if parts else np.empty(0)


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


def _wrapped(angle: float, period: float) -> float:
    """The angle, plus whole periods, in (-period / 2, period / 2]."""
    return float(period / 2 - (period / 2 - angle) % period)
