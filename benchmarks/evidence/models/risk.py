"""How often the 90% intervals of the risk questions cover the truth, with fitted margins.

    python -m benchmarks.evidence.models.risk [--quick] [--workers N]

Each repetition simulates 60 yearly maxima, whose GEV location rises to the east and with a warming
covariate, and fits a Brown-Resnick model. The network has 16 strongly dependent sites, or 49 weakly
dependent ones in the same square. The truth comes from counting half a million exact fields, and so
does not rest on the code that answers the questions.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayes_br as br
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

SITES = np.argwhere(np.ones((4, 4))) + np.random.default_rng(0).uniform(-0.3, 0.3, (16, 2))
PLACES = np.argwhere(np.ones((4, 4))) * 0.8 + 0.3
# The sites, their family, and the level that half of each area is to pass.
NETWORKS = {
    "strong": (SITES, br.BrownResnick(3, 1), 37),
    "weak": (np.argwhere(np.ones((7, 7))) / 2, br.BrownResnick(0.3, 1), 34.5),
}
YEARS = 60
NOW, THEN = {"warming": 1.0}, {"warming": -1.0}
MARGINS = {
    "surface": br.Margins(loc="~ x + warming", pooling="complete"),
    "shape": br.Margins(pooling="shape", shared="~ warming"),
}


def in_degrees(frechet: np.ndarray, x: np.ndarray, warming: np.ndarray | float) -> np.ndarray:
    return 30 + 0.5 * x + 0.7 * warming + 2 * (1 - frechet**-0.1) / 0.1


@cache
def truth(network: str, is_new: bool) -> Record:
    sites, family, level = NETWORKS[network]
    points = PLACES if is_new else sites
    z, west = family.simulate(points, 500_000, random_seed=1).values, points[:, 0] < 1.5
    now, then = (in_degrees(z, points[:, 0], when["warming"]) for when in (NOW, THEN))
    halves = [(now[:, side] > level).mean(axis=1) >= 0.5 for side in (west, ~west)]
    return {
        "any site": (now > 40).any(axis=1).mean(),
        "half of two areas": (halves[0] & halves[1]).mean(),
        "ratio": (now > 37).any(axis=1).mean() / (then > 37).any(axis=1).mean(),
        "largest": np.quantile(now.max(axis=1), 0.98),
        "mean": np.quantile(now.mean(axis=1), 0.98),
    }


def repeat(trial: Trial) -> Record:
    setting, warming = trial.setting, np.linspace(-1, 1, YEARS)
    points, family, level = NETWORKS[setting["network"]]
    z = family.simulate(points, YEARS, random_seed=trial.rng)
    maxima = z.copy(data=in_degrees(z.values, points[:, 0], warming[:, None]))
    maxima = maxima.assign_coords(warming=("time", warming))
    model = br.Model(maxima, br.BrownResnick(), margins=MARGINS[setting["margins"]])
    if setting["result"] == "posterior":
        result = model.sample(1000, method="laplace", random_seed=trial.rng, **trial.options)
    else:
        result = model.fit(joint=setting["result"] == "joint").jackknife(**trial.options)
    sites = PLACES if setting["new places"] else None
    west = (points if sites is None else sites)[:, 0] < 1.5
    answers: dict[str, xr.Dataset] = {
        "any site": result.exceedance(40, sites, at=NOW),
        "half of two areas": result.exceedance(
            level, sites, share=0.5, areas={"west": west, "east": ~west}, at=NOW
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
        for question, true in truth(*map(SETTINGS[setting].get, ("network", "new places"))).items():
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


def design(margins: str, result: str, network: str = "strong", is_new: bool = False) -> Record:
    return {"margins": margins, "result": result, "network": network, "new places": is_new}


SETTINGS = {
    "trend surfaces, new places": design("surface", "jackknife", is_new=True),
    "a common shape, the sites": design("shape", "jackknife"),
    "the default posterior": design("shape", "posterior"),
    "a joint fit": design("surface", "joint"),
    "weak dependence": design("shape", "jackknife", "weak"),
}
STUDY = Study(
    "risk_coverage", SETTINGS, repeat, summarise, 150, dict(list(SETTINGS.items())[:1]), 1
)

if __name__ == "__main__":
    main(STUDY)
