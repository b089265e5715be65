"""How often the 90% intervals of a model of daily values above a threshold cover the truth.

    python -m benchmarks.evidence.models.single_events [--quick] [--workers N]

Each repetition simulates daily rain at 9 sites, which is dry on three days in five. Where storms
last, each day keeps half of the day before on the Frechet scale. That leaves each day's field as it
was, and makes the extremal index 1/2. The chance that half of the sites pass a level on one day is
counted from a million exact fields.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.designs import coverage_table, judged, square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main

SITES, PLAIN, RARE = square_grid(9), br.BrownResnick(3, 1), 1000.0
SEASONS = {
    None: {"by": None},
    "month": {},
    "spline": dict.fromkeys(("loc", "scale"), "~ cyclic(month, 5)"),
}


def depth(z):
    return np.maximum(60 * (z**0.1 - 1.07), 0)


def family_of(mixing: float):
    return PLAIN if mixing == 1 else br.MaxMixture(PLAIN, mixing)


def rain(mixing: float, lasting: float, years: int, seed) -> xr.DataArray:
    days = xr.date_range("1951", periods=365 * years, calendar="noleap", use_cftime=True)
    fields = family_of(mixing).simulate(SITES, len(days), random_seed=seed)
    z = fields.values.copy()
    for day in range(1, len(z)):
        z[day] = np.maximum(lasting * z[day - 1], (1 - lasting) * z[day])
    coords = fields.assign_coords(time=days).drop_vars("year", errors="ignore").coords
    return xr.DataArray(depth(z), coords, attrs={"simulated": 1})


@cache
def widespread(mixing: float, fields: int) -> float:
    z = family_of(mixing).simulate(SITES, fields, random_seed=1).values
    return float(np.mean((z > RARE).sum(axis=1) >= 5))


def repeat(trial: Trial) -> Record:
    mixing, lasting, years, fields, *by = trial.setting.values()
    family = br.BrownResnick() if mixing == 1 else br.MaxMixture(br.BrownResnick())
    margins = br.Margins(threshold=0.95, pooling="shape", **SEASONS[by[0] if by else None])
    model = br.Model(rain(mixing, lasting, years, trial.rng), family, margins=margins)
    result = model.sample(method="laplace", random_seed=trial.rng, **trial.options)
    result.auto_backtest = False
    summary, level = result.summary(), result.margins.return_level(50).isel(site=0)
    answers = {
        "range": (summary.loc["range"], 3),
        "smoothness": (summary.loc["smoothness"], 1),
        "shape": (result.margins.summary().loc["shape"].iloc[0], 0.1),
        "50-year level": (level, depth((1 - lasting) * 365 / -np.log(0.98))),
        "widespread day": (
            result.exceedance(depth(RARE), share=0.5, month=1, random_seed=trial.rng),
            widespread(mixing, fields),
        ),
    }
    record = {}
    for name, (interval, truth) in answers.items():
        record |= judged(f"posterior|{name}|90", interval, truth)
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    return coverage_table(records).drop(columns=["level", "method"])


USUAL = {"mixing": 1, "lasting": 0.0, "years": 30, "fields": 1_000_000}
SETTINGS = {
    "independent days": USUAL,
    "storms that last": USUAL | {"lasting": 0.5},
    "storms that last, a smooth season": USUAL | {"lasting": 0.5, "by": "spline"},
    "storms that last, margins for each month": USUAL | {"lasting": 0.5, "by": "month"},
    "independent days, a max-mixture": USUAL | {"mixing": 0.4},
}
QUICK = {"storms that last": USUAL | {"lasting": 0.5, "years": 12, "fields": 10_000}}
STUDY = Study("single_event_coverage", SETTINGS, repeat, summarise, 100, QUICK, 1)

if __name__ == "__main__":
    main(STUDY)
