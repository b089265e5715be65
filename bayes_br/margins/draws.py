"""GEV margins under each row of an ensemble, at the data's sites and at new places."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_br.inference.deviations import Deviations
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW
from bayes_br.inference.new_data import NewData, Places
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.fitting.kriging import Kriging
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.margin import Gev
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

    def at(self, data: NewData, rows: Indices) -> Gev:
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
        return Gev(loc, scale, shape)


@dataclass(frozen=True, eq=False)
class FittedGevDraws(GevDraws):
    """A maximum likelihood fit, and draws about it from the `Deviations` of its refits.

    Those are fetched only when a draw is needed. They bring their own multipliers, unless
    `multipliers` gives others that pair them with some draws of the dependence.
    """

    maximum: MarginalMaximum
    deviations: Callable[[], Deviations]
    multipliers: Array | None = None

    @property
    def spec(self) -> MarginalSpec:  # type: ignore[override]
        return self.maximum.spec

    def coefficients(self, rows: Indices, series: slice | Indices = slice(None)) -> Coefficients:
        own, shared = self.maximum.coefficients[:, series], self.maximum.shared
        found = Coefficients(*(np.repeat(part[None], len(rows), 0) for part in (own, shared)))
        if (moved := rows != ESTIMATE).any():
            weights, moves = self._moves
            found.own[moved] += np.tensordot(weights[rows[moved]], moves.own[:, :, series], 1)
            found.shared[moved] += weights[rows[moved]] @ moves.shared
        return found

    def interpolated(self, rows: Indices, places: Places, groups: Indices) -> Coefficients:
        found = self.coefficients(rows)
        errors = self._moves[1].own[1:] if rows.max() >= FIRST_DRAW else None
        return found._replace(own=self._kriging.at(found.own, rows, errors, places.table, groups))

    @cached_property
    def _moves(self) -> tuple[Array, Coefficients]:
        """The weights of each row of the ensemble, on the bias and then on the deviations."""
        deviations = self.deviations()
        multipliers = deviations.multipliers if self.multipliers is None else self.multipliers
        weights = np.pad(multipliers, ((FIRST_DRAW, 0), (1, 0)))
        weights[:, 0] = -1
        return weights, self.spec.split(np.vstack([deviations.bias, deviations.matrix]))

    @cached_property
    def _kriging(self) -> Kriging:
        return Kriging(self.maximum)
