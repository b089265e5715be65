"""Monthly maxima of PROD from 10 GB of generated 3-hourly fields, and from a tenth of that.

The fields are random numbers on a grid of NARR's size, in a file for each variable and month.
Each size is reduced in a fresh process, on the whole grid. Set TMPDIR to choose the disk.

    python benchmarks/speed/streaming.py [--quick]
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np

SHAPE = (277, 349)
QUICK_SHAPE = (40, 50)
# A month of both variables is 188 MB: 6 months are 1.1 GB, and 60 are 11 GB.
MONTHS = (6, 60)
MEMORY_TARGET_GB = 1.5
TIME_RATIO_TARGET = 1.25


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


def reduce(folder: str, n_months: int) -> dict:
    """The job itself, and this process's peak memory."""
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
    return {"seconds": seconds, "peak_gb": peak_bytes() / 1e9, "size_gb": size / 1e9}


def peak_bytes() -> int:
    """The most memory held. On Linux, getrusage would include the parent's before the fork."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def run(quick: bool) -> list[dict]:
    """Peak memory at both sizes, and how the time for each GB grows. Targets are upper limits."""
    shape = QUICK_SHAPE if quick else SHAPE
    with tempfile.TemporaryDirectory() as folder:
        needed = 2 * 4 * 8 * 31 * MONTHS[-1] * shape[0] * shape[1]
        if shutil.disk_usage(folder).free < needed:
            raise SystemExit(f"The fields need {needed / 1e9:.0f} GB in {folder}. Set TMPDIR.")
        for index in range(MONTHS[-1]):
            write_month(Path(folder), index, shape)
        commands = ([sys.executable, __file__, "--reduce", folder, str(n)] for n in MONTHS)
        small, large = (json.loads(subprocess.check_output(command)) for command in commands)
    rows: list[tuple] = []
    for result in (small, large):
        job = f"PROD maxima from {result['size_gb']:.2g} GB of generated fields"
        rows.append((f"{job}: peak memory", result["peak_gb"], "GB", MEMORY_TARGET_GB))
        rows.append((f"{job}: time", result["seconds"], "s", None))
    ratio = (large["seconds"] / large["size_gb"]) / (small["seconds"] / small["size_gb"])
    rows.append(
        ("PROD maxima: time for each GB, large over small", ratio, "ratio", TIME_RATIO_TARGET)
    )
    return [dict(zip(("job", "value", "unit", "target"), row, strict=True)) for row in rows]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--reduce"]:
        print(json.dumps(reduce(sys.argv[2], int(sys.argv[3]))))
    else:
        for row in run("--quick" in sys.argv):
            limit = "" if row["target"] is None else f" (at most {row['target']})"
            print(f"{row['job']}: {row['value']:.3g} {row['unit']}{limit}")
