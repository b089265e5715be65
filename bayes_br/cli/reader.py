"""The input files, read as the options say."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayes_br as br
from bayes_br.cli.options import Block, years_in
from bayes_br.errors import DataError

if TYPE_CHECKING:
    import xarray as xr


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

    def __post_init__(self) -> None:
        if self.years is not None:
            years_in(self.years)  # A slip shows before the files are read.

    def maxima(self, path: Path, variable: str | None) -> "xr.DataArray":
        block = self.block and self.block.value
        found = br.read_maxima(
            path, sites=self.sites, variable=variable, block=block, **self._table()
        )
        return self.in_years(found.rename(found.name or path.name.split(".")[0]))

    def series(self, paths: str | list[str], variable: str | None, **area: Any) -> "xr.DataArray":
        return br.read_series(paths, sites=self.sites, variable=variable, **area, **self._table())

    def covariates(self, enso: Path | None, variable: str | None) -> dict[str, Any] | None:
        if enso is None:
            return None
        try:
            return {"enso": br.read_enso(enso, variable=variable)}
        except DataError as error:
            if "variable=" in str(error):
                raise DataError(str(error).replace("variable=", "--enso-variable")) from None
            # The options describe the maxima's file, so this one gets only those that it asks for.
            asked = {name: value for name, value in self._table().items() if name in str(error)}
            return {"enso": br.read_enso(enso, variable=variable, **asked)}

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
