"""The data that the parts share, and how jobs are timed."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

import bayes_br as br

HERE = Path(__file__).resolve().parent
SPLINE = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
TRUTH = {"range": 190.0, "smoothness": 1.2}
QUIET = {"random_seed": 1, "progressbar": False}
FASTER = "times as fast"

Row = dict[str, Any]


def row(job: str, value: float, unit: str = "s", *, note: str = "") -> Row:
    """A line of results.csv and of docs/evidence/speed.md. The note stays in results.csv."""
    return {"job": job, "value": value, "unit": unit, "note": note}


def seconds(job: Callable[[], Any], repeats: int = 7) -> float:
    """The median time of a job, after a first run that compiles it."""
    job()
    return float(np.median([once(job)[0] for _ in range(repeats)]))


def once(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    outcome = job()
    return time.perf_counter() - start, outcome


@cache
def simulated(columns: int = 11, rows: int = 11, months: int = 444) -> xr.DataArray:
    """Monthly Frechet fields on a 100 km grid, with the example's ENSO index repeated."""
    sites = 100.0 * np.argwhere(np.ones((columns, rows)))
    fields = br.BrownResnick(**TRUTH).simulate(sites, months, random_seed=1)
    return fields.assign_coords(
        time=xr.date_range("1679-01-01", periods=months, freq="MS", unit="us"),
        enso=("time", np.resize(br.example_maxima()["enso"].values, months)),
    )


def on_gev_margins(frechet: xr.DataArray) -> xr.DataArray:
    return frechet.copy(data=30 + 10 * (frechet.values**0.05 - 1) / 0.05)


def paper_model(quick: bool = False) -> br.Model:
    """11 x 11 sites, 444 months, c = 2, margins by site and month, and the 3 x 4 spline."""
    return br.Model(on_gev_margins(simulated(*(4, 4) if quick else ())), SPLINE, neighbours=2)


@cache
def _numpy_arrays() -> tuple[np.ndarray, ...]:
    model = br.Model(simulated(), br.BrownResnick(), margins="frechet", neighbours=2)
    z, pairs = model.maxima.values, model.pairs
    return (
        z[:, pairs.first],
        z[:, pairs.second],
        pairs.distances,
        np.full((len(z), 1), TRUTH["range"]),
    )


def numpy_loglik() -> float:
    """The likelihood's value at the paper's size, in NumPy and SciPy, with a range by time."""
    z1, z2, distances, ranges = _numpy_arrays()
    a = np.sqrt(2 * (distances / ranges) ** TRUTH["smoothness"])
    w = a / 2 + np.log(z2 / z1) / a
    first, second = ndtr(w), ndtr(a - w)
    bracket = first * second + z2 * np.exp(-w * w / 2) / (np.sqrt(2 * np.pi) * a)
    return float(np.sum(np.log(bracket) - first / z1 - second / z2 - 2 * np.log(z1 * z2)))


def numpy_seconds() -> float:
    """The time of `numpy_loglik` at its best: warm, in a process that keeps its freed memory."""
    keep = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(10**9))
    return in_new_process("harness", "seconds(harness.numpy_loglik, 9)", **keep)[0]


def time_and_memory(job: str, module: str, call: str) -> list[Row]:
    """Two rows for a call that returns its seconds and a note, run in a process of its own."""
    (elapsed, note), peak = in_new_process(module, call)
    return [row(job, elapsed, note=note), row(f"{job}: peak memory", peak, "GB")]


def check(what: str, found: Any, expected: Any, tolerance: float) -> None:
    """Stop if two answers differ: a wrong answer has no speed."""
    if not np.all(np.abs(np.asarray(found) - expected) <= tolerance):
        raise SystemExit(f"{what}: {found} differs from {expected} by more than {tolerance}")


def in_new_process(module: str, call: str, **environment: str) -> tuple[Any, float]:
    """What a call into one of these modules returns, and the process's peak memory in GB."""
    code = (
        f"import json, harness, {module}; print(json.dumps([{module}.{call}, harness.peak_gb()]))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=HERE, env=os.environ | environment, text=True
    )
    return tuple(json.loads(output.splitlines()[-1]))


def peak_gb() -> float:
    """From Linux's own count, since getrusage includes the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
