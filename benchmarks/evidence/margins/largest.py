"""The largest maximum over many sites, with a shape at each site and with one shape for all.

Each record is fitted with both kinds of margins. The table sets the quantiles of the monthly
maximum over all sites in fields simulated from the fit beside those of the record itself. For the
simulated example, 20 more records from the same model give the true quantiles. The real rain and
heat are included if BAYES_BR_DATA is set.

    python -m benchmarks.evidence.margins.largest
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_br as br

SHARES = [0.5, 0.9, 0.99, 0.999]
QUICK = "--quick" in sys.argv
RECORDS = 2 if QUICK else 20


def row(data, source, fields):
    largest = np.nanmax(np.reshape(fields, (-1, np.shape(fields)[-1])), axis=1)
    quantiles = {f"{share:.1%}": np.quantile(largest, share) for share in SHARES}
    return {"data": data, "source": source, **quantiles}


def compared(name, maxima, family, **pairs):
    rows = [row(name, "the record", maxima.transpose("time", "site").values)]
    for source, pooling in {"a shape at each site": "none", "a common shape": "shape"}.items():
        fit = br.Model(maxima, family, margins=br.Margins(pooling=pooling), **pairs).fit()
        fields = fit.simulate(RECORDS, random_seed=1).transpose(..., "site")
        rows.append(row(name, source, fields.where(fit.model.maxima.notnull()).values))
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesBRWarning)
    example, sites = "simulated example", slice(30 if QUICK else None)
    more = [
        br.example_maxima(random_seed=seed)[:, sites].values for seed in range(100, 100 + RECORDS)
    ]
    family = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    rows = [row(example, "the truth", more)]
    rows += compared(example, br.example_maxima()[:, sites], family, neighbours=2)
    if (folder := os.environ.get("BAYES_BR_DATA")) and not QUICK:
        ushcn = Path(folder) / "ushcn"
        for name, file in {
            "rain, mm": "rain_monthly_max_mm",
            "heat, F": "tmax_monthly_max_degF",
        }.items():
            maxima = br.read_maxima(ushcn / f"{file}.csv", sites=ushcn / "sites.csv")
            seasonal = br.BrownResnick("~ cyclic(month, 4)")
            rows += compared(f"USHCN {name}", maxima, seasonal, max_distance=280)
    table = pd.DataFrame(rows).round(1)
    print(table.to_string(index=False))
    if not QUICK:
        table.to_csv(Path(__file__).parent / "results" / "margins_largest.csv", index=False)
