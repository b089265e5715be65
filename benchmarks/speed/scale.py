"""Ten times the sites, ten times the months, and all the paper's sites at once."""

import numpy as np
from harness import (
    SPLINE,
    TRUTH,
    UNIT,
    Row,
    in_new_process,
    on_gev_margins,
    once,
    row,
    seconds,
    simulated,
    unit,
)
from likelihood import gradient_seconds

import bayes_br as br

CASES = {
    "1,210 sites": lambda: on_gev_margins(simulated(55, 22)),
    "4,440 months": lambda: on_gev_margins(simulated(11, 11, 4440)),
    "the example's 619 sites": lambda: br.example_maxima(region=None),
    "9 sites": lambda: on_gev_margins(simulated(3, 3)),
}
QUIET = {"random_seed": 1, "progressbar": False}


def posterior(case: str) -> tuple[float, float, str]:
    """A term's time over that at the paper's size, a posterior's seconds, and its k-hat."""
    model = br.Model(CASES[case](), SPLINE, neighbours=2)
    fit = model.fit()
    terms = len(model.pairs) * len(model.maxima) / (1140 * 444)
    a_term = gradient_seconds(SPLINE, fit.frechet) / terms / gradient_seconds(SPLINE)

    def sample() -> br.Posterior:
        boot = fit.bootstrap(100, kind="years", **QUIET)
        return model.sample(800, calibration=boot, method="laplace", **QUIET)

    elapsed, found = once(sample)
    if not found.converged:
        raise SystemExit(f"{case}: {found.diagnostics}")
    return a_term, elapsed, str(found.diagnostics)


def run(quick: bool) -> list[Row]:
    rows = []
    for case in list(CASES)[3:] if quick else list(CASES)[:3]:
        (per_term, elapsed, diagnostics), peak = in_new_process("scale", f"posterior({case!r})")
        rows += [
            row(f"{case}: time for a term", per_term, "times the paper's size"),
            row(f"{case}: calibrated posterior", elapsed / unit(), UNIT, note=diagnostics),
            row(f"{case}: peak memory", peak, "GB", "<= 4"),
        ]
    family = br.BrownResnick(**TRUTH)
    for shape in [(4, 4)] if quick else [(11, 11), (25, 25), (55, 22)]:
        sites = 100.0 * np.argwhere(np.ones(shape))
        elapsed = seconds(lambda sites=sites: family.simulate(sites, 444, random_seed=1), 1)
        rows.append(row(f"444 exact fields at {len(sites):,} sites", elapsed / unit(), UNIT))
    return rows
