"""`bayes-br maxima`: from a series to a file of block maxima."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import bayes_br as br
from bayes_br.cli import options as opt
from bayes_br.cli.messages import say
from bayes_br.cli.reader import BLOCKS, Columns, Minima, Names, Reader, StartMonth
from bayes_br.errors import DataError

if TYPE_CHECKING:
    import xarray as xr


def maxima(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILES", help="NetCDF, Zarr, GHCN or table files, or a folder."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The file of maxima to write: .nc or .csv.")],
    variable: Annotated[
        str | None, Option(metavar="NAME", help="The variable, column or GHCN element; or prod.")
    ] = None,
    block: Annotated[
        str, Option(metavar="NAME", help=f"Each maximum's period: {BLOCKS}.")
    ] = "month",
    start_month: StartMonth = None,
    sites: opt.Sites = None,
    bounds: opt.Bounds = None,
    resolution: Annotated[
        float | None, Option(metavar="DEGREES", help="Sample onto a regular grid of this spacing.")
    ] = None,
    mask: Annotated[Path | None, Option(metavar="FILE", help="A NetCDF land mask.")] = None,
    years: opt.Years = None,
    min_coverage: Annotated[
        float, Option(metavar="SHARE", help="The share of a block that must be observed.")
    ] = 0.8,
    drop_leap_day: Annotated[
        bool, Option("--drop-leap-day", help="Leave out 29 February.")
    ] = False,
    missing: opt.Missing = None,
    dayfirst: opt.DayFirst = None,
    decimal: opt.Decimal = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    columns: Columns = None,
    names: Names = None,
    stamp: Annotated[
        str | None, Option(metavar="start|end", help="Which end of its interval each time marks.")
    ] = None,
    quiet: opt.Quiet = False,
    minima: Minima = False,
) -> None:
    """Take the block maxima, or minima, of a daily or 3-hourly series."""
    from bayes_br.data.extremes import noun_for
    from bayes_br.data.layout import as_blocks
    from bayes_br.data.times import Block

    if out.suffix.lower() not in (".nc", ".csv"):
        raise DataError(f"--out {out} must end in .nc or .csv.")
    opt.check_inputs_survive([*files, sites, mask], [out])
    kind = Block.named(block, start_month or 1)
    reader = Reader.of(context)
    found = (br.block_minima if minima else br.block_maxima)(
        reader.series(
            files,
            variable,
            bounds=opt.bounds_in(bounds),
            resolution=resolution,
            mask=mask,
            stamp=stamp,
        ),
        kind.name,
        start_month=kind.start_month,
        min_coverage=min_coverage,
        drop_leap_day=drop_leap_day,
        progressbar=not quiet,
    )
    result = as_blocks(reader.in_years(found))
    _write(result, out)
    first, last = result["year"].values[[0, -1]]
    say(
        f"Wrote {out}: {noun_for(result)} of {result.name or 'the series'} for "
        f"{result.sizes['time']:,} {kind.plural} ({first}-{last}) at "
        f"{result.sizes['site']:,} sites, {float(result.isnull().mean()):.1%} missing."
    )
    if "cape" in result.attrs:
        say(f"Its CAPE is: {result.attrs['cape']}.")


def _write(result: "xr.DataArray", out: Path) -> None:
    """NetCDF keeps everything. CSV is a long table that carries the sites' positions."""
    from bayes_br.data.extremes import MINIMA, sign_of
    from bayes_br.files import write_csv, write_netcdf

    result = result.rename(result.name or ("maximum" if sign_of(result) > 0 else "minimum"))
    if out.suffix.lower() == ".nc":
        write_netcdf({"/": result}, out)
        return
    period = {"month": ["year", "month"], "season": ["year", "season"], "year": ["year"]}
    stated = {name: result.attrs[name] for name in ("block", "start_month") if name in result.attrs}
    # Any other block is written out, since its dates alone could be read in another way.
    when = period.get(stated["block"]) if len(stated) == 1 else None
    about = [
        name
        for name in ("lon", "lat", "x", "y", "grid_x", "grid_y", "elevation_m")
        if name in result.coords
    ]
    table = result.to_dataframe().reset_index()
    if when is None:
        when = ["year" if stated["block"] == "year" else "time", *stated]
        table = table.assign(time=[str(time)[:10] for time in table["time"]], **stated)
    if sign_of(result) < 0:
        table, when = table.assign(**MINIMA), [*when, *MINIMA]
    table = table[["site", *about, *when, result.name]]
    units = {n: result[n].attrs.get("units") for n in about if n in ("x", "y")}
    units[str(result.name)] = result.attrs.get("units")
    write_csv(table.rename(columns={n: f"{n} ({unit})" for n, unit in units.items() if unit}), out)
