"""Coverage of the default posterior under each model beyond plain Brown-Resnick.

    python -m benchmarks.evidence.models.families [--quick] [--workers N]

Each repetition simulates 60 yearly maxima at 24 sites, fits a GEV at each site and then the right
family, and judges the 90% intervals of every parameter and of chi(0.9) for a near and a far pair.
"""

from functools import cache

import numpy as np
import pandas as pd

import bayes_br as br
from bayes_br.inference.frozen import spec_of
from benchmarks.evidence.designs import coverage_table, judged
from benchmarks.evidence.runner import Record, Study, Trial, main

PLAIN = {"range": 30, "smoothness": 1}
MODELS = {
    "nugget": (br.BrownResnick(nugget="~ 1"), PLAIN | {"nugget": 0.3}),
    "geometric Gaussian": (br.GeometricGaussian(), PLAIN | {"sill": 1.5}),
    "axis": (br.BrownResnick(axes=["elevation"]), PLAIN | {"axis_scale": 0.05}),
    "range over space": (
        br.GeometricGaussian("~ elevation", sill=3),
        {"range_coef": [3.6, 0.001], "smoothness": 1},
    ),
    "nugget of 0": (br.BrownResnick(nugget="~ 1"), PLAIN | {"nugget": 0.0}),
    "smoothness of 2": (br.BrownResnick(), {"range": 30, "smoothness": 2}),
    "inverted": (br.Inverted(br.BrownResnick()), PLAIN),
}
SITES = ["0", "1", "2"]


def hills() -> pd.DataFrame:
    """Twelve pairs of gauges some 5 km apart, in a square of 150 km."""
    rng = np.random.default_rng(0)
    x, y = np.repeat(rng.uniform(0, 150, (2, 12)), 2, axis=1) + rng.normal(0, 3, (2, 24))
    return pd.DataFrame({"x": x, "y": y, "elevation": rng.uniform(0, 1000, 24)})


@cache
def blank_model(name: str, years: int) -> br.Model:
    fields = br.Smith(20).simulate(hills(), years, random_seed=0)
    return br.Model(fields, MODELS[name][0], margins="frechet")


@cache
def true_chi(name: str, years: int) -> np.ndarray:
    spec = spec_of(blank_model(name, years))
    parameters, storms, u = spec.parameters, spec.parameters.max_stable, 0.9
    setting = parameters.valid_settings(parameters.from_numbers(MODELS[name][1]), parameters.basis)
    arguments = storms.arguments_between(spec.places, setting[0])
    theta = storms.theta(arguments, storms.values(setting[0]))[0]
    is_inverted = isinstance(spec.dependence, br.Inverted)
    return 2 - (np.log(2 * u - 1 + (1 - u) ** theta) / np.log(u) if is_inverted else theta)


def repeat(trial: Trial) -> Record:
    (family, truth), years = MODELS[trial.name], trial.setting["years"]
    fields = blank_model(trial.name, years).simulate(random_seed=trial.rng, **truth)
    model = br.Model(fields.copy(data=(fields.values**0.1 - 1) / 0.1), family)
    options = {"method": "laplace", "random_seed": trial.rng, **trial.options}
    posterior = model.sample(trial.setting["draws"], **options)
    record: Record = {}
    summary = posterior.summary()
    for (name, interval), value in zip(
        summary.iterrows(), np.hstack([*truth.values()]), strict=True
    ):
        # No interval with equal tails holds a truth that lies on a bound.
        if (name, value) not in (("nugget", 0), ("smoothness", 2)):
            record |= judged(f"posterior|{name}|90", interval, value)
    chi = posterior.chi(sites=SITES).isel(site=0)
    for k, name in ((1, "near"), (2, "far")):
        interval = chi.isel(other_site=k)
        record |= judged(f"posterior|chi, {name}|90", interval, true_chi(trial.name, years)[k])
    return record


STUDY = Study(
    "families",
    {name: {"years": 60, "draws": 400} for name in MODELS},
    repeat,
    coverage_table,
    150,
    {name: {"years": 30, "draws": 100} for name in MODELS},
    1,
)

if __name__ == "__main__":
    main(STUDY)
