"""The check for a covariate that moves the margins, and so fakes an effect on the range.

A shift that all sites share looks like dependence, and so does a smaller GEV scale. If the margins
are right, log z is standard Gumbel at every time, whatever the range is then. So each time's
estimates of a change in its location and log scale have the expectation 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.special import fdtrc

from bayes_br.data.extremes import noun_for
from bayes_br.dependence.likelihood.censored import censoring_level, passes
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import Message, Remedy
from bayes_br.formulas.syntax import chosen_terms
from bayes_br.kernels.compile import Array

SEASONAL = ("month", "season", "day_of_year")

# For each covariate, shared between its tests.
_LEVEL = 0.01
# In GEV scales and in log scale, as root mean squares over time. Less hardly moves the range.
_SMALLEST = (0.1, 0.04)
# The information in one standard Gumbel value, on its location and log scale.
_TIE = np.euler_gamma - 1
_INFORMATION = np.array([[1, _TIE], [_TIE, _TIE**2 + np.pi**2 / 6]])
# One value far below its site's others must not decide the test.
_LOWEST = -2.5


class MovesMargins(NamedTuple):
    """The subject of this check's warnings."""

    covariate: str


def margin_warnings(spec: DependenceSpec, log_z: Array) -> tuple[str, ...]:
    """A message for each covariate of the dependence, and the year, that log z depends on."""
    seen = ~np.isnan(log_z).all(axis=1)
    runs = spec.parameters.month_runs[seen] if spec.has_single_events else np.arange(seen.sum())

    def by_run(values: Array) -> Array:
        return pd.DataFrame(values).groupby(runs).mean().to_numpy()

    changes = by_run(_changes(log_z[seen], spec.threshold).T).T
    messages = []
    for name in dict.fromkeys([*spec.covariate_names, "year"]):
        tests = [
            (pvalue, which, size)
            for columns in _patterns(spec, name)
            for which, (size, pvalue) in enumerate(_regress(changes, by_run(columns[seen])))
        ]
        if found := [t for t in tests if t[0] < _LEVEL / len(tests) and t[2] > _SMALLEST[t[1]]]:
            messages.append(_warning(spec, name, *min(found)))
    return tuple(messages)


def _changes(log_z: Array, threshold: float | None) -> Array:
    """Each time's estimates of a change in location and in log scale, as two rows."""
    if threshold:  # Above it, the two have the same information and are nearly independent.
        level, passing = censoring_level(threshold), passes(log_z, threshold)
        gumbel = np.maximum(log_z, level)
        by_location = passing - np.exp(-gumbel)
        scores = [by_location, (gumbel - level) * by_location - passing]
        return np.array([np.nanmean(score, axis=1) for score in scores]) / (1 - threshold)
    gumbel = np.maximum(log_z, _LOWEST)
    by_location = 1 - np.exp(-gumbel)
    return np.linalg.solve(
        _INFORMATION, np.nanmean([by_location, gumbel * by_location - 1], axis=2)
    )


def _patterns(spec: DependenceSpec, name: str) -> Iterator[Array]:
    """The ways in which the dependence may follow a covariate, and the simplest way."""
    values = spec.times[name]
    if name == "day_of_year" and spec.has_single_events:
        values = spec.times["month"]
    if name in SEASONAL or not pd.api.types.is_numeric_dtype(values):
        yield pd.get_dummies(values).to_numpy(dtype=float)
        return
    yield values.to_numpy(dtype=float)[:, None]
    if name in spec.covariate_names:
        held = spec.times.assign(**{name: values.iloc[0]})
        moving = spec.parameters.basis - spec.parameters.basis_at(held)
        # What is left once the terms without this covariate have had their share.
        still = orth(spec.parameters.basis_at(held), 1e-8)
        yield moving - still @ (still.T @ moving)


def _regress(changes: Array, columns: Array) -> Iterator[tuple[float, float]]:
    """For each row, the size of its fitted pattern, and a p-value for unequal variances (HC3)."""
    basis = orth(columns - columns.mean(axis=0), 1e-8)
    n, k = basis.shape
    if k == 0 or n < 3 * (k + 1):
        return
    leverages = np.minimum((basis**2).sum(axis=1) + 1 / n, 0.99)
    for row in changes:
        effects = basis.T @ row
        weighted = basis * ((row - row.mean() - basis @ effects) / (1 - leverages))[:, None]
        statistic = effects @ np.linalg.pinv(weighted.T @ weighted) @ effects / k
        yield float(np.linalg.norm(effects) / np.sqrt(n)), float(fdtrc(k, n - k - 1, statistic))


def _warning(spec: DependenceSpec, name: str, pvalue: float, which: int, size: float) -> Message:
    what = f"scale still changes with it, by {size:.0%}"
    if which == 0:
        what = f"location still shifts with it, by {size:.2f} GEV scales"
    harm = f"the effect of {name} on the dependence may be false"
    if name not in spec.covariate_names:
        harm = "a trend makes the range come out too long"
    earlier = getattr(spec.margins, "shared", None)
    formulas = [one.design.formula for one in spec.parameters.regressions.values()]
    terms = chosen_terms(formulas, lambda names: name in names and names <= set(spec.times))
    shared = chosen_terms([earlier, terms or f"~ {name}"], bool)
    tail = f", threshold={spec.threshold:g}" if spec.has_single_events else ""
    remedy = Remedy("shared", shared, f"margins=br.Margins(shared={shared!r}{tail})")
    if name in SEASONAL:
        remedy = Remedy("margins", "gev", f"margins=br.Margins(by='month'{tail})")
    return Message(
        f"{name} moves the margins: the transformed {noun_for(spec.maxima)}'s {what} "
        f"(p = {pvalue:.1g}). A change that all sites share reads as one in the range, so {harm}. "
        "Refit with ",
        remedy,
        ".",
        subject=MovesMargins(name),
    )
