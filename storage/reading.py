"""A store as zarr and xarray read it."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from zarr.storage import WrapperStore

from . import chunks
from .errors import StoreError
from .files import Files
from .store import COMMIT, METADATA, NOTES, Store, suits_xarray


class CheckedStore(WrapperStore):
    """Names a damaged or lost chunk and the remedy.

    Zarr would only say that checksums differ, and would read a lost chunk as NaN. After an
    overwrite it would put the new sweep's values at the old one's coordinates.
    """

    own: Store
    root = b""  # if not empty, what stands for the root's metadata
    checksummed: frozenset[str] = frozenset()
    coordinates: frozenset[str] = frozenset()
    results: frozenset[str] = frozenset()  # those that every finished tile has
    ready = ""  # a file that goes when the store is overwritten

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key == METADATA and self.root:
            return prototype.buffer.from_bytes(self.root)
        data = await super().get(key, prototype, byte_range)
        array, _, name = key.partition("/")
        if array not in self.checksummed or name == METADATA or byte_range is not None:
            return data
        if self.ready and not await self._has(self.ready):
            raise OSError("this result's store was moved, deleted or overwritten: open it again")
        if data is None and await self._is_due(array, name):
            data = await super().get(key, prototype)  # its tile may have been finished just now
            if data is None:
                raise chunks.fault(key, "missing")
        if data is not None and not chunks.is_intact(data.to_bytes()):
            raise chunks.fault(key, "damaged")
        return data

    async def _has(self, key: str) -> bool:
        # On a disk, handing the question to zarr's threads costs far more than answering it.
        files = self.own.files
        return files.exists(key) if files.concurrency == 1 else await self.exists(key)

    async def _is_due(self, array: str, chunk: str) -> bool:
        if array in self.results:
            counts = self.own.tiling.counts
            position = tuple(map(int, chunk.split(".")[1 : 1 + len(counts)]))
            tile = int(np.ravel_multi_index(position, counts)) if counts else 0
            if not await self._has(self.own.key(COMMIT, tile)):
                return False
            return array not in await asyncio.to_thread(self.own.blank, tile)
        return array in self.coordinates


def for_reading(files: Files, root: Mapping[str, Any]) -> CheckedStore:
    reader = CheckedStore(files.for_zarr())
    arrays = (root.get("consolidated_metadata") or {}).get("metadata", {})
    # A copy that xarray made leaves out chunks of NaN, and has no notes.
    if files.exists(f"{NOTES}/{METADATA}"):
        with suppress(StoreError):
            store = Store(files)
            arrays, reader.own = store.metadata, store
            reader.ready = f"{store.scratch}/ready" if store.is_current() else ""
            reader.coordinates = frozenset(store.metadata.keys() - store.results.keys())
            reader.results = frozenset(store.required()) - {COMMIT}
            reader.root = _without_unsuited_arrays(store, root)
    reader.checksummed = frozenset(
        name for name, array in arrays.items() if array.get("codecs", [])[-1:] == [chunks.CHECKSUM]
    )
    return reader


def _without_unsuited_arrays(store: Store, root: Mapping[str, Any]) -> bytes:
    """Metadata that leaves out any arrays of the user's which xarray would refuse; else nothing."""
    listed = (root.get("consolidated_metadata") or {}).get("metadata")
    listed = listed or store.metadata | store.foreign()
    suited = {name: metadata for name, metadata in listed.items() if suits_xarray(metadata)}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": suited}
    whole = len(suited) == len(listed)
    return b"" if whole else json.dumps({**root, "consolidated_metadata": consolidated}).encode()
