"""New data sets like the observed one, each taken through step one again."""

from typing import NamedTuple

import numpy as np

from bayes_br.dependence.fitting.two_step import TwoStep, simulator_at
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, check_choice, warn
from bayes_br.kernels.compile import Array, Indices

KINDS = ("parametric", "years")
MIN_YEARS = 10

# Beyond this share of failures, the replicates that are left are a biased sample.
_MOST_FAILURES = 0.2
# From about here, 200 parametric replicates take several minutes on two cores.
_SLOW_SITES = 800


class Replicate(NamedTuple):
    """A likelihood whose row r has the covariates of time `rows[r]`, or of time r."""

    likelihood: PairwiseLikelihood
    rows: Indices | None


class Resampler:
    """Simulates from the fit, with the data's covariates and gaps, or resamples whole years."""

    def __init__(self, two_step: TwoStep, kind: str) -> None:
        check_choice("kind", kind, KINDS)
        spec = two_step.spec
        self._step_one, self._pairs = two_step.step_one, spec.pairs
        self._simulator = None
        if kind == "parametric":
            if len(spec.positions) > _SLOW_SITES:
                warn(
                    f"Parametric replicates at {len(spec.positions):,} sites are slow: simulation "
                    "grows faster than the square of the sites. fit.bootstrap(kind='years') does "
                    "not simulate, and its result can be passed as calibration=."
                )
            self._simulator = simulator_at(spec, two_step.psi, spec.parameters.basis)
        self._years = rows_by_year(spec) if kind == "years" else []

    def draw(self, seed: np.random.SeedSequence) -> Replicate | None:
        """One replicate, or None if its margins cannot be fitted."""
        rng, rows = np.random.default_rng(seed), None
        try:
            if self._simulator is not None:
                log_z = self._step_one.refit_simulated(self._simulator.draw(rng)[0])
            else:
                rows = resample_rows(self._years, rng)
                log_z = self._step_one.refit(self._step_one.values[rows], rows)
        except ConvergenceError:
            return None
        return Replicate(PairwiseLikelihood(self._pairs, log_z), rows)


def rows_by_year(spec: DependenceSpec) -> list[Indices]:
    years = spec.times["year"].to_numpy()
    groups = [np.flatnonzero(years == year) for year in np.unique(years)]
    if len(groups) < MIN_YEARS:
        raise DataError(
            f"The bootstrap by years needs at least {MIN_YEARS} years, and the data have "
            f"{len(groups)}. Use kind='parametric'."
        )
    return groups


def resample_rows(years: list[Indices], rng: np.random.Generator) -> Indices:
    return np.concatenate([years[k] for k in rng.integers(len(years), size=len(years))])


def failure_warnings(failed: int, n: int, what: str = "") -> tuple[str, ...]:
    """A message that counts the replicates that failed, or an error if they are too many."""
    count = f"{failed} of {n} replicates failed to converge{what}"
    if failed > _MOST_FAILURES * n:
        raise ConvergenceError(
            f"{count}, too many for the rest to be trusted. The model is too rich for the data: "
            "use a smaller formula, or fix a parameter."
        )
    message = f"{count} and are left out. If they are more than a few, simplify the model."
    return (message,) if failed else ()


def succeeded(replicates: Array) -> Array:
    """The rows of (replicate, psi) that hold an estimate."""
    return replicates[~np.isnan(replicates).any(axis=1)]
