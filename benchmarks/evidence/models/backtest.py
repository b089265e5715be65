"""How often the back-test rejects a model, and a risk question warns, on simulated records.

    python -m benchmarks.evidence.models.backtest [--quick] [--workers N]

The records are at 16 sites: 60 yearly maxima, or 30 years of monthly ones. "Not fitted" gives the
model its true parameters, which shows how much a fit to the same data flatters it.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.designs import square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

TRUE, FREE = br.BrownResnick(3, 1), br.BrownResnick()
FAMILIES = {
    "Brown-Resnick": (TRUE, FREE),
    "inverted": (br.Inverted(TRUE), br.Inverted(FREE)),
    "mixture": (br.MaxMixture(TRUE, 0.5), br.MaxMixture(FREE)),
}


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    truth = FAMILIES[setting["truth"]][0]
    maxima = np.log(truth.simulate(square_grid(16), setting["blocks"], random_seed=trial.rng))
    if setting["blocks"] > 100:
        maxima["time"] = xr.date_range("1981", periods=len(maxima), freq="MS")
    family = FAMILIES[setting["model"]][1] if setting["model"] else truth
    fit = br.Model(maxima, family, margins=br.Margins(pooling="shape")).fit()
    test = br.backtest(fit, random_seed=trial.rng, **setting["keywords"], **trial.options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.simulate(1, **{"month": 1} if setting["blocks"] > 100 else {})
    warned = any("does not bear out" in str(warning.message) for warning in caught)
    return {"rejected": test.pvalue <= 0.1, "warned": warned, "missed": test.table["miss"].mean()}


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {"setting": setting, "repetitions": runs["rejected"].count()}
        | {name: round(percent(runs[name])[0], 1) for name in ("rejected", "warned", "missed")}
        for setting, runs in records.groupby("setting", sort=False)
    ]
    return pd.DataFrame(rows)


def design(truth: str, model: str | None, blocks: int = 60, **keywords: object) -> Record:
    return {"truth": truth, "model": model, "blocks": blocks, "keywords": keywords}


SETTINGS = {
    **{f"{name}, yearly": design(name, name) for name in FAMILIES},
    "Brown-Resnick, monthly": design("Brown-Resnick", "Brown-Resnick", 360),
    "Brown-Resnick, yearly, 3 folds": design("Brown-Resnick", "Brown-Resnick", folds=3),
    "the same in units": design("Brown-Resnick", "Brown-Resnick", folds=3, scale="units"),
    "not fitted, yearly": design("mixture", None),
    "not fitted, monthly": design("Brown-Resnick", None, 360),
    "wrong: Brown-Resnick for inverted, yearly": design("inverted", "Brown-Resnick"),
    "wrong: Brown-Resnick for inverted, monthly": design("inverted", "Brown-Resnick", 360),
}
STUDY = Study("backtest", SETTINGS, repeat, summarise, 100, dict([*SETTINGS.items()][5:6]), 1)

if __name__ == "__main__":
    main(STUDY)
