"""How often conditional fields cover what held-out gauges saw, in the real heat and rain.

    python -m benchmarks.evidence.real.gauges [--quick] [--workers N]

The records are NOAA NCEI's USHCN, from the folder that BAYES_BR_DATA names. Each repetition holds
out a fifth of the gauges, fits one calendar month to the others, and simulates at the held-out
places, given what the others saw, in some years. The model never sees a held-out gauge, so its
margins there are interpolated too.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.real.records import main_with_data
from benchmarks.evidence.runner import Record, Study, Trial

FOLDS, FIELDS = 5, 100


def repeat(trial: Trial) -> Record:
    folder, setting = Path(os.environ["BAYES_BR_DATA"]) / "ushcn", trial.setting
    maxima = br.read_maxima(folder / setting["file"], sites=folder / "sites.csv")
    maxima = maxima.sel(time=maxima["month"] == setting["month"])
    is_held = np.random.default_rng(0).permutation(maxima.sizes["site"]) % FOLDS == trial.repetition
    kept, held = maxima.isel(site=~is_held), maxima.isel(site=is_held)
    margins = br.Margins(loc="~ elevation_m", pooling="shape")
    model = br.Model(kept, br.BrownResnick(nugget=setting["nugget"]), margins=margins)
    result = model.sample(
        calibration="jackknife", method="laplace", random_seed=trial.rng, **trial.options
    )
    places = held["site"].to_dataframe()[["lon", "lat", "elevation_m"]]
    ranks, widths, unmixed = [], [], 0
    for time in trial.rng.choice(kept["time"].values, setting["years"], replace=False):
        seen = kept.sel(time=time)
        fields = result.simulate_given(seen, FIELDS, sites=places, random_seed=trial.rng)
        truth = held.sel(time=time).values
        ranks += ((fields.values < truth).sum(axis=0)[~np.isnan(truth)] + 0.5).tolist()
        widths += _width(fields).tolist()
        unmixed += fields.attrs["r_hat"] > 1.1
    alone = result.simulate(FIELDS, sites=places, month=setting["month"], random_seed=trial.rng)
    off_centre = np.abs(np.array(ranks) / (FIELDS + 1) - 0.5)
    return {
        "n": len(ranks),
        "cover_50": 100 * np.mean(off_centre <= 0.25),
        "cover_90": 100 * np.mean(off_centre <= 0.45),
        "width": np.mean(widths),
        "width_not_given": _width(alone).mean(),
        "unmixed": 100 * unmixed / setting["years"],
    }


def _width(fields: xr.DataArray) -> np.ndarray:
    return np.ptp(np.quantile(fields, [0.05, 0.95], axis=0), axis=0)


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    folds = records.drop(columns=["error", "repetition"]).groupby("setting", sort=False)
    table = folds.mean().assign(n=folds["n"].sum(), error_90=folds["cover_90"].sem())
    return table.round(1).reset_index()


RECORDS = {
    "July heat": {"file": "tmax_monthly_max_degF.csv", "month": 7},
    "January rain": {"file": "rain_monthly_max_mm.csv", "month": 1},
}
SETTINGS = {name: record | {"nugget": "~ 1", "years": 5} for name, record in RECORDS.items()}
QUICK = {"July heat": SETTINGS["July heat"] | {"years": 1}}
STUDY = Study("risk_gauges", SETTINGS, repeat, summarise, FOLDS, QUICK, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
