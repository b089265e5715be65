"""A user's program for release 0.1.0. It must go on working, and is never edited.

It prints its numbers as JSON. Those that 0.1.0 printed are in program_0_1_0.json. Run it in an
empty folder. The data are simulated.
"""

import contextlib
import io
import json
import warnings

import numpy as np
import pandas as pd

import bayes_br as br
from bayes_br.cli import main

warnings.simplefilter("ignore", br.BayesBRWarning)
run, found = {"random_seed": 1, "progressbar": False}, {}


def keep(name, values):
    values = values.to_dataarray() if hasattr(values, "data_vars") else values
    found[name] = np.ravel(np.asarray(values, dtype=float)).tolist()


def command(line):
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main(line.split())
        except SystemExit as stop:
            assert not stop.code, line


region = br.example_maxima("prod", 4)
maxima = region.sel(site=(region.lat >= 33) & (region.lat <= 35) & (region.lon <= -93))
# These names have since become keywords.
level = maxima["enso"].rename("level")
model = br.Model(
    maxima,
    br.BrownResnick("~ level + nugget + cyclic(month, 4)", "~ 1", True),
    covariates={"level": level, "nugget": np.sin(maxima["year"] * 1.0).reset_coords(drop=True)},
    margins=br.Margins("~ 1", "~ 1", "~ 1", "month", "none"),
    neighbours=2,
)
at = {"level": 1, "nugget": 0, "month": 3}
fit = model.fit()
boot, by_years = fit.bootstrap(60, **run), fit.bootstrap(30, kind="years", **run)
keep("fit", fit.summary(0.8))
keep("loglik", [fit.loglik, fit.clic])
keep("bootstrap", boot.summary())
keep("by years", by_years.replicates)
keep("ratio", boot.range(0.8, {"level": 0}, **at))
keep("theta", fit.extremal_coefficient([50, 200], 30, 0.8, **at))
keep("distance", fit.effective_distance([100], [50]))
keep("fields", fit.simulate(2, random_seed=1, **at))
keep("levels", fit.margins.return_level([10, 50], 0.9, month=4)["estimate"])
keep("simulated: exceedance", fit.joint_exceedance(10, None, 0.5, 0.9, **at)["estimate"])
for name, calibration in {"a Bootstrap": boot, "bootstrap": "bootstrap"}.items():
    post = model.sample(8000, calibration=calibration, method="laplace", **run)
    keep(f"simulated: posterior by {name}", post.summary()["sd"])
post.save("posterior.nc")
assert br.load("posterior.nc").summary().equals(post.summary())
assert br.compare_intervals({"posterior": post, "fit": fit}, 0.8)["relative_width"].iloc[0] == 1

points = np.argwhere(np.ones((3, 3)))
families = {"t": br.ExtremalT(3, 1, dof=3), "Smith": br.Smith(2), "Schlather": br.Schlather(2, 1)}
for name, family in families.items():
    keep(name, family.simulate(points, 3, random_seed=1))
fields = br.BrownResnick(2, 1).simulate(points, 60, random_seed=1)
rivals = {"rough": br.Model(fields, br.BrownResnick()), "smooth": br.Model(fields, br.Smith())}
keep("ranking", br.compare(rivals, 20, **run)[["loglik", "clic", "clic_b", "delta_se"]])

maxima.to_pandas().to_csv("maxima.csv")
maxima.site.to_dataframe()[["lon", "lat"]].to_csv("sites.csv")
maxima.enso.to_series().to_csv("enso.csv")
flags = "--sites sites.csv --enso enso.csv --range ~enso --max-distance 200 --block month --seed 2"
flags += " --bootstrap 40 --method laplace --draws 500 --years 1980-2009 --quiet"
command(f"fit maxima.csv {flags} --anisotropic --smoothness 1 --loc ~1 --shape 0.1 --out fit")
command(f"study maxima.csv {flags} --no-anisotropic --validation 0 --margins ranks --out study")
for folder in ("fit", "study"):
    table = pd.read_csv(f"{folder}/intervals.csv").query("method == 'bootstrap'")
    keep(f"bayes-br {folder}", table[["estimate", "lower", "upper"]])

print(json.dumps(found))
