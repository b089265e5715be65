"""One variable in one region: its results, and what a report says of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayes_br.dependence.intervals import compare_intervals
from bayes_br.dependence.resampling.bootstrap import Bootstrap
from bayes_br.report import findings
from bayes_br.report.contrasts import PROB, contrast_table
from bayes_br.report.truth import Truth, truth_of

if TYPE_CHECKING:
    from bayes_br.dependence.bayes.posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """The results for one variable and region.

    Attributes
    ----------
    bootstrap, posterior
        Of the chosen model.
    ranking
        The candidates by CLICb, best first, if there were several.
    max_stability
        The max-stability tests by month, if the underlying series was given.
    validation
        From `validate` at the held-out sites, if there were any.
    """

    bootstrap: Bootstrap
    posterior: "Posterior"
    warnings: tuple[str, ...]
    ranking: pd.DataFrame | None = None
    max_stability: pd.DataFrame | None = None
    validation: xr.Dataset | None = None

    @property
    def maxima(self) -> xr.DataArray:
        return self.bootstrap.model.maxima

    @property
    def simulated(self) -> bool:
        return bool(self.maxima.attrs.get("simulated"))

    @property
    def subject(self) -> str:
        """The variable's name, which says so if it is simulated."""
        name = str(self.maxima.attrs.get("long_name") or self.maxima.name or "maxima")
        if self.simulated:
            return "Simulated " + name.removeprefix("simulated ").removeprefix("Simulated ")
        return name

    @property
    def extent(self) -> str:
        (n_times, n_sites), (first, last) = self.maxima.shape, self.maxima["year"].values[[0, -1]]
        blocks = f"{n_times:,} {self.maxima.attrs['block']}s"
        return f"maxima of {blocks} ({first}\N{EN DASH}{last}) at {n_sites:,} sites"

    @property
    def description(self) -> dict[str, str]:
        """The model in a few lines."""
        return self.bootstrap._spec.describe()

    @cached_property
    def truth(self) -> Truth | None:
        return truth_of(self.bootstrap._spec)

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        return contrast_table(self.posterior, self.truth)

    @cached_property
    def intervals(self) -> pd.DataFrame:
        table = compare_intervals({"posterior": self.posterior, "bootstrap": self.bootstrap}, PROB)
        if self.truth is not None:
            table["truth"] = table["quantity"].map(self.truth.values)
        return table

    @property
    def findings(self) -> list[str]:
        """How the range changes."""
        lines = findings.sentences(self.posterior, self.contrasts)
        if self.contrasts.empty and self.ranking is not None:
            lines.append(
                f"CLICb ranks a constant range first: {findings.NO_EFFECT} of the covariates."
            )
        return lines

    @property
    def cautions(self) -> list[str]:
        """What undermines the findings, to be read with them."""
        shifted = [
            w.split(" moves the margins")[0] for w in self.warnings if "moves the margins" in w
        ]
        found = [
            f"Caution: {'ENSO' if name == 'enso' else name} also shifts the maxima themselves, so "
            "its effect on the range may be false."
            for name in shifted
        ]
        return found if self.posterior.diagnostics.converged else [*found, self.convergence]

    @property
    def convergence(self) -> str:
        diagnostics = self.posterior.diagnostics
        if diagnostics.converged:
            return f"Sampling converged: {diagnostics}."
        return f"Sampling did NOT converge ({diagnostics}), so do not rely on these intervals."

    @property
    def note(self) -> str:
        return findings.method_note(len(self.contrasts)) + findings.phase_note(self.contrasts)

    @property
    def truth_note(self) -> str | None:
        if "truth" not in self.contrasts:
            return None
        table = self.contrasts
        inside = int(table["truth"].between(table["lower"], table["upper"]).sum())
        return f"The simulated truth lies within {inside} of these {len(table)} intervals."

    def lines(self) -> list[str]:
        """The whole finding, for a terminal."""
        notes = [self.note, self.truth_note, *self.cautions]
        return list(dict.fromkeys(filter(None, [*self.findings, *notes, self.convergence])))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table that says so if its numbers are of simulated data."""
        return table.assign(data="simulated") if self.simulated else table

    def __repr__(self) -> str:
        return "\n".join([f"{self.subject}: {self.extent}.", *self.lines()])
