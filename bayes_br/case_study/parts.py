"""Finished parts of a study on disk, named by a fingerprint of all that went into them."""

import hashlib
import json
import re
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.case_study.analysis import Store
from bayes_br.errors import DataError
from bayes_br.files import write_text
from bayes_br.inference.storage import from_json, library_versions, to_json
from bayes_br.loading import load
from bayes_br.parallel import RandomSeed, resolve_seed

# Cases run side by side, and xarray's readers of NetCDF are not all safe in threads.
_HDF5 = threading.Lock()


def fingerprint(*inputs: Any) -> str:
    """A digest of arrays, with their coordinates and attributes, and of plain settings."""
    digest = hashlib.sha256()
    for item in inputs:
        if not isinstance(item, xr.DataArray):
            digest.update(json.dumps(item, sort_keys=True, default=repr).encode())
            continue
        named = {"": item.variable} | {str(name): c.variable for name, c in item.coords.items()}
        for name, variable in sorted(named.items()):
            values = variable.values
            about = (name or item.name, variable.dims, values.shape, variable.attrs)
            digest.update(json.dumps(about, sort_keys=True, default=repr).encode())
            if values.dtype.kind in "fiub":
                digest.update(np.ascontiguousarray(values, dtype=float).data)
            else:
                digest.update(json.dumps(values.astype(str).tolist()).encode())
    return digest.hexdigest()[:16]


def remembered_seed(folder: Path, random_seed: RandomSeed) -> int:
    """The seed given, or else the one that an earlier run drew, so that it too can resume."""
    if random_seed is not None:
        return resolve_seed(random_seed)
    file = folder / "seed.txt"
    with suppress(OSError, ValueError):
        return resolve_seed(int(file.read_text()))
    seed = resolve_seed(None)
    write_text(f"{seed}\n", file)
    return seed


class Parts(Store):
    """One case's folder. A part that is absent or damaged is computed, and saved whole.

    Once `stop` is set, asking for a part ends the case.
    """

    def __init__(
        self, root: Path, name: str, *inputs: Any, stop: threading.Event | None = None
    ) -> None:
        readable = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "case"
        self.folder = root / f"{readable}-{fingerprint(name, library_versions(), *inputs)}"
        self.files: dict[str, Path] = {}
        self.stop = stop or threading.Event()

    def _path(self, kind: str, suffix: str, inputs: tuple[Any, ...]) -> Path:
        if self.stop.is_set():
            raise CancelledError
        return self.folder / (f"{kind}-{fingerprint(*inputs)}{suffix}" if inputs else kind + suffix)

    def result(self, kind: str, compute: Callable[[], Any], *inputs: Any) -> Any:
        """A saved result, whose file is then in `files`; or None if `compute` gives None."""
        path = self._path(kind, ".nc", inputs)
        try:
            with _HDF5:
                found = load(path)
        except DataError:
            if (found := compute()) is None:
                return None
            with _HDF5:
                found.save(path)
                # Read back, so that a fresh run and a resumed one go on from the very same numbers.
                found = load(path)
        self.files[kind] = path
        return found

    def table(self, kind: str, compute: Callable[[], pd.DataFrame], *inputs: Any) -> pd.DataFrame:
        """A table with its `attrs`, in JSON, which keeps every digit."""
        path = self._path(kind, ".json", inputs)
        with suppress(OSError, ValueError, LookupError, TypeError):
            return _read_table(path)
        table = compute()
        contents = {"columns": table.to_dict("list"), "attrs": table.attrs}
        write_text(to_json({"digest": fingerprint(contents), **contents}), path)
        return _read_table(path)


def _read_table(path: Path) -> pd.DataFrame:
    contents = dict(from_json(path.read_text(encoding="utf-8")))
    if contents.pop("digest") != fingerprint(contents):
        raise ValueError(f"{path} has changed since it was written")
    table = pd.DataFrame(contents["columns"])
    table.attrs = contents["attrs"]
    return table
