"""The options that `fit` and `study` share, and what they mean."""

import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from bayes_br.cli.data_commands import Block
from bayes_br.errors import DataError

if TYPE_CHECKING:
    import xarray as xr

    from bayes_br.spec.margins import Margins


class Method(StrEnum):
    nuts = "nuts"
    laplace = "laplace"


class MarginKind(StrEnum):
    gev = "gev"
    ranks = "ranks"
    frechet = "frechet"


Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Sites = Annotated[
    Path | None, Option(metavar="FILE", help="A table of the sites, with lon and lat or x and y.")
]
Enso = Annotated[
    Path | None, Option(metavar="FILE", help="A monthly ENSO index, which formulas call enso.")
]
Anisotropic = Annotated[bool, Option(help="Let the dependence differ by direction.")]
MaxDistance = Annotated[
    float | None,
    Option(metavar="KM", help="Use pairs up to this far apart. Default: 20 neighbours a site."),
]
Neighbours = Annotated[
    int | None, Option(metavar="C", help="On a grid, use pairs within C steps, diagonals too.")
]
Replicates = Annotated[int, Option(metavar="N", min=19, help="Bootstrap replicates.")]
Draws = Annotated[
    int | None, Option(metavar="N", min=4, help="Draws for each of 4 chains; in all for laplace.")
]
Seed = Annotated[int, Option(metavar="N", min=0, help="One seed gives one result.")]
Sampler = Annotated[Method, Option(help="NUTS, or a fast normal approximation.")]
Tune = Annotated[int | None, Option(metavar="N", min=1, help="NUTS's tuning steps a chain.")]
TargetAccept = Annotated[
    float | None,
    Option(metavar="P", min=0.5, max=0.999, help="NUTS's acceptance rate, against divergences."),
]
Kind = Annotated[MarginKind, Option(help="Fit GEV margins, use ranks, or take them as Frechet.")]
Loc = Annotated[str | None, Option(metavar="FORMULA", help='The GEV location, as "~ enso".')]
Scale = Annotated[str | None, Option(metavar="FORMULA", help="The log of the GEV scale.")]
Shape = Annotated[str | None, Option(metavar="FORMULA", help="The GEV shape, or a fixed number.")]
Crs = Annotated[str | None, Option(help="The projection of lon and lat, such as EPSG:5070.")]
Years = Annotated[str | None, Option(metavar="FIRST-LAST", help="The years to keep.")]
Blocks = Annotated[Block | None, Option(help="What each value is the maximum of.")]
EnsoVariable = Annotated[str | None, Option(metavar="NAME", help="The ENSO file's column.")]
Missing = Annotated[
    list[str] | None,
    Option(metavar="NUMBER", help="A number that means missing, or none. May be repeated."),
]
DayFirst = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/1997.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The encoding of a text file.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]


@dataclass(frozen=True)
class Reader:
    """How the input files are to be read."""

    sites: Path | None
    block: Block | None
    years: str | None
    missing: list[str] | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None

    def maxima(self, path: Path, variable: str | None) -> "xr.DataArray":
        from bayes_br.data.reading import read_maxima

        block = self.block and self.block.value
        found = read_maxima(path, sites=self.sites, variable=variable, block=block, **self._table())
        return self.in_years(found.rename(found.name or path.name.split(".")[0]))

    def series(self, path: str, variable: str | None) -> "xr.DataArray":
        from bayes_br.data.layout import as_series
        from bayes_br.data.reading import read_series

        with read_series(path, sites=self.sites, variable=variable, **self._table()) as found:
            return self.in_years(as_series(found))

    def covariates(self, enso: Path | None, variable: str | None) -> dict[str, Any] | None:
        from bayes_br.data.enso import read_enso

        if enso is None:
            return None
        try:
            return {"enso": read_enso(enso, variable=variable)}
        except DataError as error:
            if "variable=" in str(error):
                raise DataError(str(error).replace("variable=", "--enso-variable")) from None
            # The options describe the maxima's file, so this one gets only those that it asks for.
            asked = {name: value for name, value in self._table().items() if name in str(error)}
            return {"enso": read_enso(enso, variable=variable, **asked)}

    def in_years(self, data: "xr.DataArray") -> "xr.DataArray":
        if self.years is None:
            return data
        if not (span := re.fullmatch(r"\s*(\d{1,4})\s*[-:]\s*(\d{1,4})\s*", self.years)):
            raise DataError(f"--years {self.years} is not understood. Write it as 1979-2015.")
        year = data["year"].values
        kept = (year >= int(span[1])) & (year <= int(span[2]))
        if not kept.any():
            raise DataError(
                f"--years {self.years} keeps nothing: the data run from {year[0]} to {year[-1]}."
            )
        return data.isel(time=kept)

    def _table(self) -> dict[str, Any]:
        options = {n: getattr(self, n) for n in ("dayfirst", "decimal", "encoding", "sheet")}
        if not self.missing:
            return options
        try:
            return options | {"missing": [float(c) for c in self.missing if c.lower() != "none"]}
        except ValueError:
            raise DataError(
                f"--missing takes a number, or none, not {' '.join(self.missing)}."
            ) from None


def margins_of(kind: MarginKind, **parameters: str | None) -> "Margins | str":
    from bayes_br.spec.margins import Margins

    given = {name: number_or_formula(text) for name, text in parameters.items() if text is not None}
    if kind == MarginKind.gev:
        return Margins(**given)  # type: ignore[arg-type]
    if given:
        raise DataError(f"--{next(iter(given))} needs GEV margins. Leave out --margins {kind}.")
    return kind.value


def number_or_formula(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def nuts_options(method: Method, **options: float | None) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    if given and method != Method.nuts:
        raise DataError(f"--tune and --target-accept are for NUTS. Leave out --method {method}.")
    return given


def file_names(**paths: Path | None) -> dict[str, str]:
    """The inputs for a report, without the folders, which its readers have no need of."""
    return {f"{what} file": path.name for what, path in paths.items() if path is not None}


def warnings_so_far(context: typer.Context) -> list[str]:
    return list(context.obj or ())
