"""Ten times the sites, ten times the months, and all the paper's sites at once."""

import tracemalloc
from functools import partial

import numpy as np
from harness import (
    SPLINE,
    TRUTH,
    UNIT,
    Row,
    cost,
    cost_in_new_process,
    in_new_process,
    on_gev_margins,
    once,
    row,
    seconds,
    simulated,
)
from likelihood import gradient_seconds

import bayes_br as br
from bayes_br.dependence.fitting.two_step import objective_of

CASES = {
    "1,210 sites": lambda: on_gev_margins(simulated(55, 22)),
    "4,440 months": lambda: on_gev_margins(simulated(11, 11, 4440)),
    "the example's 619 sites": lambda: br.example_maxima(region=None),
    "9 sites": lambda: on_gev_margins(simulated(3, 3)),
}
QUIET = {"random_seed": 1, "progressbar": False}


def gradient_bytes(fields) -> int:
    """The peak memory of laying out the likelihood and evaluating it once."""
    spec = br.Model(fields, SPLINE, margins="frechet", neighbours=2)._spec
    log_z, psi = np.log(fields.values), np.full(spec.parameters.size, 0.05)
    tracemalloc.start()
    objective_of(spec, log_z).value_and_gradient(psi)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def a_term(case: str) -> tuple[float, float]:
    """The time and the memory for one term, over those at the paper's size."""
    model = br.Model(CASES[case](), SPLINE, neighbours=2)
    fields, terms = model.fit().frechet, len(model.pairs) * len(model.maxima) / (1140 * 444)
    time = gradient_seconds(SPLINE, fields) / gradient_seconds(SPLINE)
    return time / terms, gradient_bytes(fields) / gradient_bytes(simulated()) / terms


def posterior(case: str, defaults: bool = False) -> tuple[float, str]:
    """The seconds from the data to a calibrated posterior, and its diagnostics."""
    model = br.Model(CASES[case](), SPLINE, neighbours=2)

    def by_years() -> br.Posterior:
        boot = model.fit().bootstrap(200, kind="years", **QUIET)
        return model.sample(calibration=boot, method="laplace", **QUIET)

    elapsed, found = once((lambda: model.sample(**QUIET)) if defaults else by_years)
    if not found.converged:
        raise SystemExit(f"{case}: {found.diagnostics}")
    return elapsed, str(found.diagnostics)


def posterior_rows(case: str, defaults: bool = False) -> list[Row]:
    job = f"{case}: {'Model.sample()' if defaults else 'bootstrap by years and Laplace'}"
    found, peak, diagnostics = cost_in_new_process("scale", f"posterior({case!r}, {defaults})")
    return [row(job, found, UNIT, note=diagnostics), row(f"{job}: peak memory", peak, "GB", "<= 4")]


def run(quick: bool) -> list[Row]:
    rows = []
    for case in list(CASES)[3:] if quick else list(CASES)[:3]:
        (time, memory), _ = in_new_process("scale", f"a_term({case!r})")
        rows.append(row(f"{case}: time for a term", time, "times the paper's size"))
        rows.append(row(f"{case}: memory for a term", memory, "times the paper's size"))
        rows += posterior_rows(case)
    if not quick:
        rows += posterior_rows("the example's 619 sites", defaults=True)
    for shape in [(4, 4)] if quick else [(11, 11), (18, 18), (25, 25), (55, 22)]:
        sites = 100.0 * np.argwhere(np.ones(shape))
        simulate = partial(br.BrownResnick(**TRUTH).simulate, sites, 444, random_seed=1)
        found = cost(partial(seconds, simulate, 1))
        rows.append(row(f"444 exact fields at {len(sites):,} sites", found, UNIT))
    return rows
