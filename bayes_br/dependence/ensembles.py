"""The copula's side of an ensemble, and the ensembles that a maximum and its errors give."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_br.dependence.copulas.base import Copula, FieldSimulator
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.fitting.two_step import TwoStep
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.inference.deviations import N_DRAWS, Deviations
from bayes_br.inference.ensemble import Ensemble, Evaluation
from bayes_br.inference.intervals import (
    CENTRE,
    DELTA_STEP,
    FIRST_DRAW,
    PERCENTILE,
    DeltaMethod,
    Percentile,
    Rule,
)
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array, Indices

# In standard deviations. A posterior's draws come close to a bound, and never reach it.
_NEAR = 0.1
UNPAIRED = {"pairing": "none: the jackknife failed, so the two errors are taken as independent"}


@dataclass(frozen=True, eq=False)
class FittedCopula:
    """A copula with a row of `psi` for each member of an ensemble. `at` takes it to new data.

    `branch` is the angle of anisotropy that the rows are kept near, since it is only known up to a
    quarter turn.
    """

    parameters: Parameters
    psi: Array
    branch: float
    data: NewData = None  # type: ignore[assignment]

    def at(self, data: NewData, rows: Indices) -> Self:
        return replace(self, psi=self.psi[rows], data=data)

    @property
    def copula(self) -> Copula:
        return self.parameters.copula

    @cached_property
    def places(self) -> Geometry:
        return self.parameters.sites.at(self.data.places.table)

    @cached_property
    def basis(self) -> Array:
        """Of the formulas, at each block."""
        return self.parameters.basis_at(self.data.periods.blocks)

    @cached_property
    def settings(self) -> Array:
        """As (row, block, column)."""
        return self.parameters.valid_settings(self.psi, self.basis)

    def simulator(self, row: int = 0) -> FieldSimulator:
        return self.copula.simulator(self.places, self.settings[row])

    def log_range(self) -> Array:
        """As (row, block). Where it varies over space, this is its mean over the data's sites."""
        basis = self.parameters.basis_at(self.data.periods.blocks, only="range")
        return self.parameters.log_range(self.psi, basis, self.branch)


def ensemble_at(fit: TwoStep, method: str, rule: Rule, *vectors: Array) -> Ensemble:
    """The dependence alone, with these rows. A joint fit's vectors may go on past psi."""
    parameters, rows = fit.spec.parameters, np.vstack(vectors)
    for profile in fit.free.profiles:
        rows = profile.from_normal(rows)
        # Draws that a bound pushes one way are no sign of bias, so the centre moves with them.
        rows[CENTRE] = profile.moved(rows[CENTRE], rows[FIRST_DRAW:, profile.coordinate].mean())
    psi = rows[:, : parameters.size]
    return Ensemble(method, rule, len(psi), copula=FittedCopula(parameters, psi, fit.branch))


def delta_ensemble(
    fit: TwoStep, method: str, covariance: Array, bias: Array | float = 0.0, dof: float = np.inf
) -> Ensemble:
    """For intervals by the delta method; or by percentiles, where a profile makes them lopsided."""
    size, estimate = fit.spec.parameters.size, fit.vector - bias
    if fit.free.profiles:
        spread = replace(Deviations.of_covariance(covariance), dof=dof)
        draws = estimate + spread.multipliers @ spread.matrix
        return ensemble_at(fit, method, PERCENTILE, estimate, estimate, draws)
    axes = np.pad(
        Deviations.of_covariance(covariance[:size, :size]).matrix,
        ((0, 0), (0, len(estimate) - size)),
    )
    rule = DeltaMethod(dof, is_known=bool(np.isfinite(axes).all()))
    steps = estimate + DELTA_STEP * np.nan_to_num(np.vstack([axes, -axes]))
    return ensemble_at(fit, method, rule, estimate, fit.free.psi - bias, steps)


def drawn_ensemble(fit: TwoStep, method: str, estimate: Array, deviations: Deviations) -> Ensemble:
    """With draws from the refits' `deviations`."""
    centre = fit.free.psi - deviations.bias
    draws = centre + deviations.multipliers @ deviations.matrix
    return ensemble_at(fit, method, Percentile(), estimate, centre, draws)


def paired_by_years(ensemble: Ensemble, years: Deviations | None) -> tuple[Ensemble, Array | None]:
    """Draws of the dependence, with multipliers that pair the margins' jackknife with them.

    `years` are the dependence's own deviations in that jackknife, or None if it failed.
    """
    ensemble = replace(ensemble, rule=Percentile(), size=min(ensemble.size, FIRST_DRAW + N_DRAWS))
    if years is None:
        return replace(ensemble, details={**ensemble.details, **UNPAIRED}), None
    assert isinstance(ensemble.copula, FittedCopula)
    return ensemble, years.multipliers_given(ensemble.copula.psi[FIRST_DRAW : ensemble.size])


def with_bounds(evaluation: Evaluation, ensemble: Ensemble) -> Evaluation:
    """With its rule told which draws lie on, or next to, each bound of a parameter."""
    fitted, rule = ensemble.copula, evaluation.rule
    assert isinstance(fitted, FittedCopula)
    draws = fitted.psi[FIRST_DRAW : len(evaluation.values)]
    if not isinstance(rule, Percentile) or not draws.size:
        return evaluation
    (low, high), near = fitted.parameters.box(draws.shape[1], True), _NEAR * draws.std(axis=0)
    masks = np.hstack([draws <= low + near, draws >= high - near]).T
    return replace(evaluation, rule=replace(rule, on_bounds=[m for m in masks if m.any()]))
