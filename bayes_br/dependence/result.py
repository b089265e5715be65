"""The questions that a fit, a bootstrap and a posterior all answer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from bayes_br.dependence.families.base import lags_towards
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import DataError, check_probability
from bayes_br.files import PathLike
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.grid import CovariateGrid
from bayes_br.inference.quantity import Estimates, Quantity
from bayes_br.inference.storage import library_versions, write_result
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import geometry
from bayes_br.kernels.pairwise.layout import SHEAR, SIZE, STRETCH

EDGE = 1e-15


class Result(Displayed, ABC):
    """A fitted dependence model. Subclasses differ only in where their intervals come from."""

    _method: ClassVar[str]

    def __init__(self, model: DependenceModel, warnings: tuple[str, ...], branch: float) -> None:
        self._spec, self._branch = model._spec, branch
        self.model: Any = model
        self.warnings = warnings
        self.versions: Mapping[str, str] = dict(library_versions())

    @abstractmethod
    def _estimate(self, quantity: Quantity, prob: float) -> Estimates: ...

    @abstractmethod
    def _centre(self) -> Array:
        """The point estimate of psi."""

    @abstractmethod
    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        """The kind, settings and arrays to save beside the model's."""

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Each parameter's `estimate`, `sd`, and interval from `lower` to `upper`.

        A constant parameter has its own name and scale. One with covariates has a row
        `range_coef[label]` for each column of its design, on the scale of its link.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().summary().index.tolist()
        ['range', 'smoothness']
        """
        check_probability("prob", prob)
        parameters = self._spec.parameters
        limits = parameters.law.limits()

        def coefficients(psi: Array) -> Array:
            return np.hstack([psi[:, :0], *parameters.coefficients(psi, self._branch).values()])

        def back(values: Array) -> Array:
            values = values.copy()
            for name, block in parameters.blocks.items():
                if block.design.is_constant:
                    natural = block.link.inverse(values[..., block.part])
                    values[..., block.part] = np.minimum(natural, limits.get(name, np.inf))
            return values

        estimates = self._estimate(Quantity(coefficients, back), prob)
        return pd.DataFrame(
            estimates._asdict(), index=pd.Index(parameters.labels, name="parameter")
        )

    def range(
        self, prob: float = 0.9, relative_to: Mapping[str, Any] | None = None, **covariates: Any
    ) -> xr.Dataset:
        """The range, as `estimate`, `lower` and `upper`, at every combination of the covariates.

        Parameters
        ----------
        prob
            The probability of the interval.
        relative_to
            Gives the ratio to the range with these covariates changed: `enso=1` with
            `relative_to={"enso": 0}` compares El Nino with neutral conditions.
        **covariates
            A number or a list for each covariate. `month` defaults to every month.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(12))
        >>> fit = br.Model(simulated, br.BrownResnick("~ enso"), margins="ranks").fit()
        >>> fit.range(enso=[-1, 1], relative_to={"enso": 0})["estimate"].dims
        ('enso',)
        """
        parameters = self._spec.parameters
        grid = self._grid(parameters.variables("range"), covariates)
        basis = parameters.basis_at(grid.table, only="range")
        attrs = {"long_name": "range", "units": self._spec.distance_units}
        if relative_to is None:
            quantity = Quantity(lambda psi: parameters.log_range(psi, basis, self._branch), np.exp)
            return self._answer(quantity, prob, grid, {}, attrs)
        if not isinstance(relative_to, Mapping) or any(map(np.ndim, relative_to.values())):
            raise DataError(
                "relative_to takes one value for each covariate that changes, such as "
                f"{{'enso': 0}}, not {relative_to!r}."
            )
        self._grid((), relative_to)
        other = parameters.basis_at(grid.table.assign(**relative_to), only="range")

        def log_ratio(psi: Array) -> Array:
            here, there = (parameters.log_range(psi, at, self._branch) for at in (basis, other))
            return here - there

        changed = ", ".join(f"{name} = {value}" for name, value in relative_to.items())
        attrs = {"long_name": f"range relative to {changed}", "units": "1"}
        return self._answer(Quantity(log_ratio, np.exp), prob, grid, {}, attrs)

    def extremal_coefficient(
        self, distance: ArrayLike, direction: float | None = 0, prob: float = 0.9, **covariates: Any
    ) -> xr.Dataset:
        """theta, from 1 (complete dependence) to 2 (independence), as for `range`.

        `direction` is in degrees anticlockwise from east. With None, `distance` is |A h|, the
        distance in the space where the field is isotropic; see `effective_distance`.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().extremal_coefficient([1, 2])["upper"].dims
        ('distance',)
        """
        parameters = self._spec.parameters
        grid = self._grid(self._spec.covariate_names, covariates)
        basis = parameters.basis_at(grid.table)
        lags = lags_towards(distance, direction)

        def logit_theta(psi: Array) -> Array:
            settings = parameters.valid_settings(psi, basis)
            if direction is None:
                settings[..., SIZE] = parameters.log_range(psi, basis, self._branch)
                settings[..., [STRETCH, SHEAR]] = 0
            theta = np.stack([parameters.law.theta_at(lags, draw) for draw in settings])
            return logit(np.clip(theta - 1, EDGE, 1 - EDGE)).reshape(len(psi), -1)

        along = leading("distance", distance, self._spec.distance_units)
        quantity = Quantity(logit_theta, lambda values: 1 + expit(values))
        attrs = {"long_name": "extremal coefficient", "units": "1"}
        return self._answer(quantity, prob, grid, along, attrs)

    def effective_distance(self, dx: ArrayLike, dy: ArrayLike, **covariates: Any) -> Array:
        """|A h| at the estimate, for h = (dx, dy). Covariates of the anisotropy take one value.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().effective_distance([3], [4]).round(6)
        array([5.])
        """
        parameters = self._spec.parameters
        grid = self._grid(parameters.variables("ratio", "angle"), covariates)
        # The range cancels, so any value will do for the other covariates.
        first = {name: self._spec.times[name].iloc[0] for name in self._spec.covariate_names}
        basis = parameters.basis_at(pd.DataFrame([first | dict(grid.table.iloc[0])], index=[0]))
        psi = self._centre()[None]
        size, _, stretch, shear, _ = parameters.valid_settings(psi, basis)[0, 0]
        x, y = np.broadcast_arrays(np.asarray(dx, dtype=float), np.asarray(dy, dtype=float))
        lags = np.column_stack([x.ravel(), y.ravel()])
        log_length = geometry.log_distances(lags, np.array([stretch]), np.array([shear]))[0, :, 0]
        half_log_ratio = parameters.log_range(psi, basis, self._branch).item() - size
        return np.exp(log_length + half_log_ratio).reshape(x.shape)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, with the data and the model, that `bayes_br.load` opens."""
        kind, settings, groups = self._to_saved()
        model, arrays = self._spec.to_saved()
        settings = {"model": model, "warnings": self.warnings, **settings}
        write_result(path, kind, settings, arrays | groups, self.versions)

    def _describe(self, title: str, facts: Mapping[str, object], *notes: str) -> Card:
        warnings = [f"Warning: {message}" for message in self.warnings]
        facts = {**self._spec.describe(), **facts}
        return Card(f"{title}, with 90% intervals", facts, self.summary(), [*notes, *warnings])

    def _grid(self, needed: Sequence[str], covariates: Mapping[str, Any]) -> CovariateGrid:
        return CovariateGrid(self._spec.maxima, list(dict.fromkeys(needed)), covariates)

    def _answer(
        self,
        quantity: Quantity,
        prob: float,
        grid: CovariateGrid,
        leading: Mapping[str, xr.Variable],
        attrs: Mapping[str, str],
    ) -> xr.Dataset:
        check_probability("prob", prob)
        estimates = self._estimate(quantity, prob)._asdict()
        sizes = {name: values.size for name, values in leading.items() if values.ndim}
        dims, shape = (*sizes, *grid.dims), (*sizes.values(), *grid.shape)
        return xr.Dataset(
            {n: (dims, estimates[n].reshape(shape), attrs) for n in ("estimate", "lower", "upper")},
            coords={**leading, **grid.coords},
            attrs={**attrs, "prob": prob, "method": self._method}
            | {"simulated": int(self._spec.maxima.attrs.get("simulated", 0))},
        )


def check_result(result: object) -> None:
    """Refuse anything but a fitted dependence model."""
    if not isinstance(result, Result):
        raise DataError(
            f"Expected a Fit, Bootstrap or Posterior, not a {type(result).__name__}. Pass what "
            "Model.fit, Fit.bootstrap or Model.sample returns."
        )


def leading(name: str, values: ArrayLike, units: str) -> dict[str, xr.Variable]:
    dims = (name,) if np.ndim(values) else ()
    return {name: xr.Variable(dims, np.asarray(values), {"units": units})}
