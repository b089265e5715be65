"""`bayes-br download`: NARR, an ENSO index or GHCN stations."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_br as br
from bayes_br.cli import options as opt

app = typer.Typer(
    help="Download NARR fields, an ENSO index or GHCN stations.", no_args_is_help=True
)

Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder for the files. Default: the cache.")
]
Url = Annotated[str | None, Option(metavar="ADDRESS", help="The server's folder, for a mirror.")]
Timeout = Annotated[
    float, Option(metavar="SECONDS", help="The silence after which an attempt fails.")
]
Retries = Annotated[int, Option(metavar="N", help="How often to try a file again.")]
Refresh = Annotated[bool, Option("--refresh", help="Download even what is cached.")]


@app.command()
def narr(
    years: Annotated[
        str, Option(metavar="FIRST-LAST", help="The years, as 1979-2015 or 1997,1998.")
    ] = "1979-2015",
    bounds: opt.Bounds = "-110,30,-80,50",
    resolution: Annotated[
        float,
        Option(metavar="DEGREES", help="The grid's spacing in degrees; 0 keeps NARR's own cells."),
    ] = 1.0,
    keep_raw: Annotated[
        bool, Option("--keep-raw", help="Keep each year's files for all North America.")
    ] = False,
    out: Out = None,
    url: Url = None,
    timeout: Timeout = 60,
    retries: Retries = 3,
    refresh: Refresh = False,
    quiet: opt.Quiet = False,
) -> None:
    """3-hourly CAPE and helicity, a year at a time, reduced to an area."""
    files = br.download.narr(
        opt.years_in(years),
        bounds=opt.bounds_in(bounds),
        resolution=resolution or None,
        keep_raw=keep_raw,
        **_transfer(out, url, timeout, retries, refresh, quiet),
    )
    _report(files, "years of NARR", " --variable prod")


@app.command()
def enso(
    name: Annotated[
        str, Option(metavar="FILE", help="The file on the server, such as oni.ascii.txt.")
    ] = "ersst5.nino.mth.91-20.ascii",
    out: Out = None,
    url: Url = None,
    timeout: Timeout = 60,
    retries: Retries = 3,
    refresh: Refresh = False,
    quiet: opt.Quiet = False,
) -> None:
    """The monthly Nino-3.4 index. Prints the file's path, for fit --enso."""
    typer.echo(br.download.enso(name, **_transfer(out, url, timeout, retries, refresh, quiet)))


@app.command()
def ghcn(
    stations: Annotated[
        list[str] | None,
        typer.Argument(metavar="STATIONS", help="Station identifiers, such as USC00305816."),
    ] = None,
    bounds: opt.Bounds = None,
    states: Annotated[str | None, Option(metavar="CODES", help="US states, as AL,GA.")] = None,
    variable: Annotated[
        str, Option(metavar="NAME", help="The element that stations must have.")
    ] = "PRCP",
    min_years: Annotated[
        int, Option(metavar="N", help="The shortest record to take in an area.")
    ] = 30,
    out: Out = None,
    url: Url = None,
    timeout: Timeout = 60,
    retries: Retries = 3,
    refresh: Refresh = False,
    quiet: opt.Quiet = False,
) -> None:
    """Daily station records from GHCN-Daily, by identifier or by area."""
    files = br.download.ghcn(
        stations or None,
        bounds=opt.bounds_in(bounds),
        states=states,
        variable=variable,
        min_years=min_years,
        **_transfer(out, url, timeout, retries, refresh, quiet),
    )
    _report(files, "stations", f" --variable {variable.upper()}")


def _transfer(
    out: Path | None, url: str | None, timeout: float, retries: int, refresh: bool, quiet: bool
) -> dict[str, Any]:
    options = {"folder": out, "timeout": timeout, "retries": retries, "refresh": refresh}
    return {**options, "progressbar": not quiet} | ({} if url is None else {"url": url})


def _report(files: list[Path], what: str, options: str) -> None:
    folder = files[0].parent
    typer.echo(f"{folder} holds the {what} that you asked for ({len(files):,}).")
    if others := len(set(folder.glob(f"*{files[0].suffix}")) - set(files)):
        typer.echo(f"It also holds {others:,} other files; --out keeps a download apart.")
    typer.echo(f'Next: bayes-br maxima "{folder}"{options} --out maxima.nc')
