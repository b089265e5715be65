"""The demo and the whole example study, as commands. Their reports are left in out/."""

import shutil
import time

import pandas as pd
from harness import HERE, Row, time_and_memory

from bayes_br.cli import main


def command(*words: str) -> tuple[float, str]:
    out = HERE / "out" / words[0]
    shutil.rmtree(out, ignore_errors=True)  # or a study would resume
    start = time.perf_counter()
    try:
        main([*words, "--quiet", "--out", str(out)])
    except SystemExit as stop:
        if stop.code:
            raise
    elapsed = time.perf_counter() - start
    if words[0] != "study":
        return elapsed, ""
    cases = pd.read_csv(out / "diagnostics.csv")
    return elapsed, f"{cases['converged'].sum()} of {len(cases)} posteriors converged"


def run(quick: bool) -> list[Row]:
    commands = [] if quick else [("demo",), ("study", "--example")]
    return [
        row
        for words in commands
        for row in time_and_memory(
            f"`bayes-br {' '.join(words)}`", "whole_study", f"command(*{words})"
        )
    ]
