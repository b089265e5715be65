"""The max-stability tests of one region, a calendar month at a time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from bayes_br.checks.max_stability.test import max_stability_test
from bayes_br.data.extremes import sign_of
from bayes_br.data.selections import month_names
from bayes_br.errors import ConvergenceError, DataError
from bayes_br.parallel import child_seeds

COLUMNS = ["month", "n_sites", "statistic", "pvalue"]

_THRESHOLD = 0.9
# With fewer extreme time steps a site than this, the test does not hold its size.
_STEPS_A_SITE = 8


def stability_tests(
    series: xr.DataArray,
    maxima: xr.DataArray,
    n: int,
    *,
    random_seed: int,
    executor: Any,
    progressbar: bool,
) -> pd.DataFrame:
    """A row for each month or season of the maxima, or one for yearly maxima.

    Each test takes a random sample of as many sites as the length of the series allows. One that
    cannot be made has no p-value, and its reason is in `attrs["warnings"]`.
    """
    block = maxima.attrs["block"]
    months = [None] if block == "year" else np.unique(maxima["month"]).tolist()
    if "year" in series.coords:
        series = series.isel(time=np.isin(series["year"], maxima["year"]))
    seeds = child_seeds(random_seed, 13, "tested sites")
    rows, reasons = [], dict[str, list[int]]()
    for month in tqdm(months, "Max-stability", disable=not progressbar):
        rng = np.random.default_rng(seeds[month or 0])
        try:
            part = _part(series, block, month)
            most = max(2, int((1 - _THRESHOLD) * part.sizes["time"] / _STEPS_A_SITE))
            sites = np.sort(rng.permutation(np.sort(series["site"].values))[:most])
            test = max_stability_test(
                part.sel(site=sites),
                block,
                n=n,
                threshold=_THRESHOLD,
                random_seed=rng,
                executor=executor,
                progressbar=False,
                minima=sign_of(maxima) < 0,
            )
            row, messages = (test.maxima.sizes["site"], test.statistic, test.pvalue), test.warnings
        except (DataError, ConvergenceError) as error:
            row, messages = (0, np.nan, np.nan), (f"Not tested. {error}",)
        rows.append((month or np.nan, *row))
        for message in messages:
            reasons.setdefault(message, []).extend([month] if month else [])
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs["warnings"] = [
        f"Max-stability{f' in {month_names(when)}' if when else ''}: {message}"
        for message, when in reasons.items()
    ]
    return table


def _part(series: xr.DataArray, block: str, month: int | None) -> xr.DataArray:
    if month is None:
        return series
    if "month" not in series.coords:
        raise DataError("The series has no dates, so it cannot be cut into months. Give it dates.")
    months = [month] if block == "month" else [(month + step - 1) % 12 + 1 for step in (-1, 0, 1)]
    return series.isel(time=np.isin(series["month"], months))
