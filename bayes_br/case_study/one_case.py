"""One variable in one region: split, test, rank, analyse and validate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.case_study.analysis import analyse
from bayes_br.case_study.parts import Parts
from bayes_br.case_study.plan import Plan, Settings, case_name
from bayes_br.case_study.stability import stability_tests
from bayes_br.checks.regions import split_sites
from bayes_br.checks.validation import validate
from bayes_br.data.layout import as_maxima
from bayes_br.dependence.families.base import has_nugget
from bayes_br.dependence.model import Model
from bayes_br.dependence.selection import compare
from bayes_br.errors import ConvergenceError, DataError, Message, reason
from bayes_br.inference.frozen import spec_of
from bayes_br.parallel import child_seeds
from bayes_br.report.case import Case


@dataclass(frozen=True)
class Finished:
    """A case, the name of its model, its held-out sites, and the files of its results."""

    case: Case
    model: str
    held_out: list[str]
    files: Mapping[str, Path]


def run_case(
    plan: Plan,
    variable: str,
    region: Any,
    root: Path,
    seed: int,
    stop: Event | None = None,
    **run: Any,
) -> Finished:
    """Whatever `root` does not hold yet. The numbers do not depend on the other cases."""
    settings, name = plan.settings, case_name(variable, region)
    maxima = as_maxima(
        plan.part(plan.variables[variable], region),
        crs=settings.crs,
        apart=not has_nugget(settings.family),
    )
    held_out = None
    if settings.validation:
        # The seed leaves out the variable, so that all variables hold out the same sites.
        split_seed = _seed_for(seed, f"split {region}")
        maxima, held_out = split_sites(maxima, settings.validation, random_seed=split_seed)
    run["random_seed"] = _seed_for(seed, name)
    models, warnings = _models(maxima, settings)
    described = [(label, spec_of(model).to_saved()[0]) for label, model in models.items()]
    parts = Parts(root, name, maxima, described, settings.max_distance, settings.n, seed, stop=stop)

    tests = None
    if variable in plan.series:
        series = plan.part(plan.series[variable], region)
        tests = parts.table(
            "max-stability", lambda: stability_tests(series, maxima, settings.n, **run), series
        )
        warnings += tests.attrs["warnings"]
    ranking, best = None, next(iter(models))
    if len(models) > 1:
        table = parts.table("ranking", lambda: _ranked(models, settings.n, run))
        warnings += table.attrs["warnings"]
        best = table["model"].iloc[0]
        ranking = table.set_index("model") if len(table) > 1 else None

    sampling = {"draws": settings.draws, "method": settings.method, **settings.sampling}
    case = analyse(models[best], settings.n, sampling, parts, run)
    check = None
    try:
        check = None if held_out is None else validate(case.bootstrap, held_out)
    except Exception as error:  # A check must not cost the case.
        warnings.append(Message("Not validated. ", reason(error)))
    messages = tuple(dict.fromkeys([*warnings, *case.warnings]))
    case = replace(case, warnings=messages, ranking=ranking, max_stability=tests, validation=check)
    labels = [] if held_out is None else held_out["site"].values.tolist()
    return Finished(case, best, labels, parts.files)


def _seed_for(seed: int, purpose: str) -> int:
    return int(child_seeds(seed, 1, purpose)[0].generate_state(1, np.uint32)[0])


def _models(maxima: xr.DataArray, settings: Settings) -> tuple[dict[str, Model], list[str]]:
    """The candidates that these data can support, and a warning for each of the others."""
    models, errors = {}, {}
    for name, family in settings.families(maxima).items():
        try:
            models[name] = Model(
                maxima,
                family,
                margins=settings.margins,
                max_distance=settings.max_distance,
                neighbours=settings.neighbours,
            )
        except DataError as error:
            errors[name] = error
    if not models:
        raise next(iter(errors.values()))
    return models, [Message(f"The candidate {n!r} is left out. ", e) for n, e in errors.items()]


def _ranked(models: Mapping[str, Model], n: int, run: Mapping[str, Any]) -> pd.DataFrame:
    """`compare`, without the candidates that cannot be fitted, or else the richest."""
    left, dropped = dict(models), []
    while len(left) > 1:
        try:
            table = compare(left, n, **run).reset_index()
            break
        except ConvergenceError as error:
            named = [name for name in left if name == Message(error).subject]
            worst = max(named or left, key=lambda name: spec_of(left[name]).parameters.size)
            dropped.append(Message(f"The candidate {worst!r} is left out. ", error))
            del left[worst]
    else:
        table = pd.DataFrame({"model": list(left)})
    table.attrs = {"warnings": dropped + table.attrs.get("warnings", [])}
    return table
