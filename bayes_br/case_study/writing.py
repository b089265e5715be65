"""A finished study as its report and its tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.case_study.plan import Plan
from bayes_br.case_study.result import TABLES, Study
from bayes_br.files import write_csv, write_text
from bayes_br.report.case import Case
from bayes_br.report.folder import written_together
from bayes_br.report.pages import study_page

OUTPUTS = ("report.html", *(f"{name}.csv" for name in TABLES))


def write_study(
    found: Study,
    plan: Plan,
    cases: Mapping[str, Case],
    *,
    inputs: Mapping[str, str],
    warnings: Sequence[str],
) -> None:
    """Replace all of `OUTPUTS` together. `inputs` are further settings for the report to show."""
    tables = {name: getattr(found, name) for name in TABLES}
    sites = _site_map(plan)
    held_out = tables["sites"].query("held_out")["site"]
    page = study_page(
        cases,
        failures={plan.name_of(key): why for key, why in found.failures.items()},
        warnings=warnings,
        sites=sites,
        held_out=held_out[held_out.isin(sites["site"].values)].unique().tolist(),
        diagnostics=tables["diagnostics"].iloc[: len(cases)],
        pvalues=tables["max_stability"],
        settings={**_described(plan, cases), "seed": found.random_seed, **inputs},
    )
    with written_together(found.report.parent, OUTPUTS) as scratch:
        write_text(page, scratch / "report.html")
        for name, table in tables.items():
            if not table.empty:
                write_csv(table, scratch / f"{name}.csv")


def _site_map(plan: Plan) -> xr.DataArray:
    """The region of each studied site, with its position."""
    widest = max(plan.variables.values(), key=lambda values: values.sizes["site"])
    labels = plan.regions[
        plan.regions.isin(plan.chosen) & plan.regions.index.isin(widest["site"].values)
    ]
    sites = widest["site"].sel(site=labels.index.to_numpy(str))
    simulated = {"simulated": widest.attrs.get("simulated", 0)}
    return xr.DataArray(np.array(labels.tolist()), sites.coords, "site", attrs=simulated)


def _described(plan: Plan, cases: Mapping[str, Case]) -> dict[str, Any]:
    settings, first = plan.settings, next(iter(cases.values()))
    years = np.concatenate([case.maxima["year"].values for case in cases.values()])
    n_sites, n_regions = plan.regions.isin(plan.chosen).sum(), len(plan.chosen)
    in_regions = f" in {n_regions} regions" if n_regions > 1 else ""
    candidates = {
        name: f"{name}: {family.range}" if name != family.range else name
        for maxima in plan.variables.values()
        for name, family in settings.families(maxima).items()
    }
    return {
        "data": f"maxima of {years.min()}\N{EN DASH}{years.max()} at {n_sites:,} sites"
        + in_regions,
        "regions": plan.how,
        "held out": f"{settings.validation:.0%} of each region's sites, at random",
        "candidates": "\n".join(candidates.values()),
        "margins": first.description["margins"],
        "replicates": f"{settings.n}: by years for CLICb, and parametric for the bootstrap",
        "method": settings.method,
        "draws": " x ".join(
            str(first.posterior.idata["posterior"].sizes[name]) for name in ("chain", "draw")
        ),
        **settings.sampling,
    }
