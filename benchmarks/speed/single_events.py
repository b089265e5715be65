"""Daily values above a threshold, beside their monthly maxima. It needs BAYES_BR_DATA."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from harness import QUIET, TRUTH, Row, in_new_process, once, row
from inference import posterior_seconds

import bayes_br as br

SEASONAL = br.BrownResnick("~ cyclic(month, 4)")


def rain_seconds(is_daily: bool) -> float:
    days = br.read_series(Path(os.environ["BAYES_BR_DATA"]) / "ushcn" / "rain_daily.nc").load()
    margins = br.Margins(threshold=0.95 if is_daily else None)
    model = br.Model(days if is_daily else br.block_maxima(days), SEASONAL, margins=margins)
    return posterior_seconds(model)[0]


def simulated_seconds(years: int, side: int, method: str = "nuts") -> float:
    """Of the default posterior. Beyond 100 years, the jackknife leaves out several at a time."""
    days, sites = pd.date_range("1901", f"{1900 + years}-12-31"), np.argwhere(np.ones((side, side)))
    fields = br.BrownResnick(**TRUTH).simulate(100.0 * sites, len(days), random_seed=1)
    coords = fields.assign_coords(time=days).drop_vars("year", errors="ignore").coords
    values = xr.DataArray(np.log(fields.values), coords)
    model = br.Model(values, SEASONAL, margins=br.Margins(threshold=0.95))
    return once(lambda: model.sample(method=method, **QUIET))[0]


def run(quick: bool) -> list[Row]:
    if quick:
        return [row("a posterior of daily values", simulated_seconds(12, 2, "laplace"))]
    rows = []
    if "BAYES_BR_DATA" in os.environ:
        daily, peak = in_new_process("single_events", "rain_seconds(True)")
        job = "the default posterior of 65 years of daily rain at 106 stations"
        rows = [row(job, daily), row("the same", daily / rain_seconds(False), "times the maxima's")]
        rows.append(row(f"{job}: peak memory", peak, "GB"))
    _, short, long = (simulated_seconds(years, 6) for years in (12, 12, 120))
    return [*rows, row("120 simulated years at 36 sites", long / short, "times 12 years")]
