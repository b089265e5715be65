"""Recovery of the spline model: the supplement's study, at 100 sites and 444 months.

    python -m benchmarks.evidence.paper.recovery [--quick] [--workers N]

The parameters and knots are the paper's. It does not define its basis fully, so its nine
coefficients are taken as the log range at the nine knots, less the intercept. The ENSO index is the
simulated example's. Each data set is fitted with the margins known, and again with them estimated.
"""

import numpy as np
import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main

FAMILY = br.BrownResnick("~ 0 + spline(enso, 3):cyclic(month, 4)", anisotropic=True)
CONSTANTS = {"smoothness": 1.26, "ratio": 0.72, "angle": -0.08}
LOG_RANGES = 0.52 + np.array([-0.03, 0.02, 0.07, 0.11, -0.07, -0.23, -0.03, 0.02, 0.04])
TRUTH = {f"log range, knot {k}": value for k, value in enumerate(LOG_RANGES, 1)} | CONSTANTS


def repeat(trial: Trial) -> Record:
    times = br.example_maxima()["time"]
    frame = br.Smith(1).simulate(square_grid(trial.setting["sites"]), len(times), random_seed=0)
    frame = frame.assign_coords(time=times.values, enso=("time", times["enso"].values))
    model = br.Model(frame, FAMILY, margins="frechet", neighbours=2)
    fields = model.simulate(range_coef=LOG_RANGES, **CONSTANTS, random_seed=trial.rng)
    record = {}
    for name, margins in {"known": "frechet", "estimated": br.Margins()}.items():
        estimates = br.Model(fields, FAMILY, margins=margins, neighbours=2).fit().summary()
        record |= dict(zip((f"{name}|{key}" for key in TRUTH), estimates["estimate"], strict=True))
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for margins in ("known", "estimated"):
        for name, truth in TRUTH.items():
            errors = records[f"{margins}|{name}"].dropna() - truth
            rows.append(
                {"margins": margins, "parameter": name, "truth": truth, "repetitions": len(errors)}
                | {"bias": errors.mean(), "error": errors.sem(), "sd": errors.std()}
            )
    return pd.DataFrame(rows).round(4)


STUDY = Study(
    "recovery", {"paper": {"sites": 100}}, repeat, summarise, 100, {"paper": {"sites": 16}}
)

if __name__ == "__main__":
    main(STUDY)
