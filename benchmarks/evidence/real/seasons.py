"""What it does to a season's total to take its months as independent, on the real records.

    python -m benchmarks.evidence.real.seasons [--quick] [--workers N]

A month's score is the mean, over the sites, of the squared excess of its rank over 0.8. That is a
loss that needs no margins. Each calendar month's trend is taken out, since a model can follow that.
The totals of the real seasons are then set against those with each month's years shuffled.
"""

import numpy as np
import pandas as pd

from bayes_br.data.extremes import sign_of
from bayes_br.data.seasons import season_of, years_on_record
from benchmarks.evidence.real.records import FILES, main_with_data, monthly
from benchmarks.evidence.runner import Record, Study, Trial

SHUFFLES = 2000


def repeat(trial: Trial) -> Record:
    maxima, season = monthly(trial.setting["record"]), season_of(trial.setting["over"])
    months = pd.DataFrame({"month": season or range(1, 13)})
    years, times = years_on_record(maxima, months, season)
    values = sign_of(maxima) * maxima.values
    ranks = [pd.DataFrame(values[rows]).rank(pct=True) for rows in times.T]
    scores = np.array([((own - 0.8).clip(lower=0) ** 2).mean(axis=1) for own in ranks]).T
    slopes = np.polyfit(years, scores, 1)[0]
    scores -= np.outer(years - years.mean(), slopes)
    shuffled = trial.rng.permuted(np.tile(scores, (SHUFFLES, 1, 1)), axis=1).sum(axis=2)
    totals, spreads = scores.sum(axis=1), shuffled.std(axis=1)
    return {
        "sd": totals.std() / spreads.mean(),
        "10-year total": np.quantile(totals, 0.9) / np.quantile(shuffled, 0.9, axis=1).mean(),
        "pvalue": (1 + (spreads >= totals.std()).sum()) / (1 + SHUFFLES),
    }


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    return records[["setting", "sd", "10-year total", "pvalue"]].round(3)


SETTINGS = {
    f"{record}, {over}": {"record": record, "over": over}
    for record in FILES
    for over in ("DJF", "JJA", "year")
}
STUDY = Study("season_totals", SETTINGS, repeat, summarise, 1, dict([*SETTINGS.items()][:1]), 1)

if __name__ == "__main__":
    main_with_data(STUDY)
