"""How often `compare` tells a max-stable field from an inverted one.

    python -m benchmarks.evidence.models.inversion [--quick] [--workers N]

Each repetition simulates 40 yearly maxima on a 5 x 5 grid, with range 2 and smoothness 1, and ranks
Brown-Resnick and its inversion with a GEV fitted at each site.
"""

import numpy as np
import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

CLASSES = {"max-stable": lambda family: family, "inverted": br.Inverted}


def repeat(trial: Trial) -> Record:
    truth = CLASSES[trial.name](br.BrownResnick(2, 1))
    fields = np.log(truth.simulate(square_grid(25), 40, random_seed=trial.rng))
    models = {name: br.Model(fields, wrap(br.BrownResnick())) for name, wrap in CLASSES.items()}
    table = br.compare(models, trial.setting["replicates"], random_seed=trial.rng, **trial.options)
    right, loser = table.index[0] == trial.name, table.iloc[1]
    clear = loser["delta"] > 2 * loser["delta_se_years"]
    return {"right": right, "clearly_right": right and clear, "clearly_wrong": clear and not right}


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, runs in records.groupby("setting", sort=False):
        row = {"truth": name, "repetitions": len(runs), "failed": runs["error"].notna().sum()}
        shares = {key: percent(runs[key])[0] for key in ("right", "clearly_right", "clearly_wrong")}
        rows.append(row | shares | {"error": percent(runs["right"])[1]})
    return pd.DataFrame(rows).round(1)


STUDY = Study("inversion", {name: {"replicates": 19} for name in CLASSES}, repeat, summarise, 60)

if __name__ == "__main__":
    main(STUDY)
