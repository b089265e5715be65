"""Writing more fields than memory holds to NetCDF or Zarr, a few at a time and resumably.

Work goes on under the name `<path>.partial`, beside a note of how far it has come, and takes its
own name only once it is whole. Each chunk has its own seed, so stopping changes nothing. A lock
keeps a second run away meanwhile.
"""

import glob
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from bayes_br.dependence.risk.event_sets import tables
from bayes_br.dependence.risk.event_sets.cf import (
    NetCDF,
    Zarr,
    named_for_file,
    opened,
    plain_labels,
    sorting_orders,
)
from bayes_br.dependence.risk.fields import Choices, FieldRequest
from bayes_br.errors import DataError, Remedy, warn
from bayes_br.files import PathLike, locked, write_text
from bayes_br.kernels.compile import Array, Indices
from bayes_br.parallel import (
    RandomSeed,
    Workers,
    available_cores,
    generator_for,
    resolve_seed,
    run_tasks,
)

_VALUES_A_CHUNK = 2_000_000
_CHUNKS_FOR_AN_EXECUTOR = 32


def write_event_set(
    path: PathLike, request: FieldRequest, model: str, random_seed: RandomSeed, workers: Workers
) -> xr.DataArray | Path:
    """See `Result.simulate_to`. `model` describes the model."""
    target = Path(path).expanduser()
    if target.suffix in (".nc", ".zarr"):
        return _write_fields(target, request, model, random_seed, workers)
    if target.suffix not in tables.ENDINGS:
        raise DataError(f"{target} must end in .nc, .zarr, .parquet or .csv.")
    tables.check_target(target)
    # A table cannot be taken up again half-way, so the fields go through a file that can.
    between = target.with_name(f"{target.name}.fields.nc")
    with _write_fields(between, request, model, random_seed, workers) as fields:
        tables.write_table(fields, target)
    between.unlink()
    return target


def _write_fields(
    target: Path, request: FieldRequest, model: str, random_seed: RandomSeed, workers: Workers
) -> xr.DataArray:
    layout = named_for_file(request.layout)
    partial, note = (target.with_name(target.name + end) for end in (".partial", ".partial.json"))
    store = Zarr(partial) if target.suffix == ".zarr" else NetCDF(partial)
    name, step = str(layout.name), max(1, _VALUES_A_CHUNK * len(layout) // layout.size)
    orders = sorting_orders(layout)
    with locked(target, f".{glob.escape(note.name)}.*.part"):
        earlier = _earlier(target, partial, note, name)
        seed = resolve_seed(earlier.get("random_seed") if random_seed is None else random_seed)
        state = {"fingerprint": request.fingerprint(model), "random_seed": seed}
        if target.exists() and _is_from_before(earlier, target, layout):
            state["fingerprint"] = earlier["fingerprint"]
        if earlier and any(earlier.get(key) != value for key, value in state.items()):
            raise DataError(
                f"{target if target.exists() else partial} holds something else: it differs in the "
                "data, the model, the places, the covariates, the size or the seed. "
                "Choose another ",
                Remedy("out", python="path"),
                ", or delete it.",
            )
        if not target.exists():
            if done := earlier.get("done", 0):
                _check_intact(store, name, range(0, done, step))
            else:
                _check_space(target, 4 * layout.size)
            choices = request.choose(generator_for(seed, "choices"))
            if not done:
                labelled = _in_order(layout.assign_coords(request.events(choices)), orders)
                write_text(json.dumps(state | {"done": 0}), note)
                with _writing(partial):
                    labelled = labelled.assign_attrs(state, random_seed=str(seed))
                    store.create(labelled, request.crs, step)
            for start, values in _chunks(request, choices, seed, done, step, workers):
                with _writing(partial), store.variable(name) as variable:
                    variable[start : start + len(values)] = xr.Variable(layout.dims, values)[
                        orders
                    ].values
                write_text(json.dumps(state | {"done": start + len(values)}), note)
            os.replace(partial, target)
        note.unlink(missing_ok=True)
    whole = opened(target, name)
    as_asked = whole.sel({dim: layout[dim].values for dim in orders})
    as_asked.set_close(whole.close)
    return as_asked


def _in_order(layout: xr.DataArray, orders: dict[Any, Indices]) -> xr.DataArray:
    """The labels, without a copy of the empty array that they stand around."""
    labels = layout.coords.to_dataset().isel(orders).coords
    return xr.DataArray(layout.variable, labels, name=layout.name, attrs=layout.attrs)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # Of a full disk, NetCDF says only "HDF error".
        advice = "If the disk is full, make room, and repeat the call to go on."
        raise OSError(f"Cannot write {path} ({error}). {advice}") from None


def _chunks(
    request: FieldRequest, choices: Choices, seed: int, done: int, step: int, workers: Workers
) -> Iterator[tuple[int, Array]]:
    """The fields that are left, as each chunk's first sample and its values."""
    size, is_local = len(request.layout), workers.executor is None
    wave = step * (available_cores() if is_local else _CHUNKS_FOR_AN_EXECUTOR)
    # The first chunk goes alone, so that threads find the factorisation made.
    edges = [done, *range(done + (step if is_local else wave), size, wave), size]
    with tqdm(total=size, initial=done, desc="Fields", disable=not workers.progressbar) as bar:
        for first, end in pairwise(edges):
            chunks = {
                start: choices.part(start, min(step, end - start))
                for start in range(first, end, step)
            }
            drawn = run_tasks(_chunk, (request, seed), list(chunks.items()), workers)
            yield from zip(chunks, drawn, strict=True)
            bar.update(end - first)


def _chunk(shared: tuple[FieldRequest, int], chunk: tuple[int, Choices]) -> Array:
    (request, seed), (start, choices) = shared, chunk
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*b"events", start)))
    return request.draw(choices, rng).astype(np.float32)


def _earlier(target: Path, partial: Path, note: Path, name: str) -> dict[str, Any]:
    """What an earlier run left. A file that is not ours has no fingerprint."""
    try:
        if target.exists():
            with opened(target, name) as whole:
                return {**whole.attrs, "random_seed": int(whole.attrs["random_seed"])}
        state = dict(json.loads(note.read_text(encoding="utf-8"))) if partial.exists() else {}
        return state if state.get("done") else {}
    except (OSError, ValueError, KeyError):
        return {"fingerprint": None}


def _is_from_before(earlier: dict[str, Any], target: Path, layout: xr.DataArray) -> bool:
    """Whether release 0.2.0, whose fingerprints were shorter, wrote a set with these labels."""
    if len(earlier.get("fingerprint") or "") != 16:
        return False
    with opened(target, str(layout.name)) as whole:
        is_alike = whole.sizes == layout.sizes and whole.dims == layout.dims
        if is_alike := is_alike and plain_labels(whole).equals(plain_labels(layout)):
            warn(
                f"{target} is from release 0.2.0, so there is no telling whether these data and "
                "this model made it. If either has changed since, delete it and run again."
            )
    return is_alike


def _check_intact(store: NetCDF | Zarr, name: str, chunks: range) -> None:
    with suppress(OSError, RuntimeError, ValueError, LookupError), store.variable(name) as variable:
        if not any(np.isnan(variable[start]).all() for start in chunks):
            return
    raise DataError(
        f"{store.path} is cut short or damaged, so the run cannot go on from it. Delete it, and "
        "run again to start afresh."
    )


def _check_space(target: Path, n_bytes: int) -> None:
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if n_bytes > (free := shutil.disk_usage(folder).free):
        raise DataError(
            f"These fields take {n_bytes / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} GB "
            "free. Ask for fewer, or write them elsewhere."
        )
