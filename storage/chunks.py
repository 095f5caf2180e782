"""The bytes of a chunk: little-endian values, Blosc lz4 with shuffle, then a CRC-32C.

Chunks are encoded here with zarr's own codec libraries rather than through zarr arrays, whose
event loop costs about a millisecond a chunk and holds the GIL that the workers share.
"""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

from .errors import DamagedChunk

CHECKSUM = {"name": "crc32c"}


def codecs(dtype: np.dtype) -> list[dict[str, Any]]:
    """Describe `encode` in the terms of zarr v3."""
    if dtype.kind == "O":
        return [{"name": "vlen-utf8", "configuration": {}}, CHECKSUM]
    compression = {"cname": "lz4", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
    return [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": {**compression, "typesize": dtype.itemsize}},
        CHECKSUM,
    ]


def encode(values: np.ndarray) -> bytes:
    if values.dtype.kind == "O":
        body = bytes(VLenUTF8().encode(values))
    else:
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        body = blosc.compress(values.reshape(-1), b"lz4", 1, blosc.SHUFFLE)
    return body + _checksum(body)


def is_intact(data: bytes) -> bool:
    # An empty body has the checksum 0, so four zero bytes would pass without the length test.
    return len(data) > 4 and _checksum(data[:-4]) == data[-4:]


def decode(data: bytes | None, dtype: np.dtype, shape: tuple[int, ...], key: str) -> np.ndarray:
    """Return a numeric chunk's values, read-only. `key` names the chunk in an error."""
    if data is not None and is_intact(data):
        values = np.frombuffer(blosc.decompress(data[:-4]), dtype.newbyteorder("<"))
        if values.size == np.prod(shape, dtype=int):
            return values.reshape(shape)
    raise fault(key, "missing" if data is None else "damaged")


def fault(key: str, problem: str) -> DamagedChunk:
    return DamagedChunk(
        f"the chunk {key} is {problem}: use `odesweep status --check`, then run the sweep again"
    )


def _checksum(body: bytes) -> bytes:
    return google_crc32c.value(body).to_bytes(4, "little")
