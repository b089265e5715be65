"""`bayes-br risk`: the questions of risk, asked of a saved result."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_br as br
from bayes_br.cli import options as opt
from bayes_br.cli.messages import say
from bayes_br.errors import DataError, listing


class Period(StrEnum):
    block = "block"
    year = "year"


class Statistic(StrEnum):
    max = "max"
    mean = "mean"


def risk(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A saved fit or posterior, as posterior.nc.")
    ],
    level: Annotated[
        str | None, Option(metavar="X,...", help="Ask how likely this level is to be passed.")
    ] = None,
    return_period: Annotated[
        str | None, Option(metavar="YEARS,...", help="Ask for the area's return levels.")
    ] = None,
    fields: Annotated[
        int | None, Option(metavar="N", min=1, help="Ask for this many simulated fields.")
    ] = None,
    given: Annotated[
        str | None,
        Option(metavar="TIME", help="Pass the fields through the data of this time, as 1980-07."),
    ] = None,
    sites: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of places, or a NetCDF grid. Default: the data's."),
    ] = None,
    site: Annotated[
        list[str] | None, Option(metavar="LABEL", help="One of the data's sites. May be repeated.")
    ] = None,
    share: Annotated[
        str, Option(metavar="SHARE", help="Of the places that must pass: any, all, or as 0.5.")
    ] = "any",
    areas: Annotated[
        str | None, Option(metavar="COLUMN", help="It must happen in every area of this column.")
    ] = None,
    over: Annotated[Period, Option(help="In one block, or in any of a year.")] = Period.block,
    statistic: Annotated[Statistic, Option(help="For return levels.")] = Statistic.max,
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE,...", help="A covariate, as month=6,7. May be repeated."),
    ] = None,
    relative_to: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Give the ratio to this, as enso=0.")
    ] = None,
    prob: Annotated[float, Option(metavar="P", help="The probability of the intervals.")] = 0.9,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .csv for a table; .nc or .zarr for fields.")
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Draw a map or a curve, as .png, .pdf or .svg.")
    ] = None,
    backtest: Annotated[bool, Option(help="Warn if the record speaks against the model.")] = True,
    seed: opt.Seed = 1,
    quiet: opt.Quiet = False,
) -> None:
    """Ask a saved result for probabilities, areal return levels or fields."""
    if sum(question is not None for question in (level, return_period, fields)) != 1:
        raise DataError("Ask one question: give --level, --return-period or --fields.")
    for question, is_asked, flags in (
        ("--level", level, {"--share": share != "any", "--areas": areas}),
        ("--level", level, {"--relative-to": relative_to, "--over": over != Period.block}),
        ("--return-period", return_period, {"--statistic": statistic != Statistic.max}),
        ("--fields", fields, {"--given": given}),
    ):
        if is_asked is None and (idle := [flag for flag, value in flags.items() if value]):
            raise DataError(f"{idle[0]} goes with {question}. Leave it out, or ask that question.")
    _check_ending("--out", out, (".nc", ".zarr") if fields else (".csv",), needed=bool(fields))
    _check_ending("--figure", figure, (".png", ".pdf", ".svg"))
    opt.check_inputs_survive([result, sites], filter(None, [out, figure]))
    loaded = br.load(result)
    if not hasattr(loaded, "simulate_given"):
        raise DataError(f"{result} holds no dependence. Give the posterior.nc of bayes-br fit.")
    loaded.auto_backtest = backtest
    asked = {"sites": _places(loaded, sites, site), "at": _covariates(at), "random_seed": seed}

    if fields is not None:
        assert out is not None
        return _write_fields(loaded, fields, given, asked, out, figure, quiet)
    if level is not None:
        compared = _covariates(relative_to) or None
        how = {"over": over.value, "prob": prob, "relative_to": compared}
        levels = opt.number_or_formula(level) if "," not in level else _values(level)
        event = {"share": opt.number_or_formula(share), "areas": areas}
        answer = loaded.exceedance(levels, **event, **how, **asked)
    else:
        years = _values(str(return_period))
        answer = loaded.areal_return_level(years, statistic=statistic.value, prob=prob, **asked)
    _show(answer, out)
    if figure and level is None:
        _save(br.plot.areal_return_levels(answer), figure)
    elif figure:
        if loaded.margins is None:
            raise DataError("--figure maps the fitted margins, and this result has none.")
        from bayes_br.margins.result import margins_of

        used = {*margins_of(loaded.margins)[0].variables, "month"}
        held = {name: value for name, value in asked["at"].items() if name in used}
        by_place = loaded.margins.exceedance(levels, asked["sites"], at=held, **how)
        _save(br.plot.exceedance_map(by_place), figure)
    return None


def _write_fields(
    loaded: Any,
    size: int,
    given: str | None,
    asked: dict[str, Any],
    out: Path,
    figure: Path | None,
    quiet: bool,
) -> None:
    from bayes_br.data.times import time_labels
    from bayes_br.files import write_netcdf

    if given is None:
        with loaded.simulate_to(out, size, progressbar=not quiet, **asked) as drawn:
            outer = [dim for dim in drawn.dims if dim in ("sample", "time", *asked["at"], "month")]
            if figure:
                _save(br.plot.field(drawn.isel(dict.fromkeys(outer, 0)).load()), figure)
    else:
        maxima = loaded.model.maxima
        labels = time_labels(maxima["time"].values)
        found = [row for row, label in enumerate(labels) if str(label).startswith(given)]
        if len(found) != 1:
            raise DataError(
                f"--given {given} names {len(found)} times of the data, not one. They run from "
                f"{labels[0]} to {labels[-1]}."
            )
        _check_ending("--out", out, (".nc",))
        observed = maxima.isel(time=found[0])
        drawn = loaded.simulate_given(observed, size, **asked)
        write_netcdf({"/": drawn.rename(drawn.name or "maxima")}, out)
        if figure:
            _save(br.plot.conditional_map(drawn, observed=observed), figure)
    say(f"Wrote {size:,} simulated samples to {out}.")


def _show(answer: Any, out: Path | None) -> None:
    from bayes_br.files import write_csv

    table = (answer if answer.sizes else answer.expand_dims("case")).to_dataframe().reset_index()
    values = list(answer.data_vars)
    table = table[[name for name in table if name not in (*values, "case")] + values]
    what, units = answer.attrs["long_name"], answer.attrs["units"]
    simulated = "Simulated data. " if answer.attrs["simulated"] else ""
    units = "" if units in ("", "1") else f" ({units})"
    say(f"{simulated}The {what}{units}, with {100 * answer.attrs['prob']:g}% intervals:")
    for line in table.to_string(index=False, float_format="{:.4g}".format).splitlines():
        say(line)
    if out:
        write_csv(table, out)


def _save(ax: Any, path: Path) -> None:
    from matplotlib import pyplot

    from bayes_br.files import written_whole

    with written_whole(path) as scratch:
        ax.figure.savefig(scratch, format=path.suffix[1:], dpi=150, bbox_inches="tight")
    pyplot.close(ax.figure)


def _places(loaded: Any, path: Path | None, labels: list[str] | None) -> Any:
    from bayes_br.io.netcdf.variable import open_netcdf
    from bayes_br.io.stations.site_tables import read_places

    if path is None:
        return labels or None
    if labels:
        raise DataError("Give either --sites or --site, not both.")
    if path.suffix in (".nc", ".nc4", ".zarr"):
        with open_netcdf(path) as grid:
            return grid.drop_dims("time", errors="ignore").load()
    return read_places(path)


def _covariates(texts: list[str] | None) -> dict[str, Any]:
    pairs = [text.partition("=") for text in texts or ()]
    if wrong := [name for name, _, value in pairs if not value]:
        raise DataError(
            f"{wrong[0]} is not understood. Write a covariate as NAME=VALUE, as enso=1."
        )
    return {name.strip(): _values(text) if "," in text else _value(text) for name, _, text in pairs}


def _values(text: str) -> list[Any]:
    return [_value(word) for word in text.split(",")]


def _value(word: str) -> Any:
    value = opt.number_or_formula(word.strip())
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_ending(
    flag: str, path: Path | None, ends: tuple[str, ...], needed: bool = False
) -> None:
    if (needed and path is None) or (path is not None and path.suffix not in ends):
        raise DataError(f"This needs {flag} with a file that ends in one of {listing(ends)}.")
