"""False ENSO effects under the max-mixture, on the records and with the intervals of `placebo`.

    BAYES_BR_DATA=... python -m benchmarks.evidence.real.mixture_placebo [--quick] [--workers N]

Repetition r moves the index by 3 + 4r years.
"""

import numpy as np

import bayes_br as br
from benchmarks.evidence.designs import SPLINE, enso_ratios
from benchmarks.evidence.real.placebo import QUICK, SETTINGS, stations, summarise
from benchmarks.evidence.real.records import main_with_data
from benchmarks.evidence.runner import Record, Study, Trial


def repeat(trial: Trial) -> Record:
    setting, family = trial.setting, br.MaxMixture(br.BrownResnick(SPLINE, anisotropic=True))
    maxima = stations(setting["variable"], setting["centre"], setting["stations"])
    moved = np.roll(maxima["enso"].values, 12 * (3 + 4 * trial.repetition))
    model = br.Model(maxima.assign_coords(enso=("time", moved)), family, max_distance=280)
    found = enso_ratios(
        model.sample(setting["draws"], method="laplace", random_seed=trial.rng, **trial.options)
    )
    return {"posterior|false": float(((found["lower"] > 1) | (found["upper"] < 1)).mean())}


STUDY = Study("mixture_placebo", SETTINGS, repeat, summarise, 15, {"quick": QUICK}, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
