"""Running a job on dask.distributed, through a bounded window of tasks."""

import os
import pickle
import queue
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ... import __version__
from ...kernels.runtime.cancel import Cancel
from ...models.errors import InputError, RunError
from ..formatting import counted, duration
from .job import Job, supervise
from .progress import Progress

TASK_SECONDS = 2.0
LONGEST_TASK = 60.0
TASKS_PER_SECOND = 50  # about a third of what a client and a scheduler can handle
TASKS_PER_THREAD = 2  # one running and one waiting
# An adaptive cluster wants a thread for each 5 s of work that it sees. More tasks wait until there
# is this many times as much, so that it doubles.
GROWTH, MOST_PER_THREAD = 2, 64
CENSUS_SECONDS = 1.0
REMINDER_SECONDS = 60.0
CONNECT_SECONDS = 10


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, which may also name a scheduler file."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs distributed: pip install 'odesweep[cluster]'") from None
    if not os.path.isfile(address) and ":" not in address:
        raise InputError(f"--scheduler {address!r} is neither tcp://HOST:PORT nor a scheduler file")
    where = {"scheduler_file" if os.path.isfile(address) else "address": address}
    try:
        client = Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError as error:
        raise RunError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        yield client
    finally:
        with suppress(Exception):  # the scheduler may be what failed
            client.close(timeout=0.5)


class Cluster:
    def __init__(self, client: Any) -> None:
        if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}: "
                "pass Client(cluster) or Client(address)"
            )
        self._client = client

    def threads(self) -> int:
        return _threads(self._client)

    def run(self, job: Job, progress: Progress) -> None:
        if job.sizer.left:
            window = _Window(self._client, job, progress)
            supervise(window.run, window.cancel, progress)


class _Window:
    """One job's tasks in flight. Their number follows the threads that are alive."""

    def __init__(self, client: Any, job: Job, progress: Progress) -> None:
        import dask.utils

        self.cancel = Cancel()
        self._client, self._job, self._progress = client, job, progress
        self._token = uuid.uuid4().hex
        self._entry = _entry_point()
        self._flying: dict[Any, np.ndarray] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._suspects: list[np.ndarray] = []
        self._threads = 0
        target = dask.config.get("distributed.adaptive.target-duration", "5s")
        self._backlog = GROWTH * float(dask.utils.parse_timedelta(target))
        self._census_due = self._reminder_due = 0.0
        self._staffed_at = time.monotonic()

    def run(self) -> None:
        # A future, so that it travels once per worker, late ones included. Unlike scattered
        # data it outlives the workers that hold it.
        packed = zlib.compress(pickle.dumps(self._job.task), 1)
        self._packed = self._client.submit(bytes, packed, key=f"odesweep-job-{self._token}")
        try:
            while (self._flying or self._job.sizer.left) and not self.cancel.is_set():
                self._take_census()
                self._fill()
                self._collect()
            self._run_suspects_alone()
        finally:
            self._withdraw()

    def _fill(self) -> None:
        threads = max(self._threads, 1)
        aim = min(max(TASK_SECONDS, threads / TASKS_PER_SECOND), LONGEST_TASK)
        while self._has_room(threads):
            batch = self._job.sizer.take(TASKS_PER_THREAD * threads, aim, aim / 20)
            if batch is None:
                return
            self._submit(batch)

    def _has_room(self, threads: int) -> bool:
        depth = len(self._flying) / threads
        if self._job.sizer.seconds_per_row is None:  # tasks are tiny, and more would waste lanes
            return depth < 1
        seconds = self._job.sizer.seconds_for(sum(map(len, self._flying.values())))
        return depth < TASKS_PER_THREAD or (
            depth < MOST_PER_THREAD and seconds < self._backlog * threads
        )

    def _submit(self, batch: np.ndarray) -> None:
        arguments = (__version__, self._token, self._packed, self._job.payload(batch))
        key = f"odesweep-{uuid.uuid4().hex}"
        future = self._client.submit(self._entry, *arguments, key=key, pure=False)
        self._flying[future] = batch
        future.add_done_callback(self._landed.put)

    def _collect(self) -> None:
        """Wait briefly for a task to end, then take in all that have."""
        from distributed import KilledWorker

        landed = []
        with suppress(queue.Empty):
            landed.append(self._landed.get(timeout=0.1))
            while True:
                landed.append(self._landed.get_nowait())
        finished = [future for future in landed if future.status == "finished"]
        with _cluster_faults():
            results = dict(zip(finished, self._client.gather(finished, "skip"), strict=False))
            if len(results) != len(finished):
                results = {}  # which one is missing is unknown, so fetch them singly
        for future in landed:
            batch = self._flying[future]
            with _cluster_faults():
                try:
                    seconds, result = results.get(future) or future.result()
                except KilledWorker:  # perhaps only a bystander of the task that was to blame
                    self._suspects.append(batch)
                    seconds = None
            del self._flying[future]
            future.release()  # a held result is computed again if its worker dies
            if seconds is not None:
                self._job.sizer.record(len(batch), seconds)
                self._progress.advance(self._job.receive(batch, result), seconds)

    def _run_suspects_alone(self) -> None:
        """Rerun the batches whose workers died, one at a time, halving those that fail again."""
        fatal = 0
        waiting, self._suspects = self._suspects, []
        while waiting and not self.cancel.is_set():
            self._submit(waiting.pop())
            while self._flying and not self.cancel.is_set():
                self._take_census()
                self._collect()
            if self._suspects:
                batch = self._suspects.pop()
                if len(batch) > 1:
                    waiting += np.array_split(batch, 2)
                elif (fatal := fatal + 1) == 3:
                    break
        if fatal:
            raise RunError(
                f"{counted(fatal, 'task')} killed every worker that ran them, even alone. The "
                "workers may be short of memory or of wall time: see their logs"
            )

    def _take_census(self) -> None:
        now = time.monotonic()
        if now < self._census_due:
            return
        self._census_due = now + CENSUS_SECONDS
        self._threads = _threads(self._client)
        if self._threads:
            self._progress.begin()
            self._staffed_at, self._reminder_due = now, 0.0
        elif now >= self._reminder_due:
            waited = now - self._staffed_at
            self._reminder_due = now + max(REMINDER_SECONDS, waited)
            so_far = f" ({duration(waited)} so far)" if waited > REMINDER_SECONDS else ""
            self._progress.note(f"the cluster has no workers; waiting for some to join{so_far}")

    def _withdraw(self) -> None:
        from .worker import abandon

        with suppress(Exception):  # the fault that brought us here is the one to report
            if self._flying:
                self._client.cancel(list(self._flying))
                # Cancelling a future does not stop a task that is already running.
                self._client.run(abandon, self._token, on_error="ignore")
            self._packed.release()


def _entry_point() -> Callable[..., Any]:
    """A nested function is pickled by value, so it runs even where odesweep is missing."""

    def odesweep_task(version: str, token: str, packed: bytes, payload: Any) -> Any:
        from importlib import import_module

        from distributed import get_worker

        try:
            found = "odesweep " + import_module("odesweep").__version__
        except ImportError:
            found = "no odesweep"
        if found != f"odesweep {version}":
            raise RuntimeError(
                f"the worker {get_worker().address} has {found}, but this run has version "
                f"{version}: install the same version everywhere"
            )
        return import_module("odesweep.sweeps.scheduling.worker").perform(token, packed, payload)

    return odesweep_task


def _threads(client: Any) -> int:
    if client.status != "running":
        raise RunError(f"the client is not connected to a Dask scheduler: it is {client.status}")
    with _cluster_faults():
        try:
            return sum(client.nthreads().values())
        except OSError as error:
            raise RunError(f"the Dask scheduler no longer answers: {error}") from error


@contextmanager
def _cluster_faults() -> Iterator[None]:
    from concurrent.futures import CancelledError

    try:
        yield
    except (InputError, RunError, OSError):
        raise
    except CancelledError as error:
        raise RunError(f"the Dask scheduler went away or cancelled the run: {error}") from error
    except Exception as error:
        raise RunError(f"on the cluster: {str(error) or repr(error)}") from error
