"""The margins for one calendar month at 106 sites, and shared slopes on the example, once compiled.

The month is July's rain if BAYES_BR_DATA is set, and is simulated otherwise.
"""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from harness import QUIET, SPLINE, Row, once, row, seconds, time_and_memory

import bayes_br as br
from bayes_br.errors import quietly
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.sampling.compiled import CompiledDensity
from bayes_br.margins.bayes.builder import compiled_model
from bayes_br.margins.bayes.density import POOLINGS, Density

MARGINS = {
    "none": br.Margins(),
    "partial": br.Margins(pooling="partial"),
    "complete": br.Margins(loc="~ x + y", scale="~ x + y", pooling="complete"),
}
DRAWS = 400


def july(quick: bool) -> tuple[xr.DataArray, str]:
    """The maxima, and what they are."""
    if (folder := os.environ.get("BAYES_BR_DATA")) and not quick:
        ushcn = Path(folder) / "ushcn"
        rain = br.read_maxima(ushcn / "rain_monthly_max_mm.csv", sites=ushcn / "sites.csv")
        return rain.isel(time=rain["time"].dt.month.values == 7), "July rain"
    points = np.random.default_rng(1).uniform(0, 1000, size=(12 if quick else 106, 2))
    fields = br.BrownResnick(range=60, smoothness=0.7).simulate(points, 65, random_seed=1)
    return 30 + fields["x"] / 100 + 15 * (fields**0.1 - 1) / 0.1, "simulated"


def sample(pooling: str, quick: bool) -> tuple[float, str]:
    maxima, source = july(quick)
    model = br.MarginalModel(maxima, MARGINS[pooling])
    with quietly():
        if not quick:
            model.sample(draws=10, tune=10, chains=1, **QUIET)
        elapsed, post = once(lambda: model.sample(draws=DRAWS, **QUIET))
    if post.diagnostics.ess < 400 or post.diagnostics.divergences:
        raise SystemExit(f"pooling={pooling}: {post.diagnostics}")
    post.idata  # noqa: B018 (the log-likelihood group counts towards the peak)
    return elapsed, f"{source}, 4 x {DRAWS} draws: {post.diagnostics}"


def fits(quick: bool) -> list[Row]:
    """Both steps on the example, against plain margins."""
    maxima = br.example_maxima()[:, : 30 if quick else None]
    kinds = {
        "plain margins": br.Margins(),
        "the range's spline shared by the margins": br.Margins(shared=SPLINE.range),
        "a common shape": br.Margins(pooling="shape"),
    }
    plain, *others = (
        seconds(br.Model(maxima, SPLINE, margins=margins, neighbours=2).fit, 1 if quick else 5)
        for margins in kinds.values()
    )
    names = list(kinds)[1:]
    return [
        row(f"a fit with {name}", t / plain, "plain fits")
        for name, t in zip(names, others, strict=True)
    ]


def plain_gradient() -> Row:
    """Why `sample` does not run the model of `to_pymc`."""
    model = br.MarginalModel(july(False)[0], MARGINS["partial"])
    ours = compiled_model(Density(POOLINGS["partial"](spec_of(model), model.priors)))
    kernel, plain = (
        seconds(lambda d=density: d(d.start), 201)
        for density in map(CompiledDensity, (ours, model.to_pymc()))
    )
    return row(
        "a gradient of partially pooled margins in plain PyTensor", plain / kernel, "times ours"
    )


def run(quick: bool) -> list[Row]:
    rows = fits(quick)
    for pooling in ["complete"] if quick else MARGINS:
        job = f"the margins' posterior at 106 sites, pooling={pooling!r}"
        rows += time_and_memory(job, "margins", f"sample({pooling!r}, {quick})")
    return rows if quick else [*rows, plain_gradient()]
