"""Margins joined to data: which values belong to which fit, and on what scale."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.clustering import index_of_sites
from bayes_br.data.extremes import sign_of
from bayes_br.data.layout import site_table, time_table
from bayes_br.data.selections import FULL_MONTH_NAMES, MONTH_NAMES, check_covariate_names
from bayes_br.errors import DataError, Message, Remedy, listing
from bayes_br.formulas.syntax import chosen_terms
from bayes_br.inference.new_data import NewData
from bayes_br.inference.new_data.periods import follows_month
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.distribution import (
    FEWEST_VALUES,
    from_log_frechet,
    log_density,
    padded,
    screen,
    to_log_frechet,
)
from bayes_br.kernels.gev.newton import CONVERGED, TOO_FEW
from bayes_br.margins.arrays import Batch, Coefficients, GEVParameters, Rows, gathered
from bayes_br.margins.description import PARAMETERS, Margins
from bayes_br.margins.design import MarginDesign
from bayes_br.margins.margin import Gev, Margin, Reflected
from bayes_br.margins.shared import SharedTerms
from bayes_br.margins.threshold import Thresholds, merged

_VALUES_PER_COEFFICIENT = 3


class MarginalSpec:
    """The margins of one data set, from the output of `as_maxima`, behind a `MarginalModel`.

    A *group* is the times that are fitted together: a calendar month, or all of them. A *series*
    is the values of a group that share coefficients: a site's, or with complete pooling all.
    Coefficients are arrays of (group, series, coefficient), on the orthonormal basis of `design`
    and for values standardised by `centre` and `spread`.

    For minima the spread is negative, which turns them into maxima for the fit. So the scales that
    come back are negative too, as `distribution` allows, and `margin` makes sense of them.
    """

    def __init__(self, maxima: xr.DataArray, margins: Margins) -> None:
        if not isinstance(margins, Margins):
            raise DataError(f"margins must be a br.Margins, such as br.Margins(), not {margins!r}.")
        maxima.values.flags.writeable = False
        self.maxima = maxima
        self.sign = sign_of(maxima)
        self.margins = margins
        self.times = time_table(maxima)
        self.design = MarginDesign(margins, self.times, site_table(maxima))
        self.months = np.unique(self.times["month"]) if "month" in self.times else np.array([], int)
        self.by_month = self._is_by_month()
        self.n_groups = len(self.months) if self.by_month else 1
        self.group = self.group_at(self.times)
        self.is_surface = margins.pooling == "complete"
        self.has_common_shape = margins.pooling == "shape" and "shape" in self.design.slices
        self.has_own_shapes = margins.pooling == "none" and "shape" in self.design.slices
        per_site = 0 if self.is_surface else _VALUES_PER_COEFFICIENT * self.design.size
        self.fewest = max(FEWEST_VALUES, per_site)
        self.thresholds = self._thresholds()
        self._check_enough()
        if self.by_month and self.design.variables:
            self._check_rank_in_each_month()
        self.shared = self._shared_terms(margins.shared)
        self._check_shared()
        self.local, self.role, self.to_local = self.shared.local(self.group)
        self.rows = Rows(self.design.basis, self.group, self.shared.basis)
        # A parametric bootstrap of each site would take its days as independent.
        self.has_site_bootstrap = margins.pooling == "none" and not self.thresholds

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates in time that the parameters depend on."""
        seasonal = ("month",) if self.thresholds and self.thresholds.by_month else self.group_dims
        return tuple(dict.fromkeys(seasonal + self.design.variables + self.shared.variables))

    @property
    def group_dims(self) -> tuple[str, ...]:
        """The dimension that tells the groups apart, if there are several."""
        return ("month",) if self.by_month else ()

    @property
    def coefficient_shape(self) -> tuple[int, int, int]:
        return self.n_groups, 1 if self.is_surface else self.maxima.sizes["site"], self.design.size

    def is_seasonal(self, name: str) -> bool:
        """Whether a covariate follows from the time of year."""
        return name == "day_of_year" or follows_month(self.times, name)

    @property
    def new_places_refusal(self) -> str | None:
        """Why these margins do not reach beyond the data's sites, if they do not."""
        if self.margins.pooling != "none":
            return None
        return Message(
            *("With ", Remedy("pooling", "none"), " the margins exist only at the data's sites. "),
            "Give a list of their labels, or refit with margins that reach new places: ",
            *(Remedy("pooling", "shape"), ", trend surfaces with ", Remedy("pooling", "complete")),
            *(", or in MarginalModel.sample ", Remedy("pooling", "partial"), "."),
        )

    def with_shared(self, formula: str) -> Margins:
        """These margins with the terms of `formula` shared too, less any that they span already.

        Terms in the sites' covariates are left out. If nothing is new, the margins are the same.
        """
        formulas, in_time = [self.margins.shared, formula], set(self.times.columns)
        trial = self._shared_terms(chosen_terms(formulas, in_time.issuperset))
        if trial.size == self.shared.size:
            return self.margins
        useful = in_time - set(trial.void())
        return replace(self.margins, shared=chosen_terms(formulas, useful.issuperset))

    def split(self, vectors: Array) -> Coefficients:
        """From (..., size) vectors of all the series' coefficients and then the shared ones."""
        own, shared = np.split(np.asarray(vectors, float), [np.prod(self.coefficient_shape)], -1)
        return Coefficients(own.reshape(*own.shape[:-1], *self.coefficient_shape), shared)

    def rows_at(self, table: pd.DataFrame, sites: pd.DataFrame | None = None) -> Rows:
        """New covariates, at the data's sites or at others."""
        return Rows(self.design.at(table, sites), self.group_at(table), self.shared.at(table))

    def group_at(self, table: pd.DataFrame) -> Indices:
        """The group of each row of covariates."""
        if not self.by_month:
            return np.zeros(len(table), dtype=np.int64)
        if "month" not in table:
            raise DataError("The margins differ by month, which was not given. Give month=.")
        months = table["month"].to_numpy()
        if not (known := np.isin(months, self.months)).all():
            raise DataError(
                f"The margins have no month {listing(pd.unique(months[~known]))}. "
                f"Use one of {listing(self.months, 12)}."
            )
        return np.searchsorted(self.months, months)

    @cached_property
    def status(self) -> Indices:
        """Whether each (group, site) has enough values, and few enough ties, to fit alone."""
        if self.thresholds:
            counts = np.eye(self.n_groups)[self.group].T @ ~np.isnan(self.maxima.values)
            return np.where(counts > 0, CONVERGED, TOO_FEW)
        return screen(self.sign * self._by_site, self.fewest)[1]

    @cached_property
    def used(self) -> np.ndarray:
        """Whether the values of each (group, site) enter the fit. Pooling takes in short ones."""
        used = self.status == CONVERGED
        if self.margins.pooling in ("partial", "complete"):
            used |= (self.status == TOO_FEW) & used.any(axis=1, keepdims=True)
        return used

    @cached_property
    def values(self) -> Array:
        """The (time, site) values that enter the fit."""
        return np.where(self.used[self.group], self.maxima.values, np.nan)

    @property
    def centre(self) -> Array:
        """The mean by (group, series). Pooled sites share one."""
        return self._moments[0]

    @property
    def spread(self) -> Array:
        """The standard deviation by (group, series), times `sign`. Pooled sites share one."""
        return self._moments[1]

    @cached_property
    def fixed(self) -> Array:
        """Standardised loc, log scale and shape by (group, series): 0 where they are estimated."""
        fixed = np.zeros((*self.centre.shape, 3))
        loc, scale, shape = (getattr(self.margins, name) for name in PARAMETERS)
        if isinstance(loc, float):
            fixed[..., 0] = (loc - self.centre) / self.spread
        if isinstance(scale, float):
            fixed[..., 1] = np.log(scale / np.abs(self.spread))
        if isinstance(shape, float):
            fixed[..., 2] = shape
        return fixed

    def batch(self, values: Array | None = None, rows: Indices | None = None) -> Batch:
        """The data, or new values whose row r has the covariates of time `rows[r]`."""
        rows = np.arange(len(self.group)) if rows is None else rows
        values, weights = self.values if values is None else values, None
        if self.thresholds:
            (firsts, cells), tail = self._cells, self.thresholds
            levels = tail.levels[tail.season[firsts]]
            values, weights, slots = merged(self.sign * values, levels, cells[rows], tail.rate)
            values, rows = self.sign * values, firsts[slots]
        group = self.group[rows]
        standard = values - self.centre[group]
        standard /= self.spread[group]
        standard[~self.used[group]] = np.nan
        members = self.members(group)

        def by_series(by_time: Array) -> Array:
            stacked = gathered(by_time, members)
            stacked = stacked.reshape(self.n_groups, -1, 1) if self.is_surface else stacked
            return padded(stacked.transpose(0, 2, 1))

        stacked = by_series(standard)
        weights = np.ones((1, 1, stacked.shape[2])) if weights is None else by_series(weights)

        def laid_out(functions: Array) -> Array:
            basis = functions[:, rows[members]].transpose(1, 0, 2, 3)
            if self.is_surface:
                basis = np.broadcast_to(basis, (*basis.shape[:3], standard.shape[1]))
            return padded(
                basis.reshape(*basis.shape[:2], basis.shape[2] * basis.shape[3]), fill=0.0
            )

        basis, local = laid_out(self.design.basis), laid_out(self.local[..., None])
        return Batch(stacked, basis, self.design.owner, self.fixed, weights, local)

    def unshifted(self, found: Coefficients) -> Batch:
        """The data as they would be without the shared terms, so that the series are apart."""
        batch = self.batch()
        if not self.shared.size:
            return batch
        loc, log_scale, _ = batch.predictors(found.own)
        terms = (self.to_local @ found.shared)[..., None] * batch.local
        a, b = (terms[:, self.role == k].sum(axis=1, keepdims=True) for k in (0, 1))
        values = loc + (batch.values - loc - np.exp(log_scale) * a) / np.exp(b)
        values = np.where(np.isnan(loc), batch.values, values)
        return batch._replace(values=values, local=batch.local[:, :0])

    def members(self, group: Indices) -> Indices:
        """The rows of each group, filled out with -1 to one length."""
        counts = np.bincount(group, minlength=self.n_groups)
        members = np.full((self.n_groups, counts.max()), -1)
        members[np.arange(counts.max()) < counts[:, None]] = np.argsort(group, kind="stable")
        return members

    def gev(self, found: Coefficients, rows: Rows, columns: Indices | None = None) -> GEVParameters:
        """(loc, scale, shape), each (..., row, site). `columns` are the sites, if only some.

        With complete pooling and no covariates of the sites, one site stands for all.
        """
        coefficients, basis, group = found.own, rows.basis, rows.group
        # Pooled sites share one scale, so their coefficients may be those of any sites.
        chosen = slice(None) if columns is None else columns
        own = chosen if self.margins.pooling == "none" else slice(1)
        centre, spread = self.centre[:, own], self.spread[:, own]
        linear = []
        for k, name in enumerate(PARAMETERS):
            part = self.design.slices.get(name)
            if part is None:  # keeps the shape of the coefficients, and their NaN
                level, slopes = 0 * coefficients[..., 0] + self.fixed[:, own, k], range(0)
            else:
                level, slopes = coefficients[..., part.start], range(part.start + 1, part.stop)
            total = level[..., group, :]
            for j in slopes:
                total = total + coefficients[..., j][..., group, :] * basis[j]
            linear.append(total)
        loc, scale = centre[group] + spread[group] * linear[0], spread[group] * np.exp(linear[1])
        if self.shared.size:
            a, b = self.shared.shifts(found.shared, rows.shared)
            loc, scale = loc + scale * a[..., None], scale * np.exp(b)[..., None]
        if self.thresholds:
            loc, scale = self.thresholds.as_gev(loc, scale, linear[2])
        loc, scale, shape = np.broadcast_arrays(loc, scale, linear[2])
        return loc, scale, shape

    def gev_at(self, found: Coefficients, table: pd.DataFrame | None = None) -> GEVParameters:
        """(loc, scale, shape), each (..., row, site), at the data's times or at new covariates."""
        parameters = self.gev(found, self.rows if table is None else self.rows_at(table))
        shape = (*parameters[0].shape[:-1], self.maxima.sizes["site"])
        loc, scale, tail = (np.array(np.broadcast_to(part, shape)) for part in parameters)
        return loc, scale, tail

    def margin(self, loc: Array, scale: Array, shape: Array, data: NewData | None = None) -> Margin:
        """The distributions that have these parameters from `gev`, at these places and times."""
        gev = Gev(loc, scale, shape) if self.sign > 0 else Gev(-loc, -scale, shape)
        found = self.thresholds.margin(gev, data) if self.thresholds and data else gev
        return found if self.sign > 0 else Reflected(found)

    def log_frechet(self, found: Coefficients, values: Array, rows: Indices | None = None) -> Array:
        """Of values at these times. With a threshold, all below its probability are put on it."""
        if not (tail := self.thresholds):
            return to_log_frechet(
                values, *self.gev(found, self.rows if rows is None else self.rows.take(rows))
            )
        firsts, cells = self._cells
        cells, floor = cells if rows is None else cells[rows], -np.log(tail.rate)
        shape = len(firsts), values.shape[1]
        gev = [np.broadcast_to(p, shape) for p in self.gev(found, self.rows.take(firsts))]
        levels = np.fmax(
            self.sign * from_log_frechet(floor, *gev), tail.lowest[tail.season[firsts]]
        )
        log_z = values * 0 + (floor + 0 * gev[0])[cells]
        times, sites = np.nonzero(self.sign * values > levels[cells])
        own = (part[cells[times], sites] for part in gev)
        log_z[times, sites] = to_log_frechet(values[times, sites], *own)
        return log_z

    def log_density(self, gev: GEVParameters) -> Array:
        """Of each value. One below a threshold counts only as the chance of being below it."""
        densities = log_density(self.values, *gev)
        if not (tail := self.thresholds):
            return densities
        levels = tail.levels[tail.season]
        below = -np.exp(-to_log_frechet(self.sign * levels, *gev))
        return np.where(self.sign * self.values <= levels, below, densities)

    @cached_property
    def extremal_index(self) -> float:
        return index_of_sites(self.maxima, self.thresholds.by_month) if self.thresholds else 1.0

    @cached_property
    def _cells(self) -> tuple[Indices, Indices]:
        """One time of each set that shares a distribution and a threshold, and each time's set."""
        assert self.thresholds is not None
        keys = self.times[list(self.variables)].assign(_season=self.thresholds.season)
        cells = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        return np.unique(cells, return_index=True)[1], cells

    def _thresholds(self) -> Thresholds | None:
        if (probability := self.margins.threshold) is None:
            return None
        by_month = self.by_month or any(map(self.is_seasonal, self.design.variables))
        found = Thresholds(self.maxima, probability, by_month and len(self.months) > 1)
        # Pooled over the months or the sites, each needs only a few values.
        is_alone = not self.is_surface and (self.by_month or not found.by_month)
        found.check(self.fewest if is_alone else 1)
        return found

    def named(self, flagged: np.ndarray) -> list[str]:
        """In words, the flagged entries of a (group, site) or (group, series) array."""
        sites = self.maxima["site"].values
        sites = sites if flagged.shape[1] == len(sites) else np.array(["all sites"])
        names = []
        for s in np.flatnonzero(flagged.any(axis=0)):
            months = self.months[flagged[:, s]] if self.by_month else []
            when = " ".join(MONTH_NAMES[month - 1] for month in months)
            names.append(f"{sites[s]} ({when})" if when else str(sites[s]))
        return names

    @property
    def _by_site(self) -> Array:
        return gathered(self.maxima.values, self.members(self.group)).transpose(0, 2, 1)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        by_site = excesses = np.where(self.used[..., None], self._by_site, np.nan)
        if tail := self.thresholds:  # The fit is about the threshold, in units of the excesses.
            levels = gathered(self.sign * tail.levels[tail.season], self.members(self.group)).mT
            excesses = np.where(self.sign * (by_site - levels) > 0, by_site - levels, np.nan)
            by_site = levels + 0 * excesses
        size = self.n_groups, by_site.shape[1] if self.margins.pooling == "none" else 1, -1
        values, excesses = (
            np.ma.masked_invalid(part).reshape(size) for part in (by_site, excesses)
        )
        shape, centre = self.coefficient_shape[:2], values.mean(axis=-1).filled(0.0)
        spread = np.ma.filled(abs(excesses).mean(axis=-1) if tail else values.std(axis=-1), 1.0)
        return np.broadcast_to(centre, shape), np.broadcast_to(self.sign * spread, shape)

    def _is_by_month(self) -> bool:
        by = self.margins.by
        if by == "month" and not len(self.months):
            raise DataError("by='month' needs monthly or seasonal maxima. Use by='auto'.")
        if by is None or len(self.months) < 2:
            return False
        seasonal = list(filter(self.is_seasonal, self.design.variables))
        if seasonal and by == "month":
            raise DataError(
                f"by='month' fits each calendar month apart, and {listing(seasonal)} does not "
                "vary within one, or hardly. Use by='auto', or take it out of the formulas."
            )
        return not seasonal

    def _shared_terms(self, formula: str | None) -> SharedTerms:
        seen = np.ones(len(self.group), dtype=bool)
        if formula and self.used.any():
            seen = ~np.isnan(self.values).all(axis=1)
        return SharedTerms(formula, self.times, self.design, self.group, seen)

    def _check_shared(self) -> None:
        """Refuse a covariate that is shared to no effect. The season may come along with others."""
        check_covariate_names(self.shared.variables)
        void = self.shared.void()
        if self.shared.size:
            void = [name for name in void if not self.is_seasonal(name)]
        if void:
            raise DataError(
                Remedy("shared", self.margins.shared),
                f" adds nothing for {listing(void)}: each site's own location and scale follow it "
                "already, by month or through their formulas, or it does not vary. Take it out of "
                "the shared formula, or out of the formulas of loc and scale.",
            )

    def _check_enough(self) -> None:
        most = int((~np.isnan(self._by_site)).sum(axis=-1).max())
        if most < self.fewest:
            where = " in one calendar month" if self.by_month else ""
            together = " Or fit all months together, with Margins(by=None)." if where else ""
            raise DataError(
                f"Too few years: no site has more than {most} values{where}, and these margins "
                f"need {self.fewest}. Use a longer record or fewer terms.{together}"
            )

    def _check_rank_in_each_month(self) -> None:
        for g in range(self.n_groups):
            rows = self.design.basis[:, self.group == g]
            for name, part in self.design.slices.items():
                matrix = rows[part].reshape(part.stop - part.start, -1)
                rank = np.linalg.matrix_rank(matrix @ matrix.T, hermitian=True, rtol=1e-12)
                if rows.shape[1] >= self.fewest and rank < len(matrix):
                    raise DataError(
                        f"The design of {getattr(self.margins, name)!r} is not of full rank in "
                        f"{FULL_MONTH_NAMES[self.months[g] - 1]} alone. Use fewer terms, or "
                        "Margins(by=None)."
                    )
