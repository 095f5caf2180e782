"""Results at scattered points, kept in a store's notes until their tiles can be written."""

import uuid
from collections.abc import Iterator, Mapping

import numpy as np

from . import chunks
from .errors import DamagedChunk
from .files import PARTIAL
from .store import Store

INDEX = "#index"


class Journal:
    """Each entry is one file of records: a point's index in C order, then its results."""

    def __init__(self, store: Store) -> None:
        self._store = store
        rank = len(store.tiling.shape)
        arrays = {name: store.results[name] for name in sorted(store.required())}
        self._record = np.dtype(
            [(INDEX, "<i8")]
            + [(name, a.dtype.newbyteorder("<"), a.shape[rank:]) for name, a in arrays.items()]
        )

    def append(self, indices: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        records = np.empty(len(indices), self._record)
        for name in self._record.names or ():
            records[name] = indices if name == INDEX else values[name]
        key = f"{self._store.scratch}/journal-{len(indices)}-{uuid.uuid4().hex}"
        self._store.write(key, chunks.encode(records.view(np.uint8)))

    def entries(self) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        for name in self._store.files.names(self._store.scratch):
            if not name.startswith("journal-") or name.endswith(PARTIAL):
                continue
            key = f"{self._store.scratch}/{name}"
            try:
                size = int(name.split("-")[1]) * self._record.itemsize
                data = chunks.decode(self._store.files.read(key), np.dtype("u1"), (size,), key)
            except (DamagedChunk, ValueError):
                continue  # those points are computed again
            records = data.view(self._record)
            yield records[INDEX], {name: records[name] for name in self._store.required()}
