"""Time each job beside its peers, check that they agree, and write the manual's page on speed.

    python benchmarks/speed/run.py [--quick] [--tables] [PART ...]

Run it on a Linux machine that is otherwise idle. Each part that is run in full replaces its rows of
results.csv and its table; --quick only shows that the benchmarks work.
"""

import argparse
import importlib
import platform
import re
from pathlib import Path

import pandas as pd
from harness import HERE, once

from bayes_br.parallel import available_cores

PARTS = (
    *("inference", "resampling", "peers", "likelihood", "mixture", "joint", "regions"),
    *("margins", "risk", "losses", "single_events"),
    *("scale", "over_space", "streaming", "reading", "whole_study", "first_use"),
)
RESULTS = HERE / "results.csv"
PAGE = HERE.parents[1] / "docs" / "evidence" / "speed.md"


def hardware() -> str:
    details = Path("/proc/cpuinfo").read_text()
    chip = details.partition("model name")[2].partition("\n")[0].strip("\t :") or platform.machine()
    vectors = "AVX-512" if "avx512f" in details else "AVX2" if "avx2" in details else "no AVX2"
    return f"{chip}, {available_cores()} cores, {vectors}, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, and nothing is kept")
    parser.add_argument("--tables", action="store_true", help="only write the page's tables again")
    flags = parser.parse_args()
    if unknown := set(flags.parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(unknown)}")
    if flags.tables:
        return write_tables()
    print(hardware())
    for part in flags.parts or PARTS:
        elapsed, rows = once(lambda part=part: importlib.import_module(part).run(flags.quick))
        print(f"\n{part} ({elapsed:.0f} s)")
        for row in rows:
            print(f"{row['job']:<80} {shown(row['value'], row['unit'])} {row['note']}", flush=True)
        if rows and not flags.quick:
            keep(part, pd.DataFrame(rows))
            write_tables()


def shown(value: float, unit: str) -> str:
    """To two significant figures, which is all that a timing holds."""
    if unit == "s" and value < 0.1:
        value, unit = 1000 * value, "ms"
    rounded = float(f"{value:.2g}")
    return (f"{rounded:,.0f} {unit}" if rounded >= 10 else f"{rounded:#.2g} {unit}").strip()


def keep(part: str, table: pd.DataFrame) -> None:
    table.insert(0, "part", part)
    table = table.assign(value=[float(f"{v:.3g}") for v in table["value"]], hardware=hardware())
    if RESULTS.exists():
        table = pd.concat(
            [pd.read_csv(RESULTS, keep_default_na=False).query("part != @part"), table]
        )
    table = table.sort_values("part", key=lambda column: column.map(PARTS.index), kind="stable")
    table.to_csv(RESULTS, index=False)


def write_tables() -> None:
    """Fill each `<!-- PART -->` ... `<!-- end -->` of the page from results.csv."""
    results = pd.read_csv(RESULTS, keep_default_na=False)
    blocks = {"hardware": f"Hardware: {'; '.join(results['hardware'].unique())}."}
    for part, rows in results.groupby("part"):
        lines = (f"| {row.job} | {shown(row.value, row.unit)} |" for row in rows.itertuples())
        blocks[part] = "\n".join(["| job | measured |", "|---|---|", *lines])
    page = re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n\n{blocks.get(found[1], '')}\n\n<!-- end -->",
        PAGE.read_text(),
        flags=re.DOTALL,
    )
    PAGE.write_text(page)


if __name__ == "__main__":
    main()
