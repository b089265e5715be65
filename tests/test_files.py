import errno
import subprocess
import sys

import pytest

from bayes_br import DataError
from bayes_br.files import locked, written_whole

KILLED = """
import sys
from bayes_br.files import locked, written_whole
with locked(sys.argv[1]), written_whole(sys.argv[1]) as scratch:
    scratch.write_text("half")
    print("writing", flush=True)
    sys.stdin.read()
"""


def test_a_second_run_is_refused_until_the_first_dies_and_then_clears_up(tmp_path):
    path, pipes = tmp_path / "a[1].nc", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    (tmp_path / ".b.nc.12345678.part").write_text("another file's")
    with subprocess.Popen([sys.executable, "-c", KILLED, path], **pipes) as first:
        assert first.stdout.readline().strip() == b"writing"
        with pytest.raises(DataError, match="Another run is writing"), locked(path):
            pass
        first.kill()
    assert len(list(tmp_path.glob("*.part"))) == 2
    with locked(path):
        with pytest.raises(DataError, match="Another run"), locked(path):
            pass
        path.write_text("whole")
    assert {file.name for file in tmp_path.iterdir()} == {path.name, ".b.nc.12345678.part"}


def test_a_full_disk_is_one_sentence_and_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    with (
        pytest.raises(
            OSError, match=r"^Cannot write .*a\.csv: No space left on device\. Make room"
        ),
        written_whole(path) as scratch,
    ):
        scratch.write_text("ne")
        raise OSError(errno.ENOSPC, "in a library's own words")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_netcdf_on_a_full_disk_gives_one_sentence_and_keeps_the_old_file(tmp_path):
    pytest.importorskip("resource")
    (tmp_path / "a.nc").write_text("old")
    code = """
import resource, numpy as np, xarray as xr
from bayes_br.files import write_netcdf
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    write_netcdf({"/": xr.DataArray(np.ones(10_000), name="rain")}, "a.nc")
except OSError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "") and "a.nc: File too large" in run.stdout
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
