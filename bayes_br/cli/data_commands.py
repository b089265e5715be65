"""`bayes-br download` and `bayes-br maxima`. The library is imported late, to keep --help quick."""

import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_br.errors import DataError

if TYPE_CHECKING:
    import xarray as xr

download_app = typer.Typer(
    help="Download NARR fields, an ENSO index or GHCN stations.", no_args_is_help=True
)

Out = Annotated[Path | None, typer.Option(help="The folder for the files. Default: the cache.")]
Url = Annotated[str | None, typer.Option(help="The server's folder, for a mirror.")]
Timeout = Annotated[float, typer.Option(help="Seconds of silence before an attempt fails.")]
Retries = Annotated[int, typer.Option(help="How often to try a file again.")]
Refresh = Annotated[bool, typer.Option("--refresh", help="Download even what is cached.")]
Bounds = Annotated[str | None, typer.Option(metavar="W,S,E,N", help="The area, in degrees.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Hide the progress bars.")]


class Block(StrEnum):
    month = "month"
    season = "season"
    year = "year"


def maxima(
    files: Annotated[list[str], typer.Argument(help="NetCDF, GHCN or table files, or a folder.")],
    out: Annotated[Path, typer.Option(help="The file of maxima to write: .nc or .csv.")],
    variable: Annotated[
        str | None, typer.Option(help="The variable, column or GHCN element; or prod.")
    ] = None,
    block: Annotated[Block, typer.Option(help="The period of each maximum.")] = Block.month,
    sites: Annotated[Path | None, typer.Option(help="A table of the sites' positions.")] = None,
    bounds: Bounds = None,
    resolution: Annotated[
        float | None, typer.Option(help="Sample onto a regular grid of this many degrees.")
    ] = None,
    mask: Annotated[Path | None, typer.Option(help="A NetCDF land mask.")] = None,
    years: Annotated[str | None, typer.Option(help="The years to keep, as 1979-2015.")] = None,
    min_coverage: Annotated[
        float, typer.Option(help="The share of a block that must be observed.")
    ] = 0.8,
    drop_leap_day: Annotated[
        bool, typer.Option("--drop-leap-day", help="Leave out 29 February.")
    ] = False,
    missing: Annotated[
        list[float] | None, typer.Option(help="A number that means missing. May be repeated.")
    ] = None,
    dayfirst: Annotated[
        bool | None, typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/1997.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, typer.Option(help="The encoding of a text file.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    quiet: Quiet = False,
) -> None:
    """Take the monthly, seasonal or yearly maxima of a daily or 3-hourly series."""
    if out.suffix.lower() not in (".nc", ".csv"):
        raise DataError(f"--out {out} must end in .nc or .csv.")
    if any(Path(file).resolve() == out.resolve() for file in [*files, sites or ""]):
        raise DataError(f"--out {out} is one of the inputs. Choose another name.")
    wanted = None if years is None else _years(years)

    from bayes_br.data.blocks import block_maxima
    from bayes_br.data.layout import as_blocks
    from bayes_br.data.reading import read_series

    series = read_series(
        files,
        sites=sites,
        variable=variable,
        bounds=_bounds(bounds),
        resolution=resolution,
        mask=mask,
        missing=missing or None,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    found = block_maxima(
        series,
        block.value,
        min_coverage=min_coverage,
        drop_leap_day=drop_leap_day,
        progressbar=not quiet,
    )
    result = as_blocks(found if wanted is None else found.isel(time=found["year"].isin(wanted)))
    _write(result, out)
    first, last = result["year"].values[[0, -1]]
    typer.echo(
        f"Wrote {out}: maxima of {result.name or 'the series'} for {result.sizes['time']:,} "
        f"{block.value}s ({first}-{last}) at {result.sizes['site']:,} sites, "
        f"{float(result.isnull().mean()):.1%} missing."
    )
    if "cape" in result.attrs:
        typer.echo(f"Its CAPE is: {result.attrs['cape']}.")


@download_app.command()
def narr(
    years: Annotated[str, typer.Option(help="The years, as 1979-2015 or 1997,1998.")] = "1979-2015",
    bounds: Bounds = "-110,30,-80,50",
    resolution: Annotated[
        float, typer.Option(help="The grid's spacing in degrees; 0 keeps NARR's own cells.")
    ] = 1.0,
    keep_raw: Annotated[
        bool, typer.Option("--keep-raw", help="Keep each year's files for all North America.")
    ] = False,
    out: Out = None,
    url: Url = None,
    timeout: Timeout = 60,
    retries: Retries = 3,
    refresh: Refresh = False,
    quiet: Quiet = False,
) -> None:
    """3-hourly CAPE and helicity, a year at a time, reduced to an area."""
    from bayes_br.data import download

    files = download.narr(
        _years(years),
        bounds=_bounds(bounds),
        resolution=resolution or None,
        keep_raw=keep_raw,
        **_transfer(out, url, timeout, retries, refresh, quiet),
    )
    _report(files, "years of NARR", " --variable prod")


@download_app.command()
def enso(
    name: Annotated[
        str, typer.Option(help="The file on the server, such as oni.ascii.txt.")
    ] = "ersst5.nino.mth.91-20.ascii",
    out: Out = None,
    url: Url = None,
    timeout: Timeout = 60,
    retries: Retries = 3,
    refresh: Refresh = False,
    quiet: Quiet = False,
) -> None:
    """The monthly Nino-3.4 index. Prints the file's path, for fit --enso."""
    from bayes_br.data import download

    typer.echo(download.enso(name, **_transfer(out, url, timeout, retries, refresh, quiet)))


@download_app.command()
def ghcn(
    stations: Annotated[
        list[str] | None, typer.Argument(help="Station identifiers, such as USC00305816.")
    ] = None,
    bounds: Bounds = None,
    states: Annotated[str | None, typer.Option(help="US states, as AL,GA.")] = None,
    variable: Annotated[str, typer.Option(help="The element that stations must have.")] = "PRCP",
    min_years: Annotated[int, typer.Option(help="The shortest record to take in an area.")] = 30,
    out: Out = None,
    url: Url = None,
    timeout: Timeout = 60,
    retries: Retries = 3,
    refresh: Refresh = False,
    quiet: Quiet = False,
) -> None:
    """Daily station records from GHCN-Daily, by identifier or by area."""
    from bayes_br.data import download

    files = download.ghcn(
        stations or None,
        bounds=_bounds(bounds),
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


def _years(text: str) -> list[int]:
    years: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-:]\s*(\d{1,4})\s*)?", part)
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise DataError(f"--years {text} is not understood. Write 1979-2015, or 1997,1998.")
        years += range(int(span[1]), int(span[2] or span[1]) + 1)
    return years


def _bounds(text: str | None) -> Any:
    return None if text is None else tuple(re.split(r"[,\s]+", text.strip(" ()[]")))


def _write(result: "xr.DataArray", out: Path) -> None:
    """NetCDF keeps everything. CSV is a long table that carries the sites' positions."""
    from bayes_br.files import write_csv, written_whole

    result = result.rename(result.name or "maximum")
    if out.suffix.lower() == ".nc":
        with written_whole(out) as scratch:
            result.to_netcdf(scratch, engine="netcdf4")
        return
    period = {"month": ["month"], "season": ["season"], "year": []}[result.attrs["block"]]
    about = [name for name in ("lon", "lat", "x", "y", "elevation_m") if name in result.coords]
    table = result.to_dataframe().reset_index()[["site", *about, "year", *period, result.name]]
    units = {n: result[n].attrs.get("units") for n in about if n in "xy"}
    units[str(result.name)] = result.attrs.get("units")
    write_csv(table.rename(columns={n: f"{n} ({unit})" for n, unit in units.items() if unit}), out)
