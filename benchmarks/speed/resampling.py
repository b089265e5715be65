"""What the default intervals and shared margins cost at the paper's size, once compiled."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from harness import FASTER, QUIET, SPLINE, Row, in_new_process, once, paper_model, row, seconds

import bayes_br as br


def with_shared_margins(model: br.Model) -> br.Model:
    return br.Model(model.maxima, SPLINE, margins=br.Margins(shared=SPLINE.range), neighbours=2)


def analyse(quick: bool) -> None:
    """The default posterior, and the findings, which fit again with shared margins."""
    br.findings(paper_model(quick).sample(**QUIET), progressbar=False)


def run(quick: bool) -> list[Row]:
    model, n = paper_model(quick), 20 if quick else 200
    fit = model.fit()
    fit.bootstrap(20, **QUIET)
    jackknife = partial(fit.jackknife, progressbar=False)
    refits, replicates = seconds(jackknife, 3), once(lambda: fit.bootstrap(n, **QUIET))[0]
    with ThreadPoolExecutor(1) as thread:
        alone = once(lambda: fit.bootstrap(n, executor=thread, **QUIET))[0]
    shared = seconds(with_shared_margins(model).fit) / seconds(model.fit)
    _, peak = in_new_process("resampling", f"analyse({quick})")
    return [
        row("`fit.jackknife()`, 37 years", refits),
        row(f"`fit.bootstrap()`, {n} parametric replicates", replicates),
        row("the jackknife against those replicates", replicates / refits, FASTER),
        row("those replicates on all cores against one", alone / replicates, FASTER),
        row("a fit with shared margins on the range's formula", shared, "plain fits"),
        row("the default posterior and its findings: peak memory", peak, "GB"),
    ]
