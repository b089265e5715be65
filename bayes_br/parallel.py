"""Seeds, and running replicates on this machine's cores or on any executor."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from operator import call
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from bayes_br.errors import DataError

RandomSeed = int | Sequence[int] | np.random.Generator | np.random.RandomState | None

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Enough batches to balance the load and move the bar, few enough to keep the overhead small.
_BATCHES = 50


def resolve_seed(random_seed: RandomSeed) -> int:
    """One whole number that reproduces a run, for anything that PyMC takes as a seed."""
    if isinstance(random_seed, Integral) and int(random_seed) >= 0:
        return int(random_seed)
    if isinstance(random_seed, np.random.RandomState):
        return int(random_seed.randint(2**31))
    try:
        return int(np.random.default_rng(random_seed).integers(2**53))
    except (TypeError, ValueError):
        raise DataError(
            "random_seed must be a whole number of at least 0, a NumPy Generator or None, "
            f"not {random_seed!r}."
        ) from None


def child_seeds(seed: int, n: int, purpose: str) -> list[np.random.SeedSequence]:
    """One stream for each replicate.

    `purpose` keeps apart jobs that are given one seed, such as simulating a data set and
    then bootstrapping it.
    """
    return np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode())).spawn(n)


def generator_for(random_seed: RandomSeed, purpose: str) -> np.random.Generator:
    """The random numbers of one job, apart from those of others that are given the same seed."""
    return np.random.default_rng(child_seeds(resolve_seed(random_seed), 1, purpose)[0])


def available_cores() -> int:
    """The cores that this process may use, within any quota of its container."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cpu_quota())))


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow, which any ancestor may limit."""
    try:
        groups = [
            line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return math.inf
    quotas = [math.inf]
    for _, controllers, own in groups:
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
            folder = root / "sys/fs/cgroup" / controllers / group
            with suppress(OSError, ValueError):  # No limit is written as "max", or as -1.
                time, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                quotas += [time / period] * (time > 0)
    return min(quotas)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A context in which BLAS starts no threads: they only fight over our small matrices.

    The setting is the whole process's. So of threads that are inside at once, the first changes
    it and the last puts it back.
    """
    lock, limits = _blas_users(os.getpid())
    with lock:
        limits.append(limits[0] if limits else _thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with lock:
            if (limit := limits.pop()) not in limits:
                limit.restore_original_limits()


@cache
def _blas_users(process: int) -> tuple[threading.Lock, list[Any]]:
    """By process, so that a forked worker starts with no users and an open lock."""
    return threading.Lock(), []


_blas_users(os.getpid())  # Threads that asked first at the same moment would each get their own.


@dataclass(frozen=True)
class Workers:
    """The user's `executor=` and `progressbar=`: where tasks run, and whether a bar shows them."""

    executor: Executor | None = None
    progressbar: bool = False


LOCAL = Workers()


def run_tasks(
    task: Callable[[Shared, Item], Outcome],
    shared: Shared,
    items: Sequence[Item],
    workers: Workers = LOCAL,
    title: str = "",
) -> list[Outcome]:
    """`[task(shared, item) for item in items]`, in parallel. Only work with a title has a bar.

    The default executor is a pool of threads, since the kernels release the GIL. `task` is a
    module-level function, so that processes can run it. Dask workers receive `shared` once.
    """
    executor, has_bar = workers.executor, workers.progressbar and title
    size = -(-len(items) // _BATCHES) or 1
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(available_cores()))
        executor, parcel = _send(executor, _Parcel(shared))
        bar = stack.enter_context(tqdm(total=len(items), desc=title, disable=not has_bar))
        futures = [executor.submit(_run_batch, task, parcel, batch) for batch in batches]
        try:
            for future in as_completed(futures):
                bar.update(len(future.result()))
        except BaseException:
            for future in futures:
                future.cancel()
            raise
        return [outcome for future in futures for outcome in future.result()]


def map_on_threads(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`run_tasks` for work that stays in this process, and so may be a closure."""
    return run_tasks(call, work, items)


class _Parcel(Generic[Shared]):
    """Hides the shared data from Dask, which would search tuples and dataclasses for tasks."""

    def __init__(self, contents: Shared) -> None:
        self.contents = contents


def _send(executor: Any, parcel: _Parcel[Shared]) -> tuple[Executor, Any]:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if not isinstance(executor, Executor):
        raise DataError(
            "executor must be a concurrent.futures.Executor or a Dask client, "
            f"not {executor!r}. Leave it out to use this machine's cores."
        )
    # Dask's executor has no public way back to its client. Without it, each batch holds the data.
    client = getattr(executor, "_client", None)
    if client is None:
        return executor, parcel
    # A task, unlike scattered data, is run again if the worker that holds it is lost.
    return executor, client.submit(_hold, parcel, pure=False)


def _hold(parcel: _Parcel[Shared]) -> _Parcel[Shared]:
    return parcel


def _run_batch(
    task: Callable[[Shared, Item], Outcome], parcel: _Parcel[Shared], batch: Sequence[Item]
) -> list[Outcome]:
    with single_threaded_blas():
        return [task(parcel.contents, item) for item in batch]


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)

    return ThreadpoolController()
