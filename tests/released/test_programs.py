import json
import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    "program", sorted(Path(__file__).parent.glob("program_*.py")), ids=lambda p: p.stem
)
def test_a_program_written_for_a_release_gives_its_numbers(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(program))["found"]
    expected = json.loads(program.with_suffix(".json").read_text())
    assert list(found) == list(expected)
    for name, values in expected.items():
        # Estimates by Monte Carlo may use their random numbers in another way.
        tolerance = {"rtol": 0.06} if name.startswith("simulated") else {"rtol": 1e-4, "atol": 1e-5}
        np.testing.assert_allclose(found[name], values, err_msg=name, **tolerance)
