"""The saved format: one NetCDF file of arrays and JSON, which runs no code when it is read."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.errors import DataError, Message, Remedy
from bayes_br.files import PathLike, write_netcdf
from bayes_br.version import __version__

FORMAT_VERSION = 3

# The last is a list, which would come back as text that ArviZ cannot use. It has a default.
_NOT_KEPT = ("_FillValue", "missing_value", "scale_factor", "add_offset", "sample_dims")
_LIBRARIES = (
    *("numpy", "scipy", "numba", "xarray", "formulaic"),
    *("pymc", "pytensor", "nutpie", "arviz"),
)


@dataclass(frozen=True)
class Saved:
    """The contents of a saved result."""

    kind: str
    settings: dict[str, Any]
    groups: dict[str, xr.Dataset]
    versions: dict[str, str]
    format: int


@cache
def library_versions() -> dict[str, str]:
    """The versions of everything that bears on a result."""
    versions = {"bayes_br": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def write_result(
    path: PathLike,
    kind: str,
    settings: Mapping[str, Any],
    groups: Mapping[str, xr.Dataset],
    versions: Mapping[str, str] | None = None,
) -> None:
    """Write a result, whole or not at all. `versions` are those that computed it."""
    header = {
        "bayes_br_format": FORMAT_VERSION,
        "kind": kind,
        "settings": to_json(settings),
        "versions": json.dumps(dict(versions or library_versions())),
    }
    parts = {"/": xr.Dataset(attrs=header)} | {name: _storable(g) for name, g in groups.items()}
    # The checksum turns a damaged number into an error.
    write_netcdf(parts, path, zlib=True, complevel=1, fletcher32=True)


def read_result(path: PathLike) -> Saved:
    """Read a saved result into memory."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {file}. Give the path that was passed to .save().")
    with reading_saved(file):
        # Microseconds, unlike the default, reach the dates of long climate runs.
        dates = xr.coders.CFDatetimeCoder(time_unit="us")
        opened = xr.open_groups(file, engine="h5netcdf", decode_times=dates, decode_timedelta=False)
        try:
            header = opened["/"].attrs
            _check_format(file, header)
            groups = {name[1:]: group.load() for name, group in opened.items() if name != "/"}
        finally:
            for group in opened.values():
                group.close()
        settings, versions = from_json(header["settings"]), json.loads(header["versions"])
        return Saved(
            str(header["kind"]), settings, groups, versions, int(header["bayes_br_format"])
        )


def to_json(contents: Any) -> str:
    """JSON in which a message keeps its remedies, so that the command line can still word them."""
    return json.dumps(_with_remedies(contents), default=_plain)


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_as_message)


def _with_remedies(value: Any) -> Any:
    if isinstance(value, Message) and value.remedies:
        return {"_message": list(map(_with_remedies, value.parts))}
    if isinstance(value, Remedy):
        return {"_remedy": {name: part for name, part in vars(value).items() if part is not ...}}
    if isinstance(value, Mapping):
        return {name: _with_remedies(item) for name, item in value.items()}
    return list(map(_with_remedies, value)) if isinstance(value, list | tuple) else value


def _as_message(found: dict[str, Any]) -> Any:
    if list(found) == ["_remedy"]:
        return Remedy(**found["_remedy"])
    return Message(*found["_message"]) if list(found) == ["_message"] else found


@contextmanager
def reading_saved(path: PathLike) -> Iterator[None]:
    """Turn whatever goes wrong with a damaged file into one clear error."""
    try:
        yield
    except DataError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or is not a saved result ({type(error).__name__}: {error}). "
            "Copy it again from where it was saved, or repeat the run."
        ) from error


def _check_format(path: Path, header: Mapping[str, Any]) -> None:
    if "bayes_br_format" not in header:
        raise DataError(f"{path} is not a saved result. For a file of maxima, use read_maxima.")
    if int(header["bayes_br_format"]) > FORMAT_VERSION:
        raise DataError(
            f"{path} is in format {header['bayes_br_format']}, and this version reads formats up "
            f"to {FORMAT_VERSION}. Upgrade bayes_br to open it."
        )


def _storable(group: xr.Dataset) -> xr.Dataset:
    """A copy without the packing of the file that it came from, and with plain attributes."""
    copy = group.drop_encoding().copy()
    holders: list[Any] = [copy, *copy.variables.values()]
    for holder in holders:
        holder.attrs = {
            str(name): _attribute(value)
            for name, value in holder.attrs.items()
            if name not in _NOT_KEPT
        }
    for name, variable in copy.variables.items():
        if variable.dtype.kind in "OT" and not variable.size:
            copy = copy.assign({name: variable.astype(str)})
    return copy


def _attribute(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str | int | float | np.number):
        return value
    if isinstance(value, np.ndarray | list | tuple) and all(
        isinstance(item, int | float | np.number) for item in np.ravel(np.array(value, object))
    ):
        return np.ravel(value).astype(float)
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
