"""What a check reads of a finished result, which is the same for arrays and for a store."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np

from ... import __version__
from ...kernels.status import Status, is_computed
from ...models.graph.rules import OTHER
from ...storage.store import Store
from ...storage.tiling import Box, Tiling, shape_of
from ..evaluation.evaluator import Evaluator
from ..evaluation.rows import Results
from ..results.stores import sources_of
from ..scheduling.task_sizes import scattered
from .sampling import Sample, draw, touches_another

# A result within these limits is surveyed whole, and any other in some of its tiles.
_WHOLE_POINTS, _WHOLE_TILES = 2**19, 128
_MOST_TILES, _FEWEST_TILES = 32, 16
_TILES_FOR_STEPS = 4
_SECONDS_PER_CHUNK, _SECONDS_PER_REQUEST, _SECONDS_PER_BYTE = 6e-5, 2e-2, 1e-9


class Finished(Protocol):
    tiling: Tiling
    retry_mark: str | None
    is_all_own: bool  # no point came from another result, or from another version

    def tiles(self, name: str, numbers: list[int]) -> list[np.ndarray]: ...
    def whole(self, name: str) -> np.ndarray: ...
    def at(self, name: str, places: np.ndarray) -> np.ndarray: ...
    def seconds_to_read(self, name: str) -> float:
        """At one point."""


class InMemory:
    def __init__(
        self, evaluator: Evaluator, values: Mapping[str, np.ndarray], is_all_own: bool
    ) -> None:
        self.is_all_own = is_all_own
        rows, self._values = evaluator.rows, values
        self.tiling = Tiling.choose(rows.shape, evaluator.bytes_per_point, rows.whole)
        self.retry_mark: str | None = None

    def tiles(self, name: str, numbers: list[int]) -> list[np.ndarray]:
        return [self._values[name][self.tiling.box(number)] for number in numbers]

    def whole(self, name: str) -> np.ndarray:
        return self._values[name]

    def at(self, name: str, places: np.ndarray) -> np.ndarray:
        return self._values[name][None][(np.zeros(len(places), int), *places.T)]

    def seconds_to_read(self, name: str) -> float:
        return 0


class InStore:
    def __init__(self, store: Store) -> None:
        self._store, self.tiling = store, store.tiling
        is_current = store.attrs.get("odesweep_version") == __version__
        self.is_all_own = is_current and not sources_of(store.attrs)
        self.retry_mark = next(iter(store.results.keys() - store.required()), None)

    def tiles(self, name: str, numbers: list[int]) -> list[np.ndarray]:
        def read(number: int) -> np.ndarray:
            return self._store.read_tile(number, [name])[name]

        if self._store.files.concurrency == 1:
            return list(map(read, numbers))
        with ThreadPoolExecutor(self._store.files.concurrency) as pool:
            return list(pool.map(read, numbers))

    def whole(self, name: str) -> np.ndarray:
        values = np.empty(self.tiling.shape, self._store.results[name].dtype)
        for number, tile in enumerate(self.tiles(name, list(range(self.tiling.count)))):
            values[self.tiling.box(number)] = tile
        return values

    def at(self, name: str, places: np.ndarray) -> np.ndarray:
        array, tiling = self._store.results[name], self.tiling
        positions, inside = np.divmod(places, np.array(tiling.tile, int))
        first = np.zeros(len(places), int)
        numbers = np.ravel_multi_index((first, *positions.T), (1, *tiling.counts))
        values = np.empty((len(places), *array.shape[len(tiling.shape) :]), array.dtype)
        wanted = np.unique(numbers).tolist()
        for number, tile in zip(wanted, self.tiles(name, wanted), strict=True):
            own = numbers == number
            values[own] = tile[None][(first[own], *inside[own].T)]
        return values

    def seconds_to_read(self, name: str) -> float:
        array, is_remote = self._store.results[name], self._store.files.concurrency > 1
        size = array.dtype.itemsize * float(np.prod(array.chunk))
        return (
            _SECONDS_PER_REQUEST if is_remote else _SECONDS_PER_CHUNK
        ) + size * _SECONDS_PER_BYTE


def sample_of(evaluator: Evaluator, result: Finished, count: int, allowed: Box | None) -> Sample:
    """Draw from the points that have results or labels by the sweep's own settings."""
    tiling, rows = result.tiling, evaluator.rows
    names = ["phase" if evaluator.sweep.phases else "status", *filter(None, [result.retry_mark])]
    if np.prod(tiling.shape) <= _WHOLE_POINTS and tiling.count <= _WHOLE_TILES:
        boxes, read = [rows.everything], [[result.whole(name)] for name in names]
    else:
        most = np.clip(_WHOLE_POINTS // np.prod(tiling.tile), _FEWEST_TILES, _MOST_TILES)
        numbers = _some_tiles(tiling, int(most))
        boxes = list(map(tiling.box, numbers))
        read = [result.tiles(name, numbers) for name in names]
    arrays = zip(*read, strict=True)

    def candidates(box: Box) -> tuple[np.ndarray, np.ndarray]:
        codes, *retries = next(arrays)
        usable = np.zeros(shape_of(box), bool)
        usable[allowed or ...] = True
        for retry in retries:
            usable &= retry == 0
        if not evaluator.sweep.phases:
            return usable & is_computed(codes), np.zeros_like(usable)
        return usable & (codes >= OTHER), touches_another(codes, rows.dims)

    return draw(boxes, candidates, count)


def usual_steps(result: Finished) -> float:
    """The mean over the computed points of a few tiles."""
    numbers = _some_tiles(result.tiling, _TILES_FOR_STEPS)
    steps, status = (
        np.concatenate([np.ravel(tile) for tile in result.tiles(name, numbers)])
        for name in ("steps", "status")
    )
    tried = steps[status != int(Status.INFERRED)]
    return float(tried.mean()) if tried.size else 0


def stored_at(result: Finished, names: list[str], places: np.ndarray) -> Results:
    return {name: result.at(name, places) for name in names}


def _some_tiles(tiling: Tiling, count: int) -> list[int]:
    parts = max(1, tiling.count // count)
    return scattered(tiling.counts, (0, parts))[:count].tolist()
