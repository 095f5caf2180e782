"""What a cluster's worker process does with a task."""

import pickle
import threading
import time
import zlib
from collections import deque
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

from ...kernels.runtime.cancel import Cancel
from .job import Task

_lock = threading.Lock()
_unpacking = threading.Lock()
_running: WeakValueDictionary[str, Cancel] = WeakValueDictionary()
_abandoned: deque[str] = deque(maxlen=64)


def perform(token: str, packed: bytes, payload: Any) -> tuple[float, Any]:
    """Run one task of the job `token`. Returns the seconds that it took, and its result."""
    with _lock:
        cancel = _running.setdefault(token, Cancel())
        if token in _abandoned:
            cancel.set()
    with _unpacking:  # one thread compiles, and the others wait for it
        task = _unpack(packed)
        task.prepare()
    start = time.perf_counter()
    result = task(payload, cancel)
    return time.perf_counter() - start, result


def abandon(token: str) -> None:
    """Stop the job's running tasks, and any that are about to start."""
    with _lock:
        _abandoned.append(token)
        _running.get(token, Cancel()).set()


@lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Task:
    return pickle.loads(zlib.decompress(packed))
