"""One variable in one region: its results, and what a report says of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayes_br.checks.contrasts import PROB
from bayes_br.checks.findings import NO_EFFECT
from bayes_br.checks.placebo import PlaceboTest
from bayes_br.checks.rivals import CLEAR_LEAD
from bayes_br.data.extremes import noun_for
from bayes_br.data.times import Block
from bayes_br.dependence.backtest.result import Backtest
from bayes_br.dependence.fitting.margin_check import margin_warnings
from bayes_br.dependence.intervals import compare_intervals
from bayes_br.dependence.resampling.bootstrap import Bootstrap
from bayes_br.dependence.resampling.jackknife import Jackknife
from bayes_br.dependence.result import Result, dependence_of, two_step_of
from bayes_br.errors import Message
from bayes_br.inference.frozen import spec_of
from bayes_br.report import sentences
from bayes_br.report.truth import Truth, truth_of

if TYPE_CHECKING:
    from bayes_br.dependence.bayes.posterior import Posterior

# The jackknife is noisy, so a smaller share of intervals may be too narrow by chance.
_UNDERSTATED = 1 / 3
COMPARISONS, BACKTEST = "comparisons of the range", "back-test"


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """The results for one variable and region.

    Attributes
    ----------
    bootstrap, jackknife, posterior
        Of the chosen model. A short record has no jackknife.
    comparisons
        The posterior's `findings`.
    placebos
        A test for each covariate of the range that can be moved.
    rivals
        From `rival_table`, by name.
    backtest
        Of the posterior, and then of its family's other forms.
    ranking
        The candidates by CLICb, best first, if there were several.
    max_stability
        The max-stability tests by month, if the underlying series was given.
    validation
        From `validate` at the held-out sites, if there were any.
    failures
        A sentence for each check that failed, by its name.
    """

    bootstrap: Bootstrap
    jackknife: Jackknife | None
    posterior: "Posterior"
    comparisons: pd.DataFrame
    warnings: tuple[str, ...]
    placebos: tuple[PlaceboTest, ...] = ()
    rivals: pd.DataFrame | None = None
    backtest: Backtest | None = None
    ranking: pd.DataFrame | None = None
    max_stability: pd.DataFrame | None = None
    validation: xr.Dataset | None = None
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def maxima(self) -> xr.DataArray:
        return self.bootstrap.model.maxima

    @property
    def simulated(self) -> bool:
        return bool(self.maxima.attrs.get("simulated"))

    @property
    def subject(self) -> str:
        """The variable's name, which says so if it is simulated."""
        name = str(self.maxima.attrs.get("long_name") or self.maxima.name or noun_for(self.maxima))
        if self.simulated:
            return "Simulated " + name.removeprefix("simulated ").removeprefix("Simulated ")
        return name

    @property
    def extent(self) -> str:
        (n_times, n_sites), (first, last) = self.maxima.shape, self.maxima["year"].values[[0, -1]]
        blocks = f"{n_times:,} {Block.of(self.maxima).plural}"
        return (
            f"{noun_for(self.maxima)} of {blocks} ({first}\N{EN DASH}{last}) at {n_sites:,} sites"
        )

    @property
    def description(self) -> dict[str, str]:
        """The model in a few lines."""
        return spec_of(self.bootstrap.model).describe()

    @cached_property
    def truth(self) -> Truth | None:
        return truth_of(spec_of(self.bootstrap.model))

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """The findings, with the true ratios where they are known."""
        truths = self.truth.ratios(spec_of(self.bootstrap.model)) if self.truth else []
        is_known = truths and COMPARISONS not in self.failures
        return self.comparisons.assign(truth=truths) if is_known else self.comparisons

    @property
    def results(self) -> dict[str, Result]:
        found = (self.posterior, self.bootstrap, self.jackknife)
        return {dependence_of(result)[1].method: result for result in found if result is not None}

    @cached_property
    def intervals(self) -> pd.DataFrame:
        table = compare_intervals(self.results, PROB)
        if self.truth is not None:
            table["truth"] = table["quantity"].map(self.truth.values)
        return table

    @property
    def findings(self) -> list[str]:
        """How the range changes."""
        if COMPARISONS in self.failures:
            return [self.failures[COMPARISONS]]
        lines = sentences.sentences(self.posterior, self.contrasts)
        if self.contrasts.empty and self.ranking is not None:
            lines.append(f"CLICb ranks a constant range first: {NO_EFFECT} of the covariates.")
        return lines

    @property
    def checks(self) -> list[str]:
        """What the placebos, the rivals, the back-test and the jackknife say of the model."""
        lines = [sentences.placebo_sentence(test) for test in self.placebos]
        if self.rivals is not None:
            lines.append(sentences.rival_sentence(self.rivals, self.best_rival))
        if self.backtest is not None:
            lines.append(sentences.backtest_sentence(self.backtest))
        lines += [line for name, line in self.failures.items() if name != COMPARISONS]
        return [*lines, self.understatement] if self.understatement else lines

    @cached_property
    def best_rival(self) -> str | None:
        """Of the rivals that fit clearly better, the best."""
        if self.rivals is None or not (ahead := self.rivals["lead"] > CLEAR_LEAD).any():
            return None
        return str(self.rivals.loc[ahead, "gain"].idxmax())

    @cached_property
    def understatement(self) -> str | None:
        rows = self.intervals.query("method == 'bootstrap'")
        if (
            self.bootstrap.kind == "years"
            or "too_narrow" not in rows
            or rows["too_narrow"].mean() < _UNDERSTATED
        ):
            return None
        return (
            "Spread: the model understates how the data vary from year to year. For "
            f"{rows['too_narrow'].sum()} of {len(rows)} parameters, the jackknife's interval is "
            "over half as wide again as the parametric bootstrap's, which trusts the model. The "
            "posterior takes the jackknife's width, so report the posterior."
        )

    @cached_property
    def cautions(self) -> list[str]:
        """What undermines the findings, to be read with them."""
        fit, found, noun = two_step_of(self.bootstrap), [], noun_for(self.maxima)
        for message in margin_warnings(fit.spec, fit.step_one.log_frechet):
            name = Message(message).subject.covariate
            found.append(
                f"Caution: {sentences.spelt(name)} also changes the strength of the {noun}, so "
                "trust only the effects that are clear with shared margins too."
                if name in fit.spec.covariate_names
                else f"Caution: the {noun} drift over the years, which makes the range seem longer."
            )
        if self.jackknife is None:
            found.append("Caution: there is no jackknife, so these intervals trust the model.")
        return found if self.posterior.diagnostics.converged else [*found, self.convergence]

    @property
    def convergence(self) -> str:
        diagnostics = self.posterior.diagnostics
        if diagnostics.converged:
            return f"Sampling converged: {diagnostics}."
        return f"Sampling did NOT converge ({diagnostics}), so do not rely on these intervals."

    @property
    def note(self) -> str:
        return sentences.method_note(len(self.contrasts)) + sentences.phase_note(self.contrasts)

    @property
    def truth_note(self) -> str | None:
        if "truth" not in self.contrasts:
            return None
        table = self.contrasts
        inside = int(table["truth"].between(table["lower"], table["upper"]).sum())
        return f"The simulated truth lies within {inside} of these {len(table)} intervals."

    def lines(self) -> list[str]:
        """The whole finding, for a terminal."""
        notes = [self.note, self.truth_note, *self.checks, *self.cautions]
        return list(dict.fromkeys(filter(None, [*self.findings, *notes, self.convergence])))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table that says so if its numbers are of simulated data."""
        return table.assign(data="simulated") if self.simulated else table

    def __repr__(self) -> str:
        return "\n".join([f"{self.subject}: {self.extent}.", *self.lines()])
