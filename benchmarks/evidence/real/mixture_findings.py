"""Whether the findings on the real rain and heat change under the max-mixture.

    BAYES_BR_DATA=... python -m benchmarks.evidence.real.mixture_findings [--quick] [--workers N]

The records and the model are those of `findings`. Posteriors are by the Laplace method.
"""

import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import SPLINE
from benchmarks.evidence.real.placebo import FILES, stations
from benchmarks.evidence.real.records import main_with_data
from benchmarks.evidence.runner import Record, Study, Trial

PLAIN = br.BrownResnick(SPLINE, anisotropic=True)
FAMILIES = {"Brown-Resnick": PLAIN, "mixture": br.MaxMixture(PLAIN)}
COLUMNS = ["effect", "where", "ratio", "lower", "upper", "verdict"]


def repeat(trial: Trial) -> Record:
    variable, family, count = trial.setting.values()
    model = br.Model(stations(variable, "Alabama", count), FAMILIES[family], max_distance=280)
    posterior = model.sample(4000, method="laplace", random_seed=trial.rng, **trial.options)
    table = br.findings(posterior, **trial.options)[COLUMNS]
    return {
        "rows": table.assign(mixing=posterior.summary()["estimate"].get("mixing", 1)).to_dict(
            "records"
        )
    }


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    done = records[records["error"].isna()]
    rows = [{"setting": one.setting, **row} for one in done.itertuples() for row in one.rows]
    return pd.DataFrame(rows)[["setting", "mixing", *COLUMNS]].round(3)


SETTINGS = {
    f"{variable}, {family}": {"variable": variable, "family": family, "stations": 106}
    for variable in FILES
    for family in FAMILIES
}
QUICK = {"quick": {"variable": "rain", "family": "Brown-Resnick", "stations": 8}}
STUDY = Study("mixture_findings", SETTINGS, repeat, summarise, 1, QUICK, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
