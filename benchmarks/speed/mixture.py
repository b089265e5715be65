"""What the max-mixture and the automatic back-test cost, beside the plain model."""

from functools import partial

import numpy as np
from harness import (
    QUIET,
    SPLINE,
    TRUTH,
    Row,
    in_new_process,
    on_gev_margins,
    once,
    row,
    seconds,
    simulated,
)
from inference import posterior_seconds

import bayes_br as br

PLAIN = "times the plain model"
MIXED = br.MaxMixture(br.BrownResnick(**TRUTH), 0.5)


def models(is_mixed: bool, quick: bool) -> list[br.Model]:
    """The plain model and its mixture at the paper's size, on simulated data from either."""
    fields = simulated(*(4, 4) if quick else ())
    if is_mixed:
        fields = fields.copy(data=MIXED.simulate(fields, len(fields), random_seed=1).values)
    maxima = on_gev_margins(fields)
    return [br.Model(maxima, family, neighbours=2) for family in (SPLINE, br.MaxMixture(SPLINE))]


def check_seconds(model: br.Model) -> float:
    """What the back-test adds to a result's first fields."""
    ask, times = {"enso": 0, "month": 1}, []
    for is_on in (True, False) * 3:
        fit = model.fit()
        fit.auto_backtest = is_on
        times.append(once(partial(fit.simulate, **ask))[0])
    return float(np.median(np.subtract(times[::2], times[1::2])))


def whole_job(quick: bool) -> None:
    posterior = models(True, quick)[1].sample(**QUIET)
    posterior.joint_exceedance(10, share=0.25, enso=0, month=1)
    br.backtest(posterior, **QUIET)


def run(quick: bool) -> list[Row]:
    rows = []
    for is_mixed in (True,) if quick else (True, False):
        both, data = models(is_mixed, quick), "a mixture" if is_mixed else "the plain field"
        plain, mixed = (seconds(model.fit, 1 if quick else 9) for model in both)
        rows.append(row(f"a fit, to data from {data}", mixed / plain, PLAIN, note=f"{mixed:.2f} s"))
        if quick:
            return [*rows, row("the automatic back-test", check_seconds(both[1]))]
        (plain, _), (mixed, note) = map(posterior_seconds, both)
        job = f"the default posterior, of data from {data}"
        rows.append(row(job, mixed / plain, PLAIN, note=f"{mixed:.1f} s; {note}"))

    sites = simulated()
    plain, mixed = (seconds(partial(f.simulate, sites, 2000), 3) for f in (MIXED.family, MIXED))
    rows.append(row("2,000 fields", mixed / plain, PLAIN))
    sizes = {
        "9 sites, 120 months": (3, 3, 120),
        "121 sites, 444 months": (),
        "16 sites, 4,440 months": (4, 4, 4440),
    }
    for name, size in sizes.items():
        for family in (SPLINE, br.MaxMixture(SPLINE)):
            model = br.Model(
                on_gev_margins(simulated(*size)),
                family,
                margins=br.Margins(pooling="shape", by=None),
                neighbours=2,
            )
            share = check_seconds(model) / once(partial(model.sample, **QUIET))[0]
            job = f"the automatic back-test of `{type(family).__name__}`: {name}"
            rows.append(row(job, share, "of its default posterior"))
    peak = in_new_process("mixture", "whole_job(False)")[1]
    return [*rows, row("a posterior, a risk question and a back-test: peak memory", peak, "GB")]
