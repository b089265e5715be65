"""Coverage of the default posterior, and of the jackknife, where the model is right.

    python -m benchmarks.evidence.intervals.default [--quick] [--workers N]

The settings are those of `case_study.py` and `small.py`, which judge the other kinds of interval.
The case study's setting also comes with gaps, and with an ENSO slope in the margins of each site
and month.
"""

import numpy as np
import xarray as xr

import bayes_br as br
from benchmarks.evidence.designs import coverage_table, default_posterior, judged, square_grid
from benchmarks.evidence.intervals.case_study import FAMILY, example_block, judge
from benchmarks.evidence.intervals.small import TRUTH
from benchmarks.evidence.runner import Record, Study, Trial, main

SHIFT = 0.4  # GEV scales a degree


def with_gaps(maxima: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    """Each site loses a run of up to ten years, and a tenth of the other values."""
    lengths = rng.integers(0, 121, maxima.sizes["site"])
    starts, times = rng.integers(0, len(maxima) - lengths + 1), np.arange(len(maxima))[:, None]
    closed = (times >= starts) & (times < starts + lengths)
    return maxima.where(~closed & (rng.random(maxima.shape) > 0.1))


def model_of(trial: Trial) -> br.Model:
    setting = trial.setting
    if "sites" in setting:
        sites = square_grid(setting["sites"])
        fields = br.BrownResnick(**TRUTH).simulate(sites, 40, random_seed=trial.rng)
        return br.Model(fields, br.BrownResnick(), neighbours=2)
    maxima, margins = example_block(setting["region"], trial), br.Margins()
    if setting.get("gaps"):
        maxima = with_gaps(maxima, trial.rng)
    if setting.get("slopes"):
        maxima = maxima.copy(data=maxima + SHIFT * maxima.true_scale * maxima.enso)
        margins = br.Margins(loc="~ enso")
    return br.Model(maxima, FAMILY, margins=margins, neighbours=2)


def repeat(trial: Trial) -> Record:
    record: Record = {}
    for method, result in default_posterior(model_of(trial), trial).items():
        if "sites" not in trial.setting:
            record |= judge(method, result)
            continue
        for name, interval in result.summary().iterrows():
            record |= judged(f"{method}|{name}|90", interval, TRUTH[name])
    return record


def settings(side: int, sizes: tuple[int, ...], draws: int) -> dict[str, Record]:
    block = {"side": side, "draws": draws}
    return {
        "case study": block | {"region": 4},
        "gaps": block | {"region": 4, "gaps": True},
        "a slope at each site and month": block | {"region": 1, "slopes": True},
        **{f"{n} sites": {"sites": n, "draws": draws} for n in sizes},
    }


STUDY = Study(
    "default_intervals",
    settings(7, (25, 100, 225), 500),
    repeat,
    coverage_table,
    200,
    settings(3, (25,), 100),
    1,
)

if __name__ == "__main__":
    main(STUDY)
