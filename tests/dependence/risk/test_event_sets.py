"""An event set on disk is never stale, mixed or silently damaged."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayes_br as br
from bayes_br.dependence.risk.event_sets import writing as event_sets

QUIET = {"warming": 0, "progressbar": False, "random_seed": 1}


def stop_at(monkeypatch, start, action):
    """Chunks are of ten samples, and `action` runs in place of the one that begins at `start`."""
    chunk = event_sets._chunk
    monkeypatch.setattr(event_sets, "_VALUES_A_CHUNK", 120)
    monkeypatch.setattr(event_sets, "available_cores", lambda: 1)
    pending = [start]

    def stopping(shared, item):
        if item[0] in pending:
            pending.clear()
            action()
        return chunk(shared, item)

    monkeypatch.setattr(event_sets, "_chunk", stopping)


def interrupt():
    raise KeyboardInterrupt


def test_other_data_under_ranks_are_not_taken_for_the_same(summers, tmp_path):
    one, other = (br.Model(m, br.Smith(), margins="ranks").fit() for m in (summers, summers + 5))
    asked = {"month": 7, "progressbar": False, "random_seed": 1}
    one.simulate_to(tmp_path / "events.nc", 5, **asked).close()
    one.simulate_to(tmp_path / "events.nc", 5, **asked).close()
    with pytest.raises(br.DataError, match="holds something else"):
        other.simulate_to(tmp_path / "events.nc", 5, **asked)


def test_a_grid_with_its_axes_swapped_is_not_taken_for_the_same(surface_fit, tmp_path):
    steps = np.linspace(1, 4, 3)
    grid = xr.DataArray(np.ones((3, 3)), {"y": steps, "x": steps})
    grid = grid.assign_coords(height=grid)
    surface_fit.simulate_to(tmp_path / "events.nc", 5, sites=grid, **QUIET).close()
    with pytest.raises(br.DataError, match="holds something else"):
        surface_fit.simulate_to(tmp_path / "events.nc", 5, sites=grid.T, **QUIET)


def test_a_set_that_an_earlier_release_wrote_is_reused_with_a_warning(tmp_path):
    saved, path = Path(__file__).parents[2] / "saved", tmp_path / "events.nc"
    shutil.copy(saved / "events_0.2.0.nc", path)
    fit, asked = br.load(saved / "format_2/joint_fit.nc"), {"month": 3, "progressbar": False}
    with pytest.warns(br.BayesBRWarning, match="from release 0.2.0"):
        events = fit.simulate_to(path, 3, enso=0, **asked)
    with events, xr.open_dataarray(path) as written:
        xr.testing.assert_identical(events, written)
    with pytest.raises(br.DataError, match="holds something else"):
        fit.simulate_to(path, 3, enso=1, **asked)


@pytest.mark.slow
def test_a_second_process_is_kept_out_while_the_first_writes(surface_fit, tmp_path, monkeypatch):
    surface_fit.save(tmp_path / "fit.nc")
    code = (
        "import bayes_br as br; br.load('fit.nc').simulate_to('a.nc', 50, warming=0, random_seed=2)"
    )
    runs = []

    def second():
        command = [sys.executable, "-c", code]
        runs.append(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True))

    stop_at(monkeypatch, 20, second)
    with (
        surface_fit.simulate_to(tmp_path / "a.nc", 50, **QUIET) as contested,
        surface_fit.simulate_to(tmp_path / "b.nc", 50, **QUIET) as alone,
    ):
        xr.testing.assert_identical(contested, alone)
    assert "Another run is writing" in runs[0].stderr


@pytest.mark.parametrize("ending", [".nc", ".zarr"])
def test_a_truncated_partial_file_is_named(surface_fit, tmp_path, monkeypatch, ending):
    if ending == ".zarr":
        pytest.importorskip("zarr")
    path, partial = tmp_path / f"events{ending}", tmp_path / f"events{ending}.partial"
    stop_at(monkeypatch, 30, interrupt)
    with pytest.raises(KeyboardInterrupt):
        surface_fit.simulate_to(path, 50, **QUIET)
    damaged = partial / "heat" / "1.0" if ending == ".zarr" else partial
    os.truncate(damaged, damaged.stat().st_size // 2)
    with pytest.raises(br.DataError, match=r"partial is cut short or damaged.*Delete it"):
        surface_fit.simulate_to(path, 50, **QUIET)
    shutil.rmtree(partial) if partial.is_dir() else partial.unlink()
    (tmp_path / f".{partial.name}.json.1234abcd.part").write_text("{")
    with surface_fit.simulate_to(path, 50, **QUIET) as events:
        assert events.notnull().all()
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".nc", ".zarr"])
def test_a_full_disk_is_named_and_the_run_goes_on(surface_fit, tmp_path, monkeypatch, ending):
    resource, path = pytest.importorskip("resource"), tmp_path / f"events{ending}"
    if ending == ".zarr":
        pytest.importorskip("zarr")
    surface_fit.save(tmp_path / "fit.nc")
    code = f"""
import resource, bayes_br as br
from bayes_br.dependence.risk.event_sets import writing as sets
sets._VALUES_A_CHUNK, sets.available_cores, chunk = 120, lambda: 1, sets._chunk
def filling(shared, item):
    values = chunk(shared, item)
    if item[0] == 30:
        resource.setrlimit({resource.RLIMIT_FSIZE}, (200, 200))
    return values
sets._chunk = filling
try:
    br.load("fit.nc").simulate_to("{path.name}", 50, **{QUIET})
except OSError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and f"Cannot write {path.name}.partial (" in run.stdout
    monkeypatch.setattr(event_sets, "_VALUES_A_CHUNK", 120)
    with (
        surface_fit.simulate_to(path, 50, **QUIET) as resumed,
        surface_fit.simulate_to(tmp_path / f"whole{ending}", 50, **QUIET) as whole,
    ):
        xr.testing.assert_identical(resumed, whole)
