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
from ..errors import RunError
from ..evaluation.computation import Computation, Values, select
from ..evaluation.rows import Points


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
    """Computes tiles, several to an evaluator call, and commits each."""

    computation: Computation
    destination: Destination

    def prepare(self) -> None:
        self.destination.open()
        self.computation.prepare()

    def __call__(self, tiles: np.ndarray, cancel: Cancel) -> None:
        store = self.destination.open()
        # Another run, or this task before its worker died, may have got there first.
        missing = (tile for tile in tiles.tolist() if not store.is_committed(tile))
        for group in in_groups(self.computation, store, missing):
            self.write(group, lambda points: self.computation(points, cancel), cancel)

    def write(self, tiles: list[int], compute: Callable[[Points], Values], cancel: Cancel) -> None:
        store, rows = self.destination.open(), self.computation.rows
        boxes = [store.tiling.box(tile) for tile in tiles]
        values = compute(rows.points_in(boxes))
        start = 0
        for tile, box in zip(tiles, boxes, strict=True):
            own = select(values, slice(start, start := start + rows.count_in(box)))
            if cancel.is_set():
                raise Cancelled
            if not store.is_committed(tile):
                store.write_tile(tile, {name: rows.to_grid(v, box) for name, v in own.items()})


@dataclass(frozen=True)
class RetryTiles:
    """Recomputes the failed rows of finished tiles, and marks them `number` in the array `mark`."""

    computation: Computation
    destination: Destination
    mark: str
    number: int

    def prepare(self) -> None:
        self.destination.open()
        self.computation.prepare()

    def __call__(self, tiles: np.ndarray, cancel: Cancel) -> None:
        for group in in_groups(self.computation, self.destination.open(), tiles.tolist()):
            self._retry(group, cancel)

    def _retry(self, tiles: list[int], cancel: Cancel) -> None:
        store, rows = self.destination.open(), self.computation.rows
        boxes = [store.tiling.box(tile) for tile in tiles]
        stored = [store.read_tile(tile, store.results) for tile in tiles]
        values = {
            name: np.concatenate([rows.from_grid(tile[name]) for tile in stored])
            for name in store.results
        }
        status = values["status"].reshape(len(values["status"]), -1)
        failed = np.flatnonzero(np.isin(status, FAILED).any(axis=1))
        if not len(failed):
            return
        again = self.computation(select(rows.points_in(boxes), failed), cancel)
        again[self.mark] = np.array(self.number)
        for name, column in values.items():  # `stiff` exists only with the method "auto"
            column[failed] = again.get(name, store.results[name].fill)
        start = 0
        for tile, box in zip(tiles, boxes, strict=True):
            own = select(values, slice(start, start := start + rows.count_in(box)))
            store.write_tile(tile, {name: rows.to_grid(v, box) for name, v in own.items()})


def in_groups(computation: Computation, store: Store, tiles: Iterable[int]) -> Iterator[list[int]]:
    """Split tiles into groups that are small enough for one evaluator call."""
    size = max(1, computation.rows_per_call // rows_per_tile(computation, store))
    group = []
    for tile in tiles:
        group.append(tile)
        if len(group) == size:
            yield group
            group = []
    if group:
        yield group


def rows_per_tile(computation: Computation, store: Store) -> int:
    return computation.rows.count_in(store.tiling.box(0))
