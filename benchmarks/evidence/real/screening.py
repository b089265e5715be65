"""How often the warnings of mistakes in the data are false, and how often they find one.

    python -m benchmarks.evidence.real.screening [--quick] [--workers N]

The records are from the folder that BAYES_BR_DATA names, and are taken to hold no mistake. Each
set of maxima is screened whole, and site by site. Then each site in turn gets a mistake: ten times
its largest value, ten times a value at random, or the record of another site.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_br as br
from bayes_br.data.screening import copied_records, slipped_values
from benchmarks.evidence.real.records import main_with_data
from benchmarks.evidence.runner import Record, Study, Trial

SIMULATED = 1000


def repeat(trial: Trial) -> Record:
    setting, rng = trial.setting, trial.rng
    if "shape" in setting:
        gev = stats.genextreme(-setting["shape"], loc=3)
        records = gev.rvs((SIMULATED, 50, 1), random_state=rng)
        return {"series": SIMULATED, "false_series": sum(bool(slipped_values(r)) for r in records)}
    path = Path(os.environ["BAYES_BR_DATA"]) / setting["file"]
    if path.suffix == ".csv":
        values = br.read_maxima(path).values
    else:
        series = setting.get("sign", 1) * br.read_series(path, variable=setting.get("variable"))
        maxima = br.block_maxima(series, setting["block"], progressbar=False)
        values = maxima.values.reshape(len(maxima), -1).astype(float)
    found = pd.DataFrame([_planted(values, site, rng) for site in range(values.shape[1])])
    return {
        "series": values.shape[1],
        "false_sets": int(bool(slipped_values(values) or copied_records(values))),
        "false_series": sum(bool(slipped_values(own[:, None])) for own in values.T),
        **found.sum(min_count=1).to_dict(),
    }


def _planted(values: np.ndarray, site: int, rng: np.random.Generator) -> Record:
    own, found = values[:, site], {}
    times = {"largest": np.nanargmax(own), "any": rng.choice(np.flatnonzero(np.nan_to_num(own)))}
    for name, time in times.items():
        wrong = values.copy()
        wrong[time, site] *= 10
        found[f"found_{name}"] = (time, site) in slipped_values(wrong)
    if values.shape[1] > 1:
        wrong = values.copy()
        wrong[:, site] = values[:, site - 1]
        found["found_copy"] = any(site in pair[:2] for pair in copied_records(wrong))
    return found


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    counts = ["series", "false_sets", "false_series", "found_largest", "found_any", "found_copy"]
    return records[["setting", *counts]].convert_dtypes()


RECORDS = {
    "USHCN rain": {"file": "ushcn/rain_daily.nc"},
    "DWD gusts": {"file": "dwd/gust_daily.nc"},
    "DWD frosts": {"file": "dwd/tmin_daily.nc", "sign": -1},
    "New York rain": {"file": "ghcn/USC00305816.dly"},
    "USC00472996 rain": {"file": "ghcn/USC00472996.csv.gz"},
    "CanESM5 snow": {"file": "grids/prsn_day_CanESM5_historical_r1i1p1f1_gn_19910101-20101231.nc"},
}
SETTINGS = {
    **{
        f"{name}, {block}": record | {"block": block}
        for name, record in RECORDS.items()
        for block in ("month", "season", "year")
    },
    "USHCN heat, month": {"file": "ushcn/tmax_monthly_max_degF.csv"},
    "ERA5 water, 7D": {"file": "grids/era5_newcds_tcw_hourly.nc", "block": "7D"},
    **{f"GEV, shape {shape}": {"shape": shape} for shape in (0, 0.25, 0.5, 1)},
}
QUICK = {name: SETTINGS[name] for name in ("DWD gusts, year", "GEV, shape 0")}
STUDY = Study("screening", SETTINGS, repeat, summarise, 1, QUICK, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
