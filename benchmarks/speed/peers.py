"""The same jobs on the same data in other libraries. A peer that is not installed is left out."""

import importlib.util
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from harness import (
    FASTER,
    HERE,
    SPLINE,
    TRUTH,
    Row,
    check,
    on_gev_margins,
    once,
    row,
    seconds,
    simulated,
)
from inference import posterior_seconds
from scipy.stats import genextreme

import bayes_br as br
from bayes_br.kernels.gev.distribution import fit_gev_batch


def run(quick: bool) -> list[Row]:
    fields = simulated(4, 4) if quick else simulated()
    samples = np.ascontiguousarray(on_gev_margins(fields).values.reshape(37, -1).T)
    rows = [against_scipy(samples[:: 20 if quick else 15])]
    if importlib.util.find_spec("spatial_extremes"):
        rows.append(against_spatial_extremes(simulated(3, 3) if quick else simulated(6, 6)))
    probe = ["Rscript", "-e", "library(SpatialExtremes)"]
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        rows = against_r(fields, samples) + rows
    return rows


def check_gev(samples: np.ndarray, loc: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> None:
    """No peer's fit within our bounds on the shape may be more likely, and most must be equal."""
    theirs = genextreme.logpdf(samples.T, -shape, loc, scale).sum(axis=0)
    lead = (fit_gev_batch(samples)[1] - theirs)[shape > -0.8]
    check("GEV log-likelihoods", [min(lead.min(), 0), np.median(lead)], 0, 1e-3)


def against_scipy(samples: np.ndarray) -> Row:
    theirs, fits = once(lambda: np.array([genextreme.fit(sample) for sample in samples]))
    check_gev(samples, fits[:, 1], fits[:, 2], -fits[:, 0])
    ratio = theirs / seconds(lambda: fit_gev_batch(samples))
    return row(f"{len(samples):,} GEV fits against SciPy's `genextreme.fit`", ratio, FASTER)


def against_spatial_extremes(fields) -> Row:
    from spatial_extremes.fitting import fit_pairwise_likelihood
    from spatial_extremes.models import BrownResnickModel

    sites = np.column_stack([fields["x"], fields["y"]]) / 100
    theirs, found = once(lambda: fit_pairwise_likelihood(BrownResnickModel, fields.values, sites))

    def ours() -> br.Fit:
        return br.Model(fields, br.BrownResnick(), margins="frechet", max_distance=np.inf).fit()

    check("log-likelihood", -found.nllh, ours().loglik, 0.01)
    job = f"constant-range fit, all pairs of {len(sites)} sites, against spatial-extremes"
    return row(job, theirs / seconds(ours), FASTER)


def against_r(fields, samples: np.ndarray) -> list[Row]:
    sites = np.column_stack([fields["x"], fields["y"]])
    truth = [TRUTH["range"] / 100, TRUTH["smoothness"]]
    inputs = {"frechet": fields.values, "sites": sites / 100, "samples": samples, "truth": truth}
    with tempfile.TemporaryDirectory() as name:
        for key, values in inputs.items():
            np.savetxt(Path(name, f"{key}.csv"), values, delimiter=",")
        subprocess.run(["Rscript", HERE / "peers.R", name], check=True, capture_output=True)
        out = {path.stem: np.loadtxt(path, delimiter=",") for path in Path(name).glob("*.out")}

    def fit() -> br.Fit:
        return br.Model(fields, br.BrownResnick(), margins="frechet", neighbours=2).fit()

    def simulate():
        return br.BrownResnick(**TRUTH).simulate(sites, len(fields), random_seed=2)

    check("estimates", out["fit"][:2] * [100, 1] / fit().summary()["estimate"], 1, 0.005)
    check_gev(samples, *out["gev"].T)
    for values in (out["fields"], simulate().values):
        theta = 1 / np.mean(1 / np.maximum(values[:, 0], values[:, 1]))
        expected = br.BrownResnick(**TRUTH).extremal_coefficient(100).item()
        check("simulated theta", theta / expected, 1, 4 / np.sqrt(len(values)))
    fitting, gev, simulation = out["times"]
    posterior, _ = posterior_seconds(br.Model(on_gev_margins(fields), SPLINE, neighbours=2))
    ratios = {
        "the same fit, against `fitmaxstab`": fitting / seconds(fit),
        "the calibrated posterior of 12 parameters, against that one fit": fitting / posterior,
        f"{len(samples):,} GEV fits against `gevmle`": gev
        / seconds(lambda: fit_gev_batch(samples)),
        f"{len(fields)} exact fields against `rmaxstab`": simulation / seconds(simulate),
    }
    return [
        row("SpatialExtremes' `fitmaxstab`: range and smoothness, margins known", fitting),
        *(row(job, ratio, FASTER) for job, ratio in ratios.items()),
    ]
