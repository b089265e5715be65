import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_br as br

ROOT = Path(__file__).parents[2]

SCRIPT = """
from benchmarks.evidence.runner import Study, main

def repeat(trial):
    return {"draw": trial.rng.normal(trial.setting["mean"])}

def summarise(records):
    return records.groupby("setting", as_index=False).draw.sum()

if __name__ == "__main__":
    main(Study("toy", {"a": {"mean": 0}, "b": {"mean": 5}}, repeat, summarise, 3))
"""


@pytest.fixture
def runner(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return import_module("benchmarks.evidence.runner")


def toy(runner, calls, mean=5):
    def repeat(trial):
        calls.append((trial.name, trial.repetition))
        return {"draw": trial.rng.normal(trial.setting["mean"])}

    def summarise(records):
        return records.groupby("setting", as_index=False).draw.sum()

    return runner.Study("toy", {"a": {"mean": 0}, "b": {"mean": mean}}, repeat, summarise, 3)


def test_a_killed_run_resumes_with_the_same_numbers(runner, tmp_path):
    flags, calls = ["--folder", str(tmp_path)], []
    whole = runner.main(toy(runner, []), flags)
    log = tmp_path / "runs" / "toy.jsonl"
    log.write_text("\n".join(log.read_text().splitlines()[:5])[:-9])
    pd.testing.assert_frame_equal(runner.main(toy(runner, calls), flags), whole)
    assert calls == [("a", 2), ("b", 2)]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results" / "toy.csv"), whole)


def test_a_changed_setting_is_run_again(runner, tmp_path):
    flags, calls = ["--folder", str(tmp_path)], []
    runner.main(toy(runner, []), flags)
    runner.main(toy(runner, calls, mean=6), flags)
    assert calls == [("b", 0), ("b", 1), ("b", 2)]


def test_a_failed_repetition_is_kept_with_its_message(runner, tmp_path):
    def fail(trial):
        raise br.ConvergenceError("no maximum")

    runner.main(runner.Study("toy", {"a": {}}, fail, lambda r: r, 1), ["--folder", str(tmp_path)])
    assert json.loads((tmp_path / "runs" / "toy.jsonl").read_text())["error"] == "no maximum"


@pytest.mark.slow
def test_workers_do_not_change_the_result(runner, tmp_path, monkeypatch):
    (tmp_path / "toy.py").write_text(SCRIPT)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, tmp_path / "toy.py", "--workers", "2", "--folder", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    alone = runner.main(toy(runner, []), ["--quick", "--repetitions", "3"])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results" / "toy.csv"), alone)


def test_the_logistic_vectors_have_their_extremal_coefficient(runner):
    study = import_module("benchmarks.evidence.paper.max_stability")
    values = study.logistic(np.random.default_rng(0), (20_000, 9), 0.5)
    assert np.exp(-values[:, 0]).mean() == pytest.approx(1, rel=0.03)
    assert 1 / np.exp(-values.max(axis=1)).mean() == pytest.approx(9**0.5, rel=0.03)
