"""Starting up, with an empty cache of compiled kernels and with a warm one."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Row, check, once, row

JOBS = {
    "import bayes_br": "import bayes_br",
    "bayes-br --help": "from bayes_br.cli import main; main(['--help'])",
    "the example and a first fit": (
        "import bayes_br as br; br.Model(br.example_maxima(), br.BrownResnick('~ enso')).fit()"
    ),
}


def run(quick: bool) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for job, code in list(JOBS.items())[: 2 if quick else None]:
            command, files = [sys.executable, "-c", code], []
            for state in ("empty", "warm"):
                elapsed, _ = once(
                    lambda command=command: subprocess.check_output(command, env=environment)
                )
                rows.append(row(f"{job}, {state} cache", elapsed, "s"))
                files.append({(f, f.stat().st_mtime) for f in Path(cache).rglob("*.nb[ci]")})
            check(f"kernels compiled again by {job}", len(files[1] - files[0]), 0, 0)
    return rows
