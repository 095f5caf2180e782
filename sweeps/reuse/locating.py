"""Where in an earlier result each point of a sweep is, if it is there."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..description.closeness import is_close, slack_of
from ..description.sweep import Sweep
from .matching import Value
from .sources import Columns


class Locator:
    """Tables that are as long as the axes, and so small beside the grid."""

    def __init__(
        self, axes: Mapping[str, Columns], sweep: Sweep, pairs: Collection[tuple[Value, Value]]
    ) -> None:
        columns = {
            name: (dim, values)
            for dim, axis in enumerate(sweep.axes)
            for name, values in axis.columns.items()
        }

        def codes(
            distinct: np.ndarray, slack: np.ndarray, new: Value
        ) -> tuple[int | None, np.ndarray]:
            dim, values = columns[new] if isinstance(new, str) else (None, np.array([new]))
            return dim, _codes(distinct, slack, values)

        # For a number of the old result, the values of the new that equal it have the code 0.
        self._fixed = [
            codes(np.array([a]), np.zeros(1), b) for a, b in pairs if not isinstance(a, str)
        ]
        self._axes = []
        for own in axes.values():
            steps, keys = [], np.zeros(len(next(iter(own.values()), [0])), np.int64)
            for name, values in own.items():
                distinct, first, inverse = np.unique(values, return_index=True, return_inverse=True)
                if partners := [
                    codes(distinct, slack_of(values)[first], b) for a, b in pairs if a == name
                ]:
                    # Rows of a table are told apart column by column.
                    combined, keys = np.unique(keys * len(distinct) + inverse, return_inverse=True)
                    steps.append((partners, len(distinct), combined))
            self._axes.append((steps, np.unique(keys, return_index=True)[1]))

    def __call__(self, indices: Sequence[np.ndarray]) -> tuple[list[np.ndarray], Any]:
        """From indices along the sweep's axes to those along the old ones, and where they hold."""

        def at(dim: int | None, codes: np.ndarray) -> np.ndarray:
            return codes[0 if dim is None else indices[dim]]

        places, found = [], np.True_
        for partner in self._fixed:
            found = found & (at(*partner) == 0)
        for steps, rows in self._axes:
            key, holds = np.int64(0), np.True_
            for partners, count, combined in steps:
                code = at(*partners[0])
                for other in partners:
                    holds = holds & (at(*other) == code) & (code >= 0)
                wanted = key * count + code
                key = np.minimum(np.searchsorted(combined, wanted), len(combined) - 1)
                holds = holds & (combined[key] == wanted)
            # What is not there points at something that is, so that no further chunk is read.
            place = np.asarray(rows[key])
            if np.shape(holds) == place.shape and np.any(holds):
                place = np.where(holds, place, place[holds].flat[0])
            places.append(place)
            found = found & holds
        return places, found


def _codes(distinct: np.ndarray, slack: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The place of each value among the sorted `distinct` ones, or -1."""
    above = np.minimum(np.searchsorted(distinct, values), len(distinct) - 1)
    below = np.maximum(above - 1, 0)
    nearest = np.where(abs(distinct[below] - values) < abs(distinct[above] - values), below, above)
    close = is_close(distinct[nearest], values, np.maximum(slack[nearest], slack_of(values)))
    return np.where(close, nearest, -1)
