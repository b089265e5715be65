"""How closely the fast posteriors agree with NUTS on the exact likelihood.

    python -m benchmarks.evidence.intervals.laplace [--quick] [--workers N]

The fast ones are the default, which is NUTS on the cubic expansion, and method="laplace". All three
share one calibration, and each has its own seed. The real maxima are the USHCN's, from the folder
that BAYES_BR_DATA names; without it, only the simulated example is run.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import SPLINE
from benchmarks.evidence.runner import Record, Study, Trial, main

FAMILY = br.BrownResnick(SPLINE, anisotropic=True)
EXAMPLE = "the simulated example"
BATCHES = 20
FAST = {"nuts": "NUTS on the expansion", "laplace": "Laplace"}


def model_for(setting: Record) -> br.Model:
    if "file" not in setting:
        maxima = br.example_maxima().isel(site=slice(setting.get("sites")))
        return br.Model(maxima, FAMILY, neighbours=2)
    folder = Path(os.environ["BAYES_BR_DATA"])
    maxima = br.read_maxima(folder / "ushcn" / setting["file"], sites=folder / "ushcn/sites.csv")
    enso = br.read_enso(folder / "enso/ersst5.nino.mth.81-10.ascii")
    return br.Model(maxima, FAMILY, covariates={"enso": enso}, max_distance=280)


def statistics(posterior: br.Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The median, sd and 90% limits of each parameter, and their errors from batches of draws."""

    def of(draws: np.ndarray) -> np.ndarray:
        median, lower, upper = np.quantile(draws, [0.5, 0.05, 0.95], axis=0)
        return np.array([median, draws.std(axis=0, ddof=1), lower, upper])

    group, names = posterior.idata["posterior"], ("range_coef", "smoothness", "ratio", "angle")
    draws = np.concatenate(np.dstack([group[name].values for name in names]))
    by_batch = [of(batch) for batch in np.array_split(draws, BATCHES)]
    return of(draws), np.std(by_batch, axis=0, ddof=1) / np.sqrt(BATCHES)


def repeat(trial: Trial) -> Record:
    model, options = model_for(trial.setting), {"random_seed": trial.rng, **trial.options}
    fit = model.fit()
    options["calibration"] = fit.bootstrap(50, **options), fit.jackknife(**trial.options)
    draws = trial.setting.get("draws")
    exact, exact_errors = statistics(model.sample(draws, exact=True, **options))
    record = {}
    for method in FAST:
        posterior = model.sample(draws, method=method, **options)
        found, errors = statistics(posterior)
        gaps = np.abs(found - exact)
        in_sds, in_errors = (gaps / exact[1]).max(axis=1), gaps / np.hypot(errors, exact_errors)
        record[method] = {
            "expansion_error": posterior.diagnostics.expansion_error,
            "median": in_sds[0],
            "sd": in_sds[1],
            "limits": in_sds[2:].max(),
            "rms_in_monte_carlo_errors": np.sqrt(np.mean(in_errors**2)),
        }
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """The largest gaps over the parameters, in posterior sds; and all gaps against their errors."""
    rows = [
        {"setting": record["setting"], "method": name, **record[method]}
        for record in records[records["error"].isna()].to_dict("records")
        for method, name in FAST.items()
    ]
    gaps = ["median", "sd", "limits", "rms_in_monte_carlo_errors"]
    return pd.DataFrame(rows, columns=["setting", "method", "expansion_error", *gaps]).round(4)


REAL = {
    "USHCN rain": {"file": "rain_monthly_max_mm.csv"},
    "USHCN heat": {"file": "tmax_monthly_max_degF.csv"},
}
SETTINGS = {EXAMPLE: {}} | (REAL if "BAYES_BR_DATA" in os.environ else {})
QUICK = {EXAMPLE: {"sites": 30, "draws": 100}}
STUDY = Study("laplace", SETTINGS, repeat, summarise, 1, QUICK, 1)

if __name__ == "__main__":
    main(STUDY)
