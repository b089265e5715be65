"""False ENSO effects, and coverage with gaps or under a wrong model.

    python benchmarks/evidence/coverage_wrong.py [--quick] [--workers N]

The setting is that of `coverage_case.py`. Except with gaps, the data are from region 1, where ENSO
has no effect on the range: an interval for "El Nino to neutral" that misses 1 declares a false one.
"""

import numpy as np
import pandas as pd
import xarray as xr
from coverage_case import (
    EL_NINO_MARCH,
    FAMILY,
    QUICK_SIZE,
    SIZE,
    default_results,
    example_block,
    judge,
)
from designs import coverage_table, judged
from runner import Record, Study, Trial, main, percent

import bayes_br as br

SHIFT = 0.4  # GEV scales a degree
FAULTS = ("no effect", "gaps", "ENSO in the margins", "ENSO in the margins, modelled", "extremal-t")
STUDENT = br.ExtremalT(range=900, smoothness=1.15, dof=4, ratio=0.8, angle=-0.1)


def with_gaps(maxima: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    """Each site loses a run of up to ten years, and a tenth of the other values."""
    lengths = rng.integers(0, 121, maxima.sizes["site"])
    starts, times = rng.integers(0, len(maxima) - lengths + 1), np.arange(len(maxima))[:, None]
    closed = (times >= starts) & (times < starts + lengths)
    return maxima.where(~closed & (rng.random(maxima.shape) > 0.1))


def with_student_fields(maxima: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    z, shape = STUDENT.simulate(maxima, len(maxima), random_seed=rng).values, maxima.true_shape
    return maxima.copy(data=maxima.true_loc + maxima.true_scale * (z**shape - 1) / shape)


def repeat(trial: Trial) -> Record:
    fault = trial.setting["fault"]
    maxima = example_block(4 if fault == "gaps" else 1, trial)
    if fault == "gaps":
        maxima = with_gaps(maxima, trial.rng)
    elif fault == "extremal-t":
        maxima = with_student_fields(maxima, trial.rng)
    elif fault != "no effect":
        maxima = maxima.copy(data=maxima + SHIFT * maxima.true_scale * maxima.enso)
    margins = br.Margins(loc="~ enso" if fault.endswith("modelled") else "~ 1")
    results = default_results(br.Model(maxima, FAMILY, margins=margins, neighbours=2), trial)
    record: Record = {"warned": any("moves the margins" in w for w in results["sandwich"].warnings)}
    for method in ("posterior", "bootstrap"):
        result = results[method]
        if fault != "extremal-t":
            record |= judge(method, result)
            continue
        ratio = result.range(**EL_NINO_MARCH, relative_to={"enso": 0})
        record |= judged(f"{method}|El Nino to neutral|90", ratio, 1)
        theta = result.extremal_coefficient(200, **EL_NINO_MARCH)
        truth = float(STUDENT.extremal_coefficient(200))
        record |= judged(f"{method}|theta at 200 km|90", theta, truth)
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    table = coverage_table(records)
    warned = records.groupby("setting")["warned"].agg(lambda found: percent(found)[0])
    return table.assign(margins_warning=table["setting"].map(warned).round(1))


def settings(size: Record) -> dict[str, Record]:
    found = {fault: {"fault": fault, **size} for fault in FAULTS}
    return found | {"extremal-t, by years": found["extremal-t"] | {"kind": "years"}}


STUDY = Study("coverage_wrong", settings(SIZE), repeat, summarise, 300, settings(QUICK_SIZE), 1)

if __name__ == "__main__":
    main(STUDY)
