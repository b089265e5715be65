"""How often the 90% intervals of the risk questions cover the truth, with fitted margins.

    python -m benchmarks.evidence.models.risk [--quick] [--workers N]

Each repetition simulates 60 yearly maxima at 16 sites, whose GEV location rises to the east and
with a warming covariate, and fits a Brown-Resnick model. The truth comes from counting a million
exact fields, and so does not rest on the code that answers the questions.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

SITES = np.argwhere(np.ones((4, 4))) + np.random.default_rng(0).uniform(-0.3, 0.3, (16, 2))
PLACES = np.argwhere(np.ones((4, 4))) * 0.8 + 0.3
FAMILY, YEARS = br.BrownResnick(3, 1), 60
NOW, THEN = {"warming": 1.0}, {"warming": -1.0}
MARGINS = {
    "surface": br.Margins(loc="~ x + warming", pooling="complete"),
    "shape": br.Margins(pooling="shape", shared="~ warming"),
}


def in_degrees(frechet: np.ndarray, x: np.ndarray, warming: np.ndarray | float) -> np.ndarray:
    return 30 + 0.5 * x + 0.7 * warming + 2 * (1 - frechet**-0.1) / 0.1


@cache
def truth(is_new: bool) -> Record:
    points = PLACES if is_new else SITES
    z, west = FAMILY.simulate(points, 1_000_000, random_seed=1).values, points[:, 0] < 1.5
    now, then = (in_degrees(z, points[:, 0], when["warming"]) for when in (NOW, THEN))
    halves = [(now[:, side] > 37).mean(axis=1) >= 0.5 for side in (west, ~west)]
    return {
        "any site": (now > 40).any(axis=1).mean(),
        "half of two areas": (halves[0] & halves[1]).mean(),
        "ratio": (now > 37).any(axis=1).mean() / (then > 37).any(axis=1).mean(),
        "largest": np.quantile(now.max(axis=1), 0.98),
        "mean": np.quantile(now.mean(axis=1), 0.98),
    }


def repeat(trial: Trial) -> Record:
    z, warming = FAMILY.simulate(SITES, YEARS, random_seed=trial.rng), np.linspace(-1, 1, YEARS)
    maxima = z.copy(data=in_degrees(z.values, SITES[:, 0], warming[:, None]))
    maxima = maxima.assign_coords(warming=("time", warming))
    model = br.Model(maxima, br.BrownResnick(), margins=MARGINS[trial.setting["margins"]])
    result, is_new = model.fit().jackknife(**trial.options), trial.setting["new places"]
    sites, west = (PLACES, PLACES[:, 0] < 1.5) if is_new else (None, SITES[:, 0] < 1.5)
    answers: dict[str, xr.Dataset] = {
        "any site": result.exceedance(40, sites, at=NOW),
        "half of two areas": result.exceedance(
            37, sites, share=0.5, areas={"west": west, "east": ~west}, at=NOW
        ),
        "ratio": result.exceedance(37, sites, relative_to=THEN, at=NOW),
        "largest": result.areal_return_level(50, sites, at=NOW),
        "mean": result.areal_return_level(50, sites, statistic="mean", at=NOW),
    }
    return {
        f"{question}: {name}": answer[name].item()
        for question, answer in answers.items()
        for name in ("estimate", "lower", "upper")
    }


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for setting, part in records[records["error"].isna()].groupby("setting", sort=False):
        for question, true in truth(SETTINGS[setting]["new places"]).items():
            lower, upper = part[f"{question}: lower"], part[f"{question}: upper"]
            coverage, error = percent((lower <= true) & (true <= upper))
            rows.append(
                {"setting": setting, "question": question, "repetitions": len(part), "truth": true}
                | {"median_estimate": part[f"{question}: estimate"].median()}
                | {"coverage": coverage, "error": error}
                | {"too_high": percent(lower > true)[0], "too_low": percent(upper < true)[0]}
            )
    return (
        pd.DataFrame(rows).round({"coverage": 1, "error": 1, "too_high": 1, "too_low": 1}).round(4)
    )


SETTINGS = {
    "trend surfaces, new places": {"margins": "surface", "new places": True},
    "a common shape, the sites": {"margins": "shape", "new places": False},
}
STUDY = Study("risk_coverage", SETTINGS, repeat, summarise, 150, None, 1)

if __name__ == "__main__":
    main(STUDY)
