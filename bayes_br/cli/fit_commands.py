"""`bayes-br demo` and `bayes-br fit`: one model, from the maxima to a report."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_br as br
from bayes_br.cli import options as opt
from bayes_br.cli.messages import announce, progress_on_stderr, say, with_flags
from bayes_br.cli.reader import Blocks, Columns, Minima, Names, Reader, StartMonth

_FILES = (
    *("report.html", "findings.csv", "intervals.csv", "backtest.csv"),
    *("posterior.nc", "bootstrap.nc", "jackknife.nc"),
)


def demo(
    context: typer.Context,
    out: opt.Out = Path("bayes-br-demo"),
    bootstrap: opt.Replicates = 200,
    draws: opt.Draws = None,
    method: opt.Sampler = opt.Method.nuts,
    seed: opt.Seed = 1,
    quiet: opt.Quiet = False,
) -> None:
    """Fit simulated storm maxima, whose truth is known."""
    from bayes_br.case_study.candidates import usual_formula

    maxima = br.example_maxima("prod", region=4)
    model = br.Model(maxima, br.BrownResnick(usual_formula(maxima), anisotropic=True), neighbours=2)
    _analyse(context, model, out, bootstrap, seed, quiet, {}, draws=draws, method=method.value)


def fit(
    context: typer.Context,
    maxima: Annotated[
        Path, typer.Argument(metavar="MAXIMA", help="A table or NetCDF file of maxima, or of days.")
    ],
    sites: opt.Sites = None,
    enso: opt.Enso = None,
    range_: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="FORMULA",
            help='The log range; "~ 1" is constant. Default: by month and ENSO, where known.',
        ),
    ] = None,
    anisotropic: opt.Anisotropic = False,
    max_distance: opt.MaxDistance = None,
    bootstrap: opt.Replicates = 200,
    draws: opt.Draws = None,
    seed: opt.Seed = 1,
    out: opt.Out = Path("bayes-br-fit"),
    neighbours: opt.Neighbours = None,
    smoothness: Annotated[
        str | None,
        typer.Option(metavar="FORMULA", help='A formula, or a fixed number. Default: "~ 1".'),
    ] = None,
    family: opt.Family = "brown-resnick",
    nugget: opt.Nugget = None,
    mixing: opt.Mixing = None,
    axis: opt.Axes = None,
    margins: opt.Kind = opt.MarginKind.gev,
    loc: opt.Loc = None,
    scale: opt.Scale = None,
    shape: opt.Shape = None,
    shared: opt.Shared = None,
    method: opt.Sampler = opt.Method.nuts,
    tune: opt.Tune = None,
    target_accept: opt.TargetAccept = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column or NetCDF variable to read.")
    ] = None,
    enso_variable: opt.EnsoVariable = None,
    years: opt.Years = None,
    block: Blocks = None,
    start_month: StartMonth = None,
    columns: Columns = None,
    names: Names = None,
    crs: opt.Crs = None,
    missing: opt.Missing = None,
    dayfirst: opt.DayFirst = None,
    decimal: opt.Decimal = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    quiet: opt.Quiet = False,
    pooling: opt.Pooled = None,
    minima: Minima = False,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="Fit only values above this quantile, as 0.95. They may be daily."
        ),
    ] = None,
) -> None:
    """Fit one model to your maxima, and write a report."""
    from bayes_br.case_study.candidates import usual_formula
    from bayes_br.data.layout import as_maxima
    from bayes_br.dependence.families.base import has_nugget, varied

    opt.check_inputs_survive([maxima, sites, enso], [out / name for name in _FILES])
    sampling = {"draws": draws, "method": method.value}
    sampling |= opt.nuts_options(method, tune=tune, target_accept=target_accept)
    formulas = {"range": range_, "smoothness": smoothness, "nugget": nugget, "mixing": mixing}
    dependence = opt.family_of(family, anisotropic, axis, **formulas)
    reader = Reader.of(context)
    values = (reader.maxima_or_days if threshold is not None else reader.maxima)(maxima, variable)
    covariates = reader.covariates(enso, enso_variable)
    values = as_maxima(values, covariates=covariates, crs=crs, apart=not has_nugget(dependence))
    kind = opt.margins_of(
        margins, loc=loc, scale=scale, shape=shape, shared=shared, pooling=pooling
    )
    dependence = varied(dependence, range=usual_formula(values)) if range_ is None else dependence
    model = br.Model(
        values,
        dependence,
        margins=kind if isinstance(kind, str) else replace(kind, threshold=threshold),
        threshold=threshold,
        max_distance=max_distance,
        neighbours=neighbours,
    )
    inputs = opt.file_names(maxima=maxima, sites=sites, ENSO=enso)
    _analyse(context, model, out, bootstrap, seed, quiet, inputs, **sampling)


def _analyse(
    context: typer.Context,
    model: "br.Model",
    out: Path,
    replicates: int,
    seed: int,
    quiet: bool,
    inputs: Mapping[str, str],
    **sampling: Any,
) -> None:
    from bayes_br.case_study.analysis import analyse
    from bayes_br.case_study.unfinished import LEFTOVERS, Unfinished
    from bayes_br.files import write_csv, write_text
    from bayes_br.report.folder import one_run, written_together
    from bayes_br.report.pages import fit_page

    run = {"random_seed": seed, "progressbar": not quiet}
    settings = {name: value for name, value in sampling.items() if value is not None}
    with one_run(out, _FILES, *LEFTOVERS), Unfinished(out) as results:
        announce("Fitting. The first run after installing is slower, as it compiles.", quiet)
        with progress_on_stderr():
            case = analyse(model, replicates, sampling, results, run)
        warnings = map(with_flags, [*opt.warnings_so_far(context), *case.warnings])
        case = replace(case, warnings=tuple(dict.fromkeys(warnings)))
        for line in (f"{case.subject}: {case.extent}.", *case.lines()):
            say(line)
        results.check_saved()
        page = fit_page(case, {**inputs, **settings, "seed": seed})
        with written_together(out, _FILES) as scratch:
            write_text(page, scratch / "report.html")
            write_csv(case.labelled(case.contrasts), scratch / "findings.csv")
            write_csv(case.labelled(case.intervals), scratch / "intervals.csv")
            if case.backtest is not None:
                write_csv(case.labelled(case.backtest.table), scratch / "backtest.csv")
            results.move_to(scratch)
            beside = [name for name in _FILES[1:] if (scratch / name).exists()]
    say(f"Wrote {out / _FILES[0]}, and beside it {', '.join(beside)}.")
