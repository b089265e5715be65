"""The whole example study: 12 cases, 7 candidates, 200 replicates and 12 posteriors."""

import sys
import tempfile

from harness import UNIT, Row, in_new_process, once, row, unit

from bayes_br.cli import main


def study() -> float:
    with tempfile.TemporaryDirectory() as folder:
        sys.argv[1:] = ["study", "--example", "--out", folder]
        return once(_command)[0]


def _command() -> None:
    try:
        main()
    except SystemExit as stop:
        if stop.code:
            raise


def run(quick: bool) -> list[Row]:
    if quick:
        return []
    elapsed, peak = in_new_process("whole_study", "study()")
    return [
        row("the whole example study", elapsed / unit(), UNIT, "<= 15000"),
        row("the whole example study: peak memory", peak, "GB", "<= 3"),
    ]
