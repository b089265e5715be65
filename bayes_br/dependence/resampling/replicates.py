"""New data sets like the observed one, and what to say when fits to them go wrong."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.dependence.fitting.profile import from_normal, uncorrelated
from bayes_br.dependence.fitting.step_one import Sample
from bayes_br.dependence.fitting.two_step import Refit, TwoStep, simulator_at
from bayes_br.dependence.likelihood.pairwise import Replicate
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import ConvergenceError, DataError, Message, Remedy, check_choice, warn
from bayes_br.inference.deviations import FEWEST_YEARS
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array, Indices

KINDS = ("parametric", "years")

# Beyond this share of failures, the replicates that are left are a biased sample.
_MOST_FAILURES = 0.2
# From about here, 200 parametric replicates take several minutes on two cores.
SLOW_SITES = 800
# A smaller share of lost values is shown in a result's repr, and gives no warning.
_NOTABLE_LOSS = 0.01
_NEARLY_INDEPENDENT = 1.85


class Resampler:
    """Simulates from the fit, with the data's covariates and gaps, or resamples whole years."""

    def __init__(self, fit: TwoStep, kind: str) -> None:
        check_choice("kind", kind, KINDS)
        self.fit, spec = fit, fit.spec
        self._simulator, self._years = None, []
        if kind == "years":
            self._years = rows_by_year(spec, "the bootstrap by years")
            return
        if len(spec.positions) > SLOW_SITES:
            warn(
                f"Parametric replicates at {len(spec.positions):,} sites are slow: simulation "
                "grows faster than the square of the sites. fit.jackknife() and "
                "fit.bootstrap(kind='years') do not simulate."
            )
        self._simulator = simulator_at(spec, fit.psi)

    def sample(self, seed: np.random.SeedSequence) -> Sample:
        rng = np.random.default_rng(seed)
        if self._simulator is not None:
            return Sample(log_z=self._simulator.draw(rng)[0])
        drawn = rng.integers(len(self._years), size=len(self._years))
        return Sample(rows=np.concatenate([self._years[k] for k in drawn]))

    def draw(self, seed: np.random.SeedSequence) -> Replicate | None:
        """A sample taken through step one, or None if its margins cannot be fitted."""
        sample = self.sample(seed)
        try:
            log_z = self.fit.step_one.refit(sample)[0]
        except ConvergenceError:
            return None
        return Replicate.of(self.fit.spec.pairs, log_z, sample.rows)


@dataclass(frozen=True, eq=False)
class Refits:
    """Estimates as (sample, vector), NaN where one failed, and the share of values lost.

    The share is None in files of format 1, which did not record it.
    """

    noun: ClassVar[str]

    two_step: TwoStep
    vectors: Array
    lost: float | None

    @classmethod
    def of(cls, fit: TwoStep, refits: Sequence[Refit], *further: Any) -> Self:
        kept = [refit.lost for refit in refits if not np.isnan(refit.vector).any()]
        vectors = uncorrelated(fit.free.profiles, np.array([refit.vector for refit in refits]))
        return cls(fit, vectors, float(np.mean(kept)) if kept else 1.0, *further)

    @classmethod
    def from_saved(cls, fit: TwoStep, saved: Saved, *further: Any) -> Self:
        vectors = saved.groups["replicates"]["psi"].values
        return cls(fit, vectors, saved.settings.get("share_lost"), *further)

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        settings, groups = self.two_step.to_saved()
        groups["replicates"] = xr.Dataset({"psi": (("replicate", "coordinate"), self.vectors)})
        return settings | {"share_lost": self.lost}, groups

    @property
    def succeeded(self) -> Array:
        return self.vectors[~np.isnan(self.vectors).any(axis=1)]

    @property
    def n_failed(self) -> int:
        return len(self.vectors) - len(self.succeeded)

    @property
    def has_failed(self) -> bool:
        """Whether so many failed that the rest are a biased sample."""
        return self.n_failed > _MOST_FAILURES * len(self.vectors)

    def table(self) -> pd.DataFrame:
        """The estimates as `summary` names them, uncorrected and unbounded."""
        parameters, branch = self.two_step.spec.parameters, self.two_step.branch
        vectors = from_normal(self.two_step.free.profiles, self.vectors)
        found = parameters.coefficient_matrix(vectors[:, : parameters.size], branch)
        return pd.DataFrame(parameters.natural(found, bounded=False), columns=parameters.labels)

    @property
    def tally(self) -> str:
        lost = f", {self.lost:.2%} of values lost by their margins" if self.lost else ""
        return f"{self.n_failed} failed{lost}"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Beyond those of the fit. It raises if too many refits failed."""
        noun = self.noun
        found = failure_warnings(self.n_failed, len(self.vectors), fit=self.two_step, noun=noun)
        if self.lost and self.lost > _NOTABLE_LOSS:
            found += (
                f"The margins of the {noun} could not take {self.lost:.0%} of the values, which "
                "became gaps, so the intervals are less sure. Use a longer record, fewer terms in "
                "the margins, or margins by ranks.",
            )
        return found


def rows_by_year(spec: DependenceSpec, what: str, fewest: int = FEWEST_YEARS) -> list[Indices]:
    """The rows of each year that has data. `what` needs `fewest` of them."""
    years = spec.times["year"].to_numpy()
    held = np.unique(years[~np.isnan(spec.maxima.values).all(axis=1)])
    if len(held) < fewest:
        raise DataError(
            f"Too few years: {what} needs at least {fewest} years, and the "
            f"data have {len(held)}. Use a longer record, or fit.bootstrap(kind='parametric'), "
            "which trusts the model."
        )
    return [np.flatnonzero(years == year) for year in np.unique(years)]


def failure_warnings(
    failed: int, n: int, what: str = "", *, fit: TwoStep | None = None, noun: str = "replicates"
) -> tuple[str, ...]:
    """A message that counts the replicates that failed, or an error if they are too many."""
    if not failed:
        return ()
    count = f"{failed} of {n} {noun} failed to converge{what}"
    cause: str = "The model is too rich for the data: use a smaller formula, or fix a parameter."
    if fit is not None and fit.spec.threshold:
        cause = Message(cause, " A lower ", Remedy("threshold"), " also leaves more values to fit.")
    advice = "If they are more than a few, simplify the model."
    if fit is not None and (theta := _closest_theta(fit)) > _NEARLY_INDEPENDENT:
        cause = advice = Message(
            "Even the closest sites are nearly independent (their extremal coefficient is "
            f"{min(theta, 2):.2f}, and 2 is independence), so the data say little of the range. "
            "Use sites that lie closer together, or hold the smoothness fixed, as in ",
            Remedy("smoothness", 1),
            ".",
        )
    if failed > _MOST_FAILURES * n:
        raise ConvergenceError(f"{count}, too many for the rest to be trusted. ", cause)
    return (Message(f"{count} and are left out. ", advice),)


def _closest_theta(fit: TwoStep) -> float:
    """The extremal coefficient of the closest tenth of the pairs, from the F-madogram."""
    pairs, uniform = fit.spec.pairs, np.exp(-np.exp(-fit.step_one.log_frechet))
    close = np.argsort(pairs.distances)[: np.clip(len(pairs) // 10, 3, 500)]
    gap = np.ma.masked_invalid(uniform[:, pairs.first[close]] - uniform[:, pairs.second[close]])
    mean = float(np.ma.filled(abs(gap).mean(), 0.0))
    return (1 + mean) / (1 - mean)
