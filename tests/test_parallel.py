import math
import operator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bayes_br import parallel


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "300000 100000"}, 0.5),
        (
            "3:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200\n", "cpu,cpuacct/cpu.cfs_period_us": "100\n"},
            2,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, math.inf),
    ],
)
def test_a_containers_quota_is_read(groups, files, quota, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert parallel.cpu_quota(tmp_path) == quota


def test_the_quota_limits_the_cores(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_quota", lambda: 0.5)
    assert parallel.available_cores() == 1


def blas_threads(*_):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_uses_overlap():
    parallel.run_tasks(blas_threads, None, [0])  # loads every BLAS
    with threadpool_limits(3):
        first, second = parallel.single_threaded_blas(), parallel.single_threaded_blas()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {3}


def test_a_users_worker_gets_its_threads_back():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        ask = "__import__('threadpoolctl').threadpool_info()"
        pool.submit(
            exec, "import scipy.linalg, threadpoolctl as t; t.threadpool_limits(3)"
        ).result()
        during = parallel.run_tasks(operator.call, eval, [ask], parallel.Workers(pool))
        after = pool.submit(threadpool_info).result()
    assert {p["num_threads"] for p in during[0] if p["user_api"] == "blas"} == {1}
    assert {p["num_threads"] for p in after} == {3}
