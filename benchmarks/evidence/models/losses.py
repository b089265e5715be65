"""How often the 90% intervals of `risk` cover a portfolio's mean loss and its 100-year loss.

    python -m benchmarks.evidence.models.losses [--quick] [--workers N]

Each repetition simulates a record at 16 sites, whose GEV location rises to the east and, in months,
follows the season. It fits the margins and the dependence, and asks for the yearly loss. The damage
is the cube of the excess over a level that about one block in six passes, or a table that levels
off. The truth is counted from a million exact fields.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.designs import coverage_table, judged, square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main

SITES, PLAIN = square_grid(16), br.BrownResnick(3, 1)
BETWEEN = pd.DataFrame(square_grid(9) + 0.5, columns=["x", "y"])
DAMAGES = {
    "cube": lambda gust: np.maximum(gust / 29 - 1, 0) ** 3,
    "table": {27: 0.0, 32: 0.05, 38: 0.4, 45: 1.0},
}


def gusts(mixing: float, places: np.ndarray, months: tuple, years: int, seed) -> xr.DataArray:
    family = PLAIN if mixing == 1 else br.MaxMixture(PLAIN, mixing)
    z = family.simulate(places, years * max(len(months), 1), random_seed=seed)
    season = 2 * np.cos(np.pi / 6 * (np.resize(months or [4], len(z))[:, None] - 1))
    return z.copy(data=22 + 0.5 * z["x"].values + season + 3.5 * (z.values**-0.05 - 1) / -0.05)


def portfolio(damage: str, n_places: int) -> br.Loss:
    return br.Loss(1.0 + np.arange(n_places) % 4, DAMAGES[damage])


@cache
def truth(mixing: float, is_new: bool, months: tuple, damage: str, fields: int) -> list[float]:
    places, blocks = BETWEEN.to_numpy() if is_new else SITES, max(len(months), 1)
    losses = portfolio(damage, len(places))(gusts(mixing, places, months, fields // blocks, 1))
    totals = losses.values.reshape(-1, blocks).sum(axis=1)
    return [totals.mean(), np.quantile(totals, 0.99)]


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    mixing, months, is_new = setting["mixing"], tuple(setting["months"]), setting["is_new"]
    maxima = gusts(mixing, SITES, months, setting["years"], trial.rng)
    if months:
        times = xr.date_range("1951-01-01", periods=12 * setting["years"], freq="MS")
        maxima = maxima.assign_coords(time=times[times.month.isin(months)])
    family = br.BrownResnick() if mixing == 1 else br.MaxMixture(br.BrownResnick())
    margins = br.Margins(loc="~ x", pooling="complete") if is_new else br.Margins(pooling="shape")
    model = br.Model(maxima, family, margins=margins)
    if setting["result"] == "posterior":
        result = model.sample(method="laplace", random_seed=trial.rng, **trial.options)
    else:
        result = model.fit().jackknife(**trial.options)
    result.auto_backtest = False
    loss = portfolio(setting["damage"], len(BETWEEN if is_new else SITES))
    run = {"size": setting["size"], "random_seed": trial.rng, **trial.options}
    risk = result.risk(loss, BETWEEN if is_new else None, **run)
    mean, level = truth(mixing, is_new, months, setting["damage"], setting["fields"])
    record = judged(f"{setting['result']}|mean|90", risk.mean(), mean)
    return record | judged(f"{setting['result']}|100-year loss|90", risk.return_level(100), level)


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    return coverage_table(records).drop(columns="level")


USUAL = {"mixing": 1, "months": [], "years": 60, "is_new": False, "damage": "cube"}
USUAL |= {"result": "jackknife", "size": 24_000, "fields": 1_000_000}
SETTINGS = {
    "60 years": USUAL | {"result": "posterior"},
    "60 years, a max-mixture": USUAL | {"mixing": 0.5, "damage": "table"},
    "60 years, trend surfaces at new places": USUAL | {"is_new": True, "damage": "table"},
    "40 years of 3 months": USUAL | {"months": [1, 2, 3], "years": 40, "damage": "table"},
    "33 years of 12 months": USUAL | {"months": [*range(1, 13)], "years": 33},
}
QUICK = {"quick": SETTINGS["40 years of 3 months"] | {"size": 500, "fields": 3000}}
STUDY = Study("loss_coverage", SETTINGS, repeat, summarise, 150, QUICK, 1)

if __name__ == "__main__":
    main(STUDY)
