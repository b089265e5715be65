"""Whether two random halves of the real gusts give the same losses, within their intervals.

    python -m benchmarks.evidence.real.loss_halves [--quick] [--workers N]

The test is that of `halves`. The portfolio is made up: one unit at each station, and a damage that
is the cube of the excess over the station's 98th percentile of daily gusts. Half of the record has
16 years, so the season is a smooth curve in the year's margins, and the winter's months share one.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.real import halves
from benchmarks.evidence.real.records import daily, main_with_data, monthly
from benchmarks.evidence.runner import Record, Study, Trial

QUESTIONS = ("mean", "100-year loss")
MARGINS = {
    "winter": br.Margins(pooling="shape", by=None),
    "year": br.Margins(loc="~ cyclic(month, 4)", scale="~ cyclic(month, 4)", pooling="shape"),
}


@cache
def portfolio() -> br.Loss:
    usual = daily("gusts").quantile(0.98, "time").values
    return br.Loss(np.ones(len(usual)), lambda gust: np.maximum(gust.values / usual - 1, 0) ** 3)


def answers(half: xr.DataArray, trial: Trial) -> list[xr.Dataset]:
    margins = MARGINS[trial.setting["period"]]
    model = br.Model(half, br.BrownResnick(), margins=margins)
    posterior = model.sample(method="laplace", random_seed=trial.rng, **trial.options)
    posterior.auto_backtest = False
    risk = posterior.risk(portfolio(), size=trial.setting["size"], **trial.options)
    return [risk.mean(), risk.return_level(100)]


def repeat(trial: Trial) -> Record:
    maxima = monthly("gusts")
    maxima = maxima.sel(time=maxima["month"].isin(trial.setting["months"]))
    years = np.unique(maxima["year"])
    is_first = maxima["year"].isin(trial.rng.permutation(years)[::2])
    found = [answers(maxima.where(chosen), trial) for chosen in (is_first, ~is_first)]
    return dict(zip(QUESTIONS, map(halves.disagree, *found), strict=True))


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    return halves.summarise(records, QUESTIONS)


SETTINGS = {
    "winter": {"period": "winter", "months": [12, 1, 2], "size": 12_000},
    "year": {"period": "year", "months": [*range(1, 13)], "size": 12_000},
}
QUICK = {"winter": SETTINGS["winter"] | {"size": 500}}
STUDY = Study("loss_halves", SETTINGS, repeat, summarise, 50, QUICK, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
