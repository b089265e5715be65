"""What every fitted `Model` can be asked. Each method hands its question to an ensemble."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.data.times import Block
from bayes_br.dependence import questions
from bayes_br.dependence.backtest.quick import automatic_backtest
from bayes_br.dependence.copulas.base import Values
from bayes_br.dependence.copulas.max_stable import require_max_stable
from bayes_br.dependence.fitting.step_one import StepOne
from bayes_br.dependence.fitting.two_step import TwoStep
from bayes_br.dependence.risk import questions as events
from bayes_br.dependence.risk.event_sets.writing import write_event_set
from bayes_br.dependence.risk.fields import FieldRequest
from bayes_br.dependence.risk.given import simulate_given
from bayes_br.dependence.risk.totals.question import risk_of
from bayes_br.dependence.risk.totals.result import Risk, with_verdict
from bayes_br.dependence.spec import DependenceModel, DependenceSpec
from bayes_br.errors import DataError, check_choice
from bayes_br.files import PathLike
from bayes_br.inference.deviations import Deviations
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.ensemble import Ensemble
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.new_data import coordinate, given_covariates
from bayes_br.inference.new_data.periods import period_and_covariates
from bayes_br.inference.storage import library_versions, write_result
from bayes_br.kernels.compile import Array
from bayes_br.margins.fit import MarginalFit
from bayes_br.margins.result import margins_of
from bayes_br.parallel import RandomSeed, Workers, generator_for, resolve_seed


class Result(Displayed, ABC):
    """A fitted model. `Fit`, `Bootstrap`, `Jackknife` and `Posterior` differ only in their draws.

    `ensemble` answers the questions that have a closed form in the dependence's parameters. Those
    that are simulated use `_drawn`, and those in the data's units `_joint`, which adds the margins.
    """

    _two_step: TwoStep

    auto_backtest = True

    def __init__(
        self,
        model: DependenceModel,
        step_one: StepOne,
        ensemble: Ensemble,
        warnings: tuple[str, ...],
    ) -> None:
        self._dependence = spec_of(model), ensemble
        self._spec, self._step_one = spec_of(model), step_one
        self.model: Any = model
        self.warnings = warnings
        self._verdict: str | None = None
        self.versions: Mapping[str, str] = dict(library_versions())

    @cached_property
    def margins(self) -> Any:
        """The fitted margins, or None where they are known or taken by ranks."""
        if (maximum := self._step_one.maximum) is None:
            return None
        if (deviations := self._margin_deviations()) is None:
            return MarginalFit(self.model, maximum)
        return MarginalFit(self.model, maximum, deviations, self._dependence[1].method)

    @property
    def extremal_index(self) -> float:
        """1 over the mean number of blocks that a site's extreme lasts for. It is 1 for maxima."""
        return self._step_one.extremal_index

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
        return questions.summary(*self._dependence, prob)

    def range(
        self,
        prob: float = 0.9,
        relative_to: Mapping[str, Any] | None = None,
        *,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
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
        at, **covariates
            A number or a list for each covariate. `month` defaults to every month. `at` takes
            those that are named like a keyword.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(12))
        >>> fit = br.Model(simulated, br.BrownResnick("~ enso"), margins="ranks").fit()
        >>> fit.range(enso=[-1, 1], relative_to={"enso": 0})["estimate"].dims
        ('enso',)
        """
        given = given_covariates(at, covariates)
        by_place = sites is not None or self._spec.parameters.sites.range_variables
        if by_place and relative_to is None:
            return questions.local_range(*self._dependence, prob, given, sites)
        return questions.mean_range(*self._dependence, prob, given, relative_to)

    def mixing(
        self, prob: float = 0.9, *, at: Mapping[str, Any] | None = None, **covariates: Any
    ) -> xr.Dataset:
        """The share of a `MaxMixture`'s values that are max-stable, with covariates as for `range`.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(12))
        >>> family = br.MaxMixture(br.BrownResnick(), "~ enso")
        >>> br.Model(simulated, family, margins="ranks").fit().mixing(enso=[-1, 1])["upper"].dims
        ('enso',)
        """
        return questions.mixing(*self._dependence, prob, given_covariates(at, covariates))

    def effective_distance(self, dx: ArrayLike, dy: ArrayLike, **covariates: Any) -> Array:
        """|A h| at the estimate, for h = (dx, dy). Covariates of the anisotropy take one value.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().effective_distance([3], [4]).round(6)
        array([5.])
        """
        return questions.effective_distance(*self._dependence, dx, dy, covariates)

    def extremal_coefficient(
        self,
        distance: ArrayLike | None = None,
        direction: float | None = 0,
        prob: float = 0.9,
        *,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """theta, from 1 (complete dependence) to 2 (independence), with covariates as for `range`.

        Parameters
        ----------
        distance
            A number or a list. Where the model has `axes` or a range that varies over space, it
            is on level ground, and at the range's mean over the sites.
        direction
            In degrees anticlockwise from east. With None, `distance` is |A h|, the distance in
            the space where the field is isotropic; see `effective_distance`.
        sites
            In place of `distance`: labels, or a table of places. The answer is for each pair of
            them, along `site` and `other_site`.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().extremal_coefficient([1, 2])["upper"].dims
        ('distance',)
        """
        require_max_stable(self._spec.parameters.copula, "The extremal coefficient")
        pairs = _pairs(distance, direction, prob, sites, given_covariates(at, covariates))
        return questions.madogram_coefficient(*self._dependence, **pairs)

    def chi(
        self,
        distance: ArrayLike | None = None,
        u: ArrayLike = 0.9,
        *,
        statistic: str = "chi",
        direction: float | None = 0,
        prob: float = 0.9,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """chi(u) at quantiles `u`, as `br.chi` defines it: 1 is complete dependence, and 0 none.

        It is 2 - theta at every level for a max-stable field. It falls to 0 for an inverted one,
        and for a max-mixture to `mixing` times that of its max-stable part.
        `statistic="chi_prime"` is the probability that one site passes u, given that the other
        does. The rest is as for `extremal_coefficient`.

        Examples
        --------
        >>> family = br.Inverted(br.BrownResnick(2, 1))
        >>> fields = family.simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> fit = br.Model(fields, br.Inverted(br.BrownResnick())).fit()
        >>> fit.chi([1, 2], u=[0.9, 0.99])["estimate"].dims
        ('u', 'distance')
        """
        check_choice("statistic", statistic, ("chi", "chi_prime"))
        levels, copula = questions.checked_levels(u)[:, None, None], self._spec.parameters.copula
        pairs = _pairs(distance, direction, prob, sites, given_covariates(at, covariates))
        name = "u_level" if "u" in pairs["given"] else "u"
        pairs["leading"] = coordinate(name, levels.ravel() if np.ndim(u) else levels.item(), None)

        def measure(argument: Array, values: Values) -> Array:
            both_below = copula.both_below(levels, argument, values)
            return questions.chi_from(both_below, levels)[statistic]

        about = "chi(u)" if statistic == "chi" else "chi'(u)"
        return questions.of_pairs(*self._dependence, measure, about, **pairs)

    def eta(
        self,
        distance: ArrayLike | None = None,
        *,
        direction: float | None = 0,
        prob: float = 0.9,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The coefficient of tail dependence, with the arguments of `chi`.

        Two sites both pass a level of small probability p about as often as p^(1 / eta). It is
        1/2 for independence, 1 / theta for an inverted field, and 1 for any max-stable one, or
        any mixture with a share of one.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> float(br.Model(fields, br.BrownResnick()).fit().eta(1)["estimate"])
        1.0
        """
        pairs = _pairs(distance, direction, prob, sites, given_covariates(at, covariates))
        return questions.eta(*self._dependence, **pairs)

    def concurrence(
        self,
        distance: ArrayLike | None = None,
        *,
        direction: float | None = 0,
        prob: float = 0.9,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The probability that one event gives the maximum at both sites. Arguments as for `chi`.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().concurrence([1, 2])["estimate"].dims
        ('distance',)
        """
        measure = require_max_stable(self._spec.parameters.copula, "Concurrence").concurrence
        pairs = _pairs(distance, direction, prob, sites, given_covariates(at, covariates))
        return questions.of_pairs(*self._dependence, measure, "concurrence", **pairs)

    def exceedance(
        self,
        level: Any,
        sites: Any = None,
        *,
        share: float | str = "any",
        areas: Any = None,
        over: Any = "block",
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
            "block" for one block, such as one July. "year" for at least one block of a year, and
            likewise a season: the initials of its months, as "DJF", or a list of them.
        relative_to
            Gives the ratio to the probability with these covariates changed.
        random_seed
            Fixed by default, so that one question always has one answer.
        at, **covariates
            A value, a list or an `Outlook` for each covariate. `at` takes those that are named
            like a keyword.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(12))
        >>> margins = br.Margins(pooling="shape")
        >>> fit = br.Model(simulated, br.BrownResnick(), margins=margins).fit()
        >>> list(fit.exceedance(30_000, share=0.5, month=4))
        ['estimate', 'lower', 'upper', 'mc_error']
        """
        data = events.new_data(
            self._spec, sites, given_covariates(at, covariates), over, relative_to
        )
        data, seed = events.declustered(self._step_one, data), resolve_seed(random_seed)
        return self._tested(
            events.exceedance(self._for_risk, data, level, share, areas, prob, seed)
        )

    def areal_return_level(
        self,
        years: ArrayLike,
        sites: Any = None,
        *,
        statistic: str = "max",
        over: Any = None,
        prob: float = 0.9,
        random_seed: RandomSeed = 0,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The level that the largest, or the "mean", of the places' maxima passes once in `years`.

        That is in at least one block of a year; with `month`, in that month; and with `over`, in
        that season. For minima it is the level of the lowest. The places' maxima in a block need
        not fall on one day, so the "mean" is an upper bound on the largest areal mean of any one
        day. The other arguments, and the answer, are as for `exceedance`.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(12))
        >>> margins = br.Margins(pooling="shape")
        >>> fit = br.Model(simulated, br.BrownResnick(), margins=margins).fit()
        >>> fit.areal_return_level([10, 100], month=4)["estimate"].dims
        ('return_period',)
        """
        given = given_covariates(at, covariates)
        over, given = period_and_covariates(over, "year", self._spec.maxima, given)
        data = events.new_data(self._spec, sites, given, over)
        data = events.declustered(self._step_one, data)
        ensemble, seed = self._for_risk(len(data.places)), resolve_seed(random_seed)
        return self._tested(events.areal_return_level(ensemble, data, years, statistic, prob, seed))

    def joint_exceedance(
        self,
        years: ArrayLike,
        sites: Any = None,
        share: float | str = 1.0,
        prob: float = 0.9,
        *,
        random_seed: RandomSeed = 0,
        over: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The probability that a share of the sites exceed their return level in one block.

        Each site's level is the one that its maximum for that block, such as March, passes once
        in `years` years. So the answer for one site is 1 / years, and margins play no part.
        It is computed by simulation, with a relative error of a few percent.

        Parameters
        ----------
        years
            A return period above 1, or a list of them.
        sites, over
            As for `exceedance`.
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
        spec, given = self._spec, given_covariates(at, covariates)
        over, given = period_and_covariates(over, "block", spec.maxima, given)
        data = questions.new_data(spec, sites, spec.covariate_names, given, over=over)
        ensemble = replace(self._drawn, margins=StepOne(spec))
        data, seed = events.declustered(self._step_one, data), resolve_seed(random_seed)
        # A return level is that of a calendar month, as it is for monthly maxima.
        days = Block.of(spec.maxima).days if spec.has_single_events else None
        each = max(self.extremal_index * 365 / 12 / days, 1) if days else 1
        return self._tested(events.joint_exceedance(ensemble, data, years, share, prob, seed, each))

    def risk(
        self,
        statistic: Any,
        sites: Any = None,
        *,
        over: Any = "year",
        total: str = "sum",
        prob: float = 0.9,
        random_seed: RandomSeed = 0,
        at: Mapping[str, Any] | None = None,
        relative_to: Mapping[str, Any] | None = None,
        size: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
        **covariates: Any,
    ) -> Risk:
        """The distribution of a loss, or of any number made from a field, over a year or a season.

        The result has `mean`, `return_level`, `exceedance` and `shortfall`, each with an interval.
        Blocks are taken as independent, given the covariates.

        Parameters
        ----------
        statistic
            A `Loss`; or a function that takes a DataArray of fields, as (sample, site), and reduces
            `site`. The places' columns are its coordinates along `site`, and the covariates along
            `sample`. It is called many times, on several threads.
        sites, over, relative_to, at, **covariates
            As for `exceedance`.
        total
            "sum" adds up the period's blocks, and "max" takes the largest. "min" takes the
            smallest, for a statistic that extreme fields lower, such as the mean of minima. The
            return levels of such a statistic's sum are low totals too.
        size
            How many fields to simulate for each period: by default 4,000 to 120,000, by the number
            of places. Four times as many halve the Monte Carlo error.
        executor
            Runs the work, as in `Fit.bootstrap`. It does not change the numbers.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(9))
        >>> fit = br.Model(simulated, br.BrownResnick(), margins=br.Margins(pooling="shape")).fit()
        >>> loss = br.Loss(xr.ones_like(simulated["x"]), {20_000: 0, 60_000: 1})
        >>> spring = fit.risk(loss, over="MAM", size=2000, progressbar=False)
        >>> spring.return_level([10, 100])["estimate"].dims
        ('return_period',)
        """
        data = events.new_data(
            self._spec, sites, given_covariates(at, covariates), over, relative_to
        )
        run = resolve_seed(random_seed), size, Workers(executor, progressbar)
        if len(data.places) > 1:
            events.warn_of_own_shapes(self._spec)
        found = risk_of(self._joint, self._step_one, data, statistic, total, prob, run)
        return with_verdict(found, self._backtest()) if len(data.places) > 1 else found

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
        shape the fields then have. A posterior draws new margins and dependence for its samples;
        other results use their estimates. With an `Outlook`, each sample is a year that follows
        one scenario.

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
        request = self._request(size, sites, given_covariates(at, covariates))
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
    ) -> Any:
        """`simulate` for more fields than memory holds: write an event set, and open it lazily.

        `path` ends in .nc or .zarr for a CF file, whose fields come back as a DataArray; or in
        .parquet or .csv for a table with a row for each event and place, whose path comes back.
        Each event has an `event_id`, an `event_year`, a `parameter_draw` and a `frequency`.

        Values are stored in single precision. The same call carries on after an interruption. One
        seed gives one set, whatever the `executor` or the format.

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
        request = self._request(size, sites, given_covariates(at, covariates))
        model, workers = repr(self._spec.describe()), Workers(executor, progressbar)
        return write_event_set(path, request, model, random_seed, workers)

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
        given, rng = given_covariates(at, covariates), generator_for(random_seed, "given")
        fields = simulate_given(self._spec, self._for_fields, observed, size, sites, given, rng)
        self._backtest()
        return fields

    def report(
        self,
        path: PathLike,
        *,
        random_seed: RandomSeed = 1,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> Path:
        """Write the report of `bayes-br fit`, as one web page, and return its path.

        The report sets a posterior beside a bootstrap and a jackknife. This result is one of them
        if it can be, and the others are run, with the findings, the placebo and the back-test.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).sample().report("report.html")  # doctest: +SKIP
        """
        # The one import that goes upwards: a report draws on every other part of the library.
        from bayes_br.case_study.single import write_report

        return write_report(self, path, resolve_seed(random_seed), Workers(executor, progressbar))

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, with the data and the model, that `bayes_br.load` opens."""
        kind, settings, groups = self._to_saved()
        model, arrays = self._spec.to_saved()
        settings = {"model": model, "warnings": self.warnings, **settings}
        write_result(path, kind, settings, arrays | groups, self.versions)

    @abstractmethod
    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        """The kind, settings and arrays to save beside the model's."""

    @cached_property
    @abstractmethod
    def _drawn(self) -> Ensemble:
        """Draws of the dependence alone."""

    def _margin_deviations(self) -> Deviations | None:
        """Those of the refits that made `_drawn`, unless they are the margins' own jackknife."""
        return None

    def _paired(self) -> tuple[Ensemble, Array | None]:
        """Draws of the dependence, and the multipliers for the margins if not their usual ones."""
        return self._drawn, None

    @cached_property
    def _joint(self) -> Ensemble:
        if self.margins is None:
            return replace(self._drawn, margins=self._step_one)
        (ensemble, multipliers), margins = self._paired(), margins_of(self.margins)[1].margins
        if multipliers is not None:
            margins = replace(margins, multipliers=multipliers)  # type: ignore[type-var]
        return replace(ensemble, margins=margins)

    def _for_risk(self, n_places: int) -> Ensemble:
        """One place has no dependence, and gets the very answer of the margins."""
        if n_places == 1 and self.margins is not None:
            return margins_of(self.margins)[1]
        if n_places > 1:
            events.warn_of_own_shapes(self._spec)
        return self._joint

    @property
    def _for_fields(self) -> Ensemble:
        return replace(self._dependence[1], size=1, margins=self._step_one)

    def _request(self, size: int, sites: Any, given: Mapping[str, Any]) -> FieldRequest:
        data = events.new_data(self._spec, sites, given or None, whole_years=True)
        request = FieldRequest(self._for_fields, data, size, is_record=not given)
        if len(data.places) > 1:
            self._backtest()
        return request

    @cached_property
    def _is_joint(self) -> bool:
        return self._two_step.is_joint

    def _backtest(self) -> str:
        """The quick back-test's verdict. It runs, and so warns, only once."""
        if self.auto_backtest and self._verdict is None:
            self._verdict = automatic_backtest(*self._dependence, self._step_one.log_frechet)
        return self._verdict or "not run"

    def _tested(self, answer: xr.Dataset) -> xr.Dataset:
        """An answer that rests on the dependence carries the verdict."""
        is_simulated = "simulation" in answer.attrs
        return answer.assign_attrs(backtest=self._backtest()) if is_simulated else answer

    def _describe(self, title: str, facts: Mapping[str, object], *notes: str) -> Card:
        warnings = [f"Warning: {message}" for message in self.warnings]
        index = {"extremal index": f"{self.extremal_index:.2f}"}
        facts = {
            **self._spec.describe(),
            **(index if self._spec.has_single_events else {}),
            **facts,
        }
        return Card(f"{title}, with 90% intervals", facts, self.summary(), [*notes, *warnings])


def dependence_of(result: object) -> tuple[DependenceSpec, Ensemble]:
    """What lies behind a fitted dependence model. Anything else is refused."""
    if not isinstance(result, Result):
        raise DataError(
            f"Expected a Fit, Bootstrap or Posterior, not a {type(result).__name__}. Pass what "
            "Model.fit, Fit.bootstrap or Model.sample returns."
        )
    return result._dependence


def is_joint(result: Result) -> bool:
    """Whether its margins were fitted together with its dependence."""
    return result._is_joint


def two_step_of(result: Result) -> TwoStep:
    """The maximum behind a `Fit`, a `Bootstrap` or a `Jackknife`."""
    return result._two_step


def _pairs(*values: Any) -> dict[str, Any]:
    return dict(zip(("distance", "direction", "prob", "sites", "given"), values, strict=True))
