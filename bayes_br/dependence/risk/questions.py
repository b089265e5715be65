"""The questions of risk that every result answers."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit

from bayes_br.data.selections import exceedance_rates, site_indices
from bayes_br.dependence.result import Result, leading
from bayes_br.dependence.risk import answers
from bayes_br.dependence.risk.conditions import Conditions, all_covariates, grid_of
from bayes_br.dependence.risk.event_sets import write_event_set
from bayes_br.dependence.risk.events import sites_needed
from bayes_br.dependence.risk.fields import FieldRequest
from bayes_br.dependence.risk.given import simulate_given
from bayes_br.dependence.risk.joint import logit_chances
from bayes_br.dependence.risk.places import Where
from bayes_br.dependence.risk.scene import Fitted, Scene
from bayes_br.errors import DataError, Remedy
from bayes_br.files import PathLike
from bayes_br.inference.quantity import Quantity
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, generator_for, resolve_seed

# As many as the margins of a joint fit are given, and by the same seed, so that they pair up.
_DRAWS = 1000


class RiskResult(Result):
    """A fitted model that also simulates, and gives the probabilities of widespread events."""

    margins: Any
    _psi: Array
    _is_joint = False

    @abstractmethod
    def _simulate(self, table: pd.DataFrame | None, size: int, rng: np.random.Generator) -> Array:
        """(size, row, site) fields on the data's scale."""

    @abstractmethod
    def _margin_variables(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _draws(self, n: int, rng: np.random.Generator) -> Array:
        """Plausible values of psi."""

    def exceedance(
        self,
        level: Any,
        sites: Any = None,
        *,
        share: float | str = "any",
        areas: Any = None,
        over: str = "block",
        prob: float = 0.9,
        relative_to: Mapping[str, Any] | None = None,
        random_seed: RandomSeed = 0,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The probability that a share of the places pass a level in the same block.

        The answer has `estimate`, an interval from `lower` to `upper` that allows for the error
        of the margins and of the dependence, and `mc_error`, the Monte Carlo standard error.

        Parameters
        ----------
        level
            In the data's units: a number or a list. For a level of its own at each place, a
            labelled array or the name of a column of the places.
        sites
            Labels of the data's sites, a table of new places, or a grid. All sites by default.
        share
            "any", "all", or the least share of the places, such as 0.5.
        areas
            The name of a column of the places, or a dict of labels or masks. The event must then
            happen in every area at once.
        over
            "block" for one block, such as one July. "year" for at least one block of a year.
        relative_to
            Gives the ratio to the probability with these covariates changed.
        random_seed
            Fixed by default, so that one question always has one answer.
        at, **covariates
            A value or a list for each covariate. `at` takes those named as a keyword is.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(12))
        >>> margins = br.Margins(pooling="shape")
        >>> fit = br.Model(simulated, br.BrownResnick(), margins=margins).fit()
        >>> list(fit.exceedance(30_000, share=0.5, month=4))
        ['estimate', 'lower', 'upper', 'mc_error']
        """
        where, when = self._asked(sites, all_covariates(at, covariates), over, relative_to)
        event, seed = (share, areas), resolve_seed(random_seed)
        return self._signed(answers.exceedance(self._fitted, where, when, level, event, prob, seed))

    def areal_return_level(
        self,
        years: ArrayLike,
        sites: Any = None,
        *,
        statistic: str = "max",
        prob: float = 0.9,
        random_seed: RandomSeed = 0,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The level that the largest, or the "mean", of the places' maxima passes once in `years`.

        That is in at least one block of a year; with `month`, in that month. The places' maxima
        in a block need not fall on one day, so the "mean" is an upper bound on the largest areal
        mean of any one day. The other arguments, and the answer, are as for `exceedance`.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(12))
        >>> margins = br.Margins(pooling="shape")
        >>> fit = br.Model(simulated, br.BrownResnick(), margins=margins).fit()
        >>> fit.areal_return_level([10, 100], month=4)["estimate"].dims
        ('return_period',)
        """
        where, when = self._asked(sites, all_covariates(at, covariates), "year")
        asked = years, statistic, prob, resolve_seed(random_seed)
        return self._signed(answers.areal_return_level(self._fitted, where, when, *asked))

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
        levels, seed = 1 / exceedance_rates(years), resolve_seed(random_seed)
        where = Where.of_sites(self._spec, site_indices(self._spec.maxima, sites))
        needed, fitted = sites_needed(share, len(where)), replace(self._fitted, margins=None)
        grid = self._grid(self._spec.covariate_names, covariates)
        what = f"probability that at least {needed} of {len(where)} sites exceed their return level"
        along, attrs = leading("return_period", years, "years"), {"long_name": what, "units": "1"}
        if self._spec.parameters.law.inverted:
            when = Conditions(grid, grid.table, list(np.arange(len(grid.table))[:, None]), None)
            found = answers.exceedance(fitted, where, when, levels, (share, None), prob, seed)
            return self._signed(answers.relabelled(found, along, attrs))
        chances = logit_chances(Scene(fitted, where, grid.table), levels, needed, seed)
        return self._answer(Quantity(chances, expit, simulated=True), prob, grid, along, attrs)

    def simulate(
        self,
        size: int = 1,
        *,
        sites: Any = None,
        random_seed: RandomSeed = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.DataArray:
        """New fields in the data's units, along the dimension `sample`.

        With covariates, there is a field for each combination. With none, each sample is a whole
        record at the data's times. `sites` takes labels, a table of new places, or a grid, whose
        shape the fields then have. A posterior draws new parameters for its samples, and with
        `sites` new margins too; other results use their estimates.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
        >>> fit.simulate(3, random_seed=1).dims
        ('sample', 'time', 'site')
        >>> grid = xr.Dataset(coords={"x": np.linspace(0, 3, 7), "y": np.linspace(0, 3, 5)})
        >>> fit.simulate(1, sites=grid).shape
        (1, 60, 5, 7)
        """
        if at is not None and not isinstance(at, Mapping):  # a covariate of that name
            at = {"at": at}
        request = self._request(size, sites, all_covariates(at, covariates))
        return request.in_memory(generator_for(random_seed, "simulate"))

    def simulate_to(
        self,
        path: PathLike,
        size: int,
        *,
        sites: Any = None,
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.DataArray:
        """`simulate` for more fields than memory holds: write them, and open them lazily.

        `path` ends in .nc or .zarr, and values are stored in single precision. The same call
        carries on after an interruption. One seed gives one set, whatever the `executor`.

        Examples
        --------
        >>> import tempfile
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     with fit.simulate_to(f"{folder}/events.nc", 20, progressbar=False) as events:
        ...         events.shape
        (20, 60, 16)
        """
        request = self._request(size, sites, all_covariates(at, covariates))
        return write_event_set(path, request, random_seed, executor, progressbar)

    def simulate_given(
        self,
        observed: xr.DataArray,
        size: int = 1,
        *,
        sites: Any = None,
        random_seed: RandomSeed = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.DataArray:
        """Fields that pass through the values observed at some of the data's sites at one time.

        They are exact up to a Gibbs chain, which warns if it has not mixed; `attrs["r_hat"]` says
        how well it did. `sites` is as for `simulate`, and so is a posterior's uncertainty.

        Parameters
        ----------
        observed
            Along `site`, in the data's units, with NaN for gaps. Covariates are taken from its
            scalar coordinates unless they are given, with one value each.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
        >>> seen = fields.isel(time=0, site=slice(5))
        >>> bool((fit.simulate_given(seen, 10, random_seed=1)[:, :5] == seen).all())
        True
        """
        self._check_margins()
        given, rng = all_covariates(at, covariates), generator_for(random_seed, "given")
        asked = observed, size, sites, self._variables, given
        return simulate_given(self._spec, self._fitted, *asked, rng)

    @property
    def _variables(self) -> tuple[str, ...]:
        return (*self._spec.covariate_names, *self._margin_variables())

    @cached_property
    def _fitted(self) -> Fitted:
        is_posterior = self._method == "posterior"
        draws = self._psi if is_posterior else self._draws(_DRAWS, np.random.default_rng(0))
        is_joint = self._is_joint or (self.margins is not None and self.margins._is_posterior)
        parameters = self._spec.parameters
        return Fitted(parameters, self._centre(), draws, self.margins, is_joint, is_posterior)

    def _asked(
        self, sites: Any, given: Mapping[str, Any], over: str, relative_to: Any = None
    ) -> tuple[Where, Conditions]:
        self._check_margins()
        when = Conditions.asked(self._spec, self._variables, given, over, relative_to)
        return Where.asked(self._spec, sites), when

    def _request(self, size: int, sites: Any, given: Mapping[str, Any]) -> FieldRequest:
        spec = self._spec
        grid = grid_of(spec, self._variables, given) if given else None
        scene = Scene(self._fitted, Where.asked(spec, sites), grid and grid.table)
        own = self._simulate if sites is None or spec.margins == "ranks" else None
        return FieldRequest(spec.maxima, scene, grid, size, own)

    def _check_margins(self) -> None:
        if self._spec.margins == "ranks":
            raise DataError(
                "This question is in the data's units, and ranks say nothing between or beyond "
                "the values on record. Refit with ",
                Remedy("pooling", "shape", python="margins=br.Margins(pooling='shape')"),
                ", or ask joint_exceedance, which is in return periods.",
            )

    def _signed(self, answer: xr.Dataset) -> xr.Dataset:
        simulated = int(self._spec.maxima.attrs.get("simulated", 0))
        return answer.assign_attrs(method=self._method, simulated=simulated)
