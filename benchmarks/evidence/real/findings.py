"""What `bayes-br fit` finds on the real rain and heat, and the README's picture of it.

    BAYES_BR_DATA=... python -m benchmarks.evidence.real.findings [FOLDER]

The records are 106 stations of NOAA NCEI's US Historical Climatology Network, 1950-2014. The two
reports go into FOLDER, or are thrown away.
"""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import bayes_br as br
from bayes_br.cli import main
from benchmarks.evidence.real.placebo import FILES

HERE = Path(__file__).resolve().parent


def report(variable: str, out: Path) -> pd.DataFrame:
    data = Path(os.environ["BAYES_BR_DATA"])
    words = ["fit", data / "ushcn" / FILES[variable], "--sites", data / "ushcn/sites.csv"]
    words += ["--enso", data / "enso/ersst5.nino.mth.81-10.ascii", "--out", out]
    with suppress(SystemExit):
        main([*map(str, words), "--anisotropic", "--max-distance", "280", "--quiet"])
    return pd.read_csv(out / "findings.csv")


def draw(rain: br.Posterior) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.7), layout="compressed")
    typical = rain.model.maxima.groupby("year").max().median("year")
    br.plot.field(typical.assign_attrs(long_name="wettest day of a year", units="mm"), ax=left)
    br.plot.range_slices(rain, ax=right)
    left.set_title("106 rain gauges, 1950\N{EN DASH}2014")
    right.set_title("How far heavy rain reaches")
    figure.savefig(HERE.parents[2] / "docs" / "range.png", dpi=130, bbox_inches="tight")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        tables = {variable: report(variable, folder / variable) for variable in FILES}
        draw(br.load(folder / "rain" / "posterior.nc"))
    table = pd.concat(tables, names=["variable", None]).reset_index(0)
    table.round(3).to_csv(HERE / "results" / "real_findings.csv", index=False)
