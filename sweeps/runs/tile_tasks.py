"""The tasks that write tiles. Workers find their own coordinates and do their own writing."""

import socket
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.runtime.cancel import Cancel, Cancelled
from ...kernels.status import FAILED
from ...storage.errors import StoreError
from ...storage.files import locate
from ...storage.store import Store
from ...storage.tiling import Box
from ..errors import RunError
from ..evaluation.evaluator import Evaluator
from ..evaluation.rows import Points, Results, Rows, select
from ..scheduling.job import Job, Scheduler
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import TaskSizer


class Destination:
    """A store, in a form that can be sent to a worker: its location and identity, no secrets."""

    def __init__(self, store: Store, fsync: bool) -> None:
        self._location, self._identity, self._fsync = store.location, store.identity, fsync
        self._arrays = tuple(store.results)  # tells a worker's remembered tasks apart
        self._store: Store | None = store

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_store": None}

    def open(self) -> Store:
        if self._store is None:
            try:
                store = Store(locate(self._location, self._fsync))
                if store.identity != self._identity:
                    raise StoreError("it finds another store there")
            except (StoreError, OSError) as error:
                raise RunError(
                    f"a worker on {socket.gethostname()} cannot see the store {self._location} "
                    f"({error}). Workers write to it themselves, so it must be on a file system "
                    "that they share, or in a bucket for which they have credentials"
                ) from None
            self._store = store
        return self._store


@dataclass(frozen=True)
class ComputeTiles:
    """The task that computes tiles, several to an evaluator call, and commits each."""

    evaluator: Evaluator
    destination: Destination

    def prepare(self) -> None:
        self.destination.open()
        self.evaluator.prepare()

    def __call__(self, tiles: np.ndarray, cancel: Cancel) -> set[str]:
        """Returns the warnings."""
        store, warnings = self.destination.open(), set[str]()

        def compute(points: Points) -> Results:
            warnings.update((results := self.evaluator(points, cancel)).warnings)
            return results

        # Another run, or this task before its worker died, may have got there first.
        missing = (tile for tile in tiles.tolist() if not store.is_committed(tile))
        for group in in_groups(self.evaluator, store, missing):
            self.write(group, compute, cancel)
        return warnings

    def write(self, tiles: list[int], compute: Callable[[Points], Results], cancel: Cancel) -> None:
        store, rows = self.destination.open(), self.evaluator.rows
        boxes = [store.tiling.box(tile) for tile in tiles]
        values = compute(rows.points_in(boxes))
        for tile, own in zip(tiles, _by_tile(rows, values, boxes), strict=True):
            if cancel.is_set():
                raise Cancelled
            if not store.is_committed(tile):
                store.write_tile(tile, own)


@dataclass(frozen=True)
class RetryTiles:
    """The task that recomputes the failed rows of finished tiles. It marks them `number` in the
    array `mark`."""

    evaluator: Evaluator
    destination: Destination
    mark: str
    number: int

    def prepare(self) -> None:
        self.destination.open()
        self.evaluator.prepare()

    def __call__(self, tiles: np.ndarray, cancel: Cancel) -> set[str]:
        groups = in_groups(self.evaluator, self.destination.open(), tiles.tolist())
        return {warning for group in groups for warning in self._retry(group, cancel)}

    def _retry(self, tiles: list[int], cancel: Cancel) -> set[str]:
        store, rows = self.destination.open(), self.evaluator.rows
        boxes = [store.tiling.box(tile) for tile in tiles]
        stored = [store.read_tile(tile, store.results) for tile in tiles]
        values = {
            name: np.concatenate([rows.from_grid(tile[name]) for tile in stored])
            for name in store.results
        }
        status = values["status"].reshape(len(values["status"]), -1)
        failed = np.flatnonzero(np.isin(status, FAILED).any(axis=1))
        if not len(failed):
            return set()
        again = self.evaluator(select(rows.points_in(boxes), failed), cancel)
        again[self.mark] = np.array(self.number)
        for name, column in values.items():  # `stiff` exists only with the method "auto"
            column[failed] = again.get(name, store.results[name].fill)
        for tile, own in zip(tiles, _by_tile(rows, values, boxes), strict=True):
            store.write_tile(tile, own)
        return again.warnings


def run_tiles(
    task: ComputeTiles | RetryTiles, tiles: np.ndarray, scheduler: Scheduler, progress: Progress
) -> None:
    store = task.destination.open()
    sizer = TaskSizer(tiles, rows_per_tile(task.evaluator, store), cautious=True)

    def receive(batch: np.ndarray, warnings: set[str]) -> int:
        progress.warnings.update(warnings)
        return store.tiling.points_in(batch)

    scheduler.run(Job(task, sizer, lambda batch: batch, receive), progress)


def _by_tile(rows: Rows, values: Results, boxes: list[Box]) -> Iterator[Results]:
    """Split the rows of several tiles, and give each its tile's shape."""
    start = 0
    for box in boxes:
        own = select(values, slice(start, start := start + rows.count_in(box)))
        yield {name: rows.to_grid(column, box) for name, column in own.items()}


def in_groups(evaluator: Evaluator, store: Store, tiles: Iterable[int]) -> Iterator[list[int]]:
    """Split tiles into groups that are small enough for one evaluator call."""
    size = max(1, evaluator.rows_per_call // rows_per_tile(evaluator, store))
    group = []
    for tile in tiles:
        group.append(tile)
        if len(group) == size:
            yield group
            group = []
    if group:
        yield group


def rows_per_tile(evaluator: Evaluator, store: Store) -> int:
    return evaluator.rows.count_in(store.tiling.box(0))
