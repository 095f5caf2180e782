"""Choosing between this machine's threads and a cluster."""

from numbers import Integral
from typing import Any

from ...models.errors import InputError
from .job import Scheduler
from .resources import usable_cores
from .threads import Threads

MAX_WORKERS = 4096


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
