"""False ENSO effects on real records, when the index is moved by whole years.

    BAYES_BR_DATA=... python -m benchmarks.evidence.real.placebo [--quick] [--workers N]

Repetition r moves the index by 3 + 2r years, so that it has nothing to do with the weather. Eight
90% intervals are judged: El Nino and La Nina against neutral, in January, April, July and October.
The records are NOAA NCEI's US Historical Climatology Network, 1950-2014. The two sets of stations
have none in common. Without BAYES_BR_DATA, --quick runs on the simulated example.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.designs import SPLINE, default_posterior, enso_ratios, posteriors
from benchmarks.evidence.runner import Record, Study, Trial, main

FILES = {"heat": "tmax_monthly_max_degF.csv", "rain": "rain_monthly_max_mm.csv"}
CENTRES = {"Alabama": (-86.5, 33.5), "west": (-92.0, 33.5)}


@cache
def stations(variable: str, centre: str, count: int) -> xr.DataArray:
    """The stations nearest a centre, among those that no earlier set took."""
    folder = Path(os.environ["BAYES_BR_DATA"])
    maxima = br.read_maxima(folder / "ushcn" / FILES[variable], sites=folder / "ushcn/sites.csv")
    enso = br.read_enso(folder / "enso" / "ersst5.nino.mth.81-10.ascii")
    maxima = br.Model(maxima, br.BrownResnick(), covariates={"enso": enso}).maxima
    for name, (lon, lat) in CENTRES.items():
        east = (maxima["lon"] - lon) * np.cos(np.radians(lat))
        order = np.argsort(np.hypot(east, maxima["lat"] - lat).values)
        if name == centre:
            break
        maxima = maxima.isel(site=order[count:])
    return maxima.isel(site=np.sort(order[:count]))


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    if setting["variable"] == "simulated":
        maxima = br.example_maxima().isel(site=slice(setting["stations"]))
    else:
        maxima = stations(setting["variable"], setting["centre"], setting["stations"])
    moved = np.roll(maxima["enso"].values, 12 * (3 + 2 * trial.repetition))
    maxima = maxima.assign_coords(enso=("time", moved))
    model = br.Model(maxima, br.BrownResnick(SPLINE, anisotropic=True), max_distance=280)
    results = default_posterior(model, trial) | {"sandwich": model.fit()}
    parametric = results["sandwich"].bootstrap(
        setting["replicates"], random_seed=trial.rng, **trial.options
    )
    results |= posteriors(model, {"posterior, parametric": parametric}, trial)
    record = {}
    for method, result in results.items():
        found = enso_ratios(result)
        record[f"{method}|false"] = float(((found["lower"] > 1) | (found["upper"] < 1)).mean())
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """The error treats the moves as independent, which they are not quite."""
    rows = [
        {"setting": setting, "method": column.removesuffix("|false"), "moves": runs[column].count()}
        | {"false_effects": round(100 * runs[column].mean(), 1)}
        | {"error": round(100 * runs[column].sem(), 1)}
        for setting, runs in records.groupby("setting", sort=False)
        for column in runs.filter(like="|false")
    ]
    return pd.DataFrame(rows)


SIZE = {"stations": 36, "replicates": 100, "draws": 1000}
QUICK = {"stations": 10, "replicates": 30, "draws": 100, "centre": "Alabama"}
QUICK["variable"] = "rain" if os.environ.get("BAYES_BR_DATA") else "simulated"
SETTINGS = {
    f"{variable}, {centre}": {"variable": variable, "centre": centre, **SIZE}
    for variable in FILES
    for centre in CENTRES
}
STUDY = Study("placebo", SETTINGS, repeat, summarise, 30, {"quick": QUICK}, 1)

if __name__ == "__main__":
    main(STUDY)
