"""Passes over all finished tiles, in constant memory: counting flags and verifying checksums."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from . import chunks
from .errors import DamagedChunk
from .layout import Array
from .store import COMMIT, METADATA, Store

T = TypeVar("T")


class Fault(NamedTuple):
    key: str
    problem: str  # "missing" or "damaged"
    tile: int | None  # None for coordinates and metadata


def count_flags(store: Store, name: str, tiles: np.ndarray) -> tuple[Counter[int], int]:
    """Count each value of a small-integer array in `tiles`, and the chunks that are unreadable."""

    def count(batch: list[int]) -> Counter[int | None]:
        counts: Counter[int | None] = Counter()
        for tile in batch:
            try:
                flags = np.ascontiguousarray(store.read_tile(tile, [name])[name])
            except DamagedChunk:
                counts[None] += 1
                continue
            # A tile holds few distinct values, and this is many times quicker than bincount.
            for flag in range(int(flags.min()), int(flags.max()) + 1):
                counts[flag] += int(np.count_nonzero(flags == flag))
        return counts

    total: Counter[int | None] = sum(_in_batches(store, count, tiles), Counter())
    return Counter({flag: n for flag, n in total.items() if flag is not None}), total[None]


def count_per_tile(store: Store, name: str, flags: Sequence[int], tiles: np.ndarray) -> np.ndarray:
    """Count the points of each tile whose value is one of `flags`."""

    def count(batch: list[int]) -> list[int]:
        values = (store.read_tile(tile, [name])[name] for tile in batch)
        return [sum(int(np.count_nonzero(v == int(flag))) for flag in flags) for v in values]

    return np.array([n for counts in _in_batches(store, count, tiles) for n in counts], np.int64)


def discard_damaged(store: Store) -> list[Fault]:
    """Verify every chunk. A tile with a fault becomes pending, so the next run redoes it."""
    committed = store.stored(COMMIT)
    touched = np.logical_or.reduce([store.stored(name) for name in store.results])
    required = store.required()

    def verify(batch: list[int]) -> list[Fault]:
        faults = []
        for tile in batch:
            for name in store.results:
                key = store.key(name, tile)
                problem = _problem(store.files.read(key))
                is_due = problem and committed[tile] and name in required
                if problem == "damaged" or (is_due and name not in store.blank(tile)):
                    faults.append(Fault(key, problem, tile))
        return faults

    faults = [f for found in _in_batches(store, verify, np.flatnonzero(touched)) for f in found]
    for tile in {fault.tile for fault in faults if fault.tile is not None}:
        store.discard(tile)
    return faults + _faults_outside_tiles(store)


def _faults_outside_tiles(store: Store) -> list[Fault]:
    """Coordinates and the arrays' own metadata, which every run rewrites where necessary."""
    faults = []
    for name, metadata in store.metadata.items():
        if not store.has_metadata(name):
            key = f"{name}/{METADATA}"
            faults.append(Fault(key, "damaged" if store.files.read(key) else "missing", None))
        if name not in store.results:
            array = Array.from_metadata(metadata)
            for index in range(-(-array.shape[0] // array.chunk[0])):
                if problem := _problem(store.files.read(f"{name}/c.{index}")):
                    faults.append(Fault(f"{name}/c.{index}", problem, None))
    return faults


def _problem(data: bytes | None) -> str:
    if data is None:
        return "missing"
    return "" if chunks.is_intact(data) else "damaged"


def _in_batches(store: Store, work: Callable[[list[int]], T], tiles: np.ndarray) -> list[T]:
    size = 8 if store.files.concurrency > 1 else 256
    batches = (tiles[start : start + size].tolist() for start in range(0, len(tiles), size))
    if store.files.concurrency == 1:
        return list(map(work, batches))
    pool = ThreadPoolExecutor(store.files.concurrency)
    try:
        return list(pool.map(work, batches))
    finally:
        pool.shutdown(cancel_futures=True)
