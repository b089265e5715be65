"""Many files as one series: grids end to end and lazily, stations side by side."""

import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.codes import (
    declared_codes,
    find_codes,
    is_code,
    within_range,
    without_certain_codes,
)
from bayes_br.data.limits import CHUNK_VALUES, check_array
from bayes_br.data.names import POSITIONS
from bayes_br.data.times import Block, is_dates, time_labels
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.areas import Area, Selection, select
from bayes_br.io.netcdf.units import usual_spelling
from bayes_br.io.request import Request

_READING = threading.Lock()

Piece = tuple[str, xr.DataArray]


@dataclass(frozen=True)
class _Slab:
    """A run of times that is still in its file."""

    stored: xr.Variable
    source: str
    close: Callable
    clean: Callable

    def read(self) -> np.ndarray:
        # Each open file keeps its own cache of chunks, which adds up over a hundred files.
        with _READING:
            values = self.stored.values
            self.close()
        return self.clean(values, self.source)


@dataclass(frozen=True)
class _Cleaner:
    """From a window of a file to the area's values, with NaN for all that is missing."""

    selection: Selection
    codes: list[float]
    valid_ranges: Mapping[str, tuple[float, float]] | None  # None if the user named the codes.

    def __call__(self, values: np.ndarray, source: str) -> np.ndarray:
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        if values.ndim > 1 + max(len(self.selection.window), self.selection.target.ndim):
            # ERA5 holds each time under one `expver`, final data first.
            merged = values[:, 0]
            for version in range(1, values.shape[1]):
                merged = np.where(np.isnan(merged), values[:, version], merged)
            values = merged
        values = self.selection.applied(values)
        if self.codes:
            values = np.where(is_code(values, self.codes), np.nan, values)
        if self.valid_ranges is None:
            return values
        return within_range(without_certain_codes(values), self.valid_ranges[source], source)


def has_dask() -> bool:
    """Whether the optional Dask is installed."""
    return find_spec("dask") is not None


def on_one_grid(pieces: Sequence[Piece]) -> bool:
    """Whether every piece has the same sites or cells as the first."""
    first = pieces[0][1]
    for _, piece in pieces[1:]:
        if _space(piece) != _space(first):
            return False
        if "site" in first.dims and not np.array_equal(piece["site"], first["site"]):
            return False
        for name in set(POSITIONS) & set(first.coords):
            if name not in piece.coords or not np.allclose(
                piece[name], first[name], atol=1e-4, rtol=1e-6, equal_nan=True
            ):
                return False
    return True


def end_to_end(
    pieces: Sequence[Piece], area: Area, request: Request, closers: Mapping[str, Callable]
) -> xr.DataArray:
    """Fields on one grid, cut to an area, with each time once. Lazy if Dask is installed."""
    pieces = sorted(_alike(pieces), key=lambda piece: piece[1]["time"].values[0])
    selection = select(_one_field(pieces[0][1]), area)
    windows = [(source, piece.isel(selection.window)) for source, piece in pieces]
    (source, first), missing = windows[0], request.options.missing
    steps = max(1, CHUNK_VALUES * first.sizes["time"] // first.size)
    if missing is None and "missing_codes" in first.attrs:
        missing = []  # We wrote the file, after the user had named the codes.
    if missing is None:
        codes = find_codes(first[: max(1, steps // 8)].values.astype(float), source)
    else:
        codes = declared_codes(missing)
    request.found["missing codes"] += codes
    ranges = {source: piece.encoding["valid_range"] for source, piece in pieces}
    clean = _Cleaner(selection, codes, ranges if missing is None else None)
    kept = _without_overlaps(windows, clean, closers)
    parts = [part for _, part in kept]
    slabs = [
        _Slab(part.variable[at : at + steps], source, closers[source], clean)
        for source, part in kept
        for at in range(0, part.sizes["time"], steps)
    ]
    times = np.concatenate([part["time"].values for part in parts])
    if has_dask():
        dtype = np.result_type(*(part.dtype for part in parts), np.float32)
        values = _lazy(slabs, selection.target.shape, dtype)
    else:
        check_array(len(times), selection.target.size)
        values = np.concatenate([slab.read() for slab in slabs])
    coords = {**selection.target.coords, "time": times}
    for name, coordinate in first.coords.items():
        if name != "time" and coordinate.dims == ("time",) and all(name in p.coords for p in parts):
            joined = np.concatenate([part[name].values for part in parts])
            coords[name] = ("time", joined, coordinate.attrs)
    series = xr.DataArray(values, coords, ("time", *selection.target.dims), first.name, first.attrs)
    return series if series.indexes["time"].is_monotonic_increasing else series.sortby("time")


def side_by_side(pieces: Sequence[Piece]) -> xr.DataArray:
    """Stations from several files on one time axis. Where files overlap, the first is kept."""
    if len(pieces) == 1:
        return pieces[0][1]
    pieces = _alike(pieces)
    times = pd.Index(np.unique(np.concatenate([piece["time"].values for _, piece in pieces])))
    sites = pd.Index(np.concatenate([piece["site"].values for _, piece in pieces])).unique()
    check_array(len(times), len(sites))
    values = np.full((len(times), len(sites)), np.nan)
    described: dict[str, dict[str, object]] = {}
    attrs = {}
    for source, piece in pieces:
        rows = times.get_indexer(pd.Index(piece["time"].values))
        cells = np.ix_(rows, sites.get_indexer(piece["site"].values))
        held, new = values[cells], piece.values
        if (differs := (np.abs(held - new) > 1e-6 * np.abs(held)).any(axis=0)).any():
            clash = f"{source} and an earlier file give different values on the same dates for "
            clash += f"{listing(piece['site'].values[differs])}. Leave one file out, or if these "
            clash += "are different sites, give each its own heading, or name their column with "
            raise DataError(clash, Remedy("columns"), ".")
        values[cells] = np.where(np.isnan(held), new, held)
        for name, coordinate in piece.coords.items():
            if name != "site" and coordinate.dims == ("site",):
                found = dict(zip(piece["site"].values, coordinate.values.tolist(), strict=True))
                described[str(name)] = found | described.get(str(name), {})
                attrs[name] = coordinate.attrs
    first = pieces[0][1]
    coords: dict = {"time": np.asarray(times), "site": np.array(sites, dtype=str)}
    for name, found in described.items():
        coords[name] = ("site", pd.Series(found).reindex(sites).to_numpy(), attrs[name])
    joined = xr.DataArray(values, coords, ("time", "site"), first.name, first.attrs)
    is_blocks = "year" in first.coords and "block" in first.attrs
    return Block.of(first).stated_on(joined) if is_blocks else joined


def _one_field(piece: xr.DataArray) -> xr.DataArray:
    piece = piece.drop_vars([name for name, coord in piece.coords.items() if "time" in coord.dims])
    return piece.isel(time=0, expver=0, drop=True, missing_dims="ignore")


def _space(piece: xr.DataArray) -> dict:
    return {dim: size for dim, size in piece.sizes.items() if dim not in ("time", "expver")}


def _alike(pieces: Sequence[Piece]) -> Sequence[Piece]:
    """The pieces with one type of date, checked to share their calendar and units."""

    def calendar(piece: xr.DataArray) -> str:
        times = piece["time"].values
        return getattr(times[0], "calendar", "standard") if is_dates(times) else "whole years"

    def units(piece: xr.DataArray) -> str:
        return usual_spelling(piece.attrs.get("units", ""))

    for what, describe in (("calendars", calendar), ("units", units)):
        found = {describe(piece): source for source, piece in reversed(pieces)}
        found.pop("", None)
        if len(found) > 1:
            raise DataError(
                f"The files have different {what}: "
                f"{listing(f'{kind} in {source}' for kind, source in found.items())}. Read them "
                "apart, and convert one before joining them."
            )
    if len({piece["time"].dtype.kind for _, piece in pieces}) == 1:
        return pieces
    return [(source, _with_cftime(piece, source)) for source, piece in pieces]


def _with_cftime(piece: xr.DataArray, source: str) -> xr.DataArray:
    """Before October 1582 the standard calendar is Julian, which NumPy's dates cannot be."""
    if piece["time"].dtype.kind != "M":
        return piece
    if piece["time"].values[0] < np.datetime64("1582-10-15"):
        raise DataError(
            f"{source} has Gregorian dates before 1582, where another file has Julian ones. Read "
            "them apart, and convert one with .convert_calendar()."
        )
    moments = piece["time"].values.astype("datetime64[s]").tolist()
    return piece.assign_coords(time=[cftime.DatetimeGregorian(*m.timetuple()[:6]) for m in moments])


def _lazy(slabs: Sequence[_Slab], shape: tuple[int, ...], dtype: np.dtype) -> Any:
    import dask.array as da

    name = f"read_series-{uuid.uuid4().hex}"
    graph = {(name, i, *[0] * len(shape)): (slab.read,) for i, slab in enumerate(slabs)}
    lengths = tuple(len(slab.stored) for slab in slabs)
    return da.Array(graph, name, (lengths, *shape), dtype=dtype, shape=(sum(lengths), *shape))


def _without_overlaps(
    windows: Sequence[Piece], clean: Callable, closers: Mapping[str, Callable]
) -> list[Piece]:
    """Each file without the times of an earlier one. The first shared time is compared."""
    kept: list[Piece] = []
    for source, window in windows:
        for earlier_source, earlier in kept:
            if earlier["time"].values[-1] < window["time"].values[0]:
                continue
            shared = window.indexes["time"].isin(earlier.indexes["time"])
            if not shared.any():
                continue
            time = window["time"].values[shared][:1]
            old, new = (
                _Slab(part.sel(time=time).variable, name, closers[name], clean).read()
                for name, part in ((earlier_source, earlier), (source, window))
            )
            # Packing into integers rounds each file differently.
            if (np.abs(old - new) > 1e-3 * np.abs(np.nan_to_num(old)).max()).any():
                warn(
                    f"{earlier_source} and {source} overlap and differ at {time_labels(time)[0]}. "
                    "Kept the first. If they are different runs or members, read them apart."
                )
            window = window.isel(time=~shared)
            if not window.sizes["time"]:
                break
        else:
            kept.append((source, window))
    return kept
