"""How often the 90% interval of an effect that regions share covers the truth, in simulation.

    python -m benchmarks.evidence.intervals.shared_effect [--quick] [--workers N]

One Brown-Resnick field, with a range of about 6 grid steps, is simulated for 37 years and cut into
regions of 3 x 3 sites, so that they share their storms. Each region has its own GEV margins, level
of the range and smoothness, and all have the same effects of the covariates. "together" is
`joint_potential`, and "apart" is a `potential` for each region.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag

import bayes_br as br
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.bayes.joint_potential import joint_likelihood
from bayes_br.inference.frozen import spec_of
from bayes_br.parallel import Workers, resolve_seed
from benchmarks.evidence.designs import SPLINE
from benchmarks.evidence.runner import Record, Study, Trial, main

Z = stats.norm.ppf(0.95)


def shared_posteriors(
    models: Sequence[br.Model], shared: slice, trial: Trial
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The mean and sd of the `shared` coordinates, under flat priors and the normal form."""
    seed, workers = resolve_seed(trial.rng), Workers(**trial.options)
    found = [calibrate(spec_of(model), "auto", False, seed, workers) for model in models]
    joint, unit = joint_likelihood(found), np.eye(len(found[0].likelihood.centre))
    own = block_diag(*[np.delete(unit, shared, axis=1)] * len(models))
    design = np.hstack([np.vstack([unit[:, shared]] * len(models)), own])
    apart = block_diag(*(np.linalg.inv(one.likelihood.covariance) for one in found))
    answers, size = {}, unit[:, shared].shape[1]
    for name, precision in {
        "together": joint.mixing.T @ apart @ joint.mixing,
        "apart": apart,
    }.items():
        covariance = np.linalg.inv(design.T @ precision @ design)
        mean = covariance @ design.T @ precision @ joint.centre
        answers[name] = mean[:size], np.sqrt(np.diag(covariance))[:size]
    return answers


def repeat(trial: Trial) -> Record:
    """The mean over some data sets, of which the cheaper settings have several."""
    return pd.DataFrame([one_set(trial) for _ in range(trial.setting["sets"])]).mean().to_dict()


def one_set(trial: Trial) -> Record:
    setting, family = trial.setting, br.BrownResnick(trial.setting["formula"])
    sites = np.argwhere(np.ones((6, 3 * setting["regions"] // 2))).astype(float)
    dated = br.example_maxima().isel(site=slice(len(sites))).drop_vars(["lon", "lat"])
    dated = dated.assign_coords(x=("site", sites[:, 0]), y=("site", sites[:, 1]))
    whole = br.Model(dated.sel(time=dated["month"].isin(setting["months"])), family)
    log_range = np.log(6) + 0.2 * whole.maxima["enso"].values
    truth = {"range_coef": np.linalg.lstsq(whole.design(), log_range)[0], "smoothness": 1.0}
    region, models, fields = sites[:, 0] // 3 + 2 * (sites[:, 1] // 3), [], None
    for k in range(setting["regions"]):
        if fields is None or setting["independent"]:
            fields = np.log(whole.simulate(random_seed=trial.rng, **truth))
        models.append(br.Model(fields.isel(site=region == k), family))
    effects = slice(1, -1)
    true = spec_of(models[0]).parameters.from_numbers(truth)[effects]
    record = {}
    for method, (mean, sd) in shared_posteriors(models, effects, trial).items():
        record[f"{method}|covered"] = np.mean(abs(mean - true) < Z * sd)
        record[f"{method}|sd"], record[f"{method}|square"] = sd.mean(), np.mean((mean - true) ** 2)
    return record


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """`sd` is the posterior's and `rmse` the estimate's, for effects on the orthonormal basis."""
    rows = [
        {"setting": setting, "method": method}
        | {"data_sets": runs[f"{method}|sd"].count() * SETTINGS.get(setting, QUICK)["sets"]}
        | {"coverage": round(100 * runs[f"{method}|covered"].mean(), 1)}
        | {"error": round(100 * runs[f"{method}|covered"].sem(), 1)}
        | {"sd": round(runs[f"{method}|sd"].mean(), 4)}
        | {"rmse": round(runs[f"{method}|square"].mean() ** 0.5, 4)}
        for setting, runs in records.groupby("setting", sort=False)
        for method in ("together", "apart")
    ]
    return pd.DataFrame(rows)


SPRING = {"formula": "~ enso", "months": [3, 4, 5], "regions": 4, "independent": False, "sets": 3}
SETTINGS = {
    "two regions, one slope": SPRING | {"regions": 2},
    "four regions, one slope": SPRING,
    "four independent regions, one slope": SPRING | {"independent": True, "sets": 2},
    "four regions, eight effects": SPRING
    | {"formula": SPLINE, "months": list(range(1, 13)), "sets": 1},
}
QUICK = SPRING | {"regions": 2, "sets": 1}
STUDY = Study("shared_effect", SETTINGS, repeat, summarise, 70, {"quick": QUICK}, 1)

if __name__ == "__main__":
    main(STUDY)
