"""How often the 90% intervals of the max-mixture, and of Brown-Resnick, cover a widespread event.

    python -m benchmarks.evidence.models.mixture [--quick] [--workers N]

Each repetition simulates yearly maxima at 16 sites from a max-mixture, and draws the default
posterior of each model by the Laplace method, with a common GEV shape. The event is that half of
the sites pass a level whose true probability is 1 in 200. It is asked "in units", where the margins
are unsure too, and as the sites' own "return levels", where only the dependence matters. The level
comes from counting a million exact fields.
"""

from functools import cache

import numpy as np
import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import coverage_table, judged, square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main

SITES, PROBABILITY = square_grid(16), 1 / 200
FAMILIES = {"mixture": br.MaxMixture(br.BrownResnick()), "Brown-Resnick": br.BrownResnick()}


def truth(mixing: float) -> br.MaxMixture:
    return br.MaxMixture(br.BrownResnick(3, 1), mixing)


def in_millimetres(frechet: np.ndarray) -> np.ndarray:
    return 40 + 12 * (frechet**0.1 - 1) / 0.1


@cache
def frechet_level(mixing: float, n_fields: int) -> float:
    fields = truth(mixing).simulate(SITES, n_fields, random_seed=1).values
    return np.quantile(np.sort(fields)[:, len(SITES) // 2], 1 - PROBABILITY)


def repeat(trial: Trial) -> Record:
    mixing, record = trial.setting["mixing"], {}
    fields = truth(mixing).simulate(SITES, trial.setting["blocks"], random_seed=trial.rng)
    maxima, z = (
        fields.copy(data=in_millimetres(fields.values)),
        frechet_level(mixing, trial.setting["fields"]),
    )
    for name, family in FAMILIES.items():
        model = br.Model(maxima, family, margins=br.Margins(pooling="shape"))
        posterior = model.sample(method="laplace", random_seed=trial.rng, **trial.options)
        posterior.auto_backtest = False
        answers = {
            "in units": posterior.exceedance(in_millimetres(z), share=0.5),
            "return levels": posterior.joint_exceedance(-1 / np.expm1(-1 / z), share=0.5),
        }
        for question, answer in answers.items():
            record |= judged(f"{name}|{question}|90", answer, PROBABILITY)
        if name == "mixture" and 0 < mixing < 1:
            record |= judged(f"{name}|mixing|90", posterior.summary().loc["mixing"], mixing)
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    return coverage_table(records).drop(columns="level")


SETTINGS = {
    f"mixing {mixing}, {blocks} blocks": {"mixing": mixing, "blocks": blocks, "fields": 1_000_000}
    for blocks in (50, 200)
    for mixing in (0, 0.3, 0.7, 1)
}
QUICK = {"quick": {"mixing": 0.3, "blocks": 30, "fields": 10_000}}
STUDY = Study("mixture_coverage", SETTINGS, repeat, summarise, 80, QUICK, 1)

if __name__ == "__main__":
    main(STUDY)
