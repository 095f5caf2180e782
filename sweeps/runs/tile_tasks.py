"""The tasks that write tiles. Workers find their own coordinates and do their own writing."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels.runtime.cancel import Cancel, Cancelled
from ...kernels.status import has_failed
from ...models.graph.rules import Regime
from ...storage.store import Store
from ...storage.tiling import Box
from ..evaluation.evaluator import Evaluator
from ..evaluation.rows import Points, Results, Rows, select
from ..results.handle import StoreHandle
from ..reuse.reuse import Reuse, Taken
from ..scheduling.job import Job, Scheduler
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import TaskSizer


class Outcome(NamedTuple):
    """What a task has to tell of its tiles."""

    warnings: set[str]
    reused: int = 0  # points


@dataclass(frozen=True)
class ComputeTiles:
    """The task that computes tiles, several to an evaluator call, and commits each."""

    evaluator: Evaluator
    destination: StoreHandle
    reuse: Reuse | None = None

    def prepare(self) -> None:
        self.destination.open()
        if not self.reuse:  # there may be nothing to compute
            self.evaluator.prepare()

    def __call__(self, tiles: np.ndarray, cancel: Cancel) -> Outcome:
        store, warnings = self.destination.open(), set[str]()

        def compute(points: Points, _: int) -> Results:
            warnings.update((results := self.evaluator(points, cancel)).warnings)
            return results

        # Another run, or this task before its worker died, may have got there first.
        missing = (tile for tile in tiles.tolist() if not store.is_committed(tile))
        groups = in_groups(self.evaluator, store, missing)
        return Outcome(warnings, sum(self.write(group, compute, cancel) for group in groups))

    def write(
        self, tiles: list[int], compute: Callable[[Points, int], Results], cancel: Cancel
    ) -> int:
        """`compute` is given rows and their number. Returns the number of points reused."""
        store, rows = self.destination.open(), self.evaluator.rows
        boxes = [store.tiling.box(tile) for tile in tiles]
        taken = [
            self.reuse.inside(box) if self.reuse else Taken({}, np.zeros(rows.count_in(box), bool))
            for box in boxes
        ]
        found = np.concatenate([each.found for each in taken])
        fresh, start = Results(), 0
        if missing := np.count_nonzero(~found):
            points = rows.points_in(boxes)
            fresh = compute(select(points, ~found) if found.any() else points, int(missing))
        for tile, box, each in zip(tiles, boxes, taken, strict=True):
            own = slice(start, start := start + int(np.count_nonzero(~each.found)))
            values = each.completed(select(fresh, own))
            if cancel.is_set():
                raise Cancelled
            if not store.is_committed(tile):
                store.write_tile(tile, {name: rows.to_grid(v, box) for name, v in values.items()})
        return int(found.sum()) * rows.points_per_row


@dataclass(frozen=True)
class RetryTiles:
    """The task that recomputes the failed rows of finished tiles. It marks them `number` in the
    array `mark`."""

    evaluator: Evaluator
    destination: StoreHandle
    mark: str
    number: int

    def prepare(self) -> None:
        self.destination.open()
        self.evaluator.prepare()

    def __call__(self, tiles: np.ndarray, cancel: Cancel) -> Outcome:
        groups = in_groups(self.evaluator, self.destination.open(), tiles.tolist())
        return Outcome({warning for group in groups for warning in self._retry(group, cancel)})

    def _retry(self, tiles: list[int], cancel: Cancel) -> set[str]:
        store, rows = self.destination.open(), self.evaluator.rows
        boxes = [store.tiling.box(tile) for tile in tiles]
        stored = [store.read_tile(tile, store.results) for tile in tiles]
        values = {
            name: np.concatenate([rows.from_grid(tile[name]) for tile in stored])
            for name in store.results
        }
        is_open = has_failed(values["status"])
        if self.evaluator.sweep.settles:
            is_open |= values["regime"] == Regime.UNSETTLED
        failed = np.flatnonzero(is_open.reshape(len(is_open), -1).any(axis=1))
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

    def receive(batch: np.ndarray, outcome: Outcome) -> int:
        progress.warnings.update(outcome.warnings)
        progress.count_reused(outcome.reused)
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
