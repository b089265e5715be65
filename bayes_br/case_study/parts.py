"""Finished parts of a study on disk, named by a fingerprint of all that went into them."""

import hashlib
import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import DataError
from bayes_br.files import write_text
from bayes_br.inference.storage import library_versions
from bayes_br.loading import load
from bayes_br.parallel import RandomSeed, resolve_seed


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


class Parts:
    """One case's folder. A part that is absent or damaged is computed, and saved whole."""

    def __init__(self, root: Path, name: str, *inputs: Any) -> None:
        readable = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "case"
        self.folder = root / f"{readable}-{fingerprint(name, library_versions(), *inputs)}"

    def path(self, kind: str, suffix: str, *inputs: Any) -> Path:
        """`inputs` are what this part depends on beyond the case's own."""
        return self.folder / (f"{kind}-{fingerprint(*inputs)}{suffix}" if inputs else kind + suffix)

    @staticmethod
    def result(path: Path, compute: Callable[[], Any]) -> Any:
        with suppress(DataError):
            return load(path)
        compute().save(path)
        # Read back, so that a fresh run and a resumed one go on from the very same numbers.
        return load(path)

    @staticmethod
    def table(path: Path, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """A table with its `attrs`, in JSON, which keeps every digit."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            return _read_table(path)
        table = compute()
        contents = {"columns": table.to_dict("list"), "attrs": table.attrs}
        write_text(json.dumps({"digest": fingerprint(contents), **contents}, indent=1), path)
        return _read_table(path)


def _read_table(path: Path) -> pd.DataFrame:
    contents = dict(json.loads(path.read_text(encoding="utf-8")))
    if contents.pop("digest") != fingerprint(contents):
        raise ValueError(f"{path} has changed since it was written")
    table = pd.DataFrame(contents["columns"])
    table.attrs = contents["attrs"]
    return table
