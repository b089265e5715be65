"""False ENSO effects that two halves of a real network share, when the index is moved.

    BAYES_BR_DATA=... python -m benchmarks.evidence.real.shared_placebo [--quick] [--workers N]

The rain at the 106 stations of NOAA NCEI's US Historical Climatology Network, 1950-2014, is split
into east and west. Each half has its own season, and they share one slope in ENSO. Repetition r
moves the index by 3 + r years, so that it has nothing to do with the weather, and the slope's 90%
interval is judged. Without BAYES_BR_DATA, --quick runs on the simulated example.
"""

import os

import numpy as np
import pandas as pd

import bayes_br as br
from benchmarks.evidence.intervals.shared_effect import Z, shared_posteriors
from benchmarks.evidence.real.placebo import stations
from benchmarks.evidence.runner import Record, Study, Trial, main


def repeat(trial: Trial) -> Record:
    if trial.setting["variable"] == "simulated":
        maxima = br.example_maxima().isel(site=slice(trial.setting["stations"]))
    else:
        maxima = stations(trial.setting["variable"], "Alabama", trial.setting["stations"])
    moved = np.roll(maxima["enso"].values, 12 * (3 + trial.repetition))
    maxima = maxima.assign_coords(enso=("time", moved))
    halves = np.array_split(np.argsort(maxima["lon"].values, kind="stable"), 2)
    # With ENSO last, its coordinate on the orthonormal basis is its slope, times a constant.
    family = br.BrownResnick("~ cyclic(month, 4) + enso")
    models = [br.Model(maxima.isel(site=np.sort(h)), family, max_distance=200) for h in halves]
    assert models[0].design().columns[-1] == "enso"
    found = shared_posteriors(models, slice(-2, -1), trial)
    return {f"{method}|z": (mean / sd).item() for method, (mean, sd) in found.items()}


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """z is the slope over its sd, so its root mean square should be 1."""
    rows = [
        {"setting": setting, "method": column.removesuffix("|z"), "moves": z.count()}
        | {"false_effects": round(100 * (abs(z) > Z).sum() / z.count(), 1)}
        | {"rms_z": round((z**2).mean() ** 0.5, 2)}
        for setting, runs in records.groupby("setting", sort=False)
        for column, z in runs.filter(like="|z").items()
    ]
    return pd.DataFrame(rows)


QUICK = {"stations": 16, "variable": "rain" if os.environ.get("BAYES_BR_DATA") else "simulated"}
SETTINGS = {"rain, east and west": {"variable": "rain", "stations": 106}}
STUDY = Study("shared_placebo", SETTINGS, repeat, summarise, 60, {"quick": QUICK}, 1)

if __name__ == "__main__":
    main(STUDY)
