"""The questions of risk that every result answers."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from bayes_br.data.selections import exceedance_rates, site_indices
from bayes_br.dependence.result import EDGE, Result, leading
from bayes_br.dependence.risk.exceedance import ExceedanceSampler, sites_needed
from bayes_br.errors import check_count
from bayes_br.inference.quantity import Quantity
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, generator_for, resolve_seed, single_threaded_blas


class RiskResult(Result):
    """A fitted model that also simulates, and gives the probabilities of widespread events."""

    @abstractmethod
    def _simulate(self, table: pd.DataFrame | None, size: int, rng: np.random.Generator) -> Array:
        """(size, row, site) fields on the data's scale."""

    @abstractmethod
    def _margin_variables(self) -> tuple[str, ...]: ...

    def joint_exceedance(
        self,
        years: ArrayLike,
        sites: Sequence[Any] | None = None,
        share: float | str = 1.0,
        prob: float = 0.9,
        *,
        random_seed: RandomSeed = 0,
        **covariates: Any,
    ) -> xr.Dataset:
        """The probability that a share of the sites exceed their return level in one block.

        Each site's level is the one that its maximum for that block, such as March, passes once
        in `years` years. So the answer for one site is 1 / years, and margins play no part.
        It is computed from simulated storms, with a relative error of a few percent.

        Parameters
        ----------
        years
            A return period above 1, or a list of them.
        sites
            Labels of sites; all by default.
        share
            At least this share of the sites must exceed. 1 is all, and "any" is at least one.
        random_seed
            Of the storms. It is fixed by default, so that one question always has one answer.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> fit = br.Model(fields, br.BrownResnick()).fit()
        >>> round(float(fit.joint_exceedance(10, fields["site"][:1])["estimate"]), 3)
        0.1
        """
        levels = 1 / exceedance_rates(years)
        points = self._spec.positions[site_indices(self._spec.maxima, sites)]
        needed = sites_needed(share, len(points))
        parameters = self._spec.parameters
        grid = self._grid(self._spec.covariate_names, covariates)
        basis = parameters.basis_at(grid.table)
        sampler = ExceedanceSampler(len(points), np.random.default_rng(resolve_seed(random_seed)))

        def chance(setting: Array) -> Array:
            return sampler.probabilities(parameters.law.storms_at(points, setting), levels, needed)

        def logit_chance(psi: Array) -> Array:
            with single_threaded_blas():
                settings = parameters.valid_settings(psi, basis)
                chances = [[chance(setting) for setting in draw] for draw in settings]
            ordered: Array = np.array(chances).swapaxes(1, 2).reshape(len(psi), -1)
            return logit(np.clip(ordered, EDGE**2, 1 - EDGE))

        what = (
            f"probability that at least {needed} of {len(points)} sites exceed their return level"
        )
        along = leading("return_period", years, "years")
        quantity = Quantity(logit_chance, expit, simulated=True)
        return self._answer(quantity, prob, grid, along, {"long_name": what, "units": "1"})

    def simulate(
        self, size: int = 1, *, random_seed: RandomSeed = None, **covariates: Any
    ) -> xr.DataArray:
        """New fields in the data's units, along the dimension `sample`.

        With covariates, there is a field for each combination. With none, each sample is a whole
        record at the data's times. A posterior uses a new draw of the parameters for each sample.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().simulate(3, random_seed=1).dims
        ('sample', 'time', 'site')
        """
        check_count("size", size)
        maxima = self._spec.maxima
        rng = generator_for(random_seed, "simulate")
        coords: dict[Any, Any]
        if covariates:
            grid = self._grid((*self._spec.covariate_names, *self._margin_variables()), covariates)
            values = self._simulate(grid.table, size, rng).reshape(size, *grid.shape, -1)
            dims, coords = grid.dims, dict(maxima["site"].coords) | dict(grid.coords.items())
        else:
            values, dims, coords = self._simulate(None, size, rng), ("time",), dict(maxima.coords)
        attrs = {
            key: maxima.attrs[key] for key in ("units", "long_name", "block") if key in maxima.attrs
        }
        return xr.DataArray(
            values, coords, ("sample", *dims, "site"), maxima.name, attrs | {"simulated": 1}
        )
