"""Writing more fields than memory holds to NetCDF or Zarr, a few at a time and resumably.

Work goes on under the name `<path>.partial`, beside a note of how far it has come, and takes its
own name only once it is whole. Each chunk has its own seed, so stopping changes nothing.
"""

import json
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from tqdm import tqdm

from bayes_br.dependence.risk.fields import FieldRequest
from bayes_br.errors import DataError, Remedy
from bayes_br.files import PathLike, write_text
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, available_cores, resolve_seed, run_tasks

_VALUES_A_CHUNK = 2_000_000
_CHUNKS_FOR_AN_EXECUTOR = 32


def write_event_set(
    path: PathLike,
    request: FieldRequest,
    fingerprint: str,
    random_seed: RandomSeed,
    executor: Executor | None,
    progressbar: bool,
) -> xr.DataArray:
    target, layout = Path(path).expanduser(), request.layout.rename(request.layout.name or "maxima")
    if target.suffix not in (".nc", ".zarr"):
        raise DataError(f"{target} must end in .nc for NetCDF, or .zarr for Zarr.")
    partial, note = (target.with_name(target.name + end) for end in (".partial", ".partial.json"))
    store = _Zarr(partial) if target.suffix == ".zarr" else _NetCDF(partial)
    name, size = str(layout.name), len(layout)
    earlier = _earlier(target, partial, note, name)
    seed = resolve_seed(earlier.get("random_seed") if random_seed is None else random_seed)
    state = {"fingerprint": fingerprint, "random_seed": seed}
    if earlier and any(earlier.get(key) != value for key, value in state.items()):
        raise DataError(
            f"{target if target.exists() else partial} holds something else: it differs in the "
            "model, the places, the covariates, the size or the seed. Choose another ",
            Remedy("out", python="path"),
            ", or delete it.",
        )
    if target.exists():
        return _opened(target, name)

    step = max(1, _VALUES_A_CHUNK * size // layout.size)
    done = first = earlier.get("done", 0)
    if not done:
        _check_space(target, 4 * layout.size)
        write_text(json.dumps(state | {"done": 0}), note)
        store.create(layout.assign_attrs(fingerprint=fingerprint, random_seed=str(seed)), step)
    wave = step * (available_cores() if executor is None else _CHUNKS_FOR_AN_EXECUTOR)
    with tqdm(total=size, initial=done, desc="Fields", disable=not progressbar) as bar:
        while done < size:
            # The first chunk goes alone, so that threads find the factorisation made.
            end = min(done + (step if executor is None and done == first else wave), size)
            chunks = [(start, min(step, end - start)) for start in range(done, end, step)]
            drawn = run_tasks(_chunk, (request, seed), chunks, executor=executor, progressbar=False)
            with store.variable(name) as variable:
                for (start, count), values in zip(chunks, drawn, strict=True):
                    variable[start : start + count] = values
            write_text(json.dumps(state | {"done": end}), note)
            bar.update(end - done)
            done = end
    os.replace(partial, target)
    note.unlink()
    return _opened(target, name)


def _chunk(shared: tuple[FieldRequest, int], chunk: tuple[int, int]) -> Array:
    (request, seed), (start, count) = shared, chunk
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*b"events", start)))
    return request.draw(count, rng).astype(np.float32)


def _earlier(target: Path, partial: Path, note: Path, name: str) -> dict[str, Any]:
    """What an earlier run left. A file that is not ours has no fingerprint."""
    try:
        if target.exists():
            with _opened(target, name) as whole:
                return {**whole.attrs, "random_seed": int(whole.attrs["random_seed"])}
        return dict(json.loads(note.read_text(encoding="utf-8"))) if partial.exists() else {}
    except (OSError, ValueError, KeyError):
        return {"fingerprint": None}


def _opened(path: Path, name: str) -> xr.DataArray:
    options: Any = {"engine": "zarr", "consolidated": False} if path.suffix == ".zarr" else {}
    dataset = xr.open_dataset(path, **options)
    fields = dataset[name]
    fields.set_close(dataset.close)
    return fields


def _check_space(target: Path, n_bytes: int) -> None:
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if n_bytes > (free := shutil.disk_usage(folder).free):
        raise DataError(
            f"These fields take {n_bytes / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} GB "
            "free. Ask for fewer, or write them elsewhere."
        )


def _labels(layout: xr.DataArray) -> tuple[xr.Dataset, dict[str, Any]]:
    """The coordinates as a file holds them, and the attributes of the fields that name them."""
    labels = xr.Dataset(coords=layout.coords).drop_encoding()
    texts = {n: c.astype(str) for n, c in labels.coords.items() if c.dtype.kind == "O"}
    is_text = {
        n: c for n, c in texts.items() if not isinstance(labels.indexes.get(n), xr.CFTimeIndex)
    }
    extra = " ".join(str(name) for name in layout.coords if name not in layout.dims)
    return labels.assign_coords(is_text), layout.attrs | ({"coordinates": extra} if extra else {})


class _NetCDF:
    def __init__(self, path: Path) -> None:
        self.path = path

    def create(self, layout: xr.DataArray, step: int) -> None:
        labels, attrs = _labels(layout)
        labels.to_netcdf(self.path, engine="netcdf4")
        with netCDF4.Dataset(self.path, "a") as file:
            for dim in set(layout.dims) - set(file.dimensions):
                file.createDimension(str(dim), layout.sizes[dim])
            # In one piece, laid out now: later writes change no index that a crash could tear.
            dims = tuple(map(str, layout.dims))
            fields = file.createVariable(
                str(layout.name), "f4", dims, contiguous=True, fill_value=False
            )
            fields.setncatts(attrs)
            fields[(-1,) * layout.ndim] = np.nan

    @contextmanager
    def variable(self, name: str) -> Iterator[Any]:
        with netCDF4.Dataset(self.path, "a") as file:
            yield file[name]


class _Zarr:
    def __init__(self, path: Path) -> None:
        try:
            import zarr
        except ImportError:
            raise DataError("Writing Zarr needs the package zarr: pip install zarr.") from None
        self.path, self._open = path, zarr.open_group

    def create(self, layout: xr.DataArray, step: int) -> None:
        labels, attrs = _labels(layout)
        labels.to_zarr(self.path, mode="w", zarr_format=2, consolidated=False)
        self._open(self.path).create_array(
            str(layout.name),
            shape=layout.shape,
            chunks=(min(step, len(layout)), *layout.shape[1:]),
            dtype="f4",
            fill_value=np.nan,
            attributes={"_ARRAY_DIMENSIONS": list(map(str, layout.dims)), **attrs},
        )

    @contextmanager
    def variable(self, name: str) -> Iterator[Any]:
        yield self._open(self.path)[name]
