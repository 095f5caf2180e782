"""Running a job's tasks on this machine's threads, or choosing a cluster to do so."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from ...kernels.runtime.cancel import Cancel, Cancelled
from ...models.errors import InputError
from .progress import Progress
from .resources import usable_cores
from .task_sizes import Pacer

TASK_SECONDS = 1.0
SHORTEST_TASK = 2e-3
REFRESH_SECONDS = 0.2
GRACE_SECONDS = 1.0  # for tasks to stop after an interrupt
MAX_WORKERS = 4096


class Task(Protocol):
    """What runs on a worker. It is pickled once per job for a cluster, and must be idempotent."""

    def prepare(self) -> None:
        """Compile and check. Cheap after the first time in a process, and never timed."""

    def __call__(self, payload: Any, cancel: Cancel, /) -> Any: ...


@dataclass(frozen=True)
class Job:
    """A task and its batches. `payload` and `receive` run in the caller's process."""

    task: Task
    pacer: Pacer
    payload: Callable[[np.ndarray], Any]  # a batch of items -> the task's argument
    receive: Callable[[np.ndarray, Any], int]  # a batch and its result -> points finished


class Scheduler(Protocol):
    def threads(self) -> int: ...
    def run(self, job: Job, progress: Progress) -> None: ...


def choose_scheduler(workers: int | None = None, client: Any = None) -> Scheduler:
    if client is not None:
        if workers is not None:
            raise InputError("give `workers` or `client`, not both: a cluster has its own workers")
        from .cluster import Cluster

        return Cluster(client)
    if workers is None:
        return Threads(usable_cores())
    whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if not whole or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    return Threads(int(workers))


class Threads:
    """Dask's threaded scheduler, with one Dask task per thread that takes batch after batch.

    A graph with a task per batch would have to be fixed before any cost is known.
    """

    def __init__(self, count: int) -> None:
        self._count = count

    def threads(self) -> int:
        return self._count

    def run(self, job: Job, progress: Progress) -> None:
        cancel = Cancel()
        threads = min(self._count, job.pacer.left)

        def drain() -> None:
            while not cancel.is_set():
                batch = job.pacer.take(threads, TASK_SECONDS, SHORTEST_TASK)
                if batch is None:
                    return
                start = time.perf_counter()
                points = job.receive(batch, job.task(job.payload(batch), cancel))
                job.pacer.record(len(batch), time.perf_counter() - start)
                progress.advance(points)

        def work() -> None:
            job.task.prepare()
            progress.begin()
            if threads == 1:
                drain()
            else:
                _on_dask_threads(drain, threads, cancel)

        if threads:
            supervise(work, cancel, progress)


def supervise(work: Callable[[], None], cancel: Cancel, progress: Progress) -> None:
    """Run `work` in a thread. This one stays free to draw progress and to be interrupted."""
    finished = threading.Event()
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
        finally:
            finished.set()

    try:
        threading.Thread(target=guarded, name="odesweep", daemon=True).start()
        while not finished.wait(REFRESH_SECONDS):
            progress.refresh()
    except BaseException:
        cancel.set()
        finished.wait(GRACE_SECONDS)
        raise
    if errors:
        raise errors[0]


def _on_dask_threads(drain: Callable[[], None], threads: int, cancel: Cancel) -> None:
    from concurrent.futures import ThreadPoolExecutor

    import dask.threaded

    def drain_or_stop_all() -> None:
        try:
            drain()
        except Cancelled:
            pass  # whoever cancelled has the reason
        except BaseException:
            cancel.set()
            raise

    graph = {("odesweep", index): (drain_or_stop_all,) for index in range(threads)}
    with ThreadPoolExecutor(threads, "odesweep") as pool:
        dask.threaded.get(graph, list(graph), pool=pool, chunksize=1)
