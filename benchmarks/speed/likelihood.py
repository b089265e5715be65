"""The likelihood of each family, and what each addition to Brown-Resnick costs."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from harness import (
    FASTER,
    QUIET,
    SPLINE,
    TRUTH,
    Row,
    check,
    numpy_loglik,
    numpy_seconds,
    once,
    row,
    seconds,
    simulated,
)

import bayes_br as br
from bayes_br.dependence.fitting.two_step import objective_of
from bayes_br.inference.frozen import spec_of

PLAIN = "times the plain model"
SHAPED = {"range": SPLINE.range, "anisotropic": True}


def with_elevation(maxima):
    """Simulated heights, which have no effect."""
    heights = np.random.default_rng(0).gamma(2, 200, maxima.sizes["site"])
    return maxima.assign_coords(elevation=("site", heights))


def gradient(family):
    fields = simulated()
    model = br.Model(fields, family, margins="frechet", neighbours=2)
    objective = objective_of(spec_of(model), np.log(fields.values))
    psi = np.full(spec_of(model).parameters.size, 0.05)
    psi[0] = np.log(TRUTH["range"])
    return partial(objective.value_and_gradient, psi)


def gain_from_two_threads(job) -> float:
    def on(workers: int) -> float:
        with ThreadPoolExecutor(workers) as pool:
            return seconds(lambda: list(pool.map(lambda _: job(), range(8))), 3)

    return on(1) / on(2)


def run(quick: bool) -> list[Row]:
    constant = br.Model(simulated(), br.BrownResnick(), margins="frechet", neighbours=2)
    check("log-likelihood", constant.loglik(**TRUTH), numpy_loglik(), 1e-4)
    took = seconds(gradient(SPLINE), 25)
    rows = [
        row("Brown-Resnick likelihood and gradient", took),
        row("the same, against the likelihood alone in NumPy", numpy_seconds() / took, FASTER),
    ]
    if quick:
        return rows
    jobs = {"Brown-Resnick": gradient(SPLINE)}
    for family in (br.GeometricGaussian, br.Schlather, br.ExtremalT):
        job = jobs[family.__name__] = gradient(family(**SHAPED))
        rows.append(row(f"{family.__name__} likelihood and gradient", seconds(job, 9)))
    for name, job in jobs.items():
        rows.append(row(f"{name} on two threads, against one", gain_from_two_threads(job), FASTER))

    maxima = with_elevation(br.example_maxima())
    plain = seconds(br.Model(maxima, SPLINE, neighbours=2).fit)
    additions = {
        "a nugget": br.BrownResnick(**SHAPED, nugget="~ 1"),
        "an axis": br.BrownResnick(**SHAPED, axes=["elevation"]),
        "inversion": br.Inverted(SPLINE),
    }
    for name, family in additions.items():
        took = seconds(br.Model(maxima, family, neighbours=2).fit)
        rows.append(row(f"a Brown-Resnick fit with {name}", took / plain, PLAIN))
    model = br.Model(maxima, br.ExtremalT(**SHAPED), neighbours=2)
    took, _ = once(lambda: model.fit().bootstrap(20, kind="years", **QUIET))
    return [*rows, row("an extremal-t fit and 20 replicates by years", took)]
