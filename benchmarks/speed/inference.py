"""Whole fits, posteriors and tests at the paper's size, once compiled."""

import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import xarray as xr
from harness import (
    SPLINE,
    UNIT,
    Row,
    cost,
    cost_in_new_process,
    on_gev_margins,
    once,
    paper_model,
    row,
    seconds,
    simulated,
)

import bayes_br as br

QUIET = {"random_seed": 1, "progressbar": False}


def sample(joint: bool = False) -> tuple[float, str]:
    """The seconds for `Model.sample`, replicates included, and its diagnostics."""
    model = paper_model()
    if joint:
        margins = br.Margins("~ x + y + cyclic(month, 4)", "~ x + y", pooling="complete")
        model = br.Model(on_gev_margins(simulated(10, 5)), SPLINE, margins=margins, neighbours=2)
    with warnings.catch_warnings(action="ignore"):
        model.sample(4, tune=5, chains=1, calibration="sandwich", joint=joint, **QUIET)
    draws = 400 if joint else None  # the joint model's target is an ESS, not the default run
    elapsed, posterior = once(lambda: model.sample(draws, joint=joint, **QUIET))
    found = posterior.diagnostics
    if not (found.ess >= 400 and not found.divergences if joint else posterior.converged):
        raise SystemExit(f"The posterior did not converge: {posterior.diagnostics}")
    return elapsed, str(posterior.diagnostics)


def candidates(maxima: xr.DataArray) -> dict[str, br.Model]:
    knots = itertools.product((2, 3, 4), (4, 5))
    formulas = ["~ 1", *(f"~ spline(enso, {k1}) * cyclic(month, {k2})" for k1, k2 in knots)]
    return {
        f: br.Model(maxima, br.BrownResnick(f, anisotropic=True), neighbours=2) for f in formulas
    }


def scaling(fit: br.Fit, n: int) -> float:
    """The median of three pairs of runs, taken in turn."""
    bootstrap = partial(fit.bootstrap, n // 2, **QUIET)
    with ThreadPoolExecutor(1) as thread:
        alone = partial(bootstrap, executor=thread)
        return float(np.median([once(alone)[0] / once(bootstrap)[0] for _ in range(3)]))


def run(quick: bool) -> list[Row]:
    model, n = paper_model(quick), 60 if quick else 200
    fit = model.fit()
    boot = fit.bootstrap(n, **QUIET)
    models = candidates(model.maxima)
    normal = np.random.default_rng(0).standard_normal((40 * 240, 11 if quick else 101))
    series = xr.DataArray(normal[:, :1] + normal[:, 1:], dims=("time", "site"))
    laplace = partial(model.sample, calibration=boot, method="laplace", **QUIET)
    test = partial(br.max_stability_test, series, 240, n=n, **QUIET)
    jobs = {
        "Model.fit(), both steps, 3 x 4 spline": (lambda: seconds(model.fit), "<= 3"),
        f"bootstrap, {n} replicates": (lambda: once(lambda: fit.bootstrap(n, **QUIET))[0], ""),
        "Laplace posterior, once calibrated": (lambda: seconds(laplace, 1), "<= 100"),
        f"compare, 7 candidates, {n} replicates": (
            lambda: once(lambda: br.compare(models, n, **QUIET))[0],
            "<= 1500",
        ),
        "one max-stability test": (lambda: seconds(test, 3), "<= 40"),
    }
    rows = [row(job, cost(timed), UNIT, target) for job, (timed, target) in jobs.items()]
    rows.append(row("bootstrap, all cores against one", scaling(fit, n), "times faster", ">= 1.8"))
    job = "Model.sample(), with its 200 replicates"
    return rows if quick else rows + sampling_rows(job, "sample()", "<= 1000", "<= 1.5")


def sampling_rows(job: str, call: str, target: str, memory: str) -> list[Row]:
    found, peak, diagnostics = cost_in_new_process("inference", call)
    return [
        row(job, found, UNIT, target, diagnostics),
        row(f"{job}: peak memory", peak, "GB", memory),
    ]
