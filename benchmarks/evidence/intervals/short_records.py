"""Why the range of a short record is covered less often than its smoothness; and weak dependence.

    python -m benchmarks.evidence.intervals.short_records [--quick] [--workers N]

Each repetition simulates yearly maxima on a grid, and draws the default posterior. Beside its
coverage of the range come the parts that decide it, on the log scale: the `bias` and the
`spread` of the estimates, both in typical posterior standard deviations, and the `correlation` of
an estimate with its own standard deviation.
"""

import numpy as np
import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main, percent


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    truth = br.BrownResnick(setting["range"], 1)
    fields = truth.simulate(square_grid(setting["sites"]), setting["years"], random_seed=trial.rng)
    model = br.Model(fields, br.BrownResnick(), margins=setting["margins"] or br.Margins())
    short = {"draws": 300, "chains": 2} if setting["method"] == "nuts" else {}
    posterior = model.sample(
        method=setting["method"], random_seed=trial.rng, **short, **trial.options
    )
    errors = np.log(posterior.idata["posterior"]["range"].values / setting["range"])
    theta = posterior.extremal_coefficient(1)
    return {
        "miss": np.median(errors),
        "sd": errors.std(),
        "side": int(np.quantile(errors, 0.95) < 0) - int(np.quantile(errors, 0.05) > 0),
        "smoothness": bool(np.prod(posterior.summary().loc["smoothness", "lower":] - 1) < 0),
        "theta": bool(theta["lower"] < truth.extremal_coefficient(1) < theta["upper"]),
        "by_magnitude": theta.attrs["calibration"].startswith("magnitude"),
    }


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for setting, runs in records.groupby("setting", sort=False):
        done = runs[runs["error"].isna()]
        (coverage, error), typical = percent(done["side"] == 0), np.sqrt((done["sd"] ** 2).mean())
        rows.append(
            {"setting": setting, "repetitions": len(done), "failed": len(runs) - len(done)}
            | {"range": coverage, "error": error, "truth_above": percent(done["side"] == 1)[0]}
            | {name: percent(done[name])[0] for name in ("smoothness", "theta", "by_magnitude")}
            | {"bias": done["miss"].mean() / typical, "spread": done["miss"].std() / typical}
            | {"correlation": done["miss"].corr(done["sd"])}
        )
    return pd.DataFrame(rows).round(2)


SMALL = {"sites": 49, "years": 50, "range": 2, "margins": None, "method": "laplace"}
SETTINGS = {
    "49 sites, 50 years": SMALL,
    "the same, with known margins": SMALL | {"margins": "frechet"},
    "weak: 16 sites, 20 years": SMALL | {"sites": 16, "years": 20, "range": 0.25, "method": "nuts"},
}
STUDY = Study("short_records", SETTINGS, repeat, summarise, 200, {"small": SMALL}, 2)

if __name__ == "__main__":
    main(STUDY)
