"""Whether two random halves of a real record's years give the same risk, within their intervals.

    python -m benchmarks.evidence.real.halves [--quick] [--workers N]

A real record has no known truth, but its halves should agree. They disagree if their answers lie
further apart than their 90% intervals reach towards each other, added in quadrature. Honest
intervals let that happen in 10% of splits. A bias that both halves share cannot be seen.

The records are NOAA NCEI's USHCN and those of Deutscher Wetterdienst, from the folder that
BAYES_BR_DATA names.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.real.records import main_with_data
from benchmarks.evidence.runner import Record, Study, Trial, percent

QUESTIONS = ("probability", "areal maximum", "areal mean")


@cache
def record(file: str, month: int) -> xr.DataArray:
    """One calendar month's maxima, at about 50 sites that have nearly all of them."""
    path = Path(os.environ["BAYES_BR_DATA"]) / file
    if path.suffix == ".csv":
        maxima = br.read_maxima(path, sites=path.with_name("sites.csv"))[:, ::2]
    else:
        series = br.read_series(path)
        maxima = br.block_maxima(-series if "tmin" in file else series, "month")
    maxima = maxima.sel(time=maxima["month"] == month)
    return maxima.sel(site=maxima.notnull().mean("time") >= 0.9)


def answers(half: xr.DataArray, level: xr.DataArray, trial: Trial) -> list[xr.Dataset]:
    model = br.Model(half, br.BrownResnick(), margins=br.Margins(pooling="shape"))
    posterior = model.sample(method="laplace", random_seed=trial.rng, **trial.options)
    return [
        posterior.exceedance(level, share=0.25),
        posterior.areal_return_level(50),
        posterior.areal_return_level(50, statistic="mean"),
    ]


def disagree(one: xr.Dataset, other: xr.Dataset) -> bool:
    low, high = sorted((one, other), key=lambda answer: answer["estimate"].item())
    reach = np.hypot(low["upper"] - low["estimate"], high["estimate"] - high["lower"])
    return bool(high["estimate"] - low["estimate"] > reach)


def repeat(trial: Trial) -> Record:
    maxima = record(**trial.setting)
    level = maxima.quantile(0.9, "time").drop_vars("quantile")
    is_first = trial.rng.permutation(len(maxima)) % 2 == 0
    halves = [answers(maxima[chosen], level, trial) for chosen in (is_first, ~is_first)]
    return dict(zip(QUESTIONS, map(disagree, *halves), strict=True))


def summarise(records: pd.DataFrame, questions: tuple[str, ...] = QUESTIONS) -> pd.DataFrame:
    rows = []
    for name, splits in [*records.groupby("setting", sort=False), ("all", records)]:
        done = splits[splits["error"].isna()]
        shares = {question: percent(done[question])[0] for question in questions}
        rows.append(
            {"record": name, "splits": len(done), "failed": len(splits) - len(done)} | shares
        )
    return pd.DataFrame(rows).round(1)


SETTINGS = {
    name: {"file": file, "month": month}
    for name, file, month in [
        ("January rain", "ushcn/rain_monthly_max_mm.csv", 1),
        ("July rain", "ushcn/rain_monthly_max_mm.csv", 7),
        ("January warmth", "ushcn/tmax_monthly_max_degF.csv", 1),
        ("July heat", "ushcn/tmax_monthly_max_degF.csv", 7),
        ("January gusts", "dwd/gust_daily.nc", 1),
        ("January frost", "dwd/tmin_daily.nc", 1),
    ]
}
STUDY = Study("risk_halves", SETTINGS, repeat, summarise, 20, dict([*SETTINGS.items()][:1]), 1)

if __name__ == "__main__":
    main_with_data(STUDY)
