"""A store as zarr and xarray read it."""

from collections.abc import Mapping
from typing import Any

from zarr.storage import WrapperStore

from . import chunks
from .files import Files


class CheckedStore(WrapperStore):
    """Names a damaged chunk and the remedy, where zarr would only say that checksums differ."""

    checksummed: frozenset[str] = frozenset()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await super().get(key, prototype, byte_range)
        array, _, name = key.partition("/")
        is_chunk = array in self.checksummed and name != "zarr.json" and byte_range is None
        if is_chunk and data is not None and not chunks.is_intact(data.to_bytes()):
            raise chunks.fault(key, "damaged")
        return data


def for_reading(files: Files, root: Mapping[str, Any]) -> CheckedStore:
    store = CheckedStore(files.for_zarr())
    arrays = (root.get("consolidated_metadata") or {}).get("metadata", {})
    store.checksummed = frozenset(
        name for name, array in arrays.items() if array.get("codecs", [])[-1:] == [chunks.CHECKSUM]
    )
    return store
