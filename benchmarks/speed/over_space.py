"""The default posterior at all 619 sites of the example, with a range over space and time."""

from harness import QUIET, SPLINE, Row, in_new_process, once, row

import bayes_br as br

OVER_SPACE = br.GeometricGaussian(f"{SPLINE.range} + spline(x, 3) * spline(y, 3)", anisotropic=True)


def posterior_seconds(over_space: bool) -> float:
    maxima, family = br.example_maxima(region=None), OVER_SPACE if over_space else SPLINE
    br.Model(maxima.isel(site=slice(None, None, 20)), family).fit()  # loads the kernels
    model = br.Model(maxima, family, neighbours=2)
    return once(lambda: model.sample(**QUIET))[0]


def run(quick: bool) -> list[Row]:
    if quick:
        return []
    plain, _ = in_new_process("over_space", "posterior_seconds(False)")
    took, memory = in_new_process("over_space", "posterior_seconds(True)")
    job = "the posterior of a range over space and time, at 619 sites"
    return [
        row(job, took),
        row("the same, against Brown-Resnick there", took / plain, "times as long"),
        row("its peak memory", memory, "GB"),
    ]
