"""Coverage of the other intervals in the paper's small settings, with margins estimated.

    python -m benchmarks.evidence.intervals.small [--quick] [--workers N]

Each repetition simulates 40 Brown-Resnick fields with range 2 and smoothness 1 on Frechet margins,
at sites one unit apart, and fits a GEV at each site and then the dependence with c = 2.
`intervals/default.py` judges the default posterior in these settings.
"""

import bayes_br as br
from benchmarks.evidence.designs import coverage_table, judged, posteriors, square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main

TRUTH = {"range": 2.0, "smoothness": 1.0}


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    sites = square_grid(setting["sites"])
    fields = br.BrownResnick(**TRUTH).simulate(sites, 40, random_seed=trial.rng)
    model = br.Model(fields, br.BrownResnick(), neighbours=2)
    results = {"sandwich": (fit := model.fit())}
    for kind in ("parametric", "years"):
        results[f"bootstrap, {kind}"] = fit.bootstrap(
            setting["replicates"], kind=kind, random_seed=trial.rng, **trial.options
        )
    calibrations = {
        "posterior, parametric": results["bootstrap, parametric"],
        "posterior, sandwich": "sandwich",
        "posterior, none": "none",
    }
    results |= posteriors(model, calibrations, trial)
    record: Record = {}
    for method, result in results.items():
        for level in (90, 95):
            for name, interval in result.summary(level / 100).iterrows():
                record |= judged(f"{method}|{name}|{level}", interval, TRUTH[name])
    return record


def settings(sizes: tuple[int, ...], replicates: int, draws: int) -> dict[str, Record]:
    return {f"{n} sites": {"sites": n, "replicates": replicates, "draws": draws} for n in sizes}


STUDY = Study(
    "coverage_small",
    settings((25, 100, 225), 200, 500),
    repeat,
    coverage_table,
    200,
    settings((25,), 40, 100),
)

if __name__ == "__main__":
    main(STUDY)
