"""The two-step estimate: the margins, and then the dependence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from bayes_br.dependence.copulas.base import FieldSimulator
from bayes_br.dependence.fitting.margin_check import margin_warnings
from bayes_br.dependence.fitting.profile import (
    Profile,
    profile_groups,
    saved_profiles,
    trace_profile,
    uncorrelated,
)
from bayes_br.dependence.fitting.step_one import Sample, StepOne, fit_step_one
from bayes_br.dependence.fitting.step_two import (
    FIT_TOLERANCE,
    edge_warnings,
    find_maximum,
    first_maximum,
    madogram_starts,
    refit,
    within_bound,
)
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood, Replicate
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, warn_each
from bayes_br.inference.deviations import Deviations
from bayes_br.inference.newton import Terms, is_singular
from bayes_br.kernels.compile import Array, Indices
from bayes_br.parallel import single_threaded_blas

HELD_SD = 0.01
"""How far a posterior lets a coordinate of psi stray from the limit that it is held at."""

SINGULAR = (
    "The Hessian is singular: the data do not determine every parameter, so there are no sandwich "
    "intervals and no CLIC. The sites may be nearly independent at these distances, or the model "
    "too rich. Fix a parameter or use a smaller formula."
)


@dataclass(frozen=True, eq=False)
class Curvature:
    """A point psi, the negative Hessian H there, and the scores by time.

    Refits leave the coordinates in `held` as they are. Those with one of the `profiles` are then
    in its normal coordinates, and the rest have run to a limit.
    """

    psi: Array
    information: Array
    scores: Array
    held: Array
    profiles: tuple[Profile, ...] = ()

    @classmethod
    def of(cls, terms: Terms, psi: Array, held: Array) -> "Curvature":
        """From the derivatives at psi.

        The likelihood has no peak along what is held. A narrow normal density gives it one, so that
        the sandwich and the calibration exist, with the other parameters conditional on the limit.
        """
        assert terms.hessian is not None
        information = np.diag(held / HELD_SD**2) - terms.hessian * np.outer(~held, ~held)
        return cls(psi, information, terms.gradient * ~held, held)

    @property
    def at_limit(self) -> Array:
        """Which coordinates are taken as known."""
        profiled = [profile.coordinate for profile in self.profiles]
        return self.held & ~np.isin(np.arange(len(self.psi)), profiled)

    def limited(self, bias: Array) -> Array:
        """The part of the refits' bias that can be corrected. See `Profile.limited`."""
        bias = bias.copy()
        for profile in self.profiles:
            bias[profile.coordinate] = profile.limited(bias[profile.coordinate])
        return bias

    def in_psi(self, deviations: Deviations | None) -> Deviations | None:
        """Those of refits, which are in normal coordinates, along each path's mean direction."""
        for profile in self.profiles if deviations else ():
            assert deviations is not None
            moves = deviations.matrix[:, profile.coordinate]
            step = np.eye(len(self.psi))[profile.coordinate] * (sd := np.linalg.norm(moves))
            low, high = profile.from_normal(self.psi + np.outer([-1, 1], step))
            turned = np.outer(moves, (high - low) / 2 - step) / sd
            deviations = replace(deviations, matrix=deviations.matrix + turned)
        return deviations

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

    @property
    def penalty(self) -> float:
        """tr(J H^-1)."""
        return float(np.trace(self.sandwich @ self.information))


def summit(objective: Any, psi: Array, tries: int = 3) -> tuple[float, Curvature]:
    """The value and the curvature at a maximum, or at a higher one that a profile leads to."""
    parameters = objective.parameters
    psi = parameters.canonical(psi)
    terms, profiled = objective.second_order(psi), parameters.profiled(psi)
    found = Curvature.of(terms, psi, parameters.held(psi) | profiled)
    for j in () if found.is_singular else np.flatnonzero(profiled):
        profile, scores, higher = trace_profile(objective, psi, terms, int(j), found.held)
        if higher is not None and tries:
            again = find_maximum(objective, higher, FIT_TOLERANCE, parameters.box(len(psi), True))
            if again.converged and again.terms.value > terms.value:
                return summit(objective, again.psi, tries - 1)
        found.information[j, j], found.scores[:, j] = profile.information, scores
        found = replace(found, profiles=(*found.profiles, profile))
    predictors = parameters.predictors(psi[: parameters.size], parameters.basis)
    loglik = terms.value - parameters.penalty(predictors)[0].sum()
    return float(loglik), replace(found, scores=uncorrelated(found.profiles, found.scores))


class Refit(NamedTuple):
    """The estimate from a sample, or NaN, and the share of its values that its margins lost.

    `margins` holds their coefficients, where those are fitted in a step of their own.
    """

    vector: Array
    lost: float
    margins: Array | None = None


@dataclass(frozen=True, eq=False)
class TwoStep:
    """The margins and the maximum `psi`. `free` is what its intervals are formed about.

    That is psi too, but in files from before format 3 it may lie beyond a bound.
    """

    is_joint: ClassVar[bool] = False

    spec: DependenceSpec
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
    def branch(self) -> float:
        return self.spec.parameters.branch(self.psi)

    @property
    def vector(self) -> Array:
        """All that is estimated by pairwise likelihood, within its bounds. psi comes first."""
        return self.psi

    @property
    def objective(self) -> Any:
        return objective_of(self.spec, self.step_one.log_frechet)

    def refit(self, sample: Sample, start: Array) -> Refit:
        """Both steps again, keeping the knots."""
        try:
            log_z, margins = self.step_one.refit(sample)
        except ConvergenceError:
            return Refit(np.full(len(start), np.nan), 1.0)
        had = ~np.isnan(self.step_one.log_frechet)
        had = had if sample.rows is None else had[sample.rows]
        replicate = Replicate.of(self.spec.pairs, log_z, sample.rows)
        objective = Objective(self.spec.parameters, *replicate)
        vector = self._in_normal_coordinates(refit(objective, start, self.free), objective, sample)
        return Refit(vector, float(np.isnan(log_z[had]).mean()), margins)

    def _in_normal_coordinates(self, vector: Array, objective: Any, sample: Sample) -> Array:
        share = 1 if sample.rows is None else len(sample.rows) / len(self.spec.times)
        for profile in self.free.profiles:
            vector[profile.coordinate] += profile.offset(objective, share)
        return vector

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {
            "psi": ("coordinate", self.vector),
            "free_psi": ("coordinate", self.free.psi),
            "information": (("coordinate", "other"), self.free.information),
            "scores": (("time", "coordinate"), self.free.scores),
            "loglik": self.loglik,
            "penalty": self.penalty,
        }
        groups = {"estimate": xr.Dataset(arrays), **self.step_one.to_groups()}
        groups |= profile_groups(self.free.profiles)
        return {"fit_warnings": self.warnings, "joint": self.is_joint}, groups

    @classmethod
    def from_saved(
        cls, spec: DependenceSpec, settings: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
    ) -> Self:
        saved = {name: variable.values for name, variable in groups["estimate"].items()}
        held, profiles = spec.parameters.held(saved["free_psi"]), saved_profiles(groups)
        held[[profile.coordinate for profile in profiles]] = True
        return cls(
            spec,
            fit_step_one(spec, groups),
            psi=saved["psi"][: spec.parameters.size].reshape(spec.parameters.size),
            free=Curvature(
                saved["free_psi"], saved["information"], saved["scores"], held, profiles
            ),
            loglik=float(saved["loglik"]),
            penalty=float(saved["penalty"]),
            warnings=tuple(settings["fit_warnings"]),
        )


def objective_of(spec: DependenceSpec, log_z: Array, rows: Indices | None = None) -> Objective:
    return Objective(spec.parameters, PairwiseLikelihood(spec.pairs, log_z), rows)


def fit_two_step(
    spec: DependenceSpec, step_one: StepOne | None = None, *, quiet: bool = False
) -> TwoStep:
    """Fit the margins, unless they are given, and then the dependence."""
    with single_threaded_blas():
        step_one = step_one or fit_step_one(spec)
        objective = objective_of(spec, step_one.log_frechet)
        bounded = within_bound(objective, first_maximum(objective, step_one.log_frechet))
        if not bounded.converged:
            raise ConvergenceError(_failure(spec, bounded.psi))
        loglik, top = summit(objective, bounded.psi)
    own = edge_warnings(spec.parameters, top.psi, top.at_limit)
    own += margin_warnings(spec, step_one.log_frechet) + (SINGULAR,) * top.is_singular
    if not quiet:
        warn_each(own)
    return TwoStep(spec, step_one, top.psi, top, loglik, top.penalty, step_one.warnings + own)


def rough_fit(spec: DependenceSpec) -> TwoStep:
    """The model that is nearest the madogram, for a likelihood that has no maximum."""
    step_one = fit_step_one(spec)
    objective = objective_of(spec, step_one.log_frechet)
    psi = madogram_starts(objective, step_one.log_frechet)[0]
    there = Curvature.of(objective.second_order(psi), psi, np.zeros(len(psi), bool))
    return TwoStep(spec, step_one, psi, there, objective.value(psi), np.nan, step_one.warnings)


def _failure(spec: DependenceSpec, psi: Array) -> str:
    parameters = spec.parameters
    coefficients = parameters.coefficients(psi, parameters.branch(psi))
    where = ", ".join(
        f"{name} {one.link.inverse((one.design.matrix @ coefficients[name]).mean()):.3g}"
        for name, one in parameters.regressions.items()
        if name in parameters.max_stable.declared
    )
    return (
        f"The pairwise likelihood has no maximum that could be found; the search ended at {where}. "
        "Fix a parameter that runs to an extreme, or use a smaller formula."
    )


def simulator_at(spec: DependenceSpec, psi: Array) -> FieldSimulator:
    """Simulates the model at the data's sites and times."""
    parameters = spec.parameters
    return parameters.copula.simulator(
        spec.places, parameters.valid_settings(psi, parameters.basis)
    )
