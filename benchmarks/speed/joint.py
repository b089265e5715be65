"""Trend surfaces and dependence together, at 50 sites and 444 months, once compiled."""

from harness import SPLINE, Row, on_gev_margins, row, seconds, simulated, time_and_memory
from inference import posterior_seconds

import bayes_br as br

SURFACES = br.Margins("~ x + y + cyclic(month, 4)", "~ x + y", pooling="complete")


def joint_model(quick: bool) -> br.Model:
    maxima = on_gev_margins(simulated(4, 4) if quick else simulated(10, 5))
    return br.Model(maxima, SPLINE, margins=SURFACES, neighbours=2)


def posterior(quick: bool) -> tuple[float, str]:
    return posterior_seconds(joint_model(quick), joint=True)


def run(quick: bool) -> list[Row]:
    model, job = joint_model(quick), "`model.sample(joint=True)`, calibration included"
    return [
        row("`model.fit(joint=True)`", seconds(lambda: model.fit(joint=True), 1)),
        *time_and_memory(job, "joint", f"posterior({quick})"),
    ]
