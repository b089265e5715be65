"""The whole example study: 12 cases, 7 candidates, 200 replicates and 12 posteriors.

Its report is left in benchmarks/speed/out.
"""

import shutil
import time

import pandas as pd
from harness import HERE, UNIT, Row, cost_in_new_process, row

from bayes_br.cli import main


def study() -> tuple[float, str]:
    shutil.rmtree(HERE / "out", ignore_errors=True)  # or it would resume
    start = time.perf_counter()
    try:
        main(["study", "--example", "--quiet", "--out", str(HERE / "out")])
    except SystemExit as stop:
        if stop.code:
            raise
    elapsed = time.perf_counter() - start
    cases = pd.read_csv(HERE / "out" / "diagnostics.csv")
    return elapsed, f"{cases['converged'].sum()} of {len(cases)} posteriors converged"


def run(quick: bool) -> list[Row]:
    if quick:
        return []
    found, peak, note = cost_in_new_process("whole_study", "study()")
    return [
        row("the whole example study", found, UNIT, "<= 15000", note),
        row("the whole example study: peak memory", peak, "GB", "<= 3"),
    ]
