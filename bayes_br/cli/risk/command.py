"""`bayes-br risk`: the questions of risk, asked of a saved result."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_br as br
from bayes_br.cli import options as opt
from bayes_br.cli.messages import say
from bayes_br.cli.risk.options import covariates_in, outlooks_in, places_in, reference_in, values_in
from bayes_br.errors import DataError, listing


class Combined(StrEnum):
    sum = "sum"
    max = "max"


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
    over: Annotated[
        str | None,
        Option(metavar="PERIOD", help="block, year, or a season as DJF or 12,1,2."),
    ] = None,
    statistic: Annotated[Statistic, Option(help="For return levels.")] = Statistic.max,
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE,...", help="A covariate, as month=6,7. May be repeated."),
    ] = None,
    relative_to: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Give the ratio to this, as enso=0 or enso=record."),
    ] = None,
    prob: Annotated[float, Option(metavar="P", help="The probability of the intervals.")] = 0.9,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .csv for answers; for fields also .nc, .zarr or .parquet."),
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Draw a map or a curve, as .png, .pdf or .svg.")
    ] = None,
    backtest: Annotated[bool, Option(help="Warn if the record speaks against the model.")] = True,
    seed: opt.Seed = 1,
    quiet: opt.Quiet = False,
    exposure: Annotated[
        str | None, Option(metavar="COLUMN", help="Ask for losses: the places' column of values.")
    ] = None,
    damage: Annotated[
        Path | None, Option(metavar="FILE", help="A table of intensity and the fraction lost.")
    ] = None,
    total: Annotated[
        Combined, Option(help="Add up a period's losses, or take its largest block's.")
    ] = Combined.sum,
    size: Annotated[
        int | None, Option(metavar="N", help="How many fields to simulate for the losses.")
    ] = None,
    outlook: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="Average over a covariate: enso=record, enso=0.5,1.5, with weights as "
            "enso=0.5:30,1.5:70, or a file with a column month and one for each member.",
        ),
    ] = None,
) -> None:
    """Ask a saved result for probabilities, areal return levels, losses or fields."""
    from bayes_br.inference.new_data import given_covariates

    if (exposure is None) != (damage is None):
        raise DataError("Losses need both --exposure and --damage. Give the other too.")
    asked_for = [exposure, fields] if exposure else [level, return_period, fields]
    if sum(question is not None for question in asked_for) != 1:
        raise DataError("Ask one question: give --level, --return-period, --exposure or --fields.")
    for question, is_asked, flags in (
        ("--level", None if exposure else level, {"--share": share != "any", "--areas": areas}),
        ("--level or --exposure", level or exposure, {"--relative-to": relative_to}),
        (
            "any question but --fields",
            None if fields else True,
            {"--over": over != "block" and over},
        ),
        (
            "--return-period",
            None if exposure else return_period,
            {"--statistic": statistic != Statistic.max},
        ),
        ("--exposure", exposure, {"--total": total != Combined.sum, "--size": size}),
        ("--fields", fields, {"--given": given}),
    ):
        if is_asked is None and (idle := [flag for flag, value in flags.items() if value]):
            raise DataError(f"{idle[0]} goes with {question}. Leave it out, or ask that question.")
    endings = (".nc", ".zarr", ".parquet", ".csv") if fields else (".csv",)
    _check_ending("--out", out, endings, needed=bool(fields))
    _check_ending("--figure", figure, (".png", ".pdf", ".svg"))
    opt.check_inputs_survive([result, sites, damage], filter(None, [out, figure]))
    loaded = br.load(result)
    if not hasattr(loaded, "simulate_given"):
        raise DataError(f"{result} holds no dependence. Give the posterior.nc of bayes-br fit.")
    loaded.auto_backtest = backtest
    covariates = given_covariates(covariates_in(at), outlooks_in(outlook))
    asked = {"sites": places_in(sites, site), "at": covariates, "random_seed": seed}
    period, compared = (
        values_in(over) if over and over[0].isdigit() else over,
        reference_in(relative_to),
    )

    if fields is not None:
        assert out is not None
        return _write_fields(loaded, fields, given, asked, out, figure, quiet)
    if exposure is not None:
        from bayes_br.io.tables.numbers import read_numbers

        assert damage is not None
        how: dict[str, Any] = {
            "over": period or "year",
            "total": total.value,
            "relative_to": compared,
        }
        how |= {"prob": prob, "size": size, "progressbar": not quiet}
        found = loaded.risk(br.Loss(exposure, read_numbers(damage)), **how, **asked)
        years = values_in(return_period or "10,50,100,200")
        answers = [found.mean(), found.return_level(years), found.shortfall(years)]
        _show(answers + ([found.exceedance(values_in(level))] if level else []), out)
        return _save(found.plot(), figure) if figure else None
    if level is not None:
        how = {"over": period or "block", "prob": prob, "relative_to": compared}
        levels = opt.number_or_formula(level) if "," not in level else values_in(level)
        event = {"share": opt.number_or_formula(share), "areas": areas}
        answer = loaded.exceedance(levels, **event, **how, **asked)
    else:
        years = values_in(str(return_period))
        how = {"over": period, "prob": prob}
        answer = loaded.areal_return_level(years, statistic=statistic.value, **how, **asked)
    _show([answer], out)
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

    if given is None and out.suffix in (".parquet", ".csv"):
        if figure:
            raise DataError(
                "--figure maps fields from .nc or .zarr. Change --out, or leave it out."
            )
        loaded.simulate_to(out, size, progressbar=not quiet, **asked)
    elif given is None:
        with loaded.simulate_to(out, size, progressbar=not quiet, **asked) as drawn:
            outer = [
                dim
                for dim in drawn.dims
                if dim in ("sample", "time", *asked["at"], "month", "day_of_year")
            ]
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


def _show(answers: list[Any], out: Path | None) -> None:
    """In a file, several answers are told apart by a first column."""
    import pandas as pd

    from bayes_br.files import write_csv

    tables = []
    for answer in answers:
        table = (
            (answer if answer.sizes else answer.expand_dims("case")).to_dataframe().reset_index()
        )
        values = list(answer.data_vars)
        table = table[[name for name in table if name not in (*values, "case")] + values]
        what, units = answer.attrs["long_name"], answer.attrs["units"]
        simulated = "Simulated data. " if answer.attrs["simulated"] else ""
        facts = [answer.attrs.get(key, "") for key in ("season", "outlook")]
        about = [units] * (units not in ("", "1")) + [fact for fact in facts if fact not in what]
        brackets = f" ({'; '.join(about)})" if about else ""
        say(f"{simulated}The {what}{brackets}, with {100 * answer.attrs['prob']:g}% intervals:")
        for line in table.to_string(index=False, float_format="{:.4g}".format).splitlines():
            say(line)
        tables.append(table.assign(answer=what) if answers[1:] else table)
    if out:
        table = pd.concat(tables)
        labels = sorted((name for name in table if name not in values), key="answer".__ne__)
        write_csv(table[labels + values], out)


def _save(ax: Any, path: Path) -> None:
    from matplotlib import pyplot

    from bayes_br.files import written_whole

    with written_whole(path) as scratch:
        ax.figure.savefig(scratch, format=path.suffix[1:], dpi=150, bbox_inches="tight")
    pyplot.close(ax.figure)


def _check_ending(
    flag: str, path: Path | None, ends: tuple[str, ...], needed: bool = False
) -> None:
    if (needed and path is None) or (path is not None and path.suffix not in ends):
        raise DataError(f"This needs {flag} with a file that ends in one of {listing(ends)}.")
