"""Fields on large grids, probabilities over many places, and conditional simulation."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from harness import FASTER, HERE, Row, check, in_new_process, once, row, seconds

import bayes_br as br

GAUGES = np.random.default_rng(0).uniform(0, 10, (100, 2))
PLACES = np.random.default_rng(1).uniform(0, 10, (100, 2))
RANGE, SMOOTHNESS, GIVEN = 5, 1, 100
R_SECONDS = 60


def run(quick: bool) -> list[Row]:
    side, size = (12, 20) if quick else (70, 1000)
    rows, fields = [], f"{size:,} fields on a {side} x {side} grid"
    br.BrownResnick(10, 0.9).simulate(grid(46), 1)
    for reach, count in ((700, size), (10, size // 10)):
        elapsed = once(lambda: br.BrownResnick(reach, 0.9).simulate(grid(side), count))[0]  # noqa: B023
        rows.append(
            row(f"{count:,} fields on a {side} x {side} grid, range {reach} cells", elapsed)
        )
    (probability, whole), peak = in_new_process("risk", f"over_many_places({side}, {size})")
    job = f"an exceedance probability with its interval, on {side * side:,} places"
    rows += [row(job, probability), row(f"the same, against {fields}", whole / probability, FASTER)]
    return [*rows, row(f"{job}: peak memory", peak, "GB"), *conditional(quick)]


def grid(side: int) -> np.ndarray:
    return np.argwhere(np.ones((side, side))).astype(float)


def over_many_places(side: int, size: int) -> tuple[float, float]:
    """The seconds for one probability with fitted margins, and for `size` whole fields."""
    z = br.BrownResnick(10 * side, 0.9).simulate(GAUGES[:30] * side / 10, 60, random_seed=1)
    margins = br.Margins(loc="~ x + y", pooling="complete")
    fit = br.Model(30 + 2 * np.log(z), br.BrownResnick(), margins=margins).fit()
    places = grid(side)
    fit.exceedance(40, share=0.5), fit.simulate(sites=grid(46) * side / 46, year=1)
    probability, answer = once(lambda: fit.exceedance(36, places, share=0.5))
    whole, fields = once(lambda: fit.simulate(size, sites=places, year=1, random_seed=1))
    counted = ((fields > 36).mean("site") >= 0.5).mean().item()
    check("probability", answer["estimate"].item(), counted, 4 * np.sqrt(0.1 / size))
    return probability, whole


def conditional(quick: bool) -> list[Row]:
    family, size = br.BrownResnick(RANGE, SMOOTHNESS), 10 if quick else GIVEN
    z = family.simulate(GAUGES, 20, random_seed=1)
    fit = br.Model(z, family, margins="frechet").fit()

    def given(k: int):
        return fit.simulate_given(z[0, :k], size, sites=PLACES, random_seed=1)

    times = {k: seconds(lambda k=k: given(k), 3) for k in (10, 100)}
    job = f"{size} conditional fields at 100 places, given"
    rows = [row(f"{job} {k} sites", time) for k, time in times.items()]
    probe = ["Rscript", "-e", "library(SpatialExtremes)"]
    if (
        quick
        or not shutil.which("Rscript")
        or subprocess.run(probe, capture_output=True).returncode
    ):
        return rows
    job = f"{job} 10 sites, against SpatialExtremes' condrmaxstab"
    inputs = {"places": PLACES, "gauges": GAUGES[:10], "observed": z[0, :10].values}
    with tempfile.TemporaryDirectory() as name:
        for key, values in (inputs | {"asked": [size, RANGE, SMOOTHNESS]}).items():
            np.savetxt(Path(name, f"{key}.csv"), values, delimiter=",")
        try:
            command = ["Rscript", HERE / "risk.R", name]
            subprocess.run(command, check=True, capture_output=True, timeout=R_SECONDS)
        except subprocess.TimeoutExpired:
            note = f"R was stopped after {R_SECONDS} s"
            return [*rows, row(job, (R_SECONDS - 1) / times[10], f"{FASTER}, at least", note=note)]
        out = {path.stem: np.loadtxt(path, delimiter=",") for path in Path(name).glob("*.out")}
    ours, theirs = np.log(given(10).values), np.log(out["fields"][:, -len(PLACES) :])
    gap = np.abs(np.median(ours, axis=0) - np.median(theirs, axis=0)).mean()
    return [
        *rows,
        row(job, out["time"] / times[10], FASTER, note=f"medians of log z {gap:.2f} apart"),
    ]
