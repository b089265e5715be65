"""Figures of the fitted model: its range, and its intervals."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_br import plot
from bayes_br.checks.contrasts import PROB, estimates, planned, reference, seasons_of
from bayes_br.dependence import questions
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.inference.frozen import spec_of
from bayes_br.report.case import Case
from bayes_br.report.figures.picture import Picture, picture
from bayes_br.report.sentences import comparison

_ENDS = ["estimate", "lower", "upper"]


def range_pictures(case: Case) -> Iterator[Picture]:
    """The surface, its slices, and the extremal coefficient that they imply."""
    post, spec = case.posterior, spec_of(case.posterior.model)
    names = set(spec.parameters.variables("range"))
    truth = case.truth.surface() if case.truth and names == {"enso", "month"} else None
    bands = "Bands are 90% posterior intervals at each point."
    if truth is not None:
        bands += " Dashed lines are the simulated truth."
    yield picture(
        "The range",
        f"A longer range means wider events. {bands}",
        lambda ax: plot.range_slices(post, truth=truth, ax=ax),
    )
    if len(names) > 1:
        yield picture(
            "The range surface",
            "The posterior median. It is least certain where few values were observed.",
            lambda ax: plot.range_surface(post, ax=ax),
        )
    if {"enso", "month"} <= names:
        held = np.unique(spec.times["month"]).tolist()
        months = [month for month in (1, 4, 7) if month in held] or held[:3]
        yield picture(
            "The range against ENSO",
            bands,
            lambda ax: plot.range_slices(post, along="enso", month=months, truth=truth, ax=ax),
        )
    distance = _telling_distance(spec.pairs.distances, spec.distance_units)
    yield picture(
        "The extremal coefficient",
        "It is 1 if two sites always have their extremes together, and 2 if they are independent. "
        "Where dependence fades with the level, this is its value for ordinary blocks.",
        lambda ax: plot.extremal_coefficient(post, distance, ax=ax),
    )


def interval_picture(case: Case) -> Picture:
    table = pd.concat(map(_telling_quantities, case.results.values()), ignore_index=True)
    table.attrs = {"simulated": case.simulated}
    return picture(
        "Three ways to an interval" if case.jackknife else "Posterior beside bootstrap intervals",
        "90% intervals, each on its own. The bootstrap and the jackknife both resample years."
        if case.bootstrap.kind == "years"
        else "90% intervals, each on its own. The bootstrap trusts the model, and the jackknife "
        "does not. The posterior takes its width from the jackknife if there is one, so a much "
        "narrower bootstrap means that the model understates how the data vary.",
        lambda ax: plot.intervals(table, truth=_true_values(case, table), ax=ax),
        (7.4, 2 + 0.13 * len(table)),
    )


def _telling_quantities(result: Result) -> pd.DataFrame:
    """The ranges and ratios that the findings compare, and the parameters that are constant."""
    spec, rows = spec_of(result.model), {}
    units = f" ({spec.distance_units})" if spec.distance_units else ""
    if contrasts := planned(spec):
        for label, season in (seasons_of(spec) or {"typical conditions": {}}).items():
            found = questions.mean_range(*dependence_of(result), PROB, reference(spec) | season)
            rows[f"Range in {label}{units}"] = [float(found[end]) for end in _ENDS]
        rows |= zip(map(comparison, contrasts), estimates(result, contrasts, PROB)[0], strict=True)
    summary = result.summary(PROB)
    for regression in spec.parameters.regressions.values():
        if regression.design.is_constant:
            rows |= {label: summary.loc[label, _ENDS].to_numpy() for label in regression.labels}
    if not rows:
        rows = dict(zip(summary.index, summary[_ENDS].to_numpy(), strict=True))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_ENDS, dtype=float)
    return (
        table.rename_axis("quantity").reset_index().assign(method=dependence_of(result)[1].method)
    )


def _true_values(case: Case, table: pd.DataFrame) -> dict[str, float]:
    known = dict(case.truth.values) if case.truth else {}
    if "truth" in case.contrasts:
        known |= {comparison(row): row.truth for row in case.contrasts.itertuples()}
    return {name: known[name] for name in table["quantity"] if name in known}


def parameter_picture(results: Mapping[str, Result]) -> Picture:
    return picture(
        "Smoothness and anisotropy",
        "A ratio above 1 means events that stretch along the angle, which runs clockwise from "
        "east, in radians.",
        lambda ax: plot.parameters(results, ax=ax),
        (5.6, max(4.4, 1.6 + 0.3 * len(results))),
    )


def _telling_distance(distances: np.ndarray, units: str) -> float:
    """100 km where pairs lie about that far apart, and otherwise a typical pair's distance."""
    if units == "km" and distances.min() / 2 <= 100 <= distances.max():
        return 100.0
    return float(f"{np.median(distances):.1g}")
