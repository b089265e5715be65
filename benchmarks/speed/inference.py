"""Fits, posteriors and tests on the simulated example, once compiled."""

import itertools
import warnings
from functools import partial

import numpy as np
import xarray as xr
from harness import QUIET, SPLINE, Row, once, row, seconds, time_and_memory

import bayes_br as br


def example(quick: bool) -> br.Model:
    return br.Model(
        br.example_maxima().isel(site=slice(30 if quick else None)), SPLINE, neighbours=2
    )


def posterior_seconds(model: br.Model, **keywords) -> tuple[float, str]:
    """The time of `Model.sample` after one that compiles it, and its diagnostics."""
    with warnings.catch_warnings(action="ignore"):
        model.sample(4, tune=5, chains=1, **QUIET | keywords | {"calibration": "sandwich"})
    elapsed, posterior = once(lambda: model.sample(**QUIET, **keywords))
    if not posterior.converged:
        raise SystemExit(f"The posterior did not converge: {posterior.diagnostics}")
    return elapsed, str(posterior.diagnostics)


def default_posterior(quick: bool) -> tuple[float, str]:
    return posterior_seconds(example(quick))


def candidates(maxima: xr.DataArray) -> dict[str, br.Model]:
    knots = itertools.product((2, 3, 4), (4, 5))
    formulas = ["~ 1", *(f"~ spline(enso, {k1}) * cyclic(month, {k2})" for k1, k2 in knots)]
    return {
        f: br.Model(maxima, br.BrownResnick(f, anisotropic=True), neighbours=2) for f in formulas
    }


def run(quick: bool) -> list[Row]:
    model, n = example(quick), 30 if quick else 200
    given = model.fit().jackknife(progressbar=False)
    nuts, diagnostics = posterior_seconds(model, calibration=given)
    laplace = partial(model.sample, calibration=given, method="laplace", **QUIET)
    compare = partial(br.compare, candidates(model.maxima), n, **QUIET)
    normal = np.random.default_rng(0).standard_normal((40 * 240, 11 if quick else 101))
    series = xr.DataArray(normal[:, :1] + normal[:, 1:], dims=("time", "site"))
    test = partial(br.max_stability_test, series, 240, n=n, **QUIET)
    whole = "`model.sample()`, calibration included"
    return [
        row("`model.fit()`, margins included", seconds(model.fit)),
        *time_and_memory(whole, "inference", f"default_posterior({quick})"),
        row("`model.sample()` with a calibration in hand", nuts, note=diagnostics),
        row('the same with `method="laplace"`', seconds(laplace, 3)),
        row(f"`compare`: 7 candidates, {n} replicates", once(compare)[0]),
        row(f"`max_stability_test`: {series.shape[1]} sites, 40 blocks", seconds(test, 3)),
    ]
