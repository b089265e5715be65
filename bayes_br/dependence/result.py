"""The questions of dependence that a fit, a bootstrap, a jackknife and a posterior all answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.dependence.answers import leading
from bayes_br.dependence.coefficients import EDGE, Coefficients
from bayes_br.errors import DataError, check_probability
from bayes_br.inference.quantity import Quantity
from bayes_br.kernels.compile import Array

__all__ = ["EDGE", "Result", "check_result", "leading"]


class Result(Coefficients):
    """A fitted model's parameters and range, beside the coefficients of its pairs."""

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

        def coefficients(psi: Array) -> Array:
            return np.hstack([psi[:, :0], *parameters.coefficients(psi, self._branch).values()])

        def back(values: Array) -> Array:
            values = values.copy()
            for block in parameters.blocks.values():
                if block.design.is_constant:
                    natural = block.link.inverse(values[..., block.part])
                    values[..., block.part] = natural.clip(*block.declared.bounds)
            return values

        estimates = self._estimate(Quantity(coefficients, back), prob)
        return pd.DataFrame(
            estimates._asdict(), index=pd.Index(parameters.labels, name="parameter")
        )

    def range(
        self,
        prob: float = 0.9,
        relative_to: Mapping[str, Any] | None = None,
        *,
        sites: Any = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The range, as `estimate`, `lower` and `upper`, at every combination of the covariates.

        Parameters
        ----------
        prob
            The probability of the interval.
        relative_to
            Gives the ratio to the range with these covariates changed: `enso=1` with
            `relative_to={"enso": 0}` compares El Nino with neutral conditions.
        sites
            Labels, a table of new places, or a grid. A range that varies over space is given
            along `site`, by default at the model's own. A ratio is the same at all places.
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
        if relative_to is None:
            by_place = sites is not None or parameters.sites.range_variables
            return self._range(prob, self._table_of_sites(sites) if by_place else None, covariates)
        grid = self._grid(parameters.variables("range"), covariates)
        basis = parameters.basis_at(grid.table, only="range")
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

    def _range(
        self, prob: float, table: pd.DataFrame | None, covariates: Mapping[str, Any]
    ) -> xr.Dataset:
        """At a table of places; or with none, its geometric mean over the model's sites."""
        parameters = self._spec.parameters
        grid = self._grid(parameters.variables("range"), covariates)
        basis = parameters.basis_at(grid.table, only="range")
        average = np.zeros((1, self._spec.places.effects.shape[1]))
        effects = average if table is None else parameters.sites.effects_at(table)

        def log_range(psi: Array) -> Array:
            local = psi[:, parameters.site_effects] @ effects.T
            in_time = parameters.log_range(psi, basis, self._branch)
            return (local[:, :, None] + in_time[:, None]).reshape(len(psi), -1)

        along = {} if table is None else {"site": xr.Variable("site", table.index.to_numpy(str))}
        attrs = {"long_name": "range", "units": self._spec.distance_units}
        found = self._answer(Quantity(log_range, np.exp), prob, grid, along, attrs)
        columns = {} if table is None else {n: ("site", c.to_numpy()) for n, c in table.items()}
        return found.assign_coords({n: c for n, c in columns.items() if n not in found.coords})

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
        setting = parameters.settings(parameters.predictors(psi, basis))[0]
        x, y = np.broadcast_arrays(np.asarray(dx, dtype=float), np.asarray(dy, dtype=float))
        squares = parameters.law.squared_distances(np.column_stack([x.ravel(), y.ravel()]), setting)
        half_log_ratio = parameters.half_log_ratio(psi, basis, self._branch).item()
        return np.sqrt(squares).reshape(x.shape) * np.exp(half_log_ratio)


def check_result(result: object) -> None:
    """Refuse anything but a fitted dependence model."""
    if not isinstance(result, Result):
        raise DataError(
            f"Expected a Fit, Bootstrap or Posterior, not a {type(result).__name__}. Pass what "
            "Model.fit, Fit.bootstrap or Model.sample returns."
        )
