"""Whole fits, posteriors and tests at the paper's size, once compiled."""

import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from harness import (
    SPLINE,
    UNIT,
    Row,
    in_new_process,
    on_gev_margins,
    once,
    paper_model,
    row,
    seconds,
    simulated,
    unit,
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
        model.sample(4, tune=10, calibration="sandwich", joint=joint, **QUIET)
    elapsed, posterior = once(lambda: model.sample(joint=joint, **QUIET))
    if not posterior.converged:
        raise SystemExit(f"The posterior did not converge: {posterior.diagnostics}")
    return elapsed, str(posterior.diagnostics)


def candidates(maxima: xr.DataArray) -> dict[str, br.Model]:
    knots = itertools.product((2, 3, 4), (4, 5))
    formulas = ["~ 1", *(f"~ spline(enso, {k1}) * cyclic(month, {k2})" for k1, k2 in knots)]
    return {
        f: br.Model(maxima, br.BrownResnick(f, anisotropic=True), neighbours=2) for f in formulas
    }


def run(quick: bool) -> list[Row]:
    model, n = paper_model(quick), 30 if quick else 200
    fit = model.fit()
    fit.bootstrap(19, **QUIET)
    two_cores, boot = once(lambda: fit.bootstrap(n, **QUIET))
    with ThreadPoolExecutor(1) as thread:
        one_core, _ = once(lambda: fit.bootstrap(n, executor=thread, **QUIET))
    models = candidates(model.maxima)
    normal = np.random.default_rng(0).standard_normal((40 * 240, 11 if quick else 101))
    series = xr.DataArray(normal[:, :1] + normal[:, 1:], dims=("time", "site"))
    jobs = {
        "Model.fit(), both steps, 3 x 4 spline": (seconds(model.fit), "<= 3"),
        f"bootstrap, {n} replicates": (two_cores, ""),
        "Laplace posterior, once calibrated": (
            seconds(lambda: model.sample(calibration=boot, method="laplace", **QUIET), 1),
            "<= 100",
        ),
        f"compare, 7 candidates, {n} replicates": (
            once(lambda: br.compare(models, n, **QUIET))[0],
            "<= 1500",
        ),
        "one max-stability test": (
            seconds(lambda: br.max_stability_test(series, 240, n=n, **QUIET), 3),
            "<= 40",
        ),
    }
    rows = [row(job, elapsed / unit(), UNIT, target) for job, (elapsed, target) in jobs.items()]
    rows.append(
        row("bootstrap, all cores against one", one_core / two_cores, "times faster", ">= 1.8")
    )
    sampled = {
        "Model.sample(), with its 200 replicates": ("sample()", "<= 1000", "<= 1.5"),
        "joint model, 50 sites, with its replicates": ("sample(True)", "<= 6000", "<= 2"),
    }
    for job, (call, target, memory) in () if quick else sampled.items():
        (elapsed, diagnostics), peak = in_new_process("inference", call)
        rows.append(row(job, elapsed / unit(), UNIT, target, diagnostics))
        rows.append(row(f"{job}: peak memory", peak, "GB", memory))
    return rows
