"""The input files, read as the options say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from typer import Context, Option

import bayes_br as br
from bayes_br.cli.messages import say
from bayes_br.cli.options import years_in
from bayes_br.errors import DataError, Message, Remedy, listing

if TYPE_CHECKING:
    import xarray as xr


BLOCKS = "month, season, year, or a length such as 14D or 6M"
Blocks = Annotated[
    str | None, Option(metavar="NAME", help=f"What each value is the maximum of: {BLOCKS}.")
]
StartMonth = Annotated[
    int | None,
    Option(metavar="MONTH", min=1, max=12, help="The month in which years start, as 10."),
]
Columns = Annotated[
    list[str] | None,
    Option(
        metavar="ROLE=HEADING", help="What a table's column holds, as site=STAID. May be repeated."
    ),
]
Minima = Annotated[bool, Option("--minima", help="The extremes are lows, such as frosts.")]
Names = Annotated[str | None, Option(metavar="A,B,C", help="A heading for each column of a table.")]


@dataclass(frozen=True)
class Reader:
    """How the input files are to be read."""

    sites: Path | str | None
    block: str | None
    years: str | None
    missing: Sequence[str] | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    start_month: int | None
    columns: Sequence[str] | None
    names: str | None
    minima: bool

    @classmethod
    def of(cls, context: Context) -> Self:
        """From the running command, which has an option named after each field."""
        return cls(**{field.name: context.params[field.name] for field in fields(cls)})

    def __post_init__(self) -> None:
        if self.years is not None:
            years_in(self.years)  # A slip shows before the files are read.
        self._layout()

    def maxima(self, path: Path, variable: str | None) -> "xr.DataArray":
        found = (br.read_minima if self.minima else br.read_maxima)(
            path,
            sites=self.sites,
            variable=variable,
            block=self.block,
            start_month=self.start_month,
            **self._table(),
            **self._layout(),
        )
        return self.in_years(_told(found, path).rename(found.name or path.name.split(".")[0]))

    def maxima_or_days(self, path: Path, variable: str | None) -> "xr.DataArray":
        """A daily series as blocks of a day. Any other file is read as maxima."""
        from bayes_br.data.extremes import MINIMA
        from bayes_br.data.layout import as_maxima

        try:
            return self.maxima(path, variable)
        except DataError as error:
            if "threshold" not in Message(error).remedies:
                raise
        found = self.series(str(path), variable).assign_attrs(MINIMA if self.minima else {})
        found = found.rename(found.name or path.name.split(".")[0])
        return self.in_years(as_maxima(found, need_positions=False, apart=False, may_be_daily=True))

    def series(self, paths: str | list[str], variable: str | None, **area: Any) -> "xr.DataArray":
        options = {**area, **self._table(), **self._layout()}
        return _told(br.read_series(paths, sites=self.sites, variable=variable, **options), paths)

    def covariates(self, enso: Path | None, variable: str | None) -> dict[str, Any] | None:
        if enso is None:
            return None
        # The options describe the maxima's file, so this one gets only those that it asks for.
        asked: dict[str, Any] = {}
        while True:
            try:
                return {"enso": _told(br.read_enso(enso, variable=variable, **asked), enso)}
            except DataError as error:
                message = Message(error)
            wanted = {
                n: v for n, v in self._table().items() if n in message.remedies and n not in asked
            }
            if not wanted:
                raise DataError(*map(_for_enso, message.parts)) from None
            asked |= wanted

    def in_years(self, data: "xr.DataArray") -> "xr.DataArray":
        if self.years is None:
            return data
        kept = data["year"].isin(years_in(self.years)).values
        if not kept.any():
            first, last = data["year"].values[[0, -1]]
            raise DataError(
                f"--years {self.years} keeps nothing: the data run from {first} to {last}."
            )
        return data.isel(time=kept)

    def _layout(self) -> dict[str, Any]:
        roles: dict[str, list[str]] = {}
        # A comma that no role follows is part of a heading.
        for pair in (p for text in self.columns or () for p in re.split(r",(?= ?\w+=)", text)):
            role, is_pair, heading = pair.partition("=")
            if not is_pair:
                raise DataError(f"--columns takes a role and a heading, as site=STAID, not {pair}.")
            roles.setdefault(role.strip(), []).append(heading.strip())
        columns = {role: found if found[1:] else found[0] or None for role, found in roles.items()}
        names = None if self.names is None else [name.strip() for name in self.names.split(",")]
        return {"columns": columns or None, "names": names}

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


def _told(array: "xr.DataArray", paths: Any) -> "xr.DataArray":
    """The array, once the user is told how it was read."""
    source = listing(paths, 2) if isinstance(paths, list) else paths
    say(f"Read {source}: {array.attrs['read_as']}.", err=True)
    return array


def _for_enso(part: str | Remedy) -> str | Remedy:
    """The index has a flag of its own for its variable, and none for its layout."""
    if isinstance(part, Remedy) and part.keyword in ("variable", "columns", "names"):
        return replace(part, keyword=f"enso_{part.keyword}", python=str(part))
    return part
