"""How a grid is cut into tiles. A tile is one chunk of every result array."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

MIN_TILES = 64  # so that a small, costly sweep fills a node and loses little to a kill
MIN_POINTS = 8  # fewer points would take as long, with idle lanes
MAX_POINTS = 2**16
MAX_TILES = 10**5  # beyond this, listing the chunks and building Dask arrays get slow
MAX_BYTES = 16 * 2**20

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Tiling:
    """Tiles of shape `tile` that cover `shape`, numbered in C order. Edge tiles are cut short."""

    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @classmethod
    def choose(
        cls, shape: tuple[int, ...], bytes_per_point: int, whole: Collection[int] = ()
    ) -> "Tiling":
        """Choose near-cubic tiles, so that any slice reads few. Axes in `whole` are not cut."""
        size = math.prod(shape)
        points = size / max(MIN_TILES, 2 * size ** (1 / 3))
        points = min(max(points, MIN_POINTS), max(MAX_POINTS, 2 * size / MAX_TILES))
        points = min(points, MAX_BYTES / bytes_per_point)
        tile = list(shape)
        while math.prod(tile) > points:
            longest = max(
                (axis for axis in range(len(shape)) if axis not in whole and tile[axis] > 1),
                key=tile.__getitem__,
                default=None,
            )
            if longest is None:
                break
            tile[longest] = -(-tile[longest] // 2)
        return cls(shape, tuple(tile))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(-(-size // edge) for size, edge in zip(self.shape, self.tile, strict=True))

    @cached_property
    def count(self) -> int:
        return math.prod(self.counts)

    def position(self, number: int) -> tuple[int, ...]:
        position = []
        for count in reversed(self.counts):
            number, index = divmod(int(number), count)
            position.append(index)
        return tuple(reversed(position))

    def box(self, number: int) -> Box:
        return tuple(
            slice(index * edge, min((index + 1) * edge, size))
            for index, edge, size in zip(self.position(number), self.tile, self.shape, strict=True)
        )

    def points_in(self, numbers: np.ndarray) -> int:
        """Count the points of these tiles together."""
        points = np.ones(len(numbers), np.int64)
        for axis in reversed(range(len(self.shape))):
            numbers, index = np.divmod(numbers, self.counts[axis])
            points *= np.minimum(self.tile[axis], self.shape[axis] - index * self.tile[axis])
        return int(points.sum())

    def chunk_name(self, number: int, extra_dims: int = 0) -> str:
        return ".".join(["c", *map(str, self.position(number)), *"0" * extra_dims])

    def named_in(self, names: Iterable[str], extra_dims: int = 0) -> np.ndarray:
        """Mark the tiles whose chunks are among `names`. Any other name is ignored."""
        chunk = re.compile("c" + r"\.(0|[1-9][0-9]{0,17})" * len(self.shape) + r"\.0" * extra_dims)
        found = [match.groups() for name in names if (match := chunk.fullmatch(name))]
        positions = np.array(found, np.int64).reshape(len(found), len(self.shape))
        positions = positions[(positions < self.counts).all(axis=1)]
        strides = [math.prod(self.counts[axis + 1 :]) for axis in range(len(self.shape))]
        present = np.zeros(self.count, bool)
        present[positions @ np.array(strides, np.int64)] = True
        return present


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)
