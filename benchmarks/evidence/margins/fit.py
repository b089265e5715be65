"""How often the margins' 90% intervals hold the truth, from `MarginalModel.fit`.

Simulated Brown-Resnick fields at 16 sites, with 37 years of months. The location has a season, a
hill between the sites, and in some settings an effect of a persistent index. Under "wrong", months
are dependent within a year and the shape differs between sites, which the margins do not know.

    python -m benchmarks.evidence.margins.fit
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, signal, stats

import bayes_br as br
from bayes_br.inference.intervals import Percentile
from bayes_br.margins.questions import return_levels
from bayes_br.margins.result import margins_of
from benchmarks.evidence.runner import Record, Study, Trial, main

SITES = np.argwhere(np.ones((4, 4))) * 100.0
NEW = np.array([[50.0, 50.0], [150.0, 150.0], [250.0, 120.0], [30.0, 260.0]])
YEARS, JULY, PERIOD = 37, 6, 100
COMMON = {"pooling": "shape"}
SHARED = {"shared": "~ enso"}
SURFACE = {"loc": "~ x + y", "pooling": "complete"}

SETTINGS = {
    "own GEVs, shape -0.25": {"margins": {}, "shape": -0.25},
    "own GEVs, shape 0.1": {"margins": {}},
    "own GEVs, one heavy month": {"margins": {}, "shape": -0.1, "heavy": 0.3},
    "own GEVs, shared slopes": {"margins": SHARED, "effect": 0.3},
    "own GEVs, own slopes": {"margins": {"loc": "~ enso"}, "effect": 0.3},
    "common shape -0.25": {"margins": COMMON, "shape": -0.25},
    "common shape, shared slopes": {"margins": COMMON | SHARED, "effect": 0.3},
    "common shape, shared slopes, wrong": {"margins": COMMON | SHARED, "effect": 0.3, "wrong": 1},
    "trend surface": {"margins": SURFACE, "hill": 0},
    "trend surface, shared slopes": {"margins": SURFACE | SHARED, "effect": 0.3, "hill": 0},
}


def law(setting, points, months, enso=0.0):
    """The true GEVs, as (month, point)."""
    x, y = points.T
    months = np.asarray(months)[:, None]
    hill = setting.get("hill", 4) * np.exp(-((x - 120) ** 2 + (y - 170) ** 2) / 130**2)
    loc = 30 + 3 * np.cos(months * np.pi / 6) + x / 100 + hill
    shape = setting.get("shape", 0.1) + setting.get("heavy", 0) * (months == 0)
    shape = shape + setting.get("wrong", 0) * 0.03 * (y - 150) / 150
    return stats.genextreme(
        -shape, loc + 5 * setting.get("effect", 0) * np.reshape(enso, (-1, 1)), 5
    )


def simulated(setting, rng, years=YEARS, months=12):
    n = years * months
    fields = br.BrownResnick(200, 1).simulate(SITES, n, random_seed=int(rng.integers(2**31)))
    z = fields.values.copy()
    for t in range(n if setting.get("wrong") else 0):
        if t % months:  # the larger of two scaled fields is still standard Frechet
            z[t] = np.maximum(0.4 * z[t - 1], 0.6 * z[t])
    enso = signal.lfilter([0.44], [1, -0.9], rng.normal(size=n + 50))[50:]
    enso /= enso.std()
    values = law(setting, SITES, np.arange(n) % months, enso).ppf(np.exp(-1 / z))
    time = pd.date_range("1979", periods=n, freq="MS") if months == 12 else 1951 + np.arange(n)
    return fields.copy(data=values).assign_coords(time=time, enso=("time", enso))


def misses(name, answer, truth) -> Record:
    """The shares of sites at which the truth lies below the interval, and above it."""
    lower, upper = (np.asarray(answer[end]).ravel() for end in ("lower", "upper"))
    truth = np.ravel(truth)
    return {f"{name}|below": np.mean(truth < lower), f"{name}|above": np.mean(truth > upper)}


def yearly_levels(setting, points, enso):
    def below(level, laws):
        return laws.cdf(level).prod() - (1 - 1 / PERIOD)

    each = (law(setting, point[None], range(12), enso) for point in points)
    return np.array([optimize.brentq(below, 0, 500, (laws,)) for laws in each])


def plain_percentiles(fit, truth) -> Record:
    """The year's interval between the draws' own quantiles, with no allowance for bias."""
    spec, ensemble = margins_of(fit)
    plain = replace(ensemble, rule=Percentile(allows_for_bias=False))
    return misses(
        "year, plain percentiles", return_levels(spec, plain, PERIOD, 0.9, None, {}), truth
    )


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    margins = br.Margins(**setting["margins"])
    fit = br.MarginalModel(simulated(setting, trial.rng), margins).fit()
    at = {"enso": 1.0} if "effect" in setting else {}
    # Pooled sites err together, so a data set says little about coverage unless all months count.
    is_pooled = margins.pooling != "none"
    each = np.arange(12) if is_pooled else np.array([JULY])
    asked = {"month": each + 1, **at}
    warm, year = law(setting, SITES, each, 1.0), yearly_levels(setting, SITES, 1.0)
    level = xr.DataArray(law(setting, SITES, [JULY], 1.0).ppf(0.95)[0], dims="site")
    levels = fit.return_level(PERIOD, **asked)
    record = misses("month" if is_pooled else "July", levels, warm.ppf(1 - 1 / PERIOD))
    record |= misses("year", fit.return_level(PERIOD, **at), year)
    record |= misses("probability", fit.exceedance(level, **asked), warm.sf(level))
    if at:
        ratio = fit.exceedance(level, relative_to={"enso": 0.0}, **asked)
        record |= misses("ratio", ratio, warm.sf(level) / law(setting, SITES, each).sf(level))
    if is_pooled:
        truth = law(setting, NEW, each, 1.0).ppf(0.9)
        record |= misses("new places", fit.return_level(10, sites=NEW, **asked), truth)
    return record | (plain_percentiles(fit, year) if margins == br.Margins() else {})


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for setting, runs in records.groupby("setting", sort=False):
        for column in runs.filter(like="|below").dropna(axis=1, how="all"):
            below, above = 100 * runs[column], 100 * runs[column.replace("below", "above")]
            rows.append(
                {"setting": setting, "answer": column.split("|")[0], "data_sets": below.count()}
                | {"covered": 100 - (below + above).mean(), "error": (below + above).sem()}
                | {"truth_below": below.mean(), "truth_above": above.mean()}
            )
    return pd.DataFrame(rows).round(1)


if __name__ == "__main__":
    main(Study("margins", SETTINGS, repeat, summarise, repetitions=30))
