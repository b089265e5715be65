"""How closely method="laplace" agrees with NUTS, on the simulated example and on real maxima.

    python benchmarks/evidence/laplace.py [--quick] [--workers N]

Both methods run with their defaults on one calibration, and the two NUTS runs, which differ only in
their seeds, show how much of a gap is Monte Carlo error. The real maxima are the USHCN's, from the
folder that BAYES_BR_DATA names; without it, only the example is run.
"""

import os
from pathlib import Path

import pandas as pd
from designs import SPLINE
from runner import Record, Study, Trial, main

import bayes_br as br

FAMILY = br.BrownResnick(SPLINE, anisotropic=True)
EXAMPLE = "the simulated example"


def model_for(setting: Record) -> br.Model:
    if "file" not in setting:
        maxima = br.example_maxima().isel(site=slice(setting.get("sites")))
        return br.Model(maxima, FAMILY, max_distance=280)
    folder = Path(os.environ["BAYES_BR_DATA"])
    maxima = br.read_maxima(folder / "ushcn" / setting["file"], sites=folder / "ushcn/sites.csv")
    enso = br.read_enso(folder / "enso/ersst5.nino.mth.81-10.ascii")
    return br.Model(maxima, FAMILY, covariates={"enso": enso}, max_distance=280)


def largest_gaps(name: str, found: br.Posterior, nuts: br.Posterior) -> Record:
    """Over the parameters, in NUTS's posterior standard deviations."""
    reference = nuts.summary()
    gaps = (found.summary() - reference).abs().div(reference["sd"], axis=0).max()
    return {
        f"{name}_median": gaps["estimate"],
        f"{name}_sd": gaps["sd"],
        f"{name}_limits": max(gaps["lower"], gaps["upper"]),
    }


def repeat(trial: Trial) -> Record:
    model, options = model_for(trial.setting), {"random_seed": trial.rng, **trial.options}
    boot = model.fit().bootstrap(trial.setting.get("replicates", 200), **options)
    nuts, again, laplace = (
        model.sample(trial.setting.get("draws"), calibration=boot, method=method, **options)
        for method in ("nuts", "nuts", "laplace")
    )
    record = {"k_hat": laplace.diagnostics.k_hat, "r_hat": nuts.diagnostics.r_hat}
    return record | largest_gaps("laplace", laplace, nuts) | largest_gaps("nuts", again, nuts)


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    return records.drop(columns="error").set_index(["setting", "repetition"]).round(3).reset_index()


REAL = {"USHCN rain": {"file": "rain_monthly_max_mm.csv"}}
SETTINGS = {EXAMPLE: {}} | (REAL if "BAYES_BR_DATA" in os.environ else {})
QUICK = {EXAMPLE: {"sites": 16, "replicates": 30, "draws": 100}}
STUDY = Study("laplace", SETTINGS, repeat, summarise, 1, QUICK, 1)

if __name__ == "__main__":
    main(STUDY)
