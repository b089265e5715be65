"""The two-step estimate, and what the results that rest on it share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import ConvergenceError, warn
from bayes_br.frequentist.marginal_fit import MarginalFit
from bayes_br.frequentist.newton import is_singular
from bayes_br.frequentist.shifted_margins import shifted_margin_warnings
from bayes_br.frequentist.step_one import StepOne, fit_step_one
from bayes_br.frequentist.step_two import first_maximum, within_bound
from bayes_br.kernels.compile import Array
from bayes_br.parallel import single_threaded_blas
from bayes_br.results.base import Result
from bayes_br.results.storage import library_versions
from bayes_br.spec.dependence import DependenceSpec
from bayes_br.spec.likelihood import PairwiseLikelihood
from bayes_br.spec.objective import Objective
from bayes_br.spec.simulator import Simulator

SINGULAR = (
    "The Hessian is singular: the data do not determine every parameter, so there are no sandwich "
    "intervals and no CLIC. The sites may be nearly independent at these distances, or the model "
    "too rich. Fix a parameter or use a smaller formula."
)


@dataclass(frozen=True, eq=False)
class Curvature:
    """A point psi, the negative Hessian H there, and the scores by time."""

    psi: Array
    information: Array
    scores: Array

    @classmethod
    def at(cls, objective: Any, psi: Array) -> "Curvature":
        terms = objective.second_order(psi)
        return cls(psi, -terms.hessian, terms.gradient)

    @cached_property
    def is_singular(self) -> bool:
        return is_singular(self.information)

    @cached_property
    def sandwich(self) -> Array:
        """H^-1 J H^-1, or NaN where H is singular."""
        if self.is_singular:
            return np.full(self.information.shape, np.nan)
        influence = np.linalg.solve(self.information, self.scores.T)
        return influence @ influence.T


@dataclass(frozen=True, eq=False)
class TwoStep:
    """The margins and the maximum `psi`. `free` is the maximum without the bound on smoothness."""

    model: DependenceSpec
    step_one: StepOne
    psi: Array
    free: Curvature
    loglik: float
    penalty: float
    warnings: tuple[str, ...]

    @property
    def clic(self) -> float:
        return -2 * self.loglik + 2 * self.penalty

    @property
    def objective(self) -> Objective:
        return objective_of(self.model, self.step_one.log_frechet)

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {
            "psi": ("coordinate", self.psi),
            "free_psi": ("coordinate", self.free.psi),
            "information": (("coordinate", "other"), self.free.information),
            "scores": (("time", "coordinate"), self.free.scores),
            "loglik": self.loglik,
            "penalty": self.penalty,
        }
        groups = {"estimate": xr.Dataset(arrays), **self.step_one.to_groups()}
        return {"fit_warnings": self.warnings}, groups

    @classmethod
    def from_saved(
        cls, model: DependenceSpec, settings: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
    ) -> "TwoStep":
        saved = {name: variable.values for name, variable in groups["estimate"].items()}
        return cls(
            model,
            fit_step_one(model, groups),
            saved["psi"].reshape(model.parameters.size),
            Curvature(saved["free_psi"], saved["information"], saved["scores"]),
            float(saved["loglik"]),
            float(saved["penalty"]),
            tuple(settings["fit_warnings"]),
        )


def objective_of(model: DependenceSpec, log_z: Array) -> Objective:
    return Objective(model.parameters, PairwiseLikelihood(model.pairs, log_z))


def fit_two_step(
    model: DependenceSpec, step_one: StepOne | None = None, quiet: bool = False
) -> TwoStep:
    """Fit the margins, unless they are given, and then the dependence."""
    with single_threaded_blas():
        step_one = step_one or fit_step_one(model)
        objective = objective_of(model, step_one.log_frechet)
        free = first_maximum(objective, step_one.log_frechet)
        bounded = within_bound(objective, free)
        if not bounded.converged:
            raise ConvergenceError(_failure(model, bounded.psi))
        psi = model.parameters.canonical(bounded.psi)
        at_maximum = Curvature.at(objective, psi)
        unbounded = at_maximum
        if free is not bounded and free.converged:
            unbounded = Curvature.at(objective, model.parameters.canonical(free.psi))
    own = shifted_margin_warnings(model, step_one.log_frechet) + (SINGULAR,) * unbounded.is_singular
    for message in () if quiet else own:
        warn(message)
    # tr(J H^-1). On the bound H need not be positive, and the free maximum's stands in.
    source = unbounded if at_maximum.is_singular else at_maximum
    penalty = float(np.trace(source.sandwich @ source.information))
    loglik = objective.value(psi)
    return TwoStep(model, step_one, psi, unbounded, loglik, penalty, step_one.warnings + own)


def _failure(model: DependenceSpec, psi: Array) -> str:
    parameters = model.parameters
    coefficients = parameters.coefficients(psi, parameters.branch(psi))
    where = ", ".join(
        f"{name} {block.link.inverse((block.design.matrix @ coefficients[name]).mean()):.3g}"
        for name, block in parameters.blocks.items()
    )
    return (
        f"The pairwise likelihood has no maximum that could be found; the search ended at {where}. "
        "Fix a parameter that runs to an extreme (a very large dof means that BrownResnick suits "
        "better), or use a smaller formula."
    )


class TwoStepResult(Result):
    """A result whose margins are those of the two-step fit."""

    def __init__(self, two_step: TwoStep) -> None:
        self._two_step = two_step
        self.model = two_step.model
        self.warnings = two_step.warnings
        self.versions = library_versions()
        self._branch = self.model.parameters.branch(two_step.psi)

    @property
    def margins(self) -> MarginalFit | Any:
        """The fitted margins, or None where they are known or taken by ranks."""
        return self._two_step.step_one.fit

    def _margin_variables(self) -> tuple[str, ...]:
        return self._two_step.step_one.variables

    def _simulate(self, table: pd.DataFrame | None, size: int, rng: np.random.Generator) -> Array:
        basis = self.model.parameters.basis_at(table)
        log_z = simulator_at(self.model, self._centre(), basis).draw(rng, size)
        return self._two_step.step_one.to_data_scale(log_z, table)


def simulator_at(model: DependenceSpec, psi: Array, basis: Array) -> Simulator:
    """Simulates the model at each row of a basis."""
    return Simulator(model.dependence, model.positions, model.parameters.valid_settings(psi, basis))
