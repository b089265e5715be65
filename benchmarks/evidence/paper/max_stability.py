"""Size and power of the max-stability test: Table 3 of Koh, Koch and Davison.

    python -m benchmarks.evidence.paper.max_stability [--quick] [--workers N]

Each repetition simulates 40 blocks of 240 independent vectors at 100 sites, and tests them with
200 replicates. Logistic vectors are max-stable; equally correlated normal vectors are not.
Further settings, which the paper does not have, take fewer sites or a shorter series.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayes_br as br
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

SIZE = {"sites": 100, "blocks": 40, "length": 240, "replicates": 200}
QUICK_SIZE = {"sites": 10, "blocks": 40, "length": 30, "replicates": 19}
LEVELS = (5, 20)
VARIANTS = ("location_scale", "location")

# Rejections in % at each level. The paper's text lists a correlation of 0.99, its table does not.
PAPER = {
    ("logistic", 0.1): (5.4, 18.8),
    ("logistic", 0.5): (4.8, 19.0),
    ("logistic", 0.9): (5.4, 20.0),
    ("normal", 0.1): (4.8, 21.4),
    ("normal", 0.5): (14.2, 31.4),
    ("normal", 0.9): (22.0, 40.4),
}
PAPER_REPETITIONS = 500
UNPUBLISHED = (np.nan, np.nan)

LAWS = [*PAPER, ("normal", 0.99)]
# One calendar month of 65 years of daily values, which leaves few angles for each site.
DAILY = {"blocks": 65, "length": 31}
CASES = {
    **{f"{law} {value}": (law, value, {}) for law, value in LAWS},
    **{f"{law} {value}, 25 sites": (law, value, {"sites": 25}) for law, value in LAWS},
    "logistic 0.8, daily, 25 sites": ("logistic", 0.8, DAILY | {"sites": 25}),
    "logistic 0.8, daily, 100 sites": ("logistic", 0.8, DAILY),
}


def logistic(rng: np.random.Generator, shape: tuple[int, int], dependence: float) -> np.ndarray:
    """Logistic vectors on Gumbel margins: a shared positive stable factor, by Kanter's method."""
    angle, waiting = rng.uniform(0, np.pi, shape[0]), rng.standard_exponential(shape[0])
    shared = (
        dependence * np.log(np.sin(dependence * angle))
        + (1 - dependence) * np.log(np.sin((1 - dependence) * angle) / waiting)
        - np.log(np.sin(angle))
    )
    return shared[:, None] - dependence * np.log(rng.standard_exponential(shape))


def normal(rng: np.random.Generator, shape: tuple[int, int], correlation: float) -> np.ndarray:
    """Standard normal vectors with one correlation between every two sites."""
    shared = rng.standard_normal((shape[0], 1))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.standard_normal(shape)


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    draw = {"logistic": logistic, "normal": normal}[setting["law"]]
    shape = (setting["blocks"] * setting["length"], setting["sites"])
    series = xr.DataArray(draw(trial.rng, shape, setting["parameter"]), dims=("time", "site"))
    test = br.max_stability_test(
        series, setting["length"], n=setting["replicates"], random_seed=trial.rng, **trial.options
    )
    return {**test.variants["pvalue"], "failed_replicates": test.n_failed}


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, (law, parameter, changes) in CASES.items():
        runs = records[records.setting == name]
        done = runs[runs.error.isna()]
        published = PAPER.get((law, parameter), UNPUBLISHED) if not changes else UNPUBLISHED
        for variant in VARIANTS if len(done) else ():
            row = {"setting": name, "variant": variant}
            row |= {"repetitions": len(done), "refused": len(runs) - len(done)}
            for level, paper in zip(LEVELS, published, strict=True):
                rate, error = percent(done[variant] <= level / 100)
                row |= {f"rejected_{level}": rate, f"error_{level}": error, f"paper_{level}": paper}
                row[f"paper_error_{level}"] = np.sqrt(paper * (100 - paper) / PAPER_REPETITIONS)
            rows.append(row | {"uniformity_ks": stats.kstest(done[variant], "uniform").pvalue})
    return pd.DataFrame(rows).round(2)


def settings(shrunk: dict[str, int]) -> dict[str, Record]:
    return {
        name: {"law": law, "parameter": parameter, **SIZE, **changes, **shrunk}
        for name, (law, parameter, changes) in CASES.items()
    }


STUDY = Study("max_stability", settings({}), repeat, summarise, 500, settings(QUICK_SIZE))

if __name__ == "__main__":
    main(STUDY)
