"""The places, covariates and outlooks of `bayes-br risk`, from the text of its options."""

from pathlib import Path
from typing import Any

import bayes_br as br
from bayes_br.cli import options as opt
from bayes_br.errors import DataError


def places_in(path: Path | None, labels: list[str] | None) -> Any:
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


def covariates_in(texts: list[str] | None) -> dict[str, Any]:
    return {n: values_in(text) if "," in text else _value(text) for n, text in _assignments(texts)}


def _assignments(texts: list[str] | None) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in texts or ()]
    if wrong := [name for name, _, value in pairs if not value]:
        raise DataError(
            f"{wrong[0]} is not understood. Write a covariate as NAME=VALUE, as enso=1."
        )
    names = [name.strip() for name, _, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise DataError(f"{twice[0]} is given twice. Give it once, with commas between its values.")
    return [(name.strip(), text.strip()) for name, _, text in pairs]


def reference_in(texts: list[str] | None) -> dict[str, Any] | None:
    found = covariates_in(texts)
    return {n: br.Outlook() if value == "record" else value for n, value in found.items()} or None


def outlooks_in(texts: list[str] | None) -> dict[str, Any]:
    from bayes_br.io.tables.numbers import read_forecast

    found = {}
    for name, text in _assignments(texts):
        if text == "record":
            found[name] = br.Outlook()
        elif (path := Path(text).expanduser()).is_file():
            found[name] = br.Outlook(read_forecast(path))
        else:
            values, _, weights = zip(
                *(word.partition(":") for word in text.split(",")), strict=True
            )
            if any(weights) != all(weights) or "." in text.strip(".,:-+0123456789 ")[1:]:
                raise DataError(
                    f"--outlook {name}={text} is no file, and no list such as 0.5,1.5 or, with a "
                    "weight for each value, 0.5:30,1.5:70."
                )
            given = list(map(_value, weights)) if all(weights) else None
            found[name] = br.Outlook(list(map(_value, values)), given)
    return found


def values_in(text: str) -> list[Any]:
    return [_value(word) for word in text.split(",")]


def _value(word: str) -> Any:
    value = opt.number_or_formula(word.strip())
    return int(value) if isinstance(value, float) and value.is_integer() else value
