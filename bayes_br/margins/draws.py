"""GEV margins under each row of an ensemble, at the data's sites and at new places."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_br.inference.deviations import MOST_GROUPS, Deviations
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW, Percentile
from bayes_br.inference.new_data import NewData, Places
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.fitting.kriging import Kriging
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.margin import Margin
from bayes_br.margins.spec import MarginalSpec


class GevDraws(ABC):
    """The `margins` of an `Ensemble`. A subclass says where the coefficients come from."""

    spec: MarginalSpec

    @abstractmethod
    def coefficients(self, rows: Indices, series: slice | Indices = slice(None)) -> Coefficients:
        """Those of the data's sites, or of a trend surface."""

    @abstractmethod
    def interpolated(self, rows: Indices, places: Places, groups: Indices) -> Coefficients:
        """Those of new places between the sites. Only these groups of times need be filled."""

    def is_interpolated(self, places: Places) -> bool:
        return places.columns is None and not self.spec.is_surface

    def suited(self, rule: Percentile, places: Places) -> Percentile:
        """Draws between the sites hold real differences beside their noise, and are not shifted."""
        return replace(rule, allows_for_bias=False) if self.is_interpolated(places) else rule

    def at(self, data: NewData, rows: Indices) -> Margin:
        """As (row, block, place)."""
        spec, places = self.spec, data.places
        design = spec.rows_at(data.periods.blocks, places.table)
        if self.is_interpolated(places):
            found = self.interpolated(rows, places, np.unique(design.group))
        else:
            series = None if spec.is_surface else places.columns
            found = self.coefficients(rows, slice(None) if series is None else series)
        size = len(rows), len(design.group), len(places)
        loc, scale, shape = (
            np.broadcast_to(p, size) for p in spec.gev(found, design, places.columns)
        )
        return spec.margin(loc, scale, shape, data)


@dataclass(frozen=True, eq=False)
class FittedGevDraws(GevDraws):
    """A maximum likelihood fit, and draws about it from the `Deviations` of its refits.

    By default those are the jackknife's, which runs only when a draw is needed. They bring their
    own multipliers, unless others are given that pair them with some draws of the dependence.
    """

    maximum: MarginalMaximum
    deviations: Deviations | None = None
    multipliers: Array | None = None

    @property
    def spec(self) -> MarginalSpec:  # type: ignore[override]
        return self.maximum.spec

    def coefficients(self, rows: Indices, series: slice | Indices = slice(None)) -> Coefficients:
        own, shared = self.maximum.coefficients[:, series], self.maximum.shared
        found = Coefficients(*(np.repeat(part[None], len(rows), 0) for part in (own, shared)))
        if (moved := rows != ESTIMATE).any():
            own, shared = self._moves(rows[moved], series)
            found.own[moved] += own
            found.shared[moved] += shared
        return found

    def interpolated(self, rows: Indices, places: Places, groups: Indices) -> Coefficients:
        found = self.coefficients(rows)
        errors = self.spec.split(self._deviations.matrix).own if rows.max() >= FIRST_DRAW else None
        return found._replace(own=self._kriging.at(found.own, rows, errors, places.table, groups))

    def suited(self, rule: Percentile, places: Places) -> Percentile:
        """Few refits may measure the size of an error poorly. Sites alone have theirs simulated."""
        rule = super().suited(rule, places)
        if self.spec.has_site_bootstrap or self._deviations.dof > MOST_GROUPS:
            return rule
        return replace(rule, multipliers=self._multipliers[: 2 * MOST_GROUPS])

    @property
    def _multipliers(self) -> Array:
        return self._deviations.multipliers if self.multipliers is None else self.multipliers

    def _moves(self, rows: Indices, series: slice | Indices) -> Coefficients:
        """How far the centre or some draws lie from the estimate."""
        deviations, maximum = self._deviations, self.maximum
        weights = self._multipliers[rows - FIRST_DRAW] * (rows >= FIRST_DRAW)[:, None]
        (own, shared), bias = self.spec.split(deviations.matrix), self.spec.split(deviations.bias)
        own, in_shared = own[:, :, series], weights @ shared - bias.shared
        if not self.spec.has_site_bootstrap:
            return Coefficients(np.tensordot(weights, own, 1) - bias.own[:, series], in_shared)
        # A site's error is its own, plus what it does to make up for that of the shared slopes.
        following = np.moveaxis(maximum.following[:, series], -1, 0)
        own = own - np.tensordot(shared, following, 1)
        drawn = np.tensordot(weights, own, 1)
        alone = maximum.site_bootstrap.moves(drawn, own, deviations.dof, series)
        return Coefficients(alone + np.tensordot(in_shared, following, 1), in_shared)

    @cached_property
    def _deviations(self) -> Deviations:
        return self.deviations or self.maximum.jackknife()

    @cached_property
    def _kriging(self) -> Kriging:
        return Kriging(self.maximum)
