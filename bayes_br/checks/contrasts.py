"""The comparisons that `findings` makes. The formula fixes them, never the estimates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.checks.covariates import typical
from bayes_br.data.selections import FULL_MONTH_NAMES
from bayes_br.dependence.ensembles import FittedCopula
from bayes_br.dependence.fitting.margin_check import SEASONAL
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array

PROB = 0.9
SEASON, EL_NINO, LA_NINA, ENSO = "Season", "El Niño", "La Niña", "ENSO"
# Each effect's name in a sentence, and the two values of the index that it compares.
PHASES = {
    EL_NINO: ("El Niño against neutral", 1.0, 0.0),
    LA_NINA: ("La Niña against neutral", -1.0, 0.0),
    ENSO: ("El Niño against La Niña", 1.0, -1.0),
}
ALL_YEAR = "all year"

_SEASONS = ("winter", "spring", "summer", "autumn")
_TROPIC = 23.4


class Contrast(NamedTuple):
    """The range at `setting`, over the range with the covariates in `base` changed."""

    effect: str
    where: str
    against: str
    setting: Mapping[str, Any]
    base: Mapping[str, Any]


def planned(spec: DependenceSpec) -> list[Contrast]:
    """Winter against summer, each ENSO phase against neutral by season, and high against low."""
    table = spec.times[[name for name in spec.parameters.variables("range") if name in spec.times]]
    usual, seasons = reference(spec), seasons_of(spec)
    contrasts = []
    if len(seasons) > 1:
        labels = list(seasons)
        first, second = labels[0], labels[2 if len(labels) == 4 else -1]
        contrasts.append(Contrast(SEASON, first, second, usual | seasons[first], seasons[second]))
    for name in [str(name) for name in table if name not in SEASONAL]:
        if name == "enso" and _has_phases(table[name]):
            contrasts += _enso_contrasts(spec, seasons)
            continue
        base, *others = _levels(table[name])
        contrasts += [
            Contrast(name, _shown(level), _shown(base), usual | {name: level}, {name: base})
            for level in others
        ]
    return contrasts


def reference(spec: DependenceSpec) -> dict[str, Any]:
    """A typical value of each covariate of the dependence, and neutral ENSO."""
    table = spec.times[list(spec.covariate_names)]
    neutral = {"enso": 0.0} if "enso" in table and _has_phases(table["enso"]) else {}
    return typical(table) | neutral


def estimates(result: Result, contrasts: list[Contrast], prob: float) -> tuple[Array, Array]:
    """For each contrast, its ratio with the ends of its interval; and the two ranges in it."""
    (spec, ensemble), n = dependence_of(result), len(contrasts)
    ends = [end for c in contrasts for end in (c.setting, {**c.setting, **c.base})]
    data = NewData.at_sites(spec.maxima, pd.DataFrame(ends))

    def logs(_: None, fitted: FittedCopula) -> Array:
        ranges = fitted.log_range()
        return np.hstack([ranges[:, ::2] - ranges[:, 1::2], ranges])

    found = ensemble.evaluate(logs, data, width=3 * n).estimates(prob, np.exp)
    ratios = np.column_stack([found.estimate, found.lower, found.upper])[:n]
    return ratios, found.estimate[n:].reshape(n, 2)


def seasons_of(spec: DependenceSpec) -> dict[str, dict[str, Any]]:
    """Each season by its middle month, or the nearest that the data have."""
    used = [name for name in SEASONAL if name in spec.parameters.variables("range")]
    if not used:
        return {}
    if "month" not in spec.times:
        return {str(level): {"season": level} for level in np.unique(spec.times["season"])}
    by_month = spec.times.groupby("month")[[n for n in used if n != "month"]].first()
    near = [
        [month for month in (centre, centre + 1, centre - 1 or 12) if month in by_month.index]
        for centre in (1, 4, 7, 10)
    ]
    months = [held[0] for held in near if held]
    if len(months) < 2:
        months = sorted({int(by_month.index[0]), int(by_month.index[-1])})
    shift = _winter_quarter(spec.maxima) if len({m % 12 // 3 for m in months}) > 1 else None
    labels = {month: FULL_MONTH_NAMES[month - 1] for month in months}
    if shift is not None:
        season = {month: (month % 12 // 3 + shift) % 4 for month in months}
        labels = {
            m: f"{_SEASONS[season[m]]} ({labels[m]})"
            for m in sorted(months, key=season.__getitem__)
        }
    return {label: {"month": m, **by_month.loc[m]} for m, label in labels.items()}


def _winter_quarter(maxima: xr.DataArray) -> int | None:
    """0 in the north and 2 in the south; None in the tropics, or where latitude is not known."""
    latitude = float(maxima["lat"].mean()) if "lat" in maxima.coords else 0.0
    if abs(latitude) < _TROPIC:
        return None
    return 2 if latitude < 0 else 0


def _has_phases(enso: pd.Series) -> bool:
    """Whether this is an anomaly that reaches both phases, so that +1 and -1 mean something."""
    return enso.dtype.kind == "f" and -5 < enso.min() <= -1 and 1 <= enso.max() < 5


def _enso_contrasts(
    spec: DependenceSpec, seasons: Mapping[str, Mapping[str, Any]]
) -> list[Contrast]:
    """Only the comparisons that the formula leaves free to differ.

    A straight line would show an effect of one phase as the opposite effect of the other, so it
    gets a single comparison of the two.
    """
    usual = reference(spec)
    rows = [usual | {**s, "enso": e} for s in seasons.values() or [{}] for e in (-1.0, 0.0, 1.0)]
    design = spec.parameters.regressions["range"].design.at(pd.DataFrame(rows))
    cold, warm = design[::3] - design[1::3], design[2::3] - design[1::3]
    if np.allclose(warm, warm[0]) and np.allclose(cold, cold[0]):
        seasons = {ALL_YEAR if "month" in spec.times else "": {}}
    contrasts = []
    for effect in [ENSO] if np.allclose(warm, -cold) else [EL_NINO, LA_NINA]:
        name, index, base = PHASES[effect]
        against = name.split(" against ")[1]
        contrasts += [
            Contrast(effect, label, against, usual | {**at, "enso": index}, {"enso": base})
            for label, at in seasons.items()
        ]
    return contrasts


def _levels(column: pd.Series) -> list[Any]:
    """The 10% and 90% points of a number, or every level of a class."""
    if column.dtype.kind not in "fiu":
        return np.unique(column).tolist()
    low, high = np.quantile(column, [0.1, 0.9], method="nearest").tolist()
    return [low, high] if low < high else np.unique(column)[[0, -1]].tolist()


def _shown(level: Any) -> str:
    return f"{level:.4g}" if isinstance(level, float) else str(level)
