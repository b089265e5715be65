"""`bayes-br study`: every variable in every region, resumable, on this machine or a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_br as br
from bayes_br.cli import options as opt
from bayes_br.cli.messages import progress_on_stderr, say, with_flags
from bayes_br.cli.reader import Blocks, Columns, Minima, Names, Reader, StartMonth
from bayes_br.errors import DataError, Message


def study(
    context: typer.Context,
    out: opt.Out,
    maxima: Annotated[
        list[Path] | None,
        typer.Argument(metavar="MAXIMA", help="Files of maxima, one for each variable."),
    ] = None,
    example: Annotated[
        bool, typer.Option("--example", help="Study the simulated PROD, CAPE and SRH.")
    ] = False,
    sites: opt.Sites = None,
    enso: opt.Enso = None,
    regions: Annotated[
        str | None,
        typer.Option(
            metavar="N|COLUMN|FILE",
            help="A number of clusters, a column of the sites, or a table of site and region.",
        ),
    ] = None,
    only_region: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A region to study. May be repeated.")
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A variable to study. May be repeated.")
    ] = None,
    series: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILES", help="The series behind each variable, to test max-stability."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run the work on.")
    ] = None,
    range_: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="FORMULA",
            help="A candidate, in place of the seven. May be repeated.",
        ),
    ] = None,
    anisotropic: opt.Anisotropic = True,
    max_distance: opt.MaxDistance = None,
    neighbours: opt.Neighbours = None,
    validation: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of each region's sites to hold out.")
    ] = 0.25,
    bootstrap: opt.Replicates = 200,
    draws: opt.Draws = None,
    seed: opt.Seed = 1,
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
) -> None:
    """Run the whole study, for each variable and region. Run it again to resume."""
    if example == bool(maxima):
        raise DataError("Give either a file of maxima or --example.")
    if example and (sites or enso or series):
        raise DataError(
            "--example has its own sites and ENSO index, and no series. Leave those out."
        )

    from bayes_br.case_study.plan import Settings, plan_study
    from bayes_br.case_study.run import OUTPUTS, run_study
    from bayes_br.parallel import Workers

    given = [*(maxima or ()), *(series or ()), sites, enso, regions]
    opt.check_inputs_survive(given, [out / name for name in OUTPUTS])
    reader = Reader.of(context)
    if example:
        chosen = [name.lower() for name in variable or ("prod", "cape", "srh")]
        variables = {
            name.upper(): reader.in_years(br.example_maxima(name, None)) for name in chosen
        }
        neighbours = 2 if neighbours is None and max_distance is None else neighbours
    else:
        variables = _read_variables(reader, maxima or [], variable or [])
    settings = Settings(
        candidates={formula: formula for formula in range_} if range_ else None,
        family=opt.family_of(family, anisotropic, axis, nugget=nugget, mixing=mixing),
        margins=opt.margins_of(
            margins, loc=loc, scale=scale, shape=shape, shared=shared, pooling=pooling
        ),
        max_distance=max_distance,
        neighbours=neighbours,
        crs=crs,
        validation=validation,
        n=bootstrap,
        draws=draws,
        method=method.value,
        sampling=opt.nuts_options(method, tune=tune, target_accept=target_accept),
    )
    plan = plan_study(
        variables,
        settings,
        covariates=reader.covariates(enso, enso_variable),
        regions=_regions(regions, variables, reader),
        only_regions=only_region or None,
        series=_read_series(reader, series, list(variables), bool(variable)) if series else None,
    )
    inputs = {"maxima files": ", ".join(path.name for path in maxima)} if maxima else {}
    with _client(scheduler) as client, progress_on_stderr():
        found = run_study(
            plan,
            out,
            seed,
            Workers(client, not quiet),
            inputs=inputs | opt.file_names(sites=sites, ENSO=enso),
            earlier_warnings=opt.warnings_so_far(context),
            reword=with_flags,
        )
    for line in repr(found).splitlines():
        say(line)
    say(f"Wrote {found.report}, and beside it the tables as CSV.")


def _read_variables(reader: Reader, files: list[Path], names: list[str]) -> dict[str, Any]:
    if len(files) > 1 and len(names) not in (0, len(files)):
        raise DataError(
            "With several files of maxima, give --variable once for each, or not at all."
        )
    files = files * len(names) if len(files) == 1 and names else files
    found = [reader.maxima(file, name) for file, name in zip_longest(files, names)]
    for labels in ([str(values.name) for values in found], [file.stem for file in files]):
        if len(set(labels)) == len(labels):
            return dict(zip(labels, found, strict=True))
    raise DataError("Two variables have the same name and file name. Rename one of the files.")


def _read_series(
    reader: Reader, paths: list[str], variables: list[str], named: bool
) -> dict[str, Any]:
    from bayes_br.data.layout import as_series

    if len(paths) != len(variables):
        raise DataError(
            f"--series is given {len(paths)} times for {len(variables)} variables. Give it once "
            "for each, in their order, and put quotes round a pattern of files."
        )
    found = {}
    for name, path in zip(variables, paths, strict=True):
        try:
            series = reader.series(path, name if named else None)
        except DataError as error:
            if "variable" not in Message(error).remedies:
                raise
            # A series may hold only its own variable under another name, or several.
            series = reader.series(path, None if named else name)
        found[name] = reader.in_years(as_series(series))
    return found


def _regions(text: str | None, variables: dict[str, Any], reader: Reader) -> Any:
    if text is None or text.isdecimal():
        return None if text is None else int(text)
    is_column = any(text in values.coords for values in variables.values())
    if is_column or not (Path(text).suffix or Path(text).expanduser().is_file()):
        return text

    from bayes_br.case_study.region_table import read_regions

    sites = {str(site) for values in variables.values() for site in values["site"].values}
    return read_regions(Path(text).expanduser(), sites, reader.encoding)


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise DataError("--scheduler needs Dask: pip install dask distributed.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that the "
            "scheduler printed when it started, or leave --scheduler out."
        ) from None
    with client:
        if not client.nthreads():
            say("The scheduler has no workers yet. The work starts when one joins.", err=True)
        yield client
