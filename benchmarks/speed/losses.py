"""A loss curve beside its own fields, and an outlook beside a single question."""

from functools import partial

import numpy as np
from harness import SPLINE, Row, in_new_process, on_gev_margins, once, row, seconds, simulated

import bayes_br as br

SINGLE = "single questions"


def loss_curve(n_places: int, size: int | None) -> tuple[float, float, str]:
    """The seconds for a year's loss curve at scattered new places, and for as many fields."""
    margins = br.Margins(pooling="shape")
    fit = br.Model(on_gev_margins(simulated(7, 7)), br.BrownResnick(), margins=margins).fit()
    places = np.random.default_rng(1).uniform(0, 600, (n_places, 2))

    def curve(count: int, size: int | None) -> br.Risk:
        loss = br.Loss(np.ones(count), lambda values: (values / 50 - 1).clip(0) ** 3)
        return fit.risk(loss, places[:count], size=size, progressbar=False)

    curve(min(n_places, 1000), 100), fit.simulate(sites=places[:1000], month=1)
    elapsed, level = once(lambda: curve(n_places, size).return_level(200))
    count = int(level.attrs["fields"])
    fields = once(partial(fit.simulate, count // 12, sites=places, month=[*range(1, 13)]))[0]
    error = (level["mc_error"] / level["estimate"]).item()
    return elapsed, fields, f"{count:,} fields; the 200-year loss is good to {error:.0%}"


def run(quick: bool) -> list[Row]:
    if quick:
        return [row("a loss curve", loss_curve(20, 100)[0])]
    (elapsed, fields, note), peak = in_new_process("losses", "loss_curve(5000, None)")
    job = "a loss curve with intervals at 5,000 places"
    rows = [row(job, elapsed, note=note), row("the same", elapsed / fields, "times its fields")]
    rows.append(row(f"{job}: peak memory", peak, "GB"))

    maxima, margins = on_gev_margins(simulated()), br.Margins(pooling="shape", shared="~ enso")
    outlook = br.Outlook(np.linspace(-2, 2, 65))
    loss = br.Loss(np.ones(121), {50: 0, 100: 1})
    for family in (SPLINE, br.MaxMixture(SPLINE)):
        fit = br.Model(maxima, family, margins=margins, neighbours=2).fit()
        questions = {
            "`exceedance` in a month": partial(fit.exceedance, 60, share=0.25, month=1),
            "`exceedance` in a season": partial(fit.exceedance, 60, share=0.25, over="DJF"),
            "a year's loss curve": partial(fit.risk, loss, progressbar=False),
        }
        for name, ask in questions.items():
            one, many = (seconds(partial(ask, enso=enso), 1) for enso in (1, outlook))
            job = f"an outlook over 65 values, `{type(family).__name__}`: {name}"
            rows.append(row(job, many / one, SINGLE, note=f"{many:.1f} s"))
    return rows
