"""Monthly maxima of PROD from fields on disk, at two sizes.

The fields are random numbers on a grid of NARR's size, in a file for each variable and month.
Each job runs in a fresh process. Set TMPDIR to choose the disk.
"""

import shutil
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
from harness import Row, in_new_process, row

SHAPE = (277, 349)
QUICK_SHAPE = (40, 50)
# A month of both variables is 188 MB: 2 months are 0.37 GB, and 20 are 3.8 GB.
MONTHS = (2, 20)


def write_month(folder: Path, index: int, shape: tuple[int, int]) -> None:
    """One month of CAPE and helicity, whose PROD is greatest at a known time."""
    month = np.datetime64("1979-01") + np.timedelta64(index, "M")
    days = np.arange(month, month + np.timedelta64(1, "M"), dtype="datetime64[D]")
    field = np.random.default_rng(index).random((8, *shape), dtype=np.float32)
    for name in ("cape", "hlcy"):
        with netCDF4.Dataset(folder / f"{name}.{index:02d}.nc", "w") as file:
            for dim, size in zip(("time", "y", "x"), (8 * len(days), *shape), strict=True):
                file.createDimension(dim, size)
                file.createVariable(dim, "f8", (dim,))[:] = 3 * np.arange(size)
            file["time"].units = f"hours since {days[0]}"
            values = file.createVariable(name, "f4", ("time", "y", "x"), chunksizes=(1, *shape))
            for day in range(len(days)):
                values[8 * day : 8 * day + 8] = 100 * field
            values[index] = 400 + index


def reduce(folder: str, n_months: int) -> tuple[float, float]:
    """The seconds that the job takes, and the GB that it reads."""
    import dask.array  # noqa: F401 (so that importing it is not timed)

    from bayes_br import block_maxima, read_series

    files = [f"{folder}/{name}.{i:02d}.nc" for name in ("cape", "hlcy") for i in range(n_months)]
    start = time.perf_counter()
    maxima = block_maxima(read_series(files, variable="prod"), progressbar=False)
    seconds = time.perf_counter() - start
    expected = (400.0 + np.arange(n_months)) ** 1.5
    for extreme in (maxima.min(["y", "x"]), maxima.max(["y", "x"])):
        np.testing.assert_allclose(extreme, expected, rtol=1e-6)
    size = sum(Path(file).stat().st_size for file in files)
    return seconds, size / 1e9


def run(quick: bool) -> list[Row]:
    """Time and peak memory at both sizes."""
    shape = QUICK_SHAPE if quick else SHAPE
    with tempfile.TemporaryDirectory() as folder:
        needed = 2 * 4 * 8 * 31 * MONTHS[-1] * shape[0] * shape[1]
        if shutil.disk_usage(folder).free < needed:
            raise SystemExit(f"The fields need {needed / 1e9:.0f} GB in {folder}. Set TMPDIR.")
        for index in range(MONTHS[-1]):
            write_month(Path(folder), index, shape)
        runs = [in_new_process("streaming", f"reduce({folder!r}, {n})") for n in MONTHS]
    rows = []
    for (seconds, size), peak in runs:
        job = f"Monthly maxima of PROD from {size:.2g} GB of generated fields"
        rows += [row(job, seconds), row(f"{job}: peak memory", peak, "GB")]
    return rows
