"""The two reports, each one HTML file that asks nothing of the network."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from bayes_br import plot
from bayes_br.report import summary, tables
from bayes_br.report.case import Case
from bayes_br.report.figures import checks, model
from bayes_br.report.figures.chains import chain_pictures
from bayes_br.report.figures.picture import picture
from bayes_br.report.methods import methods_of
from bayes_br.report.risk import risk_section

_TEMPLATES = Environment(
    loader=PackageLoader("bayes_br.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def fit_page(case: Case, settings: Mapping[str, Any]) -> str:
    """The report of one model."""
    boot = case.bootstrap
    run = {"replicates": f"{boot.n} {boot.kind}, {boot.n_failed} failed"}
    return _TEMPLATES.get_template("fit.html").render(
        case=case,
        simulated=case.simulated,
        parts=_parts(case)
        | {
            "margins": [checks.site_picture(case.maxima), *checks.margin_pictures(case)],
            "chains": chain_pictures(case),
        },
        risk=risk_section(case),
        methods=methods_of(case),
        settings={**case.description, **_sources(case), **run, **settings},
        versions=case.posterior.versions,
    )


def study_page(
    cases: Mapping[str, Case],
    *,
    failures: Mapping[str, str],
    warnings: Sequence[str],
    sites: xr.DataArray,
    held_out: list[str],
    diagnostics: pd.DataFrame,
    pvalues: pd.DataFrame,
    settings: Mapping[str, Any],
) -> str:
    """The report of a study. `diagnostics` has a row for each of `cases`, in their order."""
    anchors = {name: f"case-{number}" for number, name in enumerate(cases, 1)}
    first = next(iter(cases.values()))
    tests = [
        picture(
            f"Max-stability of {variable}",
            "Many p-values below the line would speak against a max-stable model. The test has "
            "little power, so large ones are weak evidence for it.",
            partial(plot.pvalues, table.assign(simulated="data" in table)),
        )
        for variable, table in pvalues.dropna(subset="pvalue").groupby("variable", sort=False)
    ]
    return _TEMPLATES.get_template("study.html").render(
        cases=cases,
        anchors=anchors,
        subject=summary.subject_of(cases),
        simulated=any(case.simulated for case in cases.values()),
        findings=summary.study_findings(cases),
        checks=summary.check_findings(cases),
        cautions=summary.cautions_of(cases),
        note=summary.study_note(cases),
        failures=failures,
        warnings=warnings,
        overviews=tables.overview_tables(cases, anchors),
        ranking=tables.ranking_table(cases, anchors),
        diagnostics=tables.diagnostic_table(diagnostics, list(cases)),
        overall=[
            checks.map_picture(sites, held_out),
            model.parameter_picture({name: case.posterior for name, case in cases.items()}),
        ],
        tests=tests,
        parts={name: _parts(case) for name, case in cases.items()},
        settings={**_sources(first), **settings},
        versions=first.posterior.versions,
    )


def _parts(case: Case) -> dict[str, Any]:
    return {
        "contrasts": tables.contrast_table(case),
        "range": list(model.range_pictures(case)),
        "checks": checks.check_pictures(case),
        "placebos": checks.placebo_pictures(case),
        "backtest_pictures": checks.backtest_pictures(case),
        "backtest": tables.backtest_table(case),
        "interval_picture": model.interval_picture(case),
        "intervals": tables.interval_table(case),
    }


def _sources(case: Case) -> dict[str, str]:
    """Which ENSO index this was, since its producers revise it."""
    attrs = case.maxima["enso"].attrs if "enso" in case.maxima.coords else {}
    known = [
        f"{label}{attrs[key]}"
        for key, label in (
            ("long_name", ""),
            ("product", ""),
            ("base_period", "base period "),
            ("sha256", "SHA-256 "),
        )
        if attrs.get(key)
    ]
    return {"ENSO index": ", ".join(known)} if known else {}
