"""The maximum and the count of each block of rows, a part at a time, with or without Dask."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.codes import without_certain_codes, without_codes
from bayes_br.data.limits import CHUNK_VALUES
from bayes_br.parallel import available_cores

# More threads would hold more chunks in memory, and reading is the slow part anyway.
_THREADS = 4


def maxima_of_rows(
    series: xr.DataArray, first_rows: np.ndarray, weights: np.ndarray, progressbar: bool, sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each block's maximum, or with `sign` -1 its minimum, and the weight of its values.

    Rows that weigh nothing are left out.
    """
    guess = "missing_codes" not in series.attrs
    if series.chunks is None:
        both = _in_slabs(series.variable, first_rows, weights, guess, sign)
    else:
        both = _in_chunks(series.data, first_rows, weights, guess, sign, progressbar)
    return sign * both[::2], both[1::2]


def _in_slabs(
    series: xr.Variable, first_rows: np.ndarray, weights: np.ndarray, guess: bool, sign: int
) -> np.ndarray:
    """Without Dask. A file that xarray has opened but not loaded is still read in parts."""
    steps = max(1, CHUNK_VALUES * len(weights) // series.size)
    if series.size <= 10 * CHUNK_VALUES:
        values = series.values
        series = series.copy(data=without_codes(values, "the series") if guess else values)
    maxima = []
    for start, stop in zip(first_rows, [*first_rows[1:], len(weights)], strict=True):
        runs = (slice(at, min(at + steps, stop)) for at in range(start, stop, steps))
        summaries = [_summary(series[run].values, weights[run], guess, sign) for run in runs]
        maxima.append(_merged(np.concatenate(summaries)))
    return np.concatenate(maxima)


def _in_chunks(
    series: Any,
    first_rows: np.ndarray,
    weights: np.ndarray,
    guess: bool,
    sign: int,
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
        partial(_summary, guess=guess, sign=sign),
        series.rechunk({0: lengths}, method="tasks"),
        column(weights, lengths),
        chunks=((2,) * len(lengths), *series.chunks[1:]),
        meta=meta,
    )
    runs = np.diff(np.searchsorted(edges, [*first_rows, len(weights)]))
    maxima = da.map_blocks(
        _merged,
        summaries.rechunk({0: tuple((2 * runs).tolist())}, method="tasks"),
        chunks=((2,) * len(runs), *series.chunks[1:]),
        meta=meta,
    )
    with TqdmCallback(desc="Maxima", delay=2, leave=False) if progressbar else nullcontext():
        return maxima.compute(num_workers=min(_THREADS, available_cores()))


def _summary(values: np.ndarray, weights: np.ndarray, guess: bool, sign: int) -> np.ndarray:
    """The maximum of `sign` times a run of values within one block, and their weight, as rows."""
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    weights = weights.ravel()
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    values = without_certain_codes(values) if guess else values
    if (weights == 1).all():
        count = len(values) - np.isnan(values).sum(axis=0)
    else:
        count = np.tensordot(weights, ~np.isnan(values), 1)
    extreme = (np.fmax if sign > 0 else np.fmin).reduce(values, axis=0, initial=np.nan)
    return np.stack([sign * extreme, count], dtype=values.dtype)


def _merged(summaries: np.ndarray) -> np.ndarray:
    """The summary of one block, from those of its runs."""
    return np.stack([np.fmax.reduce(summaries[::2], axis=0), summaries[1::2].sum(axis=0)])
