"""Coverage and false findings when the data break the model's assumptions.

    python -m benchmarks.evidence.intervals.wrong_models [--quick] [--workers N]

Each data set has 25 sites 100 km apart and the example's 444 months, and is fitted with a GEV for
each site and month and the 3 x 4 spline range. Eight 90% intervals are judged: El Nino and La Nina
against neutral, in four months. Only in "a true effect" does ENSO change the range.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from bayes_br.checks.findings import compared, with_shared_margins
from bayes_br.parallel import Workers
from benchmarks.evidence.designs import SPLINE, default_posterior, enso_ratios, square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

RANGE, SHAPE = 200.0, 0.1
EFFECT = 0.25  # in log range, a degree


@cache
def template(n_sites: int) -> xr.DataArray:
    times = br.example_maxima().isel(site=0, drop=True).reset_coords()
    x, y = 100 * square_grid(n_sites).T
    coords = {"time": times["time"], "enso": times["enso"], "x": ("site", x), "y": ("site", y)}
    return xr.DataArray(np.ones((len(times["time"]), n_sites)), coords, ("time", "site"))


def log_frechet(like: xr.DataArray, log_ranges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Brown-Resnick fields with smoothness 1, and this log range at each time."""
    data = like.assign_coords(log_range=("time", log_ranges - np.log(RANGE)))
    varies = np.ptp(log_ranges) > 0
    family = br.BrownResnick("~ log_range" if varies else "~ 1", smoothness=1)
    model = br.Model(data, family, margins="frechet", neighbours=1)
    values = {"range_coef": [np.log(RANGE), 1]} if varies else {"range": RANGE}
    return np.log(model.simulate(random_seed=rng, **values).values)


def within_years(log_z: np.ndarray) -> np.ndarray:
    """Z_t = max(Z_(t-1), new) / 2 within each year: the margins and each field's law are kept."""
    for t in range(len(log_z)):
        if t % 12:
            log_z[t] = np.maximum(log_z[t - 1], log_z[t]) - np.log(2)
    return log_z


def fields(fault: str, like: xr.DataArray, rng: np.random.Generator) -> np.ndarray:
    enso, n = like["enso"].values, len(like)
    if fault == "extremal-t":
        sites = np.column_stack([like["x"], like["y"]])
        return np.log(br.ExtremalT(900, 1, dof=4).simulate(sites, n, random_seed=rng).values)
    changes = {"a true effect": EFFECT * enso, "a random range": 0.5 * rng.standard_normal(n)}
    log_z = log_frechet(like, np.log(RANGE) + changes.get(fault, np.zeros(n)), rng)
    if fault == "inverted":
        return -np.log(-np.log(-np.expm1(-np.exp(-log_z))))
    return within_years(log_z) if fault == "dependent months" else log_z


def maxima_with(fault: str, like: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    enso, east = like["enso"].values[:, None], np.sign(like["x"] - like["x"].mean()).values
    shifts = {
        "a shift": 0.4 * enso,
        "a curved shift": 0.3 * enso**2,
        "opposite shifts": 0.4 * enso * east,
        "a warming trend": np.linspace(-0.75, 0.75, len(like))[:, None],
    }
    scale = np.exp(0.1 * enso) if fault == "a change of scale" else 1.0
    standard = np.expm1(SHAPE * fields(fault, like, rng)) / SHAPE
    return like.copy(data=10 + shifts.get(fault, 0.0) + scale * standard)


def repeat(trial: Trial) -> Record:
    fault = trial.setting["fault"]
    maxima = maxima_with(fault, template(trial.setting["sites"]), trial.rng)
    model = br.Model(maxima, br.BrownResnick(SPLINE, anisotropic=True), neighbours=2)
    default = default_posterior(model, trial)["posterior"]
    # The two steps of `findings`, so that the refit's own intervals can be judged.
    shared = with_shared_margins(default, trial.rng, Workers(**trial.options))[0]
    if shared is None:
        raise br.ConvergenceError("The refit with shared margins failed.")
    table = compared(default, shared).query("effect != 'Season'")
    moves = [message.subject.covariate for message in default.warnings if is_of_margins(message)]
    record = {"clear": table["clear"].any(), "warned": bool(moves)}
    record["clear_alone"] = (table["verdict"] != "no clear effect").any()
    for name, result in (("default", default), ("shared", shared)):
        found = enso_ratios(result)
        truth = np.exp(EFFECT * found["enso"] * (fault == "a true effect"))
        record[name] = float(((found["lower"] <= truth) & (truth <= found["upper"])).mean())
        record[f"{name}_width"] = float(np.log(found["upper"] / found["lower"]).mean())
    return record


def is_of_margins(message: str) -> bool:
    return hasattr(getattr(message, "subject", None), "covariate")


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for setting, runs in records.groupby("setting", sort=False):
        done = runs[runs["error"].isna()]
        row = {"data": setting, "repetitions": len(done), "failed": len(runs) - len(done)}
        for name in ("default", "shared"):
            row[name] = round(100 * done[name].mean(), 1)
            row[f"{name}_error"] = round(100 * done[name].sem(), 1)
        row["width_ratio"] = round((done["shared_width"] / done["default_width"]).median(), 2)
        counted = ("clear_alone", "clear", "warned")
        rows.append(row | {name: round(percent(done[name])[0], 1) for name in counted})
    return pd.DataFrame(rows)


FAULTS = (
    *("the right model", "a true effect", "a shift", "a change of scale", "opposite shifts"),
    *("a curved shift", "a warming trend", "extremal-t", "a random range", "inverted"),
    "dependent months",
)
SETTINGS = {fault: {"fault": fault, "sites": 25, "draws": 2000} for fault in FAULTS}
QUICK = {fault: {"fault": fault, "sites": 9, "draws": 100} for fault in FAULTS[1:3]}
STUDY = Study("wrong_models", SETTINGS, repeat, summarise, 200, QUICK, 1)

if __name__ == "__main__":
    main(STUDY)
