"""Starting up, with empty caches of compiled code and with warm ones."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Row, check, once, row

MODEL = "import bayes_br as br; br.Model(br.example_maxima(), br.BrownResnick('~ enso'))"
STARTING = {
    "`import bayes_br`": "import bayes_br",
    "`bayes-br --help`": "from bayes_br.cli import main; main(['--help'])",
}
COMPILING = {
    "a script that fits the example": f"{MODEL}.fit()",
    "then one that samples it": f"{MODEL}.sample(random_seed=1, progressbar=False)",
}


def script_seconds(code: str, **environment: str) -> float:
    command = [sys.executable, "-c", code]
    return once(lambda: subprocess.check_output(command, env=os.environ | environment))[0]


def run(quick: bool) -> list[Row]:
    rows = [row(job, min(script_seconds(code) for _ in range(3))) for job, code in STARTING.items()]
    with tempfile.TemporaryDirectory() as cache:
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for job, code in {} if quick else COMPILING.items():
            files = []
            for state in ("the first time", "later"):
                rows.append(row(f"{job}, {state}", script_seconds(code, **caches)))
                files.append({(f, f.stat().st_mtime) for f in Path(cache).rglob("*.nb[ci]")})
            check(f"functions compiled again by {job}", len(files[1] - files[0]), 0, 0)
    return rows
