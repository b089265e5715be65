"""The options that the commands share, and what they mean."""

import re
from collections.abc import Iterable, Sequence
from enum import StrEnum
from inspect import signature
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_br as br
from bayes_br.errors import DataError


class Method(StrEnum):
    nuts = "nuts"
    laplace = "laplace"


class MarginKind(StrEnum):
    gev = "gev"
    ranks = "ranks"
    frechet = "frechet"


_FAMILIES = {
    "brown-resnick": "BrownResnick",
    "smith": "Smith",
    "schlather": "Schlather",
    "extremal-t": "ExtremalT",
    "geometric-gaussian": "GeometricGaussian",
}

Family = Annotated[
    str,
    Option(
        metavar="NAME",
        help=f"{', '.join(_FAMILIES)}. For dependence that fades at high levels, inverted or "
        "inverted-NAME. For risk, mixture or mixture-NAME, which lies between the two.",
    ),
]
Nugget = Annotated[
    str | None,
    Option(metavar="[FORMULA]", help="Estimate a nugget; or give its formula, or a fixed number."),
]
Mixing = Annotated[
    str | None,
    Option(metavar="FORMULA", help='Of a mixture: a formula, or a number to fix. Default: "~ 1".'),
]
Axes = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A column of the sites that counts as distance. May be repeated."),
]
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
    int | None,
    Option(metavar="N", min=4, help="Draws. Default: 1000 for each of 4 chains; 2000 for laplace."),
]
Seed = Annotated[int, Option(metavar="N", min=0, help="One seed gives one result.")]
Sampler = Annotated[Method, Option(help="NUTS, or a fast normal approximation.")]
Tune = Annotated[int | None, Option(metavar="N", min=1, help="NUTS's tuning steps a chain.")]
TargetAccept = Annotated[
    float | None,
    Option(metavar="P", min=0.5, max=0.999, help="NUTS's acceptance rate, against divergences."),
]
Kind = Annotated[MarginKind, Option(help="Fit GEV margins, use ranks, or take them as Frechet.")]
Loc = Annotated[str | None, Option(metavar="FORMULA", help="Each site's GEV location.")]
Scale = Annotated[str | None, Option(metavar="FORMULA", help="The log of the GEV scale.")]
Shape = Annotated[str | None, Option(metavar="FORMULA", help="The GEV shape, or a fixed number.")]
Shared = Annotated[
    str | None,
    Option(metavar="FORMULA", help='Changes in location and scale at all sites, as "~ enso".'),
]
Pooled = Annotated[
    str | None,
    Option(
        metavar="none|shape|complete",
        help="What the sites' margins share. For risk use shape; complete fits trend surfaces.",
    ),
]
Crs = Annotated[
    str | None, Option(metavar="CODE", help="The projection of lon and lat, such as EPSG:5070.")
]
Years = Annotated[
    str | None, Option(metavar="FIRST-LAST", help="The years to keep, as 1979-2015 or 1997,1998.")
]
EnsoVariable = Annotated[str | None, Option(metavar="NAME", help="The ENSO file's column.")]
Missing = Annotated[
    list[str] | None,
    Option(metavar="NUMBER", help="A number that means missing, or none. May be repeated."),
]
DayFirst = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/1997.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The encoding of a text file.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]
Bounds = Annotated[str | None, Option(metavar="W,S,E,N", help="The area, in degrees.")]
Quiet = Annotated[bool, Option("--quiet", help="Hide the progress bars.")]


def years_in(text: str) -> list[int]:
    years: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-:]\s*(\d{1,4})\s*)?", part)
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise DataError(f"--years {text} is not understood. Write 1979-2015, or 1997,1998.")
        years += range(int(span[1]), int(span[2] or span[1]) + 1)
    return years


def bounds_in(text: str | None) -> Any:
    return None if text is None else tuple(re.split(r"[,\s]+", text.strip(" ()[]")))


def check_inputs_survive(inputs: Iterable[Path | str | None], outputs: Iterable[Path]) -> None:
    replaced = {path.expanduser().resolve() for path in outputs}
    for path in filter(None, inputs):
        if Path(path).expanduser().resolve() in replaced:
            raise DataError(f"The results would replace the input {path}. Choose another --out.")


def with_nugget_formula(words: Sequence[str]) -> list[str]:
    """A bare --nugget means "estimate it". Typer has no options whose value may be left out."""
    completed = []
    for word, following in zip_longest(words, words[1:], fillvalue=""):
        has_value = following.lstrip().startswith("~") or re.fullmatch(r"-?[\d.e-]+", following)
        completed += [word, "~ 1"] if word == "--nugget" and not has_value else [word]
    return completed


def family_of(
    name: str, anisotropic: bool, axes: list[str] | None, **parameters: str | None
) -> Any:
    """`parameters` are formulas or numbers as typed, or None for the family's default."""
    words = re.fullmatch(
        "(?:(?:max-?)?(mixture)|(inverted))?-?(.*)", name.lower().replace("_", "-"), re.S
    )
    assert words is not None
    is_mixture, is_inverted, core = words[1], words[2], words[3] or "brown-resnick"
    if core not in _FAMILIES:
        known = ", ".join(_FAMILIES)
        raise DataError(f"--family {name} is not known. Use {known}, inverted or mixture.")
    kind = getattr(br, _FAMILIES[core])
    given = {key: number_or_formula(text) for key, text in parameters.items() if text is not None}
    if "mixing" in given and not is_mixture:
        raise DataError("--mixing needs --family mixture. Add that, or leave it out.")
    mixing = given.pop("mixing", "~ 1")
    if foreign := [key for key in given if key not in signature(kind).parameters]:
        raise DataError(f"--family {core} has no {foreign[0]}. Leave out --{foreign[0]}.")
    family = kind(anisotropic=anisotropic, axes=axes or (), **given)
    if is_mixture:
        return br.MaxMixture(family, mixing)
    return br.Inverted(family) if is_inverted else family


def margins_of(kind: MarginKind, **parameters: str | None) -> "br.Margins | str":
    given = {name: number_or_formula(text) for name, text in parameters.items() if text is not None}
    if kind == MarginKind.gev:
        return br.Margins(**given)  # type: ignore[arg-type]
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
