"""Size of the max-stability test on series whose extremes last for several steps.

    python -m benchmarks.evidence.paper.serial_dependence [--quick] [--workers N]

Each repetition simulates 65 blocks of 31 steps at 10 sites, like one calendar month of daily data.
Every step is the larger of the last one, decayed, and a new logistic vector. The block maxima are
exactly max-stable, so every rejection is a false one.
"""

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.paper.max_stability import LEVELS, logistic
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

BLOCKS, LENGTH, SITES = 65, 31, 10
# The share of a value that is left a step later. In "drifting", it is left at the next site.
SETTINGS = {
    "independent steps": {"decay": 0.0, "drift": 0},
    "persistent": {"decay": 0.7, "drift": 0},
    "drifting": {"decay": 0.7, "drift": 1},
}


def repeat(trial: Trial) -> Record:
    decay, drift = trial.setting["decay"], trial.setting["drift"]
    # The first half of each run is thrown away, so that blocks are stationary and independent.
    fresh = np.exp(logistic(trial.rng, (2 * LENGTH * BLOCKS, SITES), 0.7))
    values = fresh.reshape(BLOCKS, 2 * LENGTH, SITES) * (1 - decay)
    for step in range(1, 2 * LENGTH):
        values[:, step] = np.maximum(
            values[:, step], decay * np.roll(values[:, step - 1], drift, 1)
        )
    series = xr.DataArray(np.log(values[:, LENGTH:]).reshape(-1, SITES), dims=("time", "site"))
    test = br.max_stability_test(series, LENGTH, n=39, random_seed=trial.rng, **trial.options)
    return {"pvalue": test.pvalue}


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, runs in records.groupby("setting", sort=False):
        row = {"setting": name, "repetitions": len(runs), "refused": runs["error"].notna().sum()}
        for level in LEVELS:
            rate, error = percent(runs["pvalue"].dropna() <= level / 100)
            row |= {f"rejected_{level}": rate, f"error_{level}": error}
        rows.append(row)
    return pd.DataFrame(rows).round(1)


STUDY = Study("max_stability_serial", SETTINGS, repeat, summarise, 100)

if __name__ == "__main__":
    main(STUDY)
