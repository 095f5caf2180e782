"""Running a job's tasks on this machine's threads."""

import time
from collections.abc import Callable

from ...kernels.runtime.cancel import Cancel, Cancelled
from .job import Job, supervise
from .progress import Progress

TASK_SECONDS = 1.0
SHORTEST_TASK = 2e-3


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
        threads = min(self._count, job.sizer.left)

        def drain() -> None:
            while not cancel.is_set():
                batch = job.sizer.take(threads, TASK_SECONDS, SHORTEST_TASK)
                if batch is None:
                    return
                start = time.perf_counter()
                points = job.receive(batch, job.task(job.payload(batch), cancel))
                job.sizer.record(len(batch), seconds := time.perf_counter() - start)
                progress.advance(points, seconds)

        def work() -> None:
            job.task.prepare()
            progress.begin()
            if threads == 1:
                drain()
            else:
                _on_dask_threads(drain, threads, cancel)

        if threads:
            supervise(work, cancel, progress)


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
