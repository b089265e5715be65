"""A max-mixture of real daily values above a threshold, against the record and against its maxima.

    BAYES_BR_DATA=folder python -m benchmarks.evidence.real.single_events [--quick] [--workers N]

The back-test counts the days on which any site, and a quarter of the sites, pass their 0.99
quantile. Each site's 50-year level for the season is then set against that from its monthly maxima.
Both have one shape for all sites. They agree if the maxima's interval meets the threshold's. The 45
gauges are those of the back-test of maxima.
"""

import numpy as np
import pandas as pd

import bayes_br as br
from bayes_br.data.seasons import season_of
from benchmarks.evidence.real.placebo import stations
from benchmarks.evidence.real.records import daily, main_with_data, monthly
from benchmarks.evidence.runner import Record, Study, Trial


def repeat(trial: Trial) -> Record:
    name, season, sites, threshold, n = trial.setting.values()
    months = stations(name, "Alabama", sites) if sites else monthly(name)
    days = daily(name).sel(site=months["site"].values)
    days, months = (d.sel(time=d["time"].dt.month.isin(season_of(season))) for d in (days, months))
    tail, family = (
        br.Margins(threshold=threshold, pooling="shape"),
        br.MaxMixture(br.BrownResnick()),
    )
    fit = br.Model(days, family, margins=tail, max_distance=np.inf).fit()
    table = br.backtest(fit, n=n, by=None, random_seed=trial.rng, **trial.options).table
    record = {"extremal index": fit.extremal_index, "mixing": fit.mixing()["estimate"].item()}
    for row in table.query("level == 0.99 and share != 'half'").itertuples():
        record[f"{row.share}: observed"] = row.observed
        record[f"{row.share}: expected"] = row.expected
        record[f"{row.share}: band"] = f"{row.lower} to {row.upper}"
    own = fit.margins.return_level(50)
    other = br.MarginalModel(months, br.Margins(pooling="shape")).fit().return_level(50)
    own, other = (levels.dropna("site") for levels in (own + 0 * other, other + 0 * own))
    return record | {
        "levels agree": float(((own.lower < other.upper) & (other.lower < own.upper)).mean()),
        "ratio of levels": float((own.estimate / other.estimate).median()),
        "ratio of widths": float(((own.upper - own.lower) / (other.upper - other.lower)).median()),
    }


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    return records.set_index("setting").drop(columns=["repetition", "error"]).round(2).reset_index()


RECORDS = {"gusts": ("gusts", None), "rain": ("rain", None), "rain at 45 gauges": ("rain", 45)}
SETTINGS = {
    f"{label}, {season}, {q}": {"record": name, "season": season, "sites": sites, "q": q, "n": 100}
    for label, (name, sites) in RECORDS.items()
    for season in ("DJF", "JJA")
    for q in (0.95, 0.975)
}
QUICK = {"rain": SETTINGS["rain, DJF, 0.95"] | {"sites": 8, "n": 20}}
STUDY = Study("single_events", SETTINGS, repeat, summarise, 1, QUICK, 1)

if __name__ == "__main__":
    main_with_data(STUDY)
