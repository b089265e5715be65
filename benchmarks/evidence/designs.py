"""What the studies of dependence share: grids of sites, and how an interval is judged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from bayes_br.dependence.bayes.calibration import CENTRE_REPLICATES
from benchmarks.evidence.runner import Record, Trial, percent

SPLINE = "~ spline(enso, 3) * cyclic(month, 4)"


def square_grid(n_sites: int) -> np.ndarray:
    """Sites one unit apart."""
    side = round(n_sites**0.5)
    return np.argwhere(np.ones((side, side))).astype(float)


def posteriors(model: br.Model, calibrations: Mapping[str, Any], trial: Trial) -> dict[str, Any]:
    """A posterior for each calibration, by the Laplace method."""
    return {
        name: model.sample(
            trial.setting["draws"],
            calibration=calibration,
            method="laplace",
            random_seed=trial.rng,
            **trial.options,
        )
        for name, calibration in calibrations.items()
    }


def default_posterior(model: br.Model, trial: Trial) -> dict[str, Any]:
    """What `calibration="auto"` runs, in its steps, so that the jackknife can be judged too.

    The centre is the replicates' plain mean, which is a little noisier than the default's.
    """
    fit = model.fit()
    jackknife = fit.jackknife(**trial.options)
    centre = fit.bootstrap(CENTRE_REPLICATES, random_seed=trial.rng, **trial.options)
    return posteriors(model, {"posterior": (centre, jackknife)}, trial) | {"jackknife": jackknife}


def enso_ratios(result: Any) -> xr.Dataset:
    """Each phase against neutral in the middle month of each season, with 90% intervals."""
    return result.range(enso=[-1, 1], month=[1, 4, 7, 10], relative_to={"enso": 0})


def judged(name: str, interval: Any, truth: float) -> Record:
    """Where the truth lies, as -1 (below the interval), 0 (inside) or 1, and the width."""
    lower, upper = float(interval["lower"]), float(interval["upper"])
    if not lower <= upper:
        raise br.ConvergenceError(f"{name} has no interval.")
    return {f"{name}|side": int(truth > upper) - int(truth < lower), f"{name}|width": upper - lower}


def coverage_table(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting and each `judged` name, which is "method|quantity|level"."""
    rows = []
    for setting, runs in records.groupby("setting", sort=False):
        done = runs[runs["error"].isna()].dropna(axis=1, how="all")
        for column in (column for column in done if column.endswith("|side")):
            method, quantity, level, _ = column.split("|")
            coverage, error = percent(done[column] == 0)
            rows.append(
                {"setting": setting, "quantity": quantity, "level": int(level), "method": method}
                | {"repetitions": len(done), "failed": len(runs) - len(done)}
                | {"coverage": round(coverage, 1), "error": round(error, 1)}
                | {"truth_above": round(percent(done[column] == 1)[0], 1)}
                | {"median_width": float(f"{done[column[:-4] + 'width'].median():.3g}")}
            )
    return pd.DataFrame(rows)
