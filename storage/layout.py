"""The arrays of a store, and their zarr v3 metadata. docs/store-format.md is the reference."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import chunks

FORMAT = 2
COORDINATE_CHUNK = 2**20


@dataclass(frozen=True)
class Array:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: np.dtype
    fill: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def metadata(self) -> dict[str, Any]:
        fill = np.asarray(self.fill, self.dtype).item()
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": "string" if self.dtype.kind == "O" else self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunk}},
            # With "." an array's chunks share one folder, and one listing says what is done.
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if fill != fill else fill,
            "codecs": chunks.codecs(self.dtype),
            "attributes": dict(self.attrs),
            "dimension_names": self.dims,
        }

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> "Array":
        return cls(
            tuple(metadata.get("dimension_names") or ()),
            tuple(map(int, metadata["shape"])),
            tuple(map(int, metadata["chunk_grid"]["configuration"]["chunk_shape"])),
            np.dtype(object if metadata["data_type"] == "string" else metadata["data_type"]),
            math.nan if metadata["fill_value"] == "NaN" else metadata["fill_value"],
            metadata.get("attributes", {}),
        )

    def is_blank(self, values: np.ndarray) -> bool:
        """Whether these are all the fill value."""
        if self.fill != self.fill:
            return bool(np.isnan(values.flat[0]) and np.isnan(values).all())
        return bool(values.flat[0] == self.fill and (values == self.fill).all())

    def encode(self, values: np.ndarray) -> bytes:
        """Encode the values of one chunk, padding those of an edge chunk."""
        if values.shape == self.chunk:
            return chunks.encode(np.asarray(values, self.dtype))
        padded = np.full(self.chunk, self.fill, self.dtype)
        padded[tuple(map(slice, values.shape))] = values
        return chunks.encode(padded)


@dataclass(frozen=True)
class Coordinate:
    dim: str
    values: np.ndarray
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def array(self) -> Array:
        size, dtype = len(self.values), self.values.dtype
        fill = {"f": math.nan, "O": ""}.get(dtype.kind, 0)
        return Array((self.dim,), (size,), (min(size, COORDINATE_CHUNK),), dtype, fill, self.attrs)

    def encoded(self) -> Iterator[tuple[str, bytes]]:
        """Yield the name and bytes of each chunk."""
        for index, start in enumerate(range(0, len(self.values), COORDINATE_CHUNK)):
            yield f"c.{index}", self.array.encode(self.values[start : start + COORDINATE_CHUNK])


@dataclass(frozen=True)
class Layout:
    """All of a store but its results. Every result's dimensions begin with those of `status`."""

    results: Mapping[str, Array]
    coordinates: Mapping[str, Coordinate]
    attrs: Mapping[str, Any]

    def root_metadata(self, identity: str, foreign: Mapping[str, Any] | None = None) -> bytes:
        """The root zarr.json, which repeats every array's metadata and so defines the store."""
        arrays = {name: coordinate.array for name, coordinate in self.coordinates.items()}
        arrays.update(self.results)
        listed = {name: array.metadata() for name, array in arrays.items()} | dict(foreign or {})
        return to_json(
            {
                "zarr_format": 3,
                "node_type": "group",
                "attributes": {
                    **self.attrs,
                    "odesweep_id": identity,
                    "odesweep_results": " ".join(self.results),
                },
                "consolidated_metadata": {
                    "kind": "inline",
                    "must_understand": False,
                    "metadata": listed,
                },
            }
        )


def to_json(document: Mapping[str, Any]) -> bytes:
    """Strict JSON, with NumPy's numbers and arrays as plain ones."""
    return json.dumps(document, indent=1, allow_nan=False, default=lambda a: a.tolist()).encode()
