"""Time each job beside its peers, check that they agree, and print the ratios.

    python benchmarks/speed/run.py [--quick] [PART ...]

Run it on a Linux machine that is otherwise idle. Each part that is run in full replaces its rows of
results.csv; --quick only shows that the benchmarks work.
"""

import argparse
import importlib
import platform
from pathlib import Path

import pandas as pd
from harness import HERE, unit

from bayes_br.parallel import available_cores

PARTS = (
    *("likelihood", "peers", "inference", "joint", "margins"),
    *("scale", "first_use", "streaming", "whole_study"),
)


def hardware() -> str:
    details = Path("/proc/cpuinfo").read_text()
    chip = details.partition("model name")[2].partition("\n")[0].strip("\t :") or platform.machine()
    vectors = "AVX-512" if "avx512f" in details else "AVX2" if "avx2" in details else "no AVX2"
    return f"{chip}, {available_cores()} cores, {vectors}, Python {platform.python_version()}"


def verdict(value: float, target: str) -> str:
    if not target:
        return ""
    sign, limit = target.split()
    return "met" if (value >= float(limit) if sign == ">=" else value <= float(limit)) else "MISSED"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, and nothing is kept")
    flags = parser.parse_args()
    if unknown := set(flags.parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(unknown)}")
    print(f"{hardware()}. One baseline evaluation takes {1000 * unit():.1f} ms.")
    for part in flags.parts or PARTS:
        table = pd.DataFrame(importlib.import_module(part).run(flags.quick))
        for job in table.itertuples():
            judged = "" if flags.quick else f"{job.target} {verdict(job.value, job.target)}"
            print(f"{job.job:<72}{job.value:>10.4g} {job.unit:<23}{judged} {job.note}", flush=True)
        if not flags.quick:
            keep(part, table)


def keep(part: str, table: pd.DataFrame) -> None:
    path = HERE / "results.csv"
    table.insert(0, "part", part)
    table["value"] = [float(f"{value:.3g}") for value in table["value"]]
    table = table.assign(baseline_ms=round(1000 * unit()), hardware=hardware())
    if path.exists():
        table = pd.concat([pd.read_csv(path).query("part != @part"), table])
    table.sort_values("part", key=lambda c: c.map(PARTS.index), kind="stable").to_csv(
        path, index=False
    )


if __name__ == "__main__":
    main()
