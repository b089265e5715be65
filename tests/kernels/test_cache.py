import os
import shutil
import subprocess
import sys

from bayes_br.kernels import compile as compiling

OUTER = """
from kernels.compile import fast_kernel
from kernels.inner import inner

@fast_kernel
def outer(x):
    return inner(x) + 1
"""
INNER = "from kernels.compile import inlined\n\n@inlined\ndef inner(x):\n    return {} * x\n"
RUN = "from kernels.outer import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


def test_a_change_to_an_inlined_kernel_reaches_its_cached_callers(tmp_path):
    (folder := tmp_path / "kernels").mkdir()
    shutil.copy(compiling.__file__, folder)
    (folder / "outer.py").write_text(OUTER)
    environment = {name: v for name, v in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def result_and_hits(factor):
        (folder / "inner.py").write_text(INNER.format(factor))
        line = [sys.executable, "-B", "-c", RUN]
        return subprocess.check_output(line, cwd=tmp_path, env=environment).split()

    assert result_and_hits(2) == [b"3", b"0"]
    assert result_and_hits(5) == [b"6", b"0"]
    assert result_and_hits(5) == [b"6", b"1"]
    assert len(list(folder.rglob("outer*.nbi"))) == 1
