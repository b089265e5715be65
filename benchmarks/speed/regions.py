"""The paper's four regions in one `joint_potential`, against a `potential` for each."""

import warnings

import pymc as pm
from harness import QUIET, SPLINE, Row, once, row

import bayes_br as br


def built(models: list[br.Model], together: bool) -> pm.Model:
    """The same priors either way, and nothing shared, so that NUTS has the same work."""
    with pm.Model() as own, warnings.catch_warnings(action="ignore", category=br.BayesBRWarning):
        n = len(models)
        variables = {
            "mean_range": pm.LogNormal("mean_range", 5, 2.5, shape=n),
            "range_effects": pm.Normal("range_effects", 0, 0.5, shape=(n, 8)),
            "smoothness": pm.Uniform("smoothness", 0, 2, shape=n),
            "anisotropy": pm.Normal("anisotropy", shape=(n, 2)),
        }
        parts = [(m, {name: v[k] for name, v in variables.items()}) for k, m in enumerate(models)]
        options = {"calibration": "auto", "exact": False, **QUIET}
        if together:
            br.joint_potential("pairwise", parts, **options)
        else:
            for k, (model, named) in enumerate(parts):
                model.potential(f"pairwise_{k}", **options, **named)
    return own


def seconds_for(models: list[br.Model], together: bool, draws: int) -> float:
    options = {"tune": draws // 2, "chains": 4, "nuts_sampler": "nutpie", **QUIET}
    return once(lambda: pm.sample(draws, model=built(models, together), **options))[0]


def regions(sites: int | None) -> list[br.Model]:
    each = (br.example_maxima(region=k).isel(site=slice(sites)) for k in (1, 2, 3, 4))
    return [br.Model(maxima, SPLINE, max_distance=320) for maxima in each]


def run(quick: bool) -> list[Row]:
    if quick:  # Compiling for NUTS would take most of the time, and the tests sample.
        apart, together = (once(lambda t=t: built(regions(24)[:2], t))[0] for t in (False, True))
    else:
        for together in (False, True):  # compiles what can be cached
            seconds_for(regions(24), together, 100)
        apart, together = (seconds_for(regions(None), t, 1000) for t in (False, True))
    return [
        row("four regions together: calibration, compiling and 4 x 1,000 draws", together),
        row("the same against the four apart", together / apart, "times as long"),
    ]
