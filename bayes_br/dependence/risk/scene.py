"""A fitted model at some places and covariates: all that simulation and risk need of a result."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_br.dependence.families.law import Law
from bayes_br.dependence.families.places import Places
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.dependence.risk.places import Where
from bayes_br.errors import DataError, listing
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.fit import MarginalFit
from bayes_br.margins.fitting.jackknife import widened
from bayes_br.margins.result import MarginalResult

Gev = tuple[Array, Array, Array]
"""Location, scale and shape, each as (..., row, place)."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """The estimate of psi, and plausible values of it. Without `margins` they are Frechet.

    Where `is_joint`, draw i of the margins belongs with `draws[i]`.
    """

    parameters: Parameters
    psi: Array
    draws: Array
    margins: MarginalResult | None
    is_joint: bool
    is_posterior: bool

    def choose(self, n: int) -> tuple[Array, Indices]:
        """n draws of psi, and the numbers of the margins' draws that go with them."""
        count = len(self.draws)
        chosen = np.arange(n) * count // n if self.is_posterior else np.arange(n) % count
        if self.margins is None or self.is_joint:
            return self.draws[chosen], chosen
        return self.draws[chosen], np.arange(n) % self.margins._n_draws

    def widened(self, draws: Array, prob: float) -> Array:
        """An answer at the draws of `choose`, allowing for how few years its error rests on."""
        if self.is_joint or not isinstance(self.margins, MarginalFit):
            return draws
        return widened(draws, self.margins._errors.weights[self.choose(len(draws))[1]], prob)


@dataclass(frozen=True, eq=False)
class Scene:
    """`table` has a row of covariates for each field, or is None for the data's times."""

    fitted: Fitted
    where: Where
    table: pd.DataFrame | None

    @property
    def law(self) -> Law:
        return self.fitted.parameters.law

    @cached_property
    def places(self) -> Places:
        return self.fitted.parameters.places(self.where.table)

    @cached_property
    def _basis(self) -> Array:
        return self.fitted.parameters.basis_at(self.table)

    @property
    def n_rows(self) -> int:
        return len(self._basis)

    def at_rows(self, rows: Indices) -> Self:
        assert self.table is not None
        return replace(self, table=self.table.iloc[rows].reset_index(drop=True))

    def settings(self, psi: Array | None = None) -> Array:
        """As (..., row, column), by default at the estimate."""
        psi = self.fitted.psi if psi is None else psi
        return self.fitted.parameters.valid_settings(psi, self._basis)

    def gev(self, draws: Indices | None = None) -> Gev:
        """At the estimate, or with a first axis for these draws of the margins."""
        if self.fitted.margins is None:
            first = () if draws is None else (len(draws),)
            ones = np.broadcast_to(1.0, (*first, self.n_rows, len(self.where)))
            return ones, ones, ones
        loc, scale, shape = self.fitted.margins._gev(self.table, self.where.places, draws)
        return loc, scale, shape

    def complete_gev(self) -> Gev:
        """The estimate, for a question that needs margins at every place."""
        gev = self.gev()
        if (absent := np.isnan(sum(gev))).any():
            when = ""
            if self.table is not None and "month" in self.table:
                when = f" in month {listing(self.table['month'][absent.any(axis=1)].unique())}"
            raise DataError(
                f"There are no margins at {listing(self.where.table.index[absent.any(axis=0)])}"
                f"{when}, where the record was too short or too tied to fit. Leave those sites "
                "out, or ask for other months."
            )
        return gev
