"""Which truncation c estimates best: the supplement's study of the pairs.

    python -m benchmarks.evidence.paper.truncation [--quick] [--workers N]

Each repetition simulates 444 isotropic Brown-Resnick fields, and fits range and smoothness with
known margins for each c. The paper gives the smoothness as 1 and then as 1.4, so this takes both.
"""

from itertools import product

import numpy as np
import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main

SMOOTHNESSES = (1, 1.4)
TRUNCATIONS = (1, 2, 3, 4)


def repeat(trial: Trial) -> Record:
    truth = {name: trial.setting[name] for name in ("range", "smoothness")}
    sites = square_grid(trial.setting["sites"])
    fields = br.BrownResnick(**truth).simulate(sites, 444, random_seed=trial.rng)
    record = {}
    for c in TRUNCATIONS:
        fit = br.Model(fields, br.BrownResnick(), margins="frechet", neighbours=c).fit()
        estimates = fit.summary()["estimate"]
        record |= {f"{name}|{c}": estimates[name] / value - 1 for name, value in truth.items()}
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """The relative root mean squared error in %, and its Monte Carlo error at the best c."""
    rows = []
    for setting, runs in records.groupby("setting", sort=False):
        for name in ("smoothness", "range"):
            squares = runs[[f"{name}|{c}" for c in TRUNCATIONS]].dropna().to_numpy() ** 2
            rmse = 100 * np.sqrt(squares.mean(axis=0))
            best = int(rmse.argmin())
            error = 100**2 * squares[:, best].std(ddof=1) / np.sqrt(len(squares)) / (2 * rmse[best])
            rows.append(
                {"setting": setting, "parameter": name, "repetitions": len(squares)}
                | {f"rmse_c{c}": value for c, value in zip(TRUNCATIONS, rmse, strict=True)}
                | {"error": error, "best_c": TRUNCATIONS[best]}
            )
    return pd.DataFrame(rows).round(2)


def settings(sizes: tuple[int, ...], ranges: tuple[float, ...]) -> dict[str, Record]:
    return {
        f"smoothness {alpha}, {n} sites, range {rho}": {
            "sites": n,
            "range": rho,
            "smoothness": alpha,
        }
        for alpha, n, rho in product(SMOOTHNESSES, sizes, ranges)
    }


STUDY = Study(
    "truncation",
    settings((121, 144, 169), (1, 1.5, 2, 3, 4)),
    repeat,
    summarise,
    100,
    settings((25,), (2,)),
)

if __name__ == "__main__":
    main(STUDY)
