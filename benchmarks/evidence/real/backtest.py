"""The back-test of Brown-Resnick, its inversion and their mixture, on sixteen real records.

    BAYES_BR_DATA=... python -m benchmarks.evidence.real.backtest [--quick] [--workers N]

A record is one season's monthly maxima of one variable: rain and heat at the 45 stations of NOAA
NCEI's USHCN nearest 86.5W 33.5N, and gusts and cold at the stations of Deutscher Wetterdienst. Fits
are isotropic, on ranks, and to all pairs. "near" repeats them with the default 20 neighbours a
site, and "held out" predicts alternate years by a fit to the others.
"""

import os
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.real.placebo import stations
from benchmarks.evidence.real.records import main_with_data
from benchmarks.evidence.runner import Record, Study, Trial

SEASONS = {"winter": [12, 1, 2], "spring": [3, 4, 5], "summer": [6, 7, 8], "autumn": [9, 10, 11]}
PLAIN = br.BrownResnick()
FAMILIES = {"Brown-Resnick": PLAIN, "inverted": br.Inverted(PLAIN), "mixture": br.MaxMixture(PLAIN)}


@cache
def monthly(variable: str) -> xr.DataArray:
    if variable in ("rain", "heat"):
        return stations(variable, "Alabama", 45)
    name = {"gusts": "gust_daily.nc", "cold": "tmin_daily.nc"}[variable]
    series = br.read_series(Path(os.environ["BAYES_BR_DATA"]) / "dwd" / name)
    return br.block_maxima(-series if variable == "cold" else series, "month")


def fits(
    season: str, variable: str, max_distance: float | None = float("inf")
) -> dict[str, br.Fit]:
    maxima = monthly(variable).sel(time=monthly(variable)["month"].isin(SEASONS[season]))
    return {
        name: br.Model(maxima, family, margins="ranks", max_distance=max_distance).fit()
        for name, family in FAMILIES.items()
    }


def repeat(trial: Trial) -> Record:
    season, variable, n = trial.setting.values()
    fitted, run = fits(season, variable), {"random_seed": 1, **trial.options}
    tests = {
        "": br.backtest(fitted, n=n, **run),
        "near_": br.backtest(fits(season, variable, None), n=n, **run),
        "held_out_": br.backtest(fitted, folds=2, n=n, **run),
    }
    table = pd.DataFrame(
        {"mixing": {"mixture": fitted["mixture"].summary().loc["mixing", "estimate"]}}
    )
    parts = [test.summary[["misses", "pvalue"]].add_prefix(kind) for kind, test in tests.items()]
    parts += [tests["held_out_"].summary[["score", "delta", "delta_se"]], table]
    return {"rows": pd.concat(parts, axis=1).rename_axis("model").reset_index().to_dict("records")}


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    done = records[records["error"].isna()]
    rows = [{"record": one.setting, **row} for one in done.itertuples() for row in one.rows]
    return pd.DataFrame(rows).round(5)


SETTINGS = {
    f"{season} {variable}": {"season": season, "variable": variable, "n": 1000}
    for variable in ("rain", "heat", "gusts", "cold")
    for season in SEASONS
}
QUICK = {"quick": {"season": "winter", "variable": "gusts", "n": 20}}
STUDY = Study("real_backtest", SETTINGS, repeat, summarise, 1, QUICK, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
