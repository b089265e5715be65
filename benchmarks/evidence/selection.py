"""How often each criterion chooses the true model: Table 1 of Koh, Koch and Davison.

    python benchmarks/evidence/selection.py [--quick] [--workers N]

Each repetition simulates 40 fields on Frechet margins. The rival of the true model is a
Brown-Resnick field with free range and smoothness. The paper leaves the grid and the pairs open;
here sites are one unit apart and c = 2.
"""

import pandas as pd
from designs import square_grid
from runner import Record, Study, Trial, main, percent

import bayes_br as br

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


def repeat(trial: Trial) -> Record:
    setting = trial.setting
    truth, simple = EXPERIMENTS[setting["experiment"]]
    fields = truth.simulate(square_grid(setting["sites"]), 40, random_seed=trial.rng)
    families = {"true": simple, "rival": br.BrownResnick()}
    known = [br.Model(fields, f, margins="frechet", neighbours=2).fit() for f in families.values()]
    models = {name: br.Model(fields, family, neighbours=2) for name, family in families.items()}
    table = br.compare(models, setting["replicates"], random_seed=trial.rng, **trial.options)
    lead = table.loc["rival"] - table.loc["true"]
    return {
        "clic_known": known[0].clic <= known[1].clic,
        "clic_fitted": lead["clic"] >= 0,
        "clic_b": lead["clic_b"] >= 0,
        "failed_replicates": table.attrs["n_failed"],
    }


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (experiment, sites), published in PAPER.items():
        runs = records[records["setting"] == f"{experiment}, {sites} sites"]
        done = runs[runs["error"].isna()]
        for procedure, paper in zip(PROCEDURES, published, strict=True) if len(done) else ():
            chosen, error = percent(done[procedure])
            rows.append(
                {"experiment": experiment, "sites": sites, "procedure": procedure}
                | {"repetitions": len(done), "failed": len(runs) - len(done)}
                | {"chosen": chosen, "error": error, "paper": paper}
            )
    return pd.DataFrame(rows).round(1)


def settings(replicates: int, most_sites: int) -> dict[str, Record]:
    return {
        f"{name}, {sites} sites": {"experiment": name, "sites": sites, "replicates": replicates}
        for name, sites in PAPER
        if sites <= most_sites
    }


STUDY = Study("selection", settings(200, 225), repeat, summarise, 200, settings(19, 25))

if __name__ == "__main__":
    main(STUDY)
