"""Reading tables of each kind, at two sizes, to show that time and memory follow the file's size.

Each job runs in a fresh process.
"""

import tempfile

import numpy as np
import pandas as pd
from harness import Row, check, once, time_and_memory

DAYS = 10_000
SITES = {"wide": (50, 500), "long": (10, 100), "days across": (10, 100)}


def write(path: str, kind: str, n_days: int, n_sites: int) -> float:
    """A CSV file of daily rain, and the sum of its values."""
    days = pd.date_range("1990-01-01", periods=n_days, name="date")
    rain = np.random.default_rng(0).gamma(0.4, 12, (n_days, n_sites)).round(1)
    table = pd.DataFrame(rain, days).add_prefix("S")
    if kind != "wide":
        table = table.melt(var_name="site", value_name="rain", ignore_index=False)
    if kind == "days across":
        table = table.assign(year=table.index.year, month=table.index.month, day=table.index.day)
        table = table.pivot(index=["site", "year", "month"], columns="day", values="rain")
    table.to_csv(path)
    return rain.sum()


def read(path: str, total: float) -> tuple[float, str]:
    """The seconds to read a table whose values have this sum."""
    from bayes_br import read_series

    seconds, series = once(lambda: read_series(path))
    check("the sum of the table", float(series.sum()), total, 1e-3)
    return seconds, ""


def run(quick: bool) -> list[Row]:
    rows, n_days = [], 200 if quick else DAYS
    with tempfile.TemporaryDirectory() as folder:
        for kind, sizes in list(SITES.items())[-1 if quick else 0 :]:
            for n_sites in sizes[: 1 if quick else None]:
                total = write(path := f"{folder}/rain.csv", kind, n_days, n_sites)
                job = f"Read a CSV file of {n_days:,} days at {n_sites} sites, {kind}"
                rows += time_and_memory(job, "reading", f"read({path!r}, {total})")
    return rows
