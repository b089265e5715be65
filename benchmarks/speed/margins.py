"""The posterior of the margins for one calendar month at 106 sites, once compiled.

The data are July's rain if BAYES_BR_DATA is set, and are simulated otherwise.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from harness import UNIT, Row, cost_in_new_process, once, row

import bayes_br as br

MARGINS = {
    "none": br.Margins(),
    "partial": br.Margins(pooling="partial"),
    "complete": br.Margins(loc="~ x + y", scale="~ x + y", pooling="complete"),
}
DRAWS = 400


def july(quick: bool) -> tuple[xr.DataArray, str]:
    """The maxima, and what they are."""
    if (folder := os.environ.get("BAYES_BR_DATA")) and not quick:
        ushcn = Path(folder) / "ushcn"
        rain = br.read_maxima(ushcn / "rain_monthly_max_mm.csv", sites=ushcn / "sites.csv")
        return rain.isel(time=rain["time"].dt.month.values == 7), "July rain"
    points = np.random.default_rng(1).uniform(0, 1000, size=(12 if quick else 106, 2))
    fields = br.BrownResnick(range=60, smoothness=0.7).simulate(points, 65, random_seed=1)
    return 30 + fields["x"] / 100 + 15 * (fields**0.1 - 1) / 0.1, "simulated"


def sample(pooling: str, quick: bool) -> tuple[float, str]:
    maxima, source = july(quick)
    model = br.MarginalModel(maxima, MARGINS[pooling])
    with warnings.catch_warnings(action="ignore", category=br.BayesBRWarning):
        if not quick:
            model.sample(draws=10, tune=10, chains=1, random_seed=0, progressbar=False)
        elapsed, post = once(lambda: model.sample(draws=DRAWS, random_seed=1, progressbar=False))
    if post.diagnostics.ess < 400 or post.diagnostics.divergences:
        raise SystemExit(f"pooling={pooling}: {post.diagnostics}")
    post.idata  # noqa: B018 (the log-likelihood group counts towards the peak)
    return elapsed, f"{source}, 4 x {DRAWS} draws: {post.diagnostics}"


def run(quick: bool) -> list[Row]:
    rows = []
    for pooling in ["complete"] if quick else MARGINS:
        found, peak, note = cost_in_new_process("margins", f"sample({pooling!r}, {quick})")
        job = f"margins' posterior, pooling={pooling}"
        rows.append(row(job, found, UNIT, "<= 1000", note))
        rows.append(row(f"{job}: peak memory", peak, "GB", "<= 2"))
    return rows
