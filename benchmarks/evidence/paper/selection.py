"""How often each criterion chooses the true model: Table 1 of Koh, Koch and Davison.

    python -m benchmarks.evidence.paper.selection [--quick] [--workers N]

Each repetition simulates 40 fields on Frechet margins. The rival of the true model is a
Brown-Resnick field with free range and smoothness. The paper leaves the grid and the pairs open;
here sites are one unit apart and c = 2, and further settings show how much those choices matter.
"""

from functools import partial

import pandas as pd

import bayes_br as br
from benchmarks.evidence.designs import square_grid
from benchmarks.evidence.runner import Record, Study, Trial, main, percent

EXPERIMENTS = {
    "Smith": (br.Smith(2), br.Smith()),
    "Brown-Resnick": (br.BrownResnick(2, 1), br.BrownResnick(range=2)),
}
PROCEDURES = ("clic_known", "clic_fitted", "clic_b")
PAPER = {
    ("Smith", 25): (93, 82, 89),
    ("Smith", 100): (90, 54, 90),
    ("Smith", 225): (94, 20, 81),
    ("Brown-Resnick", 25): (84, 44, 80),
    ("Brown-Resnick", 100): (84, 30, 76),
    ("Brown-Resnick", 225): (85, 28, 76),
}
OTHER_CHOICES = {"c = 1": {"c": 1}, "c = 3": {"c": 3}, "half a unit apart": {"spacing": 0.5}}


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    truth, simple = EXPERIMENTS[setting["experiment"]]
    sites = setting.get("spacing", 1) * square_grid(setting["sites"])
    fields = truth.simulate(sites, 40, random_seed=trial.rng)
    model = partial(br.Model, fields, neighbours=setting.get("c", 2))
    families = {"true": simple, "rival": br.BrownResnick()}
    known = [model(family, margins="frechet").fit() for family in families.values()]
    models = {name: model(family) for name, family in families.items()}
    table = br.compare(models, setting["replicates"], random_seed=trial.rng, **trial.options)
    lead = table.loc["rival"] - table.loc["true"]
    return {
        "clic_known": known[0].clic <= known[1].clic,
        "clic_fitted": lead["clic"] >= 0,
        "clic_b": lead["clic_b"] >= 0,
        "failed_replicates": table.attrs["n_failed"],
    }


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    published = {f"{name}, {sites} sites": figures for (name, sites), figures in PAPER.items()}
    rows = []
    for setting, runs in records.groupby("setting", sort=False):
        done = runs[runs["error"].isna()]
        for procedure, paper in zip(PROCEDURES, published.get(setting, [None] * 3), strict=True):
            chosen, error = percent(done[procedure])
            rows.append(
                {"setting": setting, "procedure": procedure}
                | {"repetitions": len(done), "failed": len(runs) - len(done)}
                | {"chosen": chosen, "error": error, "paper": paper}
            )
    return pd.DataFrame(rows).round(1)


def settings(replicates: int, most_sites: int) -> dict[str, Record]:
    found = {
        f"{name}, {sites} sites": {"experiment": name, "sites": sites, "replicates": replicates}
        for name, sites in PAPER
        if sites <= most_sites
    }
    if usual := found.get("Smith, 100 sites"):
        found |= {
            f"Smith, 100 sites, {name}": usual | other for name, other in OTHER_CHOICES.items()
        }
    return found


STUDY = Study("selection", settings(200, 225), repeat, summarise, 200, settings(19, 25))

if __name__ == "__main__":
    main(STUDY)
