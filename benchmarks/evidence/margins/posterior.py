"""How often the 90% intervals of `MarginalModel.sample` hold the true return level.

The sites and laws of margins.py, with 60 yearly maxima, and one short chain for each data set.

    python -m benchmarks.evidence.margins.posterior
"""

import bayes_br as br
from benchmarks.evidence.margins.fit import (
    NEW,
    PERIOD,
    SHARED,
    SITES,
    SURFACE,
    law,
    misses,
    simulated,
    summarise,
)
from benchmarks.evidence.runner import Record, Study, Trial, main

SETTINGS = {
    "own GEVs": {"margins": {}},
    "own GEVs, shared slopes": {"margins": SHARED, "effect": 0.3},
    "partial pooling": {"margins": {"pooling": "partial"}},
    "trend surface": {"margins": SURFACE, "hill": 0},
}


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    margins = br.Margins(**setting["margins"])
    model = br.MarginalModel(simulated(setting, trial.rng, years=60, months=1), margins)
    seed = int(trial.rng.integers(2**31))
    post = model.sample(400, tune=200, chains=1, random_seed=seed, progressbar=False)
    at = {"enso": 1.0} if "effect" in setting else {}
    truth = law(setting, SITES, [0], 1.0).ppf(1 - 1 / PERIOD)
    record = misses("year", post.return_level(PERIOD, **at), truth)
    if at:
        record |= misses("slope", post.summary().loc[["shared_loc[enso]"]], setting["effect"])
    if margins.pooling != "none":
        truth = law(setting, NEW, [0]).ppf(0.9)
        record |= misses("new places", post.return_level(10, sites=NEW), truth)
    return record


if __name__ == "__main__":
    main(Study("margins_posterior", SETTINGS, repeat, summarise, repetitions=20))
