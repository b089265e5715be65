"""Coverage of the other intervals in the case study's setting: 444 months and the spline range.

    python -m benchmarks.evidence.intervals.case_study [--quick] [--workers N]

Each repetition takes a 7 x 7 block of the simulated example under a new seed. In region 4 El Nino
lengthens the range in spring. `intervals/default.py` judges the default posterior in this setting.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

import bayes_br as br
from benchmarks.evidence.designs import SPLINE, coverage_table, judged, posteriors
from benchmarks.evidence.runner import Record, Study, Trial, main

FAMILY = br.BrownResnick(SPLINE, anisotropic=True)
SIZE = {"side": 7, "replicates": 100, "draws": 500}
QUICK_SIZE = {"side": 3, "replicates": 30, "draws": 100}
EL_NINO_MARCH = {"enso": 1, "month": 3}


def example_block(region: int, trial: Trial) -> xr.DataArray:
    maxima = br.example_maxima("prod", region, random_seed=trial.rng)
    east, north = maxima["lon"] - maxima["lon"].min(), maxima["lat"] - 31
    side = trial.setting["side"]
    return maxima.isel(site=(east < side) & (north >= 0) & (north < side))


def true_range(model: br.Model, enso: float) -> float:
    """In March. There the log range is a spline in ENSO, which the Marches on record determine."""
    times, knots = model.maxima["time"], model.knots["enso"]
    known = times[(times["month"] == 3) & (times["enso"] > knots[0]) & (times["enso"] < knots[-1])]
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    heights = np.linalg.lstsq(basis(known["enso"]), np.log(known["true_range"].values))[0]
    return float(np.exp(basis(enso) @ heights))


def judge(method: str, result: Any) -> Record:
    """The 90% intervals of the five quantities."""
    model = result.model
    summary, warm, neutral = result.summary(), true_range(model, 1), true_range(model, 0)
    record = judged(f"{method}|range, El Nino March|90", result.range(**EL_NINO_MARCH), warm)
    ratio = result.range(**EL_NINO_MARCH, relative_to={"enso": 0})
    record |= judged(f"{method}|El Nino to neutral|90", ratio, warm / neutral)
    for name in ("smoothness", "ratio", "angle"):
        truth = model.maxima.attrs[f"true_{name}"]
        record |= judged(f"{method}|{name}|90", summary.loc[name], truth)
    return record


def repeat(trial: Trial) -> Record:
    model = br.Model(example_block(4, trial), FAMILY, neighbours=2)
    fit = model.fit()
    boot = fit.bootstrap(trial.setting["replicates"], random_seed=trial.rng, **trial.options)
    calibrations = {
        "posterior, parametric": boot,
        "posterior, sandwich": "sandwich",
        "posterior, none": "none",
    }
    results = {"sandwich": fit, "bootstrap": boot} | posteriors(model, calibrations, trial)
    record: Record = {}
    for method, result in results.items():
        record |= judge(method, result)
    return record


STUDY = Study(
    "coverage_case", {"case study": SIZE}, repeat, coverage_table, 300, {"case study": QUICK_SIZE}
)

if __name__ == "__main__":
    main(STUDY)
