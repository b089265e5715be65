"""The maximum of each block of rows, a part at a time, with or without Dask."""

import os
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.codes import without_certain_codes, without_codes
from bayes_br.data.limits import CHUNK_VALUES

# More threads would hold more chunks in memory, and reading is the slow part anyway.
_THREADS = 4


def maxima_of_rows(
    series: xr.DataArray,
    first_rows: np.ndarray,
    used: np.ndarray,
    needed: np.ndarray,
    progressbar: bool,
) -> np.ndarray:
    """The maximum of the `used` rows of each block, or NaN where it has fewer than `needed`."""
    guess = "missing_codes" not in series.attrs
    if series.chunks is None:
        return _in_slabs(series.variable, first_rows, used, needed, guess)
    return _in_chunks(series.data, first_rows, used, needed, guess, progressbar)


def _in_slabs(
    series: xr.Variable, first_rows: np.ndarray, used: np.ndarray, needed: np.ndarray, guess: bool
) -> np.ndarray:
    """Without Dask. A file that xarray has opened but not loaded is still read in parts."""
    steps = max(1, CHUNK_VALUES * len(used) // series.size)
    if series.size <= 10 * CHUNK_VALUES:
        values = series.values
        series = series.copy(data=without_codes(values, "the series") if guess else values)
    maxima = []
    for start, stop, least in zip(first_rows, [*first_rows[1:], len(used)], needed, strict=True):
        runs = (slice(at, min(at + steps, stop)) for at in range(start, stop, steps))
        summaries = [_summary(series[run].values, used[run], guess) for run in runs]
        maxima.append(_merged(np.concatenate(summaries), least))
    return np.concatenate(maxima)


def _in_chunks(
    series: Any,
    first_rows: np.ndarray,
    used: np.ndarray,
    needed: np.ndarray,
    guess: bool,
    progressbar: bool,
) -> np.ndarray:
    """With Dask. Chunks are only ever split, so a block need not fit in memory."""
    import dask.array as da
    from tqdm.dask import TqdmCallback

    def column(values: np.ndarray, chunks: Any) -> Any:
        shape = (-1,) + (1,) * (series.ndim - 1)
        return da.from_array(values.reshape(shape), chunks=(chunks, *shape[1:]))

    edges = np.union1d(first_rows, np.cumsum(series.chunks[0]))
    lengths = tuple(np.diff(edges).tolist())
    meta = np.empty((0,) * series.ndim, np.result_type(series.dtype, np.float32))
    summaries = da.map_blocks(
        partial(_summary, guess=guess),
        series.rechunk({0: lengths}, method="tasks"),
        column(used, lengths),
        chunks=((2,) * len(lengths), *series.chunks[1:]),
        meta=meta,
    )
    runs = np.diff(np.searchsorted(edges, [*first_rows, len(used)]))
    maxima = da.map_blocks(
        _merged,
        summaries.rechunk({0: tuple((2 * runs).tolist())}, method="tasks"),
        column(needed, 1),
        chunks=((1,) * len(runs), *series.chunks[1:]),
        meta=meta,
    )
    with TqdmCallback(desc="Maxima", delay=2, leave=False) if progressbar else nullcontext():
        return maxima.compute(num_workers=min(_THREADS, os.cpu_count() or 1))


def _summary(values: np.ndarray, used: np.ndarray, guess: bool) -> np.ndarray:
    """The maximum and the count of a run of times within one block, as two rows."""
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    values = values if used.all() else values[used.ravel()]
    values = without_certain_codes(values) if guess else values
    count = len(values) - np.isnan(values).sum(axis=0)
    return np.stack([np.fmax.reduce(values, axis=0, initial=np.nan), count], dtype=values.dtype)


def _merged(summaries: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """One block's maximum, from the summaries of its runs."""
    enough = summaries[1::2].sum(axis=0, keepdims=True) >= needed
    return np.where(enough, np.fmax.reduce(summaries[::2], axis=0, keepdims=True), np.nan)
