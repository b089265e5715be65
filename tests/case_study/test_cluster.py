"""A real Dask cluster of two worker processes, on loopback."""

import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayes_br as br
from bayes_br.cli import main
from bayes_br.parallel import Workers, run_tasks

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")]


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_data_goes_to_each_worker_once(client, tmp_path):
    log = tmp_path / "arrivals.txt"

    # Local definitions travel by value, so the workers need not import this file.
    def arrive(values):
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        return Data(values)

    class Data:
        def __init__(self, values):
            self.values = values

        def __reduce__(self):
            return arrive, (self.values,)

    def task(data, item):
        time.sleep(0.05)
        return os.getpid(), data.values[item]

    workers = client.run(os.getpid).values()
    client.run(lambda: __import__("bayes_br.parallel") and None)
    found = run_tasks(task, Data(np.arange(10_000)), range(100), Workers(client))
    assert [value for _, value in found] == list(range(100))
    assert {pid for pid, _ in found} == set(workers)
    arrivals = Counter(map(int, log.read_text().split()))
    assert [arrivals[pid] for pid in workers] == [1, 1]


def test_losing_a_worker_changes_no_number(client, finished, yearly, quick, tmp_path):
    pids = client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(br.study, yearly, tmp_path, executor=client.get_executor(), **quick)
        busy = []
        while not busy and not running.done():
            tasks = client.processing().items()
            busy = [worker for worker, keys in tasks if any("run_batch" in key for key in keys)]
            time.sleep(0.01)
        os.kill(pids[busy[0]], signal.SIGKILL)
        found = running.result(timeout=600)
    assert busy[0] not in client.nthreads() and not found.failures
    for table in ("ranking", "intervals", "validation"):
        assert_frame_equal(getattr(found, table), getattr(finished, table), check_exact=True)


def test_the_command_runs_on_a_scheduler(client, finished, yearly, tmp_path):
    yearly.to_netcdf(tmp_path / "wind.nc")
    flags = "--only-region west --bootstrap 40 --method laplace --draws 800 --quiet --scheduler"
    arguments = [*flags.split(), client.scheduler.address, "--out", str(tmp_path)]
    with distributed.get_task_stream(client) as stream, pytest.raises(SystemExit, match="0"):
        main(["study", str(tmp_path / "wind.nc"), *arguments])
    assert any("run_batch" in task["key"] for task in stream.data)
    west = finished.intervals.query("region == 'west'")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "intervals.csv")["sd"], west["sd"], rtol=1e-12
    )
