"""Sampling the margins of one calendar month at 106 sites, with each kind of pooling.

The data are July's rain if BAYES_BR_DATA is set, and otherwise simulated fields of that size.
Each job runs in a fresh process, after a short run that fills the compiler's caches.

    python benchmarks/speed/margins.py [--quick]
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import bayes_br as br

# Fewer than the defaults, which reach several times the target's bulk ESS of 400.
DRAWS, TUNE = 400, 300
MARGINS = {
    "none": br.Margins(),
    "partial": br.Margins(pooling="partial"),
    "complete": br.Margins(loc="~ x + y", scale="~ x + y", pooling="complete"),
}


def july(quick: bool) -> tuple[xr.DataArray, str]:
    """The maxima, and what they are."""
    if (folder := os.environ.get("BAYES_BR_DATA")) and not quick:
        ushcn = Path(folder) / "ushcn"
        rain = br.read_maxima(ushcn / "rain_monthly_max_mm.csv", sites=ushcn / "sites.csv")
        return rain.isel(time=rain["time"].dt.month.values == 7), "July rain"
    points = np.random.default_rng(1).uniform(0, 1000, size=(12 if quick else 106, 2))
    fields = br.BrownResnick(range=60, smoothness=0.7).simulate(points, 65, random_seed=1)
    return 30 + fields["x"] / 100 + 15 * (fields**0.1 - 1) / 0.1, "simulated"


def job(pooling: str, quick: bool) -> dict:
    """One job, and this process's peak memory."""
    maxima, source = july(quick)
    model = br.MarginalModel(maxima, MARGINS[pooling])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesBRWarning)
        model.sample(draws=10, tune=10, chains=1, random_seed=0, progressbar=False)
        start = time.perf_counter()
        post = model.sample(
            draws=100 if quick else DRAWS, tune=TUNE, random_seed=1, progressbar=False
        )
        seconds = time.perf_counter() - start
    post.idata  # noqa: B018 (the log-likelihood group counts towards the peak)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "job": f"margins, pooling={pooling}, {source}, {maxima.sizes['site']} sites",
        "seconds": seconds,
        "peak_gb": peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
        "min_bulk_ess": post.diagnostics.ess,
        "divergences": post.diagnostics.divergences,
    }


def run(quick: bool) -> list[dict]:
    """Every job; `quick` runs one small one."""
    rows = []
    for pooling in ["partial"] if quick else MARGINS:
        command = [sys.executable, __file__, "--job", pooling, *["--quick"] * quick]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        rows.append(json.loads(output.splitlines()[-1]))
    return rows


if __name__ == "__main__":
    is_quick = "--quick" in sys.argv
    if "--job" in sys.argv:
        print(json.dumps(job(sys.argv[sys.argv.index("--job") + 1], is_quick)))
    else:
        print(json.dumps(run(is_quick), indent=2))
