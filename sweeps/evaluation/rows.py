"""A sweep's grid as a list of rows, the pieces that can be computed independently.

A row is one point. With hysteresis it is a whole line along that axis, in both directions.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...storage.tiling import Box, shape_of
from ..description.sweep import Sweep

Points = dict[str, np.ndarray]  # swept parameter -> its value in each row
Results = dict[str, np.ndarray]  # stored variable -> its value in each row
DIRECTION = "direction"


def select(columns: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in columns.items()}


class Rows:
    """The numbering of a sweep's rows, and the way between rows and boxes of the grid."""

    def __init__(self, sweep: Sweep) -> None:
        self._axes = sweep.axes
        self.dims = tuple(axis.name for axis in sweep.axes)
        self.shape = tuple(sweep.shape)  # of `status`
        self.whole: tuple[int, ...] = ()  # the dimensions that a row spans
        if sweep.hysteresis is not None:
            self.whole = (self.dims.index(sweep.hysteresis.along), len(self.dims))
            self.dims += (DIRECTION,)
            self.shape += (2,)
        self.across = [axis for axis in range(len(self.shape)) if axis not in self.whole]
        self.row_shape = tuple(self.shape[axis] for axis in self.whole)
        self.points_per_row = math.prod(self.row_shape)
        self.count = math.prod(self.shape) // self.points_per_row
        self.everything: Box = tuple(slice(0, size) for size in self.shape)

    def count_in(self, box: Box) -> int:
        return math.prod(shape_of(box)) // self.points_per_row

    def points_at(self, rows: np.ndarray) -> Points:
        """The swept parameters of rows that are given by their numbers in C order."""
        points, count = {}, len(rows)
        for axis in reversed(self.across):
            index = rows
            if axis != self.across[0]:
                rows = rows // self.shape[axis]
                index = index - rows * self.shape[axis]
            points.update({name: v[index] for name, v in self._axes[axis].columns.items()})
        return self._with_lines(points, count)

    def points_in(self, boxes: Sequence[Box]) -> Points:
        """The swept parameters of the rows of each box in turn."""
        count = sum(map(self.count_in, boxes))
        points = {n: np.empty(count) for a in self.across for n in self._axes[a].columns}
        start = 0
        for box in boxes:
            sides = [box[axis].stop - box[axis].start for axis in self.across]
            rows = slice(start, start := start + math.prod(sides))
            for place, axis in enumerate(self.across):
                block = (math.prod(sides[:place]), sides[place], -1)
                for name, values in self._axes[axis].columns.items():
                    points[name][rows].reshape(block)[...] = values[box[axis], None]
        return self._with_lines(points, count)

    def to_grid(self, values: np.ndarray, box: Box) -> np.ndarray:
        """Arrange one variable's rows as the box that they came from."""
        sides = [box[axis].stop - box[axis].start for axis in self.across]
        values = values.reshape((*sides, *values.shape[1:]))
        return np.moveaxis(values, len(sides), self.whole[0]) if self.whole else values

    def from_grid(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `to_grid`."""
        rank = len(self.across)
        if self.whole:
            values = np.moveaxis(values, self.whole[0], rank)
        return values.reshape((-1, *values.shape[rank:]))

    def _with_lines(self, points: Points, count: int) -> Points:
        if not self.whole:
            return points
        length = self.row_shape[0]
        lines = {name: np.repeat(v[:, None], length, axis=1) for name, v in points.items()}
        for name, values in self._axes[self.whole[0]].columns.items():
            lines[name] = np.tile(values, (count, 1))
        return lines
