"""False ENSO effects on real daily rain above a threshold, when the index is moved by whole years.

    BAYES_BR_DATA=folder python -m benchmarks.evidence.real.daily_placebo [--quick] [--workers N]

Repetition r moves the index by 3 + 2r years. Each season of 36 stations has a model whose log range
is linear in the index. The default posterior's 90% interval of that slope is judged.
"""

import numpy as np
import pandas as pd

import bayes_br as br
from bayes_br.data.seasons import season_of
from benchmarks.evidence.real import placebo
from benchmarks.evidence.real.records import daily, main_with_data
from benchmarks.evidence.runner import Record, Study, Trial


def repeat(trial: Trial) -> Record:
    season, stations = trial.setting.values()
    months = placebo.stations("rain", "Alabama", stations)
    days = daily("rain").sel(site=months["site"].values)
    moved = np.roll(months["enso"].values, 12 * (3 + 2 * trial.repetition))
    model = br.Model(
        days.sel(time=days["time"].dt.month.isin(season_of(season))),
        br.BrownResnick("~ enso"),
        covariates={"enso": pd.Series(moved, months["time"].values)},
        margins=br.Margins(threshold=0.95, pooling="shape"),
        max_distance=280,
    )
    result = model.sample(method="laplace", random_seed=trial.rng, **trial.options)
    ratio = result.range(enso=1, relative_to={"enso": 0})
    return {"posterior|false": float((ratio["lower"] > 1) | (ratio["upper"] < 1))}


SETTINGS = {season: {"season": season, "stations": 36} for season in ("DJF", "MAM", "JJA", "SON")}
QUICK = {"quick": {"season": "DJF", "stations": 6}}
STUDY = Study("daily_placebo", SETTINGS, repeat, placebo.summarise, 30, QUICK, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
