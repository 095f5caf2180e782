"""What a scheduler is given, and what it offers."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...kernels.runtime.cancel import Cancel
from .progress import Progress
from .task_sizes import TaskSizer

REFRESH_SECONDS = 0.2
GRACE_SECONDS = 1.0  # for tasks to stop after an interrupt


class Task(Protocol):
    """What runs on a worker. It is pickled once per job for a cluster, and must be idempotent."""

    def prepare(self) -> None:
        """Compile and check. Cheap after the first time in a process, and never timed."""

    def __call__(self, payload: Any, cancel: Cancel, /) -> Any: ...


@dataclass(frozen=True)
class Job:
    """A task and its batches. `payload` and `receive` run in the caller's process."""

    task: Task
    sizer: TaskSizer
    payload: Callable[[np.ndarray], Any]  # a batch of items -> the task's argument
    receive: Callable[[np.ndarray, Any], int]  # a batch and its result -> points finished


class Scheduler(Protocol):
    """Threads or a cluster."""

    def threads(self) -> int: ...
    def run(self, job: Job, progress: Progress) -> None: ...


def supervise(work: Callable[[], Any], cancel: Cancel, progress: Progress) -> Any:
    """Run `work` in a thread. This one stays free to draw progress and to be interrupted."""
    finished = threading.Event()
    errors, results = list[BaseException](), list[Any]()

    def guarded() -> None:
        try:
            results.append(work())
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
    return results[0]
