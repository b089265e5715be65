"""The default posterior from hundreds of sites to thousands, and a fit to ten times the months."""

import tempfile
from pathlib import Path

import xarray as xr
from harness import SPLINE, Row, in_new_process, on_gev_margins, row, seconds, simulated
from inference import posterior_seconds

import bayes_br as br

GRIDS = [(25, 25), (50, 25), (100, 50)]


def posterior(path: str) -> tuple[float, str, int]:
    """The seconds from the data to a calibrated posterior, its diagnostics, and the pairs."""
    model = br.Model(xr.load_dataarray(path), SPLINE, neighbours=2)
    return *posterior_seconds(model), len(model.pairs)


def run(quick: bool) -> list[Row]:
    rows, by_pair = [], []
    for columns, lines in [(4, 4), (5, 5)] if quick else GRIDS:
        # Simulating the data is no part of the job's time or memory.
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "maxima.nc"))
            on_gev_margins(simulated(columns, lines)).to_netcdf(path)
            (elapsed, note, pairs), peak = in_new_process("scale", f"posterior({path!r})")
        job = f"`model.sample()`, {columns * lines:,} sites, {pairs:,} pairs"
        rows += [row(job, elapsed, note=note), row(f"{job}: peak memory", peak, "GB")]
        by_pair.append(elapsed / pairs)
    rows.append(row("the time for each pair, last over second last", by_pair[-1] / by_pair[-2], ""))
    side = 3 if quick else 11
    for months in (444, 4440):
        model = br.Model(on_gev_margins(simulated(side, side, months)), SPLINE, neighbours=2)
        rows.append(
            row(f"`model.fit()`, {side**2} sites, {months:,} months", seconds(model.fit, 3))
        )
    return rows
